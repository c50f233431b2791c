"""Removing a trend from the data, and the same from their replicates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from .._lattice.design import Design
from .._lattice.field import Field, to_floats
from .._lattice.removed import Removed, are_many
from .._typing import Array
from .procedure import Procedure

Detrend = Callable[[Array], Array]


@dataclass
class _AnyDetrender:
    """Refits a transformer that knows nothing of batches, field by field."""

    transformer: Any
    field: Field
    params: dict[str, Any]

    def __call__(self, fields: Array) -> Array:
        shaped = self.field.with_gaps(fields).reshape(-1, *self.field.full_shape)
        out = [to_floats(clone(self.transformer).fit_transform(x, **self.params)) for x in shaped]
        return np.nan_to_num(np.reshape(out, fields.shape))


def detrending(detrender: Any, field: Field, exog: Any) -> Detrend | None:
    """A function that detrends batches of fields on this lattice, if there is anything to do."""
    if detrender is None:
        if exog is None:
            return None
        design = Design(field)
        design.factorise(exog)
        return design
    # OLSDetrender lies in a later layer, so it is known by its method.
    if hasattr(detrender, "_design"):
        return detrender._design(field, exog)
    if not hasattr(detrender, "fit_transform"):
        raise ValueError(
            f"detrender must be a transformer such as OLSDetrender(); got {detrender!r}."
        )
    return _AnyDetrender(detrender, field, {} if exog is None else {"exog": exog})


class Trend:
    """All that a field has lost, to the test's own detrender or to an earlier step."""

    def __init__(self, field: Field, detrend: Detrend | None):
        self.field, self.detrend = field, detrend

    @cached_property
    def removed(self) -> Removed:
        return Removed.of(self.field)

    def doubt(self, procedure: Procedure) -> str | None:
        own = len(self.detrend.kept) - 1 if isinstance(self.detrend, Design) else 0
        n_terms = max(own, self.removed.n_terms) - procedure.n_skipped
        if are_many(n_terms, self.field.n_observed):
            return "the trend that was removed has many terms for so few cells"
        return None

    def for_replicates(self, procedure: Procedure) -> Detrend | None:
        """How to detrend replicates. Also tell the procedure if one step cannot refit them."""
        cells = self.field.n_observed
        # A high polynomial takes the lowest frequencies, and moves each estimate a long way.
        procedure.full_refit |= are_many(self.removed.n_monomials / 2, cells)
        # Losing the terms costs little, so it is done well before their absence would matter.
        if are_many(3 * self.removed.n_terms, cells):
            return self.removed.remover(self.field, self.detrend)
        return self.detrend
