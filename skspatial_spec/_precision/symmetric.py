"""Innovations of a field that depend neither on its orientation nor on the solver of the fit.

Each factor of a covariance matrix gives other innovations, and a triangular one starts from a
corner. The symmetric root has no corner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from scipy import linalg

from .._linalg import kron_times
from .._typing import Array
from .box import BoxFactor, LocalRoot
from .dense import DenseSolver
from .diagonal import DiagonalSolver
from .kronecker import KroneckerRoot, KroneckerSolver
from .mirror import MirrorSolver
from .mixed import MixedSolver
from .posterior import Posterior
from .solver import LEAST_PIVOT, CovarianceFactor, Solver


def _inverse_root(matrix: Array) -> Array:
    values, vectors = linalg.eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)
    vectors *= np.maximum(values, LEAST_PIVOT * values.mean()) ** -0.25
    return vectors @ vectors.T


class _DenseFactor(CovarianceFactor):
    logdet = 0.0

    def __init__(self, solver: DenseSolver, theta: Array):
        self.matrix = _inverse_root(solver.table.fill(theta)[0].take(solver.places))

    def whiten(self, rows: Array) -> Array:
        return rows @ self.matrix.astype(rows.dtype, copy=False)

    unwhiten = whiten


@dataclass
class _BoxRoot:
    """A symmetric matrix on the complete box, whose coordinates are already the innovations."""

    apply: Callable[[Array], Array]
    logdet = 0.0

    def transposed(self, coordinates: Array) -> Array:
        return self.apply(coordinates)

    def to_cells(self, coordinates: Array) -> Array:
        return coordinates

    from_cells = to_cells


class _ByBlocks:
    def __init__(self, solver: MirrorSolver, theta: Array):
        table = solver.table.fill(theta)
        layout = solver.layout(table)
        blocks = [_inverse_root(block.matrix(table[0])) for block in layout.blocks]
        self.parts = layout.parts
        self.by_type = {
            np.dtype(kind): [m.astype(kind) for m in (layout.fold, layout.unfold, *blocks)]
            for kind in (np.float32, np.float64)
        }

    def __call__(self, boxes: Array) -> Array:
        fold, unfold, *blocks = self.by_type[boxes.dtype]
        columns = fold @ boxes.T
        for block, part in zip(blocks, self.parts, strict=True):
            columns[part] = block @ columns[part]
        return (unfold @ columns).T


def _by_factors(root: KroneckerRoot, boxes: Array) -> Array:
    return kron_times(root.vectors, root.apply(boxes))


class _SymmetricSolver(Solver):
    """Its factor only whitens. The cheapest of these supplies it, whichever made the fit."""

    name = "symmetric"
    _ROOTED: tuple[type[Solver], ...] = DenseSolver, DiagonalSolver, KroneckerSolver, MirrorSolver

    def factor(self, theta: Array) -> CovarianceFactor:
        kind = min(self._ROOTED, key=lambda kind: kind.cost(self.family, self.observed))
        base = kind(self.family, self.observed)
        if isinstance(base, DenseSolver):
            return _DenseFactor(base, theta)
        if isinstance(base, MirrorSolver):
            root = _BoxRoot(_ByBlocks(base, theta))
        elif isinstance(base, KroneckerSolver):
            root = _BoxRoot(partial(_by_factors, base.root(theta, False)))
        else:
            return base.factor(theta)
        return BoxFactor(cast(LocalRoot, root), self.observed)


def symmetric(posterior: Posterior) -> Posterior:
    """The same posterior, for its innovations alone.

    A series keeps the direction of its time, and an approximate fit keeps its own factor.
    """
    given = posterior.solver
    if given.family.ndim == 1 or not given.exact:
        return posterior
    solver: Solver = _SymmetricSolver(given.family, given.observed)
    if given.random:
        terms, ratios = zip(*given.random, strict=True)
        solver = MixedSolver(solver, terms, ratios)
    return Posterior(solver, posterior.regression, posterior.theta)
