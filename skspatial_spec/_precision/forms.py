"""Quadratic forms in ``r``, the precision times the data, from one zero-padded FFT.

The form of a covariance's derivative is the likelihood's score. That of the autocovariance
``(c(h + s) + c(h - s)) / 2`` is the score for a lag s that the model lacks.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from .._families.family import LagRequest
from .._lattice.frequencies import Frequencies, fourier_grid, half_shape, lattice_axes, multiplicity
from .._lattice.lags import (
    box_spectrum,
    cosine_sums,
    felt_reach,
    integrate,
    padded_shape,
    power,
)
from .._typing import Array, Shape
from .posterior import Posterior
from .solver import spread

#: On a field with such sides and so few frequencies, products with tables of waves beat the FFT.
_SHORT_SIDE, _FEW_FREQUENCIES = 160, 2**15


class Forms:
    """For each row: the model's scores, then those of ``aims`` and of ``lags``, over the scale's.

    ``aims`` maps frequencies to further directions of the log spectrum.
    """

    def __init__(
        self,
        posterior: Posterior,
        lags: Array | None = None,
        aims: Callable[[Frequencies], Array] | None = None,
    ):
        family, self.observed = posterior.solver.family, posterior.solver.observed
        self.differences = family.differences
        self.random = [(term.incidence(self.observed), s) for term, s in posterior.solver.random]
        #: The scores of the model's coefficients, then those of the random terms' variances.
        self.n_scores = len(family.free) + len(self.random)
        self.lags = np.zeros((0, family.ndim), int) if lags is None else lags
        self.shape = shape = (*self.observed.shape[:-1], self.observed.shape[-1] - family.n_lost)
        extra = np.abs(self.lags).max(axis=0, initial=4)
        request = LagRequest(tuple((np.array(shape) - 1 + extra).tolist()), gradient=True)
        boxes = family.autocovariance(posterior.theta[None], request)[0][family.rows(True)]
        self.size = padded_shape(shape, (felt_reach(boxes[0], request.limit) + extra).tolist())
        self.symbols = box_spectrum(boxes, self.size).reshape(len(boxes), -1) * multiplicity(
            self.size
        )
        if aims is not None:
            self.symbols = np.vstack(
                [self.symbols, self.symbols[0] * aims(fourier_grid(self.size))]
            )
        self.width = len(self.symbols) - 1 + len(self.random) + len(self.lags)
        self._single, self._tables = self.symbols.astype(np.float32), None
        if (
            len(shape) > 1
            and max(shape) <= _SHORT_SIDE
            and self.symbols[0].size <= _FEW_FREQUENCIES
        ):
            self._tables = _Tables(self.symbols, self.lags, shape, self.size)

    def __call__(self, duals: Array) -> Array:
        forms = self.unscaled(duals)
        return forms[:, 1:] / forms[:, :1]

    def unscaled(self, duals: Array) -> Array:
        """The scale's form ``r' S r``, and then the others."""
        step = max(1, 2**17 // self.symbols.shape[1])
        return np.vstack([self._of(duals[k : k + step]) for k in range(0, len(duals), step)])

    def covariances(self) -> Array:
        """On the torus, the functions of the lag behind the scale, the coefficients and aims."""
        symbols = (self.symbols / multiplicity(self.size)).reshape(-1, *half_shape(self.size))
        return fft.irfftn(symbols, self.size, lattice_axes(len(self.size)))

    def on_lattice(self, duals: Array) -> Array:
        fields, lost = spread(duals, self.observed), len(self.differences) - 1
        if lost:
            # r sums to zero against what the differences remove, so it is a difference itself.
            return integrate(fields[:, ::-1], self.differences)[:, ::-1][:, lost:]
        return fields

    def _of(self, duals: Array) -> Array:
        fields = self.on_lattice(duals)
        forms = self._by_fft(fields) if self._tables is None else self._tables.forms(fields)
        forms = forms.astype(float, copy=False) / math.prod(self.size)
        for k, (marks, ratio) in enumerate(self.random, 1 + self.n_scores - len(self.random)):
            form = np.square(marks @ duals.T).sum(axis=0)
            forms = np.insert(forms, k, form, axis=1)
            forms[:, 0] += ratio * form
        return forms

    def _by_fft(self, fields: Array) -> Array:
        values = fft.rfft(fields, self.size[-1])
        for axis in range(len(self.size) - 1, 0, -1):
            values = fft.fft(values, self.size[axis - 1], axis=axis, overwrite_x=True)
        ordinates = power(values).reshape(len(fields), -1)
        symbols = self._single if ordinates.dtype == np.float32 else self.symbols
        forms = ordinates @ symbols.T
        if len(self.lags):
            ordinates *= symbols[0]
            forms = np.hstack([forms, cosine_sums(ordinates, self.size, self.lags)])
        return forms


class _Tables:
    """The padded Fourier transform as a matrix for each axis, and a symbol for each form."""

    def __init__(self, symbols: Array, lags: Array, shape: Shape, size: Shape):
        grid = fourier_grid(size)
        self.waves = [
            np.exp(-1j * np.outer(frequencies, np.arange(n)))
            for frequencies, n in zip(grid.axes, shape, strict=True)
        ]
        turns = np.ones((len(lags), *grid.shape), complex)
        for axis, steps in enumerate(lags.T):
            turns *= np.exp(1j * np.multiply.outer(steps, grid.spread(grid.axes[axis], axis)))
        self.symbols = np.vstack([symbols, symbols[0] * turns.real.reshape(-1, grid.size)])
        self.single = self.symbols.astype(np.float32)

    def forms(self, fields: Array) -> Array:
        kind, count = np.result_type(fields, np.complex64), len(fields)
        # With the batch's axis last, each product is one large one.
        values = np.moveaxis(fields, 0, -1).astype(kind, order="C")
        for axis, waves in reversed(list(enumerate(self.waves))):
            lines = values.reshape(*fields.shape[1 : 1 + axis], waves.shape[1], -1)
            values = waves.astype(kind, copy=False) @ lines
        symbols = self.single if fields.dtype == np.float32 else self.symbols
        return (symbols @ power(values).reshape(-1, count)).T.astype(float)
