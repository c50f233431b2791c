"""Shifts in the level of a series, which join the trend before the candidates are ranked."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

from ..._estimators.likelihood import LikelihoodEstimator
from ..._series.shifts import Steps
from ..._series.trend import with_shifts
from ..._trend.terms import TrendTerms, shift_name
from ...plotting._display import RED, positions
from ..pictures import Fitted, Picture
from .base import Content, Finding, Section, Study, format_label, listed
from .transformation import Transformation

#: The search has only simple models, so a shift stands if it is also so many standard errors under
#: the best one.
_FIRM = 3


@dataclass(frozen=True)
class Shift:
    #: The first cell of the new level.
    index: int
    label: str
    #: Under the best model, on the scale that was analysed: ``y ** power / power``.
    size: float | None = None
    stderr: float | None = None
    added: bool = False


@dataclass(frozen=True)
class Shifts(Finding):
    shifts: Sequence[Shift] = ()
    possible_shifts: Sequence[Shift] = ()

    section, failure, before_ranking = Section.TIME, "No shift in level was sought.", True
    feature, gaussian = "shifts in level", True

    @classmethod
    def find(cls, study: Study) -> Self | None:
        plan, search = study.plan, study.shifts
        if search is None:
            return None
        terms, at = plan.terms or TrendTerms(0), plan.labels[0][1]
        shifted = with_shifts(terms, search.best, plan.own_trend)
        added = bool(search.best.cells) and study.extend(shifted)
        return cls(
            [Shift(k, format_label(at[k]), added=added) for k in search.best.cells],
            [Shift(k, format_label(at[k])) for k in search.possible],
        )

    def settled(self, study: Study) -> Self:
        if not self.shifts:
            return self
        plan, best = study.plan, study.ranking.best
        fit, terms = cast(LikelihoodEstimator, best.estimator), plan.terms or TrendTerms(0)
        if not self.shifts[0].added:
            terms = with_shifts(terms, Steps(tuple(row.index for row in self.shifts)), True)
        if not (self.shifts[0].added and fit.fits_trend):
            fit = LikelihoodEstimator(best.model, detrender=terms)
            fit._fit_field(plan.scaled, plan.exog, refine=False)
        places = [fit.trend_terms_.index(shift_name(row.index)) for row in self.shifts]
        sized = [
            replace(row, size=float(fit.trend_coef_[k]), stderr=float(fit.trend_stderr_[k]))
            for row, k in zip(self.shifts, places, strict=True)
        ]
        firm = [row for row in sized if abs(row.size or 0) > _FIRM * (row.stderr or 0)]
        return replace(self, shifts=firm, possible_shifts=[r for r in sized if r not in firm])

    def found(self, content: Content) -> bool:
        return bool(self.shifts)

    def absence(self, content: Content) -> str | None:
        return None if self.possible_shifts else self.feature

    def advice(self, content: Content) -> list[str]:
        if not self.shifts or self.shifts[0].added:
            return []
        labels = [row.label for row in self.shifts]
        return [f"The level shifts, so use OLSDetrender(shifts={labels})."]

    def words(self, content: Content) -> Iterator[str]:
        axis, scale = content.axes[0], content.get(Transformation)
        power = (
            scale.transformation.power if scale.transformation and scale.mended else content.power
        )
        if self.shifts:
            each = [f"at {axis} = {row.label}{_size(row, power)}" for row in self.shifts]
            them = "it" if len(each) == 1 else "them"
            action = f" The trend now holds {them}, and forecasts keep the last level."
            yield (
                f"The level shifts {listed(each)}. Long memory or a unit root alone does not "
                f"explain the data as well.{action * self.shifts[0].added}"
            )
        if places := ", ".join(row.label for row in self.possible_shifts):
            labels = [row.label for row in self.possible_shifts]
            action = (
                "The trend allows for it."
                if self.possible_shifts[0].added
                else f"If you know of a cause, use OLSDetrender(shifts={labels})."
            )
            yield (
                f"The level may shift at {axis} = {places}, but the data cannot tell that from "
                f"a curve, long memory or a unit root. {action}"
            )

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        def mark(ax: Any) -> None:
            for row in self.shifts:
                ax.axvline(positions(fitted.labels[0][1])[row.index], color=RED, linestyle="--")

        if not self.shifts:
            return shown
        return [shown[0].marked("Dashes mark shifts in level.", mark), *shown[1:]]


def _size(row: Shift, power: float) -> str:
    if row.size is None:
        return ""
    share = f", or {math.expm1(row.size):+.0%}" if power == 0 else ""
    size, error = row.size * (power or 1), (row.stderr or 0) * abs(power or 1)
    return f", by {size:+.3g} (standard error {error:.2g}){share}"
