"""Predictions and residuals where the mean is taken as known, as by the Whittle estimators."""

import numpy as np

from .._families.family import Family
from .._lattice.lags import difference
from .._spectral.kriging import Kriging, few_gaps
from .._spectral.residuals import prediction_errors, prediction_weights
from .._typing import Array
from .choice import choose_solver
from .neighbours import DENSE_CELLS
from .solver import spread

#: Up to this condition number, conjugate gradients need no better preconditioner than the FFT.
_WELL_CONDITIONED = 300


def fill(
    family: Family,
    theta: Array,
    deviations: Array,
    observed: Array,
    n_draws: int,
    rng: np.random.Generator | None,
) -> tuple[Array, Array]:
    """The predictions in the gaps and, given a generator, their errors' variance."""
    prediction, variance = np.zeros(observed.shape), np.zeros(observed.shape)
    gaps = np.flatnonzero(~observed)
    if family.ndim > 1 and observed.sum() > DENSE_CELLS:
        kriging = Kriging(family, theta, observed)
        exact = few_gaps(len(gaps), observed.size, n_draws)
        if kriging.condition < _WELL_CONDITIONED and (rng is None or exact):
            if rng is not None:
                variance[~observed] = np.maximum(kriging.error_variance(gaps), 0)
            return kriging.predict(deviations[None])[0], variance
    factor = choose_solver("auto", family, observed).factor(theta)
    prediction[~observed] = factor.krige(deviations[observed][None])[0]
    if rng is not None:
        variance[~observed] = np.maximum(factor.gap_variance(np.arange(len(gaps)), n_draws, rng), 0)
    return prediction, variance


def one_step_errors(family: Family, theta: Array, deviations: Array, observed: Array) -> Array:
    """Those of a series: exact, unless it is long and not ARMA, and then from backcasts."""
    if family.polynomials(theta) is not None or observed.sum() <= DENSE_CELLS:
        factor = choose_solver("auto", family, observed).factor(theta)
        return spread(factor.whiten(deviations[observed][None]), observed)[0]
    if not observed.all():
        deviations = np.where(
            observed, deviations, fill(family, theta, deviations, observed, 0, None)[0]
        )
    steps = difference(deviations[None], family.differences)
    errors = prediction_errors(prediction_weights(family, theta[None], steps.shape[1]), steps, True)
    return np.pad(errors[0], (family.n_lost, 0))
