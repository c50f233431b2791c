"""Whether the innovations of the best model are Gaussian."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._checks import noting
from ..._spec_tests.marginal import MarginalTest
from ...plotting import QQDisplay
from ..pictures import Fitted, Picture
from .base import Content, Finding, Section, Study, best_model, format_pvalue


@dataclass(frozen=True)
class NormalityCheck:
    pvalue: float
    warnings: list[str]
    skewness: float | None = None
    kurtosis: float | None = None


@dataclass(frozen=True)
class Normality(Finding):
    normality: NormalityCheck | None = None

    section, failure = Section.DISTRIBUTION, "The residuals were not examined."
    feature, gaussian = "non-Gaussian residuals", True

    @classmethod
    def find(cls, study: Study) -> Self:
        if (innovations := study.fitted.innovations) is None:
            return cls()
        warned: list[str] = []
        ranking, model = study.ranking, best_model(study.ranking)
        test = MarginalTest(**ranking.options)
        with noting(warned):
            if model is None or innovations.ndim == 1:
                test.fit(innovations)
            else:
                # A solver's own innovations of a field depend on the order of its cells.
                fit, trend = ranking.best.estimator, ranking.fitting.case.residuals.trend
                test.set_params(model=fit.model)
                test._fit(test._model_test()._case_of(fit, model, trend))
        study.fitted.marginal = test
        values = innovations[~np.isnan(innovations)]
        z = (values - values.mean()) / values.std()
        return cls(
            NormalityCheck(test.pvalue_, warned, float(np.mean(z**3)), float(np.mean(z**4) - 3))
        )

    def found(self, content: Content) -> bool:
        return self.normality is not None and self.normality.pvalue <= content.alpha

    def absence(self, content: Content) -> str | None:
        check = self.normality
        return None if check is None else f"{self.feature} ({format_pvalue(check.pvalue)})"

    def words(self, content: Content) -> Iterator[str]:
        if (check := self.normality) and self.found(content):
            what = "values" if content.format_version == 1 else "whitened residuals"
            text = f"The {what} do not look Gaussian ({format_pvalue(check.pvalue)})"
            if check.skewness is not None:
                text += (
                    f": their skewness is {check.skewness:.1f} and their excess kurtosis "
                    f"{check.kurtosis:.1f}"
                )
            yield " ".join([f"{text}. Prediction intervals assume that they are.", *check.warnings])

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        if (test := fitted.marginal) is None:
            return shown
        values = fitted.residuals if fitted.innovations is None else fitted.innovations
        caption = "The residuals against a normal law. They should stay within the band."
        return [*shown, Picture(caption, lambda ax: QQDisplay.from_estimator(test, values, ax=ax))]
