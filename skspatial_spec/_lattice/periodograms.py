"""The tapered and the truncated periodogram.

Both map a batch of fields to flat spectra, scaled so that white noise of variance one has
expectation one.
"""

import math
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy import fft

from .._typing import Array, Shape
from .frequencies import along, half_shape, lattice_axes, signed_indices
from .lags import (
    Convolution,
    apply_filter,
    box_spectrum,
    lag_products,
    lag_ranges,
    power,
    reach_of,
    resize,
    unwrap,
)
from .tapers import Taper, taper_values

#: Up to so many lags, a product with a table of cosines is faster than an FFT. On a longer axis
#: than the second, the table would take too much memory.
_SHORT_REACH, _LONG_AXIS = 320, 2**13
#: From this length on one FFT overflows the cache, and is split into so many shorter ones.
_LONG_SERIES, _PIECES = 2**18, 16


def outer(vectors: list[Array]) -> Array:
    return reduce(np.multiply.outer, vectors)


def _power_in_pieces(series: Array) -> Array:
    """``power(rfft(series))``, by one step of Cooley and Tukey's method and short transforms."""
    n, half = len(series), _PIECES // 2
    rows = fft.rfft(series.reshape(_PIECES, -1), axis=0)
    length = rows.shape[1]
    fine = math.gcd(length, 256)
    angles = -2j * np.pi / n * np.arange(half + 1)[:, None, None]
    twiddled = rows.reshape(half + 1, -1, fine)
    twiddled *= np.exp(angles * np.arange(fine))
    twiddled *= np.exp(angles * np.arange(0, length, fine)[:, None])
    rows = fft.fft(rows, overwrite_x=True)
    # Row r holds the frequencies r + _PIECES * j. Those past the middle mirror the missing rows.
    out = np.empty((length // 2 + 1, _PIECES))
    for start in range(0, len(out), 2**11):
        block = slice(start, min(start + 2**11, len(out)))
        out[block, : half + 1] = power(rows[:, block]).T
        out[block, half + 1 :] = power(rows[half - 1 : 0 : -1, ::-1][:, block]).T
    return out.reshape(-1)[: n // 2 + 1]


class Periodogram:
    """The periodogram of taper times mask times the mean-corrected field."""

    truncated = False

    def __init__(self, shape: Shape, observed: Array | None = None, taper: Taper = None):
        self.shape = shape
        self.observed = observed
        self.axes = lattice_axes(len(shape))
        self.size = math.prod(shape)
        self.n_observed = self.size if observed is None else int(observed.sum())
        self.max_lags = tuple(n - 1 for n in shape)
        self.tapers = None if taper is None else [taper_values(taper, n) for n in shape]
        self.window = None if self.tapers is None else outer(self.tapers)
        if observed is not None:
            self.window = observed * (1.0 if self.window is None else self.window)
        self.energy = float(self.size)
        #: The factor by which the window inflates the variance of a smooth sum of ordinates.
        self.inflation = 1.0
        if self.window is not None:
            squares = self.window**2
            self.energy = float(squares.sum())
            self.inflation = self.size * float(np.vdot(squares, squares)) / self.energy**2

    @property
    def raw(self) -> bool:
        """Whether it has no taper, gaps or truncation."""
        return self.window is None and not self.truncated

    def centre(self, fields: Array) -> Array:
        """Remove each field's mean over its observed cells, and put zeros in the gaps."""
        if self.observed is None:
            return fields - fields.mean(axis=self.axes, keepdims=True)
        fields = fields * self.observed
        return fields - self.observed * (fields.sum(self.axes, keepdims=True) / self.n_observed)

    def __call__(self, fields: Array) -> Array:
        if self.window is not None:
            fields = self.centre(fields) * self.window
        if fields.shape == (1, self.size) and self.size >= _LONG_SERIES and not self.size % _PIECES:
            ordinates = _power_in_pieces(fields[0])[None]
        else:
            ordinates = power(fft.rfftn(fields, axes=self.axes)).reshape(len(fields), -1)
        ordinates *= 1 / self.energy
        return ordinates

    def quadratic_form(self, symbol: Array, fields: Array) -> Array:
        """Return ``A @ x``, where ``x @ A @ x`` is the mean of ``symbol * periodogram(x)``."""
        gain = symbol / self.energy
        if self.window is None:
            return apply_filter(fields, gain, self.shape, self.shape)
        tapered = self.centre(fields) * self.window
        return self.centre(apply_filter(tapered, gain, self.shape, self.shape) * self.window)

    @cached_property
    def _window_products(self) -> Array:
        assert self.window is not None
        return lag_products(self.window, self.max_lags) / self.energy

    @cached_property
    def _window_transform(self) -> Array:
        return fft.rfftn(self.window)

    def _lag_window(self, reach: Shape) -> Array:
        if self.observed is not None:
            return resize(self._window_products, reach)
        if self.tapers is None:
            pairs = zip(lag_ranges(reach), self.shape, strict=True)
            return outer([1 - np.abs(lags) / n for lags, n in pairs])
        tapers = zip(self.tapers, reach, strict=True)
        return outer([lag_products(h, [m]) / (h @ h) for h, m in tapers])

    def expectation(self, autocovariance: Array) -> Array:
        """The exact mean of the periodogram, for boxes that reach no further than ``max_lags``."""
        ndim = len(self.shape)
        lag_window = self._lag_window(reach_of(autocovariance, ndim))
        values = box_spectrum(autocovariance * lag_window, self.shape)
        if self.window is not None:
            # A window lets the sample mean reach the non-zero frequencies, so removing it counts.
            weights = np.ones(self.shape) if self.observed is None else self.observed
            weights = weights / self.n_observed
            with_mean = Convolution(autocovariance, self.shape)(weights)
            of_mean = (with_mean * weights).sum(self.axes, keepdims=True)
            cross = fft.rfftn(self.window * (2 * with_mean - of_mean), axes=self.axes)
            values -= (cross * self._window_transform.conj()).real / self.energy
        return values.reshape(*values.shape[:-ndim], -1)

    def expectation_of_quadrant(self, quadrant: Array) -> Array:
        """The same, several times faster, for no window and an autocovariance even in each lag."""
        ndim, values = len(self.shape), quadrant
        for axis, n in zip(self.axes[::-1], self.shape[::-1], strict=True):
            count = values.shape[axis]
            if ndim == 1 or count > _SHORT_REACH or n > _LONG_AXIS:
                weights = along(_both_signs(n, count), axis % ndim, ndim)
                values = fft.rfft(values * weights, n, axis=axis).real
            elif axis == -1:
                values = values @ _lag_cosines(n)[:count]
            else:
                lines = values.reshape(*values.shape[: axis + 1], -1)
                half = _lag_cosines(n)[:count].T @ lines
                values = half.reshape(*half.shape[:-1], *values.shape[axis + 1 :])
        for axis in self.axes[:-1]:
            values = values.take(np.abs(signed_indices(self.shape[axis])), axis=axis)
        return np.ascontiguousarray(values).reshape(*values.shape[:-ndim], -1)


def _both_signs(n: int, count: int) -> Array:
    """The share of a line's pairs of cells that lie at each lag or at its opposite."""
    lags = np.arange(count)
    return np.where(lags, 2 - 2 * lags / n, 1)


@lru_cache(maxsize=4)
def _lag_cosines(n: int) -> Array:
    """From an even autocovariance's short lags to the mean periodogram, up to frequency pi."""
    count = min(n, _SHORT_REACH)
    steps = np.outer(np.arange(count), np.arange(n // 2 + 1)) % n
    return np.cos(2 * np.pi / n * np.arange(n))[steps] * _both_signs(n, count)[:, None]


class TruncatedPeriodogram(Periodogram):
    """The transform of the unbiased autocovariances up to ``max_lags``. It can be negative."""

    truncated = True

    def __init__(self, shape: Shape, max_lags: Shape):
        super().__init__(shape)
        self.max_lags = max_lags
        self._pairs = np.ones((1,) * len(shape))
        for axis, (lags, n) in enumerate(zip(lag_ranges(max_lags), shape, strict=True)):
            self._pairs = self._pairs * along(n - np.abs(lags), axis, len(shape))

    def __call__(self, fields: Array) -> Array:
        unbiased = lag_products(self.centre(fields), self.max_lags) / self._pairs
        return box_spectrum(unbiased, self.shape).reshape(len(fields), -1)

    def quadratic_form(self, symbol: Array, fields: Array) -> Array:
        kernel = unwrap(
            fft.irfftn(symbol.reshape(half_shape(self.shape)), self.shape), self.max_lags
        )
        return self.centre(Convolution(kernel / self._pairs, self.shape)(self.centre(fields)))

    def _lag_window(self, reach: Shape) -> Array:
        return np.ones(())
