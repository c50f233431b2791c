"""The gaps of a diagnosed lattice, predicted by one of its models."""

import contextlib
import functools
import sys
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._estimators.common import as_model
from .._estimators.likelihood import LikelihoodEstimator
from .._field.continuing import continued
from .._field.covariates import Categories, as_formula, level_order, named_columns
from .._field.field import Field, as_field
from .._field.formula import Formula
from .._field.labels import aligned_mask, library_of, like
from .._filling.candidates import FillSearch
from .._filling.lattice import Lattice, as_lattice
from .._filling.limits import Limits
from .._filling.predictors import WholeKriging
from .._filling.tiles import Tiling
from .._filling.trial import Filler
from .._filling.windows import read_window
from .._lattice.boxcox import Predictive
from ..results import FillResult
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


def fill_gaps(fitted: Fitted, best: str, trusted: bool, **options: Any) -> FillResult:
    """By the best model if it is trusted, and else by the leading one that a trial prefers.

    ``options`` are those of ``Limits.of``.
    """
    # The last axis is time for want of a better sign, and the gaps may give one.
    by_default = fitted.time_axis in (-1, fitted.data.ndim - 1)
    lattice = as_lattice(fitted.labelled, "auto" if by_default else fitted.time_axis)
    frame = fitted.labelled if fitted.container is None else fitted.container
    options["mask"] = aligned_mask(options["mask"], frame)
    limits, rng = Limits.of(lattice, **options), np.random.default_rng(0)

    if lattice.ndim < 3 and getattr(fitted.detrender, "shifts", None):
        # They lie at positions along the last axis, which therefore has ends.
        lattice.seam = None
    exog = _unrolled_exog(fitted, lattice)

    @functools.cache
    def predictor(name: str) -> WholeKriging:
        return WholeKriging(exact_estimator(fitted, name), exog, lattice.first)

    filler, scores = None, {}
    window = read_window(lattice, limits, lattice.whole)
    if not trusted and window.gaps.any():
        search = FillSearch(lattice, [window], limits.bounds, rng, lambda text: None)
        leading = {
            name: as_model(fitted.estimators[name]) for name in list(fitted.estimators)[:_TRIED]
        }
        if search.trial.possible:
            with contextlib.suppress(ValueError):
                filler, scores = search.among(leading, predictor), search.trial.scores
    filler = filler or Filler(best, predictor(best))
    about = filler.name, scores, fitted.scale.power
    found = Tiling(lattice, filler, limits).gather()
    result = found.result(limits.bounds, lambda x: x.reshape(fitted.data.shape), *about)
    if fitted.scale.power != 1 and (cells := result.std > 0).any():
        # The model's own law is skewed. Limits that hidden cells have set are kept.
        own = Filler(filler.name, replace(predictor(filler.name), transformed=True))
        normal = Tiling(lattice, own, replace(limits, bounds=(-np.inf, np.inf))).gather()
        mean, std = (x.reshape(cells.shape)[cells] for x in (normal.values, normal.std))
        law = fitted.scale.back(mean, std**2)
        for key in ("median",) if scores else ("median", "lower", "upper"):
            result[key][cells] = np.clip(getattr(law, key), *limits.bounds)
    return result


def _unrolled_exog(fitted: Fitted, lattice: Lattice) -> object:
    """The covariates, repeated beyond the seam of a global map as its values are."""
    if lattice.seam is None or fitted.exog is None:
        return fitted.exog
    field = as_field(fitted.data)
    formula, columns = as_formula(fitted.exog, field), {}
    for name, values in named_columns(formula, field).items():
        wide = lattice.seam.unrolled(np.moveaxis(values, lattice.first, 0))
        wide = np.moveaxis(wide, 0, lattice.first)
        is_factor = wide.dtype == object
        columns[name] = Categories(wide, level_order(formula[name])) if is_factor else wide
    return Formula.of(columns, formula.fixed, formula.random)


def container_of(field: Field) -> Any:
    """A copy of labelled or masked data, whose container a later fill is to have."""
    X = field.restore(field.values.copy(), field.source)
    return X if library_of(X) or np.ma.isMaskedArray(X) else None


def in_container(result: FillResult, fitted: Fitted, steps: int) -> FillResult:
    """Give the arrays the container and the labels of the diagnosed data, carried on."""
    if (frame := fitted.container) is None:
        return result
    if steps:
        frame = _lengthened(frame, fitted, steps)
    for key in ("filled", *Predictive._fields):
        result[key] = like(frame, result[key].reshape(frame.shape))
    return result


def _lengthened(X: Any, fitted: Fitted, steps: int) -> Any:
    """A frame for the data and their forecast."""
    time = fitted.time_axis
    axis = [k for k, n in enumerate(X.shape) if n > 1][time]
    ahead = continued(X, np.zeros(X.size // X.shape[axis] * steps), steps, time)
    if library_of(X) == "pandas":
        return sys.modules["pandas"].concat([X, ahead], axis=axis)
    if library_of(X) == "xarray":
        past = X.drop_vars([name for name in X.coords if name not in ahead.coords])
        return sys.modules["xarray"].concat([past, ahead], X.dims[axis])
    return np.ma.concatenate([X, ahead], axis)
