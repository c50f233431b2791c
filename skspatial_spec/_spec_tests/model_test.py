"""What the tests of a fitted model share."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Self, TypeAlias, cast

from sklearn.base import clone
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import Tags, get_tags

from .._checks import check_choice, noting
from .._estimators.base import BaseWhittleEstimator
from .._estimators.choice import Preference, choose_method, whittle_estimator
from .._estimators.common import BaseModelEstimator, as_model
from .._estimators.likelihood import LikelihoodEstimator
from .._estimators.whittle import WhittleEstimator
from .._families.family import Family
from .._families.filters import Flat
from .._field.covariates import with_terms
from .._field.field import Field
from .._fitted.likelihood import LikelihoodModel
from .._fitted.model import FittedModel
from .._lattice.autoregression import leaks
from .._lattice.frequencies import Frequencies
from .._lattice.periodograms import Periodogram
from .._resampling.innovations import choose_resampler, iid
from .._resampling.schemes import ResidualScheme, Scheme
from .._resampling.unevenness import lag_variances
from .._spectral.fitter import Anchor, Fitter
from .._spectral.objective import Ratios
from .._summary import Block, one_line
from .._trend.removed import are_many
from .._trend.terms import TrendTerms
from .._trend.trend import Detrended, Trend
from .._typing import Array, parameters
from ..models import SpectralModel
from .base import BaseSpecTest
from .directions import Alternative, Direction
from .laws import NullLaw
from .misfit import Correlations
from .procedure import Case, Outcome, Procedure, Refitted, Replicates
from .runner import is_large
from .whitening import Whitened

#: Above this ratio of true to large-sample variance, large-sample tests reject too often.
_MAX_LEAKAGE = 1.5
REFITS = ("one-step", "full")

Model: TypeAlias = SpectralModel | Kernel | BaseModelEstimator | None


@parameters
class ModelTest(BaseSpecTest):
    model: Model = None
    _: KW_ONLY
    refit: str = "one-step"

    #: Whether the field of innovations must have the shape of ``X``, even if a series is
    #: integrated.
    _keeps_start = False

    @property
    def _named(self) -> BaseModelEstimator | None:
        return self.model if isinstance(self.model, BaseModelEstimator) else None

    def _trend(self, field: Field, exog: object) -> Trend:
        if self._named and self._named.fits_trend:
            named = cast(LikelihoodEstimator, self._named)
            exog = with_terms(exog, named.terms, named.random, field)
        return super()._trend(field, exog)

    def _cases(self, fields: Sequence[Field], exog: object) -> list[Case]:
        pairs = zip(fields, super()._cases(fields, exog), strict=True)
        return [self._decided(field, case) for field, case in pairs]

    def _decided(self, given: Field, case: Case) -> Case:
        """Fit by the likelihood, or leave the fit to the periodogram, perhaps with a taper."""
        model, field, named = as_model(self.model), case.field, self._named
        prefer = self._preference(field) if named is None and self._may_whiten() else "whittle"
        if (named and named.fits_trend) or choose_method(
            case.residuals, model, prefer
        ) == "likelihood":
            return self._whitened(given, case.residuals)
        smooth = field.is_complete_series and bool(model._bind(1).names) and leaks(field)
        return replace(case, smooth=smooth)

    def _preference(self, field: Field) -> Preference:
        """A statistic of the periodogram needs no innovations, which depend on the solver."""
        return "periodogram"

    def _time_axis_for(self, case: Case) -> int:
        """The one that the detrender names, else that of the fit, else that of the field."""
        terms = self.detrender if isinstance(self.detrender, TrendTerms) else TrendTerms(0)
        fitted = case.exact.estimator if case.exact else case.fitted
        if case.field.ndim == 1:
            return 0
        names_it = terms.time_axis != "auto" or terms.seasonal_axis is not None
        if not names_it and isinstance(fitted, BaseModelEstimator):
            return fitted._time_axis
        return terms._axis_in(case.field)

    def _has_scores(self, case: Case) -> bool:
        """Whether the likelihood's own scores are tested, and not its innovations' periodogram.

        The periodogram has a law that needs no replicates. It serves a series if that law is
        asked for, and a large and complete lattice.
        """
        if case.exact is None or (case.field.ndim == 1 and self.calibration == "asymptotic"):
            return False
        plain = case.field.observed is None and case.exact.posterior.solver.exact
        return not (plain and is_large(case.field) and self.calibration != "bootstrap")

    def _may_whiten(self) -> bool:
        """Whether the other parameters leave a bare model free to be fitted by the likelihood."""
        return self.calibration != "asymptotic"

    def _given(self, family: Family) -> Array | None:
        """Coefficients that were estimated elsewhere."""
        return None

    def _likelihood_estimator(self, trend: Trend) -> LikelihoodEstimator:
        named = self._named
        fit = clone(
            named if named and named.fits_trend else LikelihoodEstimator(as_model(self.model))
        )
        if trend.detrender is None:
            return fit
        if fit.detrender is not None and repr(fit.detrender) != repr(trend.detrender):
            raise ValueError("The test and its estimator name different detrenders. Give only one.")
        return fit.set_params(detrender=clone(trend.detrender))

    def _whitened(
        self, given: Field, residuals: Detrended, fitted: BaseModelEstimator | None = None
    ) -> Case:
        """The innovations under a new fit, or under coefficients from elsewhere."""
        trend = residuals.trend
        exact = self._likelihood_estimator(trend)
        stated = (
            exact._oriented(given)
            if fitted is None
            else as_model(self.model)._with_time_axis(fitted._time_axis)
        )
        family = stated._bind(given.ndim)
        theta = self._given(family)
        if fitted is None and theta is None and self._named and not self._named.fits_trend:
            fitted = clone(self.model).fit(residuals.field)
        elif fitted is None:
            if theta is not None:
                fixed = dict(zip(family.names, theta.tolist(), strict=True))
                exact.set_params(model=as_model(exact).set_params(fixed=fixed))
            fitted, model = exact, exact._fit_field(given, trend.exog)
            if theta is None:
                return self._case_of(fitted, model, trend)
        # Given coefficients were estimated too, so their family has them free.
        family = fitted._family_for(given) if theta is None else family
        exact = cast(LikelihoodEstimator, fitted) if fitted.fits_trend else exact
        model = exact._model_at(family, fitted.coef_, fitted.sigma2_, given, trend.exog)
        return self._case_of(fitted, model, trend)

    def _case_of(self, fitted: BaseModelEstimator, model: LikelihoodModel, trend: Trend) -> Case:
        exact = Whitened(fitted, model, 0 if self._keeps_start else model.family.n_lost)
        return Case(exact.as_residuals(trend), exact=exact)

    def _fit_under(self, fitted: BaseModelEstimator, model: FittedModel, case: Case) -> Self:
        """Test an estimator that is already fitted, given its model on the case's data."""
        if fitted.fits_trend:
            return self._fit(
                self._case_of(fitted, cast(LikelihoodModel, model), case.residuals.trend)
            )
        # White noise needs no taper.
        return self._fit(
            replace(case, fitted=fitted) if fitted.coef_names_ else Case(case.residuals)
        )

    def _under_fit(self, field: Field, exog: object) -> Case:
        return self._as_fitted(field, super()._under_fit(field, exog))

    def _as_fitted(self, given: Field, case: Case) -> Case:
        """Use the likelihood's innovations if the test of the case's fitted estimator did."""
        fitted = cast(BaseModelEstimator, case.fitted)
        if fitted.fits_trend or fitted._family_for(given).n_lost:
            return self._whitened(given, case.residuals, fitted)
        return case

    def _ranked_model(self, field: Field) -> FittedModel:
        """The data alone decide the kind of criterion, so that any bare models compare."""
        if self._named is None and self.estimator_.fits_trend:
            (case,) = super()._cases([field], self._covariates(field, None))
            if choose_method(case.residuals) == "whittle":
                smooth = field.is_complete_series and leaks(case.field)
                with noting([]):
                    fit = whittle_estimator(self.estimator_._oriented(), case.field, smooth).fit(
                        case.field
                    )
                return fit._fitted_model(case.field)
        return self._fitted_model(field)

    def _model_name(self) -> str:
        return one_line(as_model(self.estimator_))

    def _summary_blocks(self) -> list[Block]:
        return list(self.estimator_._blocks())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        takes_gaps = self._named is None or get_tags(self._named).input_tags.allow_nan
        tags.input_tags.allow_nan = takes_gaps and self.calibration != "asymptotic"
        return tags


