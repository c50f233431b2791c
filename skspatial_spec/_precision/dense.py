"""The Cholesky factor of the whole covariance matrix: the reference for the other solvers."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy.linalg import blas, lapack

from .._families.family import Family
from .._threads import users_blas_threads
from .._typing import Array
from .exact_factor import ExactFactor
from .neighbours import NeighbourSolver
from .solver import LEAST_PIVOT, Derivatives, Problem, SingularCovariance, Solver
from .table import LagTable

#: The most observed cells, at which the matrices of one step take 3 GB.
MAX_DENSE = 10_000
#: Up to this many cells, following a start here is cheaper than setting up nearest neighbours.
_FEW_CELLS = 700
#: Beyond this many, a factorisation takes seconds, and BLAS threads repay their spinning.
_THREADS_HELP = 6000


class DenseSolver(Solver):
    name = "dense"

    @classmethod
    def cost(cls, family: Family, observed: Array) -> float:
        return float(observed.sum()) ** 3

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
        with self._threads():
            root, failed = lapack.dpotrf(matrix.T, lower=True, clean=True, overwrite_a=True)
        if failed or np.diag(root).min() ** 2 < LEAST_PIVOT * covariances[self.table.centre]:
            raise SingularCovariance
        return root

    def _threads(self) -> AbstractContextManager[object]:
        return users_blas_threads() if self.n_observed > _THREADS_HELP else nullcontext()

    def factor(self, theta: Array) -> "DenseFactor":
        return DenseFactor(self, theta)

    def pilot(self, problem: Problem) -> tuple[Solver, Problem]:
        if self.n_observed <= _FEW_CELLS:
            return self, problem
        return NeighbourSolver(self.family, self.observed).pilot(problem)

    def derivatives(self, theta: Array, problem: Problem) -> Derivatives:
        """The curvature is the average information, as in ASReml."""
        table = self.table.fill(theta, gradient=True)
        root = self.root(table[0])
        white = _below(root, problem.rows)
        profile = problem.profile(white @ white.T, 2 * np.log(np.diag(root)).sum())
        basis = profile.combinations @ white
        dual = _below(root, basis, transposed=True)
        # One triangle of the precision, less the share of the terms that are integrated out.
        with self._threads():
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
        shares = working @ basis.T
        curvature = problem.dof * (working @ working.T - shares @ shares.T)
        gradient = table[1:] @ by_lag + problem.dof * scale
        return Derivatives(profile.deviance, gradient, curvature, scale, coupling=(profile, shares))


def _below(root: Array, rows: Array, transposed: bool = False) -> Array:
    return blas.dtrsm(1.0, root, rows.T, lower=True, trans_a=transposed).T if len(rows) else rows


class DenseFactor(ExactFactor):
    def __init__(self, solver: DenseSolver, theta: Array):
        super().__init__(solver, theta)
        self.root = solver.root(solver.table.fill(theta)[0])
        self.logdet = 2 * float(np.log(np.diag(self.root)).sum())

    def whiten(self, rows: Array) -> Array:
        return _below(self.root, rows)

    def unwhiten(self, rows: Array) -> Array:
        return _below(self.root, rows, transposed=True)

    def precision_diagonal(self) -> Array:
        return np.diag(lapack.dpotri(self.root, lower=True)[0]).copy()
