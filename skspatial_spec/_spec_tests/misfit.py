"""How large a misfit is: the log-likelihood per cell that mending it would gain.

Each measure is less what chance alone would give, and never below zero. A gain of g makes
prediction errors smaller by the share ``1 - exp(-g)``.
"""

import math

import numpy as np
from scipy import special

from .._lattice.frequencies import multiplicity
from .._lattice.lags import box_lags, cosine_sums
from .._trend.design import independent
from .._typing import Array, Shape

#: The reach of the autoregression that is fitted to the residuals of a series, and of a field.
_SERIES_REACH, _FIELD_REACH = 16, 2.3
_TILE_CELLS, _BINS = 50, 20
#: What a gain below each limit is called. A gain of g cuts prediction errors by about g.
_SIZES = {"negligible": 0.002, "small": 0.02, "moderate": 0.1}


def from_correlation(ratios: Array, weights: Array, shape: Shape, cells: float) -> float:
    """From the best autoregression of the residuals, whose flat spectrum is ``ratios``."""
    reach = (
        min(_SERIES_REACH, shape[0] // 4)
        if len(shape) == 1
        else _FIELD_REACH
        if len(shape) < 4
        else 1
    )
    lags = box_lags([min(int(reach), (n - 1) // 2) for n in shape])
    lags = lags[len(lags) // 2 :]
    lengths = (lags**2).sum(axis=1)
    lags = lags[np.argsort(lengths, kind="stable")][: np.sum(lengths <= reach**2)]
    apart = (lags[:, None] - lags).reshape(-1, len(shape))
    # Frequencies without a weight tell nothing, so they count as ordinary.
    spectrum = np.where(weights > 0, np.maximum(ratios, 0), 1.0) * multiplicity(shape)
    matrix = cosine_sums(spectrum[None], shape, apart)[0].reshape(len(lags), -1)
    # The share of the variance that each lag in turn explains, from a factor with lag zero last.
    kept, root = independent(np.roll(matrix / matrix[0, 0], -1, (0, 1)))
    if kept[-1] != len(lags) - 1:
        return math.log(cells)
    gains = -np.log1p(-np.cumsum(root[-1, :-1] ** 2)) / 2
    return float(np.max(gains - np.arange(1, len(root)) / (2 * cells), initial=0))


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
    gain = cells @ np.log(squares.sum() / cells.sum() * cells / squares)
    for axis in range(observed.ndim):
        x, where = np.moveaxis(residuals, axis, 0), np.moveaxis(tiles, axis, 0)[1:]
        local = np.bincount(where.ravel(), (x[1:] * x[:-1]).ravel(), len(used))[used] / squares
        gain += cells @ (local - cells @ local / cells.sum()) ** 2
    return max(float(gain - (1 + observed.ndim) * (len(cells) - 1)) / (2 * total), 0.0)


def from_law(probabilities: Array) -> float:
    """From a histogram in place of the null law, given that law's distribution function there."""
    bins, n = min(_BINS, max(len(probabilities) // 10, 2)), len(probabilities)
    shares = np.histogram(probabilities, bins, (0, 1))[0] / n
    return max(float(special.xlogy(shares, shares * bins).sum()) - (bins - 1) / (2 * n), 0.0)


def in_words(gain: float) -> str:
    size = next((word for word, limit in _SIZES.items() if gain < limit), "large")
    return f"{gain:.2g} in log-likelihood per cell ({size})"
