"""The covariance matrix of (log sigma2, the free coefficients)."""

import math

import numpy as np

from .._families.simulation import Embedding
from .._lattice.periodograms import Periodogram
from .._linalg import blocks_of, cross_products, damped_inverse, gram, weighted_sum
from .._typing import Array
from .fitter import Fitter, Solved
from .leakage import gaussian_covariance
from .objective import Ratios

#: The relative error in a variance at which probing stops, and the cells that it may spend.
_ACCURACY = 0.025
_BUDGET = 2**25
_SMALL = 4096


def asymptotic_covariance(fitter: Fitter, solved: Solved, kurtosis: float) -> Array:
    """(2.10) of Robinson and Vidal Sanz, times the taper's factor.

    Their vector inverse(Phi) Xi has one non-zero entry, that of the scale.
    """
    mean = np.append(1, solved.mean)
    moments = np.outer(mean, mean)
    moments[1:, 1:] += solved.information
    covariance = 2 * damped_inverse(moments)
    covariance[0, 0] += kurtosis
    return covariance * fitter.periodogram.inflation / (fitter.n_frequencies + 1)


def sandwich_covariance(fitter: Fitter, theta: Array, ratios: Ratios, kurtosis: float) -> Array:
    """The covariance under the fitted model on this very lattice, with its leakage and gaps.

    Each estimating equation is a quadratic form ``e @ B @ e`` in the innovations, with variance
    ``2 trace(B @ B) + kurtosis * sum(diag(B)^2)``. With no window the first term has a formula.
    Otherwise both come from B's action on random signs, whose seed is fixed.
    """
    periodogram, spectrum = fitter.periodogram, ratios.spectrum[0]
    expected = spectrum
    if periodogram.raw or not fitter.debiased:
        box = fitter.family.box(theta, periodogram.max_lags)
        expected = spectrum if fitter.debiased else periodogram.expectation(box)
    symbols = np.empty((1 + len(ratios.scores[0]), len(spectrum)))
    symbols[0], symbols[1:] = 1, ratios.scores[0]
    blocks = blocks_of(len(spectrum))
    bread = np.zeros((len(symbols),) * 2)
    for b in blocks:
        weights = fitter.weights[b] * np.maximum(expected[b] / spectrum[b], 0)
        bread += cross_products((symbols[:, b] * weights)[None], symbols[None, :, b], True)[0]
    # Solving first keeps nearly collinear scores from magnifying any sampling error.
    inverse = damped_inverse(bread)
    for b in blocks:
        symbols[:, b] = inverse @ symbols[:, b] / spectrum[b]
    symbols[:, fitter.weights == 0] = 0
    symbols *= periodogram.size / fitter.n_frequencies

    if periodogram.raw and periodogram.size > _SMALL:
        # The edges' share of the fourth-cumulant term has died away.
        squared_diagonal = np.zeros_like(bread)
        squared_diagonal[0, 0] = 1 / periodogram.size
    else:
        embedding = Embedding(fitter.family, theta, fitter.shape)
        gaussian, squared_diagonal = _probe(
            periodogram, embedding, symbols, math.inf if periodogram.raw else _ACCURACY
        )
    if periodogram.raw:
        gaussian = gaussian_covariance(symbols, expected, box, fitter.shape)
    values, vectors = np.linalg.eigh(gaussian + kurtosis * squared_diagonal)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _probe(
    periodogram: Periodogram, embedding: Embedding, symbols: Array, accuracy: float
) -> tuple[Array, Array]:
    """Estimate ``2 trace(B @ B)`` and ``sum(diag(B)^2)`` for each pair of equations.

    Probing goes on until every trace has the given relative error, or the budget is spent.
    """
    cells = math.prod(embedding.size)
    rng = np.random.default_rng(0)
    squares, diagonal = np.zeros((len(symbols),) * 2), np.zeros((len(symbols), cells))
    lengths = np.empty((len(symbols), 0))
    step = min(max(1, 2**15 // cells), 32)
    while True:
        signs = 2.0 * rng.integers(2, size=(step, *embedding.size), dtype=bool) - 1
        fields = embedding.colour(signs)
        images = np.array(
            [embedding.adjoint(periodogram.quadratic_form(s, fields)) for s in symbols]
        )
        images = images.reshape(len(symbols), step, cells)
        squares += gram(images.reshape(len(symbols), -1))
        diagonal += np.einsum("kbm,bm->km", images, signs.reshape(step, cells))
        lengths = np.hstack([lengths, weighted_sum(images, images)])
        count = lengths.shape[1]
        settled = (
            lengths.std(axis=1) <= accuracy * np.sqrt(count) * (lengths.mean(axis=1) + 1e-300)
        ).all()
        if (count >= 8 and settled) or (count >= 4 and count * cells >= _BUDGET):
            # Products of different probes estimate the squared diagonal without bias.
            return 2 * squares / count, (gram(diagonal) - squares) / (count * (count - 1))
