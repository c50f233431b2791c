"""ARMA and ARIMA series, exactly and in linear time.

The autoregression and the differences turn a complete series into a moving average, whose
covariance V is banded (Ansley 1979). A missing value is an unknown that is integrated out, and its
effects G on that moving average are local too. So, in the order of time, the matrix
``[[V, G], [G', 0]]`` is banded, and it holds the likelihood and the predictions.
"""

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._families.family import Family
from .._lattice.frequencies import fourier_grid, fourier_weights
from .._lattice.lags import difference, integrate
from .._linalg import weighted_sum
from .._spectral.kriging import few_gaps
from .._typing import Array
from .solver import Problem, SingularCovariance, Slopes, Solver, spread

#: The variance of a missing value, in innovations, where one must be finite.
_VAST = 1e9
_MAX_BAND = 2**28


def _bands(ar: Array, ma: Array, length: int) -> Array:
    """``V[t, t + h]`` at ``[h, t]``. The first p values are not filtered."""
    p, q = len(ar) - 1, len(ma) - 1
    width = max(p, q + 1)
    bands = np.zeros((width, length))
    bands[: q + 1] = np.correlate(ma, ma, "full")[q:, None]
    if p:
        crossed = np.zeros(max(p + 1, width))
        crossed[: q + 1] = np.correlate(ma, integrate(ma, ar), "full")[q:]
        k = np.arange(p + 1)
        equations = np.zeros((p + 1, p + 1))
        np.add.at(equations, (k[:, None], np.abs(k[:, None] - k)), np.tile(ar, (p + 1, 1)))
        covariances = np.linalg.solve(equations, crossed[: p + 1])
        h = np.arange(width)[:, None]
        head = np.where(h + k[:p] < p, covariances[np.minimum(h, p)], crossed[h])
        bands[:, :p] = head[:, :length]
    return bands


class BandedSolver(Solver):
    name = "banded"

    def __init__(self, family: Family, observed: Array):
        super().__init__(family, observed)
        polynomials = family.polynomials(family.default)
        if polynomials is None:
            raise ValueError("solver='banded' is for ARMA and ARIMA models. Use solver='auto'.")
        self.order, q = (len(polynomial) - 1 for polynomial in polynomials)
        self.length, self.gaps = len(observed) - family.n_lost, np.flatnonzero(~observed)
        length, lost, degree = self.length, family.n_lost, self.order + family.n_lost
        when = np.append(np.arange(length), self.gaps - lost + degree / 2 + 0.25)
        place = np.argsort(np.argsort(when, kind="stable"), kind="stable")
        self.values_at, self.gaps_at = place[:length], place[length:]
        lag, time = np.indices((max(self.order, q + 1), length))
        self.in_band = lag + time < length
        # Each gap enters the filtered values from its own time on, at each lag of the polynomial.
        rows = self.gaps[:, None] - lost + np.arange(degree + 1)
        self.gap, self.lag = np.nonzero((rows >= 0) & (rows < length))
        self.row = rows[self.gap, self.lag]
        first = np.append(place[time[self.in_band]], place[self.row])
        second = np.append(place[(time + lag)[self.in_band]], self.gaps_at[self.gap])
        self.width = int(np.abs(first - second).max())
        self.shape = len(place), 3 * self.width + 1
        if math.prod(self.shape) > _MAX_BAND:
            raise ValueError(
                f"Lags of up to {max(degree, q):,} on {len(observed):,} values need more than 2 "
                "GB. Model a long season by OLSDetrender(seasonal=..., n_harmonics=...)."
            )
        self.entries = [
            j * self.shape[1] + 2 * self.width + i - j
            for i, j in ((first, second), (second, first))
        ]

    def factor(self, theta: Array) -> "BandedFactor":
        return BandedFactor(self, theta)

    def _profile(self, theta: Array, problem: Problem) -> Array:
        factor = self.factor(theta)
        filtered = factor.filter(spread(problem.rows, self.observed))
        profile = problem.profile(factor.unknowns(filtered)[0] @ filtered.T, factor.logdet)
        return np.array([profile.deviance, math.log(profile.squares)])

    def _steps(self, theta: Array, sizes: Array) -> Array:
        """A small step in each free coefficient, such that any two stay inside the region."""
        steps = np.zeros((len(sizes), len(theta)))
        steps[np.arange(len(sizes)), self.family.free] = sizes
        for _ in range(40):
            outside = ~self.family.admissible(theta + 4 * steps)
            if not outside.any():
                break
            steps[outside] *= -0.5
        return steps

    def slopes(self, theta: Array, problem: Problem) -> Slopes:
        """Differences give the gradient, and Whittle's approximation the curvature."""
        size = (min(self.length, 2048) + 1,)
        scores = self.family.evaluate(theta[None], fourier_grid(size))[1][0, self.family.free]
        weights = fourier_weights(size)
        scores = scores - weighted_sum(scores, weights)[:, None]
        curvature = problem.dof * (scores * weights) @ scores.T
        steps = self._steps(theta, 1e-4 / np.sqrt(np.diag(curvature) + 1))
        here = self._profile(theta, problem)
        changes = np.array([self._profile(theta + step, problem) - here for step in steps])
        gradient, scale = changes.reshape(-1, 2).T / steps.sum(axis=1)
        return Slopes(here[0], gradient, curvature, scale)

    def settled(self, theta: Array, problem: Problem, last: Slopes) -> Slopes:
        """The observed curvature, which allows for the gaps, wherever it is positive."""
        steps = self._steps(theta, 5e-3 / np.sqrt(np.diag(last.curvature) + 1))
        here = self._profile(theta, problem)[0]
        once = [self._profile(theta + step, problem)[0] for step in steps]
        curvature, sizes = np.empty_like(last.curvature), steps.sum(axis=1)
        for i, j in itertools.combinations_with_replacement(range(len(steps)), 2):
            twice = self._profile(theta + steps[i] + steps[j], problem)[0]
            curvature[i, j] = curvature[j, i] = (
                (twice - once[i] - once[j] + here) / sizes[i] / sizes[j]
            )
        return (
            replace(last, curvature=curvature)
            if np.all(np.linalg.eigvalsh(curvature) > 0)
            else last
        )


