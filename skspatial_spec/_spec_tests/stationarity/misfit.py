"""How much log-likelihood a change of variance or dependence is worth."""

import numpy as np

from ..._typing import Array
from .blocks import nominal_cells, pair_ends
from .tiles import tiles_of

_TILE_CELLS = 50


def from_unevenness(residuals: Array, observed: Array) -> float:
    """From giving each tile of the lattice its own variance and its own lag-one correlations."""
    side = (_TILE_CELLS * observed.size / nominal_cells(observed)) ** (1 / observed.ndim)
    parts = tuple(max(1, int(n / side)) for n in observed.shape)
    tiles = tiles_of(observed.shape, parts)
    cells, squares = tiles.sums(np.array([observed, residuals**2]))[0]
    used = (cells >= 5) & (squares > 0)
    if used.sum() < 2:
        return 0.0
    cells, squares = cells[used], squares[used]
    gain = cells @ np.log(squares.sum() / cells.sum() * cells / squares)
    for axis in range(observed.ndim):
        products = np.multiply(*pair_ends(residuals, axis - observed.ndim))
        local = tiles_of(products.shape, parts).sums(products[None])[0][0, used] / squares
        gain += cells @ (local - cells @ local / cells.sum()) ** 2
    return max(float(gain - (1 + observed.ndim) * (len(cells) - 1)) / (2 * observed.sum()), 0.0)
