"""Families built from finitely many lags: polynomial filters and their exponentials."""

from collections.abc import Sequence

import numpy as np

from .._lattice.frequencies import Frequencies, Groups
from .._typing import Array
from .family import Coefficient, Family
from .neighbours import check_size
from .stability import autoregression, corner_signs, distance_from_zero, partial_autocorrelations

AUTOREGRESSIVE, CONDITIONAL, MOVING_AVERAGE = -2, -1, 2


def combine(theta: Array, rows: Array) -> Array:
    """``theta @ rows``; a product is much faster than matmul when there is one row."""
    return theta * rows if len(rows) == 1 else theta @ rows


class Flat(Family):
    """White noise."""

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        return np.ones((len(theta), grid.size)), np.empty((1, 0, grid.size))

    def nugget(self, theta: Array) -> float:
        # Under differences the noise is that of the steps, which every later value keeps.
        return 0.0 if self.n_lost else 1.0

    def polynomials(self, theta: Array) -> tuple[Array, Array] | None:
        return (np.ones(1), np.ones(1)) if self.ndim == 1 else None


class _LagFamily(Family):
    def __init__(self, names: Sequence[str], groups: Groups):
        self.groups = groups
        check_size("The model", len(groups))
        self.lags = np.array([lag for group in groups for lag in group])
        super().__init__(self.lags.shape[1], [Coefficient(name) for name in names])
        self.extent = tuple(int(m) for m in np.abs(self.lags).max(axis=0))


class Filter(_LagFamily):
    """The spectrum ``|1 + sign(power) * sum(coefficient * shifts of its group)| ** power``."""

    def __init__(self, names: Sequence[str], groups: Groups, power: int):
        super().__init__(names, groups)
        self.power = power
        self.sign = 1 if power > 0 else -1
        self.owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self.real = all(tuple(-k for k in lag) in group for group in groups for lag in group)
        self.causal = self.ndim == 1 and self.lags.min() > 0
        # Then the polynomial is linear in each cos(frequency), so its extremes are at 0 or pi.
        self.multilinear = max(self.extent) == 1 and all(
            (*lag[:a], -lag[a], *lag[a + 1 :]) in group
            for group in groups
            for lag in group
            for a in range(self.ndim)
        )
        self.multimodal = not self.real and (power > 0 or not self.causal)
        self._corners = corner_signs(self.lags)
        #: The greatest common divisor of a causal filter's lags.
        self.stride = int(np.gcd.reduce(self.lags[:, 0]))

    def _parts(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        """The polynomial's real part, and its imaginary part with the sign reversed."""
        signed = self.sign * theta
        real = combine(signed, grid.waves(self.groups))
        real += 1
        return real, np.zeros(()) if self.real else combine(signed, grid.waves(self.groups, np.sin))

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        cosines = grid.waves(self.groups)
        if len(self.lags) == 1:
            # With a single lag the sines cancel. This form stays positive near a unit root.
            signed, size = self.sign * theta, np.abs(theta)
            modulus = 2 * signed * cosines
            modulus += 2 * size
            modulus += (1 - size) ** 2
            half = cosines + signed
            inverse = 1 / modulus
            half *= inverse
            half *= 2
            return (modulus if self.power > 0 else inverse), half[:, None]
        real, imaginary = self._parts(theta, grid)
        if self.real:
            inverse = 1 / real
            scores = (abs(self.power) * inverse)[:, None] * cosines
            base = real if self.power > 0 else inverse
            return (base if self.power == CONDITIONAL else base * base), scores
        modulus = real * real
        modulus += imaginary * imaginary
        inverse = 1 / modulus
        scores = real[:, None] * cosines
        scores += imaginary[:, None] * grid.waves(self.groups, np.sin)
        scores *= 2 * inverse[:, None]
        return (modulus if self.power > 0 else inverse), scores

    def phase(self, theta: Array, grid: Frequencies) -> Array | None:
        if self.real:
            return None
        real, imaginary = self._parts(theta, grid)
        return -self.sign * np.arctan2(imaginary, real)

    def transfer(self, theta: Array, grid: Frequencies) -> Array:
        if self.real:
            return super().transfer(theta, grid)
        real, imaginary = self._parts(theta[None], grid)
        polynomial = real[0] - 1j * imaginary[0]
        return polynomial if self.power > 0 else 1 / polynomial

    def polynomials(self, theta: Array) -> tuple[Array, Array] | None:
        if not self.causal:
            return None
        own = np.zeros(self.extent[0] + 1)
        own[0], own[self.lags[:, 0]] = 1, self.sign * theta[self.owner]
        return (np.ones(1), own) if self.power > 0 else (own, np.ones(1))

    def dense(self, theta: Array) -> Array:
        """A causal filter's autoregressive weights at every multiple of its lags' divisor."""
        ar = np.zeros((len(theta), self.extent[0] // self.stride), theta.dtype)
        ar[:, self.lags[:, 0] // self.stride - 1] = -self.sign * theta[:, self.owner]
        return ar

    def slack(self, theta: Array) -> Array:
        # Long series can resolve a root much nearer to the circle than fields can.
        edge = 1e-5 if self.ndim == 1 else 1e-3
        if self.causal:
            single = len(self.lags) == 1
            partial = -self.sign * theta if single else partial_autocorrelations(self.dense(theta))
            return np.concatenate([1 - partial, 1 + partial], axis=1) / edge
        weights = self.sign * theta[:, self.owner]
        margins = 1 + weights @ self._corners
        if not self.multilinear:
            margins = np.column_stack([margins, distance_from_zero(weights, self.lags, self.real)])
        return margins / edge

    def starts(self, correlation: Array) -> Array:
        if self.real:
            return self.default[None]
        # Fixed quasi-random points. Unlike zero they break the symmetry between opposite lags,
        # and between autoregressive and moving-average factors that would cancel.
        count = len(self.groups)
        steps = np.sqrt(np.arange(count) * 7.3 + 2.0 + 3.1 * self.power**2 + self.sign)
        points = 1.8 * ((np.arange(1, 8 + 8 * count)[:, None] * steps) % 1 - 0.5)
        if self.causal and np.array_equal(
            self.lags[:, 0], self.lags[0, 0] * np.arange(1, count + 1)
        ):
            points = -self.sign * autoregression(points)
        else:
            points /= len(self.lags)
        return np.vstack([self.default, points])


class LogLinear(_LagFamily):
    """The spectrum ``exp(sum(coefficient * shifts of its group))``, for symmetric groups."""

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        cosines = grid.waves(self.groups)
        return np.exp(combine(theta, cosines)), cosines[None]

    def phase(self, theta: Array, grid: Frequencies) -> Array | None:
        if self.ndim > 1:
            return None
        forward = tuple(tuple(lag for lag in group if lag[0] > 0) for group in self.groups)
        return -combine(theta, grid.waves(forward, np.sin))
