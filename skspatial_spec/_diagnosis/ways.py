"""The two ways in which a diagnosis fits its candidates. Each gives criteria that compare."""

import math
import warnings
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any, Protocol, cast

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._checks import warn_unreliable
from .._estimators.common import BaseModelEstimator
from .._estimators.likelihood import LikelihoodEstimator
from .._estimators.whittle import default_estimator
from .._field.field import Field, as_field
from .._lattice.autoregression import leaks
from .._precision.fit import mask_of
from .._precision.posterior import Posterior
from .._precision.solver import spread
from .._resampling.exact import known_innovations
from .._spec_tests.model_test import ModelTest
from .._spec_tests.procedure import Case
from .._trend.removed import remove, removed_groups
from .._trend.terms import TrendTerms
from .._trend.trend import Trend
from .._typing import Array
from ..models import ARFIMA, SpectralModel
from ..preprocessing import OLSDetrender
from ..preprocessing._detrend import HIDDEN_MEANS

#: Above so many cells a complete lattice is fitted by the periodogram, and above so many terms
#: any is, unless they are covariates.
_MANY_CELLS, _MANY_TERMS = 250_000, 400


class TooSlow(ValueError):
    pass


class Way(Protocol):
    name: str
    given: Field
    #: The field less its least-squares trend.
    residuals: Field

    def fit(self, model: SpectralModel) -> tuple[BaseModelEstimator, float]:
        """The fitted estimator, and its BIC."""

    def case(self, test: ModelTest, estimator: BaseModelEstimator) -> Case:
        """The data as this test takes them under that fit."""

    def standardised(self, estimator: BaseModelEstimator) -> tuple[Array, Array]:
        """The innovations, and the leave-one-out residuals."""


class ExactWay:
    """Restricted likelihoods of the same contrasts: every candidate has the same trend."""

    name = "likelihood"

    def __init__(self, given: Field, detrender: TrendTerms | None, exog: object):
        self.given, self.trend = given, Trend(detrender, given, exog)
        self.detrender, self.exog = detrender, exog
        self.residuals = self.trend.detrend([given])[0].field
        self.contrasts: tuple[object, ...] | None = None
        self.volume = 0.0
        self._latest: BaseModelEstimator | None = None

    def fit(self, model: SpectralModel) -> tuple[BaseModelEstimator, float]:
        estimator = LikelihoodEstimator(model, detrender=self.detrender, max_iter=60)
        # Several times what any built-in model needs, so that only a runaway is stopped.
        allowed = 20 + min(0.02 * self.given.n_observed, 60) + 1e-3 * self.given.n_observed
        clock = partial(_check_clock, monotonic() + allowed, allowed)
        # One approximation for all keeps the candidates comparable.
        settings = replace(estimator._settings(), say=clock, refined=False)
        regression = estimator._fit(self.given, self.exog, None, settings).regression
        self._keep(estimator)
        if self.contrasts is None:
            self.contrasts, self.volume = regression.contrasts()[:2], regression.volume
        if not np.allclose(regression.contrasts()[:2], cast(Any, self.contrasts), rtol=1e-4):
            raise ValueError(
                "Its differences remove more than the trend does, so its likelihood cannot be "
                "compared with the others'. Give a detrender with those terms."
            )
        return estimator, float(estimator.bic(self.given)) + self.volume - regression.volume

    def _keep(self, estimator: LikelihoodEstimator) -> None:
        """Only the latest estimator holds on to its factor, which can be large."""
        if isinstance(self._latest, LikelihoodEstimator) and self._latest is not estimator:
            self._latest._latest = None
        self._latest = estimator

    def posterior(self, estimator: BaseModelEstimator) -> Posterior:
        assert isinstance(estimator, LikelihoodEstimator)
        estimator._latest = estimator._posterior(self.given, None)
        self._keep(estimator)
        return estimator._latest

    def case(self, test: ModelTest, estimator: BaseModelEstimator) -> Case:
        return test._case_of(estimator, self.posterior(estimator), self.trend)

    def standardised(self, estimator: BaseModelEstimator) -> tuple[Array, Array]:
        posterior = self.posterior(estimator)
        errors, known = known_innovations(posterior)
        left_out = spread(posterior.leave_one_out()[None], mask_of(self.given))[0]
        return np.where(known, errors, np.nan), left_out / math.sqrt(estimator.sigma2_)


def _check_clock(deadline: float, allowed: float, _: str) -> None:
    if monotonic() > deadline:
        raise TooSlow(f"It was stopped after {allowed:.0f} seconds.")


class WhittleWay:
    """Whittle's likelihoods of the least-squares residuals, all with the same taper."""

    name = "whittle"

    def __init__(self, X: object, given: Field, detrender: object, exog: object):
        self.given = field = given
        if detrender is not None or exog is not None:
            field = _detrended(X, given, clone(detrender or OLSDetrender(0)), exog)
        self.residuals = field
        field.standardised()
        smooth = field.is_complete_series and leaks(field)
        self._case = Case(Trend(detrender, field, exog).detrend([field])[0], smooth)
        if smooth:
            warn_unreliable("The series is very smooth, so its ends were tapered for the fits.")

    def fit(self, model: SpectralModel) -> tuple[BaseModelEstimator, float]:
        if model.bind(self.given.ndim).n_lost:
            raise ValueError("An integrated model is ranked only by method='likelihood'.")
        if isinstance(model, ARFIMA):
            model = clone(model).set_params(stationary=True)
        estimator = default_estimator(model, self.residuals, self._case.smooth).fit(self.residuals)
        return estimator, float(estimator.bic(self.residuals))

    def case(self, test: ModelTest, estimator: BaseModelEstimator) -> Case:
        # White noise needs no taper.
        return (
            replace(self._case, fitted=estimator)
            if estimator.coef_names_
            else Case(self._case.residuals)
        )

    def standardised(self, estimator: BaseModelEstimator) -> tuple[Array, Array]:
        """Without the leave-one-out residuals, the innovations of the inner cells stand in."""
        errors = as_field(estimator.transform(self.residuals)).values
        inner = tuple(
            slice(1, -1) if n > 2 and errors.ndim > 1 else slice(None) for n in errors.shape
        )
        kept = np.full(errors.shape, np.nan)
        kept[inner] = errors[inner]
        return kept, np.nan_to_num(kept / np.nanstd(kept))


def _detrended(X: object, given: Field, detrender: BaseEstimator, exog: object) -> Field:
    """Any group means that ``X`` lacks are taken from its residuals too, so that fits see that."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", HIDDEN_MEANS)
        field = as_field(detrender.fit_transform(X, **({} if exog is None else {"exog": exog})))
    groups = removed_groups(given, field) if given.shape == field.shape else ()
    return field.holding(remove([], groups, field.observed, np.nan_to_num(field.values)))


def choose_way(method: str, X: object, given: Field, detrender: object, exog: object) -> Way:
    if isinstance(detrender, TrendTerms | None) and method != "whittle":
        terms = Trend(detrender, given).detrend([given])[0].n_terms
        large = given.observed is None and given.values.size > _MANY_CELLS and exog is None
        if method == "likelihood" or not (
            large or terms > _MANY_TERMS or terms * given.values.size > 2**25
        ):
            return ExactWay(given, detrender, exog)
    elif method == "likelihood":
        raise ValueError(f"method='likelihood' needs an OLSDetrender; got {detrender!r}.")
    return WhittleWay(X, given, detrender, exog)
