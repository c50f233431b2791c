"""What the displays share."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._pipelines import flat_steps, passed_through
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
    steps = flat_steps(estimator)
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
    ax.yaxis.set_inverted(True)
    for axis, at in ((ax.xaxis, columns), (ax.yaxis, rows)):
        if at.dtype.kind in "iu":
            axis.get_major_locator().set_params(integer=True)
    return ax.figure.colorbar(image, ax=ax)


class Display:
    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        self.ax_ = new_figure(figsize=(5.5, 4)).subplots() if ax is None else ax
        self.figure_ = self.ax_.figure
        self._draw(self.ax_)
        return self

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError
