"""A model's covariances as look-ups by lag."""

import math

import numpy as np

from .._families.family import Family
from .._lattice.lags import mirror
from .._typing import Array, Shape

#: How far the constant in an integrated series' covariance lies above its largest variogram. This
#: keeps the matrix positive definite up to the memory beside it.
_HEADROOM, MAX_INTEGRATED_MEMORY = 60, 1.49


def lag_places(shape: Shape, rows: Array, columns: Array) -> Array:
    """Where a table holds the lag of each pair of cells of the flattened lattice."""
    table = LagTable(Family(len(shape)), shape)
    return table.places(table.codes(rows), table.codes(columns))


class LagTable:
    """The difference of two cells' codes, plus ``centre``, is the place of their lag."""

    def __init__(self, family: Family, shape: Shape):
        self.family, self.shape = family, shape
        self.sides = tuple(2 * n - 1 for n in shape)
        self.size = math.prod(self.sides)
        self.centre = self.size // 2
        self._used = np.zeros(self.size, bool)
        self._wanted: tuple[Array, Array] | None = None

    @classmethod
    def of_all_lags(cls, family: Family, shape: Shape) -> "LagTable":
        table = cls(family, shape)
        table._used[:] = True
        return table

    def codes(self, cells: Array) -> Array:
        return np.ravel_multi_index(np.unravel_index(cells, self.shape), self.sides)

    def places(self, rows: Array, columns: Array) -> Array:
        """For every pair of codes along the last axes."""
        return (rows + self.centre)[..., :, None] - columns[..., None, :]

    def need(self, places: Array) -> None:
        """Only the lags that are asked for here are computed."""
        self._used[places], self._wanted = True, None

    def fill(self, theta: Array, gradient: bool = False) -> Array:
        """The covariances, then their gradient in the free coefficients."""
        if self.family.n_lost:
            return self._generalised(theta, gradient)
        if self._wanted is None:
            places = np.flatnonzero((self._used | self._used[::-1])[: self.centre + 1])
            # With each axis's lags contiguous, a model's sums over the axes are much faster.
            lags = np.array(np.unravel_index(places, self.sides)).T - self.shape + 1
            self._wanted = places, lags
        places, lags = self._wanted
        values = self.family.at_lags(theta, lags, gradient)
        table = np.zeros((len(values), self.size))
        table[:, places] = table[:, self.size - 1 - places] = values
        return table

    def _generalised(self, theta: Array, gradient: bool) -> Array:
        """A constant less the variogram. With an intercept integrated out, the constant is moot."""
        (n,) = self.shape
        steps = self.family.at_lags(theta, np.arange(n - 1)[:, None], gradient)
        steps[:, 0] /= 2
        variogram = np.pad(steps.cumsum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
        return mirror(_HEADROOM * variogram[:, [variogram[0].argmax()]] - variogram, 1)
