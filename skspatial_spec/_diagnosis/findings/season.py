"""The seasons, which join the trend before the candidates are ranked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._field.calendars import as_times
from ..._field.field import Field
from ..._field.timing import calendar_periods, dated_axis
from ..._series import seasons
from ..._series.trend import with_seasons
from ..._spec_tests.cycle import estimate_period
from ..._trend.terms import TrendTerms
from ..._typing import Array
from .base import Content, Finding, Section, Study

#: The harmonics of a long period that was found as a single wave.
_HARMONICS = 4
#: A cube's leading pattern is taken from about so many of its series.
_PIXELS = 500


@dataclass(frozen=True)
class FoundSeason:
    period: float
    interval: list[float]
    axis: str
    added: bool = False
    n_harmonics: int | None = None


@dataclass(frozen=True)
class Seasonality(Finding):
    #: The first of the seasons, which is all that format 2 has.
    season: FoundSeason | None = None
    seasons: Sequence[FoundSeason] = ()
    #: Of the variance about the rest of the trend, if the seasons were added to it.
    seasonal_share: float | None = None

    section, failure, before_ranking = Section.TIME, "No season was sought.", True
    feature = "a season"

    @classmethod
    def find(cls, study: Study) -> Self | None:
        plan, axis = study.plan, study.plan.time_axis
        # Two axes are a map, unless dates or the user say otherwise.
        if plan.field.ndim == 2 and axis == 1 and dated_axis(plan.labels) is None:
            return None
        series = _leading_series(study.ranking.fitting.residuals, axis)
        known = [seasons.Season(*season) for season in plan.terms._seasons()] if plan.terms else []
        found = seek_seasons(series, plan.labels[axis][1], known)
        share, before = None, np.nanvar(study.ranking.fitting.residuals.values)
        terms = with_seasons(plan.terms or TrendTerms(0), list(found), axis, plan.field.ndim)
        if added := bool(found) and study.extend(terms):
            share = float(1 - np.nanvar(study.ranking.fitting.residuals.values) / before)
        rows = [
            FoundSeason(season.period, interval, plan.labels[axis][0], added, season.n_harmonics)
            for season, interval in found.items()
        ]
        return cls(rows[0] if rows else None, rows, share)

    def found(self, content: Content) -> bool:
        return self.season is not None

    def advice(self, content: Content) -> list[str]:
        if self.season is None or self.season.added:
            return []
        periods = [f"{row.period:.6g}" for row in self.seasons or [self.season]]
        given = periods[0] if len(periods) == 1 else f"[{', '.join(periods)}]"
        return [f"The data are seasonal, so use OLSDetrender(seasonal={given})."]

    def words(self, content: Content) -> Iterator[str]:
        if season := self.season:
            periods = " and ".join(f"{row.period:.5g}" for row in self.seasons)
            periods, several = periods or f"{season.period:.4g}", len(self.seasons) > 1
            what, share = "are seasons" if several else "is a season", self.seasonal_share
            amount = "under 1%" if (share or 0) < 0.01 else f"{share:.0%}"
            size = "" if share is None else f", with {amount} of the variance about the trend"
            action = " Seasonal terms were added to the trend." * season.added
            yield f"There {what} of period {periods} along {season.axis}{size}.{action}"


def seek_seasons(
    series: Array, at: Array, known: Sequence[seasons.Season] = ()
) -> dict[seasons.Season, list[float]]:
    """Each further season of a series with these labels, and an interval for its period."""
    calendar = None if (times := as_times(at)) is None else calendar_periods(times)
    found = {s: [s.period] * 2 for s in seasons.find_seasons(series, calendar, known)}
    return found if found or known or calendar is not None else _long_wave(series)


def _leading_series(residuals: Field, axis: int) -> Array:
    """Regions may be out of step, so take the leading pattern's course and not the mean's."""
    if residuals.ndim == 1:
        return residuals.values
    lines = np.moveaxis(residuals.values, axis, -1).reshape(-1, residuals.shape[axis])
    lines = lines[~np.isnan(lines).all(axis=1)]
    # In the order of their variances, the same series are taken whichever way up the map lies.
    lines = lines[np.argsort(np.nanvar(lines, axis=1))[:: 1 + len(lines) // _PIXELS]]
    centred = np.nan_to_num(lines - np.nanmean(lines, axis=1, keepdims=True))
    course = np.linalg.svd(centred, full_matrices=False)[2][0]
    return np.where(np.isnan(lines).all(axis=0), np.nan, course)


def _long_wave(series: Array) -> dict[seasons.Season, list[float]]:
    """A slow wave of steady phase and its interval. A regression on the past can absorb one."""
    longest = len(series) / seasons.CYCLES
    if longest <= seasons.MOST_LEVELS:
        return {}
    found = estimate_period(series, 2.0, longest)
    if found.kind != "sinusoid" or found.value <= seasons.MOST_LEVELS:
        return {}
    whole = abs(found.value - round(found.value)) <= max(3 * found.stderr, 2e-3 * found.value)
    if not whole and len(series) < seasons.STEADY_CYCLES * found.value:
        return {}
    period = float(round(found.value)) if whole else float(f"{found.value:.6g}")
    return {seasons.Season(period, _HARMONICS): list(found.interval)}
