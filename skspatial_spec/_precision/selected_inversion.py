"""The entries of a banded matrix's inverse that lie near its diagonal, in linear time.

Cut into blocks as wide as its band, the matrix is block tridiagonal. One sweep forwards inverts
the Schur complements, and one backwards gives the inverse's blocks (Takahashi's equations).
"""

import numpy as np
from scipy import sparse

from .._typing import Array

#: Smaller blocks would cost more in Python's overhead than they save in arithmetic.
_LEAST_BLOCK = 32


class _Columns:
    """Dense windows on a sparse matrix, each of which holds all the entries of its columns."""

    def __init__(self, matrix: sparse.csc_array):
        self.starts, self.rows, self.values = matrix.indptr, matrix.indices, matrix.data
        self.columns = np.repeat(np.arange(matrix.shape[1]), np.diff(self.starts))

    def window(self, first: int, stop: int, top: int, height: int) -> Array:
        own, out = slice(self.starts[first], self.starts[stop]), np.zeros((height, stop - first))
        out[self.rows[own] - top, self.columns[own] - first] = self.values[own]
        return out


def inverse_forms(matrix: sparse.csc_array, vectors: sparse.csc_array) -> Array:
    """The diagonal of ``vectors.T @ inverse(matrix) @ vectors``.

    The matrix is symmetric and banded. It may be indefinite, but no leading minor may be singular.
    Each vector's entries must lie close together, and none may be empty.
    """
    tops, bottoms = (
        extreme.reduceat(vectors.indices, vectors.indptr[:-1])
        for extreme in (np.minimum, np.maximum)
    )
    entries = matrix.tocoo()
    size = int(max(_LEAST_BLOCK, (entries.row - entries.col).max(), (bottoms - tops).max()))
    count = -(-matrix.shape[0] // size)
    padding = sparse.identity(count * size - matrix.shape[0] + 1)
    band = _Columns(sparse.csc_array(sparse.block_diag([matrix, padding], "csc")))

    def blocks(k: int) -> list[Array]:
        """In block column k: the blocks above, on and below the diagonal."""
        window = band.window(k * size, (k + 1) * size, (k - 1) * size, 3 * size)
        return [window[:size], window[size:-size], window[-size:]]

    inverses = np.zeros((count, size, size))
    for k in range(count):
        above, own, _ = blocks(k)
        inverses[k] = np.linalg.inv(own - above.T @ inverses[k - 1] @ above)

    order = np.argsort(tops, kind="stable")
    ends = np.searchsorted(tops[order], size * np.arange(count + 1))
    columns, out = _Columns(vectors[:, order]), np.empty(len(order))
    # The inverse, on block k and the next.
    near = np.zeros((2 * size, 2 * size))
    for k in reversed(range(count)):
        gain = blocks(k)[2] @ inverses[k]
        near[size:, size:] = near[:size, :size]
        near[size:, :size] = -near[size:, size:] @ gain
        near[:size, size:] = near[size:, :size].T
        near[:size, :size] = inverses[k] - gain.T @ near[size:, :size]
        window = columns.window(ends[k], ends[k + 1], k * size, 2 * size)
        out[order[ends[k] : ends[k + 1]]] = np.einsum("ij,ij->j", near @ window, window)
    return out
