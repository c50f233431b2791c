"""Removing a trend from the data, and the same from their replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from sklearn.base import clone

from .._field.field import Field, to_floats
from .._pipelines import fit_transformed
from .._typing import Array
from .design import Design, Detrend
from .regression import least_squares_errors, read_regressors
from .removed import Removed, are_many, kept_ordinates
from .terms import TrendTerms


class Trend:
    """A detrender and covariates on one lattice.

    ``predetermined`` covariates of a series may include its own lags. Least squares then only
    starts their fit, and they are kept as ``regressors``.
    """

    def __init__(
        self, detrender: object, field: Field, exog: object = None, predetermined: bool = False
    ):
        self.detrender, self.field, self.exog = detrender, field, exog
        self.regressors: Array | None = None
        self.remove: Detrend | None = None
        if predetermined:
            if detrender is not None:
                raise ValueError(
                    "For a series, exog is fitted together with the model, so there can be no "
                    "detrender. Add the trend's terms to exog as columns."
                )
            self.regressors = read_regressors(exog, field)
        elif isinstance(detrender, TrendTerms):
            self.remove = detrender._design_for(field, exog)
        elif hasattr(detrender, "fit_transform"):
            self.remove = partial(_refit_each, detrender, field, exog)
        elif detrender is not None:
            raise ValueError(
                f"detrender must be a transformer such as OLSDetrender(); got {detrender!r}."
            )
        elif exog is not None:
            self.remove = TrendTerms(0)._design_for(field, exog)

    def detrend(self, fields: Sequence[Field]) -> list["Detrended"]:
        if self.regressors is not None:
            rows = self.regressors
            return [
                Detrended(f.holding(least_squares_errors(f.values, rows)), self) for f in fields
            ]
        if self.remove is None:
            return [Detrended(field, self) for field in fields]
        values = self.remove(np.array([np.nan_to_num(field.values) for field in fields]))
        pairs = zip(fields, map(self.field.holding, values), strict=True)
        return [Detrended(new, self, Removed.of(old, new)) for old, new in pairs]


def _refit_each(detrender: object, field: Field, exog: object, fields: Array) -> Array:
    """Refit a transformer that knows nothing of batches, field by field."""
    shaped = field.with_gaps(fields).reshape(-1, *field.full_shape)
    out = [to_floats(fit_transformed(clone(detrender), x, exog)) for x in shaped]
    return np.nan_to_num(np.reshape(out, fields.shape))


@dataclass(frozen=True)
class Detrended:
    """A field without its trend, and all that it has lost: to that trend or to an earlier step."""

    field: Field
    trend: Trend
    #: What the field lacked before, which removing the trend may have hidden.
    earlier: Removed | None = None

    @cached_property
    def removed(self) -> Removed:
        found = Removed.of(self.field)
        return found if self.earlier is None else self.earlier | found

    @property
    def n_terms(self) -> int:
        own = self.trend.remove
        return max(len(own.kept) - 1 if isinstance(own, Design) else 0, self.removed.n_terms)

    def kept_ordinates(self) -> Array | None:
        return kept_ordinates(self.field, self.removed.groups) if self.field.ndim > 1 else None

    def for_replicates(self) -> Detrend | None:
        # Losing the terms costs little, so it is done well before their absence would matter.
        if are_many(3 * self.removed.n_terms, self.field.n_observed):
            return self.removed.remover(self.field, self.trend.remove)
        return self.trend.remove
