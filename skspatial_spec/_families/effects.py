"""An independent level for each index of one axis."""

import numpy as np

from .._lattice.frequencies import Frequencies
from .._typing import Array
from .family import Family, LagRequest

#: All the variance lies on one line of frequencies. This much elsewhere keeps logarithms finite.
_FLOOR = 1e-9


class EffectsFamily(Family):
    closed_form = True

    def __init__(self, ndim: int, axis: int):
        super().__init__(ndim)
        self.axis = axis

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        line = np.ones(grid.size)
        for a in set(range(self.ndim)) - {self.axis}:
            line *= (np.abs(grid.component(a)) < 1e-12) / max(grid.resolution[a], 1e-30)
        return np.tile(line + _FLOOR, (len(theta), 1)), np.empty((1, 0, grid.size))

    def quadrant(self, theta: Array, request: LagRequest) -> Array:
        sides = [1 if a == self.axis else m + 1 for a, m in enumerate(request.limit)]
        return np.ones((len(theta), 1, *sides))

    def at_lags(self, theta: Array, lags: Array, gradient: bool = False) -> Array:
        return 1.0 * (lags[None, :, self.axis] == 0)
