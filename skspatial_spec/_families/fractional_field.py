"""The long-memory fields of Koul, Mimoto and Surgailis, Section 5."""

import numpy as np
from scipy import special

from .._lattice.frequencies import Frequencies
from .._lattice.lags import lag_ranges, mirror
from .._typing import Array
from .family import Coefficient, LagRequest
from .poles import LongMemory
from .separable import sum_of_products, walk_probabilities

_STEP = 0.35
_LOG_TIMES = np.arange(-25, 40, _STEP)


class Isotropic(LongMemory):
    """(5.1), with d = 2 tau: the spectrum ``(1 - mean(cos(frequency)))^(-d)``."""

    def __init__(self, ndim: int):
        super().__init__(ndim, [Coefficient("d", 0.0, 0.0, ndim / 2, closed=True)])

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        halves = sum(grid.spread(np.sin(x / 2) ** 2, a) for a, x in enumerate(grid.axes))
        floor = min(grid.resolution) ** 2 / 4
        score = -np.log(2 * np.maximum(grid.flatten(np.asarray(halves)), floor) / self.ndim)
        return np.exp(theta * score), score[None, None]

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        """Integrate a walk's law against ``t^(d - 1) / Gamma(d)``; its tails are geometric."""
        factors = [
            walk_probabilities(np.exp(_LOG_TIMES)[None] / self.ndim, m) for m in request.limit
        ]

        def box(d: Array) -> Array:
            d = np.maximum(d, 1e-12)
            weights = _STEP * np.exp(d * _LOG_TIMES - special.gammaln(d))
            weights[:, :1] /= -np.expm1(-d * _STEP)
            weights[:, -1:] /= -np.expm1((d - self.ndim / 2) * _STEP)
            return mirror(sum_of_products(weights, factors), self.ndim)

        return self.numerical_gradient(box, theta, request)


def _one_minus_shift(frequency: Array) -> Array:
    return -np.expm1(-1j * frequency)


def _graded_rule(max_lag: int) -> tuple[Array, Array]:
    """Gauss-Legendre panels on (0, pi) that follow ``cos(max_lag x)`` and shrink towards zero."""
    count = max(3, int(np.ceil(max_lag / 3)))
    width = np.pi / count
    edges = np.concatenate(
        [[0], width * 0.25 ** np.arange(22, 0, -1), width * np.arange(1, count + 1)]
    )
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel() / np.pi


class _Quadrant(LongMemory):
    """A field on two axes that depends on the innovations in one quadrant."""

    costly = True

    def _transfer(self, theta: Array, first: Array, second: Array) -> Array:
        """The filter, from the values of ``1 - exp(-i frequency)`` on each axis."""
        raise NotImplementedError

    def _box(self, theta: Array, limit: tuple[int, ...]) -> Array:
        raise NotImplementedError

    def _on(self, theta: Array, grid: Frequencies) -> Array:
        first, second = (_one_minus_shift(grid.component(a)) for a in range(2))
        origin = (first == 0) & (second == 0)
        first[origin] = second[origin] = min(grid.resolution)
        return self._transfer(theta.T[:, :, None], first, second)

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        return self.numerical_scores(lambda t: np.abs(self._on(t, grid)) ** 2, theta)

    def phase(self, theta: Array, grid: Frequencies) -> Array:
        return np.angle(self._on(theta, grid))

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        return self.numerical_gradient(
            lambda t: np.array([self._box(row, request.limit) for row in t]), theta, request
        )

    def starts(self, correlation: Array) -> Array:
        start = self.default
        start[0] = 0.3
        return start[None]


