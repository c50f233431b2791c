"""Gaps that depend on the values: a check on their rims, and a covariate that allows for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._checks import warn_unreliable
from .errors import signed_root
from .predictors import GapShareKriging, LocalKriging, Piece
from .trial import HoldOut

#: The deviation, in cells, of the Gaussian that gives the local means.
_SMOOTHING = 6.0
#: The standard error comes from squares of this side, of which there must be so many.
_SQUARE, _FEWEST = 32, 20
#: An excess counts from so many standard errors, since it is tested on every field.
_CLEAR = 5.0
#: The widths that are tried for the share of gaps. A tile's margin has room for no wider one.
_WIDTHS = (2.0, 4.0, 8.0)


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


def with_gap_share(plain: LocalKriging, trial: HoldOut, root: bool) -> GapShareKriging:
    """The width and the slope that best explain the errors on the hidden cells.

    Kriging is linear, so a slope moves each prediction by that multiple of what a slope of 1 does.
    """
    base = trial.predict(plain, root)
    known = base.variance > 0
    weights = base.variance[known] ** -0.5
    errors = ((signed_root(trial.truth) if root else trial.truth) - base.mean)[known] * weights
    fits = {}
    for width in _WIDTHS:
        unit = GapShareKriging(plain, width)
        moves = (trial.predict(unit, root).mean - base.mean)[known] * weights
        slope = float(moves @ errors / (moves @ moves or 1.0))
        fits[replace(unit, slope=slope)] = slope * moves @ errors
    return max(fits, key=fits.__getitem__)


def warn_not_at_random(excess: float, allowed_for: bool) -> None:
    side = "higher" if excess > 0 else "lower"
    fills = (
        f"The fills take it that the gaps hide {side} values too."
        if allowed_for
        else f"If the gaps hide {side} values too, the fills are biased."
    )
    warn_unreliable(
        f"The cells that touch a gap are {abs(excess):.2g} {side} than the others nearby. {fills} "
        "If the gaps' edges are contaminated instead, as by thin cloud, widen the gaps and fill "
        "again. Hidden cells cannot tell which it is."
    )
