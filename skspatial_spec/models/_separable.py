"""Sums of separable terms, the form in which scale mixtures are evaluated."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._typing import Array


def sum_of_products(weights: Array, factors: Sequence[Array], mesh: bool = True) -> Array:
    """``sum(weights[q] * prod(factor[q]))``, on the mesh of the factors' last axes or pointwise.

    ``weights`` has shape (batch, terms) and each factor (batch or 1, terms, length).
    """
    head = weights[:, :, None]
    for factor in factors[:-1]:
        head = head[..., None] * factor[:, :, None] if mesh else head * factor
        head = head.reshape(*weights.shape, -1)
    if not mesh:
        return (head * factors[-1]).sum(axis=1)
    values = head.swapaxes(1, 2) @ factors[-1]
    return values.reshape(len(weights), *(factor.shape[-1] for factor in factors))


def walk_probabilities(time: Array, max_lag: int) -> Array:
    """``exp(-time) I_k(time)`` for k up to ``max_lag``, on a new last axis.

    That is the chance that a random walk in continuous time stands at k.
    """
    time = np.maximum(time, 1e-100)
    upper, lower = (special.ive(k, np.minimum(time, 1e8)) for k in (max_lag + 1, max_lag))
    half = max_lag + 0.5
    estimate = time / (half + np.hypot(half + 1, time))
    ratio = np.where((upper > 1e-280) & (time < 1e8), upper / np.maximum(lower, 1e-290), estimate)
    # Downwards, the recurrence for the ratios of successive terms is stable.
    values = np.empty((max_lag + 1, *time.shape))
    step = 2 / time
    for k in range(max_lag, 0, -1):
        values[k] = ratio = 1 / (k * step + ratio)
    values[0] = special.i0e(time)
    # The floor keeps subnormal numbers, which are slow, out of later products.
    return np.moveaxis(np.maximum(np.cumprod(values, axis=0), 1e-60), 0, -1)
