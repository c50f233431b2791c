"""Gaps in overlapping blocks, each with the observed cells that say most about it.

Arrays have the axes (time, row, column), and a field has one time. A block takes every observed
cell along the rim of its gaps, and ever fewer further off. Those come from a pyramid, whose level
k keeps one observed cell of each square of side 2^k. Squares and blocks are aligned with the whole
lattice, so a block's neighbours do not depend on the tile in which it is met.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._typing import Array, Shape

#: How many squares beyond a block each level is searched.
RADIUS = 6
#: From this level up the pyramid covers the whole lattice, and below it only a tile.
OVERVIEW = 4
#: So many times on either side of a block lend it neighbours.
TIMES = 3
#: The sides of the largest and the smallest block, on a field and on a cube.
_SIDES = {False: (64, 16), True: (32, 8)}
#: A block is split unless its neighbours reach this far, in squares of their own level.
_REACH = 2.1
#: Each step in time stretches distances by this share, and adds this many cells times the steps.
_TIME_STRETCH, _TIME_STEP = 0.3, 0.5
#: Distances from the nearest gap are told apart up to this.
_DEEPEST = 8
#: What a tile needs around it: its blocks' overlap, and the search of the levels that it holds.
MARGIN = 64 + 8 + (RADIUS << (OVERVIEW - 1)) + _DEEPEST
#: A cube's blocks are smaller, and find their neighbours closer by.
CUBE_MARGIN = 40


@dataclass(frozen=True)
class Level:
    """For each time and square, the row, column and value of its cell. The value may be NaN."""

    cells: Array
    #: The indices of the first square, among those of the whole lattice.
    origin: Shape

    def coarser(self, priority: Array | None = None) -> tuple["Level", Array]:
        """Of each four cells, keep the observed one whose priority is the least."""
        if priority is None:
            priority = np.zeros(self.cells.shape[:3], np.float32)
        sides = zip(self.origin, priority.shape[1:], strict=True)
        pads = [(0, 0), *((first % 2, (first + n) % 2) for first, n in sides)]
        cells = np.pad(self.cells, [*pads, (0, 0)], constant_values=np.nan)
        priority = np.where(np.isnan(cells[..., 2]), np.inf, np.pad(priority, pads))
        best, least = cells[:, ::2, ::2].copy(), priority[:, ::2, ::2].copy()
        for i, j in ((1, 1), (0, 1), (1, 0)):
            better = priority[:, i::2, j::2] < least
            np.copyto(best, cells[:, i::2, j::2], where=better[..., None])
            np.copyto(least, priority[:, i::2, j::2], where=better)
        return Level(best, (self.origin[0] // 2, self.origin[1] // 2)), least

    def around(
        self, low: Sequence[int], high: Sequence[int], k: int, radius: int = RADIUS
    ) -> "Level":
        """As level ``k``, the squares within ``radius`` of the cells ``low`` to ``high``."""
        top, left = self.origin
        i, j = max((low[0] >> k) - radius - top, 0), max((low[1] >> k) - radius - left, 0)
        m, n = (high[0] >> k) + radius + 1 - top, (high[1] >> k) + radius + 1 - left
        return Level(self.cells[:, i:m, j:n], (top + i, left + j))


def _distance_to_gaps(values: Array) -> Array:
    """Within each time, up to ``_DEEPEST``."""
    out = np.full(values.shape, _DEEPEST, np.float32)
    for depth, observed in zip(out, ~np.isnan(values), strict=True):
        if not observed.all():
            np.minimum(ndimage.distance_transform_edt(observed), _DEEPEST, out=depth)
    return out


def _fine_levels(values: Array, origin: Shape, depth: Array) -> list[Level]:
    """Those below ``OVERVIEW``. Cells on a gap's rim are preferred, since they screen the rest."""
    cells = np.empty((*values.shape, 3))
    cells[..., 0] = origin[0] + np.arange(values.shape[1])[:, None]
    cells[..., 1] = origin[1] + np.arange(values.shape[2])
    cells[..., 2] = values
    levels, priority = [Level(cells, origin)], np.minimum(depth, 3)
    for _ in range(OVERVIEW - 1):
        level, priority = levels[-1].coarser(priority)
        levels.append(level)
    return levels


def overview(values: Array) -> Array:
    """The cells of level ``OVERVIEW``, with rows and columns counted from those of ``values``."""
    side = 1 << OVERVIEW
    padded = np.pad(
        values, [(0, 0), *((0, -n % side) for n in values.shape[1:])], constant_values=np.nan
    )
    times, rows, columns = len(padded), padded.shape[1] // side, padded.shape[2] // side
    squares = padded.reshape(times, rows, side, columns, side).swapaxes(2, 3)
    gaps = np.isnan(squares)
    near = gaps.copy()
    for axis in (-1, -2):
        near.swapaxes(axis, 0)[1:] |= gaps.swapaxes(axis, 0)[:-1]
        near.swapaxes(axis, 0)[:-1] |= gaps.swapaxes(axis, 0)[1:]
    merit = (near.view(np.int8) + np.int8(1)) * ~gaps
    i, j = np.divmod(merit.reshape(times, rows, columns, -1).argmax(axis=-1), side)
    time, row, column = np.indices(i.shape, sparse=True)
    i, j = row * side + i, column * side + j
    return np.stack([i, j, padded[time, i, j]], axis=-1)


def coarse_levels(cells: Array) -> list[Level]:
    """From a whole lattice's :func:`overview` up to a level that any block's search covers."""
    levels = [Level(cells, (0, 0))]
    while max(levels[-1].cells.shape[1:3]) > RADIUS:
        levels.append(levels[-1].coarser()[0])
    return levels


