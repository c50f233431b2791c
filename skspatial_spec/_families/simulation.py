"""Simulation by circulant embedding."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from .._checks import warn_unreliable
from .._field.field import to_floats
from .._lattice.frequencies import along, fourier_grid, multiplicity
from .._lattice.lags import (
    apply_filter,
    box_spectrum,
    felt_reach,
    integrate,
    lag_ranges,
    padded_shape,
    reach_of,
    resize,
)
from .._typing import Array, Shape
from .family import Family

Sampler = Callable[[np.random.Generator, Shape], Array]


class Embedding:
    """A filter on a torus whose output, cut down to ``shape``, has the model's covariance.

    The gain comes from the autocovariance, which makes second moments exact even at a pole. The
    phase comes from the model's own filter, which matters when innovations are not Gaussian.
    """

    def __init__(self, family: Family, theta: Array, shape: Shape, precise: bool = False):
        self.shape = shape
        budget = max(2**22 if precise else 2**18, 4 ** len(shape) * math.prod(shape) // 2)
        best = None
        for factor in (1, 1.5, 2, 3, 4, 8, 16, 64, 256):
            limit = tuple(fft.next_fast_len(int(factor * n), real=True) for n in shape)
            if best is not None and math.prod(limit) * 2 ** len(shape) > budget:
                break
            trial = _embed(family.box(theta, limit, precise), shape, limit)
            if best is None or trial[0] < best[0]:
                best = trial
            # Growth does little against a ridge in the spectrum, as in the causal fractional field.
            if best[0] < (5e-3 if family.long_memory and factor > 1 else 1e-9 if precise else 1e-4):
                break
        assert best is not None
        #: The variance that clipping negative eigenvalues added, over the variogram at lag one.
        self.error, self.size, eigenvalues = best
        modulus = np.sqrt(np.maximum(eigenvalues, 0))
        self.gain = family.with_phase(modulus, theta, fourier_grid(self.size))

    def tighten(self, family: Family, theta: Array) -> None:
        """Shrink the torus as far as the correlation between opposite edges stays faint."""
        box = family.box(theta, self.shape)
        reach = felt_reach(box, self.shape)
        if reach != reach_of(box, box.ndim):
            self.size = padded_shape(self.shape, reach)
            modulus = np.sqrt(np.maximum(box_spectrum(box, self.size), 0))
            self.gain = family.with_phase(modulus, theta, fourier_grid(self.size))

    def warn_if_inexact(self) -> None:
        if self.error > 0.02:
            warn_unreliable(
                "The model's correlation reaches so far beyond the lattice that it cannot be "
                "simulated exactly: neighbours' squared differences are off by up to "
                f"{self.error:.0%}. Remove a trend or difference the data, or use a shorter range."
            )

    def colour(self, noise: Array) -> Array:
        return apply_filter(noise, self.gain, self.size, self.shape)

    def adjoint(self, fields: Array) -> Array:
        return apply_filter(fields, self.gain.conj(), self.size, self.size)


def _embed(box: Array, shape: Shape, limit: Shape) -> tuple[float, Shape, Array]:
    ndim = len(shape)
    reach = reach_of(box, ndim)
    size = tuple(
        2 * m if m == most else padded_shape((max(n, m + 1),), (m,))[0]
        for n, m, most in zip(shape, reach, limit, strict=True)
    )
    core = resize(box, (1,) * ndim)
    variance = core[(1,) * ndim]
    variogram = variance - max(core[(1,) * a + (0,) + (1,) * (ndim - 1 - a)] for a in range(ndim))
    cut = [a for a in range(ndim) if reach[a] == limit[a]]
    if cut:
        # Lags that the field never sees are free. Easing them to a constant removes the kink
        # where the torus closes, which is what makes eigenvalues negative.
        level = max(float(box.min()), 0.0) if len(cut) == ndim else 0.0
        box = box - level
        for a in cut:
            lags, n, m = np.abs(lag_ranges(reach)[a]), shape[a], reach[a]
            if m >= 1.4 * n:
                x = np.clip((lags - n + 1) / (m - n + 1), 0, 1)
                box *= along(1 - x**3 * (10 - 15 * x + 6 * x**2), a, ndim)
            box *= along(np.where(lags == m, 0.5, 1.0), a, ndim)
    eigenvalues = box_spectrum(box, size)
    if cut:
        eigenvalues[(0,) * ndim] += level * math.prod(size)
    if eigenvalues.min() >= 0:
        return 0.0, size, eigenvalues
    counts = multiplicity(size) / math.prod(size) / max(variogram, 1e-6 * variance)

    def error(values: Array) -> float:
        return float(-np.minimum(values, 0).reshape(-1) @ counts)

    best = eigenvalues
    if 1e-3 < error(best) < 0.1 and math.prod(size) <= 2**20:
        # Alternate between making the eigenvalues positive and restoring the lags that are seen.
        seen = np.ix_(*lag_ranges([n - 1 for n in shape]))
        required = fft.irfftn(eigenvalues, size)[seen]
        for _ in range(60):
            periodic = fft.irfftn(np.abs(eigenvalues), size)
            periodic[seen] = required
            eigenvalues = fft.rfftn(periodic).real
        best = min(best, eigenvalues, key=error)
    return error(best), size, best


class Pool:
    """Draws with replacement from the standardised values."""

    def __init__(self, values: Array):
        values = values.reshape(-1) - values.mean()
        self.values = values / values.std()

    def __call__(self, rng: np.random.Generator, size: Shape) -> Array:
        return self.values.take(rng.integers(len(self.values), size=size), mode="wrap")


def _gaussian(rng: np.random.Generator, size: Shape) -> Array:
    return rng.standard_normal(size)


def _standardised(
    law: Any, mean: float, std: float, rng: np.random.Generator, size: Shape
) -> Array:
    return (law.rvs(size=size, random_state=rng) - mean) / std


def make_sampler(innovations: Any) -> Sampler:
    if innovations is None:
        return _gaussian
    if hasattr(innovations, "rvs"):
        mean, std = innovations.mean(), innovations.std()
        if not np.isfinite([mean, std]).all():
            raise ValueError("The innovations' distribution must have a finite variance.")
        return partial(_standardised, innovations, mean, std)
    if callable(innovations):
        return innovations
    values = to_floats(innovations, "innovations")
    if values.size < 2 or not np.isfinite(values).all() or np.ptp(values) == 0:
        raise ValueError("An array of innovations must hold finite values that are not all equal.")
    return Pool(values)


class Simulator:
    """Draws batches of fields with mean zero from one model."""

    def __init__(self, family: Family, theta: Array, shape: Shape, sigma2: float, innovations: Any):
        self.sampler, self.differences = make_sampler(innovations), family.differences
        self.parts = [
            (Embedding(part, coef, shape, precise=True), np.sqrt(sigma2 * variance))
            for part, coef, variance in family.components(theta)
        ]
        for embedding, _ in self.parts:
            embedding.warn_if_inexact()

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        fields = np.zeros((count, *self.parts[0][0].shape))
        for embedding, scale in self.parts:
            step = max(1, 2**18 // math.prod(embedding.size))
            for start in range(0, count, step):
                size = (min(step, count - start), *embedding.size)
                noise = np.asarray(self.sampler(rng, size), dtype=float)
                if noise.shape != size or not np.isfinite(noise).all():
                    raise ValueError(
                        "innovations(rng, size) must return finite values of the shape `size`."
                    )
                fields[start : start + step] += scale * embedding.colour(noise)
        return integrate(fields, self.differences)
