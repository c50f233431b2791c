"""One fit by the likelihood, from the choice of solver to the covariance of the estimate."""

from dataclasses import dataclass

import numpy as np

from .._families.family import Family
from .._field.field import Field
from .._linalg import damped_inverse
from .._trend.design import Design
from .._typing import Array
from .accuracy import refine
from .choice import choose_solver
from .posterior import Posterior
from .regression import Regression
from .search import LikelihoodRegion, Optimum, Progress, descend, maximise
from .solver import SingularCovariance

#: A last step of so many standard errors promises 0.002 in deviance, which no ranking feels. Along
#: a ridge, dozens of such steps may follow, which matters once each costs as much as the second.
_UNREFINED_STEP, _DEAR_STEP = 0.03, 500.0**3


@dataclass
class Settings:
    restricted: bool
    solver: str
    max_iter: int
    say: Progress | None = None
    #: Whether the neighbour solver takes more neighbours where they matter, and a search whose
    #: steps are dear goes on to the last digits.
    refined: bool = True


@dataclass
class LikelihoodFit:
    posterior: Posterior
    optimum: Optimum
    #: Of (log sigma2, the free coefficients), for Gaussian data.
    covariance: Array
    poles: dict[int, float]
    #: How far a more accurate solver would move the estimate, in standard errors.
    shift: float = 0.0


def mask_of(field: Field) -> Array:
    return np.ones(field.shape, bool) if field.observed is None else field.observed


def posterior_at(
    family: Family, theta: Array, field: Field, design: Design, settings: Settings, level: int = 0
) -> Posterior:
    solver = choose_solver(settings.solver, family, mask_of(field), level)
    return Posterior(solver, Regression(field, design, solver, settings.restricted), theta)


def fit_likelihood(
    family: Family, field: Field, design: Design, settings: Settings, start: Array | None = None
) -> LikelihoodFit:
    solver = choose_solver(settings.solver, family, mask_of(field))
    if not settings.refined and solver.cost(family, solver.observed) > _DEAR_STEP:
        solver.last_step = max(solver.last_step, _UNREFINED_STEP)
    regression = Regression(field, design, solver, settings.restricted)
    problem, error = regression.problem, 0.0
    poles: dict[int, float] = {}
    if start is None:
        optimum, poles = maximise(solver, regression, settings.max_iter, settings.say)
    else:
        optimum = descend(solver, problem, start, settings.max_iter, say=settings.say)
    if not solver.exact and len(family.free) and settings.refined:
        solver, optimum, error = refine(solver, problem, optimum, settings.max_iter, settings.say)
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
        posterior = Posterior(solver, regression, zeroed)
    except SingularCovariance:
        posterior = Posterior(solver, regression, theta)
    # The scale follows the coefficients along its profile, and has an error of its own besides.
    paths = np.vstack([derivatives.scale, np.eye(len(family.free))])
    covariance = paths @ (2 * damped_inverse(derivatives.curvature)) @ paths.T
    covariance[0, 0] += 2 / problem.dof
    return LikelihoodFit(posterior, optimum, covariance, poles, error)
