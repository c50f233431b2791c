"""Residual autocorrelations, and the scores that estimation makes them depend on, by lag.

In both domains they come as vectors in which, under the null hypothesis and with known
coefficients, the data are white noise of variance one.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._lattice.frequencies import fourier_grid, half_shape, lattice_axes, signed_indices
from ..._lattice.lags import lag_products, lags_of_spectrum
from ..._linalg import weighted_sum
from ..._spectral.fitter import Fitter
from ..._spectral.residuals import (
    causal_filter,
    exact_innovations,
    fine_length,
    lingers,
    prediction_errors,
    prediction_filter,
)
from ..._typing import Array, Shape
from ..model_test import Fit

#: Exact errors cost the square of the length, so beyond this they are not used unasked.
_MAX_EXACT = 1024
_LARGE = 2**16


@dataclass
class LagVectors:
    #: (batch, length)
    data: Array
    #: (batch or 1, any, length)
    nuisance: Array
    residuals: Array | None = None


def lags_within(radius: float, shape: Shape) -> Array:
    """One of each pair of opposite lags on the torus up to this length, shortest first."""
    ranges = [
        [k for k in signed_indices(n) if abs(k) <= radius]
        if n < 4 * radius
        else range(-int(radius), int(radius) + 1)
        for n in shape
    ]
    found: dict[tuple[int, ...], tuple[int, ...]] = {}
    for lag in sorted(itertools.product(*ranges), reverse=True):
        mirror = tuple(-k % n for k, n in zip(lag, shape, strict=True))
        if 0 < sum(k * k for k in lag) <= radius**2 + 1e-9 and mirror not in found:
            found[tuple(k % n for k, n in zip(lag, shape, strict=True))] = lag
    lags = np.array(list(found.values()), dtype=int).reshape(-1, len(shape))
    return lags[np.argsort((lags**2).sum(axis=1), kind="stable")]


class FrequencyDomain:
    """The Fourier coefficients of ``u - 1``, at every lag of the torus.

    A lag and its opposite each hold half of one correlation's variance.
    """

    def __init__(self, fitter: Fitter, lags: Array):
        self.shape, self.weights, self.grid = fitter.shape, fitter.weights, fitter.plain.grid
        self.unused = np.flatnonzero(self.weights == 0)
        self.own, self.opposite = (
            np.ravel_multi_index(tuple(k.T), self.shape, mode="wrap") for k in (lags, -lags)
        )
        self.copies = np.where(self.own == self.opposite, 1.0, math.sqrt(2))
        periodogram = fitter.periodogram
        inflation = periodogram.inflation
        if periodogram.observed is not None and periodogram.window is not None:
            # Scattered gaps thin out the pairs of cells less than they do the squares.
            squares = periodogram.window**2
            pairs = np.mean([np.vdot(squares, np.roll(squares, 1, a)) for a in range(squares.ndim)])
            inflation = max(periodogram.size * float(pairs) / periodogram.energy**2, 1.0)
        share = (fitter.n_frequencies + 1) / periodogram.size
        self.scale = math.sqrt(periodogram.size / share / inflation / 2)
        #: From entries of ``head`` to correlations.
        self.to_correlation = 1 / (self.scale * share * self.copies)

    def by_lag(self, values: Array, out: Array | None = None) -> Array:
        centred = values - weighted_sum(values, self.weights)[..., None]
        centred[..., self.unused] = 0
        shaped = centred.reshape(*values.shape[:-1], *half_shape(self.shape))
        size, ndim = math.prod(self.shape), len(self.shape)
        if ndim > 1 and size > _LARGE:
            out = np.empty((*values.shape[:-1], size)) if out is None else out
            for row in np.ndindex(values.shape[:-1]):
                lags_of_spectrum(shaped[row], self.shape, out[row].reshape(self.shape))
            return out
        lagged = fft.irfftn(shaped, self.shape, lattice_axes(ndim), overwrite_x=True)
        lagged = lagged.reshape(*values.shape[:-1], size)
        if out is not None:
            out[:] = lagged
        return lagged

    def vectors(self, fields: Array, fit: Fit) -> LagVectors:
        data = self.by_lag(fit.ratios.u)
        data *= self.scale
        scores = fit.ratios.scores
        nuisance = np.empty((len(scores), 1 + scores.shape[1], data.shape[1]))
        # Leaving out frequency zero is the same as fitting a spike there, which is flat in the lag.
        nuisance[:, 0] = 1
        self.by_lag(scores, nuisance[:, 1:])
        nuisance[..., 0] = 0
        return LagVectors(data, nuisance)

    def split(self, vectors: Array) -> Array:
        """Return the entries of the tested lags, and set them to zero in place."""
        head = vectors[..., self.own] * self.copies
        vectors[..., self.own] = vectors[..., self.opposite] = 0
        return head

    def all_lags(self) -> tuple[Array, Array]:
        """Each entry's lag, with its first non-zero step positive, and which count."""
        mesh = np.meshgrid(*map(signed_indices, self.shape), indexing="ij")
        lags = np.stack(mesh, axis=-1).reshape(-1, len(self.shape))
        leading = lags[np.arange(len(lags)), (lags != 0).argmax(axis=1)]
        return lags * np.sign(leading)[:, None], leading != 0


