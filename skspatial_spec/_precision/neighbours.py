"""Each small block of cells regressed on its nearest earlier cells: linear in time and memory."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._families.family import Family
from .._linalg import weighted_sum
from .._spectral.kriging import Kriging, few_gaps
from .._typing import Array
from .ordering import Blocks, in_batches, order_gaps, order_observed, thinned
from .solver import (
    LEAST_PIVOT,
    CovarianceFactor,
    Derivatives,
    Problem,
    SingularCovariance,
    Solver,
    spread,
)
from .table import LagTable

#: The neighbours of a block, at each level of accuracy.
NEIGHBOURS = (48, 128, 320)
#: A factor with more weights than this holds them in single precision.
_MANY_WEIGHTS = 2**26
#: Up to this many observed cells, a dense step takes under a second, and is preferred.
DENSE_CELLS = 2600
#: A fit here, with its check of accuracy, takes as long as an exact one with steps of this cost.
_EXACT_COST_PER_CELL = 2e5
#: Beyond this many cells, starts are compared on a sample of the blocks.
SKETCH_CELLS = 8000


class NeighbourSolver(Solver):
    name = "neighbours"
    exact = False
    last_step = 0.05

    @classmethod
    def cost(cls, family: Family, observed: Array) -> float:
        """Not its own, but the most that an exact solver may cost in its place."""
        return DENSE_CELLS**3 + _EXACT_COST_PER_CELL * float(observed.sum())

    def __init__(self, family: Family, observed: Array, level: int = 0):
        super().__init__(family, observed)
        self.level = level
        self.neighbours = NEIGHBOURS[level] * (2 + (observed.ndim > 2)) // 2
        self.table = LagTable(family, observed.shape)
        self.codes = self.table.codes(
            np.append(np.flatnonzero(observed), np.flatnonzero(~observed))
        )
        self.groups = order_observed(np.argwhere(observed), self.neighbours)
        self.batches = self._batched(self.groups)

    def _places(self, batch: Blocks) -> Array:
        codes = self.codes[batch.cells[:1] if batch.shared else batch.cells]
        return self.table.places(codes, codes)

    def _batched(self, groups: list[Blocks]) -> list[Blocks]:
        batches = in_batches(groups, self.codes)
        for batch in batches:
            self.table.need(self._places(batch))
        return batches

    @cached_property
    def gap_batches(self) -> list[Blocks]:
        points = np.vstack([np.argwhere(self.observed), np.argwhere(~self.observed)])
        return self._batched(order_gaps(points, self.n_observed, self.neighbours))

    def at_level(self, level: int) -> "NeighbourSolver":
        return self if level == self.level else NeighbourSolver(self.family, self.observed, level)

    def pilot(self, problem: Problem) -> tuple[Solver, Problem]:
        if self.n_observed <= SKETCH_CELLS:
            return self, problem
        sample = copy.copy(self)
        sample.batches = in_batches(thinned(self.groups, 120), self.codes)
        # A sample may miss a factor's levels, so it takes the least-squares residuals as they are.
        return sample, Problem(problem.rows[[0, -1]], min(problem.restricted, 1), problem.dof)

    @cached_property
    def scatter(self) -> sparse.csr_array:
        """Adds up, cell by cell, values that are laid out as the batches' cells are."""
        cells = np.concatenate([batch.cells.ravel() for batch in self.batches])
        starts = np.arange(len(cells) + 1, dtype=np.int32)
        ones = np.ones(len(cells), np.float32)
        return sparse.csc_array((ones, cells, starts), (self.n_observed, len(cells)))

    def inverse_roots(self, covariances: Array, places: Array) -> Array:
        """The inverse of each block's Cholesky factor."""
        matrices = covariances.take(places)
        for matrix in matrices:
            # Each works in place, on what LAPACK sees as the upper triangle.
            if lapack.dpotrf(matrix.T, 0, 1, 1)[1] or lapack.dtrtri(matrix.T, 0, 0, 1)[1]:
                raise SingularCovariance
        largest = np.einsum("bii->bi", matrices).max()
        if not largest**2 * covariances[self.table.centre] * LEAST_PIVOT < 1:
            raise SingularCovariance
        return matrices

    def regressions(self, theta: Array, batches: list[Blocks]) -> Iterator[Array]:
        """For each batch, the weights that take its cells to their innovations."""
        covariances = self.table.fill(theta)[0]
        for batch in batches:
            yield self.inverse_roots(covariances, self._places(batch))[:, -batch.size :]

    def factor(self, theta: Array) -> "NeighbourFactor":
        return NeighbourFactor(self, theta)

    def deviance(self, theta: Array, problem: Problem) -> float:
        """A pilot's sample of the blocks has no factor."""
        return self.derivatives(theta, problem).deviance

    def derivatives(self, theta: Array, problem: Problem) -> Derivatives:
        """One pass gives the gradient and Fisher's information too (Guinness 2021)."""
        table = self.table.fill(theta, gradient=True)
        columns, free = np.ascontiguousarray(problem.rows.T), len(table) - 1
        width = columns.shape[1]
        products, traces = np.zeros((width, (1 + free) * width)), np.zeros(free)
        information, logdet = np.zeros((free, free)), 0.0
        for batch in self.batches:
            places, size = self._places(batch), batch.size
            inverse = self.inverse_roots(table[0], places)
            weights, copies = inverse[:, -size:], batch.weight * len(batch.cells) / len(inverse)
            logdet += copies * _logdet(weights)
            changes = np.empty((len(inverse), free, *weights.shape[1:]))
            for k in range(free):
                np.matmul(weights, table[1 + k].take(places), out=changes[:, k])
            flat = changes.reshape(len(inverse), free * size, places.shape[1]) @ inverse.swapaxes(
                1, 2
            )
            changes = flat.reshape(changes.shape)
            traces += copies * np.einsum("bkii->k", changes[..., -size:])
            changes[..., -size:] *= math.sqrt(0.5)
            paired = changes.reshape(len(inverse), free, weights[0].size)
            information += 2 * copies * (paired @ paired.swapaxes(1, 2)).sum(axis=0)
            changes[..., -size:] *= math.sqrt(0.5)
            filters = np.concatenate([weights, flat @ inverse], axis=1)
            white = (filters @ columns[batch.cells]).reshape(-1, 1 + free, size, width)
            white = white.swapaxes(1, 2).reshape(-1, (1 + free) * width)
            products += batch.weight * white[:, :width].T @ white
        products = products.reshape(width, 1 + free, width).swapaxes(0, 1)
        profile = problem.profile(products[0], logdet)
        forms = -2 * (profile.combinations @ products[1:] * profile.combinations).sum(axis=2)
        gradient = traces + forms[:, : problem.restricted].sum(axis=1) + problem.dof * forms[:, -1]
        cells = sum(batch.weight * batch.own.size for batch in self.batches)
        information = (information - np.outer(traces, traces) / cells) * problem.dof / cells
        return Derivatives(profile.deviance, gradient, information, forms[:, -1])


