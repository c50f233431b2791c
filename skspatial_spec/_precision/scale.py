"""The likelihood's optimum where a kernel fixes or bounds its variances.

Every solver profiles the scale. With r the best scale over the one in hand, the deviance at that
one is the profiled deviance plus ``dof * (r - 1 - log r)``, so any solver serves here too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._families.hyperparameters import Hyperparameters
from .._linalg import damped_inverse
from .._typing import Array
from .posterior import Posterior
from .regression import Regression
from .solver import Derivatives, SingularCovariance, Solver

#: The limits of a random term's variance ratio, and those that stand for zero and infinity.
_RATIOS, _WIDEST = (1e-8, 1e8), (1e-100, 1e100)


@dataclass
class LimitedScale:
    theta: Array
    sigma2: float
    #: Of (log sigma2, the coefficients, the variance ratios).
    covariance: Array
    converged: bool
    at_bound: bool


class ScaleSearch:
    """A search over the logarithms of the hyperparameters, and then of any random terms' ratios."""

    def __init__(self, solver: Solver, regression: Regression, own: Hyperparameters):
        self.solver, self.regression, self.own = solver, regression, own
        self.size, random = len(own.entries), len(solver.family.names) - len(own.shape)
        limits = np.vstack([np.column_stack([own.lower, own.upper]), *[_RATIOS] * random])
        self.limits = np.clip(limits, *_WIDEST)
        #: What a singular covariance scores: more than the start of the search in hand.
        self._worst = np.inf
        #: The derivatives of the logarithms of sigma2 and of the coefficients, which are constant.
        origin, steps = np.zeros(len(limits)), np.eye(len(limits))
        self.paths = np.array([self._logs(step) - self._logs(origin) for step in steps])
        self.paths = self.paths.reshape(len(limits), 1 + len(solver.family.names)).T

    def _estimate(self, point: Array) -> tuple[Array, float]:
        values = np.clip(np.exp(point), *self.limits.T)
        theta, sigma2 = self.own.split(values[: self.size])
        return np.append(theta, values[self.size :]), sigma2

    def _logs(self, point: Array) -> Array:
        theta, sigma2 = self.own.split(np.exp(point[: self.size]))
        return np.concatenate([[math.log(sigma2)], np.log(theta), point[self.size :]])

    def _at(self, point: Array) -> tuple[Array, float, Derivatives]:
        """The coefficients, the best scale over the one in hand, and the profiled derivatives."""
        theta, sigma2 = self._estimate(point)
        solver, own = self.solver.fixed(theta)
        best = self.regression.sigma2(Posterior(solver, self.regression, own).profile)
        return theta, best / sigma2, self.solver.derivatives(theta, self.regression.problem)

    def _deviance(self, point: Array) -> tuple[float, Array]:
        """For each degree of freedom, with its gradient."""
        dof = self.regression.problem.dof
        try:
            theta, ratio, found = self._at(point)
        except SingularCovariance:
            # The line search needs a finite value to step back from.
            return self._worst, np.zeros(len(point))
        value = found.deviance / dof + ratio - 1 - math.log(ratio)
        gradient = np.append(1 - ratio, theta * (found.gradient / dof + (ratio - 1) * found.scale))
        self._worst = value + 1 if self._worst == np.inf else self._worst
        return value, gradient @ self.paths

    def _descend(self, start: Array, max_iter: int) -> tuple[float, Array, bool]:
        self._worst, bounds = np.inf, np.log(self.limits)
        start = np.log(np.clip(start, *self.limits.T))
        if not len(start):
            return self._deviance(start)[0], start, True
        options = {"maxiter": max_iter, "ftol": 1e-11, "gtol": 1e-6}
        end = optimize.minimize(
            self._deviance, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return end.fun, end.x, end.nit < max_iter

    def run(self, theta: Array, sigma2: float, max_iter: int) -> LimitedScale:
        """From the estimate with a free scale, and from the kernel's own values."""
        shape, ratios = np.split(theta, [len(self.own.shape)])
        starts = self.own.join(shape, sigma2), self.own.values
        ends = [self._descend(np.append(start, ratios), max_iter) for start in starts]
        value, point, converged = min(ends, key=lambda end: end[0])
        if value == np.inf:
            raise SingularCovariance
        gaps = np.abs(point[:, None] - np.log(self.limits))[: self.size]
        at_bound = bool(np.any(gaps < 1e-6))
        return LimitedScale(*self._estimate(point), self._covariance(point), converged, at_bound)

    def _covariance(self, point: Array) -> Array:
        theta, _, found = self._at(point)
        paths = np.append(1, theta)[:, None] * self.paths
        slope = np.append(-1, found.scale)
        curvature = self.regression.problem.dof * np.outer(slope, slope)
        curvature[1:, 1:] += found.curvature
        return paths @ (2 * damped_inverse(paths.T @ curvature @ paths)) @ paths.T
