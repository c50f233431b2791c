"""How much the innovations' size and correlation differ between blocks of the lattice."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from ..._lattice.frequencies import lattice_axes
from ..._typing import Array
from ..laws import NestedChiSquare, NullLaw, chi_square_minus_log_p

#: The fewest cells, on average, in a block whose variance is compared.
_BLOCK_CELLS = 8
_MAX_BLOCKS = 1024
#: How fast the past's sizes are forgotten: at once, as in ARCH(1), and slowly, as in GARCH.
_DECAYS = (0.0, 0.85)


def neighbour_products(residuals: Array, observed: Array, axis: int) -> tuple[Array, Array]:
    """Each cell's product with the next along an axis, and the mean of their two squares."""
    axis -= observed.ndim
    pairs = observed & np.roll(observed, -1, axis)
    np.moveaxis(pairs, axis, 0)[-1] = False
    first, second = residuals * pairs, np.roll(residuals, -1, axis) * pairs
    return first * second, (first**2 + second**2) / 2


def _halvings(observed: Array) -> list[list[Array]]:
    """Nested partitions, from coarse to fine: on each axis, where the blocks start."""
    shape, parts = np.array(observed.shape), np.ones(observed.ndim, int)
    levels: list[list[Array]] = []
    while True:
        sides = shape / parts
        parts = parts * np.where((sides >= 2) & (sides > 0.7 * sides.max()), 2, 1)
        if levels and parts.prod() > min(observed.sum() / _BLOCK_CELLS, _MAX_BLOCKS):
            return levels
        levels.append([np.arange(k) * n // k for n, k in zip(shape, parts, strict=True)])


@dataclass(frozen=True)
class LeastOfScans(NullLaw):
    """``-log`` of the least p-value of independent scans over scales, and of further tests."""

    scans: tuple[tuple[int, ...], ...]
    n_further: int

    def sf(self, x: float) -> float:
        chances = [NestedChiSquare(dfs).sf(x) for dfs in self.scans if any(dfs)]
        chances += [math.exp(-max(x, 0))] * self.n_further
        return abs(math.expm1(sum(math.log1p(-min(p, 1 - 1e-16)) for p in chances)))


class Blocks:
    """The evidence, as ``-log`` of a large-sample p-value, in batches with zeros in the gaps."""

    def __init__(self, observed: Array):
        self.observed, self.axes = observed, lattice_axes(observed.ndim)
        self.levels = _halvings(observed)
        self.counts = self._sums(1.0 * observed[None])
        self.variance_dfs = [np.count_nonzero(counts) - 1 for counts in self.counts]
        # A correlation is biased in a small block if the innovations are skewed. With at most
        # root n blocks, the sum of those biases stays small beside the noise.
        coarse = sum(counts.size**2 <= observed.sum() for counts in self.counts)
        pairs = [neighbour_products(observed, observed, a)[0] for a in range(observed.ndim)]
        #: For each partition, the number of pairs of neighbours, by axis and block.
        self.pairs = self._sums(1.0 * np.array(pairs))[: max(coarse, 1)]
        self.dependence_dfs = [
            int(np.maximum(np.count_nonzero(counts, axis=1) - 1, 0).sum()) for counts in self.pairs
        ]

    def _sums(self, fields: Array) -> list[Array]:
        """For each partition, the blocks' sums, of shape (batch, blocks)."""
        sums, finer = [], [np.arange(n) for n in self.observed.shape]
        for level in self.levels[::-1]:
            for axis, starts, old in zip(self.axes, level, finer, strict=True):
                fields = np.add.reduceat(fields, np.searchsorted(old, starts), axis=axis)
            sums.append(fields.reshape(len(fields), -1))
            finer = level
        return sums[::-1]

    def variance(self, sizes: Array) -> Array:
        """From scores of mean 0 and variance 1, by the sum of squares between the blocks."""
        pairs = zip(self._sums(sizes), self.counts, strict=True)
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
        excess, spread = np.zeros((2, len(residuals), len(self.pairs)))
        for axis in range(self.observed.ndim):
            products, energies = neighbour_products(residuals, self.observed, axis)
            squares = products**2
            sums = [self._sums(x) for x in (products, energies, squares, squares**2)]
            for level, counts in enumerate(pairs[axis] for pairs in self.pairs):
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
