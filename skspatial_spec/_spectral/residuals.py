"""Estimates of a model's innovations."""

import numpy as np
from scipy import fft

from .._families.family import Family, LagRequest
from .._lattice.frequencies import fourier_grid
from .._lattice.lags import apply_filter, padded_shape, resize
from .._typing import Array
from .kriging import Kriging

_BACKCASTS = 64
_MEMORY = 1024


def whiten(
    family: Family, theta: Array, fields: Array, wrap: bool = True, symmetric: bool = False
) -> Array:
    """Apply the inverse of the model's filter, or of the symmetric one, to centred fields.

    With ``wrap`` the field repeats periodically, as in (2.8) of Robinson and Vidal Sanz. Without,
    cells beyond its edge equal the mean, which is their first kind of residual.
    """
    shape = fields.shape[-family.ndim :]
    size = (
        shape
        if wrap
        else padded_shape(shape, [min(n, 256) if family.ndim > 1 else n for n in shape])
    )
    gain = family.transfer(theta, fourier_grid(size))
    return apply_filter(fields, 1 / (np.abs(gain) if symmetric else gain), size, shape)


def causal_filter(weights: Array, series: Array) -> Array:
    """``sum(weights[k] * series[t - k])``, with zeros before the series starts."""
    n = series.shape[-1]
    size = fft.next_fast_len(n + weights.shape[-1], real=True)
    return fft.irfft(fft.rfft(weights, size) * fft.rfft(series, size), size)[..., :n]


def lingers(weights: Array) -> Array:
    """Which prediction filters never forget their start, as at a moving average's unit root."""
    head = weights[:, :_MEMORY]
    return np.abs(head[:, 3 * head.shape[1] // 4 :]).max(axis=1) > 0.01


def prediction_errors(weights: Array, series: Array, backcast: bool) -> Array:
    """Apply a prediction filter, with zeros before the series starts, or with backcasts.

    A smooth series starts many innovations away from zero, which would make outliers of the first
    errors. Backcasts are the forecasts of the reversed series (Box and Jenkins).
    """
    if not backcast:
        return causal_filter(weights, series)
    extended = np.pad(series, ((0, 0), (_BACKCASTS, 0)))
    # Cut short, a lingering filter would make the backcasts explode.
    later = weights[:, 1:_MEMORY] * ~lingers(weights)[:, None]
    for t in range(_BACKCASTS, 0, -1):
        extended[:, t - 1] = -np.einsum("...k,...k", later, extended[:, t : t + later.shape[1]])
    return causal_filter(weights, extended)[:, _BACKCASTS:]


def fine_length(n: int) -> int:
    """An FFT length on which n Fourier coefficients of a log spectrum are accurate.

    A multiple of n keeps a pole at a Fourier frequency on the grid, where it is integrated best.
    """
    return n * max(4 if n < 2**14 else 2, 2 * (256 // n))


def prediction_filter(spectrum: Array, n: int) -> Array:
    """The first n weights of the AR(infinity) form, from spectra on the fine grid for n.

    This is Kolmogorov's factorisation, so any model for series will do.
    """
    size = fine_length(n)
    cepstrum = fft.irfft(np.log(spectrum), size)[:, : size // 2]
    cepstrum[:, 0] = 0
    return fft.irfft(np.exp(-fft.rfft(cepstrum, size)), size)[:, :n]


def prediction_weights(family: Family, theta: Array, n: int) -> Array:
    return prediction_filter(family.evaluate(theta, fourier_grid((fine_length(n),)))[0], n)


def exact_innovations(family: Family, theta: Array, series: Array) -> Array:
    """The standardised errors of the best predictions from the finite past (Durbin-Levinson)."""
    n = series.shape[-1]
    box = resize(family.autocovariance(theta, LagRequest((n - 1,), precise=True))[:, 0], [n - 1])
    gamma = box[:, n - 1 :]
    weights = np.zeros_like(gamma)
    weights[:, 0] = 1
    variance = gamma[:, 0].copy()
    errors = np.empty_like(series)
    errors[:, 0] = series[:, 0] / np.sqrt(variance)
    quiet = 0
    for t in range(1, n):
        partial = (weights[:, :t] * gamma[:, t:0:-1]).sum(axis=1) / variance
        weights[:, 1 : t + 1] -= partial[:, None] * weights[:, t - 1 :: -1]
        variance *= 1 - partial**2
        errors[:, t] = (weights[:, : t + 1] * series[:, t::-1]).sum(axis=1) / np.sqrt(variance)
        quiet = quiet + 1 if np.abs(partial).max() < 1e-8 else 0
        if quiet > 20 + 2 * family.extent[0]:
            errors[:, t:] = (
                causal_filter(weights[:, : t + 1], series)[:, t:] / np.sqrt(variance)[:, None]
            )
            break
    return errors


def innovations(
    family: Family,
    theta: Array,
    deviations: Array,
    observed: Array | None,
    wrap: bool = True,
    symmetric: bool = False,
) -> Array:
    """Whiten one centred field, after filling its gaps with their best predictions."""
    if not family.names:
        return deviations
    if observed is not None:
        filled = Kriging(family, theta, observed).predict(deviations[None], 1e-6)[0]
        deviations = np.where(observed, deviations, filled)
    return whiten(family, theta, deviations, wrap, symmetric)


def excess_kurtosis(residuals: Array) -> float:
    squares = np.square(residuals - residuals.mean())
    return float(np.mean(squares * squares) / max(squares.mean() ** 2, 1e-300) - 3)