def _logdet(weights: Array) -> float:
    return -2 * float(np.log(np.einsum("bii->bi", weights[..., -weights.shape[1] :])).sum())


class NeighbourFactor(CovarianceFactor):
    def __init__(self, solver: NeighbourSolver, theta: Array):
        self.solver, self.theta = solver, theta
        self.weights, self.logdet = [], 0.0
        self.kind = (
            np.float32 if solver.n_observed * solver.neighbours > _MANY_WEIGHTS else np.float64
        )
        for batch, weights in zip(
            solver.batches, solver.regressions(theta, solver.batches), strict=True
        ):
            self.logdet += _logdet(weights) * len(batch.cells) / len(weights)
            self.weights.append(weights.astype(self.kind))

    def _innovations(self, columns: Array) -> Iterator[tuple[Blocks, Array, Array]]:
        for batch, weights in zip(self.solver.batches, self.weights, strict=True):
            weights = weights.astype(columns.dtype, copy=False)
            yield batch, weights, weights @ columns.take(batch.cells, axis=0)

    def whiten(self, rows: Array) -> Array:
        out = np.empty(rows.shape[::-1])
        for batch, _, white in self._innovations(np.ascontiguousarray(rows.T)):
            out[batch.own] = white
        return out.T

    def unwhiten(self, rows: Array) -> Array:
        columns, pairs = rows.T, zip(self.solver.batches, self.weights, strict=True)
        shares = [(w.swapaxes(1, 2) @ columns[b.own]).reshape(-1, len(rows)) for b, w in pairs]
        return (self.solver.scatter @ np.vstack(shares)).T

    def solve(self, rows: Array) -> Array:
        scatter = self.solver.scatter
        if len(rows) > 1 and len(rows) * scatter.shape[1] > 2**24:
            return np.vstack([self.solve(half) for half in np.array_split(rows, 2)])
        shares, done = np.empty((scatter.shape[1], len(rows)), rows.dtype), 0
        for batch, weights, white in self._innovations(np.ascontiguousarray(rows.T)):
            out = shares[done : (done := done + batch.cells.size)].reshape(*batch.cells.shape, -1)
            np.matmul(weights.swapaxes(1, 2), white, out=out)
        return np.ascontiguousarray((scatter @ shares).T)

    def precision_diagonal(self) -> Array:
        pairs = zip(self.solver.batches, self.weights, strict=True)
        squares = [np.broadcast_to((w**2).sum(axis=1), b.cells.shape).ravel() for b, w in pairs]
        return self.solver.scatter @ np.concatenate(squares)

    @cached_property
    def _gaps(self) -> list[tuple[Blocks, Array, Array]]:
        """For each batch of gaps, its regression on its neighbours, and its errors' factor."""
        batches, out = self.solver.gap_batches, []
        for batch, weights in zip(
            batches, self.solver.regressions(self.theta, batches), strict=True
        ):
            root = np.linalg.inv(weights[..., -batch.size :])
            out.append((batch, (-root @ weights[..., : -batch.size]).astype(self.kind), root))
        return out

    def carry(self, rows: Array) -> Array:
        """Predict the gaps from their neighbours alone: near enough for a trend's terms."""
        values = np.empty((len(self.solver.codes), len(rows)))
        values[: rows.shape[1]] = rows.T
        for batch, slopes, _ in self._gaps:
            values[batch.own] = slopes @ values.take(batch.cells[:, : -batch.size], axis=0)
        return values[rows.shape[1] :].T

    @cached_property
    def _kriging(self) -> Kriging:
        solver = self.solver
        return Kriging(solver.family, self.theta, solver.observed, self.precondition)

    def precondition(self, fields: Array) -> Array:
        observed = self.solver.observed
        return spread(self.solve(fields[:, observed]), observed)

    def krige(self, rows: Array) -> Array:
        """The last row, which is the data, is predicted from all the observed cells."""
        if self.solver.family.n_lost:
            return self.carry(rows)
        observed = self.solver.observed
        exact = self._kriging.predict(spread(rows[-1:], observed), 1e-6)[:, ~observed]
        return np.vstack([self.carry(rows[:-1]), exact]) if len(rows) > 1 else exact

    def _draws(self, rng: np.random.Generator, count: int, squares: Array | None = None) -> Array:
        """Draw errors, stage by stage. Add up the squares of what each cell inherits, if asked."""
        seen = self.solver.n_observed
        # The observed cells have no error, and share the first row.
        errors = np.zeros((len(self.solver.codes) - seen + 1, count), np.float32)
        for batch, slopes, root in self._gaps:
            rows = np.maximum(batch.cells - seen + 1, 0)
            own, parents = rows[:, -batch.size :], rows[:, : -batch.size]
            inherited = slopes.astype(np.float32, copy=False) @ errors.take(parents, axis=0)
            noise = rng.standard_normal(inherited.shape, np.float32)
            errors[own] = inherited + root.astype(np.float32) @ noise
            if squares is not None:
                squares[own - 1] += weighted_sum(inherited, inherited) + count * weighted_sum(
                    root, root
                )
        return errors[1:].T

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        return self._draws(rng, count).astype(float)

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """A block's own share is known, so only what it inherits from other gaps is simulated."""
        solver = self.solver
        if not solver.family.n_lost and few_gaps(len(wanted), solver.observed.size, n_draws):
            return self._kriging.error_variance(np.flatnonzero(~solver.observed)[wanted])
        squares = np.zeros(len(solver.codes) - solver.n_observed)
        step = max(16, 2**25 // len(squares))
        for done in range(0, n_draws, step):
            self._draws(rng, min(step, n_draws - done), squares)
        return squares[wanted] / n_draws
