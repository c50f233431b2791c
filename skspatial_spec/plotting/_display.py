"""What the displays share."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._field.calendars import as_times
from .._pipelines import flat_steps, passed_through, thawed
from .._typing import Array

BLUE, RED, GREY = "#2166ac", "#b2182b", "#8c8c8c"


def new_figure(**options: Any) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install skspatial_spec with its [plot] extra."
        ) from error
    return pyplot.figure(layout="constrained", **options)


def find_step(estimator: BaseEstimator, kind: Any, X: Any = None) -> tuple[Any, Any]:
    """The last fitted step of this kind, and ``X`` as it reaches that step."""
    steps = [thawed(step) for step in flat_steps(estimator)]
    positions = [k for k, step in enumerate(steps) if isinstance(step, kind)]
    if not positions:
        wanted = " or ".join(cls.__name__ for cls in (kind if isinstance(kind, tuple) else (kind,)))
        raise ValueError(f"This plot needs a fitted {wanted}, or a Pipeline that holds one.")
    step = steps[positions[-1]]
    check_is_fitted(step)
    return step, None if X is None else passed_through(steps[: positions[-1]], X)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's label as mathematics."""
    return text.replace("$", r"\$")


def positions(labels: Array) -> Array:
    """Where to draw an axis's cells. Dates of every kind are continuous, and other text is not."""
    if labels.dtype.kind in "iuf":
        return labels
    times = as_times(labels)
    if times is None:
        return np.array([literal(str(label)) for label in labels])
    if times.dtype.kind == "m":
        return np.asarray(times / np.timedelta64(1, duration_unit(times)))
    if times.dtype.kind == "M":
        return times
    # Matplotlib knows one calendar, so the others are drawn in years.
    start = times[0].replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    year = (start.replace(year=start.year + 400) - start) / 400
    return np.array([start.year + (time - start) / year for time in times])


def duration_unit(durations: Array) -> Literal["D", "h", "m", "s"]:
    longest = np.abs(durations).max() / np.timedelta64(1, "m")
    return "D" if longest > 4320 else "h" if longest > 180 else "m" if longest > 3 else "s"


def axis_title(name: str, labels: Array) -> str:
    if labels.dtype.kind == "m":
        words = {"D": "days", "h": "hours", "m": "minutes", "s": "seconds"}
        name += f" ({words[duration_unit(labels)]})"
    return literal(name)


def label_ticks(axis: Any, at: Array) -> None:
    """Keep the ticks of dates and names few and short."""
    from matplotlib import dates, ticker

    if at.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif at.dtype.kind == "U" and len(at) > 12:
        axis.set_major_locator(ticker.FixedLocator(list(range(len(at))), nbins=4))
    elif at.dtype.kind in "iu":
        axis.get_major_locator().set_params(integer=True)
    elif at.dtype.kind == "f":
        axis.get_major_locator().set_params(nbins=5)
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))


def draw_map(
    ax: Any, values: Array, rows: Array, columns: Array, centred: bool, least: float = 0.0
) -> Any:
    """Show a matrix with axis 0 running down the page, and a colour bar."""
    from matplotlib import colormaps

    limit = max(float(np.nanmax(np.abs(values), initial=0)), least) or 1.0
    options = {"vmin": -limit, "vmax": limit} if centred else {}
    colours = colormaps["RdBu_r" if centred else "viridis"].with_extremes(bad="0.8")
    image = ax.pcolormesh(
        columns, rows, values, shading="nearest", cmap=colours, rasterized=True, **options
    )
    # The first row is at the top, whether the labels rise or, as a raster's do, fall.
    ax.yaxis.set_inverted(rows.dtype.kind == "U" or bool(rows[0] <= rows[-1]))
    label_ticks(ax.xaxis, columns)
    label_ticks(ax.yaxis, rows)
    return ax.figure.colorbar(image, ax=ax)


class Display:
    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        self
            The display.
        """
        self.ax_ = new_figure(figsize=(5.5, 4)).subplots() if ax is None else ax
        self.figure_ = self.ax_.figure
        self._draw(self.ax_)
        return self

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError
