"""Fitting one family on one lattice, for a batch of fields at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from .._families.family import Family
from .._field.field import interpolated
from .._lattice.frequencies import fourier_grid, fourier_weights, half_shape, multiplicity
from .._lattice.periodograms import Periodogram
from .._optimiser import Region, Solution, minimise
from .._typing import Array
from .objective import (
    ExpectedPeriodogram,
    LocalExpansion,
    ModelSpectrum,
    Ratios,
    Spectrum,
    WhittleObjective,
)
from .search import best_of_starts, binned, scan_poles

#: With more frequencies than this, a series' starts are compared on so many bins.
_LONG_SERIES, _ROUGH_BINS = 4096, 256
#: On more cells than this, a last step of so many standard errors is not worth a pass.
_LARGE, _LARGE_STEP = 2**16, 0.01
#: So long a series is fitted on so many bins, provided that its log spectrum changes by less than
#: this from each to the next. That moves the estimate by less than such a step.
_FINE_BINS, _SMOOTH_STEP = 4096, 0.01


@dataclass
class Anchor:
    """What the refits of all bootstrap replicates share: the fit that they start from."""

    theta: Array
    spectrum: Spectrum
    values: tuple[Array, Array]


@dataclass
class Solved:
    """One field at its estimate. Its ratios at every frequency are computed only if asked for."""

    #: The mean ratio of periodogram to spectrum, the mean scores, and the information.
    scale: float
    mean: Array
    information: Array
    compute: Callable[[], Ratios]

    @cached_property
    def ratios(self) -> Ratios:
        return self.compute()


@dataclass
class Estimate:
    """The fit of a batch of fields."""

    solution: Solution
    #: By position, the variance of each pole that was scanned for, in the last field.
    pole_variances: dict[int, float] = field(default_factory=dict)
    #: ``sigma2``, where it is not simply the mean ratio of periodogram to spectrum.
    scale: Array | None = None
    #: Where a recursion began, and whether its last step was cut short at the region's edge.
    start: Array | None = None
    shortened: Array | None = None
    #: That of a single field, if the search's last evaluation was at the solution.
    final: Solved | None = None

    @property
    def theta(self) -> Array:
        return self.solution.theta


class Fitter:
    """Whittle's method for a periodogram and either the model's spectrum or its expectation."""

    #: Whether a batch's fields are alike enough to choose their starts together.
    pooled = True

    def __init__(
        self,
        family: Family,
        periodogram: Periodogram,
        debiased: bool,
        max_iter: int,
        kept: Array | None = None,
        last_step: float = 0.0,
    ):
        self.family = family
        self.periodogram = periodogram
        self.debiased = debiased
        self.max_iter = max_iter
        self.shape = periodogram.shape
        #: The ordinates to use, if removing row effects or the like has emptied the others.
        self.kept = kept
        #: How many frequencies of the whole grid have a weight.
        self.n_frequencies = (
            periodogram.size - 1 if kept is None else int(multiplicity(self.shape) @ kept)
        )
        last_step = max(last_step, _LARGE_STEP * (periodogram.size > _LARGE))
        #: A step that promises less is not taken: it is under ``last_step`` standard errors.
        self.skipped = 2 * last_step**2 / periodogram.size
        self.region = Region(family, self.shape)

    @cached_property
    def weights(self) -> Array:
        return fourier_weights(self.shape, self.kept)

    @cached_property
    def plain(self) -> ModelSpectrum:
        return ModelSpectrum(self.family, fourier_grid(self.shape))

    @cached_property
    def spectrum(self) -> Spectrum:
        return ExpectedPeriodogram(self.family, self.periodogram) if self.debiased else self.plain

    def ratios(self, ordinates: Array, theta: Array) -> Ratios:
        return Ratios.of(ordinates, *self.spectrum(theta), self.weights)

    def estimate(self, fields: Array, ordinates: Array) -> Estimate:
        """Fit each field, whose periodogram is given, from scratch."""
        start = self._start(ordinates)
        start = np.array(np.broadcast_to(start, (len(ordinates), start.shape[1])))
        variances: dict[int, float] = {}
        if any(c.scanned and not c.fixed for c in self.family.coefficients):
            for row, own in zip(start, ordinates, strict=True):
                row[:], variances = scan_poles(own, self.plain, self.weights, self.region, row)
        objective, solution = self._search(ordinates, start)
        observed = self.periodogram.observed
        if observed is not None and observed.ndim == 1 and len(self.region.free) > 1:
            other = self._descend(ordinates, self._interpolated_start(fields, observed, start))
            solution.improve(other)
        solution.theta = self.family.canonical(solution.theta)
        estimate = Estimate(solution, variances)
        if len(fields) == 1 and objective.latest:
            theta, ratios, information = objective.latest
            if np.array_equal(theta, solution.theta):
                whole = objective.ordinates is ordinates
                compute = (lambda: ratios) if whole else partial(self.ratios, ordinates, theta)
                mean = ratios.scores[0] @ objective.weights
                estimate.final = Solved(float(ratios.scale[0]), mean, information[0], compute)
        return estimate

    def _search(self, ordinates: Array, start: Array) -> tuple[WhittleObjective, Solution]:
        size, skipped = self.periodogram.size, self.skipped
        if size > _LARGE and len(self.shape) == 1 and not self.debiased:
            means, weights, grid = binned(ordinates, size, _FINE_BINS)
            objective = WhittleObjective(means, ModelSpectrum(self.family, grid), weights)
            solution = minimise(objective, start, self.region, self.max_iter, skipped, skipped)
            steps = np.diff(np.log(objective.spectrum(solution.theta)[0]))
            if np.abs(steps[:, weights[1:] > weights[0]]).max() < _SMOOTH_STEP:
                return objective, solution
        objective = WhittleObjective(ordinates, self.spectrum, self.weights)
        tolerance = max(skipped, 1e-10)
        return objective, minimise(objective, start, self.region, self.max_iter, tolerance, skipped)

    def at_solution(self, ordinates: Array, estimate: Estimate) -> Solved:
        if estimate.final:
            return estimate.final
        ratios = self.ratios(ordinates, estimate.theta)
        mean, information = ratios.scores[0] @ self.weights, ratios.derivatives(self.weights)[1][0]
        return Solved(float(ratios.scale[0]), mean, information, lambda: ratios)

    def _interpolated_start(self, series: Array, observed: Array, start: Array) -> Array:
        """Gaps hide how smooth a series is, which makes a false optimum among rough models.

        With straight lines across its gaps it looks too smooth, and so gives a start on the other
        side.
        """
        filled = np.array([interpolated(row, observed) for row in series])
        ordinates = Periodogram(self.shape, taper="tukey")(filled)
        objective = WhittleObjective(ordinates, self.plain, self.weights)
        return minimise(objective, start, self.region, 40, 1e-6).theta

    def _descend(self, ordinates: Array, start: Array) -> Solution:
        objective = WhittleObjective(ordinates, self.spectrum, self.weights)
        return minimise(objective, start, self.region, self.max_iter)

    def _start(self, ordinates: Array) -> Array:
        family = self.family
        if not family.n_estimated:
            return self._admissible(family.default[None])
        spectrum: Spectrum
        if family.ndim == 1 and ordinates.shape[1] > _LONG_SERIES:
            data, weights, grid = binned(ordinates, self.periodogram.size, _ROUGH_BINS)
            spectrum, starts = ModelSpectrum(family, grid), self.starts(np.array([0.5]))
        else:
            # Starting points come from the plain spectrum where that is the cheaper of the two.
            spectrum = self.spectrum if family.costly and family.ndim > 1 else self.plain
            data, weights = ordinates, self.weights
            lag_one = self._correlation(ordinates) if self.pooled else np.full(family.ndim, 0.5)
            starts = self.starts(lag_one)
        if len(starts) > 1 and not family.multimodal and (self.pooled or not family.costly):
            if family.costly:
                values = WhittleObjective(data.mean(0)[None], spectrum, weights)(
                    starts, np.arange(len(starts))
                )[0]
                starts = starts[[values.argmin()]]
            starts = starts[:1]
        if len(starts) > 1 or data is not ordinates:
            starts = best_of_starts(
                data, spectrum, weights, self.region, starts, self.max_iter, self.skipped
            ).theta
        return starts

    def starts(self, correlation: Array) -> Array:
        """The family's admissible starts, given the lag-one correlation on each axis."""
        starts = self.family.with_fixed(self.family.starts(correlation))
        return self._admissible(self.region.clip(starts))

    def _admissible(self, starts: Array) -> Array:
        inside = self.family.admissible(starts)
        if not inside.any():
            # Fixed coefficients can put the neutral point outside the region (ar1 = 1.4, say).
            spread = np.random.default_rng(0).uniform(-1, 1, (2000, len(self.region.free)))
            starts = self.region.clip(self.region.move(starts[:1], spread))
            inside = self.family.admissible(starts)
            inside &= np.cumsum(inside) <= 8
        if not inside.any():
            raise ValueError(
                "No admissible (stationary and invertible) coefficients agree with the model's "
                "fixed values and bounds. Change them."
            )
        return starts[inside]

    def _correlation(self, ordinates: Array) -> Array:
        """The lag-one correlation on each axis, pooled over the batch."""
        mass = (ordinates.sum(axis=0) * self.weights).reshape(half_shape(self.shape))
        axes = range(mass.ndim)
        margins = (mass.sum(axis=tuple(b for b in axes if b != a)) for a in axes)
        pairs = zip(margins, self.plain.grid.axes, strict=True)
        return np.array([margin @ np.cos(frequency) / margin.sum() for margin, frequency in pairs])

    def anchor(self, theta: Array) -> Anchor:
        spectrum = self.spectrum
        if len(self.region.free) and (self.debiased or self.family.costly):
            spectrum = LocalExpansion(spectrum, theta, self.region)
        return Anchor(theta[None], spectrum, spectrum(theta[None]))

    def refit(self, fields: Array, anchor: Anchor, full: bool) -> tuple[Array, Ratios, Array]:
        """Re-estimate replicates from the anchor: coefficients, ratios and which converged."""
        ordinates = self.periodogram(fields)
        if full and len(self.region.free):
            solution = self._descend(ordinates, np.repeat(anchor.theta, len(fields), axis=0))
            return solution.theta, self.ratios(ordinates, solution.theta), solution.converged
        before = Ratios.of(ordinates, *anchor.values, self.weights)
        converged = np.ones(len(fields), bool)
        if not len(self.region.free):
            return anchor.theta, before, converged
        step = self.region.step(anchor.theta, *before.derivatives(self.weights))
        theta = self.region.move(anchor.theta, step)
        after = Ratios.of(ordinates, *anchor.spectrum(theta), self.weights)
        # A step that makes the fit worse has outrun the quadratic model, and is shortened.
        limit = before.value(self.weights) + 0.1 / self.periodogram.size
        rows = np.flatnonzero(after.value(self.weights) > limit)
        for share in (0.4, 0.1, 0.0):
            if not rows.size:
                break
            theta[rows] = self.region.move(anchor.theta, share * step[rows])
            redone = Ratios.of(ordinates[rows], *anchor.spectrum(theta[rows]), self.weights)
            after.replace(rows, redone)
            rows = rows[redone.value(self.weights) > limit[rows]]
        return theta, after, converged