class BandedFactor:
    def __init__(self, solver: BandedSolver, theta: Array):
        self.solver, self.theta, self.differences = solver, theta, solver.family.differences
        polynomials = solver.family.polynomials(theta)
        assert polynomials is not None
        self.ar, ma = polynomials
        try:
            self.bands = _bands(self.ar, ma, solver.length)
        except np.linalg.LinAlgError:
            raise SingularCovariance from None
        whole, plain = (
            np.convolve(self.ar, self.differences),
            np.pad(self.differences, (0, solver.order)),
        )
        self.effects = np.where(solver.row < solver.order, plain[solver.lag], whole[solver.lag])
        matrix = np.zeros(solver.shape)
        values = np.append(self.bands[solver.in_band], self.effects)
        for entries in solver.entries:
            matrix.reshape(-1)[entries] = values
        self.lu, self.pivots, failed = lapack.dgbtrf(
            matrix.T, solver.width, solver.width, overwrite_ab=True
        )
        if failed:
            raise SingularCovariance
        self.logdet = float(np.log(np.abs(self.lu[2 * solver.width])).sum())

    def filter(self, series: Array) -> Array:
        steps = difference(series, self.differences)
        return np.hstack([steps[:, : self.solver.order], difference(steps, self.ar)])

    def _unfilter(self, dual: Array) -> Array:
        """The transpose of ``filter``."""
        p, lost = self.solver.order, self.solver.family.n_lost
        steps = difference(np.pad(dual[:, p:], ((0, 0), (p, p)))[:, ::-1], self.ar)[:, ::-1].copy()
        steps[:, :p] += dual[:, :p]
        return difference(np.pad(steps, ((0, 0), (lost, lost)))[:, ::-1], self.differences)[:, ::-1]

    def unknowns(
        self, filtered: Array | float, at_gaps: Array | float = 0.0
    ) -> tuple[Array, Array]:
        solver = self.solver
        sides = np.zeros((max(np.shape(filtered)[:1] + np.shape(at_gaps)[:1]), solver.shape[0]))
        sides[:, solver.values_at], sides[:, solver.gaps_at] = filtered, at_gaps
        found = lapack.dgbtrs(
            self.lu, solver.width, solver.width, sides.T, self.pivots, overwrite_b=True
        )[0].T
        return found[:, solver.values_at], found[:, solver.gaps_at]

    def solve(self, rows: Array) -> Array:
        observed = self.solver.observed
        return self._unfilter(self.unknowns(self.filter(spread(rows, observed)))[0])[:, observed]

    def krige(self, rows: Array) -> Array:
        return -self.unknowns(self.filter(spread(rows, self.solver.observed)))[1]

    def _root(self, vast: float) -> Array:
        """The banded Cholesky factor of V, after each gap has been given this much noise."""
        solver = self.solver
        effects = sparse.csr_array(
            (self.effects, (solver.row, solver.gap)), (solver.length, len(solver.gaps))
        )
        noise = sparse.tril(effects @ effects.T).tocoo()
        extra = max(int((noise.row - noise.col).max(initial=0)) + 1 - len(self.bands), 0)
        bands = np.pad(self.bands, ((0, extra), (0, 0)))
        bands[noise.row - noise.col, noise.col] += vast * noise.data
        root, failed = lapack.dpbtrf(bands, lower=True)
        if failed:
            raise SingularCovariance
        return root

    @cached_property
    def _drowned(self) -> Array:
        return self._root(_VAST)

    @property
    def starting(self) -> Array:
        """The observed values that only reveal where the series starts, and have no innovation."""
        unknown = self._drowned[0] ** 2 > np.maximum(1e-3 * _VAST, 10 * self.bands[0])
        return np.append(np.ones(self.solver.family.n_lost, bool), unknown)[self.solver.observed]

    def whiten(self, rows: Array) -> Array:
        """The one-step errors. A gap holds its prediction, drowned in noise."""
        solver = self.solver
        series = spread(rows, solver.observed)
        series[:, solver.gaps] = self.krige(rows)
        errors = lapack.dtbtrs(self._drowned, self.filter(series).T, "L")[0].T
        return (
            np.pad(errors, ((0, 0), (solver.family.n_lost, 0)))[:, solver.observed] * ~self.starting
        )

    def unwhiten(self, rows: Array) -> Array:
        """The precision times the series that has these one-step errors."""
        solver = self.solver
        errors = spread(rows * ~self.starting, solver.observed)[:, solver.family.n_lost :]
        return self._unfilter(lapack.dtbtrs(self._drowned, errors.T, "L", "T")[0].T)[
            :, solver.observed
        ]

    @cached_property
    def _colour(self) -> sparse.dia_array:
        root, length = self._root(0.0), self.solver.length
        return sparse.dia_array((root, -np.arange(len(root))), (length, length))

    def precision_diagonal(self) -> Array:
        """Cells so far apart that they do not interact share one solve, with random signs."""
        n = self.solver.n_observed
        apart, cells = min(n, max(251, 2**23 // n)), np.arange(n)
        signs, out = np.random.default_rng(0).choice([-1.0, 1.0], n), np.zeros(n)
        for offsets in np.array_split(np.arange(apart), 1 + apart * n // 2**21):
            probes = (cells % apart == offsets[:, None]) * signs
            out += (probes * self.solve(probes)).sum(axis=0)
        return out

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        noise = rng.standard_normal((count, self.solver.length))
        return self.unknowns((self._colour @ noise.T).T)[1]

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        n, gaps = self.solver.length, np.arange(len(self.solver.gaps))
        if few_gaps(len(wanted), n, n_draws):
            parts = np.array_split(wanted, min(len(wanted), 1 + len(wanted) * n // 2**21))
            impulses = (1.0 * (gaps == part[:, None]) for part in parts)
            return np.concatenate([-weighted_sum(self.unknowns(0.0, x)[1], x) for x in impulses])
        counts = map(
            len, np.array_split(np.arange(n_draws), min(n_draws, 1 + n_draws * n // 2**21))
        )
        squares = [(self.gap_errors(rng, count) ** 2).sum(axis=0) for count in counts]
        return np.sum(squares, axis=0)[wanted] / n_draws
