"""Whether the innovations of the best model are Gaussian."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from ..._checks import noting
from ..._spec_tests.marginal import MarginalTest
from ...plotting import QQDisplay
from ..pictures import Fitted, Picture
from .base import Content, Finding, Section, Study, best_model, format_pvalue


@dataclass(frozen=True)
class NormalityCheck:
    pvalue: float
    warnings: list[str]


@dataclass(frozen=True)
class Normality(Finding):
    normality: NormalityCheck | None = None

    section, failure = Section.DISTRIBUTION, "The residuals were not examined."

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
        return cls(NormalityCheck(test.pvalue_, warned))

    def words(self, content: Content) -> Iterator[str]:
        if found := self.normality:
            what = "values" if content.format_version == 1 else "whitened residuals"
            verb = "do not look" if found.pvalue <= content.alpha else "are consistent with being"
            verdict = f"The {what} {verb} Gaussian ({format_pvalue(found.pvalue)})."
            yield " ".join([verdict, *found.warnings])

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        if (test := fitted.marginal) is None:
            return shown
        values = fitted.residuals if fitted.innovations is None else fitted.innovations
        caption = "The residuals against a normal law. They should stay within the band."
        return [*shown, Picture(caption, lambda ax: QQDisplay.from_estimator(test, values, ax=ax))]
