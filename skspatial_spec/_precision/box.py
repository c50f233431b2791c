"""The likelihood of a box with few gaps, from a root of the complete box's precision.

Each gap is an unknown that is integrated out. With Q the complete box's precision and R'R = Q,
that projects ``R y`` off the gaps' columns of R, and adds ``log det Q[gaps, gaps]`` to the log
determinant. The gaps' errors have the covariance ``inverse(Q[gaps, gaps])``.
"""

import math
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from .._linalg import invert_lower
from .._typing import Array
from .solver import CovarianceFactor, Derivatives, Problem, SingularCovariance, Solver, spread

#: The most numbers in the gaps' columns, which then take 0.5 GB.
_MOST_NUMBERS = 2**26
#: A step's calls from Python cost as much as a dense step on about 200 cells.
OVERHEAD = 200.0**3


def cost_of_gaps(observed: Array, each: float) -> float:
    """That of the gaps and a few rows, if one product with the root takes ``each`` operations."""
    gaps = observed.size - int(observed.sum())
    if gaps * observed.size > _MOST_NUMBERS:
        return math.inf
    return 2 * (gaps + 10) * each + 2 * gaps**2 * observed.size


class Root(Protocol):
    """R, at one row of coefficients. Rows are flattened boxes, or coordinates ``R y``."""

    #: Of the complete box's covariance S.
    logdet: float

    def apply(self, boxes: Array) -> Array:
        """Multiply by R."""

    def traces(self, coordinates: Array) -> Array:
        """For each free coefficient, the trace of ``R dS R'``, less its forms in these rows."""

    def push(self, coordinates: Array) -> Array:
        """For each free coefficient, ``R dS R'`` times one row."""


class LocalRoot(Root, Protocol):
    """A root whose coordinates can be turned into innovations, each of which belongs to a cell.

    The wild bootstrap keeps each innovation's size in its place. So an innovation must depend on
    little but the cells near its own, as a coordinate need not.
    """

    def transposed(self, coordinates: Array) -> Array:
        """Multiply by R'."""

    def to_cells(self, coordinates: Array) -> Array:
        """The orthogonal map from coordinates to innovations."""

    def from_cells(self, innovations: Array) -> Array:
        """Its inverse."""

    def precision_diagonal(self) -> Array: ...


class Projection:
    """A root, and an orthonormal basis of its columns at the gaps."""

    def __init__(self, root: Root, observed: Array):
        self.root, self.observed = root, observed
        self.gaps, self.logdet = np.flatnonzero(~observed), root.logdet
        #: The inverse of the Cholesky factor of ``Q[gaps, gaps]``.
        self.mixing, self.basis = np.zeros((0, 0)), np.zeros((len(self.gaps), observed.size))
        if len(self.gaps):
            self.basis[np.arange(len(self.gaps)), self.gaps] = 1
            columns = root.apply(self.basis)
            self.mixing, logdet = inverse_cholesky(columns @ columns.T)
            self.basis = blas.dtrmm(1.0, self.mixing, columns.T, 1, 1, 1, overwrite_b=True).T
            self.logdet += logdet

    def boxes(self, rows: Array) -> Array:
        if not len(self.gaps):
            return rows
        return spread(rows, self.observed).reshape(len(rows), self.observed.size)

    def rows(self, boxes: Array) -> Array:
        return boxes[:, self.observed.reshape(-1)] if len(self.gaps) else boxes

    def off_gaps(self, coordinates: Array) -> Array:
        if not len(self.gaps):
            return coordinates
        return coordinates - coordinates @ self.basis.T @ self.basis

    def coordinates(self, rows: Array) -> Array:
        """Their products are those of the rows through the observed cells' precision."""
        return self.off_gaps(self.root.apply(self.boxes(rows)))


def inverse_cholesky(matrix: Array) -> tuple[Array, float]:
    """The inverse of the lower factor, and the log determinant. The matrix is overwritten."""
    root, failed = lapack.dpotrf(matrix.T, lower=True, clean=True, overwrite_a=True)
    if failed:
        raise SingularCovariance
    logdet = 2 * float(np.log(np.diag(root)).sum())
    return invert_lower(root), logdet


def box_derivatives(root: Root, observed: Array, problem: Problem) -> Derivatives:
    """The curvature is the average information, as in the dense solver."""
    projection = Projection(root, observed)
    white = projection.coordinates(problem.rows)
    profile = problem.profile(white @ white.T, projection.logdet)
    basis = profile.combinations @ white
    working = projection.off_gaps(root.push(basis[-1]))
    shares = working @ basis.T
    scale = -shares[:, -1]
    traces = root.traces(np.vstack([projection.basis, basis[: problem.restricted]]))
    curvature = problem.dof * (working @ working.T - shares @ shares.T)
    gradient = traces + problem.dof * scale
    return Derivatives(profile.deviance, gradient, curvature, scale, coupling=(profile, shares))


class BoxSolver(Solver):
    def root(self, theta: Array, gradient: bool) -> LocalRoot:
        raise NotImplementedError

    def searched(self, theta: Array, gradient: bool) -> tuple[Root, Array]:
        """The root and the mask for a search, whose box may leave out what is never observed."""
        return self.root(theta, gradient), self.observed

    def factor(self, theta: Array) -> CovarianceFactor:
        return BoxFactor(self.root(theta, False), self.observed)

    def deviance(self, theta: Array, problem: Problem) -> float:
        projection = Projection(*self.searched(theta, False))
        white = projection.coordinates(problem.rows)
        return problem.profile(white @ white.T, projection.logdet).deviance

    def derivatives(self, theta: Array, problem: Problem) -> Derivatives:
        return box_derivatives(*self.searched(theta, True), problem)


class BoxFactor(Projection, CovarianceFactor):
    root: LocalRoot

    def solve(self, rows: Array) -> Array:
        return self.rows(self.root.transposed(self.coordinates(rows)))

    @cached_property
    def _reflection(self) -> tuple[Array, Array]:
        """Householder's map ``x - x V' W``, which swaps the basis's span with the gaps' own cells.

        The box's innovations are orthogonal to that span, so the map leaves zeros in the gaps. Of
        all such maps it moves them least, and only near a gap.
        """
        span = self.root.to_cells(self.basis)
        left, cosines, right = np.linalg.svd(span[:, self.gaps])
        normals = left.T @ span
        normals[:, self.gaps] += right
        return normals, normals / (1 + cosines[:, None])

    def _reflected(self, innovations: Array) -> Array:
        if not len(self.gaps):
            return innovations
        normals, scaled = (x.astype(innovations.dtype, copy=False) for x in self._reflection)
        return innovations - innovations @ normals.T @ scaled

    def whiten(self, rows: Array) -> Array:
        # What the projection would remove, the reflection moves into the gaps.
        return self.rows(self._reflected(self.root.to_cells(self.root.apply(self.boxes(rows)))))

    def unwhiten(self, rows: Array) -> Array:
        """Rows in single precision may stay so."""
        innovations = self._reflected(self.boxes(rows))
        return self.rows(self.root.transposed(self.root.from_cells(innovations)))

    def precision_diagonal(self) -> Array:
        diagonal = self.root.precision_diagonal()
        if len(self.gaps):
            diagonal = diagonal - np.square(self.root.transposed(self.basis)).sum(axis=0)
        return diagonal[self.observed.reshape(-1)]

    def krige(self, rows: Array) -> Array:
        return -self.root.apply(self.boxes(rows)) @ self.basis.T @ self.mixing

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        return np.square(self.mixing[:, wanted]).sum(axis=0)

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, len(self.gaps))) @ self.mixing
