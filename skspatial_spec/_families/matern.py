"""The exponential and Matern correlations.

A Matern correlation is a gamma mixture of Gaussian ones, and a Gaussian correlation is a product
over the axes. So its spectrum on the lattice, with all aliasing, is a short sum of products of
theta functions, however long the range.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from .._lattice.frequencies import Frequencies, along
from .._typing import Array, Shape
from .family import Coefficient, Family, LagRequest
from .separable import sum_of_products

# The trapezoid rule in the log of the mixing variable errs by less than 1e-9 at this step.
_STEP = 0.3
#: From decay rates (batch, terms, 1) and an axis to a factor and its derivative by log(rate).
Kernel = Callable[[Array, int], tuple[Array, Array]]


class MaternFamily(Family):
    closed_form = costly = True

    def __init__(self, names: Sequence[str], spacing: Array, nugget: bool, exponential: bool):
        cell = float(spacing.min())
        coefficients = [
            Coefficient(name, cell, 0.05 * cell, edge=1e-4 * cell, length=True)
            if name.startswith("range")
            else Coefficient(name)
            for name in names
        ]
        if not exponential:
            coefficients.append(Coefficient("nu", 1.0, 0.05, 10.0))
        if nugget:
            coefficients.append(Coefficient("nugget", 0.0, 0.0, 1.0, 1e-8, closed=True))
        super().__init__(len(spacing), coefficients)
        #: How many coefficients measure distance.
        self.n_ranges = len(names)
        self.spacing, self.has_nugget, self.exponential = spacing, nugget, exponential

    def _ranges(self, theta: Array) -> Array:
        """The range in cells along each axis."""
        return theta[:, : self.n_ranges] / self.spacing

    def _nodes(self, theta: Array, longest: float) -> tuple[Array, Array, Array]:
        """The logs of the mixing variable, their weights, and those weights' scores for nu."""
        nu = np.full((len(theta), 1), 0.5) if self.exponential else theta[:, [self.n_ranges]]
        low = min(-20.0, -np.log(80 * longest**2))
        y = _STEP * np.arange(np.floor(low / _STEP), np.log(50 / nu.min() + 5) / _STEP)
        weights = _STEP * np.exp(nu * (np.log(nu) + y - np.exp(y)) - special.gammaln(nu))
        by_nu = np.log(nu) + 1 + y - np.exp(y) - special.digamma(nu)
        # Below the first node every term is white noise, and their weights are geometric.
        weights[:, :1] /= -np.expm1(-nu * _STEP)
        by_nu[:, :1] -= _STEP / np.expm1(nu * _STEP)
        return y, weights, by_nu

    def _mixture(self, theta: Array, kernel: Kernel, mesh: bool, gradient: bool) -> list[Array]:
        ranges = self._ranges(theta)
        y, weights, by_nu = self._nodes(theta, ranges.max())
        rates = np.exp(-y)[:, None] / (2 * ranges.T[:, :, None, None] ** 2)
        factors, derivatives = zip(*(kernel(rate, a) for a, rate in enumerate(rates)), strict=True)
        rows = [sum_of_products(weights, factors, mesh)]
        if gradient:
            by_range = [
                sum_of_products(
                    -2 * weights / (ranges[:, [a]] * self.spacing[a]),
                    [*factors[:a], derivatives[a], *factors[a + 1 :]],
                    mesh,
                )
                for a in range(self.ndim)
            ]
            rows += by_range if self.n_ranges > 1 else [np.sum(by_range, axis=0)]
            if not self.exponential:
                rows.append(sum_of_products(weights * by_nu, factors, mesh))
        return rows

    def _add_nugget(
        self, rows: list[Array], theta: Array, white: Array | float, gradient: bool
    ) -> Array:
        if not self.has_nugget:
            return np.stack(rows, axis=1)
        share = theta[:, -1].reshape(-1, *(1,) * (rows[0].ndim - 1))
        out = [(1 - share) * row for row in rows]
        out[0] += share * white
        return np.stack([*out, white - rows[0]] if gradient else out, axis=1)

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        if len(theta) > 1 and len(theta) * sum(grid.shape) > 2**14:
            halves = [self.evaluate(half, grid) for half in np.array_split(theta, 2)]
            return np.vstack([f for f, _ in halves]), np.vstack([s for _, s in halves])
        rows = self._mixture(
            theta, lambda rate, a: _theta_function(rate, grid.axes[a]), grid.mesh, True
        )
        both = self._add_nugget(rows, theta, 1.0, True).reshape(len(theta), -1, grid.size)
        return both[:, 0], both[:, 1:] / both[:, :1]

    def _reach(self, theta: Array, limit: Shape) -> Array:
        # So many ranges bring the correlation below 1e-9 (exponential) or 1e-14 (Matern, whose
        # spectrum can be far smaller).
        decay = (
            21.0 if self.exponential else 32 / np.sqrt(2 * min(theta[:, self.n_ranges].min(), 1))
        )
        return np.minimum(limit, np.ceil(decay * self._ranges(theta).max(axis=0)))

    def quadrant(self, theta: Array, request: LagRequest) -> Array | None:
        ranges = self._ranges(theta)
        reach = self._reach(theta, request.limit)
        squares = [np.arange(m + 1) ** 2 for m in reach]

        def kernel(rate: Array, axis: int) -> tuple[Array, Array]:
            exponent = np.maximum(-rate * squares[axis], -100)
            factor = np.exp(exponent)
            return factor, factor * exponent

        if self.exponential:
            rows = self._exponential(ranges, squares, request.gradient)
        else:
            rows = self._mixture(theta, kernel, True, request.gradient)
        white = np.zeros(rows[0].shape[1:])
        white.flat[0] = 1
        return self._add_nugget(rows, theta, white, request.gradient)

    def _exponential(self, ranges: Array, squares: list[Array], gradient: bool) -> list[Array]:
        scales = ranges.T.reshape(self.ndim, -1, *(1,) * self.ndim)
        parts = [along(s, a, self.ndim) / scales[a] ** 2 for a, s in enumerate(squares)]
        distance = np.sqrt(sum(parts))
        value = np.exp(-distance)
        if not gradient:
            return [value]
        scales = scales * self.spacing.reshape(-1, *(1,) * (self.ndim + 1))
        if self.n_ranges == 1:
            return [value, value * distance / scales[0]]
        slope = value / np.maximum(distance, 1e-100)
        return [value, *(slope * (part / scale) for part, scale in zip(parts, scales, strict=True))]

    def starts(self, correlation: Array) -> Array:
        guess = -self.spacing / np.log(np.clip(correlation, 0.05, 0.9999))
        starts = []
        for share, stretch in ((0.01, 1), (0.3, 2), (0.6, 5))[: 3 if self.has_nugget else 1]:
            for ranges in self._guesses(guess, stretch):
                starts.append(point := self.default)
                point[: self.n_ranges] = ranges
                if self.has_nugget:
                    point[-1] = share
        return np.array(starts)

    def _guesses(self, by_axis: Array, stretch: float) -> list[Array]:
        return [stretch * (by_axis if self.n_ranges > 1 else by_axis.mean(keepdims=True))]

    def nugget(self, theta: Array) -> float:
        return float(theta[-1]) if self.has_nugget else 0.0

    def _squares(self, theta: Array, lags: Array) -> tuple[Array, list[Array]]:
        """The squared distance in ranges, and half its gradient."""
        parts = (lags / self._ranges(theta[None])).T ** 2
        parts = parts if self.n_ranges > 1 else parts.sum(axis=0, keepdims=True)
        return parts.sum(axis=0), list(-parts / theta[: self.n_ranges, None])

    def _correlation(self, theta: Array, lags: Array, gradient: bool) -> Array:
        """The correlation at any lags, with its gradient in all the coefficients."""
        squares, halves = self._squares(theta, lags)
        distance = np.sqrt(squares)
        nu = 0.5 if self.exponential else float(theta[self.n_ranges])
        rows = [_matern(nu, distance)]
        if gradient:
            slope = _matern_slope(nu, distance) / np.maximum(distance, 1e-100)
            rows += [slope * half for half in halves]
            if not self.exponential and self.coefficients[self.n_ranges].fixed:
                rows.append(np.zeros(len(lags)))
            elif not self.exponential:
                above, below = (_matern(nu * (1 + k), distance) for k in (1e-4, -1e-4))
                rows.append((above - below) / (2e-4 * nu))
        return self._add_nugget(
            [r[None] for r in rows], theta[None], 1.0 * (squares == 0), gradient
        )[0]

    def at_lags(self, theta: Array, lags: Array, gradient: bool = False) -> Array:
        return self._correlation(theta, lags, gradient)[self.rows(gradient)]

    def search_limits(self, shape: Shape) -> Array:
        limits = super().search_limits(shape)
        limits[[c.length for c in self.coefficients]] = 2 * max(shape * self.spacing)
        return limits


