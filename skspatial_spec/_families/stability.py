"""How far a lag polynomial is from vanishing on the unit torus."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._lattice.frequencies import lattice_axes
from .._typing import Array


def step_down(ar: Array) -> Iterator[Array]:
    """The Durbin-Levinson recursion run backwards: the best predictors of each lower order."""
    while ar.shape[1]:
        yield ar
        head, last = ar[:, :-1], ar[:, -1:]
        if not head.shape[1]:
            return
        # Clipping keeps an unstable polynomial finite, and leaves a tiny imaginary step alone.
        if not np.abs(last).max(initial=0) < 1 - 1e-12:
            last = np.where(np.abs(last) < 1 - 1e-12, last, np.sign(last.real) * (1 - 1e-12))
        ar = (head + last * head[:, ::-1]) / (1 - last * last)
        if not np.abs(ar).max(initial=0) < 1e50:
            ar = np.where(np.abs(ar) < 1e50, ar, 1e50 * np.sign(ar.real))


def partial_autocorrelations(ar: Array) -> Array:
    """All of them lie in (-1, 1) if and only if the autoregression is stable."""
    return np.concatenate([weights[:, -1:] for weights in step_down(ar)][::-1], axis=1)


def autoregression(partial: Array) -> Array:
    """The inverse of ``partial_autocorrelations``."""
    ar = partial.copy()
    for k in range(1, ar.shape[1]):
        ar[:, :k] -= ar[:, k : k + 1] * ar[:, :k][:, ::-1]
    return ar


def corner_signs(lags: Array) -> Array:
    """``exp(-i lag . frequency)`` at the frequencies in {0, pi}^d, (n_lags, 2^d)."""
    corners = np.array(list(itertools.product((0, 1), repeat=lags.shape[1])))
    return 1.0 - 2 * ((lags @ corners.T) % 2)


def distance_from_zero(weights: Array, lags: Array, real: bool) -> Array:
    """The least modulus of ``1 + sum(weights * exp(-i lag . frequency))``, for each row.

    It is negative if the polynomial cannot be reached from the constant 1 without vanishing:
    a real one has changed sign, or a complex one winds round the origin.
    """
    # Far from the edge, the triangle inequality's bound serves as well as the least value.
    least = 1 - np.abs(weights).sum(axis=1)
    if (unsure := least < 0.1).any():
        least[unsure] = _search(weights[unsure], lags, real)
    return least


def _search(weights: Array, lags: Array, real: bool) -> Array:
    ndim = lags.shape[1]
    density = {1: 256, 2: 24, 3: 12}.get(ndim, 8)
    size = np.maximum(density * np.abs(lags).max(axis=0), 1)
    if len(weights) > 1 and len(weights) * size.prod() > 2**20:
        return np.concatenate([_search(w, lags, real) for w in np.array_split(weights, 2)])
    axes = lattice_axes(ndim)
    periodic = np.zeros((len(weights), *size))
    periodic[(slice(None), *(lags % size).T)] = weights
    values = 1 + np.fft.fftn(periodic, axes=axes)
    height = values.real if real else np.abs(values)
    least = height.min(axis=axes)
    near = (least > 0) & (least < 0.1 * (1 + np.abs(weights).sum(axis=1)))
    if near.any():
        least[near] = _polish(height[near], weights[near], lags, real)
    if not real:
        for axis in axes:
            turns = np.angle(np.roll(values, -1, axis) * values.conj()).sum(axis, keepdims=True)
            least = np.where((np.abs(turns) > np.pi).any(axis=axes), -np.abs(least), least)
        # The zoom finds an isolated zero only to about this height.
        least -= 1e-5
    return least


def _polish(height: Array, weights: Array, lags: Array, real: bool) -> Array:
    """Zoom in on the three lowest distinct local minima of the grid."""
    size = np.array(height.shape[1:])
    lowest = np.ones(height.shape, dtype=bool)
    for axis, shift in itertools.product(lattice_axes(len(size)), (-1, 1)):
        lowest &= height <= np.roll(height, shift, axis)
    minima = np.where(lowest, height, 1e9).reshape(len(height), -1)
    picks = []
    for _ in range(3):
        picks.append(minima.argmin(axis=1))
        minima = np.where(minima <= minima.min(axis=1, keepdims=True) + 1e-12, 1e9, minima)
    centre = np.stack(np.unravel_index(np.stack(picks, 1), tuple(size)), -1) * (2 * np.pi / size)
    stencil = np.array(list(itertools.product((-1, -0.5, 0, 0.5, 1), repeat=len(size))))
    stencil = stencil * (2 * np.pi / size)
    for _ in range(7 if real else 14):
        rotated = weights[:, None] * np.exp(-1j * centre @ lags.T)
        values = 1 + rotated @ np.exp(-1j * lags @ stencil.T)
        local = values.real if real else np.abs(values)
        centre = centre + stencil[local.argmin(axis=-1)]
        stencil = stencil * 0.4
    return local.min(axis=(1, 2))
