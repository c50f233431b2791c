"""Quadratic forms in ``r``, the precision times the data, from one zero-padded FFT.

The form of a covariance's derivative is the likelihood's score. That of the autocovariance
``(c(h + s) + c(h - s)) / 2`` is the score for a lag s that the model lacks.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from .._families.family import LagRequest
from .._lattice.frequencies import Frequencies, fourier_grid, multiplicity
from .._lattice.lags import (
    box_spectrum,
    cosine_sums,
    felt_reach,
    integrate,
    padded_shape,
    power,
)
from .._typing import Array
from .posterior import Posterior
from .solver import spread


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
        shape = (*self.observed.shape[:-1], self.observed.shape[-1] - family.n_lost)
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
        self._single = self.symbols.astype(np.float32)

    def __call__(self, duals: Array) -> Array:
        step = max(1, 2**17 // self.symbols.shape[1])
        return np.vstack([self._of(duals[k : k + step]) for k in range(0, len(duals), step)])

    def _of(self, duals: Array) -> Array:
        fields, lost = spread(duals, self.observed), len(self.differences) - 1
        if lost:
            # r sums to zero against what the differences remove, so it is a difference itself.
            fields = integrate(fields[:, ::-1], self.differences)[:, ::-1][:, lost:]
        values = fft.rfft(fields, self.size[-1])
        for axis in range(len(self.size) - 1, 0, -1):
            values = fft.fft(values, self.size[axis - 1], axis=axis, overwrite_x=True)
        ordinates = power(values).reshape(len(duals), -1)
        symbols = self._single if ordinates.dtype == np.float32 else self.symbols
        forms = ordinates @ symbols.T
        if len(self.lags):
            ordinates *= symbols[0]
            forms = np.hstack([forms, cosine_sums(ordinates, self.size, self.lags)])
        for k, (marks, ratio) in enumerate(self.random, 1 + self.n_scores - len(self.random)):
            form = math.prod(self.size) * np.square(marks @ duals.T).sum(axis=0)
            forms = np.insert(forms, k, form, axis=1)
            forms[:, 0] += ratio * form
        return forms[:, 1:] / forms[:, :1]
