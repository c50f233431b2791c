"""Whether a series may have a unit root."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ..._checks import noting
from ..._spec_tests.unit_root import UnitRootTest
from ..._trend.terms import TrendTerms
from ..content import RankedModel, read
from .base import Content, Finding, Section, Study, format_pvalue
from .transformation import Transformation


@dataclass(frozen=True)
class UnitRoot(Finding):
    unit_root: bool = True
    unit_root_pvalue: float | None = None

    section, failure = Section.TIME, "No unit root was tested for."
    feature = "a unit root"

    @classmethod
    def find(cls, study: Study) -> Self | None:
        plan, ranking = study.plan, study.ranking
        if plan.field.ndim > 1:
            return None
        ranking.say("Testing for a unit root")
        terms = plan.terms or TrendTerms(int(plan.detrender is not None))
        with noting([]):
            test = UnitRootTest(detrender=terms, **ranking.options).fit(plan.scaled, exog=plan.exog)
        return cls(test.pvalue_ > ranking.alpha, test.pvalue_)

    def settled(self, study: Study) -> Self:
        """The test's alternatives are autoregressions, so it cannot overrule the ranking."""
        best = study.ranking.best
        if self.unit_root_pvalue is None:
            return self
        row = read(RankedModel, best.to_dict(study.ranking.alpha))
        # A fractional model has one if its interval for d reaches 1.
        reaches = row.params.get("d", 1) + 1.96 * row.stderr.get("d", 0) >= 1
        # At the edge of its region, a moving average undoes the differences.
        undone = row.at_edge and row.params.get("ma1", 0) < 0
        kept = row.integrated and reaches and not undone
        return replace(self, unit_root=self.unit_root or kept)

    def found(self, content: Content) -> bool:
        return self.unit_root and self.unit_root_pvalue is not None

    def absence(self, content: Content) -> str | None:
        pvalue = self.unit_root_pvalue
        return None if pvalue is None else f"a unit root (ruled out, {format_pvalue(pvalue)})"

    def words(self, content: Content) -> Iterator[str]:
        if self.unit_root_pvalue is None or not self.unit_root:
            return
        pvalue, best = format_pvalue(self.unit_root_pvalue), content.best
        if self.unit_root_pvalue <= content.alpha:
            yield (
                f"The series has a possible unit root, though the evidence is mixed: the test "
                f"rejects one in a simple model ({pvalue}), but the best model takes differences."
            )
        else:
            remedy = (
                "A forecast should combine ARIMA models, as fill does by default."
                if content.get(Transformation).mended
                else f"{best.name} allows for that."
                if best.integrated
                else f"{best.name} may then overstate how well the trend is known. A forecast "
                "should combine it with ARIMA models, as fill does by default."
            )
            yield (
                f"The series has a possible unit root ({pvalue}): it cannot be told from one "
                f"that wanders without returning to its trend. {remedy}"
            )
