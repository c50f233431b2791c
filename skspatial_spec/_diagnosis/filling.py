"""The gaps of a diagnosed lattice, predicted by one of its models."""

import contextlib
from typing import Any, cast

import numpy as np
from sklearn.utils import Bunch

from .._estimators.likelihood import LikelihoodEstimator
from .._filling.lattice import as_lattice
from .._filling.limits import Limits
from .._filling.predictors import DRAWS, WholeKriging
from .._filling.tiles import Tiling
from .._filling.trial import Filler, Trial
from .._filling.windows import read_window
from .pictures import Fitted

#: So many of the leading models are tried on hidden cells.
_TRIED = 4


def exact_estimator(fitted: Fitted, name: str) -> LikelihoodEstimator:
    """A candidate as fitted by the likelihood, which predicts the trend too."""
    estimator = fitted.estimators[name]
    if estimator.fits_trend:
        return cast(LikelihoodEstimator, estimator)
    exact = LikelihoodEstimator(estimator.model, detrender=cast(Any, fitted.detrender))
    exact.set_params(power=fitted.scale.power, time_axis=fitted.time_axis)
    return exact.fit(fitted.data, exog=fitted.exog)


def fill_gaps(fitted: Fitted, best: str, trusted: bool, **options: Any) -> Bunch:
    """By the best model if it is trusted, and else by the leading one that a trial prefers.

    ``options`` are those of ``Limits.of``.
    """
    # The last axis is time for want of a better sign, and the gaps may give one.
    by_default = fitted.time_axis in (-1, fitted.data.ndim - 1)
    lattice = as_lattice(fitted.labelled, "auto" if by_default else fitted.time_axis)
    limits, rng = Limits.of(lattice, **options), np.random.default_rng(0)

    def predictor(name: str) -> WholeKriging:
        return WholeKriging(exact_estimator(fitted, name), fitted.exog, lattice.first)

    scores: dict[str, dict[str, float]] = {}
    window = read_window(lattice, limits, lattice.whole)
    if (
        not trusted
        and window.gaps.any()
        and (trial := Trial([window], limits.bounds, rng)).possible
    ):
        for name in list(fitted.estimators)[:_TRIED]:
            with contextlib.suppress(ValueError):
                trial.enter(name, predictor(name))
        scores = trial.scores
    name = min(scores, key=lambda name: scores[name]["crps"], default=best)
    filler = trial.filler(name) if scores else Filler(name, predictor(name))
    found = Tiling(lattice, filler, limits).gather()
    arrays = {key: x.reshape(fitted.data.shape) for key, x in found.arrays(limits.bounds).items()}
    if not scores and fitted.scale.power != 1 and (cells := arrays["std"] > 0).any():
        # The model's own limits are not symmetric about the median.
        model = exact_estimator(fitted, name)._fitted_model()
        mean, variance = model.predict(cells, DRAWS, np.random.default_rng(0))
        ends = model.scale.limits(mean, np.sqrt(np.maximum(variance, 0)))
        arrays["lower"][cells], arrays["upper"][cells] = np.clip(ends, *limits.bounds)
    unknown = sum(found.left.values())
    return Bunch(**arrays, n_unknown=unknown, left=found.left, model=name, hold_out=scores)
