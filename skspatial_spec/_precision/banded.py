"""ARMA and ARIMA series, exactly and in linear time.

The autoregression and the differences turn a complete series into a moving average, whose
covariance V is banded (Ansley 1979). A missing value is an unknown that is integrated out, and its
effects G on that moving average are local too. So, in the order of time, the matrix
``[[V, G], [G', 0]]`` is banded, and it holds the likelihood and the predictions.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._families.family import Family
from .._lattice.lags import difference, integrate
from .._linalg import weighted_sum
from .._spectral.kriging import few_gaps
from .._typing import Array
from .selected_inversion import inverse_forms
from .solver import Factor, SingularCovariance, Solver, spread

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
    takes_differences = True

    @classmethod
    def cost(cls, family: Family, observed: Array) -> float:
        """No other solver takes these models as fast, or with any differences."""
        return math.inf if family.polynomials(family.default) is None else 1.0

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
        self.row, self.gap, self.lag = self.reach(self.gaps)
        first = np.append(place[time[self.in_band]], place[self.row])
        second = np.append(place[(time + lag)[self.in_band]], self.gaps_at[self.gap])
        #: The rows and columns of one triangle's entries: those of V, and then those of G.
        self.pairs = first, second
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

    def reach(self, cells: Array) -> tuple[Array, Array, Array]:
        """The filtered values that cells enter: each one's time, the cell's position, the lag."""
        lost = self.family.n_lost
        rows = cells[:, None] - lost + np.arange(self.order + lost + 1)
        cell, lag = np.nonzero((rows >= 0) & (rows < self.length))
        return rows[cell, lag], cell, lag

    def factor(self, theta: Array) -> "BandedFactor":
        return BandedFactor(self, theta)

    def products(self, theta: Array, rows: Array) -> tuple[Array, float]:
        factor = self.factor(theta)
        filtered = factor.filter(spread(rows, self.observed))
        return factor.unknowns(filtered)[0] @ filtered.T, factor.logdet


class BandedFactor(Factor):
    def __init__(self, solver: BandedSolver, theta: Array):
        self.solver, self.theta, self.differences = solver, theta, solver.family.differences
        polynomials = solver.family.polynomials(theta)
        assert polynomials is not None
        self.ar, ma = polynomials
        try:
            self.bands = _bands(self.ar, ma, solver.length)
        except np.linalg.LinAlgError:
            raise SingularCovariance from None
        self.effects = self._effects(solver.row, solver.lag)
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

    def _effects(self, rows: Array, lags: Array) -> Array:
        """The filter's weights. The first p values are only differenced."""
        order, whole = self.solver.order, np.convolve(self.ar, self.differences)
        return np.where(rows < order, np.pad(self.differences, (0, order))[lags], whole[lags])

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
    def _diffuse_root(self) -> Array:
        return self._root(_VAST)

    @cached_property
    def starting(self) -> Array:  # type: ignore[override]
        unknown = self._diffuse_root[0] ** 2 > np.maximum(1e-3 * _VAST, 10 * self.bands[0])
        return np.append(np.ones(self.solver.family.n_lost, bool), unknown)[self.solver.observed]

    def whiten(self, rows: Array) -> Array:
        """The one-step errors. A gap is filled with its prediction, and given a diffuse prior."""
        solver = self.solver
        series = spread(rows, solver.observed)
        series[:, solver.gaps] = self.krige(rows)
        errors = lapack.dtbtrs(self._diffuse_root, self.filter(series).T, "L")[0].T
        return (
            np.pad(errors, ((0, 0), (solver.family.n_lost, 0)))[:, solver.observed] * ~self.starting
        )

    def unwhiten(self, rows: Array) -> Array:
        solver = self.solver
        errors = spread(rows * ~self.starting, solver.observed)[:, solver.family.n_lost :]
        return self._unfilter(lapack.dtbtrs(self._diffuse_root, errors.T, "L", "T")[0].T)[
            :, solver.observed
        ]

    @cached_property
    def _colour(self) -> sparse.dia_array:
        root, length = self._root(0.0), self.solver.length
        return sparse.dia_array((root, -np.arange(len(root))), (length, length))

    def precision_diagonal(self) -> Array:
        """By selected inversion of the matrix that holds V and the gaps' effects."""
        solver, (first, second) = self.solver, self.solver.pairs
        size, lost = solver.shape[0], solver.family.n_lost
        # Gaps among the values that start an integrated series can make a leading minor singular.
        # They are given a variance of one, which Woodbury's identity then takes back.
        early = np.flatnonzero(solver.gaps < lost)
        rows, columns = (np.append(x, solver.gaps_at[early]) for x in (first, second))
        values = np.concatenate([self.bands[solver.in_band], self.effects, -np.ones(len(early))])
        half = sparse.csc_array((values / (1 + (rows == columns)), (rows, columns)), (size, size))
        row, cell, lag = solver.reach(np.flatnonzero(solver.observed))
        effects = sparse.csc_array(
            (self._effects(row, lag), (solver.values_at[row], cell)), (size, solver.n_observed)
        )
        diagonal = inverse_forms(half + half.T, effects)
        if len(early):
            at_values, at_gaps = self.unknowns(0.0, np.eye(len(early), len(solver.gaps)))
            weights = self._unfilter(at_values)[:, solver.observed]
            shares = np.linalg.solve(np.eye(len(early)) - at_gaps[:, early], weights)
            diagonal -= (weights * shares).sum(axis=0)
        return diagonal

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
