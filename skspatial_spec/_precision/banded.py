"""ARMA and ARIMA series, exactly and in linear time.

The autoregression and the differences turn a complete series into a moving average, whose
covariance V is banded (Ansley 1979). A missing value is an unknown that is integrated out, and its
effects G on that moving average are local too. So, in the order of time, the matrix
``[[V, G], [G', 0]]`` is banded, and it holds the likelihood and the predictions.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._families.family import Family
from .._lattice.lags import difference
from .._linalg import weighted_sum
from .._spectral.kriging import few_gaps
from .._typing import Array
from .ansley import FilteredCovariance
from .selected_inversion import inverse_forms
from .solver import CovarianceFactor, Derivatives, Problem, SingularCovariance, Solver, spread

#: The variance of a missing value, in innovations, where one must be finite.
_VAST = 1e9
_MAX_BAND = 2**28
#: Rows of coefficients share their calls from Python while their arrays hold so few numbers.
_BATCH_NUMBERS = 2**16


def _cholesky(bands: Array) -> Array:
    root, failed = lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
    if failed:
        raise SingularCovariance
    return root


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
        order = np.argsort(when, kind="stable")
        place = np.argsort(order, kind="stable")
        self.values_at, self.gaps_at = place[:length], place[length:]
        self.covariance = FilteredCovariance(self.order, q)
        self.row, self.gap, self.effects = self.effects_of(self.gaps)
        #: For each row of the matrix, its filtered value, or for a gap one past the last.
        self.sources = np.minimum(order, length)
        rows, columns = place[self.row], self.gaps_at[self.gap]
        ahead = place[np.minimum(np.arange(length) + self.covariance.width - 1, length - 1)]
        self.width = int(max((ahead - self.values_at).max(), np.abs(rows - columns).max(initial=0)))
        if len(place) * (3 * self.width + 1) > _MAX_BAND:
            raise ValueError(
                f"Lags of up to {max(degree, q):,} on {len(observed):,} values need more than 2 "
                "GB. Model a long season by OLSDetrender(seasonal=..., n_harmonics=...)."
            )
        #: The matrix in LAPACK's band storage, as places in a table. Its last entry is zero.
        self.places = np.full((len(place), 3 * self.width + 1), -1)
        self._enter(rows, columns, self.effects)
        for lag in range(min(self.covariance.width, length)):
            places = self.covariance.places(lag, np.arange(length - lag))
            self._enter(place[: length - lag], place[lag:length], places)

    def _enter(self, rows: Array, columns: Array, places: Array) -> None:
        for i, j in ((rows, columns), (columns, rows)):
            self.places[j, 2 * self.width + i - j] = places

    def effects_of(self, cells: Array) -> tuple[Array, Array, Array]:
        """The filtered values that cells enter: their times, the cells' positions, and the places
        of the weights in a table. The first p values are only differenced.
        """
        lags = np.arange(self.order + self.family.n_lost + 1)
        rows = cells[:, None] - self.family.n_lost + lags
        cell, lag = np.nonzero((rows >= 0) & (rows < self.length))
        row = rows[cell, lag]
        return row, cell, self.covariance.size + lag + len(lags) * (row < self.order)

    def tables(self, thetas: Array) -> tuple[Array, Array]:
        """For each row of coefficients, the autoregression and the matrix's distinct entries."""
        pairs = filter(None, map(self.family.polynomials, thetas))
        ar, ma = map(np.array, zip(*pairs, strict=True))
        differences = self.family.differences
        weights = np.zeros((len(ar), 3, self.order + len(differences)))
        weights[:, 1, : len(differences)] = differences
        for lag in differences.nonzero()[0]:
            weights[:, 0, lag : lag + self.order + 1] += differences[lag] * ar
        return ar, np.hstack([self.covariance.table(ar, ma), weights.reshape(len(ar), -1)])

    def lu(self, table: Array) -> tuple[Array, Array, float]:
        """The matrix's LU factors, their pivots, and its log determinant."""
        matrix = table.take(self.places).T
        lu, pivots, failed = lapack.dgbtrf(matrix, self.width, self.width, overwrite_ab=True)
        if failed:
            raise SingularCovariance
        return lu, pivots, float(np.log(np.abs(lu[2 * self.width])).sum())

    def bands(self, table: Array, width: int = 0) -> Array:
        """``V[t, t + h]`` at ``[h, t]``, with at least so many rows."""
        own, head = self.covariance.width, np.arange(min(self.order + 1, self.length))
        bands = np.zeros((max(own, width), self.length), order="F")
        first = table.take(self.covariance.places(np.arange(own)[:, None], head))
        bands[:own], bands[:own, : len(head)] = first[:, -1:], first
        return bands

    def filter(self, ar: Array, series: Array) -> Array:
        """Difference each series and apply each autoregression: (len(ar), len(series), length)."""
        steps, p = difference(series, self.family.differences), self.order
        filtered = np.repeat(steps[None], len(ar), axis=0)
        for lag in np.flatnonzero(ar.any(axis=0))[1:]:
            filtered[..., p:] += ar[:, lag, None, None] * steps[:, p - lag : self.length - lag]
        return filtered

    def factor(self, theta: Array) -> "BandedFactor":
        return BandedFactor(self, theta)

    def products(self, thetas: Array, rows: Array) -> Iterator[tuple[Array, float]]:
        series = spread(rows, self.observed)
        step = max(1, _BATCH_NUMBERS // (series.size + self.covariance.size**2))
        for start in range(0, len(thetas), step):
            ar, tables = self.tables(thetas[start : start + step])
            for table, filtered in zip(tables, self.filter(ar, series), strict=True):
                yield self._products(table, filtered)

    def _products(self, table: Array, filtered: Array) -> tuple[Array, float]:
        if not len(self.gaps):
            root = _cholesky(self.bands(table))
            white = lapack.dtbtrs(root, filtered.T, "L")[0]
            return white.T @ white, 2 * float(np.log(root[0]).sum())
        lu, pivots, logdet = self.lu(table)
        sides = np.hstack([filtered, np.zeros((len(filtered), 1))]).take(self.sources, axis=1)
        return sides @ lapack.dgbtrs(lu, self.width, self.width, sides.T, pivots)[0], logdet

    def derivatives_at(self, thetas: Array, problem: Problem) -> Sequence[Derivatives | None]:
        """All in one batch, unless one of them is singular."""
        try:
            return self._by_differences(thetas, problem)
        except SingularCovariance:
            return super().derivatives_at(thetas, problem)

    def deviances(self, thetas: Array, problem: Problem) -> Array:
        try:
            return self._profiles(thetas, problem)[:, 0]
        except SingularCovariance:
            return super().deviances(thetas, problem)


class BandedFactor(CovarianceFactor):
    def __init__(self, solver: BandedSolver, theta: Array):
        self.solver, self.differences = solver, solver.family.differences
        (self.ar,), (self.table,) = solver.tables(theta[None])
        self.lu, self.pivots, self.logdet = solver.lu(self.table)

    def filter(self, series: Array) -> Array:
        return self.solver.filter(self.ar[None], series)[0]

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
        sides = np.zeros((max(np.shape(filtered)[:1] + np.shape(at_gaps)[:1]), len(solver.places)))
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
        weights, length = self.table.take(solver.effects), solver.length
        reach = solver.order + solver.family.n_lost + 1 if vast and len(weights) else 0
        bands = solver.bands(self.table, reach)
        for lag in range(min(reach, len(weights))):
            # A gap's effects are listed in the order of time, with none left out.
            early, late = slice(len(weights) - lag), slice(lag, None)
            noise = weights[early] * weights[late] * (solver.gap[early] == solver.gap[late])
            bands[lag] += vast * np.bincount(solver.row[early], noise, length)
        return _cholesky(bands)

    @cached_property
    def _diffuse_root(self) -> Array:
        return self._root(_VAST)

    @cached_property
    def starting(self) -> Array:  # type: ignore[override]
        variances = self.table[self.solver.covariance.places(0, np.arange(self.solver.length))]
        unknown = self._diffuse_root[0] ** 2 > np.maximum(1e-3 * _VAST, 10 * variances)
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
        solver = self.solver
        size, lost, width = len(solver.places), solver.family.n_lost, solver.width
        # Gaps among the values that start an integrated series can make a leading minor singular.
        # They are given a variance of one, which Woodbury's identity then takes back.
        early = np.flatnonzero(solver.gaps < lost)
        bands = self.table.take(solver.places[:, width:]).T
        bands[width, solver.gaps_at[early]] = -1
        matrix = sparse.dia_array((bands, np.arange(width, -width - 1, -1)), (size, size))
        row, cell, places = solver.effects_of(np.flatnonzero(solver.observed))
        effects = sparse.csc_array(
            (self.table[places], (solver.values_at[row], cell)), (size, solver.n_observed)
        )
        diagonal = inverse_forms(matrix.tocsc(), effects)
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
