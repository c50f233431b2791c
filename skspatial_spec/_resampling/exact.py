"""Replicates under a likelihood fit, from its exact innovations."""

import math

import numpy as np

from .._families.family import Family
from .._families.simulation import Embedding
from .._lattice.frequencies import fourier_grid
from .._lattice.lags import integrate
from .._linalg import damped_inverse
from .._precision.forms import Forms
from .._precision.mixed import draw_effects
from .._precision.posterior import Posterior
from .._precision.solver import spread
from .._precision.symmetric import symmetric
from .._typing import Array
from .engine import batch_size
from .innovations import Resampler, wild
from .schemes import torus_innovations

#: A cell whose innovation the trend takes nearly whole says nothing of its size.
_MAX_LEVERAGE = 0.99
#: Below this condition number, replicates are made in single precision: on any field for an exact
#: solver, and above this number of cells for an approximate one.
_SINGLE_CONDITION, _MANY_CELLS = 1e7, 20_000


def known_innovations(posterior: Posterior) -> tuple[Array, Array]:
    """The innovations on the lattice with the variance that the trend took restored, and where."""
    observed, errors = posterior.solver.observed, posterior.innovations()
    left = 1 - (posterior.white_terms**2).sum(axis=0)
    known = (left > 1 - _MAX_LEVERAGE) & ~posterior.factor.starting
    scaled = errors * known / np.sqrt(np.where(known, left, 1.0))
    return spread(scaled[None], observed)[0], spread(known[None], observed)[0]


def _is_rough(family: Family, gain: Array) -> bool:
    """Whether single precision holds the whole range of the spectrum."""
    sizes = np.abs(gain)
    return not family.n_lost and sizes.max() ** 2 < _SINGLE_CONDITION * np.median(sizes) ** 2


class ExactDraws:
    """Fields under the fitted model, given as their innovations or as products with the precision.

    An exact solver needs no fields at all. A large field would detect the neighbour solver's own
    approximation, so there the replicates are coloured by the model itself, and then whitened as
    the data are.
    """

    def __init__(self, posterior: Posterior, resampler: Resampler):
        self.posterior, self.factor, solver = posterior, posterior.factor, posterior.solver
        self.observed, self.embedding = solver.observed, None
        self.kind: type = np.float64
        size = self.observed.shape
        if not solver.exact:
            self.embedding = Embedding(solver.family, posterior.theta, size)
            self.embedding.warn_if_inexact()
            self.embedding.tighten(solver.family, posterior.theta)
            size = self.embedding.size
            if solver.n_observed > _MANY_CELLS and _is_rough(solver.family, self.embedding.gain):
                self.kind = np.float32
                single = np.complex64 if np.iscomplexobj(self.embedding.gain) else np.float32
                self.embedding.gain = self.embedding.gain.astype(single)
        elif len(size) > 1:
            gain = solver.family.transfer(posterior.theta, fourier_grid(size))
            self.kind = np.float32 if _is_rough(solver.family, gain) else np.float64
        errors, known = known_innovations(posterior)
        self.noise = torus_innovations(resampler, errors.astype(self.kind), known, size)
        # The neighbour solver gains much from a dozen fields at once, if they fit in memory.
        self.cells = max(min(math.prod(size), 2**14), math.prod(size) // 2**5)

    def _fields(self, rng: np.random.Generator, count: int, embedding: Embedding) -> Array:
        rows: Array = np.empty((count, self.posterior.solver.n_observed), self.kind)
        step, seen = max(1, 2**17 // math.prod(embedding.size)), np.flatnonzero(self.observed)
        for start in range(0, count, step):
            noise: Array = self.noise(rng, min(step, count - start)).astype(self.kind, copy=False)
            fields = integrate(embedding.colour(noise), self.posterior.solver.family.differences)
            rows[start : start + step] = fields.reshape(len(noise), -1).take(seen, axis=1)
        rows += draw_effects(self.posterior.solver, self.observed, rng, count)
        return rows

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        """Innovations on the lattice, with zeros in the gaps, and the trend not yet removed."""
        if self.embedding is None:
            return self.noise(rng, count) * self.observed
        white = self.factor.whiten(self._fields(rng, count, self.embedding))
        return spread(white, self.observed)

    def duals_of(self, innovations: Array) -> Array:
        """Under an exact solver, the products with the precision that these innovations give."""
        rows: Array = innovations[:, self.observed].astype(self.kind, copy=False)
        return self.posterior.project(self.factor.unwhiten(rows).astype(self.kind, copy=False))

    def duals(self, rng: np.random.Generator, count: int) -> Array:
        if self.embedding is None:
            return self.duals_of(self.noise(rng, count))
        return self.posterior.project(self.factor.solve(self._fields(rng, count, self.embedding)))


def robust_covariance(posterior: Posterior, covariance: Array) -> Array:
    """The sandwich covariance, with the scores' variance taken from the wild bootstrap.

    An estimator has no seed, so that of these replicates is fixed.
    """
    posterior, rng = symmetric(posterior), np.random.default_rng(0)
    draws, forms = ExactDraws(posterior, wild), Forms(posterior)
    size = batch_size(draws.cells)
    scores = np.vstack([forms(draws.duals(rng, size)) for _ in range(0, 1000, size)])
    scores *= posterior.regression.problem.dof / 2
    paths, own = covariance[:, 1:], covariance[1:, 1:]
    robust = paths @ np.atleast_2d(np.cov(scores.T)) @ paths.T
    # Signs do not move the scale given the coefficients, so that share stays as it was.
    robust[0, 0] += covariance[0, 0] - paths[0] @ damped_inverse(own) @ paths[0]
    return robust
