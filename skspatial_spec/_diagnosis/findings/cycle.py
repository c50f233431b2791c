"""A cycle in a series, beyond the best model of short memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from ..._checks import noting
from ..._spec_tests.cycle import CycleTest
from .base import Content, Finding, Section, Study, format_pvalue
from .season import Seasonality

#: The largest ratio of the ends of a period's interval.
_WIDEST = 2
#: A season's drift makes peaks within this share of its frequency from each of its harmonics.
_DRIFT = 0.15


@dataclass(frozen=True, kw_only=True)
class Cycle:
    null: str
    pvalue: float
    period: float | None
    #: Beside a season a peak is only a lead, which has a kind and no interval.
    kind: str | None = None
    interval: list[float] | None = None
    warnings: list[str]


@dataclass(frozen=True)
class Cyclicity(Finding):
    cycle: Cycle | None = None

    section, failure = Section.TIME, "No cycle was tested for."
    feature, gaussian = "a cycle", True

    @classmethod
    def find(cls, study: Study) -> Self | None:
        ranking, field = study.ranking, study.plan.field
        if field.ndim > 1 or (ranking.fitting.method == "whittle" and field.observed is not None):
            return None
        short = (c for c in (ranking.best, *ranking.candidates) if not c.model._bind(1).long_memory)
        if (null := next(short, None)) is None:
            return None
        ranking.say("Testing for a cycle")
        warned: list[str] = []
        with noting(warned):
            test = ranking.run(CycleTest, null)
        # A peak too broad to place is no cycle, and beside a season a peak may be its drift.
        low, high = test.period_interval_
        seasons = [p for p, _ in study.plan.terms._seasons()] if study.plan.terms else []
        seasons += [row.period for row in study.get(Seasonality).seasons]
        peak = test.cycle_ is not None and high < _WIDEST * low
        peak = peak and (not seasons or test.pvalue_ <= ranking.alpha)
        peak = peak and not any(_may_drift(s, test.period_, field.shape[0]) for s in seasons)
        rejected = test.pvalue_ <= ranking.alpha and test.pole_ and not seasons
        cycle = Cycle(
            null=null.name,
            pvalue=test.pvalue_,
            period=test.period_ if peak or rejected else None,
            kind=test.cycle_ if peak else None,
            interval=list(test.period_interval_) if peak and not seasons else None,
            warnings=warned,
        )
        return cls(cycle)

    def found(self, content: Content) -> bool:
        return bool(self.cycle and self.cycle.interval and not content.get(Seasonality).season)

    def absence(self, content: Content) -> str | None:
        if self.cycle is None or self.cycle.pvalue <= content.alpha or self.cycle.kind:
            return None
        return f"a strong cycle ({format_pvalue(self.cycle.pvalue)})"

    def words(self, content: Content) -> Iterator[str]:
        if (cycle := self.cycle) is None:
            return
        if cycle.interval and self.found(content):
            low, high = (f"{x:.0f}" if x >= 100 else f"{x:.3g}" for x in cycle.interval)
            interval = f"95% interval {low} to {high}"
            text = f"The series has a cycle of period {cycle.period:.3g} ({interval})."
        elif cycle.kind and not cycle.interval:
            text = f"Beside the season, the series may have a cycle of period {cycle.period:.3g}."
        elif cycle.pvalue <= content.alpha:
            what = f"a cycle of period {cycle.period:.3g}" if cycle.period else "slow changes"
            text = (
                f"{cycle.null} may miss {what} ({format_pvalue(cycle.pvalue)}), but no such peak "
                "stands out in the data."
            )
        else:
            return
        yield " ".join([text, *cycle.warnings])


def _may_drift(season: float, period: float, length: int) -> bool:
    """Whether a peak lies near a harmonic, or within two Fourier frequencies of one."""
    order = season / period
    return abs(order - max(round(order), 1)) < max(_DRIFT, 2 * season / length)
