"""Maximising the likelihood: the region, the starts, and the choice of accuracy."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._families.family import Family
from .._field.field import interpolated
from .._lattice.lags import difference
from .._lattice.periodograms import Periodogram
from .._notes import collecting
from .._optimiser import Region, minimise
from .._spectral.fitter import Fitter
from .._typing import Array, Shape
from .neighbours import DENSE_CELLS, SKETCH_CELLS
from .solver import Derivatives, Problem, SingularCovariance, Solver, spread
from .table import MAX_INTEGRATED_MEMORY

#: A range may pass this many times the lattice's side, where the likelihood has long been flat.
_FAR = 25
#: Below this a nugget or a variance ratio moves by amounts, and not by factors.
_NEGLIGIBLE = 1e-3
#: On a longer series, Whittle's search finds the exact likelihood's best optimum.
_SHORT_SERIES = 700
#: Whittle's estimate is only a start, so its search ends at a step of so many standard errors.
_START_STEP = 0.05
#: Over a step of this length in a correlation, or share of a range, the deviance is quadratic.
_SHORT_STEP = 0.01
#: A curvature below this is rounding error, and deviances closer than this are the same.
_NO_INFORMATION, _SAME = 1e-8, 1e-3


class LikelihoodRegion(Region):
    """Ranges, nuggets and variance ratios move by factors, which straightens their ridges.

    For a nugget below half of the variance, that is a factor of its odds. Zero is still reached in
    a step or two.
    """

    def __init__(self, family: Family, shape: Shape):
        super().__init__(family, shape)
        own = [family.coefficients[k] for k in self.free]
        self.lengths = np.array([c.length for c in own], bool)
        self.closed = np.array([c.closed for c in own], bool)
        #: Beyond this a range is far. No search passes a coefficient's own bound.
        self.near = self.upper
        widest = np.minimum(_FAR * self.upper, [c.upper for c in own])
        self.upper = np.where(self.lengths, widest, self.upper)
        self.variances = self.closed & (self.edge < 1e-6)
        self.scaled = self.lengths | self.variances
        if family.n_lost and family.long_memory:
            self.upper[self.upper == 1.5] = MAX_INTEGRATED_MEMORY

    def _shares(self, free: Array) -> Array:
        """The values of those that move by their odds, and zero for the others."""
        return free * (self.variances & (self.upper == 1) & (free < 0.5))

    def stretch(self, theta: Array) -> Array:
        """How far each free coefficient moves for a small step of one."""
        free = theta[..., self.free]
        sizes = np.maximum(free, _NEGLIGIBLE * self.variances) * (1 - self._shares(free))
        return np.where(self.scaled, sizes, 1.0)

    def move(self, theta: Array, step: Array) -> Array:
        if not self.scaled.any():
            return super().move(theta, step)
        growth, shares = np.expm1(np.minimum(step, 30)), self._shares(theta[..., self.free])
        # The step that would reach zero if it were not a factor is made to, all but.
        plunge = np.expm1(-0.5) + (step + 0.5) / (1.001 / (1 - shares) - 0.5) * math.exp(-0.5)
        growth = np.where(self.variances & (step < -0.5), plunge, growth)
        growth = growth / np.maximum(1 + shares * growth, 0.1)
        return super().move(theta, np.where(self.scaled, self.stretch(theta) * growth, step))

    def clip(self, theta: Array) -> Array:
        theta = theta.copy()
        theta[:, self.free] = np.clip(
            theta[:, self.free], self.lower + 2 * self.edge, self.upper - 2 * self.edge
        )
        return theta

    def step(
        self, theta: Array, gradient: Array, hessian: Array, approach: float | Array = 0.1
    ) -> Array:
        # Without information in a direction a step could be of any length; this keeps factors sane.
        hessian = hessian + np.diag(self.scaled) * np.abs(gradient)[:, None] / 2
        shares = np.full(self.slack(theta).shape[1], approach)
        direct = np.append(self.closed, np.zeros_like(self.closed))[self._bounded]
        shares[np.flatnonzero(direct)] = 0
        return super().step(theta, gradient, hessian, shares)

    def at_zero(self, theta: Array) -> Array:
        """Which free coefficients have reached a lower bound that is itself admissible."""
        return self.closed & (theta[self.free] - self.lower < 3 * self.edge)

    def far(self, theta: Array) -> Array:
        """Which are ranges of more than twice the lattice's side."""
        return self.lengths & (theta[self.free] > self.near)

    def in_trouble(self, theta: Array) -> bool:
        """Whether the estimate is at an edge of the region, other than those two ordinary kinds."""
        eased = theta.copy()
        eased[self.free] = np.where(
            self.at_zero(theta), self.lower + 5 * self.edge, eased[self.free]
        )
        eased[self.free] = np.where(self.far(theta), self.near, eased[self.free])
        return bool(self.at_edge(eased[None])[0])


