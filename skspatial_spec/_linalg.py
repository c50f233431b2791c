"""Small batched linear algebra with an explicit rule for rank.

Long sums of products go through einsum. BLAS would share them among its threads, whose number
would then decide the rounding, and matmul holds the GIL unless its result is large.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from ._typing import Array

# On a Gram matrix with unit diagonal this lies far above rounding (1e-16), so rounding does not
# decide the rank, and far below any direction that data can inform.
RANK_TOLERANCE = 1e-10
# numpy holds the GIL through a cumulative sum along 500 rows or fewer, however long they are.
_ROWS_TO_RELEASE_GIL = 512
# Below this, halving a triangular matrix costs more in calls than it saves.
_LEAST_HALF = 40


def weighted_sum(values: Array, weights: Array) -> Array:
    """The sum of products along the last axis. The other axes broadcast."""
    return np.einsum("...m,...m->...", values, weights)


def cross_products(left: Array, right: Array, symmetric: bool = False) -> Array:
    """``left @ right.T``. Only for several rows, or a few short ones, is BLAS much the faster.

    Of a ``symmetric`` result in a batch, a few long rows need only half.
    """
    rows, length = right.shape[-2:]
    if rows > 3 + symmetric or (symmetric and rows > 1 and length < 4096):
        return left @ right.swapaxes(-1, -2)
    if not symmetric:
        return np.einsum("...im,...jm->...ij", left, right)
    out = np.empty((max(len(left), len(right)), rows, rows))
    for i, j in itertools.combinations_with_replacement(range(rows), 2):
        out[:, i, j] = out[:, j, i] = weighted_sum(left[:, i], right[:, j])
    return out


def gram(rows: Array) -> Array:
    return cross_products(rows, rows)


def sums_before(values: Array) -> Array:
    """For each entry, the sum of those before it on the last axis."""
    *batch, length = values.shape
    pieces = math.ceil(_ROWS_TO_RELEASE_GIL / math.prod(batch)) if values.size > 2**13 else 1
    out = np.empty((*batch, pieces, math.ceil(length / pieces)))
    flat = out.reshape(*batch, -1)
    flat[..., 0] = flat[..., length:] = 0
    flat[..., 1:length] = values[..., :-1]
    if pieces > 1:
        out[..., 1:, 0] += np.einsum("...m->...", out[..., :-1, :]).cumsum(axis=-1)
    np.cumsum(out, axis=-1, out=out)
    return flat[..., :length]


def blocks_of(length: int) -> list[slice]:
    """Pieces of a long axis whose temporaries stay in the cache."""
    return [slice(start, start + 2**15) for start in range(0, length, 2**15)]


def inverse_root(
    matrix: Array, floor: Array | float = 0.0, tolerance: float = RANK_TOLERANCE
) -> Array:
    """Return R such that ``R @ matrix @ R.T`` is diagonal, with ones on its range and zeros off it.

    Variables whose diagonal entry is at most ``floor`` count as zero.
    """
    diagonal = np.einsum("...ii->...i", matrix)
    alive = diagonal > np.maximum(floor, 1e-290)
    scale = alive / np.sqrt(np.where(alive, diagonal, 1.0))
    if matrix.shape[-1] <= 1:
        return scale[..., None] * np.ones(matrix.shape)
    values, vectors = np.linalg.eigh(matrix * scale[..., :, None] * scale[..., None, :])
    kept = values > tolerance
    gain = kept / np.sqrt(np.where(kept, values, 1.0))
    return gain[..., :, None] * vectors.swapaxes(-1, -2) * scale[..., None, :]


def rank_of(root: Array) -> Array:
    """Count the non-zero rows of an inverse root or of an orthonormal basis."""
    return np.any(root != 0, axis=-1).sum(axis=-1)


def orthonormal(rows: Array, floor: Array | float = 0.0) -> Array:
    """An orthonormal basis of the rows' span, padded with rows of zeros."""
    return inverse_root(gram(rows), floor) @ rows


def dot(left: Array, right: Array) -> Array:
    """The sum of products of each pair of arrays in two batches."""
    return weighted_sum(left.reshape(len(left), -1), right.reshape(len(right), -1))


def matvec(matrix: Array, vector: Array) -> Array:
    return np.einsum("...im,...m->...i", matrix, vector)


def times_along(matrix: Array, rows: Array, sizes: Sequence[int], axis: int) -> Array:
    """Multiply by a square matrix along one axis of rows that are flattened arrays."""
    after = math.prod(sizes[axis + 1 :])
    if after == 1:
        return (rows.reshape(-1, sizes[axis]) @ matrix.T).reshape(rows.shape)
    return (matrix @ rows.reshape(-1, sizes[axis], after)).reshape(rows.shape)


def kron_times(matrices: Sequence[Array], rows: Array) -> Array:
    """Multiply each row by the Kronecker product of square matrices."""
    sizes = [len(matrix) for matrix in matrices]
    for axis, matrix in enumerate(matrices):
        rows = times_along(matrix, rows, sizes, axis)
    return rows


def invert_lower(matrix: Array) -> Array:
    """Invert a lower triangular matrix, in Fortran's order, in place.

    By halves, since OpenBLAS multiplies by a triangle several times as fast as it inverts one.
    """
    half = len(matrix) // 2
    if half < _LEAST_HALF:
        matrix[:] = lapack.dtrtri(matrix, lower=True)[0]
        return matrix
    first, second = invert_lower(matrix[:half, :half]), invert_lower(matrix[half:, half:])
    corner = blas.dtrmm(-1.0, second, matrix[half:, :half], lower=True)
    matrix[half:, :half] = blas.dtrmm(1.0, first, corner, side=1, lower=True, overwrite_b=True)
    return matrix


def damped_inverse(matrix: Array, damping: float = 1e-10) -> Array:
    """Invert a non-negative definite matrix; singular directions come out huge, not NaN."""
    scale = 1 / np.sqrt(np.maximum(np.einsum("...ii->...i", matrix), 1e-100))
    outer = scale[..., :, None] * scale[..., None, :]
    unit = matrix * outer
    # A variable whose variance has cancelled to rounding error shows impossible correlations.
    unit = np.where(np.abs(unit) <= 1 + 1e-6, unit, 0.0)
    try:
        return np.linalg.inv(unit + damping * np.eye(matrix.shape[-1])) * outer
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
        inverse = vectors / (np.abs(values) + damping)[..., None, :] @ vectors.swapaxes(-1, -2)
        return inverse * outer


def keep_freed_memory() -> None:
    """Free one large block, untouched, which teaches glibc's allocator to keep such memory.

    Otherwise it returns each temporary array to the system, and faulting them back in can double
    the time. It adapts to blocks of up to 32 MB. Other allocators ignore this.
    """
    np.empty(2**22 - 2**10)