class TimeDomain:
    """The sample autocorrelations of a series' one-step prediction errors, at lags 1 to n - 1."""

    def __init__(
        self,
        fitter: Fitter,
        lags: Array,
        start: str,
        regressors: Array | None,
        volatility: Callable[[Array], Array] | None = None,
    ):
        """Before it starts the series is zero ("time" or "auto"), "backcast" or unknown ("exact").

        "auto" and "backcast" turn to exact errors where the start would never be forgotten.
        ``volatility`` maps one series' errors to the deviations by which they are divided.
        """
        self.family, self.start, self.regressors = fitter.family, start, regressors
        (self.n,), self.volatility = fitter.shape, volatility
        self.count = len(lags)
        self.grid = fourier_grid((fine_length(self.n),))
        self.to_correlation = np.full(self.count, 1 / math.sqrt(self.n))

    def by_lag(self, values: Array) -> Array:
        return fft.irfft(values, fine_length(self.n))[..., 1 : self.n]

    def vectors(self, fields: Array, fit: Fit) -> LagVectors:
        errors, weights, nuisance = fields, np.ones((1, 1)), np.empty((1, 0, self.n - 1))
        if self.family.names:
            spectrum, scores = self.family.evaluate(fit.theta, self.grid)
            nuisance = self.by_lag(scores[:, self.family.free])
            weights = prediction_filter(spectrum, self.n)
            errors = self._errors(fields, fit.theta, weights)
        errors = errors - errors.mean(axis=1, keepdims=True)
        deviations = np.ones((1, 1))
        if self.volatility is not None:
            deviations = np.array([self.volatility(row) for row in errors])
            nuisance = self._scaled_scores(nuisance, errors, deviations)
            errors = errors / deviations
            errors -= errors.mean(axis=1, keepdims=True)
        products = lag_products(errors, [self.n - 1])[:, self.n - 1 :]
        if self.regressors is not None:
            filtered = causal_filter(weights, self.regressors)
            filtered -= filtered.mean(axis=1, keepdims=True)
            eta = np.zeros((1, len(filtered), self.n - 1))
            head = self._feedback(errors[0], filtered / deviations[0])
            eta[0, :, : head.shape[1]] = head
            nuisance = np.concatenate([nuisance, eta], axis=1)
        return LagVectors(
            math.sqrt(self.n) * products[:, 1:] / products[:, :1], np.array(nuisance), errors
        )

    def _errors(self, series: Array, theta: Array, weights: Array) -> Array:
        if self.start == "exact":
            return exact_innovations(self.family, theta, series)
        errors = prediction_errors(weights, series, self.start == "backcast")
        rows = np.broadcast_to(lingers(weights), len(series))
        if self.start != "time" and self.n <= _MAX_EXACT and rows.any():
            own = theta if len(theta) == 1 else theta[rows]
            errors[rows] = exact_innovations(self.family, own, series[rows])
        return errors

    def _feedback(self, errors: Array, rows: Array) -> Array:
        """Section 3's eta(j), at the first lags: how rows depend on the error j steps before."""
        kept = min(self.n - 1, max(math.isqrt(self.n), self.count + len(rows)))
        return causal_filter(errors[::-1], np.pad(rows, ((0, 0), (0, kept))))[:, self.n :]

    def _scaled_scores(self, scores: Array, errors: Array, deviations: Array) -> Array:
        """How the coefficients move the scaled errors' correlations.

        The errors' derivatives, once scaled, act as regressors. At long lags the deviations are
        taken as unrelated, which leaves a multiple of the scores. The volatility's own
        coefficients have no effect, since they only rescale terms of mean zero.
        """
        out = np.array(np.broadcast_to(scores, (len(errors), *scores.shape[1:])))
        for own, e, sigma in zip(out, errors, deviations, strict=True):
            derivatives = causal_filter(np.pad(own, ((0, 0), (1, 0))), e)
            head = self._feedback(e / sigma, derivatives / sigma)
            own[:, : head.shape[1]] = head / (e @ (e / sigma) * np.mean(1 / sigma))
        return out

    def split(self, vectors: Array) -> Array:
        head = vectors[..., : self.count].copy()
        vectors[..., : self.count] = 0
        return head

    def all_lags(self) -> tuple[Array, Array]:
        return np.arange(1, self.n)[:, None], np.ones(self.n - 1, bool)