def off_zero(solver: Solver, theta: Array) -> Array:
    """Among the free coefficients, the positions of those that have not come to rest at zero."""
    return np.flatnonzero(~LikelihoodRegion(solver.family, solver.observed.shape).at_zero(theta))


def in_errors(moves: Array, inverse: Array) -> Array:
    """The size of moves in standard errors, given the inverse of the deviance's curvature."""
    return np.abs(moves) / np.sqrt(2 * np.diag(inverse))


@dataclass
class Optimum:
    theta: Array
    derivatives: Derivatives
    converged: bool
    n_iter: int


Progress = Callable[[str], None]


def descend(
    solver: Solver,
    problem: Problem,
    start: Array,
    max_iter: int,
    last_step: float | None = None,
    say: Progress | None = None,
    family: Family | None = None,
) -> Optimum:
    """Follow one start to its optimum. Another ``family`` may hold more coefficients fixed."""
    for end in _descend_all(solver, problem, start[None], max_iter, last_step, say, family):
        return end
    raise SingularCovariance


def _descend_all(
    solver: Solver,
    problem: Problem,
    starts: Array,
    max_iter: int,
    last_step: float | None,
    say: Progress | None,
    family: Family | None = None,
) -> Iterator[Optimum]:
    """Follow the starts side by side. Those at which the covariance is singular are left out."""
    region, dof = LikelihoodRegion(family or solver.family, solver.observed.shape), problem.dof
    moving = np.searchsorted(solver.family.free, region.free)
    best: dict[int, tuple[Derivatives, Array]] = {}

    def objective(thetas: Array, rows: Array) -> tuple[Array, Array, Array]:
        values, gradients = np.full(len(rows), np.inf), np.zeros((len(rows), len(moving)))
        curvatures = np.eye(len(moving))[None].repeat(len(rows), axis=0)
        for k, found in enumerate(solver.derivatives_at(thetas, problem)):
            if found is None:
                continue
            if rows[k] not in best or found.deviance < best[rows[k]][0].deviance:
                best[rows[k]] = found, thetas[k].copy()
            values[k], gradients[k] = found.deviance, found.gradient[moving]
            curvatures[k] = found.curvature[moving[:, None], moving]
        if say:
            say(f"{solver.name} solver at {np.array2string(thetas[values.argmin()], precision=4)}")
        stretch = region.stretch(thetas)
        curvatures *= stretch[:, :, None] * stretch[:, None]
        return values / dof, gradients * stretch / dof, curvatures / dof

    tolerance = 2 * (last_step or solver.last_step) ** 2 / dof
    found = minimise(objective, starts, region, max_iter, tolerance)
    for row, (derivatives, evaluated) in best.items():
        # The last step is not evaluated. Where the likelihood is flat it promises nothing, yet may
        # be of any length, so a long one is checked.
        theta = found.theta[row]
        length = np.abs((theta - evaluated)[region.free] / region.stretch(theta)).max(initial=0)
        if length > _SHORT_STEP and solver.deviances(theta[None], problem) > derivatives.deviance:
            theta = evaluated
        yield Optimum(theta, derivatives, bool(found.converged[row]), int(found.n_iter[row]))


def maximise(
    solver: Solver,
    problem: Problem,
    guide: tuple[Solver, Problem],
    max_iter: int,
    say: Progress | None,
    near: Array | None = None,
) -> tuple[Optimum, dict[int, float]]:
    """Find the best optimum. Also return, by position, the variance of each pole scanned for.

    The starts are made and compared by ``guide``, which is the automatic choice of solver with its
    problem. So every solver ends at the same optimum. ``near`` gives every start its first
    coefficients.
    """
    pilot, rough = guide[0].pilot(guide[1]) if len(solver.family.free) else (solver, problem)
    starts, poles = _starts(*guide, partial(pilot.deviances, problem=rough), near)
    if len(starts) > 1 or pilot is not solver:
        ends = _explore(pilot, rough, starts, say)
        starts = np.array([end.theta for end in ends]) if ends else starts
    starts = starts[: 2 if solver.n_observed <= DENSE_CELLS else 1]
    if len(starts) > 1 and pilot is not guide[0]:
        # The two may well lie on one ridge, which is dear to follow twice.
        starts = np.array(
            [end.theta for end in _explore(solver, problem, starts, say)[:1]] or starts
        )
    found = _explore(solver, problem, starts, say, max_iter)
    if not found:
        # Whittle's estimate may lie on an edge at which the covariance is singular.
        tamer, free = starts[:1].copy(), solver.family.free
        tamer[:, free] = (tamer + solver.family.default)[:, free] / 2
        found = _explore(solver, problem, tamer[solver.family.admissible(tamer)], say, max_iter)
    if not found:
        raise SingularCovariance
    best = found[0]
    for other in _explore(solver, problem, _off_saddle(solver, best), say, max_iter)[:1]:
        best = other if other.derivatives.deviance < best.derivatives.deviance - _SAME else best
    return best, poles


