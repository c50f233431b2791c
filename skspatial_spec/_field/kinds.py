"""Kinds of values that a Gaussian model does not suit, on any scale."""

import math
from dataclasses import dataclass

import numpy as np

from .._typing import Array

#: Counts are small below this median. Poisson's law is then skewed, and has many zeros.
_SMALL_COUNT = 5
#: Values are angles if they span this share of a turn, and if the squared steps between neighbours
#: shrink to the second share when taken round the circle. For unrelated values they only halve.
_SPAN, _SHRINKAGE = 0.9, 0.2


@dataclass(frozen=True)
class Unsuited:
    #: "zeros", "counts" or "angles".
    kind: str
    #: The share of zeros, the median count, or a full turn.
    size: float


def turns_that_hold(low: float, high: float) -> list[float]:
    """Of a full turn in radians and in degrees, those whose usual range holds these values."""
    return [
        turn
        for turn in (2 * math.pi, 360.0)
        if (low >= 0 and high <= turn) or max(-low, high) <= turn / 2
    ]


def full_turn(values: Array) -> float | None:
    """360 or 2 pi if the values are angles that cross the end of their range; NaN marks gaps."""
    low, high = np.nanmin(values), np.nanmax(values)
    for turn in turns_that_hold(low, high):
        if high - low < _SPAN * turn:
            continue
        steps = np.concatenate([np.diff(values, axis=a).ravel() for a in range(values.ndim)])
        steps = np.abs(steps[~np.isnan(steps)])
        # A single wild value makes two long steps along each axis.
        crossings = np.count_nonzero(steps > _SPAN * turn) > 2 * values.ndim
        if crossings and np.sum(np.minimum(steps, turn - steps) ** 2) < _SHRINKAGE * steps @ steps:
            return turn
    return None


def refuse_angles(turn: float | None) -> None:
    """Take the result of :func:`full_turn`, before a fill or a forecast."""
    if turn:
        raise ValueError(
            f"The values look like angles, which wrap round after {turn:.4g}. An average across "
            "that point has the opposite direction. Predict their sine and their cosine instead, "
            "and join the two results with atan2. If they are not angles, give check_angles=False."
        )


def unsuited(values: Array) -> Unsuited | None:
    seen = values[~np.isnan(values)]
    counts = seen.min() == 0 and np.all(seen == np.round(seen))
    if (zeros := float(np.mean(seen == 0))) > 0.5:
        return Unsuited("zeros", zeros)
    if counts and (median := float(np.median(seen))) < _SMALL_COUNT:
        return Unsuited("counts", median)
    turn = full_turn(values)
    return Unsuited("angles", turn) if turn else None