@dataclass(frozen=True)
class Block:
    """Points are rows of (time, row, column), with the time counted from the tile's first."""

    targets: Array
    #: They fall towards the block's edge, where other blocks take over.
    weights: Array
    neighbours: Array
    values: Array


class Neighbourhoods:
    """``values`` starts at the row and column ``origin``. ``coarse`` may cover more than it."""

    def __init__(self, values: Array, origin: Shape, coarse: Sequence[Level]):
        self.origin, self.depth = origin, _distance_to_gaps(values)
        self.levels = [*_fine_levels(values, origin, self.depth), *coarse]
        self.largest, self.smallest = _SIDES[len(values) > 1]

    def blocks(self, wanted: Array, gaps: Array, size: int) -> Iterator[Block]:
        """Those that hold a wanted cell, each with ``size`` neighbours.

        They are laid out for all the ``gaps``, so that they do not depend on what is wanted.
        """
        side = self.largest
        corners = [
            range(first // side * side, first + n, side)
            for first, n in zip(self.origin, wanted.shape[1:], strict=True)
        ]
        for time in np.flatnonzero(wanted.any(axis=(1, 2))).tolist():
            for corner in itertools.product(*corners):
                yield from self._split(wanted[time], gaps[time], time, corner, side, size)

    def _split(
        self, wanted: Array, gaps: Array, time: int, corner: Shape, side: int, size: int
    ) -> Iterator[Block]:
        overlap = side // 8
        low = [max(c - overlap - o, 0) for c, o in zip(corner, self.origin, strict=True)]
        high = [max(c + side + overlap - o, 0) for c, o in zip(corner, self.origin, strict=True)]
        window = (slice(low[0], high[0]), slice(low[1], high[1]))
        if not wanted[window].any():
            return
        shift = np.add(low, self.origin)
        points = np.argwhere(gaps[window]) + shift
        cells, reach = self._nearest(
            time, points.min(axis=0).tolist(), points.max(axis=0).tolist(), size
        )
        if reach < _REACH and side > self.smallest:
            for quarter in itertools.product(*((c, c + side // 2) for c in corner)):
                yield from self._split(wanted, gaps, time, quarter, side // 2, size)
            return
        points = np.argwhere(wanted[window]) + shift
        inside = side / 2 + overlap - np.abs(points + 0.5 - np.add(corner, side / 2))
        ramps = np.minimum(inside / (2 * overlap), 1)
        yield Block(
            np.column_stack([np.full(len(points), time), points]),
            (ramps**2 * (3 - 2 * ramps)).prod(axis=1),
            cells[:, :3].astype(np.intp),
            cells[:, 3],
        )

    def _times(self, time: int, low: list[int], high: list[int]) -> Array:
        """The block's time, and the nearest on each side at which something near it is seen."""
        if len(self.depth) == 1:
            return np.zeros(1, int)
        near = self.levels[OVERVIEW - 1].around(low, high, OVERVIEW - 1, 1)
        seen = np.flatnonzero(~np.isnan(near.cells[..., 2]).all(axis=(1, 2)))
        return np.concatenate([[time], seen[seen < time][-TIMES:], seen[seen > time][:TIMES]])

    def _nearest(
        self, time: int, low: list[int], high: list[int], size: int
    ) -> tuple[Array, float]:
        """Rows of (time, row, column, value), and the distance at which they were cut off."""
        times, found, scales = self._times(time, low, high), [], []
        for k, level in enumerate(self.levels):
            cells = level.around(low, high, k).cells[times].reshape(len(times), -1, 3)
            found.append(cells)
            scales.append(np.full(cells.shape[1], 0.5**k))
            # Coarser levels are only for blocks that have found little so far.
            enough = np.count_nonzero(~np.isnan(cells[..., 2])) >= RADIUS**2
            if enough and k >= OVERVIEW - 2 * (len(times) > 1):
                break
        cells, scale = np.concatenate(found, axis=1), np.concatenate(scales)
        ranks, places = np.nonzero(~np.isnan(cells[..., 2]))
        cells, scale = cells[ranks, places], scale[places]
        rows, columns = cells[:, 0].astype(np.intp), cells[:, 1].astype(np.intp)
        down = np.maximum(np.maximum(low[0] - rows, rows - high[0]), 0)
        across = np.maximum(np.maximum(low[1] - columns, columns - high[1]), 0)
        plane = self.depth[time]
        local = (rows - self.origin[0]) * plane.shape[1] + columns - self.origin[1]
        depth = plane.take(local, mode="clip") * (scale > 0.5**OVERVIEW)
        distance = (np.sqrt(down**2 + across**2) + np.maximum(depth, 1)) * scale
        # Times count by their order, so that those across a long break are as good as any.
        steps = np.abs(np.argsort(np.argsort(times)) - np.count_nonzero(times < time))[ranks]
        distance = distance * (1 + _TIME_STRETCH * steps) + _TIME_STEP * steps**2
        order = np.argsort(np.minimum(256 * distance, 65535).astype(np.uint16), kind="stable")
        order = order[: 3 * size]
        keys = (ranks[order] << 56) + (rows[order] << 28) + columns[order]
        order = order[np.sort(np.unique(keys, return_index=True)[1])]
        reach = float(distance[order[size]]) if len(order) > size else np.inf
        order = order[:size]
        return np.column_stack([times[ranks[order]], cells[order]]), reach
