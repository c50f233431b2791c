"""The modified Whittle estimator of Robinson and Vidal Sanz."""

import math
from typing import Any

import numpy as np

from .._checks import check_choice, check_integer, is_integer
from .._lattice.field import Field, to_floats
from .._lattice.periodograms import Periodogram, TruncatedPeriodogram
from .._linalg import damped_inverse, matvec
from .._typing import Array, Shape
from ..models import SpectralModel
from ..models._base import axis_intervals
from ..models._family import Family
from .base import BaseWhittleEstimator
from .fitter import Anchor, Fitter
from .likelihood import Ratios
from .optimiser import Solution

_MAX_GRID = 100_000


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


class RecursionFitter(Fitter):
    """Gauss-Newton steps on the truncated periodogram, which may be negative."""

    def __init__(
        self, initial: Fitter, max_lags: Shape, recursion: int, n_steps: int, grid: Array | None
    ):
        super().__init__(initial.family, TruncatedPeriodogram(initial.shape, max_lags), False, 1)
        self.initial, self.recursion, self.n_steps, self.grid = initial, recursion, n_steps, grid
        self.pole_variances = initial.pole_variances

    def start(self, fields: Array) -> tuple[Solution, Array]:
        """The plain Whittle estimate, or the best point of the grid, and its scale."""
        ordinates = self.initial.periodogram(fields)
        if self.grid is None:
            solution = self.initial.search(ordinates)
            self.pole_variances = self.initial.pole_variances
        else:
            values = np.array(
                [self.initial.ratios(ordinates, t[None]).value(self.weights) for t in self.grid]
            )
            ones = np.ones(len(fields), int)
            solution = Solution(
                self.grid[values.argmin(axis=0)], values.min(axis=0), ones > 0, ones
            )
        return solution, self.initial.ratios(ordinates, solution.theta).scale

    def estimate(self, fields: Array, ordinates: Array) -> Solution:
        solution, scale = self.start(fields)
        self.start_theta = solution.theta
        theta, self._scale, self.shortened = self.recurse(
            ordinates, solution.theta, scale, self.n_steps
        )
        return Solution(
            theta, solution.value, solution.converged, np.full(len(fields), self.n_steps)
        )

    def scale(self, ratios: Ratios) -> Array:
        return self._scale

    def recurse(
        self, ordinates: Array, theta: Array, scale: Array, n_steps: int
    ) -> tuple[Array, Array, Array]:
        """(2.1) or (2.2), in (sigma2, coefficients). Also flag shortened last steps."""
        length = np.ones(len(ordinates))
        for count in range(n_steps):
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
            step = matvec(inverse, matvec(weighted, ordinates / (scale[:, None] * spectrum) - 1))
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
            theta, scale = moved, scale + length * step[:, 0]
        return theta, scale, length < 1

    def refit(self, fields: Array, anchor: Anchor, full: bool) -> tuple[Array, Ratios, Array]:
        ordinates = self.periodogram(fields)
        if full:
            solution, scale = self.start(fields)
            theta = self.recurse(ordinates, solution.theta, scale, self.n_steps)[0]
        else:
            scale = self.initial.ratios(self.initial.periodogram(fields), anchor.theta).scale
            theta = self.recurse(ordinates, np.repeat(anchor.theta, len(fields), axis=0), scale, 1)[
                0
            ]
        return theta, self.ratios(ordinates, theta), np.ones(len(fields), bool)


