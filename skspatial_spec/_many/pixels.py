"""Each pixel's trend in a cube, as maps."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._checks import warn
from .._estimators.likelihood import LikelihoodEstimator
from .._field.calendars import FIRST_YEAR, LAST_YEAR, as_times
from .._field.field import as_field
from .._field.timing import calendar_periods
from .._typing import Array
from ..models import ARMA
from ..preprocessing import OLSDetrender
from .rows import Rows, in_words
from .trends import FEWEST, portmanteau

#: A longer season gets this number of harmonics, in place of a level for each of its steps.
_MOST_LEVELS, _HARMONICS = 24, 3
_DAYS = {"360_day": 360, "noleap": 365, "all_leap": 366}
_FEATURES = {"trend": "x0", "trend_stderr": "x0_stderr", "pvalue": "x0_pvalue", "ar1": "ar1"}
MEANINGS = {
    "trend": "linear trend per {unit}",
    "trend_stderr": "standard error of the trend per {unit}",
    "pvalue": "p-value of the trend, by Kenward and Roger's test under AR(1) errors",
    "pvalue_fdr": "that p-value, adjusted for the false discovery rate (Benjamini and Hochberg)",
    "ar1": "autocorrelation of the errors at lag one",
    "model_pvalue": "p-value of the Ljung-Box test that AR(1) leaves no correlation",
}


@dataclass(frozen=True)
class TimeAxis:
    count: int
    #: "year" or "step", and how many of them lie between the first time and the last.
    unit: str
    span: float
    periods: list[float]

    @classmethod
    def of(cls, name: str, at: Array, periods: Sequence[float] | None = None) -> "TimeAxis":
        """By default the seasons are those of the calendar that come round twice."""
        if (times := as_times(at)) is not None:
            days = np.timedelta64(times[-1] - times[0], "us") / np.timedelta64(1, "D")
            year = _DAYS.get(getattr(times[0], "calendar", ""), 365.25)
            span, usual = float(days) / year, calendar_periods(times)
        elif are_years(name, at):
            span = float(at[-1] - at[0])
            usual = [p for p in [round((len(at) - 1) / span, 1)] if p >= 2]
        else:
            return cls(len(at), "step", len(at) - 1, list(periods or ()))
        if periods is None:
            periods = [p for p in usual if 2 * p <= len(at)]
            for period in usual[len(periods) :][:1]:
                warn(
                    f"The season of {period:g} steps does not come round twice, so it was not "
                    "fitted. A trend may be only a part of it."
                )
        return cls(len(at), "year", span, list(periods))


def are_years(name: str, at: Array) -> bool:
    """Whether an axis of numbers is called year, and holds calendar years."""
    named = name.lower() in ("year", "years") and at.dtype.kind in "iuf"
    return named and bool(at.min() >= FIRST_YEAR and at.max() < LAST_YEAR)


def pixel_trends(
    blocks: Iterable[Array], time: TimeAxis, n_jobs: int | None = None, verbose: bool = False
) -> dict[str, Array]:
    """From blocks of series, as rows, to a value of each of ``MEANINGS`` for every series."""
    counts = [_HARMONICS if p > _MOST_LEVELS else None for p in time.periods]
    terms = OLSDetrender(1, seasonal=time.periods or None, n_harmonics=counts or None)
    estimator = LikelihoodEstimator(ARMA(1, 0), detrender=terms)
    rows, tables, causes = Rows(estimator, list(_FEATURES.values())), [], Counter[str]()
    # Too few times are a fault of the cube, and not of each pixel.
    if time.count < FEWEST:
        raise ValueError(f"The cube has {time.count} times, and a trend needs at least {FEWEST}.")
    terms._design_for(as_field(np.arange(time.count, dtype=float)))
    for block in blocks:
        table, counted = rows.of_all(block, n_jobs, verbose)
        tables.append(np.column_stack([table, portmanteau(estimator, block, table[:, -1])]))
        causes += counted
    maps = dict(zip([*_FEATURES, "model_pvalue"], np.vstack(tables).T, strict=True))
    if not (tested := np.isfinite(maps["pvalue"])).any():
        raise ValueError(f"No pixel has a trend to estimate. {in_words(causes, len(tested))}")
    if causes:
        warn(in_words(causes, len(tested)).replace("samples", "pixels"))
    # The term x0 runs from -1 at the first time to 1 at the last.
    for name in ("trend", "trend_stderr"):
        maps[name] *= 2 / time.span
    maps["pvalue_fdr"] = np.full(len(tested), np.nan)
    maps["pvalue_fdr"][tested] = stats.false_discovery_control(maps["pvalue"][tested])
    return {name: maps[name] for name in MEANINGS}
