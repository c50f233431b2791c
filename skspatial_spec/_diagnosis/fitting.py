"""Fitting all of a diagnosis's candidates by one method, so that their criteria compare."""

import copy
from typing import cast

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._checks import warn_unreliable
from .._estimators.choice import choose_method, whittle_estimator
from .._estimators.common import BaseModelEstimator
from .._estimators.likelihood import LikelihoodEstimator
from .._field.field import Field, as_field
from .._field.formula import Formula
from .._field.timing import find_time_axis
from .._fitted.likelihood import LikelihoodModel
from .._fitted.model import FittedModel
from .._lattice.autoregression import leaks
from .._lattice.boxcox import BoxCox
from .._notes import collecting, pass_on
from .._pipelines import fit_transformed
from .._precision.choice import cheapest_exact, is_exact_for_most
from .._precision.fit import Shortcut, mask_of
from .._precision.neighbours import NeighbourSolver
from .._spec_tests.procedure import Case
from .._trend.design import Design
from .._trend.removed import remove, removed_groups
from .._trend.term_checks import check_terms
from .._trend.terms import TrendTerms
from .._trend.trend import Trend
from ..models import ARFIMA, SpectralModel
from ..preprocessing import OLSDetrender
from ..preprocessing._detrend import HIDDEN_MEANS

#: The bound on a candidate's work: several times the steps that any built-in model needs.
MAX_STEPS = 60
#: On a larger field, exact fits of all the candidates would take longer than approximate ones.
_MOST_EXACT = 4500


class Fitting:
    """Only the latest fitted model is kept, since its factor can be large."""

    method: str

    def __init__(self, given: Field, data: Field, case: Case):
        #: The field as the user gave it, and as the estimators take it.
        self.given, self.data, self.case = given, data, case
        self._latest: tuple[BaseModelEstimator, FittedModel] | None = None

    @property
    def residuals(self) -> Field:
        """The field less its least-squares trend."""
        return self.case.field

    def fit(
        self, model: SpectralModel, shortcut: Shortcut | None
    ) -> tuple[BaseModelEstimator, float]:
        """The fitted estimator, and its BIC."""
        raise NotImplementedError

    def model_of(self, estimator: BaseModelEstimator) -> FittedModel:
        if self._latest is None or self._latest[0] is not estimator:
            self._latest = estimator, estimator._fitted_model(self.data)
        return self._latest[1]


class ByLikelihood(Fitting):
    """Restricted likelihoods of the same contrasts: every candidate has the same trend."""

    method = "likelihood"

    def __init__(self, given: Field, case: Case, power: float, time_axis: int):
        super().__init__(given, given, case)
        self.power, self.time_axis = power, time_axis
        #: The first fit's contrasts and volume. Each job has a copy of this object, and all the
        #: copies share the list.
        self._first: list[tuple[tuple[int, float], float]] = []
        affordable = given.ndim > 1 and is_exact_for_most(mask_of(given))
        self._exact = affordable and given.n_observed <= _MOST_EXACT
        self._solver = "neighbours" if affordable and not self._exact else "auto"

    def fit(
        self, model: SpectralModel, shortcut: Shortcut | None
    ) -> tuple[BaseModelEstimator, float]:
        trend = self.case.residuals.trend
        terms = cast(TrendTerms | None, trend.detrender)
        estimator = LikelihoodEstimator(
            model, detrender=terms, solver=self._solver, max_iter=MAX_STEPS
        )
        if isinstance(trend.exog, Formula):
            estimator.set_params(**trend.exog.parameters())
        estimator.set_params(power=self.power)
        if self.time_axis != find_time_axis(self.given.labels):
            estimator.set_params(time_axis=self.time_axis)
        fitted = estimator._fit_field(self.given, trend.exog, refine=False, shortcut=shortcut)
        self._latest, regression = (estimator, fitted), fitted.regression
        if not self._first:
            self._first.append((regression.contrasts()[:2], regression.volume))
        contrasts, volume = self._first[0]
        if not np.allclose(regression.contrasts()[:2], contrasts, rtol=1e-4):
            raise ValueError(
                "Its differences remove more than the trend does, so its likelihood cannot be "
                "compared with the others'. Give a detrender with those terms."
            )
        return estimator, self._bic(estimator, fitted) + volume - regression.volume

    def _bic(self, estimator: LikelihoodEstimator, fitted: LikelihoodModel) -> float:
        """On a field, all are exact or all share one approximation, however each was fitted.

        The approximation can cost a long range under a large nugget more than a rival gains.
        """
        solver = fitted.solver
        if solver.family.ndim > 1 and solver.family.names and solver.exact != self._exact:
            kind = (
                cheapest_exact(solver.family, solver.observed) if self._exact else NeighbourSolver
            )
            fitted = copy.copy(estimator).set_params(solver=kind.name)._fitted_model()
        return float(fitted.likelihood().bic)


class ByWhittle(Fitting):
    """Whittle's likelihoods of the least-squares residuals, all with the same taper."""

    method = "whittle"

    def __init__(self, given: Field, detrender: object, exog: object, scale: BoxCox):
        field, self.jacobian = scale.of(given), scale.log_jacobian(given.values)
        if detrender is not None or exog is not None:
            field = _detrended(field, clone(detrender or OLSDetrender(0)), exog)
        field.standardised()
        smooth = field.is_complete_series and leaks(field)
        (residuals,) = Trend(detrender, field, exog).detrend([field])
        super().__init__(given, field, Case(residuals, smooth))
        if smooth:
            warn_unreliable("The series is very smooth, so its ends were tapered for the fits.")

    @property
    def residuals(self) -> Field:
        return self.data

    def fit(
        self, model: SpectralModel, shortcut: Shortcut | None
    ) -> tuple[BaseModelEstimator, float]:
        if model._bind(self.given.ndim).n_lost:
            raise ValueError("An integrated model is ranked only by method='likelihood'.")
        if isinstance(model, ARFIMA):
            model = clone(model).set_params(stationary=True)
        estimator = whittle_estimator(model, self.data, self.case.smooth).fit(self.data)
        return estimator, float(self.model_of(estimator).likelihood().bic) - 2 * self.jacobian


def _detrended(given: Field, detrender: BaseEstimator, exog: object) -> Field:
    """Any group means that ``X`` lacks are taken from its residuals too, so that fits see that."""
    X = given.restore(given.values, given.source)
    with collecting() as notes:
        field = as_field(fit_transformed(detrender, X, exog))
    pass_on(note for note in notes if not note.text.startswith(HIDDEN_MEANS))
    groups = removed_groups(given, field) if given.shape == field.shape else ()
    return field.holding(remove([], groups, field.observed, np.nan_to_num(field.values)))


def choose_fitting(
    method: str, given: Field, detrender: object, exog: object, scale: BoxCox, time_axis: int
) -> Fitting:
    random = isinstance(exog, Formula) and bool(exog.random)
    if method != "whittle" and isinstance(detrender, TrendTerms | None):
        (residuals,) = Trend(detrender, given, exog).detrend([scale.of(given)])
        if isinstance(design := residuals.trend.remove, Design):
            check_terms(design)
        if random or "likelihood" in (method, choose_method(residuals, prefer="likelihood")):
            return ByLikelihood(given, Case(residuals), scale.power, time_axis)
    elif method == "likelihood":
        raise ValueError(f"method='likelihood' needs an OLSDetrender; got {detrender!r}.")
    elif random:
        raise ValueError("Random terms need method='likelihood', with an OLSDetrender or none.")
    return ByWhittle(given, detrender, exog, scale)
