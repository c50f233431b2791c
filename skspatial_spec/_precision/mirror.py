"""Any model on a box, split by the box's mirror symmetries.

A covariance that is even along an axis makes the sums and the differences of mirrored cells
independent. So a field falls into four blocks, and a cube into eight. Every stationary covariance
is even along all the axes at once, which still gives two.
"""

import itertools
import math
from functools import lru_cache, reduce

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from .._families.family import Family
from .._lattice.lags import Convolution
from .._typing import Array, Shape
from .box import OVERHEAD, BoxSolver, cost_of_gaps, inverse_cholesky
from .cosine import CosineSolver
from .dense import MAX_DENSE, DenseSolver
from .neighbours import DENSE_CELLS, NeighbourSolver
from .solver import LEAST_PIVOT, CovarianceFactor, Problem, SingularCovariance, Solver
from .table import LagTable, lag_places

#: Covariances that differ by less than this share of the largest are equal but for rounding.
_ROUNDING = 1e-13
#: Up to this cost of a step, following every start here is cheaper than on a pilot solver: on
#: the cosine solver, and on nearest neighbours.
_CHEAP_STEP, _CHEAPER_THAN_NEIGHBOURS = 4e7, 5e8

#: The shapes of the runs of consecutive axes that are mirrored together.
Groups = tuple[Shape, ...]


def mirror_groups(table: Array, shape: Shape) -> Groups:
    """The shortest runs of axes along which every row of a table of all lags is even."""
    boxes = table.reshape(len(table), *(2 * n - 1 for n in shape))
    tolerance, ends = _ROUNDING * np.abs(table).max(axis=1), [0]
    for end in range(1, len(shape)):
        odd = boxes - np.flip(boxes, tuple(range(1 + ends[-1], 1 + end)))
        if np.all(np.abs(odd).reshape(len(table), -1).max(axis=1) <= tolerance):
            ends.append(end)
    return tuple(shape[a:b] for a, b in itertools.pairwise([*ends, len(shape)]))


def _groups_at_starts(family: Family, shape: Shape, gradient: bool) -> Groups:
    """Those of the search's first starts, on the first few lags. Only speed rests on them."""
    starts = family.with_fixed(family.starts(np.full(family.ndim, 0.3))[: 1 if gradient else 4])
    starts = np.vstack([starts[family.admissible(starts)], family.default])[: len(starts)]
    corner = tuple(min(n, lag + 3) for n, lag in zip(shape, family.extent, strict=True))
    table = LagTable.of_all_lags(family, corner)
    groups = mirror_groups(np.vstack([table.fill(theta, gradient) for theta in starts]), corner)
    ends = itertools.accumulate(map(len, groups), initial=0)
    return tuple(shape[a:b] for a, b in itertools.pairwise(ends))


def _cost(observed: Array, blocks: int) -> float:
    n = float(observed.size)
    # Building the blocks, and summing them by lag, is slow beside their factorisation.
    own = n**3 / blocks**2 + 100 * n**2 / blocks
    return 2 * OVERHEAD + own + cost_of_gaps(observed, n**2 / blocks)


