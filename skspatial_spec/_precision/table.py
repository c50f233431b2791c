"""A model's covariances as look-ups by lag."""

import math

import numpy as np

from .._families.family import Family
from .._lattice.lags import mirror
from .._typing import Array, Shape

#: How far the constant in an integrated series' covariance lies above its largest variogram. This
#: keeps the matrix positive definite up to the memory beside it.
_HEADROOM, MAX_INTEGRATED_MEMORY = 60, 1.49


class LagTable:
    """The difference of two cells' codes, plus ``centre``, is the place of their lag."""

    def __init__(self, family: Family, shape: Shape):
        self.family, self.shape = family, shape
        self.sides = tuple(2 * n - 1 for n in shape)
        self.size = math.prod(self.sides)
        self.centre = self.size // 2
        self._used = np.zeros(self.size, bool)
        self._places: Array | None = None

    def codes(self, cells: Array) -> Array:
        return np.ravel_multi_index(np.unravel_index(cells, self.shape), self.sides)

    def places(self, rows: Array, columns: Array) -> Array:
        """For every pair of codes along the last axes."""
        return (rows + self.centre)[..., :, None] - columns[..., None, :]

    def need(self, places: Array) -> None:
        """Only the lags that are asked for here are computed."""
        self._used[places], self._places = True, None

    def fill(self, theta: Array, gradient: bool = False) -> Array:
        """The covariances, then their gradient in the free coefficients."""
        if self.family.n_lost:
            return self._generalised(theta, gradient)
        if self._places is None:
            self._places = np.flatnonzero((self._used | self._used[::-1])[: self.centre + 1])
        lags = np.column_stack(np.unravel_index(self._places, self.sides)) - self.shape + 1
        values = self.family.at_lags(theta, lags, gradient)
        table = np.zeros((len(values), self.size))
        table[:, self._places] = table[:, self.size - 1 - self._places] = values
        return table

    def _generalised(self, theta: Array, gradient: bool) -> Array:
        """A constant less the variogram. With an intercept integrated out, the constant is moot."""
        (n,) = self.shape
        steps = self.family.at_lags(theta, np.arange(n - 1)[:, None], gradient)
        steps[:, 0] /= 2
        variogram = np.pad(steps.cumsum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
        return mirror(_HEADROOM * variogram[:, [variogram[0].argmax()]] - variogram, 1)
