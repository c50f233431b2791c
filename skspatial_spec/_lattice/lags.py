"""Functions of the lag, held as boxes.

A box has odd length 2m + 1 on each lattice axis, with lag zero at its centre. Lags outside it
count as zero. Leading axes are batch axes.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft, signal

from .._typing import Array, Shape
from .frequencies import Frequencies, half_shape, lattice_axes


def reach_of(box: Array, ndim: int) -> Shape:
    return tuple(n // 2 for n in box.shape[-ndim:])


def lag_ranges(reach: Sequence[int]) -> list[Array]:
    return [np.arange(-m, m + 1) for m in reach]


def box_lags(reach: Iterable[int]) -> Array:
    """Every lag of a box, as rows in the box's own order."""
    mesh = np.meshgrid(*lag_ranges(list(reach)), indexing="ij")
    return np.stack(mesh, axis=-1).reshape(-1, len(mesh))


def half_lags(reach: Iterable[int], radius: float = np.inf) -> Array:
    """One of each pair of opposite lags in a box, up to a length, shortest first."""
    lags = box_lags(reach)
    lags = lags[: len(lags) // 2 : -1]
    lengths = (lags**2).sum(axis=1)
    return lags[np.argsort(lengths, kind="stable")][: np.sum(lengths <= radius**2 + 1e-9)]


def _pairs(fields: Array, lag: list[int]) -> tuple[Array, Array]:
    first, second = (
        (..., *(slice(max(s * k, 0), min(s * k, 0) or None) for k in lag)) for s in (1, -1)
    )
    return fields[first], fields[second]


def pair_shares(observed: Array, lags: Array) -> Array:
    """At each lag, the number of pairs of observed cells over the number of those cells."""
    counts = [np.count_nonzero(np.logical_and(*_pairs(observed, lag))) for lag in lags.tolist()]
    return np.array(counts) / np.count_nonzero(observed)


def products_at(fields: Array, lags: Array) -> Array:
    """For each field, the sums of ``x[t] * x[t + lag]`` at a few lags."""
    axes = list(range(fields.ndim))
    pairs = (_pairs(fields, lag) for lag in lags.tolist())
    return np.column_stack([np.einsum(x, axes, y, axes, [0]) for x, y in pairs]).astype(float)


def resize(box: Array, reach: Sequence[int]) -> Array:
    """Crop a box, or pad it with zeros, to the given reach."""
    extra = [m - old for m, old in zip(reach, reach_of(box, len(reach)), strict=True)]
    box = box[(..., *(slice(-e, e) if e < 0 else slice(None) for e in extra))]
    if max(extra) <= 0:
        return box
    return np.pad(box, [(0, 0)] * (box.ndim - len(reach)) + [(max(e, 0),) * 2 for e in extra])


def mirror(quadrant: Array, ndim: int) -> Array:
    """Extend a function of the non-negative lags that is even in each of them to a box."""
    for axis in lattice_axes(ndim)[::-1]:
        negative = quadrant.swapaxes(axis, 0)[:0:-1].swapaxes(axis, 0)
        quadrant = np.concatenate([negative, quadrant], axis=axis)
    return quadrant


def unwrap(periodic: Array, reach: Sequence[int]) -> Array:
    """Cut a box out of a function of the lag that is stored in the order of the FFT."""
    for axis, lags in zip(lattice_axes(len(reach)), lag_ranges(reach), strict=True):
        periodic = periodic.take(lags, axis=axis, mode="wrap")
    return periodic


def wrap(box: Array, axis: int, n: int) -> Array:
    """Add up the lags that agree modulo n, along one axis."""
    length = box.shape[axis]
    shape = list(box.shape)
    shape[axis] = n
    out = np.zeros(shape, dtype=box.dtype)
    source, target = box.swapaxes(axis, 0), out.swapaxes(axis, 0)
    done = 0
    while done < length:
        start = (done - length // 2) % n
        count = min(n - start, length - done)
        target[start : start + count] += source[done : done + count]
        done += count
    return out


def box_spectrum(box: Array, shape: Shape) -> Array:
    """The Fourier transform of an even box on the half grid of ``shape`` (not flattened)."""
    values = fft.rfft(wrap(box, -1, shape[-1]), overwrite_x=True)
    if len(shape) == 1:
        return np.ascontiguousarray(values.real)
    for axis in range(-2, -len(shape), -1):
        values = fft.fft(wrap(values, axis, shape[axis]), axis=axis, overwrite_x=True)
    # Along the axis that is left the values are Hermitian, so half of them is enough.
    axis, n = -len(shape), shape[0]
    half = wrap(values, axis, n).swapaxes(axis, 0)[: n // 2 + 1].swapaxes(axis, 0)
    return fft.hfft(half, n, axis=axis, overwrite_x=True)


def lags_of_spectrum(spectrum: Array, shape: Shape, out: Array) -> None:
    """Write ``irfftn(spectrum)`` of one real half-grid spectrum, on two or more axes, to ``out``.

    The result is even, so half of it is computed, in slabs. On a large lattice, memory that must
    be newly mapped costs as much as the arithmetic.
    """
    n, ndim = shape[0], len(shape)
    half = fft.ihfftn(spectrum, axes=(*range(1, ndim - 1), 0))
    step = max(1, 2**16 // out[0].size)
    for start in range(0, len(half), step):
        rows = np.arange(start, min(start + step, len(half)))
        out[rows] = slab = fft.irfft(half[start : start + step], shape[-1])
        for axis in range(1, ndim):
            slab = slab.take(-np.arange(shape[axis]), axis=axis)
        out[-rows % n] = slab


def padded_shape(shape: Shape, reach: Sequence[int]) -> Shape:
    """A fast FFT size on which lags up to ``reach`` do not wrap round the field."""
    return tuple(fft.next_fast_len(n + m, real=True) for n, m in zip(shape, reach, strict=True))


def felt_reach(box: Array, limit: Sequence[int]) -> Shape:
    """On each axis, the lag beyond which an autocovariance is a hundredth of its first drop.

    Wrapping the rest round a torus ties only opposite edges, and those faintly. A box that was cut
    at the limit is not to be wrapped.
    """
    reach = reach_of(box, box.ndim)
    if any(m >= most for m, most in zip(reach, limit, strict=True)):
        return reach
    second = np.sort(resize(box, (1,) * box.ndim), axis=None)[-2]
    felt = np.nonzero(np.abs(box) > 0.01 * (box.max() - second))
    return tuple(int(k.max()) - m for k, m in zip(felt, reach, strict=True))


def power(transform: Array) -> Array:
    values = np.square(transform.real)
    values += np.square(transform.imag)
    return values


def lag_products(fields: Array, reach: Sequence[int]) -> Array:
    """The sums of ``x[t] * x[t + lag]`` over each field, without wrapping."""
    axes = lattice_axes(len(reach))
    size = padded_shape(fields.shape[-len(reach) :], reach)
    return unwrap(fft.irfftn(power(fft.rfftn(fields, size, axes)), size, axes), reach)


def adjacent_pairs(values: Array, observed: Array) -> tuple[float, float]:
    """A centred field's correlation between adjacent observed cells, and their number.

    That is given per axis and observed cell, so it is about one unless gaps are scattered.
    """
    products = squares = count = 0.0
    for axis in range(values.ndim):
        x, seen = np.moveaxis(values, axis, 0), np.moveaxis(observed, axis, 0)
        both = seen[1:] & seen[:-1]
        first, second = x[1:][both], x[:-1][both]
        products += float(first @ second)
        squares += float(first @ first + second @ second) / 2
        count += len(first)
    return products / squares if squares else 0.0, count / values.ndim / int(observed.sum())


def apply_filter(fields: Array, gain: Array, size: Shape, shape: Shape) -> Array:
    """Pad to ``size``, multiply the transform by ``gain``, and keep the corner ``shape``.

    The axes are transformed one at a time, to skip rows that are all padding or are cut off.
    """
    inner = lattice_axes(len(size))[:-1]
    values = fft.rfft(fields, size[-1])
    for axis in inner[::-1]:
        values = fft.fft(values, size[axis], axis=axis, overwrite_x=True)
    if gain.ndim <= len(size):
        values *= gain.reshape(half_shape(size))
    else:
        values = values * gain
    for axis in inner:
        values = fft.ifft(values, axis=axis, overwrite_x=True)
        values = values.swapaxes(axis, 0)[: shape[axis]].swapaxes(axis, 0)
    return fft.irfft(values, size[-1], overwrite_x=True)[..., : shape[-1]]


class Convolution:
    """Multiplication of fields by the matrix whose (s, t) entry is ``box[s - t]``."""

    def __init__(self, box: Array, shape: Shape):
        reach = [min(m, n - 1) for m, n in zip(reach_of(box, len(shape)), shape, strict=True)]
        self.shape = shape
        self.size = padded_shape(shape, reach)
        self.gain = box_spectrum(resize(box, reach), self.size)

    def __call__(self, fields: Array) -> Array:
        return apply_filter(fields, self.gain, self.size, self.shape)


def transform_boxes(boxes: Array, grid: Frequencies) -> Array:
    """The Fourier transform of each even box, at any frequencies."""
    if grid.mesh:
        return box_spectrum(boxes, tuple(round(1 / r) for r in grid.resolution)).reshape(
            len(boxes), -1
        )
    lags = lag_ranges(reach_of(boxes, grid.ndim))
    columns = []
    for point in grid.points():
        values = boxes
        for k, frequency in zip(lags[::-1], point[::-1], strict=True):
            values = values @ np.exp(1j * k * frequency)
        columns.append(values.real)
    return np.stack(columns, axis=1)


def difference(series: Array, polynomial: Array) -> Array:
    """Apply a lag polynomial along the last axis, leaving out the values that lack a past."""
    lost, n = len(polynomial) - 1, series.shape[-1]
    lags = np.flatnonzero(polynomial)[1:]
    return sum((polynomial[k] * series[..., lost - k : n - k] for k in lags), series[..., lost:])


def integrate(series: Array, polynomial: Array) -> Array:
    """Undo a lag polynomial along the last axis, starting from zeros."""
    return signal.lfilter([1.0], polynomial, series) if len(polynomial) > 1 else series


def cosine_sums(spectra: Array, shape: Shape, lags: Array) -> Array:
    """``sum(spectrum * cos(lag . frequency))`` over flat half grids, for a few short lags.

    One axis is summed at a time, which for few lags costs far less than an inverse FFT.
    On a series, the waves alone cost more unless many spectra share them.
    """
    if len(shape) == 1 and len(spectra) < len(lags):
        steps = lags[:, 0] % shape[0]
        sums = fft.rfft(spectra, shape[0]).real[:, np.minimum(steps, shape[0] - steps)]
        return sums.astype(float, copy=False)
    lags = lags * np.where(lags[:, -1:] < 0, -1, 1)
    values = spectra.reshape(len(spectra), *half_shape(shape))
    index: list[Array] = []
    for axis in range(len(shape) - 1, -1, -1):
        steps, where = np.unique(lags[:, axis], return_inverse=True)
        waves = np.exp(2j * np.pi / shape[axis] * np.outer(np.arange(values.shape[-1]), steps))
        if values.dtype.kind == "f":
            both = values @ waves.view(float).astype(values.dtype, copy=False)
            values = both.astype(float, copy=False).view(complex)
        else:
            values = values @ waves
        values, index = np.moveaxis(values, -1, 1), [where, *index]
    return np.moveaxis(values, 0, -1)[tuple(index)].real.T
