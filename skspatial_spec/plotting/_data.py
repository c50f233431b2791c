"""Displays of the data beside what was fitted to them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special, stats
from sklearn import config_context
from sklearn.base import BaseEstimator

from .._checks import check_integer, make_generator
from .._estimators.common import BaseModelEstimator
from .._estimators.likelihood import LikelihoodEstimator
from .._field.field import as_field, as_field_like, present
from .._field.labels import axis_labels
from .._fitted.model import FittedModel
from .._lattice.frequencies import half_shape
from .._lattice.lags import difference
from .._pipelines import flat_steps, thawed
from .._resampling.schemes import PhaseScheme
from .._spec_tests.marginal import MarginalTest, StandardLaw
from .._spec_tests.marginal.procedure import standardise
from .._spec_tests.model_test import ModelTest
from .._typing import Array, Seed
from ..preprocessing import OLSDetrender
from ._display import (
    BLUE,
    GREY,
    RED,
    Display,
    axis_title,
    draw_map,
    find_step,
    label_ticks,
    literal,
    new_figure,
    positions,
)

OF_DIFFERENCES = " of the differences"


def find_model(estimator: BaseEstimator, X: Any) -> tuple[FittedModel, Any]:
    """The fitted model of the last estimator or test, and ``X`` as it reaches that step."""
    step, X = find_step(estimator, (BaseModelEstimator, ModelTest), X)
    return step._fitted_model(as_field_like(step, X)), X


@dataclass
class FieldDisplay:
    """The data, their trend and the residuals, side by side. A cube shows its middle slice.

    Parameters
    ----------
    data : ndarray
        The field's values.
    residuals : ndarray
        The field less its trend.
    labels : list of (str, ndarray)
        The name and coordinates of each axis.
    """

    data: Array
    residuals: Array
    labels: list[tuple[str, Array]]

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, X: Any, *, ax: Any = None) -> Self:
        """Plot from a fitted ``OLSDetrender`` or ``LikelihoodEstimator``, on three axes.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        ax : sequence of three matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        if any(isinstance(thawed(step), OLSDetrender) for step in flat_steps(estimator)):
            step, X = find_step(estimator, OLSDetrender, X)
            with config_context(transform_output="default"):
                residuals = as_field(step.transform(X))
        else:
            step, X = find_step(estimator, (OLSDetrender, LikelihoodEstimator), X)
            residuals = find_model(step, X)[0].detrended()
        return cls(as_field(X).values, residuals.values, axis_labels(X)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a sequence of three axes, or on a new figure.

        Parameters
        ----------
        ax : sequence of three matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        self
            The display.
        """
        self.ax_ = new_figure(figsize=(12, 3.4)).subplots(1, 3) if ax is None else ax
        self.figure_ = self.ax_[0].figure
        for title, panel in zip(("Data", "Trend", "Residuals"), self.ax_, strict=True):
            self.draw(title, panel)
        return self

    def draw(self, title: str, ax: Any) -> None:
        """Draw one panel: ``"Data"``, ``"Trend"`` or ``"Residuals"``.

        Parameters
        ----------
        title : {"Data", "Trend", "Residuals"}
            The panel to draw.
        ax : matplotlib Axes
            Where to draw.
        """
        values = {
            "Data": self.data,
            "Trend": self.data - self.residuals,
            "Residuals": self.residuals,
        }[title]
        ticks = [positions(at) for _, at in self.labels[:2]]
        names = [axis_title(name, at) for name, at in self.labels]
        if self.data.ndim == 1:
            ax.plot(ticks[0], values, color=BLUE, linewidth=0.8)
            ax.set(xlabel=names[0])
            label_ticks(ax.xaxis, ticks[0])
            if title == "Trend":
                low, high = np.nanmin(self.data), np.nanmax(self.data)
                ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
        else:
            middle = (slice(None), slice(None), *(n // 2 for n in self.data.shape[2:]))
            draw_map(ax, values[middle], ticks[0], ticks[1], centred=title == "Residuals")
            ax.set(xlabel=names[1], ylabel=names[0])
        where = "".join(f", {name} = {at[len(at) // 2]}" for name, at in self.labels[2:])
        ax.set_title(title + literal(where))


@dataclass
class SpectrumDisplay(Display):
    """The periodogram against the fitted spectrum, which for a debiased fit is its expectation.

    On a field, each axis has a curve, averaged over the frequencies of the other axes. White
    noise has the height of its variance. For a likelihood fit, the curve allows for what the trend
    takes from the residuals.

    Parameters
    ----------
    frequencies : list of ndarray
        The frequencies along each axis.
    periodograms : list of ndarray
        The periodogram along each axis.
    fitted : list of ndarray
        The fitted model's values along each axis.
    names : list of str
        The name of each axis.
    differenced : bool, default=False
        Whether the values are those of the differenced field.
    """

    frequencies: list[Array]
    periodograms: list[Array]
    fitted: list[Array]
    names: list[str]
    differenced: bool = False

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, X: Any, *, ax: Any = None) -> Self:
        """Plot from a fitted estimator, or a test of a model. Differences are taken if it does.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        model, X = find_model(estimator, X)
        family = model.family
        errors = difference(model.trend_errors(), family.differences)
        field = as_field(difference(model.detrended().values, family.differences))
        fitter = model.fitter(field)
        weights = fitter.weights.reshape(half_shape(field.shape))
        lost = sum(fitter.periodogram(error[None])[0] for error in errors)
        spectra = (
            fitter.periodogram(field.centred()[0][None])[0],
            model.sigma2 * np.maximum(fitter.spectrum(model.theta[None])[0][0] - lost, 0),
        )
        display = cls([], [], [], [name for name, _ in axis_labels(X)], family.n_lost > 0)
        for axis, n in enumerate(field.shape):
            steps = np.round(np.abs(fitter.plain.grid.component(axis)) * n / (2 * np.pi)).astype(
                int
            )
            total = np.bincount(steps, weights.reshape(-1))
            used = np.flatnonzero(total)
            display.frequencies.append(2 * np.pi * used / n)
            for curves, values in zip((display.periodograms, display.fitted), spectra, strict=True):
                curves.append(np.bincount(steps, fitter.weights * values)[used] / total[used])
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
        series = len(self.names) == 1
        for k, (at, observed, fitted) in enumerate(
            zip(self.frequencies, self.periodograms, self.fitted, strict=True)
        ):
            ax.plot(
                at,
                observed,
                "o",
                markersize=2 if series else 4,
                color=GREY if series else f"C{k}",
                label="periodogram" if series else None,
            )
            ax.plot(
                at,
                fitted,
                color=RED if series else f"C{k}",
                label="fitted" if series else f"along {literal(self.names[k])}",
            )
        ax.set(
            yscale="log",
            xlabel="frequency (radians)",
            ylabel="power",
            title="Periodogram" + (OF_DIFFERENCES if self.differenced else " and fitted spectrum"),
        )
        ax.legend(frameon=False)


@dataclass
class QQDisplay(Display):
    """Standardised quantiles against the null law's, in a pointwise 95% band for dependent data.

    The band comes from phase-randomised copies. For a law other than the normal it is that of the
    normal scores, carried over by the law's quantile function, and is approximate.

    Parameters
    ----------
    theoretical : ndarray
        The quantiles of the null law.
    observed : ndarray
        The standardised quantiles of the data.
    lower : ndarray
        The lower edge of the band.
    upper : ndarray
        The upper edge of the band.
    """

    theoretical: Array
    observed: Array
    lower: Array
    upper: Array

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any,
        *,
        n_draws: int = 199,
        random_state: Seed = 0,
        ax: Any = None,
    ) -> Self:
        """Plot from a fitted :class:`~skspatial_spec.MarginalTest`.

        If the test has a model, its innovations are shown.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        n_draws : int, default=199
            The number of simulated fields behind the band.
        random_state : int, Generator or RandomState, default=0
            The seed or source of the random numbers.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        test, X = find_step(estimator, MarginalTest, X)
        field = as_field(test._residuals_of(X) if test.model is None else test.innovations_)
        law = StandardLaw(test.dist)
        values = field.standardised()[0]
        seen = present(values, field.observed)
        ranks = np.unique(
            np.round(special.ndtr(np.linspace(-5, 5, 801)) * (len(seen) - 1)).astype(int)
        )
        observed = np.sort(seen)[ranks]
        if law.name != "norm":
            values = np.zeros(field.shape)
            values[~np.isnan(field.values)] = special.ndtri(
                (stats.rankdata(seen) - 0.5) / len(seen)
            )
        scheme, rng = PhaseScheme(values, field.observed), make_generator(random_state)
        copies = [
            np.sort(standardise(scheme(rng, 1), field.observed)[0])[ranks]
            for _ in range(check_integer("n_draws", n_draws, 1))
        ]
        levels = np.vstack(
            [(ranks + 0.5) / len(seen), special.ndtr(np.quantile(copies, [0.025, 0.975], axis=0))]
        )
        theoretical, lower, upper = (law.law.ppf(levels) - law.mean) / law.std
        return cls(theoretical, observed, lower, upper).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.fill_between(self.theoretical, self.lower, self.upper, color="0.85", label="95% band")
        ax.plot(self.theoretical, self.theoretical, color=GREY, linewidth=0.8)
        ax.plot(self.theoretical, self.observed, "o", markersize=2.5, color=BLUE, label="data")
        ax.set(
            xlabel="quantile of the null law",
            ylabel="standardised value",
            title="Marginal distribution",
        )
        ax.legend(frameon=False)
