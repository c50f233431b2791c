"""What the tests of a fitted model share."""

from typing import Any

from sklearn.base import clone

from .._checks import check_choice
from .._estimators.base import BaseWhittleEstimator
from .._estimators.fitter import Fitter
from .._estimators.whittle import default_estimator
from .._lattice.autoregression import leaks
from .._lattice.field import Field, remember_width
from .._summary import Block, one_line
from .._typing import Array
from ..models._base import check_model
from .base import BaseSpecTest
from .procedure import Fit, ModelProcedure

#: Above this ratio of true to large-sample variance, large-sample tests reject too often.
_MAX_LEAKAGE = 1.5


class ModelTest(BaseSpecTest):
    model: Any
    refit: str

    def _new_estimator(self, field: Field) -> BaseWhittleEstimator:
        if isinstance(self.model, BaseWhittleEstimator):
            return clone(self.model)
        model = None if self.model is None else clone(check_model(self.model))
        return default_estimator(model, field)

    def _leaks(self, field: Field, exog: Any) -> bool:
        if not (field.is_complete_series and leaks(field)):
            return False
        return bool(self._new_estimator(field)._model()._bind(1).names)

    def _fitting(self, field: Field) -> tuple[Fitter, bool]:
        """The fitter, and whether replicates are refitted in full."""
        self._check_gaps(field)
        full = check_choice("refit", self.refit, ("one-step", "full")) == "full"
        return self._new_estimator(field)._fitter(field), full

    def _fit_estimator(self, field: Field, procedure: Any) -> tuple[Array, Fit]:
        self.estimator_ = self._new_estimator(field)
        values, ratios = self.estimator_._fit(field, procedure.fitter)
        remember_width(self.estimator_, field, None)
        return values, Fit(self.estimator_.coef_[None], ratios)

    def _fitted(self, field: Field, procedure: Any) -> tuple[Array, Fit]:
        self.estimator_._family_for(field)
        values = self._values(field, procedure)
        return values, procedure.at(values[None], self.estimator_.coef_[None])

    def _doubt_about_asymptotics(self, field: Field, procedure: ModelProcedure) -> str | None:
        fitter = procedure.fitter
        uncorrected = fitter.periodogram.raw and not fitter.debiased
        if len(fitter.shape) > 1 and fitter.family.names and uncorrected:
            return "on a field, the untapered periodogram is biased by the edges"
        if self.estimator_.leakage_ > _MAX_LEAKAGE:
            return "the lattice is small for so strong a dependence, and the periodogram leaks"
        return None

    def _model_name(self) -> str:
        return one_line(self.estimator_._model())

    def _summary_blocks(self) -> list[Block]:
        return list(self.estimator_._summary_blocks())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        takes_gaps = not isinstance(self.model, BaseWhittleEstimator) or self.model._takes_gaps
        tags.input_tags.allow_nan = takes_gaps and self.calibration != "asymptotic"
        return tags
