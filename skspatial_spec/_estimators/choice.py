"""How a model is fitted when no estimator is named: by Whittle's method, or by the likelihood."""

import math
from typing import Literal, TypeAlias

import numpy as np

from .._field.field import Field
from .._spectral.differencing import whittle_family
from .._trend.design import Design
from .._trend.removed import are_many
from .._trend.trend import Detrended
from ..models import SpectralModel
from .base import BaseWhittleEstimator
from .whittle import DebiasedWhittleEstimator, WhittleEstimator

#: A field is too smooth for the periodogram once the jumps at its edges add this many times its
#: own power at high frequencies.
_MAX_EDGE_LEAK = 1.0
#: A test's likelihood holds the trend as a matrix of at most so many numbers, and needs so many
#: residual degrees of freedom.
_MAX_TREND, _LEAST_DOF = 2**24, 15
#: A ranking by the likelihood is too slow for a complete lattice of more cells than the first, or
#: for a trend of more terms than the second or more numbers than the third, covariates apart.
_RANKED_CELLS, _RANKED_TERMS, _RANKED_TREND = 250_000, 400, 2**25
#: A field of up to this number of cells is tested by the likelihood, with gaps or without. The two
#: methods differ by the edges, so on a small field a change of method would move the p-value far.
_SMALL_FIELD = 2600
#: On a larger one, gaps matter once they add this share to the power at high frequencies.
_MAX_GAP_LEAK = 0.05

Preference: TypeAlias = Literal["whittle", "periodogram", "power", "likelihood"]


def choose_method(
    residuals: Detrended,
    model: SpectralModel | None = None,
    prefer: Preference = "power",
) -> Literal["whittle", "likelihood"]:
    """The method for these data and, if one is given, this model.

    A preferred method is taken wherever it can be. For ``"periodogram"``, the likelihood is taken
    where there are gaps, or where smoothness, a season or many covariates would cost power. For
    ``"power"`` a small field takes it too, and a few gaps in a large one make no difference.
    """
    field, design = residuals.field, residuals.trend.remove
    family = None if model is None else whittle_family(model, field)
    if family is not None and (family.n_lost or not family.has_density):
        return "likelihood"
    foreign = residuals.trend.regressors is not None or not isinstance(design, Design | None)
    if foreign or prefer == "whittle":
        return "whittle"
    covariates = len(design.covariates) if isinstance(design, Design) else 0
    terms, cells, gaps = residuals.n_terms, field.values.size, field.observed is not None
    if prefer == "likelihood":
        large = not gaps and not covariates and cells > _RANKED_CELLS
        terms -= covariates
        exact = not large and terms <= _RANKED_TERMS and terms * cells <= _RANKED_TREND
    else:
        affordable = terms * cells <= _MAX_TREND and terms <= field.n_observed - _LEAST_DOF
        needed = gaps if prefer == "periodogram" or field.ndim == 1 else cells <= _SMALL_FIELD
        exact = is_seasonal(model) or (
            affordable and (needed or are_many(covariates, field.n_observed) or _leaks(field))
        )
    return "likelihood" if exact else "whittle"


def is_seasonal(model: SpectralModel | None) -> bool:
    return getattr(model, "seasonal", None) is not None


def _leaks(field: Field) -> bool:
    """Whether a field's edges or gaps would drown its high frequencies in the periodogram."""
    missing = 1 - field.n_observed / field.values.size
    if field.ndim == 1 or min(field.shape) < 4:
        return missing > _MAX_GAP_LEAK
    values = field.standardised()[0]
    # The jumps between opposite edges, against second differences along every axis in turn.
    jumps = [
        np.mean((values.take(0, a) - values.take(-1, a)) ** 2) / n
        for a, n in enumerate(field.shape)
    ]
    side = round(2 ** (16 / field.ndim))
    rough = values[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in field.shape)]
    for axis in range(field.ndim):
        rough = np.diff(rough, 2, axis) / math.sqrt(6)
    return bool(sum(jumps) / 4 / _MAX_EDGE_LEAK + missing / _MAX_GAP_LEAK > np.mean(rough**2))


def whittle_estimator(
    model: SpectralModel | None, field: Field, smooth: bool
) -> BaseWhittleEstimator:
    """Plain on a complete series, tapered if that is smooth, and else debiased."""
    if not field.is_complete_series:
        return DebiasedWhittleEstimator(model)
    if not smooth:
        return WhittleEstimator(model)
    # A tenth of the series at each end, but at least twenty values.
    return WhittleEstimator(model, ("tukey", round(min(max(0.2, 40 / field.n_observed), 1.0), 2)))
