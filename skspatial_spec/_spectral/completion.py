"""Innovations of a lattice whose gaps and surroundings are filled in as the model expects.

The lattice lies on a larger torus, and the unseen cells take the values that make the sum of
squared innovations least. Unlike kriging this needs no autocovariance, and it need not converge
deep inside a wide gap, where the errors are too smooth to reach the observed cells' innovations.
"""

import numpy as np
from scipy import fft

from .._families.family import Family
from .._lattice.frequencies import along, signed_indices
from .._lattice.lags import apply_filter, padded_shape
from .._linalg import dot
from .._typing import Array, Shape
from .corners import whitening_gains

_MAX_STEPS = 100
#: The search ends when a step takes less than this share from the sum of squares.
_TOLERANCE = 1e-6


def torus_round(family: Family, shape: Shape) -> Shape:
    """A torus on which the whitening filter does not join opposite edges of the lattice."""
    least = {1: 64, 2: 12}.get(family.ndim, 4)
    return padded_shape(shape, [least + 2 * lag for lag in family.extent])


class Completion:
    """Without ``surroundings`` those stay at the mean, and a few gaps take only a few steps."""

    def __init__(self, family: Family, observed: Array, surroundings: bool = True):
        self.family, self.observed = family, observed
        self.size = size = torus_round(family, observed.shape)
        self.inner = (slice(None), *map(slice, observed.shape))
        self.unseen = np.full(size, surroundings)
        self.unseen[self.inner[1:]] = ~observed
        # The search starts from means weighted by inverse distance, which favour no direction.
        squares = sum(along(signed_indices(n), a, len(size)) ** 2.0 for a, n in enumerate(size))
        self.nearness = fft.rfftn(np.maximum(squares, 1) ** -(len(size) / 2 + 1)).real
        self.weights = np.maximum(apply_filter(1.0 * observed, self.nearness, size, size), 1e-12)

    def innovations(self, fields: Array, theta: Array) -> Array:
        """By corner and centred field. Each has its own row of coefficients, or all have one."""
        size, lone = self.size, (-1, *(1,) * len(self.size))
        gains = whitening_gains(self.family, theta, size)
        precision = np.broadcast_to(np.abs(gains[0]) ** 2, (len(fields), *gains.shape[2:]))
        fields = np.where(self.observed, fields, 0.0)
        values = apply_filter(fields, self.nearness, size, size) * (self.unseen / self.weights)
        values[self.inner] += fields
        slope = apply_filter(values, precision, size, size)
        energy = dot(values, slope)
        # Conjugate gradients. Each field stops by itself, whatever else is in the batch.
        rows, slope = np.arange(len(fields)), slope * self.unseen
        direction, norm = slope.copy(), dot(slope, slope)
        for _ in range(_MAX_STEPS):
            bent = apply_filter(direction, precision[rows], size, size) * self.unseen
            length = norm / np.maximum(dot(direction, bent), 1e-300)
            values[rows] -= length.reshape(lone) * direction
            slope -= length.reshape(lone) * bent
            energy -= length * norm
            going, previous, norm = length * norm > _TOLERANCE * energy, norm, dot(slope, slope)
            direction = slope + (norm / np.maximum(previous, 1e-300)).reshape(lone) * direction
            if not going.all():
                rows, slope, direction, norm, energy = (
                    x[going] for x in (rows, slope, direction, norm, energy)
                )
            if not rows.size:
                break
        return apply_filter(values, gains, size, self.observed.shape)
