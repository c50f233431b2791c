"""A design in which each pixel of a cube has a mean and seasons of its own.

Its normal equations have a small block for each pixel, bordered by the few terms that all pixels
share. They are solved by partialling the pixels' terms out (Frisch, Waugh and Lovell).
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._field.field import Field
from .._typing import Array
from .design import LEAST_SHARE, Design, independent


class PerCellDesign(Design):
    """The intercept is the mean of the first observed pixel, and the other means differ from it."""

    def __init__(self, field: Field, axis: int, names: Sequence[str], waves: Sequence[Array]):
        super().__init__(field)
        if field.ndim == 1:
            raise ValueError("per_cell needs axes of space and one of time, but X has dimension 1.")
        self.axis, self.in_time = axis, np.array([np.ones(field.shape[axis]), *waves])
        for a, n in enumerate(self.shape):
            self.vectors[a] += list(waves if a == axis else np.eye(n))
        for pixel in itertools.product(*(range(n) for a, n in enumerate(self.shape) if a != axis)):
            place = [k + 1 for k in pixel]
            for k, name in enumerate(["mean", *names]):
                self.terms.append((*place[:axis], k, *place[axis:]))
                self.names.append(f"{name}[{', '.join(map(str, pixel))}]")
        #: The positions of the pixels' terms, with a row for each pixel.
        self.own = np.arange(1, len(self.terms)).reshape(-1, len(self.in_time))

    def _select(self) -> None:
        observed = np.ones(self.shape) if self.observed is None else self.observed
        seen = np.moveaxis(observed, self.axis, -1).reshape(len(self.own), -1)
        grams = np.tensordot(seen, self.in_time[:, None] * self.in_time, (1, 2))
        self.inverses = _swept(grams)
        size, shared = len(self.names), np.arange(self.own.size + 1, len(self.names))
        units = (1.0 * (np.arange(size) == k)[None] for k in shared)
        products = np.array([self.analyse(self.synthesise(unit))[0] for unit in units])
        products = products.reshape(len(shared), size)
        slopes = self._within(products[:, self.own])
        gram = products[:, shared] - np.tensordot(slopes, products[:, self.own], ((1, 2), (1, 2)))
        # What is left of a term that the pixels' own explain is rounding error.
        left = np.flatnonzero(np.diag(gram) > LEAST_SHARE * np.diag(products[:, shared]))
        kept, self.factor = independent(gram[np.ix_(left, left)])
        self.shared, self.slopes = shared[left[kept]], slopes[left[kept]]
        present = self.own[np.einsum("pkk->pk", self.inverses) > 0]
        self.reference = (present[0] - 1) // self.own.shape[1]
        self.kept = np.concatenate([[0], present[1:], self.shared])

    def _within(self, products: Array) -> Array:
        return np.asarray(np.einsum("pjk,bpk->bpj", self.inverses, products))

    def solve(self, products: Array) -> Array:
        full = np.zeros((len(products), len(self.names)))
        full[:, self.kept] = products
        own = full[:, self.own]
        own[:, self.reference, 0] = full[:, 0] - own[..., 0].sum(axis=1)
        coef = self._within(own)
        if len(self.shared):
            rest = full[:, self.shared] - np.tensordot(own, self.slopes, ((1, 2), (1, 2)))
            full[:, self.shared] = linalg.cho_solve((self.factor, True), rest.T).T
            coef -= np.tensordot(full[:, self.shared], self.slopes, 1)
        full[:, 0] = coef[:, self.reference, 0]
        coef[..., 0] -= full[:, :1]
        full[:, self.own] = coef
        return full[:, self.kept]


def _swept(grams: Array) -> Array:
    """Each matrix's inverse, with zeros for the variables that earlier ones explain."""
    count, size, _ = grams.shape
    basis = np.zeros((count, size, size))
    for k in range(size):
        vector = np.eye(size)[k] - np.einsum("pij,pi->pj", basis, (basis @ grams)[:, :, k])
        square = np.einsum("pi,pij,pj->p", vector, grams, vector)
        usable = square > LEAST_SHARE * grams[:, 0, 0]
        basis[:, k] = vector / np.sqrt(np.where(usable, square, math.inf))[:, None]
    return basis.swapaxes(1, 2) @ basis
