"""Reading a trial's design off its plan: experimental units, and complete replicates.

A plan is a matrix of codes, one for each level, with -1 where there is no plot.
"""

import itertools
import math

import numpy as np
from scipy import ndimage, sparse, stats
from scipy.sparse import csgraph

from .._typing import Array

#: Runs are taken as designed if randomising plot by plot would give them less often than this.
_CHANCE = 1e-3
#: In an irregular plan, at least this share of the plots must lie in runs. Fewer do where only the
#: checks were sown in strips.
_IN_RUNS = 0.9


def renumbered(*plans: Array) -> Array:
    """A code for each combination that occurs."""
    known, out = np.min(plans, axis=0) >= 0, np.full(plans[0].shape, -1)
    rows = np.column_stack([plan[known] for plan in plans])
    out[known] = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    return out


def count(plan: Array) -> int:
    return len(np.unique(plan[plan >= 0]))


def is_within(inner: Array, outer: Array) -> bool:
    """Whether each level of one plan meets only one level of the other."""
    return count(renumbered(inner, outer)) == count(np.where(outer >= 0, inner, -1))


def _tiles(known: Array, sides: tuple[int, ...]) -> Array:
    """Rectangles of plots, which step over alleys."""
    rows, columns = ((known.any(axis=1 - a).cumsum() - 1) // sides[a] for a in (0, 1))
    return np.where(known, rows[:, None] * known.shape[1] + columns, -1)


def _without_alleys(plan: Array) -> Array:
    return plan[(plan >= 0).any(axis=1)][:, (plan >= 0).any(axis=0)]


def runs(plan: Array) -> Array:
    """The connected patches of one level. A missing plot does not break one."""
    filled = plan[tuple(ndimage.distance_transform_edt(plan < 0, None, False, True))]
    cells = np.arange(plan.size).reshape(plan.shape)
    first = np.append(cells[1:], cells[:, 1:])
    second = np.append(cells[:-1], cells[:, :-1])
    same = filled.flat[first] == filled.flat[second]
    graph = sparse.coo_matrix((same[same], (first[same], second[same])), (plan.size, plan.size))
    patches = csgraph.connected_components(graph, directed=False)[1].reshape(plan.shape)
    return renumbered(np.where(plan >= 0, patches, -1))


def units(plan: Array) -> Array | None:
    """The whole plots, strips or blocks that the levels were given to; None if to single plots."""
    known, patches, compact = plan >= 0, runs(plan), _without_alleys(plan)
    n, alike = int(known.sum()), float(np.sum((np.bincount(plan[known]) / known.sum()) ** 2))
    if count(patches) == count(plan) <= n / 2:
        return patches
    sides, equal, pairs = [], 0, 0
    for lines in (compact, compact.T):
        both = (lines[1:] >= 0) & (lines[:-1] >= 0)
        changes = both & (lines[1:] != lines[:-1])
        sides.append(math.gcd(len(lines), *(1 + np.flatnonzero(changes.any(axis=1))).tolist()))
        equal, pairs = equal + int((both & ~changes).sum()), pairs + int(both.sum())
    # Tiles keep apart neighbouring whole plots that happen to have the same level.
    tiles = renumbered(_tiles(known, tuple(sides)))
    if alike ** (n - count(tiles)) < _CHANCE and is_within(tiles, plan):
        return tiles
    in_runs = np.mean(np.bincount(patches[known])[patches[known]] > 1) >= _IN_RUNS
    return patches if in_runs and stats.binom.sf(equal - 1, pairs, alike) < _CHANCE else None


def replicates(treatments: Array, plots: Array) -> list[Array]:
    """Each way of cutting the plan into rectangles that hold every treatment on one unit."""
    known, (rows, columns) = treatments >= 0, _without_alleys(treatments).shape
    area, found = count(treatments) * np.bincount(plots[known]).max(), []
    for sides in itertools.product(range(1, rows + 1), range(1, columns + 1)):
        if math.prod(sides) == area < rows * columns and not rows % sides[0] + columns % sides[1]:
            tiles = renumbered(_tiles(known, sides))
            if is_within(plots, tiles) and is_within(renumbered(tiles, treatments), plots):
                found.append(tiles)
    return found


def is_periodic(plan: Array) -> bool:
    """Whether the levels along a line come round in one order, as the days of the week do."""
    line, period = plan.ravel(), count(plan)
    both = (line[period:] >= 0) & (line[:-period] >= 0)
    return bool(np.all((line[period:] == line[:-period])[both]))
