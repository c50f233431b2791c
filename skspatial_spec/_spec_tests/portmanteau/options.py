"""The parameters of ``PortmanteauTest``, and which residuals they call for."""

import re
from dataclasses import KW_ONLY
from numbers import Real
from typing import Any

import numpy as np

from ..._checks import check_choice
from ..._families.coefficients import Coefficients
from ..._typing import parameters
from ..directions import Alternative, check_side
from ..model_test import ModelTest
from ..procedure import Case

CLASSICAL = ("ljung-box", "box-pierce")


@parameters
class PortmanteauOptions(ModelTest):
    max_lag: float | str = "auto"
    method: str = "transformed"
    _: KW_ONLY
    alternative: Alternative | None = None
    weights: Any = None
    side: str = "two-sided"
    robust: bool = False
    residuals: str = "auto"
    coef: Coefficients = None
    mean: float | None = None

    def _check(self) -> None:
        check_choice("method", self.method, ("transformed", "lm", *CLASSICAL))
        aims = (self.alternative is not None) + (self.weights is not None)
        if aims > 1 or (aims and self.method in CLASSICAL) or (check_side(self.side) and not aims):
            raise ValueError(
                "Give at most one of alternative= and weights=, with method='transformed' or 'lm'. "
                "side= needs one of them."
            )
        if self.robust and self.method != "transformed":
            raise ValueError("robust=True needs method='transformed'.")

    def _domain(self, case: Case, untapered: bool) -> str:
        field = case.field
        choice = check_choice("residuals", self.residuals, ("auto", "time", "exact", "frequency"))
        if self.mean is not None and not (isinstance(self.mean, Real) and np.isfinite(self.mean)):
            raise ValueError(f"mean must be a finite number; got {self.mean!r}.")
        timed = {
            f"residuals={choice!r}": choice in ("time", "exact"),
            "robust=True": self.robust,
            "exog": case.residuals.trend.regressors is not None,
            "mean=": self.mean is not None,
        }
        needs = [name for name, used in timed.items() if used]
        if needs and choice == "frequency":
            raise ValueError(f"{needs[0]} needs time-domain residuals. Use residuals='auto'.")
        for name in [*needs, *([f"method={self.method!r}"] if self.method in CLASSICAL else [])]:
            field.require_complete(name, "Use PortmanteauTest's defaults, which take gaps.")
            if field.ndim > 1:
                raise ValueError(
                    f"{name} is for series, but X has dimension {field.ndim}. Use the default."
                )
        if choice != "auto":
            return choice
        if not (needs or self.method in CLASSICAL or (field.is_complete_series and untapered)):
            return "frequency"
        return "backcast" if case.smooth else "auto"


def our_names(coef: Any, period: int) -> Any:
    """Translate the labels of statsmodels' and R's fits, and drop their mean."""
    if not hasattr(coef, "items"):
        return coef
    named = {}
    for label, value in coef.items():
        if match := re.fullmatch(r"(ar|ma)\.(S\.)?L(\d+)", str(label)):
            kind, seasonal, lag = match.groups()
            label = f"s{kind}{int(lag) // period}" if seasonal else f"{kind}{lag}"
        if label not in ("const", "intercept", "mean"):
            named[label] = value
    return named
