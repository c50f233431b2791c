"""Reading a trial's design off its plan: experimental units, and complete replicates.

A plan is a matrix of codes, one for each level, with -1 where there is no plot.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse, stats
from scipy.sparse import csgraph

from .._typing import Array

#: Runs are taken as designed if randomising plot by plot would give them less often than this.
CHANCE = 1e-3
#: The same for runs that tile the plan. A needless stratum costs only power, and the smallest split
#: plots can give no more evidence than this.
_CHANCE_OF_TILES = 0.02
#: Complete replicates hold this share of their treatments. The rest may be lost plots.
_COMPLETE = 0.75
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


def is_same(first: Array, second: Array) -> bool:
    """Whether two plans group the plots alike."""
    return is_within(first, second) and is_within(second, first)


def chance_alike(plan: Array) -> float:
    """The chance that two plots have the same level."""
    return float(np.sum((np.bincount(plan[plan >= 0]) / np.sum(plan >= 0)) ** 2))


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
    n, alike = int(known.sum()), chance_alike(plan)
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
    if alike ** (n - count(tiles)) < _CHANCE_OF_TILES and is_within(tiles, plan):
        return tiles
    in_runs = np.mean(np.bincount(patches[known])[patches[known]] > 1) >= _IN_RUNS
    return patches if in_runs and stats.binom.sf(equal - 1, pairs, alike) < CHANCE else None


def is_complete(groups: Array, treatments: Array, plots: Array) -> bool:
    """Whether each of several groups holds every treatment on one unit, but for lost plots."""
    cells = renumbered(groups, treatments)
    full = count(groups) > 1 and count(cells) >= _COMPLETE * count(groups) * count(treatments)
    return full and is_same(cells, plots)


def replicates(treatments: Array, plots: Array, whole: Sequence[Array] = ()) -> list[Array]:
    """The rectangles that are complete replicates: one set, or the two of a Latin square.

    ``whole`` holds the units of the factors that were given to whole plots or strips.
    """
    known, compact = treatments >= 0, _without_alleys(treatments)
    (rows, columns), levels = compact.shape, count(treatments)
    area, found = levels * np.bincount(plots[known]).max(), []
    orders, groups = math.lgamma(levels + 1), int(compact.size // area)
    for sides in itertools.product(range(1, rows + 1), range(1, columns + 1)):
        if math.prod(sides) == area < rows * columns and not rows % sides[0] + columns % sides[1]:
            tiles = renumbered(_tiles(known, sides))
            # A pattern that merely repeats, such as the direction of harvest, was not randomised.
            first = np.tile(
                compact[: sides[0], : sides[1]], (rows // sides[0], columns // sides[1])
            )
            repeats = np.all((first == compact) | (np.minimum(first, compact) < 0))
            systematic = repeats and -orders * (groups - 1) < math.log(CHANCE)
            if not systematic and is_complete(tiles, treatments, plots):
                found.append(tiles)
    found = [tiles for tiles in found if all(is_within(own, tiles) for own in whole)] or found
    if len(found) < 2:
        return found
    for pair in itertools.combinations(found, 2):
        if count(renumbered(*pair)) >= _COMPLETE * groups**2:
            return list(pair)
    # The largest units were shuffled in the fewest ways, so they set the chance.
    size = min([levels, *(max(count(own) // groups, 1) for own in whole)])
    chance = groups * math.lgamma(size + 1) + size * math.lgamma(groups + 1)
    chance -= math.lgamma(groups * size + 1)
    if chance > math.log(CHANCE):
        raise ValueError(
            f"The plots can be cut into complete replicates in {len(found)} ways, and chance "
            "could have made any of them."
        )
    return found


def is_periodic(plan: Array) -> bool:
    """Whether the levels along a line come round in one order, as the days of the week do."""
    line, period = plan.ravel(), count(plan)
    both = (line[period:] >= 0) & (line[:-period] >= 0)
    return bool(np.all((line[period:] == line[:-period])[both]))
