"""Each pixel's trend in a cube, as maps."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._checks import warn
from .._estimators.likelihood import LikelihoodEstimator
from .._field.calendars import as_times
from .._field.field import as_field
from .._field.timing import calendar_periods
from .._typing import Array
from ..models import ARMA
from ..preprocessing import OLSDetrender
from .rows import Rows, in_words
from .trends import portmanteau

#: A longer season gets this number of harmonics, in place of a level for each of its steps.
_MOST_LEVELS, _HARMONICS = 24, 3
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
    #: "year" or "step", and how many of them lie between the first time and the last.
    unit: str
    span: float
    periods: list[float]

    @classmethod
    def of(cls, at: Array, periods: Sequence[float] | None = None) -> "TimeAxis":
        """By default the seasons are those of the calendar that come round twice."""
        times = as_times(at)
        if times is None:
            return cls("step", len(at) - 1, list(periods or ()))
        days = np.timedelta64(times[-1] - times[0], "us") / np.timedelta64(1, "D")
        year = {"360_day": 360, "noleap": 365}.get(getattr(times[0], "calendar", ""), 365.25)
        if periods is None:
            periods = [p for p in calendar_periods(times) if 2 * p <= len(at)]
        return cls("year", float(days) / year, list(periods))


def pixel_trends(
    blocks: Iterable[Array], time: TimeAxis, n_jobs: int | None = None, verbose: bool = False
) -> dict[str, Array]:
    """From blocks of series, as rows, to a value of each of ``MEANINGS`` for every series."""
    counts = [_HARMONICS if p > _MOST_LEVELS else None for p in time.periods]
    terms = OLSDetrender(1, seasonal=time.periods or None, n_harmonics=counts or None)
    estimator = LikelihoodEstimator(ARMA(1, 0), detrender=terms)
    rows, tables, causes = Rows(estimator, list(_FEATURES.values())), [], Counter[str]()
    for block in blocks:
        # A trend with too many terms is a fault of the cube, and not of each pixel.
        terms._design_for(as_field(np.arange(block.shape[1], dtype=float)))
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
