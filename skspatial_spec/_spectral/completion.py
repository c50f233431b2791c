"""Innovations of a lattice whose gaps and surroundings are filled in as the model expects.

The lattice lies on a larger torus, and the unseen cells take the values that make the sum of
squared innovations least. Unlike kriging this needs no autocovariance, and it need not converge
deep inside a wide gap, where the errors are too smooth to reach the observed cells' innovations.
"""

import numpy as np
from scipy import ndimage

from .._families.family import Family
from .._lattice.frequencies import fourier_grid, half_shape
from .._lattice.lags import apply_filter, padded_shape
from .._linalg import dot
from .._typing import Array

_MAX_STEPS = 100
#: The search ends when a step takes less than this share from the sum of squares.
_TOLERANCE = 1e-6


class Completion:
    def __init__(self, family: Family, observed: Array):
        self.family, self.shape = family, observed.shape
        least = {1: 64, 2: 12}.get(family.ndim, 4)
        self.size = padded_shape(self.shape, [least + 2 * lag for lag in family.extent])
        margins = [m - n for m, n in zip(self.size, self.shape, strict=True)]
        widths = [(m // 2, m - m // 2) for m in margins]
        self.inner = tuple(slice(a, m - b) for (a, b), m in zip(widths, self.size, strict=True))
        self.unseen = ~np.pad(observed, widths)
        nearest = ndimage.distance_transform_edt(self.unseen, None, False, True)
        corner = tuple(index - side.start for index, side in zip(nearest, self.inner, strict=True))
        #: For each cell of the torus, the flat position of the nearest observed one.
        self.nearest = np.ravel_multi_index(corner, self.shape)
        self.grid = fourier_grid(self.size)

    def innovations(self, fields: Array, theta: Array) -> Array:
        """For centred fields, each with its own row of coefficients or all with one."""
        size, lone = self.size, (-1, *(1,) * len(self.size))
        gain = 1 / np.array([self.family.transfer(row, self.grid) for row in theta])
        gain = gain.reshape(-1, *half_shape(size))
        precision = np.broadcast_to(np.abs(gain) ** 2, (len(fields), *gain.shape[1:]))
        values = fields.reshape(len(fields), -1)[:, self.nearest]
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
        return apply_filter(values, gain, size, size)[(slice(None), *self.inner)]
