"""A variance that varies over the lattice, from squared leave-one-out residuals."""

import numpy as np
from scipy import signal

from .._typing import Array
from .lags import box_lags

#: On a series the kernel is so many cells wide, to average about as many residuals as on a field.
_SERIES_WIDTH = 8
#: Beyond this many cells the kernel is cut off, and the overall variance takes over.
_REACH = 256
#: A local variance is never below this share of the overall one.
FLOOR = 0.003
#: A narrow kernel follows sharp changes but is noisy, so it is paired with one this much wider.
_WIDER = 4


def closeness(lags: Array) -> Array:
    """The weight of a residual at these lags. Its long tail reaches into wide gaps."""
    width = _SERIES_WIDTH if lags.shape[-1] == 1 else 1
    return np.asarray((1 + ((lags / width) ** 2).sum(axis=-1)) ** -2.0)


def local_variance(residuals: Array, observed: Array, width: float = 1) -> Array:
    """At each cell, the weighted mean square of the other cells' standardised residuals."""
    reach = np.minimum(np.subtract(observed.shape, 1), _REACH)
    lags = box_lags(reach)
    kernel = (closeness(lags / width) * lags.any(axis=1)).reshape(2 * reach + 1)
    squares = np.where(observed, residuals, 0.0) ** 2
    total, weight = (signal.fftconvolve(x, kernel, "same") for x in (squares, 1.0 * observed))
    # Far from every observed cell, the transforms leave only rounding error.
    least = 1e-11
    return np.asarray(
        (np.maximum(total, 0) + least * squares.sum() / observed.sum())
        / (np.maximum(weight, 0) + least)
    )


def variance_factors(residuals: Array, observed: Array) -> Array:
    """What to multiply a stationary model's error variances by, at each cell."""
    near, wide = (local_variance(residuals, observed, width) + FLOOR for width in (1, _WIDER))
    factors = np.sqrt(near * wide)
    return np.asarray(factors * np.mean(residuals[observed] ** 2 / factors[observed]))
