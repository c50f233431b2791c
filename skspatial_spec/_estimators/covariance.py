"""The covariance matrix of (log sigma2, the free coefficients)."""

import math

import numpy as np

from .._lattice.lags import resize
from .._linalg import damped_inverse, gram
from .._typing import Array
from ..models._family import LagRequest
from ..models._simulation import Embedding
from .fitter import Fitter
from .likelihood import Ratios

#: Cells of random probes, in all. The standard errors then have a relative error of about 1%.
_PROBE_CELLS = 2**16


def _moments(fitter: Fitter, ratios: Ratios) -> Array:
    """The mean of the outer product of (1, scores)."""
    scores = ratios.scores[0]
    mean = scores @ fitter.weights
    centred = ratios.derivatives(fitter.weights)[1][0]
    return np.block(
        [[np.ones((1, 1)), mean[None]], [mean[:, None], centred + np.outer(mean, mean)]]
    )


def asymptotic_covariance(fitter: Fitter, ratios: Ratios, kurtosis: float) -> Array:
    """(2.10) of Robinson and Vidal Sanz, times the taper's factor.

    Their vector inverse(Phi) Xi has one non-zero entry, that of the scale.
    """
    covariance = 2 * damped_inverse(_moments(fitter, ratios))
    covariance[0, 0] += kurtosis
    return covariance * fitter.periodogram.inflation / fitter.periodogram.size


def sandwich_covariance(fitter: Fitter, theta: Array, ratios: Ratios, kurtosis: float) -> Array:
    """The covariance under the fitted model on this very lattice, with its leakage and gaps.

    Each estimating equation is a quadratic form ``e @ B @ e`` in the innovations, with variance
    ``2 trace(B @ B) + kurtosis * sum(diag(B)^2)``. Both terms come from B's action on fixed
    random signs, by FFT.
    """
    periodogram = fitter.periodogram
    embedding = Embedding(fitter.family, theta, fitter.shape)
    symbols = np.vstack([np.ones(len(fitter.weights)), ratios.scores[0]])
    bread = _moments(fitter, ratios) if fitter.debiased else _sensitivity(fitter, theta, ratios)
    # Solving before probing keeps nearly collinear scores from magnifying the probes' noise.
    symbols = damped_inverse(bread) @ symbols
    symbols /= ratios.spectrum
    symbols[:, 0] = 0
    symbols *= periodogram.size / (periodogram.size - 1)

    cells = math.prod(embedding.size)
    count = max(min(math.ceil(_PROBE_CELLS / periodogram.n_observed), 2**20 // cells), 2)
    if periodogram.observed is None and periodogram.size >= _PROBE_CELLS:
        count = 1
    rng = np.random.default_rng(0)
    squares, own = np.zeros((2, len(symbols), len(symbols)))
    diagonal = np.zeros((len(symbols), cells if count > 1 else 0))
    step = max(1, 2**15 // cells)
    for start in range(0, count, step):
        signs = (
            2.0 * rng.integers(2, size=(min(step, count - start), *embedding.size), dtype=bool) - 1
        )
        fields = embedding.colour(signs)
        images = np.empty((len(symbols), *signs.shape))
        for image, symbol in zip(images, symbols, strict=True):
            image[...] = embedding.adjoint(periodogram.quadratic_form(symbol, fields))
        squares += gram(images.reshape(len(symbols), -1))
        if count > 1:
            diagonal += (images * signs).sum(axis=1).reshape(len(symbols), -1)
    if count > 1:
        # Products of different probes estimate the squared diagonal without bias.
        own = (gram(diagonal) - squares) / (count * (count - 1))
    else:
        own[0, 0] = periodogram.inflation / periodogram.size
    values, vectors = np.linalg.eigh(2 * squares / count + kurtosis * own)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _sensitivity(fitter: Fitter, theta: Array, ratios: Ratios) -> Array:
    """The expected Hessian when the periodogram's mean differs from the spectrum."""
    periodogram, weights = fitter.periodogram, fitter.weights
    box = fitter.family.autocovariance(theta[None], LagRequest(periodogram.max_lags))[0, 0]
    reach = [min(n // 2, m) for n, m in zip(box.shape, periodogram.max_lags, strict=True)]
    u = periodogram.expectation(resize(box, reach)) / ratios.spectrum[0]
    regressors = np.vstack([np.ones(len(weights)), ratios.scores[0]])
    return (regressors * (weights * np.maximum(u, 0))) @ regressors.T
