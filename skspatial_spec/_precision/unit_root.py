"""The restricted likelihood ratio for a unit root (Chen and Deo 2009), and its null law.

With an intercept in the trend, the restricted likelihood of an autoregression passes into that of
the differences as a root reaches one. The ratio's law depends on the trend and the gaps, but in
large samples not on the short-run dynamics, so it is simulated from random walks.
"""

import numpy as np
from scipy import linalg

from .._field.field import Field, interpolated
from .._lattice.autoregression import Autoregression
from .._linalg import weighted_sum
from .._trend.design import Design
from .._typing import Array
from ..models import ARIMA, ARMA
from .fit import Settings, fit_likelihood, mask_of

#: The law has settled by this length, so a longer series is thinned to it.
_LENGTH = 400


class UnitRootRatio:
    """An ARMA(p, q) of the differences, against a stationary ARMA(p + 1, q) of the levels."""

    def __init__(self, field: Field, design: Design, p: int, q: int = 0):
        self.model = ARIMA(p, 1, q)
        self.null, other = (
            fit_likelihood(model._bind(1), field, design, Settings(True, "banded", 50)).posterior
            for model in (self.model, ARMA(p + 1, q))
        )
        null, stationary = (x.regression.log_likelihood(x.profile) for x in (self.null, other))
        self.statistic = max(2 * (stationary - null), 0.0)
        self.better = other if self.statistic else self.null
        penalty = np.log(field.n_observed)
        self.bic = (p + q) * penalty + min(-2 * null, penalty - 2 * stationary)
        seen = np.flatnonzero(mask_of(field))
        self.every = max(1, len(seen) // max(_LENGTH, 5 * len(design.kept)))
        self.times, self.n_steps = seen[:: self.every], len(seen[:: self.every]) - 1
        terms = design.columns()[design.kept][:, self.times]
        self.terms = linalg.orth(terms.T).T

    def null_statistics(self, steps: Array) -> Array:
        """The ratio of order zero, for the random walks that take these standardised steps."""
        gaps, span = np.diff(self.times), self.times[-1] - self.times[0]
        walks = np.pad(np.cumsum(steps * np.sqrt(gaps), axis=1), ((0, 0), (1, 0)))
        rows, count = np.vstack([self.terms, walks]), len(self.terms)
        deviances = []
        for rate in np.append(1e-4, np.geomspace(0.5, min(80, 2 * span), 24)) / span:
            # The variance of the process is one here; the scale is profiled out.
            deviations = np.sqrt(-np.expm1(-2 * rate * gaps))
            white = np.column_stack(
                [rows[:, 0], (rows[:, 1:] - np.exp(-rate * gaps) * rows[:, :-1]) / deviations]
            )
            basis, triangle = np.linalg.qr(white[:count].T)
            left = white[count:] - white[count:] @ basis @ basis.T
            logdet = 2 * np.log(deviations).sum() + 2 * np.log(np.abs(np.diag(triangle))).sum()
            deviances.append((len(self.times) - count) * np.log(weighted_sum(left, left)) + logdet)
        return np.maximum(deviances[0] - _least(np.array(deviances[1:])), 0.0)


def _least(curves: Array) -> Array:
    """The minimum of each column, by a parabola through the lowest point and its neighbours."""
    lowest = curves.argmin(axis=0)
    middle = lowest.clip(1, len(curves) - 2)
    before, at, after = (curves[middle + k, np.arange(len(middle))] for k in (-1, 0, 1))
    bend = np.where(lowest == middle, before - 2 * at + after, np.inf)
    return curves.min(axis=0) - (after - before) ** 2 / (8 * np.maximum(bend, 1e-12))


def with_chosen_orders(field: Field, design: Design) -> UnitRootRatio:
    """BIC chooses an autoregression's order, and then between that and a moving average.

    A walk buried in noise has a moving average near -1, and a short autoregression takes it for
    stationary.
    """
    values = interpolated(field.standardised()[0], mask_of(field))
    order = max(Autoregression(values - values.mean()).order - 1, 0)
    checks = UnitRootRatio(field, design, order), UnitRootRatio(field, design, 0, 1)
    # The moving average's root can cancel the difference, and then it only imitates white noise.
    noise = fit_likelihood(ARMA()._bind(1), field, design, Settings(True, "banded", 1)).posterior
    least = min(checks[0].bic, -2 * noise.regression.log_likelihood(noise.profile))
    return checks[1] if checks[1].bic < least else checks[0]
