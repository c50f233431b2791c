"""The F test of each fixed term."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from ..._estimators.effects import anova
from ..._summary import Block, Heading, Table
from ..._trend.design import REMOVED_MEANS
from .base import Content, Finding, Section, Study, best_model
from .design import TrialDesign


@dataclass(frozen=True)
class FTest:
    term: str
    statistic: float
    df_num: int
    df_den: float
    #: None if it is withheld.
    pvalue: float | None


@dataclass(frozen=True)
class Anova(Finding):
    anova: Sequence[FTest] = ()

    section, failure = Section.TABLES, "There are no F tests."

    @classmethod
    def find(cls, study: Study) -> Self:
        model = best_model(study.ranking)
        if model is None or all(
            t.name.startswith(REMOVED_MEANS) for t in model.regression.design.fixed
        ):
            return cls()
        design, columns = study.get(TrialDesign), (x.tolist() for x in anova(model).values())
        return cls(
            [
                FTest(term, f, above, below, None if design.withholds(term) else pvalue)
                for term, f, above, below, pvalue in zip(*columns, strict=True)
            ]
        )

    def words(self, content: Content) -> Iterator[Block]:
        rows = [
            (row.term, row.statistic, row.df_num, f"{row.df_den:.1f}", f"{row.pvalue:.3g}")
            for row in self.anova
            if row.pvalue is not None
        ]
        if rows:
            yield Heading("Analysis of variance")
            yield Table(rows, ("term", "F", "df", "error df", "p"))
            yield (
                "Each F tests a term given all the others, with Kenward and Roger's allowance for "
                "the estimated variances."
            )
