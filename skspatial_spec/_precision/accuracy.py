"""Checking the neighbour solver against itself with more neighbours, and taking more if need be."""

import math

import numpy as np

from .._linalg import damped_inverse
from .._typing import Array
from .neighbours import NEIGHBOURS, NeighbourSolver
from .search import Optimum, Progress, Search, descend
from .solver import Problem, SingularCovariance, spread

#: The check looks at this many cells: the loss of accuracy does not depend on the lattice's size.
_WINDOW = 6000
#: If more neighbours move the estimate by this many standard errors they are taken, for up to so
#: many cells at each level. The shift is random, so this lies well below what can be tolerated.
_SHIFT, _AFFORDABLE = 0.1, (400_000, 40_000)
TOLERATED_SHIFT = 0.25


def _window(observed: Array) -> tuple[slice, ...]:
    """A box of cells round the middle one of those observed."""
    points = np.argwhere(observed)
    if len(points) <= 2 * _WINDOW:
        return (slice(None),) * observed.ndim
    sample = points[:: 1 + len(points) // 2**16]
    centre = sample[np.abs(sample - np.median(sample, axis=0)).max(axis=1).argmin()]
    half = int(np.partition(np.abs(points - centre).max(axis=1), _WINDOW)[_WINDOW])
    return tuple(slice(max(k - half, 0), k + half + 1) for k in centre)


def shift(solver: NeighbourSolver, problem: Problem, theta: Array) -> float:
    """How far a more accurate solver would move any coefficient, in standard errors."""
    family, window = solver.family, _window(solver.observed)
    observed, coarse = solver.observed[window], solver
    if observed.shape != solver.observed.shape:
        data = spread(problem.rows[-1:], solver.observed)[0][window][observed]
        problem = Problem(np.vstack([np.ones(len(data)), data]), 1, len(data) - 1)
        coarse = NeighbourSolver(family, observed, solver.level)
    last = solver.level == len(NEIGHBOURS) - 1
    finer = NeighbourSolver(family, observed, solver.level + (-1 if last else 1))
    region = Search(family, solver.observed.shape)
    free = np.flatnonzero(~region.at_zero(theta))
    try:
        one, other = coarse.slopes(theta, problem), finer.slopes(theta, problem)
    except SingularCovariance:
        return math.inf
    inverse = damped_inverse(other.curvature[np.ix_(free, free)])
    step = inverse @ (other.gradient - one.gradient)[free]
    # At the last level, what is left is taken to be half of the previous change.
    return float(np.max(np.abs(step) / np.sqrt(2 * np.diag(inverse)), initial=0)) / (1 + last)


def refine(
    solver: NeighbourSolver, problem: Problem, optimum: Optimum, max_iter: int, say: Progress | None
) -> tuple[NeighbourSolver, Optimum, float]:
    """The solver that is accurate enough or the best affordable, its optimum, and its shift."""
    while (error := shift(solver, problem, optimum.theta)) > _SHIFT:
        if solver.level == len(_AFFORDABLE) or solver.n_observed > _AFFORDABLE[solver.level]:
            break
        finer = NeighbourSolver(solver.family, solver.observed, solver.level + 1)
        try:
            solver, optimum = finer, descend(finer, problem, optimum.theta, max_iter, say=say)
        except SingularCovariance:
            break
    return solver, optimum, error
