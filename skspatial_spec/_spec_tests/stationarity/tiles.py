"""Sums over the blocks of partitions that look the same from every side of the lattice."""

import itertools
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
from scipy import sparse

from ..._typing import Array, Shape


def _edges(n: int, parts: int) -> Array:
    """Where blocks meet: between cells, except at the centre of an axis of odd length."""
    k = np.arange(parts + 1)
    rounded = (2 * k * n + parts) // (2 * parts)
    return np.where(2 * k < parts, rounded, np.where(2 * k > parts, n - rounded[::-1], n / 2))


def _shares(cuts: Array, edges: Array) -> sparse.csr_matrix:
    """The share of each slab between the cuts that lies in each block."""
    blocks = np.searchsorted(edges, np.append(cuts[:-1] + 0.25, cuts[1:] - 0.25)) - 1
    slabs = np.tile(np.arange(len(cuts) - 1), 2)
    shape = len(edges) - 1, len(cuts) - 1
    return sparse.csr_matrix((np.full(len(slabs), 0.5), (blocks, slabs)), shape)


class Tiles:
    """Each partition is given by its number of blocks along each axis.

    A line of cells that an edge cuts in two counts half in the block on either side.
    """

    def __init__(self, shape: Shape, partitions: Sequence[Shape]):
        edges = [list(map(_edges, shape, parts)) for parts in partitions]
        by_axis = map(np.concatenate, zip(*edges, strict=True))
        self.cuts = [np.union1d(np.floor(e), np.ceil(e)).astype(int) for e in by_axis]
        levels = [reduce(sparse.kron, map(_shares, self.cuts, own)) for own in edges]
        self.bounds = np.cumsum([0, *(level.shape[0] for level in levels)])
        shares = sparse.vstack(levels, "csr")
        shares.eliminate_zeros()
        self.shares = {power: shares.power(power) for power in (1, 2, 4)}

    def sums(self, fields: Array, power: int = 1) -> list[Array]:
        """For each partition, of shape (batch, blocks). Shares are raised to ``power``."""
        for axis, cuts in list(enumerate(self.cuts, 1))[::-1]:
            fields = np.add.reduceat(fields, cuts[:-1], axis=axis)
        sums = (self.shares[power] @ fields.reshape(len(fields), -1).T).T
        return [sums[:, start:stop] for start, stop in itertools.pairwise(self.bounds)]


@lru_cache(maxsize=16)
def tiles_of(shape: Shape, *partitions: Shape) -> Tiles:
    """On a small lattice, setting them up takes longer than the statistic."""
    return Tiles(shape, partitions)
