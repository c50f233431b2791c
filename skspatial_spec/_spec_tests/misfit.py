"""How large a misfit is: the log-likelihood per cell that mending it would gain.

Each measure is less what chance alone would give, and never below zero. A gain of g makes
prediction errors smaller by the share ``1 - exp(-g)``.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._lattice.frequencies import multiplicity
from .._lattice.lags import cosine_sums, half_lags
from .._trend.design import independent
from .._typing import Array, Shape

#: By the number of axes, the reach of the autoregression that is fitted to the residuals.
_REACH = {1: 16, 2: 2.3, 3: 2}
_TILE_CELLS, _BINS = 50, 20
#: What a gain below each limit is called. A gain of g cuts prediction errors by about g.
_SIZES = {"negligible": 0.002, "small": 0.02, "moderate": 0.1}


def _regressors(shape: Shape) -> tuple[list[int], float]:
    """The autoregression's longest step on each axis, and its longest lag."""
    reach = min(_REACH[1], shape[0] // 4) if len(shape) == 1 else _REACH.get(len(shape), 1)
    return [min(int(reach), (n - 1) // 2) for n in shape], reach


def misfit_lags(shape: Shape) -> Array:
    """The lags between any two cells of that autoregression."""
    steps, reach = _regressors(shape)
    if len(shape) == 1:
        return half_lags(steps)
    return half_lags([min(2 * int(reach), n - 1) for n in shape], 2 * reach)


@dataclass(frozen=True)
class Correlations:
    """Residual correlations at ``misfit_lags``. Chance gives each the variance ``1 / cells``."""

    shape: Shape
    values: Array
    cells: float
    n_coefficients: int

    @classmethod
    def of_ratios(
        cls, ratios: Array, weights: Array, shape: Shape, cells: float, n_coefficients: int
    ) -> "Correlations":
        """From the residuals' periodogram. Frequencies without a weight count as ordinary."""
        spectrum = np.where(weights > 0, np.maximum(ratios, 0), 1.0) * multiplicity(shape)
        sums = cosine_sums(spectrum[None], shape, np.pad(misfit_lags(shape), ((1, 0), (0, 0))))[0]
        return cls(shape, sums[1:] / sums[0], cells, n_coefficients)

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """The gains of ever longer autoregressions, and their numbers of lags.

        On a field they are the mean over the corners from which the cells can be ordered.
        """
        lags, ndim = misfit_lags(self.shape), len(self.shape)
        table = np.ones(2 * np.abs(lags).max(axis=0, initial=0) + 1)
        table[tuple(lags.T)] = table[tuple(-lags.T)] = self.values
        (steps, reach), gains = _regressors(self.shape), []
        orders = itertools.permutations(range(ndim)) if ndim < 4 else [tuple(range(ndim))]
        for order, signs in itertools.product(orders, itertools.product((1, -1), repeat=ndim - 1)):
            past = half_lags([steps[a] for a in order], reach)[:, np.argsort(order)] * (1, *signs)
            cells = np.pad(past, ((0, 1), (0, 0)))
            # The share of the variance that each lag in turn explains, with lag zero last.
            kept, root = independent(table[tuple(np.moveaxis(cells[:, None] - cells, -1, 0))])
            shares = np.zeros(len(past))
            shares[kept[:-1]] = root[-1, :-1] ** 2
            left = 1 - np.cumsum(shares) if kept[-1] == len(past) else 0 * shares
            gains.append(-np.log(np.maximum(left, self.cells**-2.0)) / 2)
        counts = np.cumsum(np.unique((past**2).sum(axis=1), return_counts=True)[1])
        return np.mean(gains, axis=0)[counts - 1], counts

    def gain(self) -> float:
        gains, counts = self._gains
        return float(np.max(gains - counts / (2 * self.cells), initial=0))

    def bound(self) -> float:
        """The upper 95% limit of a noncentral chi-square's parameter, by its normal approximation.

        The statistic is the likelihood ratio of the autoregression or, if greater, a measure of all
        the correlations that agrees with it for small ones. It counts as at least its mean under a
        true model, so that a lucky sample promises no more than its size allows.
        """
        df = max(len(self.values) - self.n_coefficients, 1)
        every = math.log1p(2 * float(self.values @ self.values)) / 4
        excess = max(2 * self.cells * float(self._gains[0].max(initial=every)) - df, 0)
        z = float(special.ndtri(0.95))
        limit = excess + 2 * z**2 + z * math.sqrt(4 * z**2 + 4 * excess + 2 * df)
        return max(limit / (2 * self.cells), self.gain())


def from_unevenness(residuals: Array, observed: Array) -> float:
    """From giving each tile of the lattice its own variance and its own lag-one correlations."""
    side = (_TILE_CELLS / observed.mean()) ** (1 / observed.ndim)
    counts = [max(1, int(n / side)) for n in observed.shape]
    index = np.ix_(*(np.arange(n) * k // n for n, k in zip(observed.shape, counts, strict=True)))
    tiles = np.ravel_multi_index(np.broadcast_arrays(*index), counts)
    cells = np.bincount(tiles[observed], minlength=math.prod(counts))
    squares = np.bincount(tiles.ravel(), residuals.ravel() ** 2, len(cells))
    used, total = (cells >= 5) & (squares > 0), cells.sum()
    if used.sum() < 2:
        return 0.0
    cells, squares = cells[used], squares[used]
    gain = float(cells @ np.log(squares.sum() / cells.sum() * cells / squares))
    for axis in range(observed.ndim):
        x, where = np.moveaxis(residuals, axis, 0), np.moveaxis(tiles, axis, 0)[1:]
        local = np.bincount(where.ravel(), (x[1:] * x[:-1]).ravel(), len(used))[used] / squares
        gain += float(cells @ (local - cells @ local / cells.sum()) ** 2)
    return max(float(gain - (1 + observed.ndim) * (len(cells) - 1)) / (2 * total), 0.0)


def from_law(probabilities: Array) -> float:
    """From a histogram in place of the null law, given that law's distribution function there."""
    bins, n = min(_BINS, max(len(probabilities) // 10, 2)), len(probabilities)
    shares = np.histogram(probabilities, bins, (0, 1))[0] / n
    return max(float(special.xlogy(shares, shares * bins).sum()) - (bins - 1) / (2 * n), 0.0)


def _size(gain: float) -> str:
    return next((word for word, limit in _SIZES.items() if gain < limit), "large")


def in_words(gain: float, bound: float | None = None) -> str:
    if bound is None:
        return f"{gain:.2g} in log-likelihood per cell ({_size(gain)})"
    size = _size(gain) if _size(gain) == _size(bound) else f"could be {_size(bound)}"
    return f"{gain:.2g} in log-likelihood per cell, and at most {bound:.2g} ({size})"
