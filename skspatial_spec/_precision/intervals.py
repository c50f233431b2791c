"""Profile-likelihood intervals."""

import contextlib
import copy
import math
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from .._families.family import Family
from .._typing import Array
from .search import LikelihoodRegion, descend
from .solver import Problem, SingularCovariance, Solver


def profile_interval(
    solver: Solver, problem: Problem, theta: Array, covariance: Array, position: int, z: float
) -> tuple[float, float]:
    """The values of one coefficient at which the deviance has risen by ``z ** 2``.

    Where it never rises so far, the end is the bound of the region. Towards a variance of zero or
    a moving average's unit root, a smaller rise is enough.
    """
    family = copy.deepcopy(solver.family)
    whole, own = LikelihoodRegion(family, solver.observed.shape), family.coefficients[position]
    index = list(family.free).index(position)
    family.redefine(position, replace(own, fixed=True))
    least = solver.derivatives(theta, problem).deviance
    stderr = math.sqrt(covariance[position, position])
    # The others follow along their regression on this one, as far as that stays admissible.
    follow = covariance[position, whole.free] / stderr**2 / whole.stretch(theta)
    follow /= follow[index]
    first = min(z * stderr / whole.stretch(theta)[index], 1.0)

    def profile(start: Array) -> tuple[float, Array | None]:
        """The root of the deviance's rise, once the other coefficients have followed."""
        with contextlib.suppress(SingularCovariance):
            found = descend(solver, problem, start, 50, 0.02, family=family)
            return math.sqrt(max(found.derivatives.deviance - least, 0)), found.theta
        return math.inf, None

    def end(sign: float, z: float) -> float:
        if (wall := _wall(whole, solver.family, theta, position, sign)) is not None:
            distance = profile(wall)[0]
            z = _rise_towards_a_wall(distance, z)
            if distance <= z:
                return float(round(wall[position]))
        inner, rise, outer, beyond = 0.0, 0.0, math.inf, math.inf
        point, at = theta, first
        for _ in range(40):
            steps = sign * (at - inner) * np.array([follow, np.eye(len(follow))[index]])
            trials = whole.move(point[None], steps)
            trials = np.vstack([trials, whole.clip(trials[:1])])
            trials[:, position] = trials[1, position]
            trials = trials[(whole.slack(trials) >= 0).all(axis=1)]
            root, found = profile(trials[0]) if len(trials) else (math.inf, None)
            if found is not None and abs(root - z) < 2e-3:
                return float(found[position])
            if found is not None and root < z:
                inner, rise, point = at, root, found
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

    return end(-1.0, z), end(1.0, z)


def _wall(
    region: LikelihoodRegion, family: Family, theta: Array, position: int, sign: float
) -> Array | None:
    """The coefficients with one moved to a bound at which estimates pile up, if it has one.

    An autoregression's unit root and an endless range do not count. The ratio's law has a longer
    tail there, which makes up for the side that is lost.
    """
    wall, own = theta.copy(), family.coefficients[position]
    if region.variances[list(region.free).index(position)]:
        wall[position] = own.lower + 2 * own.edge
        return wall if sign < 0 else None
    beyond = theta.copy()
    wall[position], beyond[position] = sign * (1 - 1e-4), sign * (1 + 1e-4)
    before, after = family.polynomials(wall), family.polynomials(beyond)
    moving = before is not None and after is not None and not np.array_equal(before[1], after[1])
    ends = family.admissible(np.array([wall, beyond])).tolist() == [True, False]
    return wall if moving and ends else None


def _rise_towards_a_wall(distance: float, z: float) -> float:
    """The root of the rise that ends an interval, if that at the wall is ``distance``.

    No estimate can lie far beyond a truth near the wall, so the other side takes more of the
    interval's errors (Feldman and Cousins 1998). At the wall itself it takes them all.
    """
    alpha = 2 * special.ndtr(-z)
    least = max(-special.ndtri(alpha), 0.0)
    if distance <= least or distance >= 2 * z:
        return least if distance <= least else z

    def excess(root: float) -> float:
        left = max(min(distance - root, root), 1e-12)
        return special.ndtr(-root) + special.ndtr(-(root**2 + left**2) / (2 * left)) - alpha

    return optimize.brentq(excess, least - 1e-9, z + 1e-9, xtol=1e-4)
