"""Recursive residuals, by cumulative sums."""

import itertools

import numpy as np

from ..._linalg import orthonormal, sums_before, weighted_sum
from ..._typing import Array

# A ridge this small, yet far above rounding, settles the rank. An ordinate whose regressors leave
# the span of those that follow it gets a huge leverage, and so a residual of zero.
_RIDGE = 1e-11
_BLOCK = 2**14


def recursive_residuals(responses: Array, scores: Array) -> Array:
    """Regress each ordinate on (1, scores) over those that follow it, and standardise its error.

    ``responses`` has shape (batch, any, ordinates) and ``scores`` (batch or 1, any, ordinates).
    """
    length = responses.shape[-1]
    centred = scores - scores.mean(axis=-1, keepdims=True)
    floor = 1e-20 * weighted_sum(scores, scores)
    basis = orthonormal(centred, floor)[..., ::-1] * np.sqrt(length)
    responses = responses[..., ::-1]
    out = np.empty(responses.shape)
    totals: dict[tuple[int, int], Array] = {}
    for start in range(0, length, _BLOCK):
        block = slice(start, start + _BLOCK)
        y = responses[..., block]
        regressors = [np.ones((1, 1, y.shape[-1])), *basis[..., None, block].swapaxes(0, 1)]
        out[..., block] = _eliminate(y, regressors, totals)
    return out[..., ::-1]


def _eliminate(y: Array, z: list[Array], totals: dict[tuple[int, int], Array]) -> Array:
    """Solve every ordinate's normal equations at once. ``totals`` carries sums between blocks."""
    size = len(z)
    columns = [*z, y]
    sums = {}
    for i, j in itertools.combinations_with_replacement(range(size + 1), 2):
        if i < size:
            product = columns[j] if i == 0 else columns[i] * columns[j]
            running = sums_before(product)
            if (i, j) in totals:
                running += totals[i, j]
            totals[i, j] = running[..., -1:] + product[..., -1:]
            sums[i, j] = running
    for i in range(size):
        sums[i, i] += _RIDGE * (1 + sums[i, i] + sums[0, 0])
    variance = np.ones(())
    for i in range(size):
        inverse = 1 / sums[i, i]
        variance = variance + columns[i] ** 2 * inverse
        for j in range(i + 1, size + 1):
            slope = sums[i, j] * inverse
            columns[j] = columns[j] - slope * columns[i]
            for k in range(j, size + 1) if j < size else ():
                sums[j, k] = sums[j, k] - slope * sums[i, k]
    return columns[-1] / np.sqrt(variance)
