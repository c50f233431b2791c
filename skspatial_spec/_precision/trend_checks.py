"""Where the trend and the model's coefficients cannot be treated apart."""

import contextlib
import math

import numpy as np

from .._linalg import damped_inverse
from .._trend.removed import are_many
from .._typing import Array
from .posterior import Posterior
from .search import in_errors, off_zero
from .solver import Problem, SingularCovariance


def bias_of_ml(posterior: Posterior) -> float:
    """How far REML would move the scale or any coefficient, in standard errors."""
    solver, problem = posterior.solver, posterior.regression.problem
    terms = len(problem.rows) - 1 - problem.restricted
    if not are_many(3 * (terms - 1), problem.dof):
        return 0.0
    shifts = [terms / math.sqrt(2 * problem.dof)]
    free = off_zero(solver, posterior.theta)
    with contextlib.suppress(SingularCovariance):
        restricted = Problem(problem.rows, len(problem.rows) - 1, problem.dof - terms)
        own, other = (solver.derivatives(posterior.theta, p) for p in (problem, restricted))
        inverse = damped_inverse(own.curvature[np.ix_(free, free)])
        step = inverse @ (other.gradient - own.gradient)[free]
        shifts += in_errors(step, inverse).tolist()
    return max(shifts)


def carried_errors(posterior: Posterior, covariance: Array) -> Array:
    """A root of the covariance that the model's errors add to ``posterior.coef``.

    That is slight unless a covariate depends on earlier errors, as a lagged response does.
    """
    family, theta = posterior.solver.family, posterior.theta
    values, vectors = np.linalg.eigh(covariance)
    columns = [np.zeros(len(posterior.coef))]
    for direction in (vectors * np.sqrt(np.maximum(values, 0))).T:
        for size in (0.01, -0.01):
            moved = theta.copy()
            moved[family.free] += size * direction
            if family.admissible(moved[None])[0]:
                with contextlib.suppress(SingularCovariance):
                    other = Posterior(posterior.solver, posterior.regression, moved)
                    columns.append((other.coef - posterior.coef) / size)
                break
    return np.column_stack(columns)