class Causal(_Quadrant):
    """(5.12): ``(1 - p B0 - (1 - p) B1)^d x = e``."""

    def __init__(self) -> None:
        super().__init__(
            2, [Coefficient("d", 0.0, 0.0, 0.75, closed=True), Coefficient("p", 0.5, 0.0, 1.0)]
        )

    def _transfer(self, theta: Array, first: Array, second: Array) -> Array:
        return (theta[1] * first + (1 - theta[1]) * second) ** -theta[0]

    def _box(self, theta: Array, limit: tuple[int, ...]) -> Array:
        # With mu the difference of the two frequencies, the filter is 1 - phi(mu) B1. Measuring
        # the second frequency from arg(phi) straightens the spectrum's ridge onto an axis.
        d, p = theta
        (mu, mu_weights), (nu, nu_weights) = _graded_rule(2 * sum(limit)), _graded_rule(sum(limit))
        deficit = 4 * p * (1 - p) * np.sin(mu / 2) ** 2
        modulus = np.sqrt(1 - deficit)[:, None]
        spectrum = (
            (deficit[:, None] / (1 + modulus)) ** 2 + 4 * modulus * np.sin(nu / 2) ** 2
        ) ** -d
        first, second = lag_ranges(limit)
        sums = np.arange(-sum(limit), sum(limit) + 1)
        inner = (spectrum * nu_weights) @ np.cos(nu[:, None] * sums)
        inner = inner * np.exp(1j * np.angle(1 - p * _one_minus_shift(mu))[:, None] * sums)
        table = ((np.exp(1j * first[:, None] * mu) * mu_weights) @ inner).real
        box = np.take_along_axis(table, first[:, None] + second + sum(limit), axis=1)
        # The rule misses mass at the pole itself, which adds the same amount at every lag. The
        # variance is a single integral, whose own pole can be subtracted exactly.
        total = special.hyp2f1(d, d, 1, 1 - np.maximum(deficit, 1e-9))
        if d > 0.55:
            level = special.gamma(2 * d - 1) / special.gamma(d) ** 2
            regular = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
            total = np.where(deficit > 1e-9, total - level * deficit ** (1 - 2 * d), regular)
            pole = (4 * p * (1 - p)) ** (1 - 2 * d) * special.beta(1.5 - 2 * d, 0.5) / np.pi
            box += total @ mu_weights + level * pole - box[limit]
        return box


class Aggregated(_Quadrant):
    """(5.15): the causal filter, averaged over p uniform on (0, 1)."""

    def __init__(self) -> None:
        super().__init__(2, [Coefficient("d", 0.0, 0.0, 1.0, closed=True)])

    def _transfer(self, theta: Array, first: Array, second: Array) -> Array:
        rise, gap = 1 - theta[0], first - second
        close = np.abs(gap) < 1e-6 * np.abs(first)
        quotient = (first**rise - second**rise) / (rise * np.where(close, 1, gap))
        rows, middle = np.broadcast_arrays(theta[0], (first + second) / 2)
        close = np.broadcast_to(close, quotient.shape)
        quotient[close] = middle[close] ** -rows[close]
        return quotient

    def _box(self, theta: Array, limit: tuple[int, ...]) -> Array:
        (x, x_weights), (y, y_weights) = map(_graded_rule, limit)
        y, y_weights = np.concatenate([-y, y]), np.tile(y_weights, 2) / 2
        spectrum = (
            np.abs(self._transfer(theta, _one_minus_shift(x)[:, None], _one_minus_shift(y))) ** 2
        )
        first, second = lag_ranges(limit)
        inner = (spectrum * y_weights) @ np.exp(1j * y[:, None] * second)
        box = ((np.exp(1j * first[:, None] * x) * x_weights) @ inner).real
        # The rule misses mass at the pole; the variance, sum(psi_j^2 / (j + 1)), restores it.
        d, j = theta[0], np.arange(1, 20000)
        terms = np.cumprod((j - 1 + d) / j) ** 2 / (j + 1)
        tail = (j[-1] + 0.5) ** (2 * d - 2) * special.rgamma(d) ** 2 / (2 - 2 * d)
        return box + (1 + terms.sum() + tail - box[limit])
