"""What a solver offers, and the arithmetic that all of them share.

A solver is set up for one lattice and its gaps, and works at ``sigma2 = 1``. Vectors are rows over
the observed cells, or over the gaps, in the order of the flattened lattice.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from .._families.family import Family
from .._lattice.frequencies import fourier_grid, fourier_weights
from .._linalg import weighted_sum
from .._typing import Array

#: A cell whose variance, given earlier cells, is below this share of the whole is rounding error.
LEAST_PIVOT = 1e-14
#: Whittle's curvature has settled on about so many frequencies.
_CURVATURE_FREQUENCIES = 2048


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
class Derivatives:
    """The deviance, its gradient in the free coefficients, and its expected curvature."""

    deviance: float
    gradient: Array
    curvature: Array
    #: The gradient of the log of the best scale.
    scale: Array
    #: Whether the curvature is good enough to steer a search, but not for standard errors.
    rough: bool = False


class Factor:
    """One covariance matrix ``S = L L'``, factorised. ``ExactFactor`` derives the last four."""

    logdet: float
    #: The observed values that have no innovation, since an integrated series starts with them.
    starting: Array | np.bool_ = np.False_

    def whiten(self, rows: Array) -> Array:
        """Solve ``L x = rows``, which gives the standardised innovations."""
        raise NotImplementedError

    def unwhiten(self, rows: Array) -> Array:
        """Solve ``L' x = rows``."""
        raise NotImplementedError

    def solve(self, rows: Array) -> Array:
        """Solve ``S x = rows``."""
        return self.unwhiten(self.whiten(rows))

    def precision_diagonal(self) -> Array:
        """The diagonal of the inverse of S."""
        raise NotImplementedError

    def krige(self, rows: Array) -> Array:
        """The best linear predictions in the gaps."""
        raise NotImplementedError

    def gap_variance(self, wanted: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Their mean squared errors, at these positions among the gaps."""
        raise NotImplementedError

    def gap_errors(self, rng: np.random.Generator, count: int) -> Array:
        """Gaussian draws of their errors."""
        raise NotImplementedError


class Solver:
    """A subclass gives ``name``, ``cost`` and ``factor``, and more where it knows better."""

    name: str
    #: Whether the factor is that of the model's own covariance, and not of an approximation.
    exact = True
    #: An approximate solver's level of accuracy.
    level = 0
    #: A search ends once a step is this many standard errors.
    last_step = 0.003
    #: Whether it takes an integrated series' differences itself. Otherwise it is given a
    #: generalised covariance, and the regression integrates out the level.
    takes_differences = False

    def __init__(self, family: Family, observed: Array):
        self.family, self.observed = family, observed
        self.n_observed = int(observed.sum())

    @classmethod
    def cost(cls, family: Family, observed: Array) -> float:
        """Roughly the operations in one step of a search; infinite if it cannot take the model."""
        raise NotImplementedError

    def factor(self, theta: Array) -> Factor:
        raise NotImplementedError

    def at_level(self, level: int) -> "Solver":
        """The same solver at another level of accuracy."""
        return self

    def pilot(self, problem: Problem) -> tuple["Solver", Problem]:
        """A cheaper solver and problem, on which a search may compare its starts."""
        return self, problem

    def products(self, theta: Array, rows: Array) -> tuple[Array, float]:
        """``rows S^-1 rows'``, and the log determinant of S."""
        factor = self.factor(theta)
        return factor.solve(rows) @ rows.T, factor.logdet

    def _profile(self, theta: Array, problem: Problem) -> Array:
        profile = problem.profile(*self.products(theta, problem.rows))
        return np.array([profile.deviance, math.log(profile.squares)])

    def _steps(self, theta: Array, sizes: Array) -> Array:
        """A small step in each free coefficient, such that any two stay inside the region."""
        steps = np.zeros((len(sizes), len(theta)))
        steps[np.arange(len(sizes)), self.family.free] = sizes
        for _ in range(40):
            outside = ~self.family.admissible(theta + 4 * steps)
            if not outside.any():
                break
            steps[outside] *= -0.5
        return steps

    def derivatives(self, theta: Array, problem: Problem) -> Derivatives:
        """Finite differences give the gradient, and Whittle's approximation the curvature."""
        side = round(_CURVATURE_FREQUENCIES ** (1 / self.family.ndim))
        size = tuple(min(n - self.family.n_lost, side) + 1 for n in self.observed.shape)
        scores = self.family.evaluate(theta[None], fourier_grid(size))[1][0, self.family.free]
        weights = fourier_weights(size)
        scores = scores - weighted_sum(scores, weights)[:, None]
        curvature = problem.dof * (scores * weights) @ scores.T
        steps = self._steps(theta, 1e-4 / np.sqrt(np.diag(curvature) + 1))
        here = self._profile(theta, problem)
        changes = np.array([self._profile(theta + step, problem) - here for step in steps])
        gradient, scale = changes.reshape(-1, 2).T / steps.sum(axis=1)
        return Derivatives(here[0], gradient, curvature, scale, rough=True)

    def settled(self, theta: Array, problem: Problem, last: Derivatives) -> Derivatives:
        """For standard errors: a rough curvature gives way to the observed one, if positive."""
        if not last.rough:
            return last
        steps = self._steps(theta, 5e-3 / np.sqrt(np.diag(last.curvature) + 1))
        here = self._profile(theta, problem)[0]
        once = [self._profile(theta + step, problem)[0] for step in steps]
        curvature, sizes = np.empty_like(last.curvature), steps.sum(axis=1)
        for i, j in itertools.combinations_with_replacement(range(len(steps)), 2):
            twice = self._profile(theta + steps[i] + steps[j], problem)[0]
            change = twice - once[i] - once[j] + here
            curvature[i, j] = curvature[j, i] = change / sizes[i] / sizes[j]
        positive = np.all(np.linalg.eigvalsh(curvature) > 0)
        return replace(last, curvature=curvature) if positive else last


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
