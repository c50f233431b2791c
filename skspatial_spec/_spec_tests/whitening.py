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
from .._lattice.periodograms import Periodogram
from .._precision.posterior import Posterior
from .._precision.solver import spread
from .._resampling.exact import known_innovations
from .._resampling.innovations import Resampler
from .._resampling.schemes import Scheme
from .._trend.trend import Detrended, Trend
from .._typing import Array, Shape
from .misfit import Correlations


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
