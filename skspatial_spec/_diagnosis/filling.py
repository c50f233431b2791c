"""The gaps and the future of a diagnosed lattice, predicted by one of its models."""

import contextlib
from typing import Any, cast

import numpy as np
from scipy import stats

from .._estimators.likelihood import LikelihoodEstimator
from .._field.field import as_field
from .._typing import Array
from .pictures import Fitted

#: So many of the leading models are tried, if the trial can hide so many cells.
_TRIED, _HIDDEN = 4, 50


def predict(
    fitted: Fitted, name: str, X: Array, wanted: Array | bool = True
) -> tuple[Array, Array]:
    """The filled lattice and its errors. A cell whose trend is unknown stays NaN."""
    estimator = fitted.estimators[name]
    if not estimator.fits_trend:
        exact = LikelihoodEstimator(estimator.model, detrender=cast(Any, fitted.detrender))
        estimator = exact.fit(fitted.data, exog=fitted.exog)
    known = estimator.fitted_model(as_field(X)).predictable()
    return cast(
        tuple[Array, Array], estimator.impute(X, True, where=known.reshape(X.shape) & wanted)
    )


def hold_out(fitted: Fitted) -> dict[str, dict[str, float]]:
    """How the leading models predict the cells under the mirror image of the gaps.

    The likelihood is ruled by the shortest distances, so among wrong models the likeliest may be
    far from the best in a wide gap. The result is empty if there is no such trial.
    """
    gaps = np.isnan(fitted.data)
    hidden = np.flip(gaps) & ~gaps
    scores: dict[str, dict[str, float]] = {}
    if not _HIDDEN <= hidden.sum() <= (~gaps).sum() / 2:
        return scores
    for name in list(fitted.estimators)[:_TRIED]:
        with contextlib.suppress(ValueError):
            mean, std = predict(fitted, name, np.where(hidden, np.nan, fitted.data), hidden)
            if (scored := hidden & (std > 0)).any():
                scores[name] = _scores((fitted.data - mean)[scored], std[scored])
    return scores


def _scores(errors: Array, std: Array) -> dict[str, float]:
    z = errors / std
    crps = errors * (2 * stats.norm.cdf(z) - 1) + std * (2 * stats.norm.pdf(z) - np.pi**-0.5)
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "crps": float(crps.mean()),
        "coverage": float(np.mean(np.abs(z) < 1.96)),
    }
