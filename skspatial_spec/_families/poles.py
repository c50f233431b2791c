"""Long-memory factors with closed-form autocovariances."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from .._lattice.frequencies import Frequencies, log_sine
from .._lattice.lags import mirror
from .._typing import Array
from .family import Coefficient, Family, LagRequest
from .filters import combine
from .separable import sum_of_products

_MAX_MEMORY = 1.5


def fractional_autocovariance(d: Array, max_lag: int) -> Array:
    """Lags 0 to ``max_lag`` of the spectrum ``|2 sin(frequency / 2)|^(-2 d)``, for each d."""
    d = d[:, None]
    k = np.arange(1, max_lag + 1)
    variance = np.exp(special.gammaln(1 - 2 * d) - 2 * special.gammaln(1 - d))
    return np.cumprod(np.column_stack([variance, (k - 1 + d) / (k - d)]), axis=1)


def difference_phase(frequency: Array) -> Array:
    """The argument of ``1 - exp(-i frequency)``, for frequencies within 2 pi of zero."""
    return np.where(np.abs(frequency) < 1e-12, 0.0, (np.pi * np.sign(frequency) - frequency) / 2)


class LongMemory(Family):
    closed_form = long_memory = True


class Fractional(LongMemory):
    """Fractional integration along each axis."""

    def __init__(self, names: Sequence[str], taken: int = 0):
        """With ``taken=1`` this describes the differences of a series whose memory is d."""
        upper = _MAX_MEMORY if taken else 0.5
        super().__init__(len(names), [Coefficient(n, float(taken), -0.5, upper) for n in names])
        self.taken = taken

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        scores = grid.cached(
            "fractional", lambda: -2 * np.stack([grid.log_sine(a) for a in range(self.ndim)])
        )
        values = combine(theta - self.taken, scores)
        return np.exp(values, out=values), scores[None]

    def phase(self, theta: Array, grid: Frequencies) -> Array:
        return (self.taken - theta) @ difference_phase(grid.points().T)

    def starts(self, correlation: Array) -> Array:
        """The likelihood is convex in d, but that of a product with another factor need not be."""
        memory = [1.0, 1.3, 0.7, 0.35, 0.0] if self.taken else [0.0, 0.35, -0.3]
        return np.outer(memory, np.ones(self.ndim))

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        def box(t: Array) -> Array:
            factors = [
                fractional_autocovariance(d, m)[:, None]
                for d, m in zip(t.T - self.taken, request.limit, strict=True)
            ]
            return mirror(sum_of_products(np.ones((len(t), 1)), factors), self.ndim)

        return self.numerical_gradient(box, theta, request)


class SelfSimilar(LongMemory):
    """Fractional Gaussian noise of variance one."""

    costly = True

    def __init__(self) -> None:
        super().__init__(1, [Coefficient("hurst", 0.5, 0.0, 1.0)])

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        x = np.maximum(np.abs(grid.axes[0]), max(grid.resolution[0], 1e-50)) / (2 * np.pi)

        def spectrum(hurst: Array) -> Array:
            power = 2 * hurst + 1
            aliases = special.zeta(power, x) + special.zeta(power, 1 - x)
            constant = 4 * np.sin(np.pi * hurst) * special.gamma(power) / (2 * np.pi) ** power
            return constant * np.sin(np.pi * x) ** 2 * aliases

        return self.numerical_scores(spectrum, theta)

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        k = np.arange(2.0, request.limit[0] + 1)

        def box(hurst: Array) -> Array:
            # The second difference of k^(2H), written so that long lags do not cancel.
            power = 2 * hurst
            far = k**power * (
                np.expm1(power * np.log1p(1 / k)) + np.expm1(power * np.log1p(-1 / k))
            )
            values = np.column_stack([np.ones_like(hurst), 2 ** (power - 1) - 1, far / 2])
            return mirror(values[:, : request.limit[0] + 1], 1)

        return self.numerical_gradient(box, theta, request)


class Gegenbauer(LongMemory):
    """Factors ``|1 - 2 cos(pole) B + B^2|^(-2 d)``. The coefficients alternate: d, pole."""

    def __init__(self, known: Sequence[bool]):
        coefficients = []
        for k, is_known in enumerate(known):
            suffix = str(k + 1) if len(known) > 1 else ""
            # A scan with negative d would chase the periodogram's troughs.
            lower = -0.5 if is_known else 0.0
            pole = np.pi * (k + 1) / (len(known) + 1)
            coefficients += [
                Coefficient(f"d{suffix}", 0.0, lower, 0.5, closed=not is_known),
                Coefficient(f"pole{suffix}", pole, 0.0, np.pi, closed=True, scanned=True),
            ]
        super().__init__(1, coefficients)

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        poles = theta[:, 1::2, None]
        if (poles == poles[0]).all():
            poles = poles[:1]
        frequency, floor = grid.axes[0], max(grid.resolution[0], 1e-50)
        by_d = -2 * (log_sine(frequency - poles, floor) + log_sine(frequency + poles, floor))
        scores = np.zeros((len(poles), theta.shape[1], grid.size))
        scores[:, ::2] = by_d
        return np.exp((theta[:, ::2, None] * by_d).sum(axis=1)), scores

    def phase(self, theta: Array, grid: Frequencies) -> Array:
        poles, frequency = theta[:, 1::2, None], grid.axes[0]
        shifted = np.angle(np.exp(1j * np.stack([frequency - poles, frequency + poles])))
        return -(theta[:, ::2, None] * difference_phase(shifted).sum(axis=0)).sum(axis=1)

    def slack(self, theta: Array) -> Array:
        """Coinciding poles add their memory, and at 0 or pi a pole meets its own mirror image."""
        poles = theta[:, 1::2]
        same = np.abs(poles[:, :, None] - poles[:, None]) < 1e-9
        total = (same * theta[:, None, ::2]).sum(axis=2) * (1 + (np.abs(np.sin(poles)) < 1e-9))
        return np.concatenate([0.5 - total, 0.5 + total], axis=1) / 1e-4

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        def box(t: Array) -> Array:
            return mirror(np.array([_with_poles(row, request.limit[0]) for row in t]), 1)

        return self.numerical_gradient(box, theta, request)


def _with_poles(theta: Array, max_lag: int) -> Array:
    """Subtract two terms of the expansion at each pole exactly, and transform the rest by FFT."""
    memory: dict[float, float] = {}
    for d, pole in theta.reshape(-1, 2):
        for at in (pole, -pole if pole < np.pi - 1e-9 else pole):
            key = next((old for old in memory if abs(old - at) < 2e-9), at)
            memory[key] = memory.get(key, 0.0) + d
    poles, d = np.array(list(memory.items())).T
    gaps = np.abs(2 * np.sin((poles[:, None] - poles) / 2)) + 9 * np.eye(len(poles))
    size = fft.next_fast_len(int(max(2**13, 4 * max_lag, min(2000 / gaps.min(), 2**21))), real=True)
    offsets = np.arange(size // 2 + 1) * (2 * np.pi / size) - poles[:, None]
    factors = np.exp(-2 * d[:, None] * log_sine(offsets, 1e-7))
    rest = factors.prod(axis=0)
    lags = np.arange(max_lag + 1)
    total = np.zeros(max_lag + 1)
    for j, exact in enumerate(fractional_autocovariance(d, max_lag + 1)):
        others = np.arange(len(poles)) != j
        level = np.prod(gaps[j, others] ** (-2 * d[others]))
        slope = -level * np.sum(d[others] / np.tan((poles[j] - poles[others]) / 2))
        rest -= factors[j] * (level + slope * np.sin(offsets[j]))
        odd = (exact[lags + 1] - exact[np.abs(lags - 1)]) / 2
        total += level * exact[:-1] * np.cos(lags * poles[j]) + slope * odd * np.sin(
            lags * poles[j]
        )
    return total + fft.irfft(rest, size)[: max_lag + 1]
