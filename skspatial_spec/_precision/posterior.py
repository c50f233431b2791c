"""All that follows from the data once the model's coefficients are given."""

from functools import cached_property

import numpy as np

from .._field.field import Field
from .._lattice.boxcox import SAFE_POWERS, BoxCox, power_gains
from .._linalg import weighted_sum
from .._typing import Array
from .regression import Regression
from .solver import Solver


class Posterior:
    """The generalised least-squares trend, and the field given its observed cells.

    Public results are in the data's units. Variances are for ``sigma2 = 1``.
    """

    def __init__(self, solver: Solver, regression: Regression, theta: Array):
        self.solver, self.regression, self.theta = solver, regression, theta
        self.factor = solver.factor(theta)
        rows = regression.problem.rows
        solved = self.factor.solve(rows)
        self.profile = regression.problem.profile(rows @ solved.T, self.factor.logdet)
        #: The terms, orthonormal under the precision, and their products with it.
        mixing = self.profile.combinations[:-1]
        self.terms, self.dual_terms = mixing @ rows, mixing @ solved
        self.residuals, self.dual = self.profile.residual @ rows, self.profile.residual @ solved
        to_terms = regression.inverse[:, len(regression.null) :]
        shift = -regression.scale * to_terms @ self.profile.residual[:-1]
        #: The coefficients of ``regression.terms()``, without the data's mean.
        self.coef = regression.unit * (regression.start + shift)
        #: Their covariance is this times its transpose.
        self.root = to_terms @ mixing[:, :-1].T

    def trend(self) -> Array:
        """At every cell. An integrated series' level is arbitrary, and is put at the data's
        mean.
        """
        regression = self.regression
        if not self.solver.family.n_lost:
            return regression.mean + self.coef @ regression.terms()
        trend = self.coef[len(regression.null) :] @ regression.columns[regression.kept]
        return trend + regression.mean - trend[regression.seen].mean()

    def _effects(self, duals: Array) -> Array:
        """At every cell, the sum of the random terms' BLUPs, from products with the precision."""
        observed, out = self.solver.observed, np.zeros((len(duals), self.solver.observed.size))
        for term, ratio in self.solver.random:
            out += ratio * duals @ term.incidence(observed).T @ term.incidence(observed | True)
        return out

    def trend_errors(self) -> Array:
        """At every cell, a root of the error covariance of the trend and any random effects."""
        own, random = self.root.T @ self.regression.terms(), self.factor.effect_errors()
        return own if random is None else np.vstack([own - self._effects(self.dual_terms), random])

    def detrended(self) -> Field:
        """The field less its trend and any predicted random effects."""
        field = self.regression.field
        fitted = self.trend() + self.regression.sigma * self._effects(self.dual[None])[0]
        return field.holding(field.values - fitted.reshape(field.shape))

    def project(self, solved: Array) -> Array:
        """From products with the precision to those with the precision of the trend's contrasts."""
        terms, dual = (x.astype(solved.dtype, copy=False) for x in (self.terms, self.dual_terms))
        return solved - solved @ terms.T @ dual

    def power_gains(self, powers: tuple[float, ...] = SAFE_POWERS) -> dict[BoxCox, float]:
        """The log-likelihood that Box-Cox powers of the data gain at these coefficients."""
        return power_gains(
            self.regression.field.values.reshape(-1)[self.regression.seen],
            lambda rows: weighted_sum(rows, self.project(self.factor.solve(rows))),
            self.regression.problem.dof,
            powers,
        )

    @cached_property
    def white_terms(self) -> Array:
        return self.factor.whiten(self.terms) if len(self.terms) else self.terms

    def innovations(self) -> Array:
        return self.regression.sigma * self.factor.whiten(self.residuals[None])[0]

    def _precisions(self) -> Array:
        whole = self.factor.precision_diagonal()
        left = whole - (self.dual_terms**2).sum(axis=0)
        # A cell with a term of its own, such as an unreplicated variety, cannot be predicted.
        return np.where(left > 1e-8 * whole, left, 0.0)

    def leave_one_out(self) -> Array:
        """Each cell's error when predicted from all the others, over its deviation."""
        precisions = self._precisions()
        scaled = self.regression.sigma * self.dual * (precisions > 0)
        return scaled / np.sqrt(np.where(precisions > 0, precisions, 1.0))

    @cached_property
    def _in_gaps(self) -> tuple[Array, Array]:
        """The predictions, and their errors from one deviation in each direction of the trend."""
        regression = self.regression
        kriged = self.factor.krige(np.vstack([self.terms, self.residuals]))
        terms = regression.terms()[:, ~regression.seen]
        mean = regression.mean + self.coef @ terms + regression.sigma * kriged[-1]
        return mean, self.root.T @ terms - kriged[:-1]

    def predict(self) -> Array:
        return self._in_gaps[0]

    def variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        from_trend = (self._in_gaps[1][:, wanted] ** 2).sum(axis=0)
        return np.maximum(self.factor.gap_variance(wanted, n_draws, rng), 0) + from_trend

    def errors(self, rng: np.random.Generator, count: int) -> Array:
        from_trend = rng.standard_normal((count, len(self.terms))) @ self._in_gaps[1]
        return self.factor.gap_errors(rng, count) + from_trend

    def noise(self) -> tuple[Array, Array]:
        """The best prediction of the nugget's share of each observed cell, and its variance."""
        nugget = self.solver.family.nugget(self.theta)
        variance = np.maximum(nugget - nugget**2 * self._precisions(), 0)
        return nugget * self.regression.sigma * self.dual, variance
