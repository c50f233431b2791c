"""The weight functions of Koul, Mimoto and Surgailis, as averages over cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._lattice.frequencies import along
from ..._typing import Array, Shape

Weight = int | Callable[..., Array]

#: The integrals from 0 to x of the paper's phi_(0) to phi_(6), up to a constant.
_INTEGRALS: list[Callable[[Array], Array]] = [
    lambda x: np.abs(x - 1 / 2),
    lambda x: np.maximum(-x, 2 * x - 2),
    lambda x: np.minimum(2 * x, 1 - x),
    lambda x: x**3 - x,
    lambda x: -((1 - x) ** 3) - x,
    lambda x: -np.cos(2 * np.pi * x - 1) / (2 * np.pi),
    lambda x: np.cos(2 * np.pi * (1 - x) - 1) / (2 * np.pi),
]
PAIRS = {"step": (1, 2), "quadratic": (3, 4), "sine": (5, 6)}


def read_weights(weights: Any, count: int) -> tuple[Weight, ...]:
    if weights is None:
        return PAIRS["step"] if count == 2 else (0,)
    if isinstance(weights, str):
        chosen = PAIRS.get(weights, ())[:count]
    else:
        chosen = tuple(weights) if np.iterable(weights) else (weights,)
    if count == 2 and len(chosen) == 1 and callable(chosen[0]):
        function = chosen[0]
        return function, lambda *x: function(*(1 - coordinate for coordinate in x))
    if len(chosen) != count or not all(callable(w) or w in range(len(_INTEGRALS)) for w in chosen):
        raise ValueError(
            f"weights must be one of {list(PAIRS)}, or {count} weight function(s), each a "
            f"callable or the paper's number from 0 to 6; got {weights!r}."
        )
    return chosen


def cell_averages(weight: Weight, shape: Shape, axis: int) -> Array:
    """Weights that sum to zero. The paper's own vary along ``axis`` alone."""
    if not callable(weight):
        n = shape[axis]
        steps = n * np.diff(_INTEGRALS[int(weight)](np.arange(n + 1) / n))
        return np.broadcast_to(along(steps, axis, len(shape)), shape)
    points = {1: 12, 2: 6}.get(len(shape), 2)
    total = np.zeros(shape)
    for offsets in np.ndindex(*(points,) * len(shape)):
        axes = [
            (np.arange(n) + (k + 0.5) / points) / n for n, k in zip(shape, offsets, strict=True)
        ]
        total += weight(*np.meshgrid(*axes, indexing="ij", sparse=True))
    total -= total.mean()
    if not np.isfinite(total).all() or np.abs(total).max() < 1e-12:
        raise ValueError("A weight function must be finite, and not constant, on the unit cube.")
    return total / points ** len(shape)
