"""Ordering cells from coarse to fine, in small blocks, each with its nearest earlier cells.

This is Vecchia's (1988) approximation, with the grouping of Guinness (2018). A level's tiles are
coloured like a chessboard, and those of one colour form a stage: they depend on earlier stages
alone, so a stage is one batch.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from .._typing import Array


@dataclass(frozen=True)
class Blocks:
    """Alike blocks. Each row of ``cells`` holds the neighbours, then the block's ``size`` cells."""

    cells: Array
    size: int
    level: int
    #: Whether all the rows are one pattern, shifted, and so share their regression.
    shared: bool = False
    #: How many blocks each stands for.
    weight: float = 1.0

    @property
    def own(self) -> Array:
        return self.cells[:, -self.size :]


def _keys(points: Array) -> Array:
    return np.ravel_multi_index(tuple(points.T), points.max(axis=0) + 1)


def _levels(points: Array, enough: int) -> Array:
    """A cell of level k or more stands for its tile of side 2^k. The top level has ``enough``."""
    levels, current = np.zeros(len(points), np.int8), np.arange(len(points))
    for level in itertools.count(1):
        current = current[np.unique(_keys(points[current] >> level), return_index=True)[1]]
        if len(current) < max(enough, 2):
            return levels
        levels[current] = level
    raise AssertionError


def _stages(points: Array, cells: Array, side: int) -> Iterator[list[Array]]:
    """For each colour of tile, its blocks: an array of cells for each size of block."""
    tiles = points[cells] // side
    colours, keys = _keys(tiles % 2), _keys(tiles)
    for colour in np.unique(colours):
        chosen = np.flatnonzero(colours == colour)
        chosen = chosen[np.argsort(keys[chosen], kind="stable")]
        _, starts, sizes = np.unique(keys[chosen], return_index=True, return_counts=True)
        yield [cells[chosen[starts[sizes == n, None] + np.arange(n)]] for n in np.unique(sizes)]


class _Earlier:
    def __init__(self, points: Array, cells: Array):
        self.points, self.cells = points, cells
        self.tree = spatial.cKDTree(points[cells], 32, compact_nodes=False, balanced_tree=False)

    def nearest(self, blocks: Array, count: int) -> tuple[Array, Array]:
        # A small irregular shift settles ties in the same way everywhere, so that patterns repeat.
        shift = 0.01 * np.sin(np.arange(1, self.points.shape[1] + 1))
        centres, count = self.points[blocks].mean(axis=1) + shift, min(count, len(self.cells))
        distances, found = (x.reshape(len(blocks), -1) for x in self.tree.query(centres, count))
        return distances, self.cells[found].astype(np.int32)


def _tile(ndim: int, neighbours: int) -> int:
    """The side of a tile that holds about a third as many cells as it has neighbours."""
    return neighbours // 2 if ndim == 1 else max(2, int((neighbours / 3) ** (1 / ndim) + 0.3))


def order_observed(points: Array, neighbours: int) -> list[Blocks]:
    levels = _levels(points, neighbours)
    top = int(levels.max())
    placed = levels == top
    out = [Blocks(np.flatnonzero(placed)[None].astype(np.int32), int(placed.sum()), top)]
    for level in range(top - 1, -1, -1):
        by_size: dict[int, list[Array]] = {}
        side = _tile(points.shape[1], neighbours) << level
        for stage in _stages(points, np.flatnonzero(levels == level), side):
            earlier = _Earlier(points, np.flatnonzero(placed))
            for own in stage:
                cells = np.hstack([earlier.nearest(own, neighbours)[1], own], dtype=np.int32)
                by_size.setdefault(own.shape[1], []).append(cells)
                placed[own] = True
        out += [Blocks(np.vstack(parts), size, level) for size, parts in by_size.items()]
    return out


def order_gaps(points: Array, n_observed: int, neighbours: int) -> list[Blocks]:
    """The same for the points after the observed ones, stage by stage.

    Only cells deep in a hole go first, one by one. The rest have observed cells close by.
    """
    observed, gaps = _Earlier(points, np.arange(n_observed)), np.arange(n_observed, len(points))
    depth = np.log2(observed.tree.query(points[gaps])[0]).astype(int)
    levels = np.minimum(_levels(points[gaps], 1), depth)
    placed, out = np.zeros(len(points), bool), []
    for level in np.unique(levels)[::-1].tolist():
        side = 1 << level if level else _tile(points.shape[1], neighbours)
        for stage in _stages(points, gaps[levels == level], side):
            trees = [
                observed,
                *([_Earlier(points, np.flatnonzero(placed))] if placed.any() else []),
            ]
            for own in stage:
                pairs = [tree.nearest(own, neighbours) for tree in trees]
                distances, found = map(np.hstack, zip(*pairs, strict=True))
                nearest = np.argsort(distances, axis=1, kind="stable")[:, :neighbours]
                cells = np.hstack([np.take_along_axis(found, nearest, 1), own], dtype=np.int32)
                out.append(Blocks(cells, own.shape[1], level))
                placed[own] = True
    return out


def in_batches(groups: list[Blocks], codes: Array) -> list[Blocks]:
    """Split each group into batches that stay in the cache, with repeated patterns set apart."""
    out = []
    for group in groups:
        cells, width = group.cells, group.cells.shape[1]
        multipliers = np.random.default_rng(0).integers(2**62, size=width)
        hashes = (codes[cells] - codes[cells[:, :1]]) @ multipliers
        _, pattern, counts = np.unique(hashes, return_inverse=True, return_counts=True)
        common = counts >= 8
        order = np.argsort(pattern, kind="stable")
        ends = np.cumsum(counts)
        parts = [
            (cells[order[ends[k] - counts[k] : ends[k]]], True) for k in np.flatnonzero(common)
        ]
        for part, shared in [*parts, (cells[~common[pattern]], False)]:
            step = 2**16 // width if shared else max(1, 2**17 // width**2)
            out += [
                replace(group, cells=part[k : k + step], shared=shared)
                for k in range(0, len(part), step)
            ]
    return out


def thinned(groups: list[Blocks], most: int) -> list[Blocks]:
    """A sample of about so many blocks from each level, weighted to stand for all its cells."""
    rng, out = np.random.default_rng(0), []
    for level in sorted({group.level for group in groups}):
        whole = [group for group in groups if group.level == level]
        share = most / sum(len(group.cells) for group in whole)
        sample = [replace(g, cells=g.cells[rng.random(len(g.cells)) < share]) for g in whole]
        weight = sum(g.own.size for g in whole) / sum(g.own.size for g in sample)
        out += [replace(g, weight=weight) for g in sample if len(g.cells)]
    return out
