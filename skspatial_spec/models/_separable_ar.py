"""The separable autoregression that field trials are commonly analysed with."""

import numpy as np

from .._lattice.frequencies import Frequencies, Groups
from .._typing import Array
from ._base import Fixed, SpectralModel
from ._family import Coefficient, Family, LagRequest
from ._separable import sum_of_products


class _SeparableFamily(Family):
    closed_form = True

    def __init__(self, ndim: int):
        super().__init__(
            ndim, [Coefficient(f"ar_axis{a}", 0.0, -1.0, 1.0, 1e-3) for a in range(ndim)]
        )
        self.extent = (1,) * ndim
        self.steps: Groups = tuple((tuple(row),) for row in np.eye(ndim, dtype=int).tolist())

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        ar, cosines = theta[:, :, None], grid.waves(self.steps)
        inverse = 1 / (1 + ar**2 - 2 * ar * cosines)
        return inverse.prod(axis=1), 2 * (cosines - ar) * inverse

    def phase(self, theta: Array, grid: Frequencies) -> Array:
        ar = theta[:, :, None]
        return -np.arctan2(
            ar * grid.waves(self.steps, np.sin), 1 - ar * grid.waves(self.steps)
        ).sum(axis=1)

    def quadrant(self, theta: Array, request: LagRequest) -> Array:
        reach = np.minimum(
            request.limit, 2 - 25 / np.log(np.maximum(np.abs(theta).max(axis=0), 1e-9))
        )

        def values(t: Array) -> Array:
            factors = [
                ar[:, None, None] ** np.arange(int(m) + 1) for ar, m in zip(t.T, reach, strict=True)
            ]
            return sum_of_products(1 / (1 - t**2).prod(axis=1, keepdims=True), factors)

        return self.numerical_gradient(values, theta, request)

    def starts(self, correlation: Array) -> Array:
        return np.clip(correlation, -0.95, 0.95)[None]


class SeparableAR(SpectralModel):
    """A first-order autoregression along each axis in turn: AR1 x AR1 on a field.

    The correlation at a lag is the product of ``ar_axis0 ** |lag[0]|`` and its like. Add
    ``WhiteNoise()`` for a nugget.

    Examples
    --------
    >>> SeparableAR().autocovariance([(0, 0), (1, -2)], [0.6, 0.0]).tolist()
    [1.5625, 0.0]
    """

    def __init__(self, fixed: Fixed = None):
        self.fixed = fixed

    def _family(self, ndim: int) -> Family:
        return _SeparableFamily(ndim)
