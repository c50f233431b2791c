"""Random terms over any solver: the covariance is ``V = S + sum(ratio * Z Z')``.

A search integrates their effects out beside the trend's, as in Henderson's mixed model equations.
At the estimate, Woodbury's identity turns the solver's factor of S into one of V.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from .._families.algebra import ProductFamily
from .._families.family import Coefficient, Family
from .._families.filters import Flat
from .._field.coding import RandomTerm
from .._lattice.frequencies import Frequencies
from .._typing import Array
from .solver import CovarianceFactor, Derivatives, Problem, Solver

#: The mixed model equations divide by a variance ratio, so there zero stands at this.
_LEAST_RATIO = 1e-9


class _Ratios(Flat):
    """Coefficients that a search bounds and moves, and that leave the spectrum alone."""

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        return np.ones((len(theta), grid.size)), np.zeros((1, theta.shape[1], grid.size))


def _with_ratios(family: Family, count: int) -> Family:
    stationary = copy.copy(family)
    stationary.differences = np.ones(1)
    own = [Coefficient(f"random{k}", 0.5, 0.0, 1e8, 1e-8, closed=True) for k in range(count)]
    joint = ProductFamily(stationary, _Ratios(family.ndim, own))
    joint.differences = family.differences
    return joint


class _Wrapper(Solver):
    def __init__(self, base: Solver, family: Family):
        super().__init__(family, base.observed)
        self.base, self.name, self.exact, self.level = base, base.name, base.exact, base.level
        self.last_step, self.takes_differences = base.last_step, base.takes_differences


class MixedSolver(_Wrapper):
    """The variance ratios are given."""

    def __init__(self, base: Solver, terms: Sequence[RandomTerm], ratios: Sequence[float] | Array):
        super().__init__(base, base.family)
        self.terms, self.ratios = terms, ratios
        self.random = tuple(zip(terms, map(float, ratios), strict=True))
        #: For each level of each term, its variance ratio.
        self.variances = np.repeat(ratios, [len(term.levels) for term in terms])

    def incidence(self, cells: Array) -> Array:
        return np.vstack([term.marks(cells) for term in self.terms])

    def at_level(self, level: int) -> Solver:
        base = self.base.at_level(level)
        return self if base is self.base else MixedSolver(base, self.terms, self.ratios)

    def factor(self, theta: Array) -> "MixedFactor":
        return MixedFactor(self, theta)

    def augmented(self, problem: Problem) -> Problem:
        """The same likelihood, as one under S with a row for each level."""
        rows = np.vstack([self.incidence(self.observed), problem.rows])
        ridge = 1 / np.maximum(self.variances, _LEAST_RATIO)
        return Problem(rows, len(ridge) + problem.restricted, problem.dof, ridge)

    def derivatives(self, theta: Array, problem: Problem) -> Derivatives:
        return self.base.derivatives(theta, self.augmented(problem))


class RatioSolver(_Wrapper):
    """The variance ratios are searched for, as the last coefficients."""

    def __init__(self, base: Solver, terms: Sequence[RandomTerm]):
        super().__init__(base, _with_ratios(base.family, len(terms)))
        self.terms = terms
        #: Which level belongs to which term.
        self.owners = np.repeat(np.eye(len(terms)), [len(term.levels) for term in terms], axis=1)

    def cost(self, family: Family, observed: Array) -> float:  # type: ignore[override]
        return (
            self.base.cost(self.base.family, observed)
            + 3.0 * self.owners.shape[1] ** 2 * self.n_observed
        )

    def pilot(self, problem: Problem) -> tuple[Solver, Problem]:
        """The base solver's, if that keeps all the cells, and so all the levels."""
        base, rough = self.base.pilot(problem)
        usable = base is not self.base and rough is problem
        return RatioSolver(base, self.terms) if usable else self, problem

    def fixed(self, theta: Array) -> tuple[MixedSolver, Array]:
        count = len(self.terms)
        return MixedSolver(self.base, self.terms, theta[-count:]), theta[:-count]

    def factor(self, theta: Array) -> CovarianceFactor:
        solver, own = self.fixed(theta)
        return solver.factor(own)

    def deviance(self, theta: Array, problem: Problem) -> float:
        solver, own = self.fixed(theta)
        return self.base.deviance(own, solver.augmented(problem))

    def derivatives(self, theta: Array, problem: Problem) -> Derivatives:
        """With C the equations' matrix and G the ratios, ``Z'PZ = G^-1 - G^-1 C^-1 G^-1``."""
        solver, own = self.fixed(theta)
        whole = solver.augmented(problem)
        ridge = cast(Array, whole.ridge)
        found = self.base.derivatives(own, whole) if len(self.base.family.free) else None
        coupled = found and found.coupling
        if coupled:
            profile, shares = coupled
        else:
            profile = whole.profile(*next(self.base.products(own[None], whole.rows)))
            shares = np.zeros((len(self.base.family.free), len(whole.rows)))
        rough = found is not None and not coupled
        found = found or Derivatives(profile.deviance, np.empty(0), np.empty((0, 0)), np.empty(0))
        inverse = profile.combinations[:, : len(ridge)]
        # Z'Py for each term, over the root of the residual sum of squares.
        sums = -self.owners * ridge * inverse[-1]
        scale = -(sums**2).sum(axis=1)
        traces = self.owners @ (
            ridge * (1 - ridge * (inverse[: whole.restricted] ** 2).sum(axis=0))
        )
        explained = (sums * ridge) @ inverse.T
        information = np.diag(sums**2 @ ridge) - explained @ explained.T
        cross = problem.dof * shares @ explained.T
        return Derivatives(
            found.deviance,
            np.append(found.gradient, traces + problem.dof * scale),
            np.block([[found.curvature, cross], [cross.T, problem.dof * information]]),
            np.append(found.scale, scale),
            rough,
        )


