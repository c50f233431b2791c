"""A cheap stand-in for the mirror solver, on which a search compares its starts.

It takes the box's cosine coefficients to be independent, each with its exact variance. That is the
debiased Whittle likelihood in a basis that does not join opposite edges, so smooth fields suit it
too. It sees only the part of a covariance that is even along each axis.
"""

import numpy as np
from scipy import fft

from .._families.family import Family
from .._linalg import kron_times
from .._typing import Array
from .box import box_derivatives
from .solver import LEAST_PIVOT, Derivatives, Problem, SingularCovariance, Solver
from .table import LagTable


def _lag_products(n: int) -> Array:
    """For each orthonormal cosine wave on n cells, its sums of products at every lag."""
    lags, frequencies = np.abs(np.arange(1 - n, n)), np.pi / n * np.arange(n)[:, None]
    products = (n - lags) * np.cos(frequencies * lags)
    products[1:] -= np.sin(frequencies[1:] * lags) / np.sin(frequencies[1:])
    return products / n


class CosineSolver(Solver):
    name = "cosine"
    exact = False
    #: Its optimum lies about so far from the exact one.
    last_step = 0.2

    def __init__(self, family: Family, observed: Array):
        super().__init__(family, observed)
        self.table = LagTable.of_all_lags(family, observed.shape)
        self.waves = [fft.dct(np.eye(n), axis=0, norm="ortho") for n in observed.shape]
        self.lag_products = [_lag_products(n) for n in observed.shape]

    def deviance(self, theta: Array, problem: Problem) -> float:
        return self.derivatives(theta, problem).deviance

    def derivatives(self, theta: Array, problem: Problem) -> Derivatives:
        values = self.table.fill(theta, gradient=True).reshape(-1, *self.table.sides)
        for products in self.lag_products:
            values = np.tensordot(values, products, (1, 1))
        root = _CosineRoot(values.reshape(len(values), -1), self.waves)
        return box_derivatives(root, self.observed, problem)


class _CosineRoot:
    """From the coefficients' variances, and then their gradient."""

    def __init__(self, variances: Array, waves: list[Array]):
        if not variances[0].min() > LEAST_PIVOT * variances[0].mean():
            raise SingularCovariance
        self.waves, self.logdet = waves, float(np.log(variances[0]).sum())
        self.gains, self.scores = variances[0] ** -0.5, variances[1:] / variances[0]

    def apply(self, boxes: Array) -> Array:
        return kron_times(self.waves, boxes) * self.gains

    def traces(self, coordinates: Array) -> Array:
        return self.scores @ (1 - np.einsum("ij,ij->j", coordinates, coordinates))

    def push(self, coordinates: Array) -> Array:
        return self.scores * coordinates
