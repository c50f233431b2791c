"""Whittle's method on integrated series: taking differences, and deciding to."""

import numpy as np

from .._families.family import Family
from .._field.field import Field, as_field
from .._lattice.lags import difference
from .._lattice.periodograms import Periodogram
from .._typing import Array
from ..models import SpectralModel
from .fitter import Fitter

#: A series with d of 0.5 or more stays on one side of its mean for long stretches, so the means of
#: its eighths hold at least this share of its variance.
_LEAST_WANDERING = 0.02


def differences_of(field: Field, family: Family) -> Field:
    if not family.n_lost:
        return field
    field.require_complete("Whittle's method for an integrated model", "Use LikelihoodEstimator.")
    field.require_cells(family.n_lost + 2, "an integrated model")
    return as_field(difference(field.values, family.differences))


def whittle_family(model: SpectralModel, field: Field) -> Family:
    """The model's own family or, if it lets the data decide, perhaps that of the differences."""
    family, wider = model._bind(field.ndim), model._bind_differences()
    if wider is None or field.observed is not None:
        return family
    return wider if need_differences(wider, field.standardised()[0][None])[0] else family


def need_differences(integrated: Family, series: Array) -> Array:
    """Whether the memory of each standardised series, from its differences, is 0.5 or more."""
    count, n = series.shape
    means = series[:, : n // 8 * 8].reshape(count, 8, n // 8).mean(axis=2) if n >= 16 else series
    needed = (means.var(axis=1) >= _LEAST_WANDERING) & np.diff(series, 2).any(axis=1)
    if needed.any():
        steps = np.diff(series[needed])
        steps = (steps - steps.mean(axis=1, keepdims=True)) / steps.std(axis=1, keepdims=True)
        fitter = Fitter(integrated, Periodogram(steps.shape[1:]), False, 40)
        fitter.pooled = count == 1
        ordinates = fitter.periodogram(steps)
        if integrated.names == ["d"] and len(integrated.free):
            # The objective is convex in d alone, so its slope at 0.5 decides.
            slopes = fitter.ratios(ordinates, np.array([[0.5]])).derivatives(fitter.weights)[0]
            needed[needed] = slopes[:, 0] <= 0
        else:
            theta = fitter.estimate(steps, ordinates).theta
            needed[needed] = theta[:, integrated.names.index("d")] >= 0.5
    return np.asarray(needed)
