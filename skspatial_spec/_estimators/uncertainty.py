"""Which covariance matrix a Whittle estimator reports."""

import numpy as np

from .._spectral.covariance import asymptotic_covariance, sandwich_covariance
from .._spectral.fitter import Fitter
from .._spectral.objective import Ratios
from .._typing import Array

COVARIANCES = ("auto", "sandwich", "asymptotic")


def whittle_covariance(
    kind: str,
    fitter: Fitter,
    values: Array,
    theta: Array,
    ratios: Ratios,
    information: Array,
    kurtosis: float,
) -> tuple[Array, float]:
    """The covariance of (log sigma2, the free coefficients) for one field, and its leakage."""
    # On a complete series edge effects are of smaller order than the standard errors.
    plain_series = len(fitter.shape) == 1 and not fitter.debiased
    matrix = limit = asymptotic_covariance(fitter, ratios, information, kurtosis)
    if kind == "sandwich" or (kind == "auto" and not plain_series):
        matrix = sandwich_covariance(fitter, theta, ratios, kurtosis)
    return matrix, float(np.max(np.diag(matrix)[1:] / np.diag(limit)[1:], initial=1.0))
