"""The F test of each fixed term."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

from ..._estimators.effects import anova, incomplete_factorial_test
from ..._fitted.likelihood import LikelihoodModel
from ..._summary import Block, Heading, Table
from ..._trend.design import REMOVED_MEANS
from ...models import WhiteNoise
from .base import Content, Finding, Section, Study, best_model, format_pvalue
from .design import TrialDesign


@dataclass(frozen=True)
class FTest:
    term: str
    statistic: float
    df_num: int
    df_den: float
    #: None if it is withheld.
    pvalue: float | None
    #: Whether it takes the errors as independent, although the best model does not.
    by_randomisation: bool = False


@dataclass(frozen=True)
class Anova(Finding):
    anova: Sequence[FTest] = ()

    section, failure = Section.TABLES, "There are no F tests."

    @classmethod
    def find(cls, study: Study) -> Self:
        model = best_model(study.ranking)
        if (
            model is None
            or TrialDesign.forbids_comparisons(study)
            or all(t.name.startswith(REMOVED_MEANS) for t in model.regression.design.fixed)
        ):
            return cls()
        design, plan = study.get(TrialDesign), study.plan
        rows = _tests(model, design)
        # A term with more degrees of freedom than the error makes the choice of a model favour
        # whichever understates that error. Randomisation keeps the test without a model valid.
        chosen = not plan.own_models and study.ranking.best.model != WhiteNoise()
        most = design.design.residual_df if design.design and chosen else math.inf
        if any(row.df_num > most for row in rows):
            fitting = study.ranking.fitting
            plain = cast(LikelihoodModel, fitting.model_of(fitting.fit(WhiteNoise(), None)[0]))
            rows = [
                replace(other, by_randomisation=True) if row.df_num > most else row
                for row, other in zip(rows, _tests(plain, design), strict=True)
            ]
        return cls(rows)

    def advice(self, content: Content) -> list[str]:
        found: dict[bool, list[str]] = {True: [], False: []}
        for row in self.anova:
            if row.pvalue is not None:
                found[row.pvalue <= content.alpha].append(
                    f"{row.term} ({format_pvalue(row.pvalue)})"
                )
        parts = [
            f"{'an' if real else 'no clear'} effect of {', '.join(terms)}"
            for real, terms in found.items()
            if terms
        ]
        return [f"The F tests show {', and '.join(parts)}."] if parts else []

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
        for row in self.anova:
            if row.by_randomisation and row.pvalue is not None:
                yield (
                    f"There are too few replicates to test {row.term} under a chosen model, so its "
                    "F takes the errors as independent, and relies on the randomisation. The "
                    f"means are those under {content.best.name}."
                )


def _tests(model: LikelihoodModel, design: TrialDesign) -> list[FTest]:
    columns = (x.tolist() for x in anova(model).values())
    rows = [
        FTest(term, f, above, below, None if design.withholds(term) else pvalue)
        for term, f, above, below, pvalue in zip(*columns, strict=True)
    ]
    joint = (term.factors for term in model.regression.design.fixed if len(term.factors) > 1)
    names = tuple(dict.fromkeys(n for own in joint for n in own if not design.withholds(n)))
    if len(names) > 1 and (test := incomplete_factorial_test(model, names)):
        rows.insert(0, FTest("all treatments", *test))
    return rows
