"""Gaps that depend on the values: the local share of gaps as a covariate, if it is asked for."""

from dataclasses import replace

from .._checks import warn_unreliable
from .errors import signed_root
from .predictors import GapShareKriging, LocalKriging
from .trial import HoldOut

#: The widths that are tried for the share of gaps. A tile's margin has room for no wider one.
_WIDTHS = (2.0, 4.0, 8.0)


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


def warn_of_slope(slope: float, root: bool) -> None:
    warn_unreliable(
        f"The fills take it that the gaps hide {'higher' if slope > 0 else 'lower'} values: the "
        f"slope on the local share of gaps is {slope:+.3g}{', on the square-root scale' * root}. "
        "Observed cells cannot confirm that. Every gap that is filled counts, so mark any coast "
        "with mask=... first. If the gaps' edges are contaminated, as by thin cloud, widen the "
        "gaps instead."
    )
