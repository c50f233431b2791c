"""What a solver offers, and the arithmetic that all of them share.

A solver is set up for one lattice and its gaps, and works at ``sigma2 = 1``. Vectors are rows over
the observed cells, or over the gaps, in the order of the flattened lattice.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from .._families.family import Family
from .._field.coding import RandomTerm
from .._lattice.frequencies import fourier_grid, fourier_weights
from .._linalg import invert_lower
from .._typing import Array

#: A cell whose variance, given earlier cells, is below this share of the whole is rounding error.
LEAST_PIVOT = 1e-14
#: Whittle's curvature has settled on about so many frequencies.
_CURVATURE_FREQUENCIES = 2048


class SingularCovariance(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "The model's covariance of the observed cells is singular, to rounding: some cells "
            "follow exactly from others. Add a nugget (nugget=True, + WhiteNoise(), or for a "
            "kernel + WhiteKernel()), or use a rougher model or a shorter range."
        )


@dataclass(frozen=True)
class Problem:
    """The trend's terms, and then the data, as rows."""

    rows: Array
    #: How many of the first terms are integrated out: all for REML, as a rule none for ML.
    restricted: int
    #: How many contrasts of the data the likelihood is of.
    dof: int
    #: The prior precision of each of the first rows' effects, which are then random.
    ridge: Array | None = None

    def profile(self, products: Array, logdet: float) -> "Profile":
        """From the rows' products through the precision, and the covariance's log determinant."""
        if self.ridge is not None:
            products = products + np.diag(np.pad(self.ridge, (0, len(products) - len(self.ridge))))
            logdet -= np.log(self.ridge).sum()
        root, failed = lapack.dpotrf(products, lower=True, clean=True)
        if failed or not np.isfinite(logdet):
            raise SingularCovariance
        logs, squares = 2 * np.log(np.diag(root)), float(root[-1, -1] ** 2)
        deviance = (
            self.dof * (logs[-1] - math.log(self.dof)) + logdet + logs[: self.restricted].sum()
        )
        return Profile(float(deviance), squares, invert_lower(root))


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
    #: What joins the curvature to that of random terms, if the solver has it at hand: the profile,
    #: and the forms of each coefficient's ``S^-1 dS S^-1`` in the last combination and each.
    coupling: tuple[Profile, Array] | None = None


