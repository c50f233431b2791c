"""Best linear prediction of missing cells, by preconditioned conjugate gradients and FFT."""

import math
import warnings

import numpy as np
from scipy import fft
from sklearn.exceptions import ConvergenceWarning

from .._families.family import Family
from .._families.simulation import Embedding
from .._lattice.lags import Convolution, apply_filter
from .._lattice.periodograms import Periodogram
from .._linalg import dot
from .._typing import Array

#: Prediction errors are exact while missing cells times all cells is at most this.
_EXACT_WORK = 2**24


class Kriging:
    def __init__(self, family: Family, theta: Array, observed: Array):
        self.family, self.theta, self.observed = family, theta, observed
        self.shape = observed.shape
        box = family.box(theta, tuple(n - 1 for n in self.shape), precise=True)
        self.variance = float(box.max())
        self.covariance = Convolution(box, self.shape)
        # The expected periodogram is the spectrum of the nearest circulant matrix (T. Chan's
        # preconditioner). A margin keeps opposite edges from being treated as neighbours.
        self.size = tuple(fft.next_fast_len(n + 4, real=True) for n in self.shape)
        wide = Periodogram(self.size)
        spectrum = wide.expectation(family.box(theta, wide.max_lags))
        self.inverse_spectrum = 1 / np.maximum(spectrum, 1e-14 * spectrum.max())

    def _dot(self, left: Array, right: Array) -> Array:
        return dot(left, right).reshape(-1, *(1,) * len(self.shape))

    def predict(self, fields: Array, tolerance: float = 1e-9, max_iter: int = 5000) -> Array:
        """Predict every cell of centred fields from their observed cells."""
        residual = fields * self.observed
        prediction, direction = np.zeros_like(residual), np.zeros_like(residual)
        goal = tolerance**2 * self._dot(residual, residual)
        previous = np.ones_like(goal)
        for _ in range(max_iter):
            if (self._dot(residual, residual) <= goal).all():
                return prediction
            smoothed = (
                apply_filter(residual, self.inverse_spectrum, self.size, self.shape) * self.observed
            )
            size = self._dot(residual, smoothed)
            direction *= size / np.maximum(previous, 1e-300)
            direction += smoothed
            spread = self.covariance(direction)
            spread = spread * (size / np.maximum(self._dot(direction, spread), 1e-300))
            prediction += spread
            residual -= spread * self.observed
            previous = size
        if (self._dot(residual, residual) > max(1, (1e-6 / tolerance) ** 2) * goal).any():
            warnings.warn(
                "The prediction of the missing cells did not converge, because the fitted "
                "covariance is nearly singular. Try a model with a nugget.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return prediction

    def error_variance(self, n_draws: int, rng: np.random.Generator) -> Array:
        """The mean squared error at each cell: exact if affordable, else from simulated fields."""
        missing = np.flatnonzero(~self.observed)
        cells = math.prod(self.shape)
        step = max(1, 2**16 // cells)
        out = np.zeros(cells)
        if len(missing) <= max(n_draws, _EXACT_WORK // cells):
            for start in range(0, len(missing), step):
                chosen = missing[start : start + step]
                rows = np.arange(len(chosen))
                impulses = np.zeros((len(chosen), cells))
                impulses[rows, chosen] = 1
                explained = self.predict(self.covariance(impulses.reshape(-1, *self.shape)))
                out[chosen] = self.variance - explained.reshape(-1, cells)[rows, chosen]
        else:
            embedding = Embedding(self.family, self.theta, self.shape, precise=True)
            embedding.warn_if_inexact()
            for start in range(0, n_draws, step):
                fields = embedding.colour(
                    rng.standard_normal((min(step, n_draws - start), *embedding.size))
                )
                errors = (fields - self.predict(fields, 1e-5)).reshape(-1, cells)[:, missing]
                out[missing] += (errors**2).sum(axis=0) / n_draws
        return np.maximum(out, 0).reshape(self.shape)