class Half:
    """The sums (sign 1) or the differences (-1) of the mirrored cells of one group of axes."""

    def __init__(self, shape: Shape, sign: int):
        n = math.prod(shape)
        cells = np.arange((n + (sign > 0)) // 2)
        pairs, signs = np.column_stack([cells, n - 1 - cells]), np.array([1.0, sign])
        # The middle cell is its own image, and is counted twice.
        weights = np.where(2 * cells == n - 1, math.sqrt(0.5), 1.0)
        self.size = len(cells)
        #: From the cells to these orthonormal combinations.
        self.fold = _two_in_a_row(math.sqrt(0.5) * weights[:, None] * signs, pairs, n)
        #: From the covariance at each lag to that of each pair of combinations.
        self.expand = _two_in_a_row(
            np.outer(weights, weights)[..., None] * signs,
            lag_places(shape, cells, pairs.reshape(-1)),
            math.prod(2 * side - 1 for side in shape),
        )
        self.collect, self.unfold = self.expand.T, self.fold.T


def _two_in_a_row(values: Array, columns: Array, width: int) -> sparse.csr_array:
    starts = np.arange(0, values.size + 1, 2, dtype=np.int32)
    entries = values.reshape(-1), columns.reshape(-1).astype(np.int32), starts
    return sparse.csr_array(entries, (values.size // 2, width))


class _Block:
    """One half of each group."""

    def __init__(self, halves: tuple[Half, ...]):
        self.halves, self.sides = halves, [half.size for half in halves]
        self.size = math.prod(self.sides)
        #: From each group's pair of indices in turn to all the rows' and then all the columns'.
        self.order = np.arange(2 * len(halves)).reshape(-1, 2).T.reshape(-1)

    def matrix(self, covariances: Array) -> Array:
        for half in self.halves[::-1]:
            covariances = half.expand @ covariances.reshape(-1, half.expand.shape[1]).T
        paired = covariances.reshape(np.repeat(self.sides, 2))
        return paired.transpose(self.order).reshape(self.size, self.size)

    def by_lag(self, matrix: Array) -> Array:
        """The transpose of the linear map ``matrix``."""
        values = matrix.reshape(2 * self.sides).transpose(np.argsort(self.order))
        for half in self.halves:
            values = (half.collect @ values.reshape(half.size**2, -1)).T
        return values.reshape(-1)


class _Layout:
    def __init__(self, groups: Groups):
        halves = [[Half(shape, sign) for sign in (1, -1)] for shape in groups]
        self.blocks = [b for b in map(_Block, itertools.product(*halves)) if b.size]
        folds = [reduce(sparse.kron, [half.fold for half in b.halves]) for b in self.blocks]
        #: The orthogonal map from the cells to all the blocks' combinations.
        self.fold = sparse.csr_array(sparse.vstack(folds))
        self.fold.eliminate_zeros()
        self.unfold = sparse.csr_array(self.fold.T)
        ends = np.cumsum([0, *(block.size for block in self.blocks)])
        self.parts = [slice(a, b) for a, b in itertools.pairwise(ends)]


#: A diagnosis fits one lattice many times, with one or two kinds of symmetry.
_small_layout = lru_cache(maxsize=2)(_Layout)


class MirrorSolver(BoxSolver):
    name = "mirror"

    @classmethod
    def cost(cls, family: Family, observed: Array) -> float:
        if family.ndim == 1:
            return _cost(observed, 2) + DenseSolver.cost(family, observed) / 2
        least = _cost(observed, 2**family.ndim)
        if least > min(kind.cost(family, observed) for kind in (DenseSolver, NeighbourSolver)):
            return least
        return _cost(observed, 2 ** len(_groups_at_starts(family, observed.shape, True)))

    def __init__(self, family: Family, observed: Array):
        super().__init__(family, observed)
        self.n_blocks = 2 ** len(_groups_at_starts(family, observed.shape, True))
        most = round(MAX_DENSE * math.sqrt(self.n_blocks))
        if observed.size > most or math.isinf(cost_of_gaps(observed, 0)):
            raise ValueError(
                f"solver='mirror' takes a box of at most {most:,} cells for this model, with few "
                f"gaps, but X has {observed.size:,} cells, of which {self.n_observed:,} are "
                "observed. Use solver='auto'."
            )
        self.table = LagTable.of_all_lags(family, observed.shape)
        self._layouts: dict[Groups, _Layout] = {}

    def pilot(self, problem: Problem) -> tuple[Solver, Problem]:
        family, cost = self.family, _cost(self.observed, self.n_blocks)
        even = self.n_blocks == 2**family.ndim
        if cost <= _CHEAP_STEP or not (even or family.multimodal or family.costly):
            return self, problem
        # The cosine solver can tell starts apart only if they differ in what it sees.
        if len(_groups_at_starts(family, self.observed.shape, False)) == family.ndim:
            return CosineSolver(family, self.observed), problem
        if cost > _CHEAPER_THAN_NEIGHBOURS:
            return NeighbourSolver(family, self.observed).pilot(problem)
        return self, problem

    def factor(self, theta: Array) -> CovarianceFactor:
        if self.family.ndim == 1:
            # The innovations of a series must follow the order of time.
            return DenseSolver(self.family, self.observed).factor(theta)
        return super().factor(theta)

    def layout(self, table: Array) -> _Layout:
        """The symmetries are read from the covariances, so a model need not declare them."""
        groups = mirror_groups(table, self.observed.shape)
        if groups not in self._layouts:
            small = self.observed.size <= DENSE_CELLS
            self._layouts[groups] = (_small_layout if small else _Layout)(groups)
        return self._layouts[groups]

    def root(self, theta: Array, gradient: bool) -> "MirrorRoot":
        table = self.table.fill(theta, gradient)
        return MirrorRoot(self.layout(table), table, self.observed.shape)


def _times(matrix: sparse.csr_array, rows: Array) -> Array:
    """In single precision, if the rows are."""
    return ((matrix.astype(np.float32) if rows.dtype == np.float32 else matrix) @ rows.T).T


class MirrorRoot:
    """The inverse Cholesky factor of each block.

    Unfolded, its coordinates are one-step errors, in an order that runs from the box's corners
    towards its middle.
    """

    def __init__(self, layout: _Layout, table: Array, shape: Shape):
        self.layout, self.table, self.shape = layout, table, shape
        factors = [inverse_cholesky(block.matrix(table[0])) for block in layout.blocks]
        self.inverses, self.logdet = [root for root, _ in factors], sum(d for _, d in factors)
        largest = max(np.diag(inverse).max() for inverse in self.inverses)
        if not largest**2 * table[0, table.shape[1] // 2] * LEAST_PIVOT < 1:
            raise SingularCovariance

    def _multiplied(self, columns: Array, transposed: bool) -> Array:
        """In place. Columns in C's order need no copy."""
        multiply = blas.get_blas_funcs("trmm", [columns])
        for inverse, part in zip(self.inverses, self.layout.parts, strict=True):
            rows = columns[part].T
            rows[:] = multiply(1.0, inverse, rows, 1, 1, not transposed, overwrite_b=True)
        return columns

    def apply(self, boxes: Array) -> Array:
        return self._multiplied(self.layout.fold @ boxes.T, False).T

    def transposed(self, coordinates: Array) -> Array:
        return _times(self.layout.unfold, self._multiplied(coordinates.T.copy(), True).T)

    def to_cells(self, coordinates: Array) -> Array:
        return _times(self.layout.unfold, coordinates)

    def from_cells(self, innovations: Array) -> Array:
        return _times(self.layout.fold, innovations)

    def precision_diagonal(self) -> Array:
        squares = [np.einsum("ij,ij->j", inverse, inverse) for inverse in self.inverses]
        return self.layout.unfold.power(2) @ np.concatenate(squares)

    def traces(self, coordinates: Array) -> Array:
        layout, by_lag = self.layout, np.zeros(self.table.shape[1])
        duals = self._multiplied(coordinates.T.copy(), True) if len(coordinates) else None
        for block, inverse, part in zip(layout.blocks, self.inverses, layout.parts, strict=True):
            triangle = lapack.dlauum(inverse, lower=True)[0]
            if duals is not None:
                blas.dsyrk(-1.0, duals[part].T, 1.0, triangle, 1, 1, overwrite_c=True)
            triangle[np.diag_indices_from(triangle)] /= 2
            by_lag += block.by_lag(triangle.T)
        return 2 * self.table[1:] @ by_lag

    def push(self, coordinates: Array) -> Array:
        dual = self.transposed(coordinates[None]).reshape(self.shape)
        boxes = self.table[1:].reshape(-1, *(2 * n - 1 for n in self.shape))
        pushed = [Convolution(box, self.shape)(dual) for box in boxes]
        return self.apply(np.reshape(pushed, (-1, dual.size)))