class ModifiedWhittleEstimator(BaseWhittleEstimator):
    """Whittle's estimator, freed of its edge bias by steps on a truncated periodogram.

    The method is that of Robinson and Vidal Sanz, for any number of axes. Beside the attributes
    of :class:`BaseWhittleEstimator`, a fit has ``start_coef_``, ``truncation_`` and ``n_steps_``.

    Parameters
    ----------
    model : SpectralModel, optional
        White noise by default.
    truncation : int, tuple of int or callable, optional
        The longest lag kept, g: for all axes, for each, or as a function of an axis's length n.
        By default ``(n - 1) // 2``.
    recursion : {1, 2}, default=2
        Their (2.1) keeps the information matrix of the start; (2.2) updates it.
    n_steps : int, optional
        By default the fewest that their Theorem 1 allows.
    start : "optimise", "grid" or array of shape (n_points, n_coef), default="optimise"
        The plain Whittle estimate, or the best point of a default or given grid.
    covariance : {"auto", "sandwich", "asymptotic"}, default="auto"
        ``"asymptotic"`` is their (2.10). On a field the default allows for the lattice's edges
        as well.
    residuals : {"circular", "padded"}, default="circular"
        Their second kind of residual, (2.8), or their first. These give the fourth cumulant.
    max_iter : int, default=200
        For the optimised start.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SAR
    >>> ModifiedWhittleEstimator(SAR()).fit(load_wheat().data).coef_.round(2).tolist()
    [0.16]
    """

    _title = "Modified Whittle estimate"

    def __init__(
        self,
        model: SpectralModel | None = None,
        *,
        truncation: Any = None,
        recursion: int = 2,
        n_steps: int | None = None,
        start: Any = "optimise",
        covariance: str = "auto",
        residuals: str = "circular",
        max_iter: int = 200,
    ):
        self.model = model
        self.truncation = truncation
        self.recursion = recursion
        self.n_steps = n_steps
        self.start = start
        self.covariance = covariance
        self.residuals = residuals
        self.max_iter = max_iter

    def _likelihood_fitter(self, family: Family, field: Field) -> Fitter:
        return Fitter(family, Periodogram(field.shape), False, self.max_iter)

    def _make_fitter(self, family: Family, field: Field) -> RecursionFitter:
        if not is_integer(self.recursion) or self.recursion not in (1, 2):
            raise ValueError(f"recursion must be 1 or 2; got {self.recursion!r}.")
        initial = self._likelihood_fitter(family, field)
        grid = self._grid(initial)
        if self.n_steps is None:
            n_steps = steps_needed(field.shape, self.recursion, grid is not None)
        else:
            n_steps = check_integer("n_steps", self.n_steps, 0)
        return RecursionFitter(initial, self._max_lags(field.shape), self.recursion, n_steps, grid)

    def _grid(self, fitter: Fitter) -> Array | None:
        size = len(fitter.family.names)
        if isinstance(self.start, str):
            if (
                check_choice("start", self.start, ("optimise", "optimize", "grid")) != "grid"
                or not size
            ):
                return None
            grid = default_grid(fitter)
        else:
            grid = to_floats(self.start, "start")
            if not size or grid.size % size or grid.shape[1:] not in ((), (size,)):
                raise ValueError(f"start must have one column for each of {fitter.family.names}.")
            fixed = [c.fixed for c in fitter.family.coefficients]
            grid = np.where(fixed, fitter.family.default, grid.reshape(-1, size))
        grid = grid[fitter.family.admissible(grid)]
        if not len(grid):
            raise ValueError("No point of start is admissible. See model.bounds().")
        return grid[(fitter.region.slack(grid) > 1e-3).all(axis=1)]

    def _max_lags(self, shape: Shape) -> Shape:
        rule = self.truncation
        if rule is None:
            return tuple(max(1, (n - 1) // 2) for n in shape)
        lags = [rule(n) for n in shape] if callable(rule) else rule
        lags = tuple(lags) if np.iterable(lags) else (lags,) * len(shape)
        if len(lags) != len(shape) or not all(
            is_integer(g) and 0 < g < n for g, n in zip(lags, shape, strict=True)
        ):
            raise ValueError(
                "truncation must give each axis an integer from 1 to its length less one; got "
                f"{lags} for the shape {shape}."
            )
        return tuple(map(int, lags))

    def _fit(self, field: Field, fitter: Fitter) -> tuple[Array, Ratios]:
        assert isinstance(fitter, RecursionFitter)
        result = super()._fit(field, fitter)
        self.start_coef_ = fitter.start_theta[0]
        self.truncation_, self.n_steps_ = fitter.periodogram.max_lags, fitter.n_steps
        return result

    def _at_edge(self, fitter: Fitter) -> bool:
        assert isinstance(fitter, RecursionFitter)
        return super()._at_edge(fitter) or bool(fitter.shortened[0])
