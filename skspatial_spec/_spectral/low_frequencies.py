"""Regressions on the lowest frequencies, for the memory parameter."""

import math
from numbers import Real

import numpy as np

from .._checks import is_integer
from .._families.family import Coefficient, Family
from .._field.field import Field
from .._lattice.frequencies import fourier_grid, multiplicity
from .._optimiser import Region, minimise
from .._typing import Array
from .objective import WhittleObjective

MEMORY_BOUNDS = (-1.0, 2.5)


class LowFrequencies:
    """The Fourier frequencies within a disc round the origin, and regressions on them."""

    def __init__(self, field: Field, bandwidth: float | None, kept: Array | None):
        shape = field.shape
        side = math.prod(shape) ** (1 / len(shape))
        most = int(side / 2 + 1e-9)
        if bandwidth is None:
            self.bandwidth = min(int(side**0.65 + 1e-9), most)
        elif is_integer(bandwidth):
            self.bandwidth = int(bandwidth)
        elif isinstance(bandwidth, Real) and 0 < float(bandwidth) < 1:
            self.bandwidth = min(int(side ** float(bandwidth) + 1e-9), most)
        else:
            raise ValueError(
                "bandwidth must be a number of frequencies, or an exponent in (0, 1); got "
                f"{bandwidth!r}."
            )
        if not 2 <= self.bandwidth <= most:
            raise ValueError(
                f"The bandwidth is {self.bandwidth}, but must be from 2 to {most} on this lattice. "
                "Change it, or use more cells."
            )
        grid = fourier_grid(shape)
        radius = np.sqrt(
            grid.flatten(np.asarray(sum(grid.spread(x**2, a) for a, x in enumerate(grid.axes))))
        )
        inside = (radius > 0) & (radius <= 2 * np.pi * self.bandwidth / side + 1e-12)
        # A slope needs two radii. Failing that, the empty ordinates push d to the edge, and warn.
        if kept is not None and len(np.unique(radius[inside & kept].round(9))) > 1:
            inside &= kept
        self.positions = np.flatnonzero(inside)
        counts = multiplicity(shape)[self.positions]
        #: Opposite frequencies have the same ordinate.
        self.count = counts.sum() / 2
        self.weights = counts / counts.sum()
        self.score = -2 * np.log(radius[self.positions])
        self.score -= self.score @ self.weights
        self.information = self.count * (self.score**2 @ self.weights)
        self.region = Region(Family(1, [Coefficient("d", 0.0, *MEMORY_BOUNDS)]), shape)

    def local_whittle(self, ordinates: Array) -> Array:
        def spectrum(d: Array) -> tuple[Array, Array]:
            return np.exp(d * self.score), self.score[None, None]

        objective = WhittleObjective(self._low(ordinates), spectrum, self.weights)
        return minimise(
            objective, np.zeros((len(ordinates), 1)), self.region, tolerance=1e-13
        ).theta[:, 0]

    def log_periodogram(self, ordinates: Array) -> Array:
        return (
            np.log(self._low(ordinates))
            @ (self.weights * self.score)
            * self.count
            / self.information
        )

    def _low(self, ordinates: Array) -> Array:
        return np.maximum(ordinates[:, self.positions], 1e-30)