@dataclass
class Fit:
    """Coefficients for a batch of fields (one row may serve them all), and their ratios."""

    theta: Array
    ratios: Ratios

    def coefficients(self, row: int) -> Array:
        return self.theta[min(row, len(self.theta) - 1)]


def _whittle_estimator(model: Model, case: Case, time_axis: int) -> BaseWhittleEstimator:
    """What fits the case's field, which under a likelihood fit should be white noise."""
    if case.exact:
        return WhittleEstimator()
    field, own = case.field, model and clone(model)
    fit = (
        own if isinstance(own, BaseWhittleEstimator) else whittle_estimator(own, field, case.smooth)
    )
    if (time_axis - fit._time_axis_of(field)) % field.ndim:
        fit.set_params(model=as_model(fit.model)._with_time_axis(time_axis))
    return fit


class ModelProcedure(Procedure[Fit]):
    """A statistic of the periodogram's ratios to a fitted spectrum."""

    #: What ``bootstrap="auto"`` means. It is ``"iid"`` where even variance is part of the null.
    default_bootstrap = "wild"
    #: Whether ``uneven_law`` is to be used.
    adapts_law = False
    #: Whether estimating the coefficients moves the statistic of exact innovations.
    has_estimation_effect = True
    #: Whether the test is of the residual correlations, so that it can bound their misfit.
    bounds_misfit = False

    def __init__(self, test: ModelTest, case: Case):
        self.full_refit = check_choice("refit", test.refit, REFITS) == "full"
        self.resampler = choose_resampler(test.bootstrap, self.default_bootstrap)
        self.exact, self.time_axis = case.exact, test._time_axis_for(case)
        self.estimator = _whittle_estimator(test.model, case, self.time_axis)
        #: The estimator's own fitter, and the one whose ratios are measured.
        self.estimating = fitter = self._fitter(case)
        by_law = test.calibration == "asymptotic" or (
            test.calibration == "auto" and is_large(case.field)
        )
        if by_law and fitter.periodogram.truncated:
            # Truncation changes the ordinates' means and variances, on which every law rests.
            whole, debiased = Periodogram(fitter.shape), len(fitter.shape) > 1
            fitter = Fitter(fitter.family, whole, debiased, fitter.max_iter, fitter.kept)
        self.fitter = fitter
        size = fitter.periodogram.size
        # Large-sample laws do not allow for the loss of more than a few of the ordinates.
        if fitter.periodogram.raw and fitter.n_frequencies > 0.9 * size:
            self.n_skipped = size - 1 - fitter.n_frequencies
        if fitter.periodogram.observed is not None:
            complete = case.exact and case.exact.posterior.solver.observed.all()
            self.no_asymptotics = (
                "the fit leaves some cells without an innovation"
                if complete
                else "X has missing cells (NaN)"
            )
        elif case.exact and not case.exact.posterior.solver.exact:
            self.no_asymptotics = "on a large lattice the innovations are approximate"

    def _fitter(self, case: Case) -> Fitter:
        field = case.field
        if case.exact is None:
            return self.estimator._fitter_for(field, case.residuals.kept_ordinates())
        family = case.exact.tangent(field.shape) if self.has_estimation_effect else Flat(field.ndim)
        return Fitter(family, Periodogram(field.shape, field.observed), False, 30)

    def aim(self, alternative: Alternative) -> Callable[[Frequencies, Array], Array]:
        """From a grid and the fitter's coefficients to the directions of an alternative."""
        if self.exact is None:
            return Direction(alternative, self.fitter.family, self.time_axis)
        model = self.exact.model
        return partial(_at_fit, Direction(alternative, model.family, self.time_axis), model.theta)

    def _correlations(self, fit: Fit) -> Correlations:
        if self.exact:
            return self.exact.correlations()
        fitter, periodogram = self.fitter, self.fitter.periodogram
        cells, count = periodogram.size / periodogram.inflation, len(fitter.family.free)
        return Correlations.of_ratios(fit.ratios.u[0], fitter.weights, fitter.shape, cells, count)

    def misfit(self, values: Array, fit: Fit, outcome: Outcome) -> float:
        return self._correlations(fit).gain()

    def correlations(self, fit: Fit, outcome: Outcome) -> Correlations | None:
        return self._correlations(fit) if self.bounds_misfit else None

    def at(self, fields: Array, theta: Array) -> Fit:
        return Fit(theta, self.fitter.ratios(self.fitter.periodogram(fields), theta))

    def estimate(self, fields: Array) -> Fit:
        ordinates = self.estimating.periodogram(fields)
        theta = self.estimating.estimate(fields, ordinates).theta
        return self._measured(fields, theta, self.estimating.ratios(ordinates, theta))

    def _measured(self, fields: Array, theta: Array, ratios: Ratios) -> Fit:
        return Fit(theta, ratios) if self.fitter is self.estimating else self.at(fields, theta)

    def fit_estimator(
        self, field: Field, fitted: BaseWhittleEstimator | None
    ) -> tuple[BaseModelEstimator, Fit]:
        if self.exact:
            return self.exact.estimator, self.estimate(self.values(field)[None])
        if fitted is not None:
            fitted._family_for(field)
            return fitted, self.at(self.values(field)[None], fitted.coef_[None])
        solved = self.estimator._fit_with(field, self.estimating)
        theta = self.estimator.coef_[None]
        if self.fitter is not self.estimating:
            return self.estimator, self.at(self.values(field)[None], theta)
        return self.estimator, Fit(theta, solved.ratios)

    def large_law(self, outcome: Outcome, row: int, values: Array, fit: Fit) -> NullLaw:
        if self.resampler is iid or not self.adapts_law:
            return self.law(outcome, row)
        theta = fit.coefficients(row)
        return self.uneven_law(outcome, row, theta, lag_variances(self.fitter, theta, values))

    def uneven_law(self, outcome: Outcome, row: int, theta: Array, variances: Array) -> NullLaw:
        """The law if the residual correlations' variances are so many times the usual ones."""
        raise NotImplementedError

    def doubt(self, estimator: BaseWhittleEstimator) -> str | None:
        if self.exact:
            terms, cells = len(self.exact.posterior.terms), self.fitter.periodogram.n_observed
            return (
                "the trend has many terms for so few cells" if are_many(terms - 1, cells) else None
            )
        fitter = self.fitter
        uncorrected = fitter.periodogram.raw and not fitter.debiased
        if len(fitter.shape) > 1 and fitter.family.names and uncorrected:
            return "on a field, the untapered periodogram is biased by the edges"
        if estimator.leakage_ > _MAX_LEAKAGE:
            return "the lattice is small for so strong a dependence, and the periodogram leaks"
        return None

    def scheme(self, values: Array, theta: Array) -> Scheme:
        if self.exact:
            return self.exact.scheme(self.resampler)
        observed = self.fitter.periodogram.observed
        return ResidualScheme(self.fitter.family, theta, values, observed, self.resampler)

    def replicates(self, case: Case, values: Array, fit: Fit, row: int) -> Replicates:
        theta = fit.coefficients(row)
        # A high polynomial takes the lowest frequencies, and moves each estimate a long way.
        high = are_many(case.residuals.removed.n_monomials / 2, case.field.n_observed)
        refit = partial(self._refit, self.estimating.anchor(theta), self.full_refit or high)
        return Refitted(self, self.scheme(values, theta), case.residuals.for_replicates(), refit)

    def _refit(self, anchor: Anchor, full: bool, fields: Array) -> tuple[Fit, Array]:
        theta, ratios, converged = self.estimating.refit(fields, anchor, full)
        return self._measured(fields, theta, ratios), converged


def _at_fit(direction: Direction, theta: Array, grid: Frequencies, _: Array) -> Array:
    return direction(grid, theta[None])
