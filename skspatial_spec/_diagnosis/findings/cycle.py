"""A cycle in a series, beyond the best model of short memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from ..._checks import noting
from ..._spec_tests.cycle import CycleTest
from .base import Content, Finding, Section, Study, format_pvalue
from .season import Seasonality


@dataclass(frozen=True, kw_only=True)
class Cycle:
    null: str
    pvalue: float
    period: float | None
    kind: str | None = None
    interval: list[float] | None = None
    warnings: list[str]


@dataclass(frozen=True)
class Cyclicity(Finding):
    cycle: Cycle | None = None

    section, failure = Section.TIME, "No cycle was tested for."

    @classmethod
    def find(cls, study: Study) -> Self:
        ranking, field = study.ranking, study.plan.field
        if field.ndim > 1 or (ranking.fitting.method == "whittle" and field.observed is not None):
            return cls()
        short = (c for c in (ranking.best, *ranking.candidates) if not c.model._bind(1).long_memory)
        if (null := next(short, None)) is None:
            return cls()
        ranking.say("Testing for a cycle")
        warned: list[str] = []
        with noting(warned):
            test = ranking.run(CycleTest, null)
        # A period that has no upper limit is no cycle, and JSON cannot hold it.
        found = test.cycle_ is not None and math.isfinite(test.period_interval_[1])
        cycle = Cycle(
            null=null.name,
            pvalue=test.pvalue_,
            period=test.period_ if found or test.pole_ else None,
            kind=test.cycle_ if found else None,
            interval=list(test.period_interval_) if found else None,
            warnings=warned,
        )
        return cls(cycle)

    def words(self, content: Content) -> Iterator[str]:
        if (cycle := self.cycle) is None:
            return
        season, sentences = content.get(Seasonality).season, []
        if cycle.interval and not season:
            low, high = cycle.interval
            sentences.append(
                f"The series has a cycle of period {cycle.period:.3g} (95% interval {low:.3g} to "
                f"{high:.3g})."
            )
        left = f"no sign of a {'further' if season or cycle.kind else 'strong'} cycle"
        if rejected := cycle.pvalue <= content.alpha:
            left = "a strong cycle" if cycle.period else "long memory"
            left += f" of period {cycle.period:.3g}" if cycle.period and not sentences else ""
        sentences.append(f"Beyond {cycle.null}, there is {left} ({format_pvalue(cycle.pvalue)}).")
        if rejected and any(m.name == cycle.null and m.verdict == "fails" for m in content.models):
            sentences.append("That model does not fit, so another of its faults may be the cause.")
        yield " ".join([*sentences, *cycle.warnings])
