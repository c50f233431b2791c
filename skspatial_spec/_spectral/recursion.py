"""The recursions of Robinson and Vidal Sanz, and the points that they start from."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._families.coefficients import axis_intervals
from .._lattice.periodograms import TruncatedPeriodogram
from .._linalg import damped_inverse, matvec
from .._optimiser import Solution
from .._typing import Array, Shape
from .fitter import Anchor, Estimate, Fitter
from .objective import Ratios

_MAX_GRID = 100_000
#: Steps stay where a likelihood-ratio test at this level would not prefer their start.
_LEVEL = 0.001
#: A step of this squared length, in the metric of the information per cell, has converged.
_TOLERANCE = 1e-14


def steps_needed(shape: Shape, recursion: int, from_grid: bool) -> int:
    """The fewest steps that satisfy (2.3) or (2.4) of their Theorem 1.

    The start converges at the rate cells^(-zeta), where the shortest axis is cells^zeta long
    (Theorem 2). A grid search has half that rate (Theorem 3).
    """
    zeta = min(math.log(min(shape)) / math.log(math.prod(shape)) / (2 if from_grid else 1), 0.5)
    return math.floor((1 / (2 * zeta) if recursion == 1 else -math.log2(zeta)) + 1e-9)


def default_grid(fitter: Fitter) -> Array:
    """Evenly spaced admissible points, as far apart as those of their Section 3."""
    family, axes = fitter.family, []
    density = 2 * fitter.periodogram.size ** (1 / (2 * family.ndim))
    limits = family.search_limits(fitter.shape)
    for c, (low, high), limit in zip(
        family.coefficients, axis_intervals(family), limits, strict=True
    ):
        if c.fixed:
            axes.append(np.array([c.default]))
            continue
        high = min(high, limit)
        if not np.isfinite([low, high]).all() or c.scanned:
            raise ValueError(
                f"start='grid' needs a bounded range for {c.name}. Pass an array of starting "
                "points, or use start='optimise'."
            )
        spacing = (min(-low, high) if low < 0 < high else (high - low) / 2) / density
        # Together, coefficients can go further than each can alone.
        ends = np.array([low, high]) * (2 if len(family.free) > 1 else 1) / spacing
        axes.append(spacing * np.arange(np.ceil(ends[0]), np.floor(ends[1]) + 1))
    if math.prod(map(len, axes)) > _MAX_GRID:
        raise ValueError(
            f"start='grid' would need over {_MAX_GRID:,} points. Use start='optimise'."
        )
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@dataclass
class Recursion(Estimate):
    """The end of a recursion."""

    #: Whether a step was cut short because it made the fit worse.
    held: Array | None = None


class RecursionFitter(Fitter):
    """Gauss-Newton steps on the truncated periodogram, which may be negative.

    That gives the steps no objective of their own, so the debiased likelihood keeps watch.
    With ``n_steps=None`` they go on until they converge.
    """

    def __init__(
        self,
        initial: Fitter,
        max_lags: Shape,
        recursion: int,
        n_steps: int | None,
        grid: Array | None,
    ):
        periodogram = TruncatedPeriodogram(initial.shape, max_lags)
        super().__init__(initial.family, periodogram, False, 1, initial.kept)
        self.initial, self.recursion, self.n_steps, self.grid = initial, recursion, n_steps, grid
        self.judge = Fitter(self.family, initial.periodogram, True, 1, initial.kept)

    def start(self, fields: Array) -> Estimate:
        """The plain Whittle estimate, or the best point of the grid, with its scale."""
        ordinates = self.initial.periodogram(fields)
        if self.grid is None:
            found = self.initial.estimate(fields, ordinates)
        else:
            values = np.array(
                [self.initial.ratios(ordinates, t[None]).value(self.weights) for t in self.grid]
            )
            ones = np.ones(len(fields), int)
            best = self.grid[values.argmin(axis=0)]
            found = Estimate(Solution(best, values.min(axis=0), ones > 0, ones))
        return replace(found, scale=self.initial.ratios(ordinates, found.theta).scale, final=None)

    def estimate(self, fields: Array, ordinates: Array) -> Estimate:
        start = self.start(fields)
        assert start.scale is not None
        steps = self.recurse(fields, ordinates, start.theta, start.scale, self.n_steps)
        steps.solution.converged &= start.solution.converged
        return replace(steps, pole_variances=start.pole_variances)

    def recurse(
        self, fields: Array, ordinates: Array, start: Array, scale: Array, n_steps: int | None
    ) -> Recursion:
        """(2.1) or (2.2), in (sigma2, coefficients)."""
        theta, whole = start, self.judge.periodogram(fields)
        value = self.judge.ratios(whole, start).value(self.weights)
        limit = value + special.chdtri(max(len(self.region.free), 1), _LEVEL) / self.n_frequencies
        shortened, held, done = np.zeros((3, len(fields)), bool)
        n_iter = np.zeros(len(fields), int)
        for count in range(self.initial.max_iter if n_steps is None else n_steps):
            spectrum, scores = self.spectrum(theta)
            by_scale = np.broadcast_to(
                (1 / scale)[:, None, None], (len(scale), 1, len(self.weights))
            )
            scores = np.concatenate(
                [by_scale, np.broadcast_to(scores, (len(scale), *scores.shape[1:]))], 1
            )
            weighted = scores * self.weights
            if count == 0 or self.recursion == 2:
                inverse = damped_inverse(weighted @ scores.swapaxes(1, 2))
            gradient = matvec(weighted, ordinates / (scale[:, None] * spectrum) - 1)
            step = matvec(inverse, gradient) * ~done[:, None]
            n_iter += ~done
            floor = np.minimum(self.region.slack(theta), 1.0)
            length = np.ones(len(step))
            for _ in range(60):
                moved = self.region.move(theta, length[:, None] * step[:, 1:])
                outside = (self.region.slack(moved) < floor).any(axis=1) | (
                    length * step[:, 0] <= -scale
                )
                if not outside.any():
                    break
                length[outside] /= 2
            shortened, rows = length < 1, np.arange(len(step))
            for share in (*[0.5] * 8, 0.0, 0.0):
                value[rows] = self.judge.ratios(whole[rows], moved[rows]).value(self.weights)
                rows = rows[value[rows] > limit[rows]]
                if not rows.size:
                    break
                held[rows] = True
                length[rows] *= share
                moved = self.region.move(theta, length[:, None] * step[:, 1:])
            theta, scale = moved, scale + length * step[:, 0]
            if n_steps is None:
                done |= held | ((gradient * step).sum(axis=1) < _TOLERANCE)
                if done.all():
                    break
        converged = (done | (n_steps is not None)) & ~held
        solution = Solution(theta, value, converged, n_iter)
        return Recursion(solution, scale=scale, start=start, shortened=shortened & ~held, held=held)

    def refit(self, fields: Array, anchor: Anchor, full: bool) -> tuple[Array, Ratios, Array]:
        ordinates = self.periodogram(fields)
        if full:
            theta = self.estimate(fields, ordinates).theta
        else:
            scale = self.initial.ratios(self.initial.periodogram(fields), anchor.theta).scale
            start = np.repeat(anchor.theta, len(fields), axis=0)
            theta = self.recurse(fields, ordinates, start, scale, 1).theta
        return theta, self.ratios(ordinates, theta), np.ones(len(fields), bool)
