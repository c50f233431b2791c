"""Forecasts: of a series straight from its values, and of any lattice from its diagnosis."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .._calls import public
from .._checks import check_integer, check_level
from .._estimators.common import as_model
from .._field.continuing import continued, warn_if_backwards
from .._field.field import as_field, as_field_to_fit, to_floats
from .._field.kinds import full_turn, refuse_angles
from .._field.labels import like
from .._filling.lattice import as_lattice
from .._filling.limits import read_bounds
from .._lattice.boxcox import BoxCox, Predictive, choose_power, lower_bound
from .._series.forecasts import FEWEST, Forecast, forecast_series
from .._series.trend import gains_of_powers, seek_shifts, with_seasons, with_shifts
from .._trend.terms import TrendTerms
from ..results import CombinedForecastResult, FillResult
from .filling import exact_estimator
from .findings.season import seek_seasons
from .pictures import Fitted

MOST_STEPS = 10**6


@public
def forecast(
    X: Any,
    steps: int,
    *,
    power: float | str = "auto",
    alpha: float = 0.05,
    check_angles: bool = True,
) -> CombinedForecastResult:
    """Forecast a series by a combination of simple models, without testing any.

    Seasons, shifts in level and a scale are sought as :func:`diagnose` seeks them. The intervals
    allow for doubt about the model, its coefficients, and whether a line goes on.

    Parameters
    ----------
    X : array-like of shape (n,)
        A series of at least 8 values, with or without gaps. Its dates say which seasons to try.
    steps : int
        The number of steps ahead.
    power : float or "auto", default="auto"
        The Box-Cox power of the values that is modelled: 0 is the logarithm, and 1 changes nothing.
        ``"auto"`` takes the logarithm or the square root if the likelihood clearly prefers it.
    alpha : float, default=0.05
        The intervals are at level ``1 - alpha``.
    check_angles : bool, default=True
        Whether to refuse values that look like angles, such as directions of the wind.

    Returns
    -------
    CombinedForecastResult
        The ``mean``, ``median``, ``std``, ``lower`` and ``upper``, on the data's scale and in the
        container of ``X``, with its dates carried on. ``weights``, ``power``, ``seasons``,
        ``shifts`` and ``method`` say what was combined.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_sunspots
    >>> ahead = forecast(load_sunspots().data, 5)
    >>> ahead.power, bool(ahead.lower.min() >= 0)
    (0.5, True)
    """
    field, steps = as_field_to_fit(X), check_integer("steps", steps, 1, MOST_STEPS)
    if field.ndim > 1:
        raise ValueError(
            f"forecast is for a series, but X has dimension {field.ndim}. Use "
            "diagnose(X).fill(steps)."
        )
    field.require_cells(FEWEST, "a forecast")
    field.standardised()
    refuse_angles(full_turn(field.values) if check_angles else None)
    warn_if_backwards(*field.labels[0])
    auto = isinstance(power, str) and power == "auto"
    scale = BoxCox.for_data(field.values, 1 if auto else power)
    seasons = list(seek_seasons(scale.forward(field.values), field.labels[0][1]))
    terms = with_seasons(TrendTerms(1), seasons)
    gains = gains_of_powers(field, terms) if auto else {}
    shifts = seek_shifts(scale.of(field), terms, gains).best
    scale = choose_power(gains, field.n_observed) if auto else scale
    found = forecast_series(field, with_shifts(terms, shifts), steps, scale, 1 - check_level(alpha))
    found = found.within(lower_bound(field.values))
    frame = continued(X, found.law.mean, steps)
    return CombinedForecastResult(
        **{key: like(frame, x.reshape(np.shape(frame))) for key, x in found.law._asdict().items()},
        weights=found.weights,
        power=scale.power,
        seasons=[season.period for season in seasons],
        shifts=list(shifts.cells),
        method=found.method,
    )


def with_forecast(
    past: FillResult, fitted: Fitted, best: str, steps: int, combine: bool, bounds: object
) -> FillResult:
    """The result of ``fill_gaps``, carried on. A pixel that stayed empty gets no forecast."""
    axis = fitted.time_axis
    warn_if_backwards(*fitted.labels[axis])
    found = _forecast(fitted, best, steps, combine)
    found = found.within(*read_bounds(bounds, as_lattice(fitted.labelled, axis)))
    empty = np.isnan(past.filled).all(axis=axis, keepdims=True)
    ahead = {"filled": found.law.median} | found.law._asdict()
    result = FillResult(**past)
    for key, values in ahead.items():
        result[key] = np.concatenate([past[key], np.where(empty, np.nan, values)], axis)
    result.n_filled += steps * int(np.count_nonzero(~empty))
    result.n_unknown = int(np.isnan(result.filled).sum())
    result.update(weights=found.weights, power=found.scale.power, method=found.method)
    return result


def _forecast(fitted: Fitted, best: str, steps: int, combine: bool) -> Forecast:
    """By a combination that includes the best model, or by that alone."""
    field, terms, scale = as_field(fitted.data), fitted.detrender, fitted.scale
    if combine and field.ndim == 1 and isinstance(terms, TrendTerms | None):
        terms = terms or TrendTerms(0)
        if terms.degree > 1 and not fitted.own_trend:
            # A curve that was found describes the past. Carried on, it would soon run away.
            terms = clone(terms).set_params(degree=1)
        if fitted.power is None:
            scale = choose_power(gains_of_powers(field, terms), field.n_observed)
        rival = best, as_model(fitted.estimators[best])
        return forecast_series(field, terms, steps, scale, rival=rival)
    ahead = exact_estimator(fitted, best).forecast(steps, check_angles=False)
    shape = list(field.shape)
    shape[fitted.time_axis] = steps
    law = Predictive(*(to_floats(ahead[key]).reshape(shape) for key in Predictive._fields))
    return Forecast(law, {best: 1.0}, scale)
