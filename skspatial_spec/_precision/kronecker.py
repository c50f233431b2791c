"""A separable covariance, with or without a nugget, in the eigenvectors of its factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from .._families.algebra import SumFamily
from .._families.family import Family
from .._families.filters import Flat
from .._linalg import kron_times, times_along
from .._typing import Array, Shape
from .box import OVERHEAD, BoxSolver, Root, cost_of_gaps
from .dense import MAX_DENSE
from .mirror import Half
from .solver import LEAST_PIVOT, Problem, SingularCovariance, Solver
from .table import LagTable
from .window import central_window

#: On a large lattice, starts are compared on a window of so many cells.
_PILOT_CELLS = 20_000
#: A factor's eigenvectors, and its derivatives in them, cost as much as so many dense steps.
_EIGEN_COST = 12
#: About as many steps as a search takes.
_STEPS = 10


@dataclass(frozen=True)
class Separation:
    """A covariance as ``a * kron(factors) + b * I``."""

    factors: list[Family]
    #: Where each factor's coefficients start, and the last one's end.
    starts: list[int]
    #: a and b are the first row, plus the last coefficient times the second.
    weights: Array

    def shapes(self, shape: Shape) -> list[Shape]:
        ends = np.cumsum([factor.ndim for factor in self.factors])
        return [shape[end - f.ndim : end] for f, end in zip(self.factors, ends, strict=True)]


def separate(family: Family) -> Separation | None:
    weights = [[1, 0], [0, 0]]
    if isinstance(family, SumFamily) and isinstance(family.right, Flat):
        family, weights = family.left, [[1, 0], [0, 1]]
    elif isinstance(family, SumFamily) and isinstance(family.left, Flat):
        family, weights = family.right, [[0, 1], [1, 0]]
    factors = _factors(family)
    if len(factors) < 2 or any(factor.n_lost for factor in factors):
        return None
    starts = np.cumsum([0, *(len(factor.names) for factor in factors)]).tolist()
    return Separation(factors, starts, np.array(weights, float))


def _factors(family: Family) -> list[Family]:
    parts = family.kronecker_factors()
    return [family] if parts is None else [f for part in parts for f in _factors(part)]


def _in_use(observed: Array, shapes: list[Shape]) -> tuple[list[Array], Array]:
    """Each factor's indices at which anything is observed, and the mask on their product.

    A covariance stays separable without a pixel or a time that is missing throughout.
    """
    mask, axes = observed.reshape([math.prod(shape) for shape in shapes]), range(len(shapes))
    used = [np.asarray(mask.any(axis=tuple(set(axes) - {a}))) for a in axes]
    return used, mask[np.ix_(*used)]


class KroneckerSolver(BoxSolver):
    name = "kronecker"

    @classmethod
    def cost(cls, family: Family, observed: Array) -> float:
        if (separation := separate(family)) is None:
            return math.inf
        shapes = separation.shapes(observed.shape)
        sizes, (_, inner) = [float(math.prod(shape)) for shape in shapes], _in_use(observed, shapes)
        # The products with a small factor run far below the processor's best speed.
        each = 2 * inner.size * sum(size + 50 for size in sizes)
        # A search works on the indices in use, but its last factor needs the whole box.
        gaps = cost_of_gaps(inner, each) + cost_of_gaps(observed, each) / _STEPS
        return OVERHEAD + _EIGEN_COST * sum(n**3 for n in sizes) + gaps

    def __init__(self, family: Family, observed: Array):
        super().__init__(family, observed)
        separation = separate(family)
        if separation is None:
            raise ValueError(
                "solver='kronecker' is for a separable model on two or more axes, alone or with "
                "WhiteNoise added. Use solver='auto'."
            )
        self.separation, shapes = separation, separation.shapes(observed.shape)
        if max(map(math.prod, shapes)) > MAX_DENSE or math.isinf(cost_of_gaps(observed, 0)):
            raise ValueError(
                f"solver='kronecker' takes factors of at most {MAX_DENSE:,} cells and few gaps, "
                f"but X has the shape {observed.shape}, with {(~observed).sum():,} gaps. "
                "Use solver='auto'."
            )
        self.tables = list(map(LagTable.of_all_lags, separation.factors, shapes))
        self.halves = [[Half(shape, sign) for sign in (1, -1)] for shape in shapes]
        self.used, self.inner = _in_use(observed, shapes)

    def pilot(self, problem: Problem) -> tuple[Solver, Problem]:
        observed, problem = central_window(self.observed, problem, _PILOT_CELLS)
        whole = observed is self.observed
        return self if whole else KroneckerSolver(self.family, observed), problem

    def searched(self, theta: Array, gradient: bool) -> tuple[Root, Array]:
        return self.root(theta, gradient, trimmed=True), self.inner

    def root(self, theta: Array, gradient: bool, trimmed: bool = False) -> "KroneckerRoot":
        separation, (constant, slope) = self.separation, self.separation.weights
        parts = np.split(theta, separation.starts)[1:-1]
        factors = [
            _eigen_among(np.flatnonzero(used), table, table.fill(own, gradient))
            if trimmed and not used.all()
            else _eigen(halves, table.fill(own, gradient))
            for halves, table, own, used in zip(
                self.halves, self.tables, parts, self.used, strict=True
            )
        ]
        if not slope.any():
            return KroneckerRoot(factors, constant, None)
        fixed = self.family.coefficients[-1].fixed
        return KroneckerRoot(factors, constant + theta[-1] * slope, None if fixed else slope)


def _eigen(halves: list[Half], table: Array) -> tuple[Array, Array, Array]:
    """A factor's eigenvalues and eigenvectors, and its derivatives in those.

    Each eigenvector is even or odd about the middle, so two problems of half the size give them.
    """
    size = sum(half.size for half in halves)
    values, vectors = np.empty(size), np.empty((size, size))
    changes, start = np.zeros((len(table) - 1, size, size)), 0
    for half in halves:
        own = slice(start, start := start + half.size)
        stack = np.ascontiguousarray((half.expand @ table.T).T).reshape(len(table), half.size, -1)
        values[own], folded = np.linalg.eigh(stack[0])
        vectors[:, own], changes[:, own, own] = half.unfold @ folded, folded.T @ stack[1:] @ folded
    return np.maximum(values, 0), vectors, changes


def _eigen_among(cells: Array, table: LagTable, filled: Array) -> tuple[Array, Array, Array]:
    """The same for some of a factor's cells, which have no symmetry."""
    stack = filled[:, table.places(table.codes(cells), table.codes(cells))]
    values, vectors = np.linalg.eigh(stack[0])
    return np.maximum(values, 0), vectors, vectors.T @ stack[1:] @ vectors


