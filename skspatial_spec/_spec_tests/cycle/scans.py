"""Scans for a pole over the Fourier frequencies of a series (Dalla and Hidalgo, Section 2)."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..._families.algebra import ProductFamily
from ..._families.family import Coefficient, Family
from ..._lattice.frequencies import fourier_weights, log_sine
from ..._linalg import matvec, orthonormal, weighted_sum
from ..._optimiser import Region, minimise
from ..._spectral.fitter import Fitter
from ..._spectral.objective import Ratios
from ..._typing import Array
from ..model_test import Fit


def _log_sines(n: int) -> Array:
    """``log |2 sin(pi k / n)|`` for k = 0, ..., n - 1, with zero in place of minus infinity."""
    values = log_sine(2 * np.pi * np.arange(n) / n, 1e-300)
    values[0] = 0
    return values


def pole_scores(n: int, poles: Array) -> Array:
    """The derivative of the log spectrum by alpha at each ordinate; zero at the pole's own."""
    sines, j = _log_sines(n), np.arange(n // 2 + 1)
    return np.where(
        j == poles[:, None], 0.0, -sines[j - poles[:, None]] - sines[(j + poles[:, None]) % n]
    )


def _score_basis(scores: Array, weights: Array) -> Array:
    """Centred scores that are orthonormal under the weights, and zero at frequency zero."""
    root = np.sqrt(weights)
    basis = orthonormal((scores - weighted_sum(scores, weights)[..., None]) * root)
    return basis / np.where(root > 0, root, 1.0)


class MultiplierScan:
    """The LM statistic at every pole, by circular convolutions."""

    def __init__(self, fitter: Fitter):
        (n,) = fitter.shape
        self.n, self.weights, self.inflation = n, fitter.weights, fitter.periodogram.inflation
        sines, s = _log_sines(n), np.arange(n // 2 + 1)
        self.kernel = fft.fft(sines).real
        self.mirrored = sines[2 * s % n]
        overlap = fft.ifft(self.kernel**2).real
        square = 2 * overlap[0] + 2 * overlap[2 * s % n] - 4 * sines[s] ** 2 - 2 * self.mirrored**2
        mean = self.against_scores(1.0 * (s > 0))
        self.variance = square / (n - 1) - mean**2

    def against_scores(self, values: Array) -> Array:
        """The mean over non-zero frequencies of ``values`` times each pole's score."""
        lagged = fft.irfft(values, self.n)
        lagged *= self.kernel
        return (self.mirrored * values - fft.rfft(lagged, overwrite_x=True).real) * (
            2 / (self.n - 1)
        )

    def unexplained(self, overlap: Array) -> Array:
        """The variance of each pole's score, less what the null model's scores explain."""
        return self.variance - (overlap**2).sum(axis=1)

    def __call__(self, fit: Fit, poles: Array) -> Array:
        deviations = fit.ratios.u - 1
        deviations[:, 0] = 0
        score, variance = self.against_scores(deviations), self.variance[None]
        if fit.ratios.scores.shape[1]:
            basis = _score_basis(fit.ratios.scores, self.weights)
            overlap = self.against_scores(basis)
            score -= (matvec(basis, deviations * self.weights)[:, :, None] * overlap).sum(axis=1)
            variance = self.unexplained(overlap)
        span = slice(poles[0], poles[-1] + 1)
        return score[:, span] / np.sqrt(
            np.maximum(variance[:, span], 1e-12) * (2 * self.inflation / (self.n - 1))
        )


_NODES = np.linspace(0, 1, 11)


def _bound(n: int, poles: Array) -> Array:
    """The bound on alpha, which halves at frequencies 0 and pi."""
    return np.where(2 * poles % n == 0, 0.5, 1.0)


@lru_cache(maxsize=1)
def _discounts(n: int, first: int, last: int) -> tuple[Array, Array]:
    """The weighted reciprocal of each pole's factor at each node, and the factor's mean log."""
    poles = np.arange(first, last + 1)
    scores = _bound(n, poles)[:, None] * pole_scores(n, poles)
    weights = fourier_weights((n,)) * (np.arange(n // 2 + 1) != poles[:, None])
    discounts = np.empty((scores.shape[1], len(_NODES), len(poles)))
    for k, node in enumerate(_NODES):
        discounts[:, k] = (weights * np.exp(-node * scores)).T
    return discounts.reshape(len(discounts), -1), _NODES[:, None] * weighted_sum(
        scores, weights
    ) / weights.sum(axis=1)


class FittedScan:
    """The Wald or likelihood-ratio statistic, from a fit of alpha and the model at each pole.

    Matrix products over a grid of alpha, with one scoring step in the other coefficients, rank
    the poles. The best are then fitted exactly: all of them, on a short series. The data and
    their replicates follow the same rule, so the p-value holds even if it misses the peak.
    """

    def __init__(self, fitter: Fitter, likelihood_ratio: bool):
        self.fitter, self.likelihood_ratio = fitter, likelihood_ratio
        (self.n,) = fitter.shape
        self.multiplier = MultiplierScan(fitter)
        # The search passes through zero, which is faster than stopping there.
        memory = Family(1, [Coefficient("alpha", 0.0, -1.0, 1.0)])
        self.region = Region(ProductFamily(fitter.family, memory), fitter.shape)

    def __call__(self, fit: Fit, poles: Array, everywhere: bool) -> tuple[Array, Array]:
        """The statistic at the finalists and, if asked for, at every pole."""
        basis = _score_basis(fit.ratios.scores, self.fitter.weights)
        rough, start = self._screen(fit.ratios.u, basis, poles)
        finalists = 2
        if len(self.fitter.family.free):
            # The screen is all but exact for white noise. Otherwise it errs at the poles that
            # the null model can imitate, so those are fitted whatever it says.
            finalists = max(24, 2**14 // (self.n // 2))
            overlap = self.multiplier.against_scores(basis)
            distinct = self.multiplier.unexplained(overlap) / self.multiplier.variance
            imitated = np.argsort(distinct[:, poles], axis=1)[:, : 2 * finalists // 3]
            rough[np.arange(len(rough))[:, None], imitated] = np.inf
        chosen = best = np.argsort(-rough, axis=1)[:, :finalists]
        if everywhere:
            chosen = np.broadcast_to(np.arange(len(poles)), rough.shape)
        rows = np.repeat(np.arange(len(rough)), chosen.shape[1])
        theta = np.broadcast_to(fit.theta, (len(rough), fit.theta.shape[1]))[rows]
        ordinates = fit.ratios.u * fit.ratios.spectrum
        start = np.clip(start[rows, chosen.ravel()], 0.0, 0.98)
        pieces = [
            self._exact(
                ordinates[rows[part]], poles[chosen.ravel()[part]], theta[part], start[part]
            )
            for part in np.array_split(np.arange(len(rows)), -(-len(rows) * self.n // 2**17))
        ]
        scan = np.concatenate(pieces).reshape(chosen.shape)
        return np.take_along_axis(scan, best, axis=1) if everywhere else scan, scan

    def _screen(self, u: Array, bases: Array, poles: Array) -> tuple[Array, Array]:
        discounts, log_terms = _discounts(self.n, int(poles[0]), int(poles[-1]))
        total = u @ discounts
        value = np.log(total)
        for basis in bases.swapaxes(0, 1):
            gradient = (u * basis) @ discounts / total
            if self.likelihood_ratio:
                # Without the pole's ordinate the scores no longer have mean zero.
                own = self.fitter.weights[poles]
                gradient += np.tile(basis[:, poles] * own / (1 - own), len(_NODES))
            value -= gradient**2 / 2
        value = value.reshape(len(u), len(_NODES), -1)
        if self.likelihood_ratio:
            value += log_terms
        centre = np.clip(value.argmin(axis=1, keepdims=True), 1, len(_NODES) - 2)
        low, middle, high = (
            np.take_along_axis(value, centre + k, axis=1)[:, 0] for k in (-1, 0, 1)
        )
        curvature = np.maximum(low + high - 2 * middle, 1e-12)
        shift = np.clip((low - high) / (2 * curvature), -1, 1)
        share = (centre[:, 0] + shift) * _NODES[1]
        gain = value[:, 0] - (middle + shift * (high - low) / 2 + curvature * shift**2 / 2)
        return gain if self.likelihood_ratio else share * _bound(self.n, poles), share

    def _exact(self, ordinates: Array, poles: Array, theta: Array, start: Array) -> Array:
        bound = _bound(self.n, poles)
        scores = bound[:, None] * pole_scores(self.n, poles)
        kept = np.arange(ordinates.shape[1]) != poles[:, None]
        ordinates = ordinates * kept
        weights = self.fitter.weights * (kept if self.likelihood_ratio else np.ones_like(kept))
        count = weights.sum(axis=1)
        weights /= count[:, None]
        # (14) has no log term for the pole's factor.
        omitted = np.zeros(len(poles)) if self.likelihood_ratio else weighted_sum(scores, weights)

        def null(point: Array, rows: Array) -> tuple[Array, Array, Array]:
            ratios = Ratios.of(ordinates[rows], *self.fitter.spectrum(point), weights[rows])
            return ratios.value(weights[rows]), *ratios.derivatives(weights[rows])

        def cyclic(point: Array, rows: Array) -> tuple[Array, Array, Array]:
            spectrum, own = self.fitter.spectrum(point[:, :-1])
            both = np.concatenate(
                [np.broadcast_to(own, (len(rows), *own.shape[1:])), scores[rows, None]], 1
            )
            ratios = Ratios.of(
                ordinates[rows],
                spectrum * np.exp(point[:, -1:] * scores[rows]),
                both,
                weights[rows],
            )
            gradient, information = ratios.derivatives(weights[rows])
            gradient[:, -1] -= omitted[rows]
            return ratios.value(weights[rows]) - point[:, -1] * omitted[rows], gradient, information

        solution = minimise(cyclic, np.column_stack([theta, start]), self.region, 60, 1e-9)
        share = solution.theta[:, -1]
        alpha = bound * np.where(share > 1 - 2e-4, 1.0, np.maximum(share, 0))
        if not self.likelihood_ratio:
            return alpha
        gain = minimise(null, theta, self.fitter.region, 60, 1e-9).value - solution.value
        cells = count * (self.n - 1) / self.fitter.periodogram.inflation
        return (alpha > 0) * np.maximum(gain, 0) * cells
