"""The map of where a field's variance and dependence change."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._field.field import as_field, squeeze_shape
from .._field.labels import axis_labels
from .._spec_tests.stationarity import StationarityTest
from .._typing import Array
from ._display import (
    BLUE,
    GREY,
    RED,
    axis_title,
    draw_map,
    find_step,
    label_ticks,
    literal,
    new_figure,
    positions,
)


@dataclass
class StationarityDisplay:
    """The innovations' local variance and local correlation, side by side.

    Where the test finds a change, its clearest region is marked. The correlation is along the axis
    on which it changes most. With more than two axes, each map is the slice through its region.

    Parameters
    ----------
    maps : dict of ndarray
        The local values, for ``"variance"`` and ``"dependence"``.
    regions : dict of tuples of slices
        The region of the clearest change of each kind.
    pvalues : dict of float
        The p-value of each kind of change.
    axis : int
        The axis along which the local correlation is taken.
    labels : list of (str, ndarray)
        The name and coordinates of each axis.
    """

    #: These three are by kind: ``"variance"`` and ``"dependence"``.
    maps: dict[str, Array]
    regions: dict[str, tuple[slice, ...]]
    pvalues: dict[str, float]
    axis: int
    labels: list[tuple[str, Array]]

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, X: Any = None, *, ax: Any = None) -> Self:
        """Plot from a fitted :class:`~skspatial_spec.StationarityTest`, on two axes.

        ``X`` labels the axes, and shows the gaps.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator or test, or a Pipeline that ends in one.
        X : array-like, optional
            The field that was tested, for the labels of its axes.
        ax : sequence of two matplotlib Axes, optional
            Where to draw. By default a new figure.
        """
        return cls._of(*find_step(estimator, StationarityTest, X)).plot(ax)

    @classmethod
    def _of(cls, test: StationarityTest, X: Any) -> Self:
        full, axis = test.variance_map_.shape, test.dependence_axis_
        shape = squeeze_shape(full)
        X = test.variance_map_ if X is None else X
        values = as_field(X).values
        if values.shape != shape:
            raise ValueError(f"X has shape {values.shape}, but the test was fitted to {shape}.")
        maps = {"variance": test.variance_map_, "dependence": test.dependence_map_[axis]}
        maps = {k: np.where(np.isnan(values), np.nan, m.reshape(shape)) for k, m in maps.items()}
        regions = {
            kind: tuple(side for side, n in zip(region, full, strict=True) if n > 1)
            for kind, region in test.regions_.items()
        }
        return cls(maps, regions, test.pvalues_, axis, axis_labels(X))

    def plot(self, ax: Any = None) -> Self:
        """Draw on a sequence of two axes, or on a new figure.

        Parameters
        ----------
        ax : sequence of two matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        self
            The display.
        """
        self.ax_ = new_figure(figsize=(10, 3.8)).subplots(1, 2) if ax is None else ax
        self.figure_ = self.ax_[0].figure
        for kind, panel in zip(self.maps, self.ax_, strict=True):
            self.draw(kind, panel)
        return self

    def draw(self, kind: str, ax: Any) -> None:
        """Draw one panel: ``"variance"`` or ``"dependence"``.

        Parameters
        ----------
        kind : {"variance", "dependence"}
            The panel to draw.
        ax : matplotlib Axes
            Where to draw.
        """
        names = [axis_title(name, at) for name, at in self.labels]
        ticks = [positions(at) for _, at in self.labels]
        middle = tuple((side.start + side.stop) // 2 for side in self.regions[kind][2:])
        where = "".join(
            f", {name} = {at[k]}" for name, at, k in zip(names[2:], ticks[2:], middle, strict=True)
        )
        ax.set_title(f"{kind.capitalize()}, p = {self.pvalues[kind]:.3g}{where}")
        if len(names) == 1:
            self._curve(ax, kind, ticks[0])
            ax.set(xlabel=names[0])
            label_ticks(ax.xaxis, ticks[0])
        else:
            self._map(ax, kind, self.maps[kind][(..., *middle)], ticks)
            ax.set(xlabel=names[1], ylabel=names[0])

    def _curve(self, ax: Any, kind: str, at: Array) -> None:
        ax.plot(at, self.maps[kind], color=BLUE)
        ax.axhline(kind == "variance", color=GREY, linewidth=0.8)
        if self.pvalues[kind] <= 0.05:
            ax.axvspan(*at[self.regions[kind]][[0, -1]], color=RED, alpha=0.15, linewidth=0)
        low, high = ax.get_ylim()
        if kind == "variance":
            ax.set(ylabel="local variance over its average", ylim=(0, max(high, 2)))
        else:
            ax.set(ylabel="correlation left at lag one", ylim=(min(low, -0.3), max(high, 0.3)))

    def _map(self, ax: Any, kind: str, values: Array, ticks: list[Array]) -> None:
        if kind == "variance":
            logs = np.log2(np.maximum(values, 1e-6))
            bar = draw_map(ax, logs, ticks[0], ticks[1], centred=True, least=1)
            bar.set_label("local variance over its average (log2)")
        else:
            bar = draw_map(ax, values, ticks[0], ticks[1], centred=True, least=0.3)
            bar.set_label(f"correlation left along {literal(self.labels[self.axis][0])}")
        if self.pvalues[kind] <= 0.05:
            rows, columns = (
                at[side] for at, side in zip(ticks[:2], self.regions[kind], strict=False)
            )
            ax.plot(columns[[0, -1, -1, 0, 0]], rows[[0, 0, -1, -1, 0]], color="k", linewidth=1.2)