def _outer(vectors: Sequence[Array]) -> Array:
    return reduce(np.multiply.outer, vectors).reshape(-1)


class KroneckerRoot:
    """The eigenvectors, over the roots of their eigenvalues.

    Each of ``factors`` is as ``_eigen`` gives it. ``weights`` are those of their product and of the
    nugget, and ``slope`` is the weights' derivative, if they are estimated.
    """

    def __init__(
        self, factors: list[tuple[Array, Array, Array]], weights: Array, slope: Array | None
    ):
        self.weights, self.slope = weights, slope
        self.values, self.vectors, self.changes = zip(*factors, strict=True)
        self.sizes = list(map(len, self.values))
        self.variances = weights[0] * _outer(self.values) + weights[1]
        if not self.variances.min() > LEAST_PIVOT * self.variances.mean():
            raise SingularCovariance
        self.gains, self.logdet = self.variances**-0.5, float(np.log(self.variances).sum())

    def apply(self, boxes: Array) -> Array:
        return kron_times([vectors.T for vectors in self.vectors], boxes) * self.gains

    def transposed(self, coordinates: Array) -> Array:
        return kron_times(self.vectors, coordinates * self.gains)

    @cached_property
    def _rotations(self) -> Sequence[Array]:
        """They make the root symmetric or, without a nugget, the dense solver's triangular one."""
        if self.weights[1]:
            return self.vectors
        rotations = []
        for values, vectors in zip(self.values, self.vectors, strict=True):
            turn, triangle = np.linalg.qr((vectors / np.sqrt(values))[::-1].T)
            rotations.append((turn * np.sign(np.diag(triangle))).T[::-1].copy())
        return rotations

    def to_cells(self, coordinates: Array) -> Array:
        return kron_times(self._rotations, coordinates)

    def from_cells(self, innovations: Array) -> Array:
        return kron_times([rotation.T for rotation in self._rotations], innovations)

    def precision_diagonal(self) -> Array:
        return kron_times([vectors**2 for vectors in self.vectors], 1 / self.variances)

    def _others(self, factor: int) -> Array:
        """At each coordinate, the product of the weight and the other factors' eigenvalues."""
        return self.weights[0] * _outer(
            [np.ones(len(v)) if k == factor else v for k, v in enumerate(self.values)]
        )

    def _by_ratio(self) -> Array:
        """The derivative of the log variances, as one row or none."""
        if self.slope is None:
            return np.empty((0, len(self.variances)))
        return ((self.slope[0] * _outer(self.values) + self.slope[1]) / self.variances)[None]

    def traces(self, coordinates: Array) -> Array:
        traces = []
        for factor, (changes, size) in enumerate(zip(self.changes, self.sizes, strict=True)):
            shape = -1, size, math.prod(self.sizes[factor + 1 :])
            shares = self._others(factor) / self.variances
            lines = (coordinates * np.sqrt(shares)).reshape(shape).swapaxes(0, 1).reshape(size, -1)
            left = np.diag(shares.reshape(shape).sum(axis=(0, 2))) - lines @ lines.T
            traces.append(changes.reshape(-1, size**2) @ left.reshape(-1))
        left = 1 - np.einsum("ij,ij->j", coordinates, coordinates)
        return np.concatenate([*traces, self._by_ratio() @ left])

    def push(self, coordinates: Array) -> Array:
        pushed = []
        for factor, changes in enumerate(self.changes):
            dual = coordinates * self.gains * self._others(factor)
            pushed += [
                times_along(change, dual, self.sizes, factor) * self.gains for change in changes
            ]
        return np.vstack([*pushed, self._by_ratio() * coordinates])
