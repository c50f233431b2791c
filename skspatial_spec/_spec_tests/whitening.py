"""Testing a likelihood fit: its innovations stand in for the field, and should be white noise."""

import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._estimators.common import BaseModelEstimator
from .._families.family import Coefficient, Family
from .._families.filters import Flat, combine
from .._field.field import Field
from .._fitted.likelihood import LikelihoodModel
from .._lattice.frequencies import Frequencies, fourier_grid, fourier_weights
from .._lattice.lags import cosine_sums, products_at
from .._lattice.periodograms import Periodogram
from .._linalg import inverse_root
from .._precision.posterior import Posterior
from .._precision.solver import spread
from .._resampling.exact import known_innovations
from .._resampling.innovations import Resampler
from .._resampling.schemes import Scheme
from .._trend.trend import Detrended, Trend
from .._typing import Array, Shape
from .misfit import Correlations

#: A lag that the model's scores take nearly whole counts as keeping this share of its variance.
_LEAST_LEFT = 0.1


@dataclass(frozen=True)
class Whitened:
    """A fitted estimator, and one field under its coefficients."""

    estimator: BaseModelEstimator
    model: LikelihoodModel
    #: How many values at the start of an integrated series the field of innovations leaves out.
    skipped: int = 0

    @property
    def posterior(self) -> Posterior:
        return self.model.posterior

    def as_residuals(self, trend: Trend) -> Detrended:
        """The innovations, and a trend that takes from replicates what the fit took from them."""
        posterior, given = self.posterior, self.posterior.regression.field
        known = known_innovations(posterior)[1][self.skipped :]
        values = np.where(known, self.model.innovations()[self.skipped :], np.nan)
        shape = values.shape if self.skipped else given.full_shape
        trend = copy.copy(trend)
        trend.remove = partial(
            _lose_trend,
            spread(posterior.white_terms, posterior.solver.observed)[:, self.skipped :],
            known,
        )
        return Detrended(Field(values, None if known.all() else known, shape), trend)

    def scheme(self, resampler: Resampler) -> Scheme:
        return _Innovations(self.model.replicates(resampler), self.skipped)

    def correlations(self) -> Correlations:
        errors, known = known_innovations(self.model.symmetric)
        ratios = Periodogram(known.shape, None if known.all() else known)(errors[None])[0]
        weights = fourier_weights(known.shape)
        ratios, count = ratios / (ratios @ weights), len(self.model.family.free)
        return Correlations.of_ratios(ratios, weights, known.shape, int(known.sum()), count)

    def rough_zscores(self, lags: Array) -> Array:
        """Nearly the portmanteau test's z-scores, with neither matrices nor replicates.

        They are the products of a field's innovations, less what the trend takes from them, over
        the deviation that sign flips and the model's scores leave them.
        """
        posterior = self.model.symmetric
        observed, errors = posterior.solver.observed, posterior.innovations()
        errors = errors * np.sqrt(posterior.regression.problem.dof / (errors @ errors))
        rows = spread(np.vstack([errors, posterior.white_terms]), observed)
        products, variances = products_at(rows, lags).sum(axis=0), products_at(rows[:1] ** 2, lags)
        if len(free := self.model.family.free):
            weights, grid = fourier_weights(observed.shape), fourier_grid(observed.shape)
            scores = self.tangent(observed.shape).evaluate(np.zeros((1, len(free))), grid)[1][0]
            scores = scores - (scores @ weights)[:, None]
            basis = inverse_root((scores * weights) @ scores.T) @ (scores * weights)
            taken = 2 * np.square(cosine_sums(basis, observed.shape, lags)).sum(axis=0)
            variances *= np.maximum(1 - taken, _LEAST_LEFT)
        return np.asarray(products / np.sqrt(np.maximum(variances[0], 1)))

    def tangent(self, shape: Shape) -> Family:
        family = self.model.family
        return Tangent(family, self.model.theta, shape) if len(family.free) else Flat(family.ndim)


def _lose_trend(terms: Array, known: Array, fields: Array) -> Array:
    rows, terms = fields.reshape(len(fields), -1), terms.reshape(len(terms), known.size)
    return (rows - rows @ terms.T @ terms).reshape(fields.shape) * known


@dataclass
class _Innovations:
    draws: Scheme
    skipped: int

    def __post_init__(self) -> None:
        self.cells = self.draws.cells

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return self.draws(rng, count)[:, self.skipped :].astype(float, copy=False)


class Tangent(Family):
    """The spectra that the innovations would have if the coefficients were slightly off.

    Fitting it to the innovations of data and replicates alike stands in for refitting the model.
    """

    def __init__(self, family: Family, theta: Array, shape: Shape):
        super().__init__(family.ndim, [Coefficient(family.names[k]) for k in family.free])
        self.family, self.theta, self.long_memory = family, theta, family.long_memory
        scores = family.evaluate(theta[None], fourier_grid(shape))[1][0, family.free, 1:]
        self.units = np.maximum(scores.std(axis=1, keepdims=True), 1e-12)
        self.limits = scores.min(axis=1, keepdims=True), scores.max(axis=1, keepdims=True)
        self.centre = scores.mean(axis=1, keepdims=True)
        self._scores: dict[tuple[bool, int], Array] = {}

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        key = grid.mesh, grid.size
        if key not in self._scores:
            scores = self.family.evaluate(self.theta[None], grid)[1][0, self.family.free]
            # Between the lattice's frequencies, and at zero, a score can be without bound.
            self._scores[key] = (np.clip(scores, *self.limits) - self.centre) / self.units
        scores = self._scores[key]
        return np.exp(np.clip(combine(theta, scores), -30, 30)), scores[None]
