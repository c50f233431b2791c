"""Measures that a few wild values cannot decide."""

import math

import numpy as np
from scipy import special

from .._typing import Array

_DF, _MODES = 4, 17
#: In log-likelihood.
_CLEAR_LEAD = 2


def student_log_likelihood(rows: Array, terms: Array | None = None) -> Array:
    """That of each row under Student's t with 4 degrees of freedom, at its best scale.

    The rows are residuals of least squares. Given its orthonormal ``terms``, that fit is corrected.
    """
    variance = total = np.square(rows).mean(axis=-1, keepdims=True)
    for _ in range(25):
        pulls = rows * _DF / (_DF + rows**2 / variance)
        variance = (_DF + 1) / _DF * np.mean(pulls * rows, axis=-1, keepdims=True)
        variance = np.maximum(variance, 1e-12 * total)
        rows = rows if terms is None else rows - pulls @ terms.T @ terms
    squares = np.square(rows)
    constant = -special.betaln(_DF / 2, 0.5) - math.log(_DF) / 2
    terms = constant - np.log(variance) / 2 - (_DF + 1) / 2 * np.log1p(squares / variance / _DF)
    return np.asarray(terms.sum(axis=-1))


def looks_normal(values: Array, lead: float = _CLEAR_LEAD) -> bool:
    """Whether a normal law clearly beats that t, so that a value far out is no mere heavy tail."""
    values = values - values.mean()
    if len(values) < _DF or not values.any():
        return False
    normal = -len(values) * math.log(2 * math.pi * math.e * values.var()) / 2
    return normal - float(student_log_likelihood(values)) > lead


def skewed_log_likelihood(values: Array) -> float:
    """That under a two-piece t, which has a scale of its own on each side of its mode."""
    rows = values - np.quantile(values, np.linspace(0.02, 0.98, _MODES))[:, None]
    left, right = (np.sum(np.abs(rows) * side, axis=1) + 1e-12 for side in (rows < 0, rows > 0))
    # Each side's scale is near the root of its sum of sizes, as under a two-piece Laplace law.
    scales = 2 * np.sqrt([left, right]) / (np.sqrt(left) + np.sqrt(right))
    return float(student_log_likelihood(rows / np.where(rows < 0, *scales[..., None])).max())


def l_skewness(values: Array) -> float:
    """Hosking's third L-moment over the second: 0 for a symmetric law, 1/3 for the exponential."""
    ordered, ranks = np.sort(values - values.mean()), np.linspace(-1, 1, 2 * len(values) + 1)[1::2]
    return float(ordered @ (3 * ranks**2 - 1) / 2 / max(float(ordered @ ranks), 1e-300))
