"""Quadratic forms in residual correlations, with weights projected off the model's scores.

The projected weights of the first k lags span the same space as those lags together with the
scores' remainder beyond them, less the scores. Working with that remainder keeps the statistic
accurate when it is tiny, as for an autoregressive coefficient near zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._linalg import RANK_TOLERANCE, gram, inverse_root, matvec, orthonormal
from ..._spectral.residuals import causal_filter
from ..._typing import Array
from ..directions import whitened_statistic

#: A remainder of less than this share of a score's squared length is rounding error.
_NEGLIGIBLE = 1e-22


@dataclass
class Split:
    """The data and nuisance vectors at the tested lags, and at all the others."""

    data: Array
    nuisance: Array
    data_tail: Array
    nuisance_tail: Array

    def moments(self, starts: Sequence[int]) -> Array:
        """For each start, the Gram matrix of (nuisance, data) from that lag on."""
        batch, size = len(self.data), self.nuisance.shape[1]
        tail = np.zeros((batch, size + 1, size + 1))
        tail[:, :size, :size] = gram(self.nuisance_tail)
        tail[:, :size, size] = tail[:, size, :size] = matvec(self.nuisance_tail, self.data_tail)
        head = np.concatenate(
            [np.broadcast_to(self.nuisance, (batch, *self.nuisance.shape[1:])), self.data[:, None]],
            1,
        )
        return np.stack([tail + gram(head[..., start:]) for start in starts], axis=1)

    def floor(self) -> Array:
        return _NEGLIGIBLE * (
            (self.nuisance**2).sum(axis=-1) + (self.nuisance_tail**2).sum(axis=-1)
        )


def nested_statistics(split: Split, counts: Sequence[int]) -> tuple[Array, Array]:
    """The transformed statistic, and its degrees of freedom, for each number of lags."""
    moments = split.moments([0, *counts])
    original = np.einsum("bcii->bci", moments).copy()
    floor = np.maximum(RANK_TOLERANCE * original, _NEGLIGIBLE * original[:, :1])
    explained, rank = np.zeros(moments.shape[:2]), np.zeros(moments.shape[:2], int)
    for k in range(moments.shape[-1] - 1):
        row = moments[..., k, :].copy()
        usable = row[..., k] > floor[..., k]
        inverse = usable / np.where(usable, row[..., k], 1.0)
        explained += row[..., -1] ** 2 * inverse
        rank += usable
        moments -= row[..., :, None] * (row * inverse[..., None])[..., None, :]
    squares = np.cumsum(split.data**2, axis=1)[:, np.array(counts) - 1]
    return np.maximum(squares + explained[:, 1:] - explained[:, :1], 0), np.array(counts) + rank[
        :, 1:
    ] - rank[:, :1]


def standardised_correlations(split: Split) -> Array:
    """The first field's correlations, less what estimation explains, over their deviations."""
    moments = split.moments([0])[0, 0]
    root = inverse_root(moments[:-1, :-1])
    basis = root @ split.nuisance[0]
    variance = 1 - (basis**2).sum(axis=0)
    residual = split.data[0] - (root @ moments[:-1, -1]) @ basis
    return np.where(variance > 1e-8, residual / np.sqrt(np.maximum(variance, 1e-8)), 0.0)


def project_off(weights: Array, nuisance: Array) -> Array:
    """(6) of Delgado and Velasco, applied twice so that a small remainder is accurate."""
    basis = orthonormal(nuisance)
    for _ in range(2):
        weights = weights - (weights @ basis.swapaxes(1, 2)) @ basis
    return weights


def lag_weights(split: Split, row: int, count: int) -> Array:
    """An orthonormal basis of the projected weights of a series' first lags."""
    own = min(row, len(split.nuisance) - 1)
    whole = split.nuisance_tail[own].copy()
    whole[:, : split.nuisance.shape[-1]] = split.nuisance[own]
    remainder = whole.copy()
    remainder[:, :count] = 0
    remainder = orthonormal(remainder, split.floor()[own])
    remainder = remainder[remainder.any(axis=1)]
    scores = orthonormal(np.column_stack([whole[:, :count], whole @ remainder.T]))
    values, vectors = np.linalg.eigh(np.eye(scores.shape[1]) - scores.T @ scores)
    free = vectors[:, values > 0.5].T
    weights = free[:, count:] @ remainder
    weights[:, :count] += free[:, :count]
    return weights


def robust_statistic(weights: Array, errors: Array, side: int, bandwidth: int) -> tuple[float, int]:
    """Section 5: a weighted sum of correlations is a sum of terms, whose own variance it takes.

    They are uncorrelated if the errors are martingale differences. Otherwise their first
    ``bandwidth`` autocovariances count too, with Bartlett's weights.
    """
    terms = errors * causal_filter(np.pad(weights, ((0, 0), (1, 0))), errors)
    variance = gram(terms)
    for lag in range(1, bandwidth + 1):
        cross = terms[:, lag:] @ terms[:, :-lag].T
        variance = variance + (1 - lag / (bandwidth + 1)) * (cross + cross.T)
    outcome = whitened_statistic(inverse_root(variance), terms.sum(axis=1)[None], side)
    return float(outcome.statistic[0]), int(outcome.details["df"][0])
