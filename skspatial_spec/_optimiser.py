"""A quasi-Newton minimiser that runs many problems at once and stays inside a model's region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ._families.family import Family
from ._linalg import damped_inverse, matvec
from ._typing import Array, Shape

#: From coefficients, and the problems that they belong to, to each problem's value, gradient
#: and information matrix. The last two cover the free coefficients.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]


@dataclass
class Solution:
    theta: Array
    value: Array
    converged: Array
    n_iter: Array

    def take(self, rows: Array) -> "Solution":
        return Solution(self.theta[rows], self.value[rows], self.converged[rows], self.n_iter[rows])

    def improve(self, other: "Solution") -> None:
        """Take over the rows in which the other has found a lower optimum."""
        rows = other.value < self.value - 1e-7
        for name in ("theta", "value", "converged", "n_iter"):
            getattr(self, name)[rows] = getattr(other, name)[rows]


class Region:
    """The part of a family's admissible region that a fit on one lattice searches."""

    def __init__(self, family: Family, shape: Shape):
        self.family = family
        self.free = family.free
        self.lower = np.array([c.lower for c in family.coefficients])[self.free]
        self.upper = family.search_limits(shape)[self.free]
        self.edge = np.array([c.edge for c in family.coefficients])[self.free]
        self._bounded = np.flatnonzero(np.isfinite(np.concatenate([self.lower, self.upper])))

    def move(self, theta: Array, step: Array) -> Array:
        moved = theta.copy() if len(theta) == len(step) else theta.repeat(len(step), axis=0)
        moved[:, self.free] += step
        return moved

    def clip(self, theta: Array) -> Array:
        """Bring a starting point inside the bounds."""
        free = theta[:, self.free]
        inside = np.clip(free, self.lower + 10 * self.edge, self.upper - 10 * self.edge)
        return self.move(theta, inside - free)

    def slack(self, theta: Array) -> Array:
        if not len(self._bounded):
            return self.family.slack(theta)
        free = theta[:, self.free]
        box = np.concatenate([(free - self.lower) / self.edge, (self.upper - free) / self.edge], 1)
        return np.concatenate([box[:, self._bounded], self.family.slack(theta)], axis=1)

    def at_edge(self, theta: Array) -> Array:
        return np.asarray((self.slack(theta) < 2).any(axis=1)) & (len(self.free) > 0)

    def step(
        self, theta: Array, gradient: Array, hessian: Array, approach: float | Array = 0.1
    ) -> Array:
        """The Newton step, bent along the edge of the region where it would cross it.

        A step leaves at least the share ``approach`` of each constraint's slack.
        """
        inverse = damped_inverse(hessian)
        step = -matvec(inverse, gradient)
        # The quadratic model is not to be trusted once the spectrum changes by a factor of e^2.
        step /= np.sqrt(np.maximum(-(gradient * step).sum(axis=1, keepdims=True) / 4, 1))
        slack = self.slack(theta)
        floor = np.maximum(approach * slack, np.minimum(slack, 1.0))
        rows = np.flatnonzero((self.slack(self.move(theta, step)) < floor).any(axis=1))
        if rows.size:
            theta, slack, floor, inverse = (
                np.broadcast_to(a, (len(step), *a.shape[1:]))
                for a in (theta, slack, floor, inverse)
            )
            step[rows] = self._bend(
                theta[rows], step[rows], inverse[rows], slack[rows], floor[rows]
            )
            # The constraints are curved, so the bent step may still need shortening.
            for _ in range(50):
                rows = rows[
                    (
                        self.slack(self.move(theta[rows], step[rows]))
                        < 0.9 * np.minimum(floor[rows], 1)
                    ).any(axis=1)
                ]
                if not rows.size:
                    break
                step[rows] *= 0.5
            step[rows] = 0
        return step

    def _bend(self, theta: Array, step: Array, inverse: Array, slack: Array, floor: Array) -> Array:
        """Solve the quadratic programme with linearised constraints, by Hildreth's method."""
        count, size = step.shape
        width = 1e-7 * np.maximum(np.abs(theta[:, self.free]), 1e-1)
        probes = self.move(
            np.repeat(theta, size, axis=0), (width[:, :, None] * np.eye(size)).reshape(-1, size)
        )
        normals = (self.slack(probes).reshape(count, size, -1) - slack[:, None]) / width[:, :, None]
        normals = normals.swapaxes(1, 2)
        pushes = normals @ inverse
        curvature = (pushes * normals).sum(axis=2)
        movable = curvature > 1e-50
        curvature[~movable] = 1
        # Aim a little inside, so that a step along a curved edge is not cut short.
        wanted = np.maximum(floor, 1.2) - slack
        multipliers = np.zeros_like(slack)
        rows = np.arange(count)
        for _ in range(20 * size):
            change = movable * np.maximum(
                (wanted - matvec(normals, step)) / curvature, -multipliers
            )
            worst = (change**2 * curvature).argmax(axis=1)
            change = change[rows, worst]
            if (np.abs(change) * curvature[rows, worst] < 1e-3).all():
                break
            multipliers[rows, worst] += change
            step = step + change[:, None] * pushes[rows, worst]
        return step


