"""Covariates, and recalling those of the field that was fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import warn_unreliable
from .field import Field
from .labels import aligned


def read_exog(exog: Any, X: Any) -> Any:
    """Check the user's covariates, if any, against the labels of ``X``."""
    if exog is None:
        return None
    types = getattr(exog, "dtypes", ())
    if any(str(kind) == "category" for kind in (types if np.iterable(types) else [types])):
        warn_unreliable(
            "exog is categorical, but its codes are fitted as one slope. For a level for each "
            "category, use pandas.get_dummies(exog, drop_first=True)."
        )
    return aligned(exog, X)


@dataclass(frozen=True)
class Recall:
    """The fitted field's fingerprint and covariates, since scorers and plots are given X alone."""

    digest: str | None
    exog: object

    def knows(self, field: Field) -> bool:
        return field.digest() == self.digest
