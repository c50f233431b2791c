"""Testing a likelihood fit: its innovations stand in for the field, and should be white noise."""

import copy
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._estimators.common import BaseModelEstimator
from .._families.family import Coefficient, Family
from .._families.filters import Flat, combine
from .._field.field import Field
from .._lattice.frequencies import Frequencies, fourier_grid, fourier_weights
from .._lattice.periodograms import Periodogram
from .._precision.posterior import Posterior
from .._precision.solver import spread
from .._resampling.exact import ExactDraws, known_innovations
from .._resampling.innovations import Resampler
from .._resampling.schemes import Scheme
from .._spectral.differencing import needs_differences
from .._trend.design import Design
from .._trend.removed import are_many
from .._trend.trend import Detrended, Trend
from .._typing import Array, Shape
from ..models import SpectralModel
from .misfit import from_correlation

#: A field is too smooth for the periodogram once the jumps at its edges add this many times its
#: own power at high frequencies.
_MAX_EDGE_LEAK = 1.0
#: A bare model is not fitted together with a trend of more numbers than this.
_MAX_TREND = 2**24


@dataclass(frozen=True)
class Whitened:
    """A fitted estimator, and one field under its coefficients."""

    estimator: BaseModelEstimator
    posterior: Posterior
    #: How many values at the start of an integrated series the field of innovations leaves out.
    skipped: int = 0

    def as_residuals(self, trend: Trend) -> Detrended:
        """The innovations, and a trend that takes from replicates what the fit took from them."""
        posterior, given = self.posterior, self.posterior.regression.field
        known = known_innovations(posterior)[1][self.skipped :]
        errors = spread(posterior.innovations()[None], posterior.solver.observed)[0]
        values = np.where(known, errors[self.skipped :], np.nan)
        shape = values.shape if self.skipped else given.full_shape
        trend = copy.copy(trend)
        trend.remove = partial(
            _lose_trend,
            spread(posterior.white_terms, posterior.solver.observed)[:, self.skipped :],
            known,
        )
        return Detrended(Field(values, None if known.all() else known, shape), trend)

    def scheme(self, resampler: Resampler) -> Scheme:
        return _Innovations(ExactDraws(self.posterior, resampler), self.skipped)

    def misfit(self) -> float:
        """The gain from an autoregression of the innovations."""
        errors, known = known_innovations(self.posterior)
        ratios = Periodogram(known.shape, None if known.all() else known)(errors[None])[0]
        weights = fourier_weights(known.shape)
        return from_correlation(ratios / (ratios @ weights), weights, known.shape, known.sum())

    def tangent(self, shape: Shape) -> Family:
        family = self.posterior.solver.family
        return (
            Tangent(family, self.posterior.theta, shape) if len(family.free) else Flat(family.ndim)
        )


def _lose_trend(terms: Array, known: Array, fields: Array) -> Array:
    rows, terms = fields.reshape(len(fields), -1), terms.reshape(len(terms), known.size)
    return (rows - rows @ terms.T @ terms).reshape(fields.shape) * known


@dataclass
class _Innovations:
    draws: ExactDraws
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


def is_seasonal(model: SpectralModel) -> bool:
    return getattr(model, "seasonal", None) is not None


def is_integrated(model: SpectralModel, field: Field) -> bool:
    """Whether the model takes differences, by its own orders or because the data call for it."""
    wider = model.bind_differences() if field.ndim == 1 else None
    return bool(model.bind(field.ndim).n_lost) or (
        wider is not None and needs_differences(wider, field)
    )


def periodogram_loses(residuals: Detrended) -> bool:
    """Whether gaps, smoothness or many covariates would cost the periodogram its power."""
    field, design = residuals.field, residuals.trend.remove
    if residuals.trend.regressors is not None or not isinstance(design, Design | None):
        return False
    if (
        residuals.n_terms * field.values.size > _MAX_TREND
        or residuals.n_terms > field.n_observed - 15
    ):
        return False
    covariates = 0 if design is None else len(design.covariates)
    return field.observed is not None or are_many(covariates, field.n_observed) or _is_smooth(field)


def _is_smooth(field: Field) -> bool:
    if field.ndim == 1 or min(field.shape) < 4:
        return False
    values = field.standardised()[0]
    # The jumps between opposite edges, against second differences along every axis in turn.
    jumps = [
        np.mean((values.take(0, a) - values.take(-1, a)) ** 2) / n
        for a, n in enumerate(field.shape)
    ]
    side = round(2 ** (16 / field.ndim))
    rough = values[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in field.shape)]
    for axis in range(field.ndim):
        rough = np.diff(rough, 2, axis) / math.sqrt(6)
    return bool(sum(jumps) / 4 > _MAX_EDGE_LEAK * np.mean(rough**2))
