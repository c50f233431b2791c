"""Checking the neighbour solver against a better one, and taking more neighbours if need be."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from .._linalg import damped_inverse
from .._typing import Array
from .choice import cheapest_exact
from .neighbours import NeighbourSolver
from .search import Optimum, Progress, descend, in_errors, off_zero
from .solver import Problem, SingularCovariance, Solver
from .window import central_window

#: The check looks at this many cells: the loss of accuracy does not depend on the lattice's size.
_WINDOW = 3000
#: While the most neighbours would move the estimate by this many standard errors, more are taken,
#: for up to so many cells at each level.
_SHIFT, _AFFORDABLE = 0.15, (400_000, 40_000)
#: That is only the typical size of a random shift. Above this one, the true shift may well pass
#: what is tolerated, and a lattice that is small enough has it measured by an exact solver.
_SAFE_SHIFT, TOLERATED_SHIFT = 0.1, 0.25


def top_level(cells: int) -> int:
    """The most accurate level that a fit to so many cells may take."""
    return sum(cells <= most for most in _AFFORDABLE)


def _measured_shift(solver: Solver, problem: Problem, theta: Array) -> float:
    """How far any coefficient lies from the exact likelihood's optimum, in errors."""
    family = solver.family
    kind = cheapest_exact(family, solver.observed)
    exact = descend(kind(family, solver.observed), problem, theta, 6, _SAFE_SHIFT / 2)
    free = off_zero(solver, exact.theta)
    inverse = damped_inverse(exact.derivatives.curvature[np.ix_(free, free)])
    # Along a ridge the search stops early, and Newton's step shows what is left.
    moves = np.array(
        [(exact.theta - theta)[family.free][free], inverse @ exact.derivatives.gradient[free]]
    )
    return float(in_errors(moves, inverse).max(initial=0))


def _shifts(solver: Solver, problem: Problem, theta: Array) -> Iterator[float]:
    """Level by level, how far the most accurate one would move any coefficient, in errors."""
    observed, problem = central_window(solver.observed, problem, _WINDOW)
    family, whole = solver.family, observed is solver.observed
    free = off_zero(solver, theta)
    best = NeighbourSolver(family, observed, len(_AFFORDABLE)).derivatives(theta, problem)
    inverse = damped_inverse(best.curvature[np.ix_(free, free)])
    floor = 0.0
    for level in range(len(_AFFORDABLE)):
        rough = solver if whole and not level else NeighbourSolver(family, observed, level)
        own = rough.derivatives(theta, problem)
        found = in_errors(inverse @ (best.gradient - own.gradient)[free], inverse)
        # That shift is random, and may be small by chance. The loss of information gives its size.
        loss = np.diag(damped_inverse(own.curvature[np.ix_(free, free)])) / np.diag(inverse) - 1
        shift = float(np.max(np.maximum(found, np.sqrt(np.minimum(np.abs(loss), 1))), initial=0))
        yield math.hypot(shift, floor)
        # Beside the dense solver, the last level was left with about a third of the first's shift.
        floor = floor or shift / 3
    yield floor


def refine(
    solver: Solver, problem: Problem, optimum: Optimum, max_iter: int, say: Progress | None
) -> tuple[Solver, Optimum, float]:
    """The solver that is accurate enough or the best affordable, and its optimum.

    Also return how far the exact likelihood may move that, in standard errors.
    """
    for level, shift in enumerate(_shifts(solver, problem, optimum.theta)):
        if shift <= _SHIFT or level == top_level(solver.n_observed):
            break
    if level:
        solver = solver.at_level(level)
        optimum = descend(solver, problem, optimum.theta, max_iter, say=say)
    if shift > _SAFE_SHIFT and solver.n_observed <= 2 * _WINDOW:
        with contextlib.suppress(SingularCovariance):
            return solver, optimum, _measured_shift(solver, problem, optimum.theta)
    return solver, optimum, shift * TOLERATED_SHIFT / _SHIFT
