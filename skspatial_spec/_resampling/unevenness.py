"""What uneven variance does to the residual correlations, without drawing any replicates."""

import numpy as np
from scipy import fft

from .._lattice.lags import power
from .._spectral.fitter import Fitter
from .._typing import Array
from .schemes import trusted_residuals


def lag_variances(fitter: Fitter, theta: Array, values: Array) -> Array:
    """Each correlation's variance under random signs, over its variance if the sizes were shuffled.

    That is the mean of ``e[t]**2 * e[t + lag]**2`` for standardised residuals, with cells weighted
    as the periodogram weights them. The lags are those of the torus, in the order of the FFT.
    """
    periodogram = fitter.periodogram
    residuals, known = trusted_residuals(fitter.family, theta, values, periodogram.observed)
    weights = known * (1.0 if periodogram.window is None else periodogram.window**2)
    squares = weights * np.square(residuals - residuals[known].mean())
    squares *= weights.sum() / squares.sum()
    products, pairs = (fft.irfftn(power(fft.rfftn(x)), values.shape) for x in (squares, weights))
    seen = pairs > 1e-9 * pairs.flat[0]
    return np.divide(np.maximum(products, 0), pairs, out=np.ones(values.shape), where=seen)
