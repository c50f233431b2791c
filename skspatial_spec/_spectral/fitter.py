"""Fitting one family on one lattice, for a batch of fields at once."""

from dataclasses import dataclass, field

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

_LONG_SERIES = 4096
_LARGE = 2**16


@dataclass
class Anchor:
    """What the refits of all bootstrap replicates share: the fit that they start from."""

    theta: Array
    spectrum: Spectrum
    values: tuple[Array, Array]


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
    #: The ratios and the information at the solution, if the search has left them behind.
    final: tuple[Ratios, Array] | None = None

    @property
    def theta(self) -> Array:
        return self.solution.theta


class Fitter:
    """Whittle's method for a periodogram and either the model's spectrum or its expectation."""

    def __init__(
        self,
        family: Family,
        periodogram: Periodogram,
        debiased: bool,
        max_iter: int,
        kept: Array | None = None,
    ):
        self.family = family
        self.periodogram = periodogram
        self.debiased = debiased
        self.max_iter = max_iter
        self.shape = periodogram.shape
        #: The ordinates to use, if removing row effects or the like has emptied the others.
        self.kept = kept
        self.weights = fourier_weights(self.shape, kept)
        #: How many frequencies of the whole grid have a weight.
        self.n_frequencies = (
            periodogram.size - 1 if kept is None else int(multiplicity(self.shape) @ kept)
        )
        self.region = Region(family, self.shape)
        self.plain = ModelSpectrum(family, fourier_grid(self.shape))
        self.spectrum: Spectrum = (
            ExpectedPeriodogram(family, periodogram) if debiased else self.plain
        )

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
        objective = WhittleObjective(ordinates, self.spectrum, self.weights)
        # On a large lattice, a last step of a hundredth of a standard error is not worth a pass.
        skipped = 2e-4 / self.periodogram.size if self.periodogram.size > _LARGE else 0.0
        tolerance = max(skipped, 1e-10)
        solution = minimise(objective, start, self.region, self.max_iter, tolerance, skipped)
        observed = self.periodogram.observed
        if observed is not None and observed.ndim == 1 and len(self.region.free) > 1:
            other = self._descend(ordinates, self._interpolated_start(fields, observed, start))
            solution.improve(other)
        solution.theta = self.family.canonical(solution.theta)
        estimate = Estimate(solution, variances)
        if len(fields) == 1 and objective.latest:
            theta, ratios, information = objective.latest
            if np.array_equal(theta, solution.theta):
                estimate.final = ratios, information[0]
        return estimate

    def at_solution(self, ordinates: Array, estimate: Estimate) -> tuple[Ratios, Array]:
        """The ratios and the information matrix of one fitted field."""
        if estimate.final:
            return estimate.final
        ratios = self.ratios(ordinates, estimate.theta)
        return ratios, ratios.derivatives(self.weights)[1][0]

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
        # Starting points come from the plain spectrum where that is the cheaper of the two.
        spectrum: Spectrum = self.spectrum if family.costly and family.ndim > 1 else self.plain
        data, weights = ordinates, self.weights
        if family.ndim == 1 and len(weights) > _LONG_SERIES:
            data, weights, grid = binned(ordinates, weights, self.plain.grid)
            spectrum = ModelSpectrum(family, grid)
        starts = self.starts(self._correlation(data, weights))
        if len(starts) > 1 and not family.multimodal:
            if family.costly:
                values = WhittleObjective(data.mean(0)[None], spectrum, weights)(
                    starts, np.arange(len(starts))
                )[0]
                starts = starts[[values.argmin()]]
            starts = starts[:1]
        if len(starts) > 1 or data is not ordinates:
            starts = best_of_starts(
                data, spectrum, weights, self.region, starts, self.max_iter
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

    def _correlation(self, ordinates: Array, weights: Array) -> Array:
        """The lag-one correlation on each axis, pooled over the batch."""
        if len(weights) != len(self.weights):
            return np.array([0.5])
        mass = (ordinates.sum(axis=0) * weights).reshape(half_shape(self.shape))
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
