"""Whittle's objective, and the spectra that a periodogram is compared with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._families.family import Family, LagRequest
from .._families.filters import combine
from .._lattice.frequencies import Frequencies
from .._lattice.periodograms import Periodogram
from .._linalg import blocks_of, cross_products, matvec, weighted_sum
from .._optimiser import Region
from .._typing import Array

#: From coefficients to flat spectra and the scores of the free coefficients.
Spectrum = Callable[[Array], tuple[Array, Array]]


@dataclass
class ModelSpectrum:
    family: Family
    grid: Frequencies

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        spectrum, scores = self.family.evaluate(theta, self.grid)
        free = self.family.free
        return spectrum, scores if len(free) == scores.shape[1] else scores[:, free]


@dataclass
class ExpectedPeriodogram:
    family: Family
    periodogram: Periodogram

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        if len(theta) > 1 and theta.size * self.periodogram.size > 2**19:
            halves = [self(half) for half in np.array_split(theta, 2)]
            return np.vstack([f for f, _ in halves]), np.vstack([s for _, s in halves])
        request = LagRequest(self.periodogram.max_lags, gradient=len(self.family.free) > 0)
        boxes = self.family.quadrant(theta, request) if self.periodogram.window is None else None
        expectation: Callable[[Array], Array] = self.periodogram.expectation_of_quadrant
        if boxes is None:
            boxes, expectation = (
                self.family.autocovariance(theta, request),
                self.periodogram.expectation,
            )
        if 1 < boxes.shape[1] != 1 + len(self.family.free):
            boxes = boxes[:, np.concatenate([[0], 1 + self.family.free])]
        values = expectation(boxes)
        spectrum, scores = values[:, 0], values[:, 1:]
        # The zero frequency has no weight, and rounding must not make another one negative.
        values[:, :, 0] = values[:, :, 1]
        np.maximum(spectrum, 1e-15 * spectrum.max(axis=1, keepdims=True), out=spectrum)
        scores /= spectrum[:, None]
        return spectrum, scores


class LocalExpansion:
    """A dear spectrum, replaced near one point by the second-order expansion of its log.

    Coefficients too far away for that get the exact spectrum.
    """

    #: The largest quadratic term, at any frequency, for which the expansion is used.
    TRUSTED = 0.25

    def __init__(self, exact: Spectrum, theta: Array, region: Region):
        self.exact, self.theta, self.free = exact, theta, region.free
        size = len(self.free)
        spectrum, scores = exact(theta[None])
        widths = 1e-4 / np.maximum(scores[0].std(axis=1), 1e-2)
        # Differentiate away from the nearest edge.
        least = [
            region.slack(region.move(theta[None], np.diag(sign * widths))).min(axis=1, initial=1e3)
            for sign in (1, -1)
        ]
        widths = np.where(least[0] >= least[1], widths, -widths)
        changes = exact(region.move(theta[None], np.diag(widths)))[1] - scores
        curvature = changes / widths[:, None, None]
        self.curvature = (curvature + curvature.swapaxes(0, 1)) / 2
        self.spectrum, self.scores = spectrum, scores
        self.bound = np.abs(self.curvature).max(axis=2)
        self.size = size

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        delta = (theta - self.theta)[:, self.free]
        far = (matvec(self.bound, np.abs(delta)) * np.abs(delta)).sum(axis=1) > 2 * self.TRUSTED
        delta[far] = 0
        scores = combine(delta, self.curvature.reshape(self.size, -1)).reshape(
            len(delta), self.size, -1
        )
        scores += self.scores
        change = np.einsum("bk,bkm->bm", delta / 2, scores + self.scores)
        spectrum = np.exp(change, out=change)
        spectrum *= self.spectrum
        if far.any():
            spectrum[far], scores[far] = self.exact(theta[far])
        return spectrum, scores


@dataclass
class Ratios:
    """Periodograms over fitted spectra, scaled to mean one, and the scores at the fit."""

    u: Array
    scores: Array
    #: The mean before scaling, which is the estimate of ``sigma2``.
    scale: Array
    spectrum: Array

    @classmethod
    def of(cls, ordinates: Array, spectrum: Array, scores: Array, weights: Array) -> "Ratios":
        u = ordinates / spectrum
        scale = weighted_sum(u, weights)
        u *= (1 / scale)[:, None]
        return cls(u, scores, scale, spectrum)

    def replace(self, rows: Array, other: "Ratios") -> None:
        self.u[rows], self.scale[rows], self.spectrum[rows] = other.u, other.scale, other.spectrum
        # Scores that do not depend on the coefficients have a single row, which is shared.
        if len(self.scores) == len(self.u) and not np.shares_memory(self.scores, other.scores):
            self.scores[rows] = other.scores

    def value(self, weights: Array) -> Array:
        """``mean(log f + I / f) - 1``, with the scale profiled out."""
        return np.log(self.scale) + _mean_log(self.spectrum, weights)

    def derivatives(self, weights: Array) -> tuple[Array, Array]:
        """The gradient of ``value``, and the information."""
        pieces = []
        for b in blocks_of(self.u.shape[1]):
            scores = self.scores[..., b]
            weighted = scores * weights[..., None, b]
            squares = cross_products(weighted, scores, symmetric=True)
            pieces.append((weighted.sum(axis=-1), squares, matvec(weighted, self.u[:, b])))
        mean, squares, products = (sum(x[1:], x[0]) for x in zip(*pieces, strict=True))
        return mean - products, squares - mean[:, :, None] * mean[:, None]


def _mean_log(spectrum: Array, weights: Array) -> Array:
    """On a large grid, where nearly all weights are equal, one log serves four ordinates."""
    if weights.ndim > 1 or len(weights) < 2**14:
        return weighted_sum(np.log(spectrum), weights)
    usual, length = weights.max(), len(weights) // 4 * 4
    products = spectrum[:, :length].reshape(len(spectrum), 4, -1).prod(axis=1)
    total = np.log(products, out=products).sum(axis=1) + np.log(spectrum[:, length:]).sum(axis=1)
    others = np.flatnonzero(weights != usual)
    return usual * total + weighted_sum(np.log(spectrum[:, others]), weights[others] - usual)


@dataclass
class WhittleObjective:
    """The objective for each row of ordinates, each taken ``repeats`` times in a row."""

    ordinates: Array
    spectrum: Spectrum
    weights: Array
    repeats: int = 1
    #: The coefficients of the latest evaluation, with its ratios and information.
    latest: tuple[Array, Ratios, Array] | None = None

    def __call__(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        step = max(1, 2**17 // len(self.weights))
        if len(rows) > step:
            pieces = [
                self(theta[k : k + step], rows[k : k + step]) for k in range(0, len(rows), step)
            ]
            value, gradient, information = map(np.concatenate, zip(*pieces, strict=True))
            return value, gradient, information
        self.latest = None
        own = self.ordinates if len(self.ordinates) == 1 else self.ordinates[rows // self.repeats]
        ratios = Ratios.of(own, *self.spectrum(theta), self.weights)
        gradient, information = ratios.derivatives(self.weights)
        self.latest = theta.copy(), ratios, information
        if len(information) < len(rows):
            information = information.repeat(len(rows), axis=0)
        return ratios.value(self.weights), gradient, information
