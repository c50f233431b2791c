"""What the tests of a fitted model share."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TypeAlias

from sklearn.base import clone
from sklearn.utils import Tags

from .._checks import check_choice
from .._estimators.base import BaseWhittleEstimator
from .._estimators.whittle import default_estimator
from .._field.field import Field, remember_width
from .._lattice.autoregression import leaks
from .._lattice.periodograms import Periodogram
from .._resampling.innovations import choose_resampler, iid
from .._resampling.schemes import ResidualScheme, Scheme
from .._resampling.unevenness import lag_variances
from .._spectral.fitter import Anchor, Fitter
from .._spectral.objective import Ratios
from .._summary import Block, one_line
from .._trend.removed import are_many
from .._typing import Array, parameters
from ..models import SpectralModel
from ..models._base import check_model
from .base import BaseSpecTest
from .laws import NullLaw
from .procedure import Case, Outcome, Procedure, Replicates
from .runner import is_large

#: Above this ratio of true to large-sample variance, large-sample tests reject too often.
_MAX_LEAKAGE = 1.5

Model: TypeAlias = SpectralModel | BaseWhittleEstimator | None


@parameters
class ModelTest(BaseSpecTest):
    model: Model = None
    _: KW_ONLY
    refit: str = "one-step"

    def _cases(self, fields: Sequence[Field], exog: object) -> list[Case]:
        cases = super()._cases(fields, exog)
        if fields[0].is_complete_series and self._estimator(cases[0])._model()._bind(1).names:
            return [replace(case, smooth=leaks(case.field)) for case in cases]
        return cases

    def _estimator(self, case: Case) -> BaseWhittleEstimator:
        if isinstance(self.model, BaseWhittleEstimator):
            return clone(self.model)
        model = None if self.model is None else clone(check_model(self.model))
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

    def __init__(self, test: ModelTest, case: Case):
        self.full_refit = check_choice("refit", test.refit, ("one-step", "full")) == "full"
        self.resampler = choose_resampler(test.bootstrap, self.default_bootstrap)
        self.estimator = test._estimator(case)
        #: The estimator's own fitter, and the one whose ratios are measured.
        self.estimating = fitter = self.estimator._fitter(
            case.field, case.residuals.kept_ordinates()
        )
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
    ) -> tuple[BaseWhittleEstimator, Fit]:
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
        fitter = self.fitter
        uncorrected = fitter.periodogram.raw and not fitter.debiased
        if len(fitter.shape) > 1 and fitter.family.names and uncorrected:
            return "on a field, the untapered periodogram is biased by the edges"
        if estimator.leakage_ > _MAX_LEAKAGE:
            return "the lattice is small for so strong a dependence, and the periodogram leaks"
        return None

    def scheme(self, values: Array, theta: Array) -> Scheme:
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
