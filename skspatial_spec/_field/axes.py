"""Finding the regular grid behind a set of numbers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Array

#: A measured coordinate may miss its node by this share of a step.
_TOLERANCE = 0.02


@dataclass
class Axis:
    """Each row's node, the number of nodes, and a function from nodes to their coordinates."""

    index: Array
    length: int
    label: Callable[[Array], Array]
    #: What was assumed in order to find the grid, if anything.
    note: str | None = None
    #: Whether values that differ by a little were given one node.
    merged: bool = False

    @property
    def labels(self) -> Array:
        return self.label(np.arange(self.length))

    @property
    def fill(self) -> float:
        """The share of the nodes that some row has."""
        return len(distinct(self.index)) / self.length


def distinct(values: Array) -> Array:
    """The sorted distinct values. For many integers this is quicker than ``np.unique``."""
    ranked = np.sort(values)
    return ranked[np.concatenate([[True], ranked[1:] != ranked[:-1]])]


def numeric_axis(
    name: object, values: Array, step: float | None = None, noise: float = 0.0, merge: bool = False
) -> Axis:
    """The grid of finite ``values``, whose relative precision is ``noise``."""
    if values.dtype.kind in "iu" and values.dtype.itemsize < 8:
        values = values.astype(np.int64)
    points = distinct(values)
    origin, largest = points[0], max(abs(float(points[0])), abs(float(points[-1])))
    offsets = _from_origin(points, origin)
    # Values that differ by rounding error alone are one node.
    real = np.diff(offsets) > min(100 * noise, 1e-13) * largest
    if not real.any():
        return Axis(np.zeros(len(values), np.intp), 1, lambda k: origin + 0 * k)
    centres, shift, note = offsets[np.concatenate([[True], real])], 0.0, None
    if step is not None and not step > 0:
        raise ValueError(f"The spacing of {name!r} must be positive; got {step!r}.")
    if step is None:
        if merge and (clusters := _clusters(centres)) is not None:
            note = f"Values of {name!r} that differ by a small part of its step were taken as one."
            centres, shift = clusters - clusters[0], float(clusters[0])
        gaps = np.diff(centres)
        unit = gaps[gaps < 1.5 * gaps.min()].mean()
        step = centres[-1] / np.round(gaps / unit).sum()
    size = float(step)
    nodes = (offsets - shift) / size
    error = np.abs(nodes - np.round(nodes))
    allowed = _TOLERANCE + noise * largest / size
    if error.max() > min(0.25, allowed) and error.max() > min(
        0.25, allowed + _last_digit(points) / size
    ):
        raise ValueError(
            f"The coordinate {name!r} is irregular: {points[error.argmax()].item()!r} does not "
            f"lie on a grid from {origin.item()!r} in steps of {size:.6g}. Round it to its grid, "
            "or give spacing=."
        )
    index = _from_origin(values, origin)
    index -= shift
    index /= size
    # An absurd grid is refused for its length, so its nodes need only be representable.
    np.minimum(np.rint(index, out=index), 2.0**62, out=index)
    whole = values.dtype.kind in "iu" and size == int(size) and not shift
    return Axis(
        index.astype(np.intp),
        round(nodes[-1]) + 1,
        lambda k: origin + k * int(size) if whole else origin + shift + k * size,
        note,
        note is not None,
    )


def _from_origin(values: Array, origin: np.generic) -> Array:
    """Differences as floats. Those of integers are exact, even if the signed type overflows."""
    offsets = values - origin
    return (offsets.view(np.uint64) if offsets.dtype.kind == "i" else offsets).astype(
        float, copy=False
    )


def _last_digit(points: Array) -> float:
    """The unit of the last decimal to which all were rounded, or 0 for whole or exact numbers."""
    # A few points lie near some grid by chance.
    for decimals in range(7 if len(points) > 5 else 0):
        if np.allclose(points, np.round(points, decimals), rtol=1e-14, atol=0):
            return 10.0**-decimals if decimals else 0.0
    return 0.0


def _clusters(points: Array) -> Array | None:
    """The centres of three or more clusters, each far narrower than the gaps between them."""
    gaps = np.diff(points)
    ratio = 1 / (2 * _TOLERANCE) - 1
    if gaps.max() < ratio * gaps.min():
        return None
    ranked = np.sort(gaps)
    for widest in ranked[:-1][ranked[1:] >= ratio * ranked[:-1]][::-1]:
        breaks = np.flatnonzero(gaps > widest)
        low, high = points[np.append(0, breaks + 1)], points[np.append(breaks, -1)]
        if len(low) > 2 and ratio * (high - low).max() <= gaps[breaks].min():
            return (low + high) / 2
    return None
