"""Profile-likelihood intervals."""

import contextlib
import copy
import math
from dataclasses import replace

import numpy as np

from .._typing import Array
from .search import Search, descend
from .solver import Problem, SingularCovariance, Solver


def profile_interval(
    solver: Solver, problem: Problem, theta: Array, covariance: Array, position: int, z: float
) -> tuple[float, float]:
    """The values of one coefficient at which the deviance has risen by ``z ** 2``.

    Where it never rises so far, the end is the bound of the region.
    """
    family = copy.deepcopy(solver.family)
    whole, own = Search(family, solver.observed.shape), family.coefficients[position]
    index = list(family.free).index(position)
    family.redefine(position, replace(own, fixed=True))
    least = solver.slopes(theta, problem).deviance
    stderr = math.sqrt(covariance[position, position])
    # The others follow along their regression on this one, as far as that stays admissible.
    follow = covariance[position, whole.free] / stderr**2 / whole.stretch(theta)
    follow /= follow[index]
    first = min(z * stderr / whole.stretch(theta)[index], 1.0)

    def end(sign: float) -> float:
        inner, rise, outer, beyond = 0.0, 0.0, math.inf, math.inf
        point, at = theta, first
        for _ in range(40):
            steps = sign * (at - inner) * np.array([follow, np.eye(len(follow))[index]])
            trials = whole.move(point[None], steps)
            trials = np.vstack([trials, whole.clip(trials[:1])])
            trials[:, position] = trials[1, position]
            trials = trials[(whole.slack(trials) >= 0).all(axis=1)]
            found = None
            with contextlib.suppress(SingularCovariance):
                found = (
                    descend(solver, problem, trials[0], 50, 0.02, family=family)
                    if len(trials)
                    else None
                )
            root = math.inf if found is None else math.sqrt(max(found.slopes.deviance - least, 0))
            if found is not None and abs(root - z) < 2e-3:
                return float(found.theta[position])
            if found is not None and root < z:
                inner, rise, point = at, root, found.theta
            else:
                outer, beyond = at, root
            if outer - inner < 1e-3 * first:
                break
            if math.isfinite(beyond):
                at = inner + (outer - inner) * min(max((z - rise) / (beyond - rise), 0.05), 0.95)
            else:
                at = (
                    (inner + outer) / 2 if outer < math.inf else inner * min(z / max(rise, 1e-9), 3)
                )
        near = 0.01 * first * whole.stretch(point)[index]
        if sign > 0 and whole.upper[index] - point[position] < near:
            return own.upper
        return (
            own.lower if sign < 0 and point[position] - own.lower < near else float(point[position])
        )

    return end(-1.0), end(1.0)
