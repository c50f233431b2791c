"""Which covariance matrix a Whittle estimator reports."""

import math

import numpy as np
from scipy import fft

from .._lattice.frequencies import half_shape, lattice_axes
from .._lattice.lags import lag_ranges, unwrap
from .._lattice.periodograms import outer
from .._linalg import gram, inverse_root
from .._resampling.unevenness import lag_variances
from .._spectral.covariance import asymptotic_covariance, sandwich_covariance
from .._spectral.fitter import Fitter, Solved
from .._typing import Array

COVARIANCES = ("auto", "sandwich", "asymptotic", "robust")


def whittle_covariance(
    kind: str,
    fitter: Fitter,
    values: Array,
    theta: Array,
    solved: Solved,
    kurtosis: float,
) -> tuple[Array, float]:
    """The covariance of (log sigma2, the free coefficients) for one field, and its leakage."""
    # On a complete series edge effects are of smaller order than the standard errors.
    plain_series = len(fitter.shape) == 1 and not fitter.debiased
    matrix = limit = asymptotic_covariance(fitter, solved, kurtosis)
    if kind == "sandwich" or (kind != "asymptotic" and not plain_series):
        matrix = sandwich_covariance(fitter, theta, solved.ratios, kurtosis)
    leakage = float(np.max(np.diag(matrix)[1:] / np.diag(limit)[1:], initial=1.0))
    if kind == "robust":
        variances = lag_variances(fitter, theta, values)
        matrix = _robust(matrix, fitter, solved.ratios.scores[0], variances)
    return matrix, leakage


def _robust(matrix: Array, fitter: Fitter, scores: Array, variances: Array) -> Array:
    """Stretch a covariance for even variance by what the lags' own variances add to it.

    Each estimating equation is a weighted sum of residual correlations, and the weights are the
    Fourier coefficients of its score.
    """
    shape, stretch = fitter.shape, np.eye(len(matrix))
    if len(scores):
        mean = scores @ fitter.weights
        centred = (scores - mean[:, None]) * (fitter.weights > 0)
        weights = fft.irfftn(
            centred.reshape(-1, *half_shape(shape)), shape, lattice_axes(len(shape))
        )
        weights = weights.reshape(len(scores), -1)
        even, uneven = gram(weights), gram(weights * np.sqrt(variances.reshape(-1)))
        root = inverse_root(even)
        factors, vectors = np.linalg.eigh(root @ uneven @ root.T)
        excess = (vectors * (np.sqrt(np.maximum(factors, 0)) - 1)) @ vectors.T
        change = root.T @ excess @ root @ even
        # The scale moves with the coefficients, so as to keep the mean log spectrum.
        stretch[:, 1:] += np.vstack([-mean @ change, change])
    matrix = stretch @ matrix @ stretch.T
    matrix[0, 0] += _clustering(variances) * fitter.periodogram.inflation / variances.size
    return matrix


def _clustering(variances: Array) -> float:
    """The squared residuals' autocovariances at non-zero lags, summed with Bartlett's weights."""
    reach = [min(math.isqrt(n), (n - 1) // 2) for n in variances.shape]
    pairs = zip(lag_ranges(reach), reach, strict=True)
    weights = outer([1 - np.abs(lags) / (m + 1) for lags, m in pairs])
    weights[tuple(reach)] = 0
    return max(float(np.vdot(weights, unwrap(variances, reach) - 1)), 0.0)
