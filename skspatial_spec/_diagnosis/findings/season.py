"""A season, which joins the trend before the candidates are ranked."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from sklearn.base import clone

from ..._field.field import Field
from ..._spec_tests.cycle import estimate_period
from .base import Content, Finding, Section, Study

#: A whole period up to this gets a level for each season, and a longer one a few harmonics.
_MOST_SEASONS, _HARMONICS = 24, 4
#: A wave of whole period is a season after so many cycles, and any other after so many.
_MIN_SEASONS, _STEADY_CYCLES = 3, 20


@dataclass(frozen=True)
class Season:
    period: float
    interval: list[float]
    axis: str
    added: bool = False


@dataclass(frozen=True)
class Seasonality(Finding):
    season: Season | None = None

    section, failure, before_ranking = Section.TIME, "No season was sought.", True

    @classmethod
    def find(cls, study: Study) -> Self:
        terms = study.plan.terms
        found = _steady_wave(study.ranking.fitting.residuals, terms and terms.seasonal)
        if found is None:
            return cls()
        period, interval = found
        added = bool(study.plan.search and terms and terms.seasonal is None)
        if added:
            harmonics = None if period <= _MOST_SEASONS and period.is_integer() else _HARMONICS
            study.replan(detrender=clone(terms).set_params(seasonal=period, n_harmonics=harmonics))
        return cls(Season(period, interval, study.plan.labels[-1][0], added))

    def to_dict(self) -> dict[str, object]:
        entries = asdict(self)
        if self.season and not self.season.added:
            del entries["season"]["added"]
        return entries

    def words(self, content: Content) -> Iterator[str]:
        if season := self.season:
            action = (
                "Seasonal terms were added to the trend."
                if season.added
                else "The trend should hold seasonal terms for it."
            )
            yield f"There is a season of period {season.period:.4g} along {season.axis}. {action}"


def _steady_wave(residuals: Field, known: object) -> tuple[float, list[float]] | None:
    """A wave of steady phase along a series, or along a cube's last axis."""
    if residuals.ndim == 2 or residuals.shape[-1] < 24:
        return None
    series = residuals.values
    if residuals.ndim > 1:
        # Regions may be out of step, so take the leading pattern's course and not the mean's.
        lines = np.nan_to_num(series).reshape(-1, series.shape[-1])
        lines = lines[:: 1 + len(lines) // 500]
        series = np.linalg.svd(lines - lines.mean(axis=1, keepdims=True), full_matrices=False)[2][0]
    found = estimate_period(series, 2.0, len(series) / _MIN_SEASONS)
    if found.kind != "sinusoid":
        return None
    # A season whose size drifts leaves waves beside the ones that the trend holds.
    for period in [] if known is None else np.ravel(np.asarray(known)):
        harmonic = max(round(period / found.value), 1)
        if 0 < round(len(series) * abs(1 / found.value - harmonic / period), 1) <= 2:
            return None
    whole = abs(found.value - round(found.value)) <= max(3 * found.stderr, 2e-3 * found.value)
    if not whole and len(series) < _STEADY_CYCLES * found.value:
        return None
    period = float(round(found.value)) if whole else float(f"{found.value:.6g}")
    return period, list(found.interval)
