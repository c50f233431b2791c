"""The parameters of ``PortmanteauTest``, and which residuals they call for."""

import math
import re
from dataclasses import KW_ONLY
from numbers import Real
from typing import Any

import numpy as np

from ..._checks import check_choice, check_integer
from ..._estimators.choice import Preference
from ..._estimators.common import as_model
from ..._families.coefficients import Coefficients, check_coef
from ..._families.family import Family
from ..._field.field import Field
from ..._lattice.lags import half_lags
from ..._trend.terms import TrendTerms
from ..._typing import Array, Shape, parameters
from ..directions import Alternative, check_side
from ..model_test import ModelTest
from ..procedure import Case

CLASSICAL = ("ljung-box", "box-pierce")
_FIELD_RADII = (1.5, 2.0, 3.0, 4.0)
_SERIES_LAGS = (1, 2, 4, 8, 16)
#: The most cells in the box that holds a field's lags.
_MAX_BOX = 100_000


@parameters
class PortmanteauOptions(ModelTest):
    max_lag: float | str = "auto"
    method: str = "transformed"
    _: KW_ONLY
    alternative: Alternative | None = None
    weights: Any = None
    side: str = "two-sided"
    robust: bool | str = False
    bandwidth: int | None = None
    volatility: Any = None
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
            raise ValueError(f"robust={self.robust!r} needs method='transformed'.")
        if self.volatility is not None and self.method != "transformed":
            raise ValueError("volatility= needs method='transformed'.")
        if isinstance(self.robust, str) and self.robust != "long-run":
            raise ValueError(f"robust must be False, True or 'long-run'; got {self.robust!r}.")
        if self.bandwidth is not None and self.robust != "long-run":
            raise ValueError("bandwidth= needs robust='long-run'.")

    def _is_plain(self) -> bool:
        """Whether the statistic is the default one, perhaps aimed at a model."""
        special = self.robust or any(
            x is not None for x in (self.weights, self.mean, self.volatility)
        )
        return self.method == "transformed" and self.residuals == "auto" and not special

    def _preference(self, field: Field) -> Preference:
        return "power"

    def _may_whiten(self) -> bool:
        return self._is_plain() and self.coef is None and super()._may_whiten()

    def _given(self, family: Family) -> Array | None:
        return given_coefficients(self, family)


def robust_bandwidth(options: PortmanteauOptions, n: int) -> int:
    """How many autocovariances enter the robust variance. The default is Newey and West's."""
    if options.bandwidth is not None:
        return check_integer("bandwidth", options.bandwidth, 0, n // 4)
    return int(4 * (n / 100) ** (2 / 9)) if options.robust == "long-run" else 0


def choose_residuals(options: PortmanteauOptions, case: Case, untapered: bool) -> str:
    field = case.field
    choice = check_choice("residuals", options.residuals, ("auto", "time", "exact", "frequency"))
    if options.mean is not None and not (
        isinstance(options.mean, Real) and np.isfinite(options.mean)
    ):
        raise ValueError(f"mean must be a finite number; got {options.mean!r}.")
    timed = {
        f"residuals={choice!r}": choice in ("time", "exact"),
        f"robust={options.robust!r}": bool(options.robust),
        "volatility=": options.volatility is not None,
        "exog": case.residuals.trend.regressors is not None,
        "mean=": options.mean is not None,
    }
    needs = [name for name, used in timed.items() if used]
    if needs and choice == "frequency":
        raise ValueError(f"{needs[0]} needs time-domain residuals. Use residuals='auto'.")
    for name in [*needs, *([f"method={options.method!r}"] if options.method in CLASSICAL else [])]:
        field.require_complete(name, "Use PortmanteauTest's defaults, which take gaps.")
        if field.ndim > 1:
            raise ValueError(
                f"{name} is for series, but X has dimension {field.ndim}. Use the default."
            )
    if choice != "auto":
        return choice
    if not (needs or options.method in CLASSICAL or (field.is_complete_series and untapered)):
        return "frequency"
    return "backcast" if case.smooth else "auto"


def lag_radii(
    options: PortmanteauOptions, shape: Shape, estimated: int, residuals: str
) -> list[float]:
    max_lag, seasons = options.max_lag, _seasons(options, shape)
    if isinstance(max_lag, str) and max_lag == "auto":
        if len(shape) > 1:
            return list(_FIELD_RADII)
        if options.method in CLASSICAL:
            return [max(min(10, shape[0] // 5), estimated + 3, *seasons)]
        lags = [m for m in _SERIES_LAGS if m == 1 or 4 * m <= shape[0]]
        return [*lags, *(m + 1 for m in seasons if m >= lags[-1])]
    whole = len(shape) > 1 or (isinstance(max_lag, Real) and float(max_lag).is_integer())
    if (
        isinstance(max_lag, bool)
        or not isinstance(max_lag, Real)
        or not float(max_lag) >= 1
        or not whole
    ):
        raise ValueError(
            f"max_lag must be 'auto' or at least 1, and whole for a series; got {max_lag!r}."
        )
    radius = float(max_lag)
    most = max(shape) // 2 if residuals == "frequency" else shape[0] - 1
    if radius > most:
        raise ValueError(
            f"max_lag={max_lag} is too long for data of shape {shape}, which allow at most "
            f"{most}. Use a shorter lag, or 'auto'."
        )
    if len(shape) > 1 and math.prod(min(2 * radius + 1, n) for n in shape) > _MAX_BOX:
        raise ValueError(
            f"max_lag={max_lag} covers far too many lags for any power. Use a shorter one."
        )
    return [radius]


def _seasons(options: PortmanteauOptions, shape: Shape) -> list[int]:
    """One and two periods of each season in a series' model or trend, as far as they fit."""
    own = getattr(as_model(options.model), "seasonal", None)
    periods = [] if own is None else [own[-1]]
    for detrender in (options.detrender, getattr(options.model, "detrender", None)):
        if isinstance(detrender, TrendTerms) and detrender.seasonal is not None:
            periods += np.ravel(detrender.seasonal).tolist()
    lags = {round(k * period) for period in periods for k in (1, 2)}
    return sorted(m for m in lags if len(shape) == 1 and 3 * m <= shape[0])


def whitened_lags(options: PortmanteauOptions, radii: list[float], shape: Shape) -> Array:
    """Those of the whitened test. Between a long season's multiples, lags would only cost
    power.
    """
    if len(shape) > 1:
        return half_lags([min(int(radii[-1]), n // 2) for n in shape], radii[-1])
    lags = np.arange(1, int(radii[-1]) + 1)
    if options.max_lag == "auto":
        apart = np.abs(lags[:, None] - _seasons(options, shape)).min(axis=1, initial=2)
        lags = lags[(lags <= _SERIES_LAGS[-1]) | (apart <= 1)]
    return lags[:, None]


def given_coefficients(options: PortmanteauOptions, family: Family) -> Array | None:
    if options.coef is None:
        return None
    seasonal = getattr(as_model(options.model), "seasonal", None)
    return check_coef(family, our_names(options.coef, seasonal[-1] if seasonal else 1))[0]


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
