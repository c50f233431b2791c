"""The Cholesky factor of the whole covariance matrix: the reference for the other solvers."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from .._families.family import Family
from .._typing import Array
from .neighbours import NeighbourSolver
from .solver import LEAST_PIVOT, Problem, SingularCovariance, Slopes, Solver
from .table import LagTable

#: The most observed cells, at which the matrices of one step take 3 GB.
MAX_DENSE = 10_000


class DenseSolver(Solver):
    name = "dense"

    def __init__(self, family: Family, observed: Array):
        super().__init__(family, observed)
        if self.n_observed > MAX_DENSE:
            raise ValueError(
                f"solver='dense' takes at most {MAX_DENSE:,} observed cells, but X has "
                f"{self.n_observed:,}. Use solver='auto'."
            )
        self.table = LagTable(family, observed.shape)
        self.codes = self.table.codes(np.flatnonzero(observed))
        self.places = self.table.places(self.codes, self.codes)
        self.table.need(self.places)

    def root(self, covariances: Array) -> Array:
        matrix = covariances.take(self.places)
        root, failed = lapack.dpotrf(matrix.T, lower=True, clean=True, overwrite_a=True)
        if failed or np.diag(root).min() ** 2 < LEAST_PIVOT * covariances[self.table.centre]:
            raise SingularCovariance
        return root

    def factor(self, theta: Array) -> "DenseFactor":
        return DenseFactor(self, theta)

    def slopes(self, theta: Array, problem: Problem) -> Slopes:
        """The curvature is the average information, as in ASReml."""
        table = self.table.fill(theta, gradient=True)
        root = self.root(table[0])
        white = _below(root, problem.rows)
        profile = problem.profile(white @ white.T, 2 * np.log(np.diag(root)).sum())
        basis = profile.combinations @ white
        dual = _below(root, basis, transposed=True)
        # One triangle of the precision, less the share of the terms that are integrated out.
        precision = lapack.dpotri(root, lower=True)[0]
        if problem.restricted:
            terms = dual[: problem.restricted].T
            precision = blas.dsyrk(-1.0, terms, 1.0, precision, lower=True, overwrite_c=True)
        precision[np.diag_indices_from(precision)] /= 2
        by_lag = 2 * np.bincount(self.places.ravel(), precision.T.ravel(), self.table.size)
        pushed = np.array([row.take(self.places) @ dual[-1] for row in table[1:]])
        pushed = pushed.reshape(-1, self.n_observed)
        scale = -pushed @ dual[-1]
        working = _below(root, pushed)
        working -= working @ basis.T @ basis
        gradient = table[1:] @ by_lag + problem.dof * scale
        return Slopes(profile.deviance, gradient, problem.dof * working @ working.T, scale)


def _below(root: Array, rows: Array, transposed: bool = False) -> Array:
    return blas.dtrsm(1.0, root, rows.T, lower=True, trans_a=transposed).T if len(rows) else rows


class DenseFactor:
    def __init__(self, solver: DenseSolver, theta: Array):
        self.solver, self.theta = solver, theta
        self.root = solver.root(solver.table.fill(theta)[0])
        self.logdet = 2 * float(np.log(np.diag(self.root)).sum())

    def whiten(self, rows: Array) -> Array:
        return _below(self.root, rows)

    def unwhiten(self, rows: Array) -> Array:
        """The precision times the field that has these innovations."""
        return _below(self.root, rows, transposed=True)

    def solve(self, rows: Array) -> Array:
        return self.unwhiten(self.whiten(rows))

    def precision_diagonal(self) -> Array:
        return np.diag(lapack.dpotri(self.root, lower=True)[0]).copy()

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        """The codes of the gaps, and the covariances at every lag."""
        table = LagTable(self.solver.family, self.solver.observed.shape)
        table.need(np.arange(table.size))
        return table.codes(np.flatnonzero(~self.solver.observed)), table.fill(self.theta)[0]

    def _with_observed(self, gaps: Array) -> Iterator[Array]:
        """The covariances of the gaps with the observed cells, a few rows at a time."""
        solver, (codes, covariances) = self.solver, self._gaps
        for part in np.array_split(gaps, 1 + len(gaps) * solver.n_observed // 2**21):
            yield covariances.take(solver.table.places(codes[part], solver.codes))

    def krige(self, rows: Array) -> Array:
        dual = self.solve(rows)
        return np.hstack([dual @ c.T for c in self._with_observed(np.arange(len(self._gaps[0])))])

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        explained = [(self.whiten(c) ** 2).sum(axis=1) for c in self._with_observed(wanted)]
        return self._gaps[1][self.solver.table.centre] - np.concatenate(explained)

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        solver, (codes, covariances) = self.solver, self._gaps
        if len(codes) > 3000:
            nearby = NeighbourSolver(solver.family, solver.observed, level=1)
            return nearby.factor(self.theta).gap_errors(rng, count)
        white = self.whiten(np.vstack(list(self._with_observed(np.arange(len(codes))))))
        matrix = covariances.take(solver.table.places(codes, codes)) - white @ white.T
        values, vectors = np.linalg.eigh(matrix)
        return rng.standard_normal((count, len(codes))) * np.sqrt(np.maximum(values, 0)) @ vectors.T
