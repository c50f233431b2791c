"""Sums of separable terms, the form in which scale mixtures are evaluated."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._lattice.frequencies import Frequencies, Groups
from .._typing import Array
from .family import Coefficient, Family, LagRequest


def sum_of_products(weights: Array, factors: Sequence[Array], mesh: bool = True) -> Array:
    """``sum(weights[q] * prod(factor[q]))``, on the mesh of the factors' last axes or pointwise.

    ``weights`` has shape (batch, terms) and each factor (batch or 1, terms, length).
    """
    head = weights[:, :, None]
    for factor in factors[:-1]:
        head = head[..., None] * factor[:, :, None] if mesh else head * factor
        head = head.reshape(*weights.shape, -1)
    if not mesh:
        return (head * factors[-1]).sum(axis=1)
    values = head.swapaxes(1, 2) @ factors[-1]
    return values.reshape(len(weights), *(factor.shape[-1] for factor in factors))


def walk_probabilities(time: Array, max_lag: int) -> Array:
    """``exp(-time) I_k(time)`` for k up to ``max_lag``, on a new last axis.

    That is the chance that a random walk in continuous time stands at k.
    """
    time = np.maximum(time, 1e-100)
    upper, lower = (special.ive(k, np.minimum(time, 1e8)) for k in (max_lag + 1, max_lag))
    half = max_lag + 0.5
    estimate = time / (half + np.hypot(half + 1, time))
    ratio = np.where((upper > 1e-280) & (time < 1e8), upper / np.maximum(lower, 1e-290), estimate)
    # Downwards, the recurrence for the ratios of successive terms is stable.
    values = np.empty((max_lag + 1, *time.shape))
    step = 2 / time
    for k in range(max_lag, 0, -1):
        values[k] = ratio = 1 / (k * step + ratio)
    values[0] = special.i0e(time)
    # The floor keeps subnormal numbers, which are slow, out of later products.
    return np.moveaxis(np.maximum(np.cumprod(values, axis=0), 1e-60), 0, -1)


class SeparableFamily(Family):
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

    def kronecker_factors(self) -> list[Family] | None:
        if self.ndim == 1:
            return None
        factors: list[Family] = [SeparableFamily(1) for _ in self.coefficients]
        for factor, coefficient in zip(factors, self.coefficients, strict=True):
            factor.redefine(0, coefficient)
        return factors

    def starts(self, correlation: Array) -> Array:
        return np.clip(correlation, -0.95, 0.95)[None]
