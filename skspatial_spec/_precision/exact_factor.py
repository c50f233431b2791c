"""All that follows from whitening, for a solver that factorises the model's own covariance."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._typing import Array
from .neighbours import NeighbourSolver
from .solver import CovarianceFactor, Solver
from .table import LagTable

#: Above so many gaps, their errors are drawn from nearest neighbours and not from their covariance.
_MOST_JOINT_GAPS = 3000


class ExactFactor(CovarianceFactor):
    """A subclass sets ``logdet``, and gives ``whiten`` and ``unwhiten``."""

    def __init__(self, solver: Solver, theta: Array):
        self.solver, self.theta = solver, theta

    def precision_diagonal(self) -> Array:
        n = self.solver.n_observed
        parts = np.array_split(np.arange(n), 1 + n * n // 2**22)
        units = (1.0 * (np.arange(n) == part[:, None]) for part in parts)
        return np.concatenate([(self.whiten(rows) ** 2).sum(axis=1) for rows in units])

    @cached_property
    def _table(self) -> LagTable:
        return LagTable.of_all_lags(self.solver.family, self.solver.observed.shape)

    @cached_property
    def _covariances(self) -> Array:
        return self._table.fill(self.theta)[0]

    @cached_property
    def _gaps(self) -> Array:
        return self._table.codes(np.flatnonzero(~self.solver.observed))

    def _with_observed(self, gaps: Array) -> Iterator[Array]:
        """The covariances of the gaps with the observed cells, a few rows at a time."""
        seen = self._table.codes(np.flatnonzero(self.solver.observed))
        for part in np.array_split(gaps, 1 + len(gaps) * len(seen) // 2**21):
            yield self._covariances.take(self._table.places(part, seen))

    def krige(self, rows: Array) -> Array:
        dual = self.solve(rows)
        return np.hstack([dual @ c.T for c in self._with_observed(self._gaps)])

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        parts = self._with_observed(self._gaps[wanted])
        explained = np.concatenate([(self.whiten(c) ** 2).sum(axis=1) for c in parts])
        return self._covariances[self._table.centre] - explained

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        solver, gaps = self.solver, self._gaps
        if len(gaps) > _MOST_JOINT_GAPS:
            nearby = NeighbourSolver(solver.family, solver.observed, level=1)
            return nearby.factor(self.theta).gap_errors(rng, count)
        white = self.whiten(np.vstack(list(self._with_observed(gaps))))
        matrix = self._covariances.take(self._table.places(gaps, gaps)) - white @ white.T
        values, vectors = np.linalg.eigh(matrix)
        return rng.standard_normal((count, len(gaps))) * np.sqrt(np.maximum(values, 0)) @ vectors.T
