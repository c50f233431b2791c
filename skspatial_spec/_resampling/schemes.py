"""Ways of drawing fields under a null hypothesis.

A scheme is called with a generator and a count, and tells how many cells one draw works on.
"""

import math
from functools import partial
from typing import Protocol

import numpy as np
from scipy import fft

from .._families.family import Family
from .._families.simulation import Embedding, Pool
from .._field.field import interpolated
from .._lattice.autoregression import Autoregression
from .._lattice.frequencies import fourier_grid, lattice_axes, multiplicity
from .._lattice.lags import adjacent_pairs, apply_filter, padded_shape, power
from .._spectral.residuals import innovations
from .._typing import Array, Shape
from .engine import Task
from .innovations import Resampler, Spreader, iid

#: Above this lag-one correlation, a series' gaps are interpolated before its phases are drawn.
_PERSISTENT = 0.75
#: With fewer interior residuals than this to resample, those at the edge are used too.
_FEWEST_INTERIOR = 5


class Scheme(Protocol):
    cells: int

    def __call__(self, rng: np.random.Generator, count: int) -> Array: ...


def interior_residuals(
    family: Family, theta: Array, values: Array, observed: Array | None, placed: bool = False
) -> tuple[Array, Array]:
    """The whitened field, and its observed cells but for the outermost, which lack neighbours.

    Residuals whose sizes are to stay ``placed`` come from a field's symmetric filter. Those of a
    causal one would depend on its corner.
    """
    residuals = innovations(family, theta, values, observed, symmetric=placed and values.ndim > 1)
    seen = np.ones(values.shape, bool) if observed is None else observed
    margins = [
        min(max(lag, 1), n // 8) if family.names else 0
        for lag, n in zip(family.extent, values.shape, strict=True)
    ]
    inner = tuple(slice(m, n - m) for m, n in zip(margins, values.shape, strict=True))
    known = np.zeros_like(seen)
    known[inner] = seen[inner]
    kept = residuals[known]
    return residuals, seen if len(kept) < _FEWEST_INTERIOR or np.ptp(kept) < 1e-9 else known


def residual_pool(family: Family, theta: Array, values: Array, observed: Array | None) -> Pool:
    residuals, known = interior_residuals(family, theta, values, observed)
    return Pool(residuals[known])


def torus_innovations(resampler: Resampler, residuals: Array, known: Array, size: Shape) -> Task:
    """Draws of innovations for a whole torus, from the known residuals in its first corner."""
    if resampler is iid:
        # Places do not matter, so each known residual counts once.
        return partial(_from_pool, Pool(residuals[known]), size)
    return partial(Spreader(residuals, known, size).resampled, resampler)


def _from_pool(pool: Pool, size: Shape, rng: np.random.Generator, count: int) -> Array:
    return pool(rng, (count, *size))


class ResidualScheme:
    """Resample the residuals on a larger grid, colour them, and cut out the field."""

    def __init__(
        self,
        family: Family,
        theta: Array,
        values: Array,
        observed: Array | None,
        resampler: Resampler = iid,
    ):
        residuals, known = interior_residuals(family, theta, values, observed, resampler is not iid)
        self.embedding = Embedding(family, theta, values.shape) if family.names else None
        self.size = values.shape if self.embedding is None else self.embedding.size
        self.cells = math.prod(self.size)
        self.innovations = torus_innovations(resampler, residuals, known, self.size)
        if self.embedding is not None:
            self.embedding.warn_if_inexact()

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        noise = self.innovations(rng, count)
        return noise if self.embedding is None else self.embedding.colour(noise)


class CircularScheme:
    """Resample a pool, and colour it at the Fourier frequencies (Dalla and Hidalgo, Section 3)."""

    def __init__(self, family: Family, theta: Array, pool: Pool, cells: int):
        self.pool, self.cells = pool, cells
        self.gain = family.transfer(theta, fourier_grid((cells,)))

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        shape = (self.cells,)
        return apply_filter(self.pool(rng, (count, *shape)), self.gain, shape, shape)


class PhaseScheme:
    """Keep the field's Fourier amplitudes, and draw new phases.

    A field's own transform joins its opposite edges, which makes it look rougher than it is, and
    the test would then reject too often. So a series that is complete, or persistent enough to be
    interpolated, is whitened first, and its copies are coloured again. Anything else is taken as
    the observed part of a larger torus.
    """

    def __init__(self, values: Array, observed: Array | None):
        self.shape = self.size = values.shape
        self.filter = None
        if (
            values.ndim == 1
            and observed is not None
            and adjacent_pairs(values, observed)[0] > _PERSISTENT
        ):
            # Gaps make such a series' autocovariances noisy, and its copies rough.
            values, observed = interpolated(values, observed), None
            values -= values.mean()
        if values.ndim == 1 and observed is None:
            self.filter = Autoregression(values, careful=True)
            self.amplitude = np.abs(fft.rfft(self.filter.whiten(values)))
        else:
            self.size = padded_shape(self.shape, [n // 4 for n in self.shape])
            seen = np.ones(self.shape) if observed is None else observed
            self.amplitude = np.sqrt(_whole_periodogram(values, seen, self.size))
        self.cells = math.prod(self.size)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        axes = lattice_axes(len(self.size))
        transform = fft.rfftn(rng.standard_normal((count, *self.size)), axes=axes)
        transform *= self.amplitude / np.sqrt(power(transform))
        copies = fft.irfftn(transform, self.size, axes, overwrite_x=True)
        if self.filter is not None:
            return self.filter.colour(copies)
        return copies[(..., *map(slice, self.shape))]


def _whole_periodogram(values: Array, seen: Array, size: Shape) -> Array:
    """Estimate the periodogram that the torus would have had, had all of it been observed."""
    products, pairs = (fft.irfftn(power(fft.rfftn(x, size)), size) for x in (values, seen))
    # Making up for the lost pairs matters where the correlation is strong. Elsewhere it would
    # only magnify noise, so the divisor stays near its typical value.
    share = np.maximum(1 - 2 * np.abs(products / products.flat[0]), 0.5)
    floor = share * seen.sum() * seen.mean()
    spectrum = fft.rfftn(products / np.maximum(pairs, floor)).real
    # Take the nearest non-negative spectrum with the same variance: lower it, then clip it.
    flat, counts = spectrum.reshape(-1), multiplicity(size)
    order = np.argsort(-flat)
    levels = (np.cumsum((flat * counts)[order]) - flat @ counts) / np.cumsum(counts[order])
    return np.maximum(spectrum - levels[flat[order] > levels][-1], 0)
