"""What the tests of a fitted model share."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, TypeAlias, cast

from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags

from .._checks import check_choice, noting
from .._estimators.base import BaseWhittleEstimator
from .._estimators.common import BaseModelEstimator
from .._estimators.likelihood import LikelihoodEstimator
from .._estimators.whittle import WhittleEstimator, default_estimator
from .._families.family import Family
from .._families.filters import Flat
from .._field.field import Field, as_field, remember_width
from .._lattice.autoregression import leaks
from .._lattice.frequencies import Frequencies
from .._lattice.periodograms import Periodogram
from .._precision.fit import posterior_at
from .._precision.posterior import Posterior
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
from ..models import SpectralModel, WhiteNoise
from ..models._base import check_model
from .base import BaseSpecTest
from .directions import Alternative, Direction
from .laws import NullLaw
from .misfit import from_correlation
from .procedure import Case, Outcome, Procedure, Replicates
from .runner import is_large
from .whitening import Whitened, is_integrated, is_seasonal, periodogram_loses

#: Above this ratio of true to large-sample variance, large-sample tests reject too often.
_MAX_LEAKAGE = 1.5

Model: TypeAlias = SpectralModel | BaseModelEstimator | None


@parameters
class ModelTest(BaseSpecTest):
    model: Model = None
    _: KW_ONLY
    refit: str = "one-step"

    #: Whether the field of innovations must have the shape of ``X``, even if a series is
    #: integrated.
    _keeps_start = False

    def _bare_model(self) -> SpectralModel:
        if isinstance(self.model, BaseModelEstimator):
            return self.model._model()
        return WhiteNoise() if self.model is None else check_model(self.model)

    def _cases(self, fields: Sequence[Field], exog: object) -> list[Case]:
        pairs = zip(fields, super()._cases(fields, exog), strict=True)
        return [self._decided(field, case) for field, case in pairs]

    def _decided(self, given: Field, case: Case) -> Case:
        """Choose between the likelihood and the periodogram, and for a series a taper."""
        model, field = self._bare_model(), case.field
        if isinstance(self.model, LikelihoodEstimator) or is_integrated(model, field):
            return self._whitened(given, case.residuals)
        free = not isinstance(self.model, BaseModelEstimator) and self._may_whiten(case)
        if free and (is_seasonal(model) or periodogram_loses(case.residuals)):
            return self._whitened(given, case.residuals)
        smooth = field.is_complete_series and bool(model.bind(1).names) and leaks(field)
        return replace(case, smooth=smooth)

    def _may_whiten(self, case: Case) -> bool:
        """Whether the other parameters leave a bare model free to be fitted by the likelihood."""
        trend = case.residuals.trend
        plain = trend.regressors is None and isinstance(trend.detrender, TrendTerms | None)
        return plain and self.calibration != "asymptotic"

    def _given(self, family: Family) -> Array | None:
        """Coefficients that were estimated elsewhere."""
        return None

    def _whitened(
        self, given: Field, residuals: Detrended, fitted: BaseModelEstimator | None = None
    ) -> Case:
        """Fit by the likelihood, or take the coefficients from elsewhere, and find the
        innovations.
        """
        trend, recipe, model = residuals.trend, self.model, self._bare_model()
        recipe = clone(
            recipe if isinstance(recipe, LikelihoodEstimator) else LikelihoodEstimator(model)
        )
        if trend.detrender is not None:
            if recipe.detrender is not None and repr(recipe.detrender) != repr(trend.detrender):
                raise ValueError(
                    "The test and its estimator name different detrenders. Give only one."
                )
            recipe.set_params(detrender=clone(trend.detrender))
        family = model.bind(given.ndim)
        theta, posterior = self._given(family), None
        if fitted is None and isinstance(self.model, BaseWhittleEstimator) and theta is None:
            fitted = clone(self.model).fit(residuals.field)
        elif fitted is None:
            if theta is not None:
                recipe._model().set_params(
                    fixed=dict(zip(family.names, theta.tolist(), strict=True))
                )
            fitted, posterior = recipe, recipe._fit(given, trend.exog, None)
        if posterior is None or theta is not None:
            family = family if theta is not None else fitted._family_for(given)
            level = fitted._level if isinstance(fitted, LikelihoodEstimator) else 0
            design = recipe._design(given, trend.exog)
            posterior = posterior_at(family, fitted.coef_, given, design, recipe._settings(), level)
        return self._case_of(fitted, posterior, trend)

    def _case_of(self, fitted: BaseModelEstimator, posterior: Posterior, trend: Trend) -> Case:
        skipped = 0 if self._keeps_start else posterior.solver.family.n_lost
        exact = Whitened(fitted, posterior, skipped)
        return Case(exact.as_residuals(trend), exact=exact)

    def _under_fit(self, field: Field, exog: object) -> Case:
        return self._as_fitted(field, super()._under_fit(field, exog))

    def _as_fitted(self, given: Field, case: Case) -> Case:
        """Take the way that the case's fitted estimator took."""
        fitted = cast(BaseModelEstimator, case.fitted)
        if isinstance(fitted, LikelihoodEstimator) or fitted._family_for(given).n_lost:
            return self._whitened(given, case.residuals, fitted)
        return case

    def _for_criterion(self, X: Any) -> tuple[BaseEstimator, Any]:
        fitted, field = self.estimator_, as_field(X)
        if isinstance(self.model, BaseModelEstimator) or not isinstance(
            fitted, LikelihoodEstimator
        ):
            return super()._for_criterion(X)
        # The data alone must decide the kind of criterion, so that any bare models compare.
        (case,) = BaseSpecTest._cases(self, [field], self._covariates(field, None))
        if periodogram_loses(case.residuals):
            return fitted, X
        whittle = default_estimator(
            fitted.model, case.field, field.is_complete_series and leaks(case.field)
        )
        with noting([]):
            return whittle.fit(case.field), case.field

    def _estimator(self, case: Case) -> BaseWhittleEstimator:
        if case.exact:
            return WhittleEstimator()
        if isinstance(self.model, BaseWhittleEstimator):
            return clone(self.model)
        model = None if self.model is None else clone(self._bare_model())
        return default_estimator(model, case.field, case.smooth)

    def _model_name(self) -> str:
        return one_line(self.estimator_._model())

    def _summary_blocks(self) -> list[Block]:
        return list(self.estimator_._summary_blocks())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        takes_gaps = not isinstance(self.model, BaseWhittleEstimator) or self.model._takes_gaps
        tags.input_tags.allow_nan = takes_gaps and self.calibration != "asymptotic"
        return tags


