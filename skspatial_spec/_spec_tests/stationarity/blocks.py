"""How much the innovations' size and correlation differ between blocks of the lattice."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from ..._typing import Array, Shape
from ..laws import NestedChiSquare, NullLaw, chi_square_minus_log_p
from .tiles import tiles_of

#: The fewest cells, on average, in a block whose variance is compared.
_BLOCK_CELLS = 8
_MAX_BLOCKS = 1024
#: How fast the past's sizes are forgotten: at once, as in ARCH(1), and slowly, as in GARCH.
_DECAYS = (0.0, 0.85)


def pair_ends(fields: Array, axis: int) -> tuple[Array, Array]:
    """The first and the second cell of each pair of neighbours along an axis."""
    lines = fields.swapaxes(axis, 0)
    return lines[:-1].swapaxes(axis, 0), lines[1:].swapaxes(axis, 0)


def neighbour_products(residuals: Array, observed: Array, axis: int) -> tuple[Array, Array]:
    """For each pair of neighbours along an axis, their product and the mean of their squares."""
    first, second = pair_ends(residuals, axis - observed.ndim)
    pairs = np.logical_and(*pair_ends(observed, axis))
    return first * second * pairs, (first**2 + second**2) * (pairs / 2)


def nominal_cells(observed: Array) -> float:
    """The observed cells, rounded up to a tenth of the lattice: a few gaps move no block."""
    share = float(observed.mean())
    return observed.size * min(math.ceil(10 * share) / 10, 1.2 * share)


def _halvings(observed: Array) -> list[Shape]:
    """Nested partitions, from coarse to fine: the number of blocks along each axis."""
    shape, parts = np.array(observed.shape), np.ones(observed.ndim, int)
    most = min(nominal_cells(observed) / _BLOCK_CELLS, _MAX_BLOCKS)
    levels: list[Shape] = []
    while True:
        sides = shape / parts
        parts = parts * np.where((sides >= 2) & (sides > 0.7 * sides.max()), 2, 1)
        if levels and parts.prod() > most:
            return levels
        levels.append(tuple(parts.tolist()))


@dataclass(frozen=True)
class LeastOfScans(NullLaw):
    """``-log`` of the least p-value of independent scans over scales, and of further tests."""

    scans: tuple[tuple[int, ...], ...]
    n_further: int

    def sf(self, x: float) -> float:
        chances = [NestedChiSquare(dfs).sf(x) for dfs in self.scans if any(dfs)]
        chances += [math.exp(-max(x, 0))] * self.n_further
        return abs(math.expm1(sum(math.log1p(-min(p, 1 - 1e-16)) for p in chances)))


class Partitions:
    """The evidence, as ``-log`` of a large-sample p-value, in batches with zeros in the gaps."""

    def __init__(self, observed: Array):
        self.observed, self.levels = observed, _halvings(observed)
        self.tiles = tiles_of(observed.shape, *self.levels)
        self.counts = self.tiles.sums(1.0 * observed[None])
        self.variance_dfs = [np.count_nonzero(counts) - 1 for counts in self.counts]
        # A correlation is biased in a small block if the innovations are skewed. With at most
        # root n blocks, the sum of those biases stays small beside the noise.
        coarse = sum(counts.size**2 <= nominal_cells(observed) for counts in self.counts)
        #: For each axis, the blocks of its pairs of neighbours, and their numbers by partition.
        self.pairs = []
        for axis in range(observed.ndim):
            pairs = np.logical_and(*pair_ends(observed, axis))
            tiles = tiles_of(pairs.shape, *self.levels[: max(coarse, 1)])
            self.pairs.append((tiles, [counts[0] for counts in tiles.sums(1.0 * pairs[None])]))
        dfs = [[max(int(np.count_nonzero(c)) - 1, 0) for c in counts] for _, counts in self.pairs]
        self.dependence_dfs: list[int] = np.sum(dfs, axis=0).tolist()

    def variance(self, sizes: Array) -> Array:
        """From scores of mean 0 and variance 1, by the sum of squares between the blocks."""
        pairs = zip(self.tiles.sums(sizes), self.counts, strict=True)
        squares = np.array([(sums**2 / np.maximum(counts, 1)).sum(1) for sums, counts in pairs])
        evidence = chi_square_minus_log_p(squares.T, np.array(self.variance_dfs)).max(axis=1)
        return np.maximum(evidence, self._arch(sizes)) if self.observed.ndim == 1 else evidence

    def _arch(self, sizes: Array) -> Array:
        """Whether large innovations follow large ones."""
        scores = []
        for decay in _DECAYS:
            past = signal.lfilter([0, 1], [1, -decay], sizes)
            variance = signal.lfilter([0, 1], [1, -(decay**2)], self.observed) @ self.observed
            scores.append((sizes * past).sum(axis=1) / math.sqrt(max(variance, 1)))
        return -special.log_ndtr(-np.max(scores, axis=0))

    def dependence(self, residuals: Array) -> Array:
        """By the sum of squares between the blocks' correlations at lag one, over all axes.

        Its mean and variance come from the products themselves, as if their signs were random,
        so neither an uneven variance nor heavy tails count. It is then scaled to a chi-square.
        """
        excess, spread = np.zeros((2, len(residuals), len(self.dependence_dfs)))
        for axis, (tiles, pairs) in enumerate(self.pairs):
            products, energies = neighbour_products(residuals, self.observed, axis)
            squares = products**2
            sums = list(map(tiles.sums, (products, energies, squares, squares**2), (1, 1, 2, 4)))
            for level, counts in enumerate(pairs):
                if (blocks := np.count_nonzero(counts)) < 2:
                    continue
                product, energy, second, fourth = (x[level] for x in sums)
                energy = np.maximum(energy, 1e-12)
                correlation, weights = product / energy, counts / energy**2
                common = correlation @ counts / counts.sum()
                share = 1 - 1 / blocks
                excess[:, level] += (correlation - common[:, None]) ** 2 @ counts
                excess[:, level] -= share * (weights * second).sum(axis=1)
                spread[:, level] += share * (weights**2 * (second**2 - fourth)).sum(axis=1)
        dfs = np.array(self.dependence_dfs)
        scaled = dfs + excess * np.sqrt(dfs / np.maximum(spread, 1e-6))
        return chi_square_minus_log_p(scaled, dfs).max(axis=1)

    def law(self) -> NullLaw:
        scans = tuple(map(int, self.variance_dfs)), tuple(self.dependence_dfs)
        return LeastOfScans(scans, len(_DECAYS) * (self.observed.ndim == 1))
