"""Autoregressions of a series on its past, whose autocovariances follow from a recursion."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import signal

from .._lattice.frequencies import Groups
from .._typing import Array
from .family import LagRequest
from .filters import AUTOREGRESSIVE, Filter
from .stability import step_down

#: Beyond this order, the roots cost more to find than an FFT.
_MAX_ORDER = 60


class CausalAutoregression(Filter):
    """An FFT would need a grid of millions as a root nears the unit circle; this needs none."""

    def __init__(self, names: Sequence[str], groups: Groups):
        super().__init__(names, groups, AUTOREGRESSIVE)
        self.order = self.extent[0] // self.stride
        self.closed_form = self.order <= _MAX_ORDER

    def quadrant(self, theta: Array, request: LagRequest) -> Array | None:
        if not self.closed_form:
            return None
        count, size = theta.shape
        # A tiny imaginary step gives exact derivatives, and cannot leave the stationary region.
        points = theta[:, None] + 1e-30j * np.eye(size) if request.gradient else theta[:, None]
        ar = self.dense(points.reshape(-1, size))
        first = _first_autocovariances(ar)
        # What is below 1e-7 of the least value of the spectrum is negligible.
        tolerance = 1e-7 / (1 + np.abs(ar).sum(axis=1).max()) ** 2
        companion = np.tile(np.eye(self.order, k=-1), (count, 1, 1))
        companion[:, 0] = self.dense(theta)
        rate = -np.log(np.clip(np.abs(np.linalg.eigvals(companion)).max(), 1e-9, 1 - 1e-12))
        # The factor allows for repeated roots and for the derivatives, which die out more slowly.
        needed = 2 * self.order + 1.5 * np.log(np.abs(first).max() / tolerance) / rate
        length = 1 + int(min(needed, max(request.limit[0] // self.stride, self.order)))
        values: Array = np.zeros((len(ar), length), ar.dtype)
        for row, weights, start in zip(values, ar, first, strict=True):
            polynomial = np.append(1, -weights)
            row[: len(start)] = np.convolve(start, polynomial)[: len(start)]
            row[:] = signal.lfilter([1.0], polynomial, row)
        values = values.reshape(count, -1, length)
        if request.gradient:
            values = np.concatenate([values[:, :1].real, 1e30 * values.imag], axis=1)
        last = np.flatnonzero((np.abs(values) > tolerance).any(axis=(0, 1)))[-1]
        out = np.zeros((*values.shape[:2], (last + 1) * self.stride))
        out[..., :: self.stride] = values[..., : last + 1]
        return out[..., : request.limit[0] + 1]


def _first_autocovariances(ar: Array) -> Array:
    """Lags 0 to p, by the Durbin-Levinson recursion run down to order one and up again."""
    predictors = list(step_down(ar))
    values = reduce(np.divide, (1 - w[:, -1:] ** 2 for w in predictors), np.ones((1, 1)))
    for weights in predictors[::-1]:
        values = np.column_stack([values, (weights * values[:, ::-1]).sum(axis=1)])
    return values