@dataclass
class Fit:
    """Coefficients for a batch of fields (one row may serve them all), and their ratios."""

    theta: Array
    ratios: Ratios

    def coefficients(self, row: int) -> Array:
        return self.theta[min(row, len(self.theta) - 1)]


class ModelProcedure(Procedure[Fit]):
    """A statistic of the periodogram's ratios to a fitted spectrum."""

    #: What ``bootstrap="auto"`` means. It is ``"iid"`` where even variance is part of the null.
    default_bootstrap = "wild"
    #: Whether ``uneven_law`` is to be used.
    adapts_law = False
    #: Whether estimating the coefficients moves the statistic of exact innovations.
    feels_estimation = True

    def __init__(self, test: ModelTest, case: Case):
        self.full_refit = check_choice("refit", test.refit, ("one-step", "full")) == "full"
        self.resampler = choose_resampler(test.bootstrap, self.default_bootstrap)
        self.estimator, self.exact = test._estimator(case), case.exact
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
            self.no_asymptotics = "X has missing cells (NaN)"
        elif case.exact and not case.exact.posterior.solver.exact:
            self.no_asymptotics = "on a large lattice the innovations are approximate"

    def _fitter(self, case: Case) -> Fitter:
        field = case.field
        if case.exact is None:
            return self.estimator._fitter(field, case.residuals.kept_ordinates())
        family = case.exact.tangent(field.shape) if self.feels_estimation else Flat(field.ndim)
        return Fitter(family, Periodogram(field.shape, field.observed), False, 30)

    def aim(self, alternative: Alternative) -> Callable[[Frequencies, Array], Array]:
        """From a grid and the fitter's coefficients to the directions of an alternative."""
        if self.exact is None:
            return Direction(alternative, self.fitter.family)
        posterior = self.exact.posterior
        return partial(_at_fit, Direction(alternative, posterior.solver.family), posterior.theta)

    def misfit(self, values: Array, fit: Fit, outcome: Outcome) -> float:
        if self.exact:
            return self.exact.misfit()
        periodogram = self.fitter.periodogram
        cells = periodogram.size / periodogram.inflation
        return from_correlation(fit.ratios.u[0], self.fitter.weights, periodogram.shape, cells)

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
        ratios = self.estimator._fit(field, self.estimating)
        remember_width(self.estimator, field, None)
        theta = self.estimator.coef_[None]
        if self.fitter is not self.estimating:
            return self.estimator, self.at(self.values(field)[None], theta)
        return self.estimator, Fit(theta, ratios)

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

    def replicates(self, case: Case, values: Array, fit: Fit, row: int) -> Replicates[Fit]:
        theta = fit.coefficients(row)
        # A high polynomial takes the lowest frequencies, and moves each estimate a long way.
        high = are_many(case.residuals.removed.n_monomials / 2, case.field.n_observed)
        refit = partial(self._refit, self.estimating.anchor(theta), self.full_refit or high)
        return Replicates(self, self.scheme(values, theta), case.residuals.for_replicates(), refit)

    def _refit(self, anchor: Anchor, full: bool, fields: Array) -> tuple[Fit, Array]:
        theta, ratios, converged = self.estimating.refit(fields, anchor, full)
        return self._measured(fields, theta, ratios), converged


def _at_fit(direction: Direction, theta: Array, grid: Frequencies, _: Array) -> Array:
    return direction(grid, theta[None])
