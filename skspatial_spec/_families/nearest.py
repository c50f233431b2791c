"""Nearest-neighbour autoregressions, whose autocovariances are known right up to the edge."""

from collections.abc import Sequence

import numpy as np

from .._lattice.frequencies import Groups
from .._typing import Array
from .family import LagRequest
from .filters import Filter
from .separable import sum_of_products, walk_probabilities

_STEP = 0.35


class NearestNeighbour(Filter):
    """SAR or CAR on the 2 ndim nearest cells.

    With P the lag polynomial, ``P^(-m)`` is the integral of ``t^(m - 1) exp(-t P)`` for m = 1 or
    2, and the exponential is a product over the axes. An FFT would need an ever finer grid as the
    coefficients approach the edge, which is where real field trials put them.
    """

    def __init__(self, names: Sequence[str], groups: Groups, power: int):
        super().__init__(names, groups, power)
        self.by_axis = np.arange(self.ndim) if len(groups) > 1 else np.zeros(self.ndim, int)

    def quadrant(self, theta: Array, request: LagRequest) -> Array:
        order = -self.power
        rho = theta[:, self.by_axis]
        margin = 1 - 2 * np.abs(rho).sum(axis=1, keepdims=True)
        rates = np.arccosh(1 + margin / np.maximum(2 * np.abs(rho), 1e-12))
        # So many lags bring the autocovariance below 1e-7 of the least value of the spectrum.
        reach = np.minimum(
            request.limit, 2 + ((16 - order * np.log(margin)) / rates).max(axis=0)
        ).astype(int)
        time = np.exp(_STEP * np.arange(-24 // order / _STEP, np.log(36 / margin.min()) / _STEP))
        weights = _STEP * time**order * np.exp(-np.minimum(margin * time, 100))
        factors, derivatives = [], []
        for coefficient, m in zip(rho.T, reach, strict=True):
            signs = np.where(coefficient < 0, -1.0, 1.0)[:, None, None] ** np.arange(m + 2)
            walk = signs * walk_probabilities(2 * np.abs(coefficient[:, None]) * time, m + 1)
            factors.append(walk[..., :-1])
            derivatives.append(walk[..., 1:] + walk[..., np.abs(np.arange(m + 1) - 1)])
        rows = [sum_of_products(weights, factors)]
        if request.gradient:
            by_axis = [
                sum_of_products(weights * time, [*factors[:a], derivatives[a], *factors[a + 1 :]])
                for a in range(self.ndim)
            ]
            rows += by_axis if len(self.groups) > 1 else [np.sum(by_axis, axis=0)]
        return np.stack(rows, axis=1)
