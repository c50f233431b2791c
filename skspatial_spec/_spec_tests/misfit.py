"""How large a misfit is: the log-likelihood per cell that mending it would gain.

Each measure is less what chance alone would give, and never below zero. A gain of g makes
prediction errors smaller by the share ``1 - exp(-g)``.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from .._lattice.frequencies import multiplicity
from .._lattice.lags import cosine_sums, half_lags
from .._linalg import inverse_root
from .._trend.design import independent
from .._typing import Array, Shape

#: By the number of axes, the reach of the autoregression that is fitted to the residuals.
_REACH = {1: 16, 2: 2.3, 3: 2}
_BINS = 20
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


def _matrix(shape: Shape, values: Array, cells: Array) -> Array:
    """The correlations among these cells, from those at ``misfit_lags``."""
    lags = misfit_lags(shape)
    table = np.ones(2 * np.abs(lags).max(axis=0, initial=0) + 1)
    table[tuple(lags.T)] = table[tuple(-lags.T)] = values
    return table[tuple(np.moveaxis(cells[:, None] - cells, -1, 0))]


def corrected(shape: Shape, raw: Array, unbiased: Array) -> Array:
    """From the raw correlations towards the unbiased ones, until some variance has been halved.

    Only the raw ones are sure to be positive definite. Among strong correlations, a small
    correction could make a prediction seem perfect.
    """
    half = half_lags(*_regressors(shape))
    cells = np.pad(np.vstack([half, -half]) if len(shape) > 1 else half, ((0, 1), (0, 0)))
    before, after = (_matrix(shape, values, cells) for values in (raw, unbiased))
    root = inverse_root(before)
    loss = 1 - linalg.eigvalsh(root @ after @ root.T)[0]
    return np.asarray(raw + (unbiased - raw) / max(2 * loss, 1))


@dataclass(frozen=True)
class Correlations:
    """Residual correlations at ``misfit_lags``. Chance gives each the variance ``1 / cells``."""

    shape: Shape
    values: Array
    cells: float
    n_coefficients: int
    #: The share of the pairs of cells at these lags that edges and gaps leave.
    seen: float = 1.0

    @classmethod
    def of_ratios(
        cls, ratios: Array, weights: Array, shape: Shape, cells: float, n_coefficients: int
    ) -> "Correlations":
        """From the residuals' periodogram. Frequencies without a weight count as ordinary."""
        spectrum = np.where(weights > 0, np.maximum(ratios, 0), 1.0) * multiplicity(shape)
        sums = cosine_sums(spectrum[None], shape, np.pad(misfit_lags(shape), ((1, 0), (0, 0))))[0]
        seen = float(np.prod([1 - min(2, n - 1) / n for n in shape]))
        return cls(shape, sums[1:] / sums[0], cells, n_coefficients, seen)

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """The gains of ever longer autoregressions, and their numbers of lags.

        On a field they are the mean over the corners from which the cells can be ordered.
        """
        (steps, reach), gains, ndim = _regressors(self.shape), [], len(self.shape)
        orders = itertools.permutations(range(ndim)) if ndim < 4 else [tuple(range(ndim))]
        for order, signs in itertools.product(orders, itertools.product((1, -1), repeat=ndim - 1)):
            past = half_lags([steps[a] for a in order], reach)[:, np.argsort(order)] * (1, *signs)
            cells = np.pad(past, ((0, 1), (0, 0)))
            # The share of the variance that each lag in turn explains, with lag zero last.
            kept, root = independent(_matrix(self.shape, self.values, cells))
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
        the correlations that agrees with it for small ones. Each is less its own mean under a true
        model, and never below zero, so that a lucky sample promises no more than its size allows.
        """
        df, total = max(len(self.values) - self.n_coefficients, 1), float(self.values @ self.values)
        overall = math.log1p(2 * total) / 4
        excess = max(2 * self.cells * self.gain(), 2 * self.cells * overall - df)
        gain = float(self._gains[0].max(initial=overall))
        # The estimate's variance is that of the squared correlations, which outgrow the gain.
        spread, z = max(total / (2 * gain + 1e-300), 1), float(special.ndtri(0.95))
        step = 2 * spread * z**2
        limit = excess + step + math.sqrt(step**2 + 2 * step * excess + 2 * df * z**2)
        return limit / (2 * self.cells * self.seen)


def series_gains(ratios: Array, weights: Array, n: int, cells: float) -> Array:
    """``Correlations.of_ratios(...).gain()`` for a batch of series."""
    lags = np.arange(len(misfit_lags((n,))) + 1)
    spectra = np.where(weights > 0, np.maximum(ratios, 0), 1.0) * multiplicity((n,))
    sums = cosine_sums(spectra, (n,), lags[:, None])
    matrices = (sums / sums[:, :1])[:, np.abs(lags[:, None] - lags)] + 1e-12 * np.eye(len(lags))
    gains = -np.log(np.einsum("bii->bi", np.linalg.cholesky(matrices)))
    return np.asarray(np.maximum((gains - lags / (2 * cells)).max(axis=1), 0))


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