def _off_saddle(solver: Solver, optimum: Optimum) -> Array:
    """Starts on both sides of a point at which some correlation has no information at all.

    The gradient vanishes there too, as at white noise when no two replicated plots are neighbours.
    """
    region = LikelihoodRegion(solver.family, solver.observed.shape)
    flat = (np.diag(optimum.derivatives.curvature) < _NO_INFORMATION) & ~region.scaled
    if not flat.any():
        return np.empty((0, len(optimum.theta)))
    steps = np.array([flat, flat * (-1.0) ** np.cumsum(flat)]) * 0.1 / flat.sum()
    starts = region.move(optimum.theta[None], np.unique(np.vstack([steps, -steps]), axis=0))
    return starts[(region.slack(starts) > 1).all(axis=1)]


def _explore(
    solver: Solver,
    problem: Problem,
    starts: Array,
    say: Progress | None,
    max_iter: int | None = None,
) -> list[Optimum]:
    """The distinct optima that may be the best, best first. Without ``max_iter``, roughly."""
    if not len(starts):
        return []
    rough = max(0.1 * math.sqrt(max(1, problem.dof / SKETCH_CELLS)), solver.last_step)
    ends = list(
        _descend_all(solver, problem, starts, max_iter or 30, None if max_iter else rough, say)
    )
    ends.sort(key=lambda end: end.derivatives.deviance)
    # A rough search may end this far short of its optimum.
    apart = max(0.1, 10 * solver.last_step**2)
    kept: list[Optimum] = []
    for end in ends:
        excess = end.derivatives.deviance - ends[0].derivatives.deviance
        if excess < 6 and all(
            end.derivatives.deviance - k.derivatives.deviance > apart for k in kept
        ):
            kept.append(end)
    return kept


def _starts(
    solver: Solver, problem: Problem, deviances: Callable[[Array], Array], near: Array | None
) -> tuple[Array, dict[int, float]]:
    """Whittle's estimate, where that is cheap, and then some of the model's own starts."""
    family, observed = solver.family, solver.observed
    region = LikelihoodRegion(family, observed.shape)
    if not family.n_estimated:
        return family.default[None], {}
    values = spread(problem.rows[-1:], observed)[0]
    if family.ndim == 1:
        values = difference(interpolated(values, observed), family.differences)
        periodogram = Periodogram(values.shape, taper=0.2)
    else:
        periodogram = Periodogram(values.shape, None if observed.all() else observed)
    fitter = Fitter(family, periodogram, False, 30, last_step=_START_STEP)
    own = fitter.starts(_correlations(values, observed) if family.ndim > 1 else np.array([0.5]))
    if near is not None:
        own[:, : len(near)] = near
        own = np.unique(own, axis=0)
    starts, poles = list(own), {}
    cheap = near is None and not family.costly and values.size <= 10 * SKETCH_CELLS
    with collecting(), np.errstate(all="ignore"):
        if family.has_density and (family.ndim == 1 or cheap):
            estimate = fitter.estimate(values[None], periodogram(values[None]))
            poles = estimate.pole_variances
            starts.insert(0, estimate.theta[0])
    # Whittle's search has tried every start. Only on a short series whose roots may cancel is the
    # exact likelihood apt to prefer another.
    polynomials = family.polynomials(family.default)
    plain = polynomials is not None and min(map(len, polynomials)) == 1
    if poles or (
        family.ndim == 1
        and family.has_density
        and (solver.n_observed > _SHORT_SERIES or (plain and observed.mean() > 0.9))
    ):
        starts = starts[:1]
    ranked = np.array(starts)
    ranked = np.where(family.admissible(region.clip(ranked))[:, None], region.clip(ranked), ranked)
    # The variances of random terms have one start, so only the model's own coefficients count.
    model = solver.fixed(family.default)[0].family
    closed = any(model.coefficients[k].closed for k in model.free)
    several = model.multimodal or closed or model.costly
    most = 1 if not several else 2 if solver.n_observed > SKETCH_CELLS else 6
    if len(ranked) > most:
        # On a field all are compared: their order follows the axes, and must decide nothing.
        compared = ranked[:16] if family.ndim == 1 else ranked
        ranked = ranked[np.argsort(deviances(compared), kind="stable")[:most]]
    return ranked, poles


def _correlations(values: Array, observed: Array) -> Array:
    """The correlation of adjacent observed cells along each axis."""
    out = []
    for axis in range(values.ndim):
        x, seen = np.moveaxis(values, axis, 0), np.moveaxis(observed, axis, 0)
        steps = (x[1:] - x[:-1])[seen[1:] & seen[:-1]]
        out.append(1 - np.mean(steps**2) / 2 if steps.size else 0.5)
    return np.array(out)
