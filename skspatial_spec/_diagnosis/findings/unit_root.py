"""Whether a series may have a unit root."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from ..._checks import noting
from ..._spec_tests.unit_root import UnitRootTest
from ..._trend.terms import TrendTerms
from .base import Content, Finding, Section, Study, format_pvalue


@dataclass(frozen=True)
class UnitRoot(Finding):
    unit_root: bool = True
    unit_root_pvalue: float | None = None

    section, failure = Section.TIME, "No unit root was tested for."

    @classmethod
    def find(cls, study: Study) -> Self | None:
        plan, ranking = study.plan, study.ranking
        if plan.field.ndim > 1:
            return None
        ranking.say("Testing for a unit root")
        terms = plan.terms or TrendTerms(int(plan.detrender is not None))
        with noting([]):
            test = UnitRootTest(detrender=terms, **ranking.options).fit(plan.field, exog=plan.exog)
        return cls(test.pvalue_ > ranking.alpha, test.pvalue_)

    def words(self, content: Content) -> Iterator[str]:
        if self.unit_root_pvalue is None:
            return
        pvalue = format_pvalue(self.unit_root_pvalue)
        remedy = (
            f"{content.best.name} allows for that."
            if content.best.integrated
            else "A stationary model would then overstate how well the trend and forecasts are "
            "known, so prefer an ARIMA model for those."
        )
        yield (
            f"The series has a possible unit root ({pvalue}): it cannot be told from one "
            f"that wanders without returning to its trend. {remedy}"
            if self.unit_root
            else f"The data rule out a unit root ({pvalue})."
        )
