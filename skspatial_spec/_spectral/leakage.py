"""The covariance of weighted sums of an untapered periodogram, from its ordinates' correlations.

Let two Fourier frequencies differ on the set S of axes, by delta. The covariance of the discrete
Fourier transform at the two has the modulus

    |alternating sum of H_S over the corners of their box| / prod(2 n sin(delta / 2)),

where H_S transforms the autocovariance times sign(lag) on those axes and 1 - |lag| / n on the
others. Pairs that differ on one axis are summed by FFT along each line, or along a sample of many
lines. The rest, which stem from the lattice's corners and are usually slight, are sampled.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from .._lattice.frequencies import flat_positions, half_shape, multiplicity, signed_indices
from .._lattice.lags import lag_ranges, reach_of, wrap
from .._lattice.periodograms import outer
from .._linalg import blocks_of, gram
from .._typing import Array, Shape

_PAIRS = 2**13
#: On two axes, about so many lines of frequencies stand for twice as many or more. That moved
#: standard errors by under 0.5%. On three, lines do not change smoothly enough along their order.
_LINES = 48


def gaussian_covariance(symbols: Array, expected: Array, box: Array, shape: Shape) -> Array:
    """The covariance of ``mean(symbol * periodogram)`` for the symbols, on a Gaussian field."""
    counts, total = multiplicity(shape), np.zeros((len(symbols),) * 2)
    for b in blocks_of(len(expected)):
        total += gram(symbols[:, b] * (expected[b] * np.sqrt(counts[b])))
    rng = np.random.default_rng(0)
    for axes, transform in _edge_transforms(box, shape):
        if len(axes) == 1:
            total += _along_axis(symbols, expected, transform, shape, axes[0])
        else:
            total += _sampled(symbols, transform, shape, axes, rng)
    return 2 * total / math.prod(shape) ** 2


def _edge_transforms(box: Array, shape: Shape) -> Iterator[tuple[Shape, Array]]:
    """H for each set of axes. It is imaginary for an odd set and real for an even one, so one of
    each share an FFT.
    """
    ndim, lags = len(shape), lag_ranges(reach_of(box, len(shape)))
    sets = [s for k in range(1, ndim + 1) for s in itertools.combinations(range(ndim), k)]
    factors = [(1 - np.abs(k) / n, np.sign(k)) for k, n in zip(lags, shape, strict=True)]
    for pair in itertools.zip_longest(*([s for s in sets if len(s) % 2 == k] for k in (1, 0))):
        windows = [outer([f[a in s] for a, f in enumerate(factors)]) for s in pair if s]
        values = fft.rfft(wrap(box * sum(windows[1:], windows[0]), -1, shape[-1]), overwrite_x=True)
        for axis in range(ndim - 2, -1, -1):
            values = fft.fft(wrap(values, axis, shape[axis]), axis=axis, overwrite_x=True)
        for axes, part in zip(pair, (values.imag, values.real), strict=True):
            if axes:
                yield axes, part.flatten()


def _kernel(steps: Array, n: int) -> Array:
    return (2 * n * np.sin(np.pi * steps / n)) ** -2.0


def _sample_of_lines(spectrum: Array, axis: int, count: int) -> Array:
    """Weights for a systematic sample, which favours the lines where the spectrum varies most."""
    least = np.maximum(spectrum.min(axis=axis), 1e-15 * spectrum.max())
    sizes = np.sqrt(spectrum.max(axis=axis) / least)[:count]
    chances = np.minimum(_LINES / 2 * (sizes / sizes.sum() + 1 / count), 1)
    return np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) / chances


def _along_axis(
    symbols: Array, expected: Array, transform: Array, shape: Shape, axis: int
) -> Array:
    """Expand ``w w' (H - H')^2 K(delta)`` into three convolutions along every line."""
    n, others = shape[axis], [a for a in range(len(shape)) if a != axis]
    kernel = fft.rfft(np.append(0, _kernel(np.arange(1, n), n))).real * multiplicity((n,)) / n
    ranges = [signed_indices(shape[a]) for a in others]
    counts = np.ones(1)
    if others:
        # Opposite lines contribute equally.
        ranges[-1] = np.arange(shape[others[-1]] // 2 + 1)
        counts = multiplicity(tuple(shape[a] for a in others))
    lines = [index.reshape(-1, 1) for index in np.meshgrid(*ranges, indexing="ij")]
    if len(others) == 1 and len(counts) > 2 * _LINES:
        counts = counts * _sample_of_lines(expected.reshape(half_shape(shape)), axis, len(counts))
        lines, counts = [line[counts > 0] for line in lines], counts[counts > 0]
    total = np.zeros((len(symbols), len(symbols)))
    step = max(1, 2**14 // n)
    for start in range(0, len(counts), step):
        rows = slice(start, start + step)
        indices = [line[rows] for line in lines]
        indices.insert(axis, signed_indices(n)[None])
        positions = flat_positions(indices, shape)
        edge = transform.take(positions) * np.where(indices[-1] < 0, -1.0, 1.0)
        w = symbols.take(positions, axis=1)
        once = w * edge
        plain, first, second = (
            fft.rfft(x).view(float).reshape(len(w), -1) for x in (w, once, once * edge)
        )
        weights = (counts[rows, None] * np.repeat(kernel, 2)).reshape(-1)
        total += (plain * weights) @ second.T - (first * weights) @ first.T
    return total + total.T


def _sampled(
    symbols: Array, transform: Array, shape: Shape, axes: Shape, rng: np.random.Generator
) -> Array:
    """Importance sampling, which favours frequencies near 0 and pi, and near each other."""
    first, second, weight = [], [], np.full(_PAIRS, 1 / _PAIRS)
    for axis, n in enumerate(shape):
        index = signed_indices(n)
        near = 1 / (1 + np.abs(index))
        near /= near.sum()
        chance = 0.4 * near + 0.2 * np.roll(near, n // 2) + 0.4 / n
        own = other = rng.choice(n, _PAIRS, p=chance)
        weight /= chance[own]
        if axis in axes:
            beside = (own + rng.choice(n, _PAIRS, p=near)) % n
            other = np.where(rng.random(_PAIRS) < 0.5, beside, rng.choice(n, _PAIRS, p=chance))
            steps = (other - own) % n
            weight *= (
                np.append(0, _kernel(np.arange(1, n), n))[steps] * 2 / (near[steps] + chance[other])
            )
        first.append(index[own])
        second.append(index[other])
    difference = np.zeros(_PAIRS)
    for swapped in itertools.product((False, True), repeat=len(axes)):
        corner = list(first)
        for axis in itertools.compress(axes, swapped):
            corner[axis] = second[axis]
        sign = (-1) ** sum(swapped) * np.where(corner[-1] < 0, (-1) ** len(axes), 1)
        difference += sign * transform.take(flat_positions(corner, shape))
    left, right = (symbols.take(flat_positions(point, shape), axis=1) for point in (first, second))
    total = (left * (weight * difference**2)) @ right.T
    return (total + total.T) / 2