def _theta_function(rate: Array, frequency: Array) -> tuple[Array, Array]:
    """``sum(exp(-rate k^2) cos(k frequency))`` over all k, and its derivative by ``log(rate)``."""
    k = np.arange(1.0, 7.0)
    terms = 2 * np.exp(-np.minimum(rate * k**2, 100))
    cosines = np.cos(k[:, None] * frequency)
    value, slope = 1 + terms @ cosines, -(terms * np.minimum(rate * k**2, 100)) @ cosines
    # Where that series is slow, Poisson's summation formula gives a fast one.
    slow = rate[..., 0] < 1
    scale = rate[slow]
    value[slow] = slope[slow] = 0
    for alias in range(-2, 3):
        exponent = np.minimum((frequency + 2 * np.pi * alias) ** 2 / (4 * scale), 200)
        term = np.sqrt(np.pi / scale) * np.exp(-exponent)
        value[slow] += term
        slope[slow] += term * (exponent - 0.5)
    return value, slope


def _matern(nu: float, distance: Array) -> Array:
    x = np.sqrt(2 * nu) * distance
    if nu in (0.5, 1.5, 2.5):
        return np.exp(-x) * (1 + (nu > 1) * x + (nu > 2) * x * x / 3)
    return np.where(x > 0, _bessel(nu, nu, x), 1.0)


def _matern_slope(nu: float, distance: Array) -> Array:
    x = np.sqrt(2 * nu) * distance
    if nu in (0.5, 1.5, 2.5):
        return -np.sqrt(2 * nu) * np.exp(-x) * (1 if nu < 1 else x if nu < 2 else x * (1 + x) / 3)
    return -np.sqrt(2 * nu) * _bessel(nu, nu - 1, x)


def _bessel(nu: float, order: float, x: Array) -> Array:
    x = np.clip(x, 1e-12, 600)
    return 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(order, x)
