"""Displays of what a test found."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._field.labels import axis_labels
from .._spec_tests.base import BaseSpecTest
from .._spec_tests.cycle import CycleTest
from .._spec_tests.lattice import LatticeSpecTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._summary import format_lag
from .._typing import Array
from ._display import BLUE, GREY, RED, Display, draw_map, find_step, literal


@dataclass
class ResidualCorrelationDisplay(Display):
    """The standardised residual correlation at each lag: what the model lacks.

    A field's lags form a map. With more axes, the twenty largest are shown.

    Parameters
    ----------
    lags : ndarray
        The lags, in cells.
    zscores : ndarray
        The standardised correlation at each lag.
    names : list of str
        The name of each axis.
    """

    lags: Array
    zscores: Array
    names: list[str]

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, X: Any = None, *, ax: Any = None) -> Self:
        """Plot from a fitted :class:`~skspatial_spec.PortmanteauTest`. ``X`` names the axes.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        X : array-like, optional
            The field that was tested, for the labels of its axes.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        test, X = find_step(estimator, PortmanteauTest, X)
        names = (
            [f"axis {a}" for a in range(test.lags_.shape[1])]
            if X is None
            else [name for name, _ in axis_labels(X)]
        )
        return cls(test.lags_, test.zscores_, names).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.set_title("Residual correlations (z)")
        names = [literal(name) for name in self.names]
        if len(names) == 2:
            reach = np.abs(self.lags).max(axis=0)
            values = np.full(2 * reach + 1, np.nan)
            for lags in (self.lags, -self.lags):
                values[tuple((lags + reach).T)] = self.zscores
                for (row, column), z in zip(lags, self.zscores, strict=True):
                    if abs(z) > 2 and reach.max() <= 6:
                        dark = abs(z) > 0.6 * max(4, np.abs(self.zscores).max())
                        ax.text(
                            column,
                            row,
                            f"{z:.1f}",
                            ha="center",
                            va="center",
                            size=8,
                            color="w" if dark else "k",
                        )
            rows, columns = (np.arange(-m, m + 1) for m in reach)
            draw_map(ax, values, rows, columns, centred=True, least=4)
            ax.set(xlabel=f"lag along {names[1]}", ylabel=f"lag along {names[0]}")
            return
        shown = (
            np.arange(len(self.lags))
            if len(names) == 1
            else np.sort(np.argsort(-np.abs(self.zscores))[:20])
        )
        z = self.zscores[shown]
        at = self.lags[:, 0] if len(names) == 1 else [format_lag(lag) for lag in self.lags[shown]]
        ax.axhspan(-1.96, 1.96, color="0.92")
        ax.bar(at, z, color=np.where(np.abs(z) > 1.96, RED, BLUE), width=0.6)
        ax.set(xlabel="lag" if len(names) == 1 else f"lag along ({', '.join(names)})", ylabel="z")
        if len(names) == 1:
            ax.xaxis.get_major_locator().set_params(integer=True)
        else:
            ax.tick_params(axis="x", labelrotation=90, labelsize=8)


