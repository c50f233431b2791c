"""Displays of a likelihood fit: its forecast, and its variogram beside the data's."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._checks import check_integer
from .._estimators.likelihood import LikelihoodEstimator
from .._field.continuing import next_labels
from .._field.field import to_floats
from .._field.labels import axis_labels
from .._lattice.lags import difference
from .._pipelines import flat_steps
from .._typing import Array
from ._data import OF_DIFFERENCES, find_model
from ._display import BLUE, RED, Display, axis_title, find_step, label_ticks, literal, positions


@dataclass
class ForecastDisplay(Display):
    """The end of a series, and its forecast within an interval.

    Parameters
    ----------
    past_at : ndarray
        The times of the past values.
    past : ndarray
        The past values.
    future_at : ndarray
        The times of the forecasts.
    mean : ndarray
        The forecasts.
    lower : ndarray
        The lower edge of the band.
    upper : ndarray
        The upper edge of the band.
    level : float
        The coverage of the interval.
    name : str
        The name of the time axis.
    title : str, default="Forecast"
        The title of the plot.
    """

    past_at: Array
    past: Array
    future_at: Array
    mean: Array
    lower: Array
    upper: Array
    level: float
    name: str
    title: str = "Forecast"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        steps: int,
        *,
        exog: Any = None,
        alpha: float = 0.05,
        history: int | None = None,
        check_angles: bool = True,
        ax: Any = None,
    ) -> Self:
        """Plot from a fitted :class:`~skspatial_spec.LikelihoodEstimator` of a series.

        ``history`` is the number of past values to show, by default five times ``steps``.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        steps : int
            The number of steps to forecast.
        exog : array-like or dict, optional
            The covariates for the forecast, as the estimator's ``forecast`` takes them.
        alpha : float, default=0.05
            The significance level. An interval has coverage ``1 - alpha``.
        history : int, optional
            The number of past values to show.
        check_angles : bool, default=True
            Whether to refuse values that look like angles, as the estimator's ``forecast`` does.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        fit = find_step(estimator, LikelihoodEstimator)[0]
        past = fit._fitted_model().given
        if past.ndim > 1:
            raise ValueError(f"This plot is for a series, but X has dimension {past.ndim}.")
        ahead = fit.forecast(steps, exog, alpha=alpha, check_angles=check_angles)
        shown = max(5 * steps, 40) if history is None else check_integer("history", history, 1)
        ((name, at),) = axis_labels(past.source)
        future = next_labels(at, steps, name)
        mean, lower, upper = (
            to_floats(ahead[key]).reshape(-1) for key in ("mean", "lower", "upper")
        )
        return cls(
            at[-shown:],
            past.values[-shown:],
            future,
            mean,
            lower,
            upper,
            1 - alpha,
            name.replace("axis 0", "time"),
            "Forecast of the transformed data" if len(flat_steps(estimator)) > 1 else "Forecast",
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        at = positions(np.concatenate([self.past_at, self.future_at]))
        past, future = at[: len(self.past)], at[len(self.past) :]
        ax.plot(past, self.past, color=BLUE, linewidth=1, label="data")
        ax.fill_between(
            future,
            self.lower,
            self.upper,
            color=RED,
            alpha=0.2,
            linewidth=0,
            label=f"{100 * self.level:g}% interval",
        )
        ax.plot(
            future, self.mean, color=RED, marker="." if len(future) < 4 else "", label="forecast"
        )
        ax.set(xlabel=axis_title(self.name, self.past_at), title=self.title)
        label_ticks(ax.xaxis, at)
        ax.legend(frameon=False)


@dataclass
class VariogramDisplay(Display):
    """Half the mean squared difference of cells against their distance, along each axis.

    The points are those of the data less their trend, and the lines those of the fitted model.
    Removing a trend of many terms pulls the points down. The lines of a
    :class:`~skspatial_spec.LikelihoodEstimator` allow for that.

    Parameters
    ----------
    lags : list of ndarray
        The distances along each axis.
    observed : list of ndarray
        The sample variogram along each axis.
    fitted : list of ndarray
        The fitted model's values along each axis.
    names : list of str
        The name of each axis.
    differenced : bool, default=False
        Whether the values are those of the differenced field.
    """

    lags: list[Array]
    observed: list[Array]
    fitted: list[Array]
    names: list[str]
    differenced: bool = False

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, X: Any, *, max_lag: int = 25, ax: Any = None
    ) -> Self:
        """Plot from a fitted estimator, or a test of a model. Differences are taken if it does.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        max_lag : int, default=25
            The longest lag, in cells.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        model, X = find_model(estimator, X)
        family = model.family
        values = difference(model.detrended().values, family.differences)
        errors = difference(model.trend_errors(), family.differences)
        display = cls([], [], [], [name for name, _ in axis_labels(X)], family.n_lost > 0)
        for axis, n in enumerate(values.shape):
            lags = np.arange(1, min(check_integer("max_lag", max_lag, 1), max(n // 2, 1)) + 1)
            lost = sum(_semivariances(e + 0 * values, axis, lags) for e in errors)
            covariances = family.at_lags(
                model.theta, np.outer(np.append(0, lags), np.eye(values.ndim, dtype=int)[axis])
            )[0]
            display.lags.append(lags)
            display.observed.append(_semivariances(values, axis, lags))
            display.fitted.append(model.sigma2 * (covariances[0] - covariances[1:] - lost))
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
        for k, name in enumerate(self.names):
            ax.plot(self.lags[k], self.observed[k], "o", markersize=4, color=f"C{k}")
            ax.plot(self.lags[k], self.fitted[k], color=f"C{k}", label=f"along {literal(name)}")
        ax.set(
            xlabel="distance in cells",
            ylabel="semivariance",
            title="Variogram" + (OF_DIFFERENCES if self.differenced else " and fitted model"),
            ylim=(0, None),
            xlim=(0, None),
        )
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.legend(frameon=False)


def _semivariances(values: Array, axis: int, lags: Array) -> Array:
    lines = np.moveaxis(values, axis, 0)
    steps = (np.ma.masked_invalid(lines[k:] - lines[:-k]) for k in lags)
    return np.array([(s**2).mean() / 2 if s.count() else np.nan for s in steps])