class CovarianceFactor:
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

    def effect_errors(self) -> Array | None:
        """At every cell, a root of the covariance of any random terms' prediction errors."""
        return None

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
    #: Random terms whose covariance is added to the model's, each with its variance over sigma2.
    random: tuple[tuple[RandomTerm, float], ...] = ()

    def __init__(self, family: Family, observed: Array):
        self.family, self.observed = family, observed
        self.n_observed = int(observed.sum())

    @classmethod
    def cost(cls, family: Family, observed: Array) -> float:
        """Roughly the operations in one step of a search; infinite if it cannot take the model."""
        raise NotImplementedError

    def factor(self, theta: Array) -> CovarianceFactor:
        raise NotImplementedError

    def at_level(self, level: int) -> "Solver":
        """The same solver at another level of accuracy."""
        return self

    def fixed(self, theta: Array) -> tuple["Solver", Array]:
        """After a search: this solver with any coefficients of its own held, and the model's."""
        return self, theta

    def pilot(self, problem: Problem) -> tuple["Solver", Problem]:
        """A cheaper solver and problem, on which a search may compare its starts."""
        return self, problem

    def products(self, thetas: Array, rows: Array) -> Iterator[tuple[Array, float]]:
        """At each row of coefficients, ``rows S^-1 rows'`` and the log determinant of S."""
        for factor in map(self.factor, thetas):
            yield factor.solve(rows) @ rows.T, factor.logdet

    def _profiles(self, thetas: Array, problem: Problem) -> Array:
        """The deviance and the log of the squares, on a last axis in place of the coefficients."""
        rows = thetas.reshape(math.prod(thetas.shape[:-1]), thetas.shape[-1])
        profiles = itertools.starmap(problem.profile, self.products(rows, problem.rows))
        values = np.array([(p.deviance, math.log(p.squares)) for p in profiles])
        return values.reshape(*thetas.shape[:-1], 2)

    def _steps(self, thetas: Array, sizes: Array) -> Array:
        """From each row, a small step in each free coefficient. Any two stay inside the region."""
        steps = sizes[..., None] * np.eye(thetas.shape[1])[self.family.free]
        for _ in range(40 * bool(steps.size)):
            ends = (thetas[:, None] + 4 * steps).reshape(-1, thetas.shape[1])
            outside = ~self.family.admissible(ends).reshape(sizes.shape)
            if not outside.any():
                break
            steps[outside] *= -0.5
        return steps

    def _by_differences(self, thetas: Array, problem: Problem) -> list[Derivatives]:
        """Finite differences give the gradient, and Whittle's approximation the curvature."""
        side = round(_CURVATURE_FREQUENCIES ** (1 / self.family.ndim))
        size = tuple(min(n - self.family.n_lost, side) + 1 for n in self.observed.shape)
        scores = self.family.evaluate(thetas, fourier_grid(size))[1][:, self.family.free]
        weights = fourier_weights(size)
        scores = scores - (scores @ weights)[..., None]
        curvatures = problem.dof * (scores * weights) @ scores.swapaxes(1, 2)
        curvatures = curvatures.repeat(len(thetas) // len(curvatures), axis=0)
        steps = self._steps(thetas, 1e-4 / np.sqrt(curvatures.diagonal(0, 1, 2) + 1))
        points = np.concatenate([thetas[:, None], thetas[:, None] + steps], axis=1)
        values = self._profiles(points, problem)
        changes = (values[:, 1:] - values[:, :1]) / steps.sum(axis=2, keepdims=True)
        return [
            Derivatives(deviance, change[:, 0], curvature, change[:, 1], rough=True)
            for deviance, change, curvature in zip(
                values[:, 0, 0], changes, curvatures, strict=True
            )
        ]

    def derivatives(self, theta: Array, problem: Problem) -> Derivatives:
        return self._by_differences(theta[None], problem)[0]

    def derivatives_at(self, thetas: Array, problem: Problem) -> Sequence[Derivatives | None]:
        """At each row of coefficients; None where the covariance is singular."""
        found: list[Derivatives | None] = [None] * len(thetas)
        for k, theta in enumerate(thetas):
            with contextlib.suppress(SingularCovariance):
                found[k] = self.derivatives(theta, problem)
        return found

    def deviance(self, theta: Array, problem: Problem) -> float:
        return problem.profile(*next(self.products(theta[None], problem.rows))).deviance

    def deviances(self, thetas: Array, problem: Problem) -> Array:
        """At each row of coefficients; infinite where the covariance is singular."""
        values = np.full(len(thetas), np.inf)
        for k, theta in enumerate(thetas):
            with contextlib.suppress(SingularCovariance):
                values[k] = self.deviance(theta, problem)
        return values

    def settled(self, theta: Array, problem: Problem, last: Derivatives) -> Derivatives:
        """For standard errors: a rough curvature gives way to the observed one, if positive."""
        if not last.rough or not len(last.gradient):
            return last
        (steps,) = self._steps(theta[None], 5e-3 / np.sqrt(np.diag(last.curvature)[None] + 1))
        (i, j), sizes = np.triu_indices(len(steps)), steps.sum(axis=1)
        moves = np.vstack([np.zeros(len(theta)), steps, steps[i] + steps[j]])
        here, once, twice = np.split(
            self._profiles(theta + moves, problem)[:, 0], [1, 1 + len(steps)]
        )
        curvature = np.empty_like(last.curvature)
        curvature[i, j] = curvature[j, i] = (twice - once[i] - once[j] + here) / sizes[i] / sizes[j]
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