@dataclass
class ProcessDisplay(Display):
    """The lattice test's process, which shows where the model's spectrum is too low or too high.

    The symmetric process is positive where it is too low, and a cumulative one rises there. With
    more than two axes, the symmetric one is shown on the two where it is largest, as a mean over
    the others' frequencies. A cumulative one is shown on the first two, summed over the others.

    Parameters
    ----------
    frequencies : list of ndarray
        The frequencies along each axis.
    process : ndarray
        The test's process at those frequencies.
    cumulative : bool, default=True
        Whether the process is a cumulative sum over frequencies.
    """

    frequencies: list[Array]
    process: Array
    cumulative: bool = True

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: Any = None) -> Self:
        """Plot from a fitted :class:`~skspatial_spec.LatticeSpecTest`.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        test = find_step(estimator, LatticeSpecTest)[0]
        return cls(test.frequencies_, test.process_, test.method_ != "symmetric").plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.set_title("Test process")
        if self.process.ndim == 1:
            ax.axhline(0, color=GREY, linewidth=0.8)
            ax.plot(self.frequencies[0], self.process, color=BLUE)
            ax.set(
                xlabel="frequency (radians)",
                ylabel="cumulative sum" if self.cumulative else "excess power",
            )
        else:
            (down, across), face = self._face()
            draw_map(ax, face, self.frequencies[down], self.frequencies[across], centred=True)
            ax.set(xlabel=f"frequency along axis {across}", ylabel=f"frequency along axis {down}")

    def _face(self) -> tuple[tuple[int, int], Array]:
        """The two axes to show, and the process on them."""
        if self.cumulative:
            return (0, 1), self.process.reshape(*self.process.shape[:2], -1)[..., -1]
        axes = range(self.process.ndim)
        faces = {
            pair: self.process.mean(axis=tuple(set(axes) - set(pair)))
            for pair in itertools.combinations(axes, 2)
        }
        return max(faces.items(), key=lambda item: np.mean(item[1] ** 2))


@dataclass
class NullDistributionDisplay(Display):
    """The statistic against its null distribution, from the bootstrap or the large-sample law.

    Parameters
    ----------
    edges : ndarray
        The edges of the bins.
    density : ndarray
        The null density in each bin.
    statistic : float
        The observed statistic.
    critical_value : float
        The value above which the test rejects.
    pvalue : float
        The test's p-value.
    """

    edges: Array
    density: Array
    statistic: float
    critical_value: float
    pvalue: float

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: Any = None) -> Self:
        """Plot from any fitted test.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        test = find_step(estimator, BaseSpecTest)[0]
        law, null = test.null_law_, test.null_distribution_
        if law is None:
            edges = np.histogram_bin_edges(null[null <= np.quantile(null, 0.99)], 40)
            mass = np.histogram(null, edges)[0] / len(null)
        else:
            edges = np.linspace(law.isf(0.999), law.isf(0.01), 61)
            mass = -np.diff([law.sf(x) for x in edges])
        return cls(
            edges, mass / np.diff(edges), test.statistic_, test.critical_values_[0.05], test.pvalue_
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.stairs(self.density, self.edges, fill=True, color="0.8")
        if np.isfinite(self.critical_value):
            ax.axvline(self.critical_value, color=GREY, linestyle="--", label="5% critical value")
        ax.axvline(self.statistic, color=RED, label=f"observed, p = {self.pvalue:.3g}")
        ax.set(xlabel="statistic", ylabel="density", title="Null distribution")
        ax.legend()


@dataclass
class CycleScanDisplay(Display):
    """The evidence for a pole at each frequency and for the best sinusoid, and the level to pass.

    A dotted line marks the data's own cycle, which need not be where the null model fits worst.

    Parameters
    ----------
    frequencies : ndarray
        The frequencies that were searched.
    scan : ndarray
        The evidence for a pole at each frequency.
    critical_value : float
        The value above which the test rejects.
    pole : float
        The frequency of the estimated pole.
    sinusoid : tuple of two floats, optional
        The frequency of the best sinusoid, and the evidence for it.
    period : float, default=inf
        The estimated period, in steps.
    """

    frequencies: Array
    scan: Array
    critical_value: float
    pole: float
    sinusoid: tuple[float, float] | None = None
    period: float = np.inf

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: Any = None) -> Self:
        """Plot from a fitted :class:`~skspatial_spec.CycleTest`.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        test = find_step(estimator, CycleTest)[0]
        period = test.period_ if getattr(test, "cycle_", None) else np.inf
        critical = test.critical_values_[0.05]
        return cls(
            test.frequencies_, test.scan_, critical, test.pole_, test.sinusoid_, period
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.plot(self.frequencies, self.scan, color=BLUE, linewidth=1)
        if np.isfinite(self.critical_value):
            ax.axhline(self.critical_value, color=GREY, linestyle="--", label="5% critical value")
        pole = self.pole
        if self.sinusoid is not None and self.sinusoid[1] > self.scan.max():
            pole = self.frequencies[self.scan.argmax()]
        where = f"period {2 * np.pi / pole:.3g}" if pole else "frequency zero"
        ax.plot(pole, self.scan.max(), "o", color=RED, label=f"best pole, {where}")
        if self.sinusoid is not None:
            label = f"best sinusoid, period {2 * np.pi / self.sinusoid[0]:.3g}"
            ax.plot(*self.sinusoid, "^", color=RED, label=label)
        if np.isfinite(self.period):
            label = f"the data's cycle, period {self.period:.3g}"
            ax.axvline(2 * np.pi / self.period, color="k", linestyle=":", linewidth=1, label=label)
        ax.set(xlabel="frequency (radians)", ylabel="statistic", title="Scan for a cycle")
        ax.legend(
            frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, fontsize=8
        )
