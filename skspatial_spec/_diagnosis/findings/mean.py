"""A curve in a series' mean, and a mean for each pixel of a cube. Both join the trend."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import clone

from ..._estimators.choice import choose_method
from ..._field.timing import dated_axis
from ..._series.trend import gains_of_powers, seek_shifts
from ..._trend.terms import TrendTerms
from ..._trend.trend import Trend
from ..._typing import Array
from ..candidates import field
from .base import Content, Finding, Section, Study

#: Pixels' means differ if they vary this many times as much as the dependence in time explains,
#: and hold this share of the variance. A smooth map has few independent pixels, so chance alone
#: can give a ratio of 3 or 4.
_CLEAR_RATIO, _LEAST_SHARE = 5, 0.1
#: With fewer times, a pixel's mean cannot be told from its slow changes.
_FEWEST_TIMES = 8


@dataclass(frozen=True)
class Polynomial:
    degree: int
    added: bool
    #: The range of the curve about the line, over the deviation of what the line leaves.
    size: float


@dataclass(frozen=True)
class Curve(Finding):
    """It competes with shifts in level, so one search serves both."""

    curve: Polynomial | None = None

    section, failure, before_ranking = Section.TIME, "No shift in level was sought.", True
    feature, gaussian = "a curved trend", True

    @classmethod
    def find(cls, study: Study) -> Self | None:
        plan = study.plan
        if plan.field.ndim > 1 or not (plan.terms or plan.detrender is None):
            return None
        study.ranking.say("Looking for a curve, and for shifts in level")
        terms = plan.terms or TrendTerms(0)
        gains = gains_of_powers(plan.field, terms, plan.exog) if plan.scale.power == 1 else {}
        study.shifts = seek_shifts(plan.scaled, terms, gains, plan.exog)
        if (degree := study.shifts.best.degree) <= max(terms.degree, 1):
            return cls()
        curved = clone(terms).set_params(degree=degree)
        straight, left = (
            Trend(own, plan.scaled, plan.exog).detrend([plan.scaled])[0].field.values
            for own in (clone(terms).set_params(degree=max(terms.degree, 1)), curved)
        )
        added = not plan.own_trend and study.extend(curved)
        bend = np.nanmax(straight - left) - np.nanmin(straight - left)
        return cls(Polynomial(degree, added, float(bend / np.nanstd(straight))))

    def found(self, content: Content) -> bool:
        return self.curve is not None

    def advice(self, content: Content) -> list[str]:
        if self.curve is None or self.curve.added:
            return []
        return [f"The trend is curved, so use OLSDetrender(degree={self.curve.degree})."]

    def words(self, content: Content) -> Iterator[str]:
        if curve := self.curve:
            yield (
                f"The trend is curved: it bends by {curve.size:.1f} standard deviations of what a "
                "line leaves."
                + f" It was fitted as a polynomial of degree {curve.degree}."
                * curve.added
            )


@dataclass(frozen=True)
class Pattern:
    #: Of the variance about the trend.
    share: float
    added: bool


@dataclass(frozen=True)
class PixelMeans(Finding):
    pixel_means: Pattern | None = None

    section, failure, before_ranking = Section.TIME, "No fixed pattern was sought.", True
    feature = "a mean for each pixel"

    @classmethod
    def find(cls, study: Study) -> Self | None:
        plan, axis = study.plan, study.plan.time_axis
        if plan.field.ndim != 3 or plan.field.shape[axis] < _FEWEST_TIMES:
            return None
        if plan.terms is None or plan.terms.per_cell:
            return None
        ratio, share = _fixed_pattern(np.moveaxis(study.ranking.fitting.residuals.values, axis, -1))
        found, changes = ratio > _CLEAR_RATIO and share > _LEAST_SHARE, dict[str, object]()
        if not plan.own_models and (found or dated_axis(plan.labels) is not None):
            changes["candidates"] = field.in_time()
        if found and plan.search and not plan.own_trend:
            terms = clone(plan.terms).set_params(per_cell=True, degree=1, time_axis=axis)
            (left,) = Trend(terms, plan.scaled, plan.exog).detrend([plan.scaled])
            if choose_method(left, prefer="likelihood") == "likelihood" and not plan.displaces(
                terms
            ):
                changes["detrender"] = terms
        if changes:
            study.replan(**changes)
        return cls(Pattern(share, "detrender" in changes) if found else None)

    def found(self, content: Content) -> bool:
        return self.pixel_means is not None

    def advice(self, content: Content) -> list[str]:
        if self.pixel_means is None or self.pixel_means.added:
            return []
        return ["Give each pixel a mean of its own, with OLSDetrender(per_cell=True)."]

    def words(self, content: Content) -> Iterator[str]:
        if pattern := self.pixel_means:
            yield (
                f"The map has a fixed pattern, which holds {pattern.share:.0%} of the variance "
                "about a smooth trend."
                + " The trend now has a mean for each pixel."
                * pattern.added
            )


def _fixed_pattern(cube: Array) -> tuple[float, float]:
    """The variance of the pixels' means: over what AR(1) noise would give, and over the whole."""
    lines = cube.reshape(-1, cube.shape[-1])
    lines = lines[(counts := np.sum(~np.isnan(lines), axis=1)) > 2]
    if len(lines) < 2:
        return 0.0, 0.0
    means, times = np.nanmean(lines, axis=1), float(counts[counts > 2].mean())
    within = lines - means[:, None]
    variance, products = float(np.nanmean(within**2)) + 1e-300, within[:, 1:] * within[:, :-1]
    rho = float(np.nansum(products)) / max(np.sum(~np.isnan(products)), 1) / variance
    # Taking out each pixel's mean has lowered the correlation by about this.
    rho = float(np.clip(rho + (1 + 3 * rho) / times, 0, 1 - 1 / times))
    independent = times * (1 - rho) / (1 + rho)
    return float(means.var() * independent / variance), float(
        means.var() / (means.var() + variance)
    )