class MixedFactor(CovarianceFactor):
    """With ``W = L^-1 Z G^(1/2)``, V's root is L times the symmetric root of ``I + W W'``.

    That root moves each innovation least, so it still belongs to its cell.
    """

    def __init__(self, solver: MixedSolver, theta: Array):
        self.solver, self.base = solver, solver.base.factor(theta)
        self.starting = self.base.starting
        deviations = np.sqrt(solver.variances)
        rows = deviations[:, None] * solver.incidence(solver.observed)
        solved = self.base.solve(rows)
        values, vectors = np.linalg.eigh(rows @ solved.T)
        self.roots = np.sqrt(1 + np.maximum(values, 0))
        self.logdet = self.base.logdet + 2 * float(np.log(self.roots).sum())
        #: Its rows combine the levels into effects whose errors are independent, of variance one.
        self.mixing = vectors.T / self.roots[:, None] * deviations
        self.dual = vectors.T / self.roots[:, None] @ solved

    def solve(self, rows: Array) -> Array:
        return self.base.solve(rows) - rows @ self.dual.T @ self.dual

    def _effects(self, cells: Array) -> Array:
        return self.mixing @ self.solver.incidence(cells)

    @cached_property
    def _white(self) -> Array:
        """U, such that the inverse root of ``I + W W'`` is ``I - U'U``."""
        gain = np.sqrt(self.roots / (self.roots + 1))
        return gain[:, None] * self.base.whiten(self._effects(self.solver.observed))

    def whiten(self, rows: Array) -> Array:
        white = self.base.whiten(rows)
        return white - white @ self._white.T @ self._white

    def unwhiten(self, rows: Array) -> Array:
        return self.base.unwhiten(rows - rows @ self._white.T @ self._white)

    def precision_diagonal(self) -> Array:
        return self.base.precision_diagonal() - (self.dual**2).sum(axis=0)

    def effect_errors(self) -> Array:
        return self._effects(np.ones_like(self.solver.observed))

    @cached_property
    def _in_gaps(self) -> Array:
        """What kriging under S misses of each independent effect."""
        observed = self.solver.observed
        return self._effects(~observed) - self.base.krige(self._effects(observed))

    @cached_property
    def _unlabelled(self) -> Array:
        """A gap without a level has a new one, and this much more variance."""
        gaps = ~self.solver.observed.reshape(-1)
        return np.sum(
            [ratio * (term.codes[gaps] < 0) for term, ratio in self.solver.random], axis=0
        )

    def krige(self, rows: Array) -> Array:
        return self.base.krige(rows) + rows @ self.dual.T @ self._in_gaps

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        own = (self._in_gaps[:, wanted] ** 2).sum(axis=0) + self._unlabelled[wanted]
        return self.base.gap_variance(wanted, n_draws, rng) + own

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        errors = self.base.gap_errors(rng, count)
        errors += rng.standard_normal((count, len(self.dual))) @ self._in_gaps
        return errors + rng.standard_normal(errors.shape) * np.sqrt(self._unlabelled)


def draw_effects(
    solver: Solver, cells: Array, rng: np.random.Generator, count: int
) -> Array | float:
    """The sum of a solver's random terms at the cells in a mask, with new effects in each row."""
    return sum(
        np.sqrt(ratio) * rng.standard_normal((count, len(term.levels))) @ term.incidence(cells)
        for term, ratio in solver.random
    )
