"""White noise on two or more axes, whose covariance is the identity whatever the gaps."""

import math

import numpy as np

from .._families.family import Family
from .._families.filters import Flat
from .._typing import Array
from .solver import CovarianceFactor, Solver


class DiagonalSolver(Solver):
    name = "diagonal"

    @classmethod
    def cost(cls, family: Family, observed: Array) -> float:
        return float(observed.sum()) if isinstance(family, Flat) and family.ndim > 1 else math.inf

    def __init__(self, family: Family, observed: Array):
        super().__init__(family, observed)
        if not isinstance(family, Flat) or family.n_lost:
            raise ValueError("solver='diagonal' is for WhiteNoise. Use solver='auto'.")

    def factor(self, theta: Array) -> "_Identity":
        return _Identity(self.n_observed, self.observed.size - self.n_observed)


class _Identity(CovarianceFactor):
    logdet = 0.0

    def __init__(self, n_observed: int, n_gaps: int):
        self.n_observed, self.n_gaps = n_observed, n_gaps

    def whiten(self, rows: Array) -> Array:
        return rows.copy()

    def unwhiten(self, rows: Array) -> Array:
        return rows.copy()

    def precision_diagonal(self) -> Array:
        return np.ones(self.n_observed)

    def krige(self, rows: Array) -> Array:
        return np.zeros((len(rows), self.n_gaps))

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        return np.ones(len(wanted))

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, self.n_gaps))
