"""What uneven variance does to the residual correlations, without drawing any replicates."""

import numpy as np
from scipy import fft

from .._lattice.periodograms import outer
from .._spectral.fitter import Fitter
from .._typing import Array
from .schemes import interior_residuals


def lag_variances(fitter: Fitter, theta: Array, values: Array) -> Array:
    """Each correlation's variance under random signs, over its variance if the sizes were shuffled.

    That is the mean of ``e[t]**2 * e[t + lag]**2`` for standardised residuals, with cells weighted
    as the periodogram weights them. The lags are those of the torus, in the order of the FFT.
    """
    periodogram = fitter.periodogram
    residuals, known = interior_residuals(fitter.family, theta, values, periodogram.observed, True)
    weights = known if periodogram.window is None else known * periodogram.window**2
    residuals = residuals - np.mean(residuals, where=known)
    squares = np.square(residuals, out=residuals)
    squares *= weights
    total = float(weights.sum())
    squares *= total / squares.sum()
    products = _circular_products(squares)
    del residuals, squares
    if periodogram.observed is None:
        # The weights are then a product of one profile for each axis, and so are their pairs.
        axes = set(range(values.ndim))
        profiles = [weights.sum(axis=tuple(axes - {k})) / total for k in range(values.ndim)]
        pairs = outer([_circular_products(profile) for profile in profiles])
        pairs *= total**2
    else:
        pairs = _circular_products(weights)
    seen = pairs > 1e-9 * pairs.flat[0]
    np.divide(np.maximum(products, 0, out=products), pairs, out=products, where=seen)
    products[~seen] = 1
    return products


def _circular_products(x: Array) -> Array:
    transform = fft.rfftn(x)
    transform *= transform.conj()
    return fft.irfftn(transform, x.shape, overwrite_x=True)
