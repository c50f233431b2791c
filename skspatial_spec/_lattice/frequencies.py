"""Sets of frequencies, and the layout of the real FFT.

A spectrum on a lattice is a flat array in the order of ``rfftn``. That half grid stands for the
whole one through ``fourier_weights``.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache

import numpy as np

from .._typing import Array, Shape

Lag = tuple[int, ...]
Groups = tuple[tuple[Lag, ...], ...]

_CACHED_CELLS = 2**16


class Frequencies:
    """Frequencies in radians: the mesh of ``axes``, or scattered points with those coordinates.

    ``resolution`` is the least value of ``|2 sin(x / 2)|`` that a model uses, axis by axis. On n
    Fourier frequencies the other n - 1 values multiply to n, so 1 / n at a pole makes the
    logarithms sum to zero, as their integral does.
    """

    def __init__(self, axes: Sequence[Array], mesh: bool, resolution: Sequence[float] = ()):
        self.axes = tuple(axes)
        self.mesh = mesh
        self.ndim = len(self.axes)
        self.shape = tuple(len(axis) for axis in self.axes) if mesh else (len(self.axes[0]),)
        self.size = math.prod(self.shape)
        self.resolution = tuple(resolution) or (1e-100,) * self.ndim
        # A mesh is always a Fourier grid, whose one axis then steps evenly from zero.
        self._long = mesh and self.ndim == 1 and self.size > 4096
        self._cache: dict[Hashable, Array] = {}

    def spread(self, values: Array, axis: int) -> Array:
        """Shape values along one axis so that they broadcast against the others."""
        return along(values, axis, self.ndim) if self.mesh else values

    def flatten(self, values: Array) -> Array:
        return np.broadcast_to(values, self.shape).reshape(-1)

    def component(self, axis: int) -> Array:
        return self.flatten(self.spread(self.axes[axis], axis))

    def points(self) -> Array:
        return np.stack([self.component(axis) for axis in range(self.ndim)], axis=-1)

    def cached(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        value = self._cache.get(key)
        if value is None:
            if len(self._cache) > 16:
                self._cache.clear()
            value = self._cache[key] = compute()
        return value

    def waves(self, groups: Groups, wave: np.ufunc = np.cos) -> Array:
        """For each group, the sum over its lags of ``wave(lag . frequency)``."""

        def compute() -> Array:
            total = np.zeros((len(groups), *self.shape))
            for row, group in zip(total, groups, strict=True):
                for lag in group:
                    if self._long:
                        row += _progression(wave, lag[0] * self.axes[0][1], self.size)
                    else:
                        row += wave(
                            sum(k * self.spread(self.axes[a], a) for a, k in enumerate(lag) if k)
                        )
            return total.reshape(len(groups), self.size)

        return self.cached((groups, wave.__name__), compute)

    def log_sine(self, axis: int = 0) -> Array:
        """``log |2 sin(frequency / 2)|`` along one axis, flattened."""

        def compute() -> Array:
            if self._long:
                sines = _progression(np.sin, self.axes[0][1] / 2, self.size)
                return _log_double(sines, self.resolution[0])
            values = log_sine(self.axes[axis], self.resolution[axis])
            return self.flatten(self.spread(values, axis))

        return self.cached(("log_sine", axis), compute)


def log_sine(angle: Array, floor: float) -> Array:
    values = np.multiply(angle, 0.5)
    return _log_double(np.abs(np.sin(values, out=values), out=values), floor)


def _log_double(values: Array, floor: float) -> Array:
    values *= 2
    return np.log(np.maximum(values, floor, out=values), out=values)


def _progression(wave: np.ufunc, step: float, count: int) -> Array:
    """``wave(step * arange(count))`` by the addition formulas, which is ten times faster."""
    fine = step * np.arange(256)
    coarse = step * np.arange(0, count, 256)
    shifted = np.cos(coarse) if wave is np.sin else -np.sin(coarse)
    values = np.column_stack([wave(coarse), shifted]) @ np.array([np.cos(fine), np.sin(fine)])
    return values.reshape(-1)[:count]


def along(values: Array, axis: int, ndim: int) -> Array:
    return values.reshape([-1 if a == axis else 1 for a in range(ndim)])


def lattice_axes(ndim: int) -> Shape:
    """The trailing axes of a batch of fields."""
    return tuple(range(-ndim, 0))


def half_shape(shape: Shape) -> Shape:
    return (*shape[:-1], shape[-1] // 2 + 1)


def signed_indices(n: int) -> Array:
    """0, 1, ..., n // 2, then the negative indices, in the order of the FFT."""
    index = np.arange(n)
    return np.where(index > n // 2, index - n, index)


def _fourier_grid(shape: Shape) -> Frequencies:
    indices = [*map(signed_indices, shape[:-1]), np.arange(shape[-1] // 2 + 1, dtype=float)]
    axes = [index * (2 * np.pi / n) for index, n in zip(indices, shape, strict=True)]
    return Frequencies(axes, True, [1 / n for n in shape])


_small_fourier_grid = lru_cache(maxsize=16)(_fourier_grid)


def fourier_grid(shape: Shape) -> Frequencies:
    return (_small_fourier_grid if math.prod(shape) <= _CACHED_CELLS else _fourier_grid)(shape)


def multiplicity(shape: Shape) -> Array:
    """How many frequencies of the whole grid each entry of the half grid stands for."""
    counts = np.full(half_shape(shape), 2.0)
    counts[..., 0] = 1
    if shape[-1] % 2 == 0:
        counts[..., -1] = 1
    return counts.reshape(-1)


def fourier_weights(shape: Shape, kept: Array | None = None) -> Array:
    """Weights that average a flat spectrum over the non-zero Fourier frequencies that are kept."""
    weights = multiplicity(shape)
    if kept is not None:
        weights *= kept
    weights[0] = 0
    weights *= 1 / (math.prod(shape) - 1 if kept is None else weights.sum())
    return weights


def flat_positions(indices: Sequence[Array], shape: Shape) -> Array:
    """Where signed Fourier indices, one broadcastable array per axis, lie in a flat spectrum."""
    sign = np.where(indices[-1] < 0, -1, 1)
    position = np.zeros((), dtype=np.intp)
    for index, n, length in zip(indices, shape, half_shape(shape), strict=True):
        position = position * length + (sign * index) % n
    return position
