"""What a solver offers, and the arithmetic that all of them share.

A solver is set up for one lattice and its gaps, and works at ``sigma2 = 1``. Vectors are rows over
the observed cells, or over the gaps, in the order of the flattened lattice.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from .._families.family import Family
from .._typing import Array

#: A cell whose variance, given earlier cells, is below this share of the whole is rounding error.
LEAST_PIVOT = 1e-14


class SingularCovariance(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "The model's covariance of the observed cells is singular, to rounding: some cells "
            "follow exactly from others. Add a nugget (nugget=True, or + WhiteNoise()), or use a "
            "rougher model or a shorter range."
        )


@dataclass(frozen=True)
class Problem:
    """The trend's terms, and then the data, as rows."""

    rows: Array
    #: How many of the first terms are integrated out: all for REML, as a rule none for ML.
    restricted: int
    #: How many contrasts of the data the likelihood is of.
    dof: int

    def profile(self, products: Array, logdet: float) -> "Profile":
        """From the rows' products through the precision, and the covariance's log determinant."""
        root, failed = lapack.dpotrf(products, lower=True, clean=True)
        if failed or not np.isfinite(logdet):
            raise SingularCovariance
        logs = 2 * np.log(np.diag(root))
        inverse = lapack.dtrtri(root, lower=True)[0]
        deviance = (
            self.dof * (logs[-1] - math.log(self.dof)) + logdet + logs[: self.restricted].sum()
        )
        return Profile(float(deviance), float(root[-1, -1] ** 2), inverse)


@dataclass(frozen=True)
class Profile:
    """The likelihood at one row of coefficients, with the trend and the scale at their best."""

    #: Minus twice the log-likelihood, less ``dof * (1 + log(2 pi))``.
    deviance: float
    squares: float
    #: Its rows combine those of the problem into ones that are orthonormal under the precision.
    combinations: Array

    @property
    def residual(self) -> Array:
        """The combination that is the data less their trend."""
        return self.combinations[-1] / self.combinations[-1, -1]


@dataclass(frozen=True)
class Slopes:
    """The deviance, its gradient in the free coefficients, and its expected curvature."""

    deviance: float
    gradient: Array
    curvature: Array
    #: The gradient of the log of the best scale.
    scale: Array


class Factor(Protocol):
    """One covariance matrix, factorised."""

    logdet: float

    def solve(self, rows: Array) -> Array:
        """Multiply by the precision matrix."""

    def whiten(self, rows: Array) -> Array:
        """The standardised innovations, with zeros where an integrated series starts."""

    def precision_diagonal(self) -> Array: ...

    def krige(self, rows: Array) -> Array:
        """The best linear predictions in the gaps."""

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Their mean squared errors, at these positions among the gaps."""

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        """Gaussian draws of their errors."""


class Solver:
    name: str

    def __init__(self, family: Family, observed: Array):
        self.family, self.observed = family, observed
        self.n_observed = int(observed.sum())

    def factor(self, theta: Array) -> Factor:
        raise NotImplementedError

    def slopes(self, theta: Array, problem: Problem) -> Slopes:
        raise NotImplementedError

    def settled(self, theta: Array, problem: Problem, last: Slopes) -> Slopes:
        """The slopes from which standard errors come, given the search's last."""
        return last


def spread(rows: Array, observed: Array) -> Array:
    """Put rows on the lattice, with zeros in the gaps."""
    fields = np.zeros((len(rows), *observed.shape), rows.dtype)
    if observed.size < 4096:
        fields[:, observed] = rows
    else:
        # A mask of one axis is several times faster to assign through.
        for field, row in zip(fields, rows, strict=True):
            field.reshape(-1)[observed.reshape(-1)] = row
    return fields
