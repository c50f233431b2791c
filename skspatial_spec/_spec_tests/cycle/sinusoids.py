"""The likelihood ratio for a pure sinusoid, at any frequency in a band."""

import math

import numpy as np
from scipy import fft

from ..._lattice.lags import power
from ..._lattice.periodograms import Periodogram
from ..._linalg import weighted_sum
from ..._optimiser import minimise
from ..._spectral.fitter import Fitter
from ..._spectral.objective import WhittleObjective
from ..._typing import Array
from ..model_test import Fit

#: A wave that repeats less often than this within the series cannot be told from a trend.
MIN_CYCLES = 2.0
#: A refit stops when it promises less than this in log-likelihood.
_PRECISION = 0.2


def tries(low: float, high: float) -> float:
    """How many independent chances a band, in cycles per series, gives a sinusoid.

    By Rice's formula, a periodogram crosses a high level about three times as often as its
    values at the Fourier frequencies exceed it.
    """
    return 1 + 3 * (high - low)


def strongest(series: Array, low: float, high: float) -> Array:
    """Where in the band each row's periodogram peaks, in cycles per series."""
    if low == high:
        return np.full(len(series), low)
    n = series.shape[1]
    size = 2 * fft.next_fast_len(n, real=True)
    heights = power(fft.rfft(series, size))
    first, last = round(low * size / n), round(high * size / n)
    peak = first + heights[:, first : last + 1].argmax(axis=1)
    # The periodogram is even about the last frequency.
    around = size // 2 - np.abs(size // 2 - peak[:, None] - np.arange(-1, 2))
    left, middle, right = np.sqrt(np.take_along_axis(heights, around, axis=1)).T
    shift = (right - left) / (2 * np.maximum(2 * middle - left - right, 1e-300))
    return np.clip((peak + np.clip(shift, -1, 1)) * n / size, low, high)


def _waves(cycles: Array, n: int) -> Array:
    """Complex sinusoids, as products of a fast and a slow one, which saves most of the sines."""
    side = math.isqrt(n) + 1
    angles = 2j * np.pi / n * cycles[:, None] * np.arange(side)
    return (np.exp(side * angles)[:, :, None] * np.exp(angles)[:, None]).reshape(-1, side**2)[:, :n]


class SinusoidRatio:
    """The gain in Whittle's log-likelihood from adding the best sinusoid to the null model.

    A flexible model bends towards a sinusoid and hides it, so the model is fitted again once the
    wave has been subtracted.
    """

    def __init__(self, fitter: Fitter, low: float, high: float):
        self.fitter, self.low, self.high = fitter, low, high
        (self.n,) = fitter.shape
        own = fitter.periodogram
        # Between the Fourier frequencies a wave jumps where the FFT joins the ends. Without a
        # taper it would gain by cancelling the jump that dependent data have there.
        taper = ("tukey", min(max(0.2, 20 / self.n), 1.0)) if fitter.family.names else None
        self.periodogram = own if own.tapers else Periodogram(fitter.shape, own.observed, taper)
        #: The number of independent ordinates.
        self.count = (self.n - 1) / 2 / self.periodogram.inflation

    def __call__(self, fields: Array, fit: Fit) -> tuple[Array, Array]:
        """Each field's gain, and its sinusoid's frequency in cycles per series."""
        transform = self._transform(fields)
        spectrum = fit.ratios.spectrum
        whitened = transform * np.sqrt((self.fitter.weights > 0) / spectrum)
        cycles = strongest(fft.irfft(whitened, self.n), self.low, self.high)
        theta = np.broadcast_to(fit.theta, (len(fields), fit.theta.shape[1]))
        spectrum = np.broadcast_to(spectrum, transform.shape)
        value = self._value(self._without(transform, cycles, spectrum), theta, spectrum)
        # The fit may have absorbed a sinusoid, which is then not the highest after whitening.
        if len(self.fitter.family.free) and self.low < self.high:
            other = strongest(fft.irfft(transform, self.n), self.low, self.high)
            rows = np.flatnonzero(np.abs(other - cycles) > 0.5)
            if rows.size:
                left = self._without(transform[rows], other[rows], spectrum[rows])
                second = self._value(left, theta[rows], spectrum[rows])
                cycles[rows] = np.where(second < value[rows], other[rows], cycles[rows])
                value[rows] = np.minimum(second, value[rows])
        gain = self.count * (self._value(transform, theta, spectrum) - value)
        return np.maximum(gain, 0), cycles

    def _transform(self, series: Array) -> Array:
        window = self.periodogram.window
        return fft.rfft(series if window is None else self.periodogram.centre(series) * window)

    def _without(self, transform: Array, cycles: Array, spectrum: Array) -> Array:
        """Regress a wave out of each transform, by generalised least squares."""
        waves, weights = _waves(cycles, self.n), self.fitter.weights / spectrum
        # As pairs of reals, the transforms have ordinary inner products.
        weights = np.repeat(weights, 2, axis=1)
        cosine, sine = (self._transform(part).view(float) for part in (waves.real, waves.imag))
        left = transform.view(float)

        def inner(a: Array, b: Array) -> Array:
            return np.einsum("bk,bk,bk->b", a, b, weights)[:, None]

        norm = inner(cosine, cosine)
        left = left - cosine * (inner(left, cosine) / norm)
        sine -= cosine * (inner(sine, cosine) / norm)
        # At a period of two the sine vanishes.
        left -= sine * (inner(left, sine) / (inner(sine, sine) + 1e-12 * norm))
        return left.view(complex)

    def _value(self, transform: Array, theta: Array, spectrum: Array) -> Array:
        """The least of Whittle's objective, from a start at which the spectrum is known."""
        fitter, ordinates = self.fitter, power(transform) + 1e-20
        if not len(fitter.family.free):
            return np.log(weighted_sum(ordinates / spectrum, fitter.weights))
        objective = WhittleObjective(ordinates, fitter.spectrum, fitter.weights)
        return minimise(objective, theta, fitter.region, 30, 2 * _PRECISION / self.count).value
