"""A causal filter on a field starts from one corner, and the spectrum does not say which."""

import itertools

import numpy as np
from scipy import fft

from .._families.algebra import ProductFamily, SpaceTimeFamily
from .._families.family import Family
from .._lattice.frequencies import fourier_grid, half_shape
from .._typing import Array, Shape


def mirrored(gain: Array, axes: Shape, ndim: int) -> Array:
    """The gain, on the half grid, of a real filter that is reversed along these axes."""
    if ndim - 1 in axes:
        gain, axes = gain.conj(), tuple(a for a in range(ndim) if a not in axes)
    for axis in axes:
        gain = gain.take(-np.arange(gain.shape[axis - ndim]), axis=axis - ndim)
    return gain


def _time_axes(family: Family) -> set[int]:
    if isinstance(family, ProductFamily):
        return _time_axes(family.left) | _time_axes(family.right)
    if isinstance(family, SpaceTimeFamily):
        return {family.axis}
    return {0} if family.ndim == 1 else set()


def corners(family: Family, theta: Array) -> list[Shape]:
    """The sets of axes along which the filter, reversed, is another one with the same spectrum.

    The first is empty. A symmetric filter has no other, and time is never reversed.
    """
    space = sorted(set(range(family.ndim)) - _time_axes(family))
    found: dict[Shape, Array] = {}
    if not space:
        return [()]
    size = tuple(2 * lag + 5 for lag in family.extent)
    own = family.transfer(theta, fourier_grid(size)).reshape(half_shape(size))
    for count in range(len(space) + 1):
        for axes in itertools.combinations(space, count):
            gain = mirrored(own, axes, family.ndim)
            known = any(np.allclose(gain, other, 1e-9, 0) for other in found.values())
            if not axes or (not known and np.allclose(np.abs(gain), np.abs(own), 1e-9, 0)):
                found[axes] = gain
    return list(found)


def one_sided(family: Family, theta: Array) -> list[bool]:
    """For each axis, whether an innovation can be found without the cells that come after it."""
    size = tuple(2 * lag + 5 for lag in family.extent)
    gain = 1 / family.transfer(theta, fourier_grid(size)).reshape(half_shape(size))
    weights = np.abs(fft.irfftn(gain, size))
    later = (weights.swapaxes(axis, 0)[n // 2 + 1 :] for axis, n in enumerate(size))
    return [bool(part.max() < 1e-9 * weights.max()) for part in later]


def whitening_gains(family: Family, theta: Array, size: Shape) -> Array:
    """The inverse filters on a torus, by corner and row of coefficients."""
    grid = fourier_grid(size)
    gain = 1 / np.array([family.transfer(row, grid) for row in theta])
    gain = gain.reshape(-1, *half_shape(size))
    return np.array([mirrored(gain, axes, family.ndim) for axes in corners(family, theta[0])])