def minimise(
    objective: Objective,
    start: Array,
    region: Region,
    max_iter: int = 200,
    tolerance: float = 1e-10,
    skipped: float = 0.0,
) -> Solution:
    """Minimise from each row of ``start``, until a step promises less than ``tolerance``.

    That last step is taken without an evaluation, unless it promises less than ``skipped``.
    Far from the optimum the steps are Fisher scoring. Close to it BFGS updates take over, since
    scoring converges slowly when the model is wrong (the hybrid of Fletcher and Xu).
    """
    theta = start.copy()
    active = np.arange(len(theta))
    value, gradient, information = objective(theta, active)
    hessian = np.array(np.broadcast_to(information, (len(theta), *information.shape[1:])))
    solution = Solution(theta, value, np.ones(len(theta), bool), np.zeros(len(theta), int))
    if not len(region.free):
        return solution
    for _ in range(max_iter):
        solution.n_iter[active] += 1
        step = region.step(theta[active], gradient[active], hessian[active])
        promise = -(gradient[active] * step).sum(axis=1)
        done = promise < tolerance
        last = done & (promise >= skipped) if skipped else done
        if last.any():
            theta[active[last]] = region.move(theta[active[last]], step[last])
        rows, step, promise = active[~done], step[~done], promise[~done]
        moved = []
        while rows.size:
            trial = region.move(theta[rows], step)
            new_value, new_gradient, information = objective(trial, rows)
            drop = value[rows] - new_value
            good = drop >= 0.05 * promise - 1e-13
            accepted = rows[good]
            hessian[accepted] = _updated(
                hessian[accepted],
                np.broadcast_to(information, (len(rows), *hessian.shape[1:]))[good],
                step[good],
                new_gradient[good] - gradient[accepted],
                drop[good] < 0.01,
            )
            theta[accepted], value[accepted], gradient[accepted] = (
                trial[good],
                new_value[good],
                new_gradient[good],
            )
            moved.append(accepted)
            # What is left to gain after much shortening is below the objective's own accuracy.
            retry = ~good & (promise > tolerance)
            rows, step, promise = rows[retry], 0.3 * step[retry], 0.3 * promise[retry]
        active = np.concatenate(moved) if moved else rows
        if not active.size:
            break
    solution.converged[active] = False
    return solution


def _updated(hessian: Array, information: Array, step: Array, change: Array, near: Array) -> Array:
    pushed = matvec(hessian, step)
    assumed, found = (pushed * step).sum(axis=1), (change * step).sum(axis=1)
    usable = near & (found > 1e-3 * assumed) & (assumed > 0)
    assumed, found = (np.where(usable, x, 1.0)[:, None, None] for x in (assumed, found))
    update = (
        change[:, :, None] * change[:, None] / found
        - pushed[:, :, None] * pushed[:, None] / assumed
    )
    return np.where(usable[:, None, None], hessian + update, information)
