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
from .._resampling.innovations import choose_resampler
from .._resampling.schemes import ResidualScheme, Scheme
from .._spectral.fitter import Anchor
from .._spectral.objective import Ratios
from .._summary import Block, one_line
from .._trend.removed import are_many
from .._typing import Array, parameters
from ..models import SpectralModel
from ..models._base import check_model
from .base import BaseSpecTest
from .procedure import Case, Procedure, Replicates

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


class ModelProcedure(Procedure[Fit]):
    """A statistic of the periodogram's ratios to a fitted spectrum."""

    #: What ``bootstrap="auto"`` means. It is ``"iid"`` where even variance is part of the null.
    default_bootstrap = "wild"

    def __init__(self, test: ModelTest, case: Case):
        self.full_refit = check_choice("refit", test.refit, ("one-step", "full")) == "full"
        self.resampler = choose_resampler(test.bootstrap, self.default_bootstrap)
        self.estimator = test._estimator(case)
        self.fitter = fitter = self.estimator._fitter(case.field, case.residuals.kept_ordinates())
        size = fitter.periodogram.size
        # Large-sample laws do not allow for the loss of more than a few of the ordinates.
        if fitter.periodogram.raw and fitter.n_frequencies > 0.9 * size:
            self.n_skipped = size - 1 - fitter.n_frequencies
        if fitter.periodogram.observed is not None:
            self.no_asymptotics = "X has missing cells (NaN)"

    def at(self, fields: Array, theta: Array) -> Fit:
        return Fit(theta, self.fitter.ratios(self.fitter.periodogram(fields), theta))

    def estimate(self, fields: Array) -> Fit:
        ordinates = self.fitter.periodogram(fields)
        theta = self.fitter.estimate(fields, ordinates).theta
        return Fit(theta, self.fitter.ratios(ordinates, theta))

    def fit_estimator(
        self, field: Field, fitted: BaseWhittleEstimator | None
    ) -> tuple[BaseWhittleEstimator, Fit]:
        if fitted is not None:
            fitted._family_for(field)
            return fitted, self.at(self.values(field)[None], fitted.coef_[None])
        ratios = self.estimator._fit(field, self.fitter)
        remember_width(self.estimator, field, None)
        return self.estimator, Fit(self.estimator.coef_[None], ratios)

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
        theta = fit.theta[min(row, len(fit.theta) - 1)]
        # A high polynomial takes the lowest frequencies, and moves each estimate a long way.
        high = are_many(case.residuals.removed.n_monomials / 2, case.field.n_observed)
        refit = partial(self._refit, self.fitter.anchor(theta), self.full_refit or high)
        return Replicates(self, self.scheme(values, theta), case.residuals.for_replicates(), refit)

    def _refit(self, anchor: Anchor, full: bool, fields: Array) -> tuple[Fit, Array]:
        theta, ratios, converged = self.fitter.refit(fields, anchor, full)
        return Fit(theta, ratios), converged
