"""A check that the gaps do not depend on the values, which hidden cells take for granted."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._checks import warn_unreliable
from .predictors import Piece

#: The deviation, in cells, of the Gaussian that gives the local means.
_SMOOTHING = 6.0
#: The standard error comes from squares of this side, of which there must be so many.
_SQUARE, _FEWEST = 32, 20
#: An excess counts from so many standard errors, since it is tested on every field.
_CLEAR = 5.0


def rim_excess(windows: Sequence[Piece]) -> float:
    """How far the cells that touch a gap lie above the others nearby, or zero if not clearly."""
    parts, count = [], 0
    for window in windows:
        seen = ~np.isnan(window.values)
        layers = np.where(seen, [ndimage.binary_dilation(window.gaps), window.values, seen], 0)
        smooth = ndimage.gaussian_filter(layers, (0, _SMOOTHING, _SMOOTHING))[:, seen]
        rows, columns = np.nonzero(seen)
        squares = count + rows // _SQUARE * seen.shape[1] + columns // _SQUARE
        parts.append(np.vstack([layers[:2, seen] - smooth[:2] / smooth[2], squares]))
        count += seen.size
    rim, values, squares = np.hstack(parts)
    weights = rim / (rim @ rim or 1.0)
    excess = float(weights @ values)
    # The variance is cluster-robust, since the residuals of a square are correlated.
    shares = np.bincount(squares.astype(int), weights * (values - excess * rim))
    clear = np.count_nonzero(shares) >= _FEWEST and excess**2 > _CLEAR**2 * shares @ shares
    return excess if clear else 0.0


def warn_if_not_at_random(windows: Sequence[Piece]) -> None:
    if windows[0].values.ndim == 2 and (excess := rim_excess(windows)):
        side = "higher" if excess > 0 else "lower"
        warn_unreliable(
            f"The cells that touch a gap are {abs(excess):.2g} {side} than the others nearby. "
            f"Either the gaps hide {side} values, and the fills are biased, or their edges are "
            "contaminated, and the gaps should be widened. Hidden cells can show neither."
        )
