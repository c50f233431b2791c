"""One fit by the likelihood, from the choice of solver to the covariance of the estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._families.family import Family
from .._families.kernel import KernelFamily
from .._field.field import Field
from .._linalg import damped_inverse
from .._trend.design import Design
from .._trend.term_checks import check_terms
from .._typing import Array
from .accuracy import refine
from .choice import cheapest, choose_solver
from .mixed import MixedSolver, RatioSolver
from .posterior import Posterior
from .regression import Regression
from .scale import LimitedScale, ScaleSearch
from .search import LikelihoodRegion, Optimum, Progress, descend, maximise
from .solver import Problem, SingularCovariance, Solver

#: A last step of so many standard errors promises 0.002 in deviance, which no ranking feels. Along
#: a ridge, dozens of such steps may follow, which matters once each costs as much as the second.
_SHORTCUT_STEP, _DEAR_STEP = 0.03, 500.0**3
#: A single coefficient has no ridge, so a field of over so many cells always ends at that step.
_DEAR_CELLS = 1000


@dataclass(frozen=True)
class Shortcut:
    """Lets a search whose steps are dear stop a little sooner, and start from a known point."""

    #: The estimate on nearly the same field, or that of the model's first part.
    near: Array | None = None


@dataclass
class Settings:
    restricted: bool
    solver: str
    max_iter: int
    say: Progress | None = None
    #: Whether the neighbour solver takes more neighbours where they matter.
    refined: bool = True
    shortcut: Shortcut | None = None
    #: Whether the scale keeps to a kernel's bounds and fixed values.
    limited: bool = False


@dataclass
class LikelihoodFit:
    posterior: Posterior
    optimum: Optimum
    #: Of (log sigma2, the free coefficients, the variance ratios), for Gaussian data.
    covariance: Array
    poles: dict[int, float]
    #: How far a more accurate solver would move the estimate, in standard errors.
    shift: float = 0.0
    #: The scale, if a kernel's limits keep it from its best value.
    scale: LimitedScale | None = None


def mask_of(field: Field) -> Array:
    return np.ones(field.shape, bool) if field.observed is None else field.observed


def set_up(
    family: Family,
    field: Field,
    design: Design,
    settings: Settings,
    level: int = 0,
    ratios: Sequence[float] | None = None,
) -> tuple[Solver, Regression]:
    """Random terms have these variance ratios or, without any, are searched for."""
    solver = choose_solver(settings.solver, family, mask_of(field), level)
    if design.random:
        terms = design.random
        solver = (
            RatioSolver(solver, terms) if ratios is None else MixedSolver(solver, terms, ratios)
        )
    return solver, Regression(field, design, solver, settings.restricted)


def _refined(
    solver: Solver, problem: Problem, optimum: Optimum, settings: Settings
) -> tuple[Solver, Optimum, float]:
    """The accuracy is that of the model's coefficients, given those of any random terms."""
    if not isinstance(solver, RatioSolver):
        return refine(solver, problem, optimum, settings.max_iter, settings.say)
    given, theta = solver.fixed(optimum.theta)
    own = replace(optimum, theta=theta)
    base, _, shift = _refined(solver.base, given.augmented(problem), own, settings)
    if base.level:
        solver = RatioSolver(base, solver.terms)
        optimum = descend(solver, problem, optimum.theta, settings.max_iter, say=settings.say)
    return solver, optimum, shift


def _posterior(solver: Solver, regression: Regression, theta: Array) -> Posterior:
    solver, theta = solver.fixed(theta)
    return Posterior(solver, regression, theta)


def fit_likelihood(
    family: Family, field: Field, design: Design, settings: Settings, start: Array | None = None
) -> LikelihoodFit:
    check_terms(design, independent_errors=not family.names and not family.n_lost)
    solver, regression = set_up(family, field, design, settings)
    near = None
    if len(solver.family.free) == 1 and family.ndim > 1 and solver.n_observed > _DEAR_CELLS:
        solver.last_step = max(solver.last_step, _SHORTCUT_STEP)
    if settings.shortcut and solver.cost(family, solver.observed) > _DEAR_STEP:
        solver.last_step = max(solver.last_step, _SHORTCUT_STEP)
        near = settings.shortcut.near if family.ndim > 1 else None
    if near is not None and len(near) == len(solver.family.names):
        start = LikelihoodRegion(solver.family, field.shape).clip(near[None])[0]
    problem, error = regression.problem, 0.0
    poles: dict[int, float] = {}
    if start is None:
        guide = solver, problem
        if settings.solver != "auto" and settings.solver != cheapest(family, solver.observed).name:
            other, its = set_up(family, field, design, replace(settings, solver="auto"))
            guide = other, its.problem
        optimum, poles = maximise(solver, problem, guide, settings.max_iter, settings.say, near)
    else:
        optimum = descend(solver, problem, start, settings.max_iter, say=settings.say)
    if not solver.exact and len(family.free) and settings.refined:
        solver, optimum, error = _refined(solver, problem, optimum, settings)
    stated, family = family, solver.family
    region, theta = LikelihoodRegion(family, field.shape), family.canonical(optimum.theta[None])[0]
    derivatives = (
        optimum.derivatives
        if np.array_equal(theta, optimum.theta)
        else solver.derivatives(theta, problem)
    )
    derivatives = solver.settled(theta, problem, derivatives)
    zeroed = theta.copy()
    zeroed[family.free] = np.where(region.at_zero(theta), region.lower, theta[family.free])
    try:
        posterior = _posterior(solver, regression, zeroed)
    except SingularCovariance:
        posterior = _posterior(solver, regression, theta)
    if settings.limited and isinstance(stated, KernelFamily):
        own, sigma2 = stated.hyperparameters, regression.sigma2(posterior.profile)
        if not stated.allows(posterior.theta, sigma2):
            end = ScaleSearch(solver, regression, own).run(theta, sigma2, settings.max_iter)
            optimum = replace(optimum, theta=end.theta, converged=end.converged)
            posterior = _posterior(solver, regression, end.theta)
            return LikelihoodFit(posterior, optimum, end.covariance, poles, error, end)
    # The scale follows the coefficients along its profile, and has an error of its own besides.
    paths = np.vstack([derivatives.scale, np.eye(len(family.free))])
    covariance = paths @ (2 * damped_inverse(derivatives.curvature)) @ paths.T
    covariance[0, 0] += 2 / problem.dof
    return LikelihoodFit(posterior, optimum, covariance, poles, error)
