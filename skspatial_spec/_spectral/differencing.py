"""Whittle's method on integrated series: taking differences, and deciding to."""

import numpy as np

from .._families.family import Family
from .._field.field import Field, as_field
from .._lattice.lags import difference
from .._lattice.periodograms import Periodogram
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
    return wider if wider is not None and _needs_differences(wider, field) else family


def _needs_differences(integrated: Family, field: Field) -> bool:
    """Whether the memory of a series, estimated from its differences, is 0.5 or more."""
    values = field.standardised()[0]
    means = (
        values[: len(values) // 8 * 8].reshape(8, -1).mean(axis=1) if len(values) >= 16 else values
    )
    if field.observed is not None or means.var() < _LEAST_WANDERING or not np.diff(values, 2).any():
        return False
    steps = as_field(np.diff(values)).standardised()[0][None]
    fitter = Fitter(integrated, Periodogram(steps.shape[1:]), False, 40)
    theta = fitter.estimate(steps, fitter.periodogram(steps)).theta[0]
    return bool(theta[integrated.names.index("d")] >= 0.5)
