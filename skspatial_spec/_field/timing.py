"""Which axis is time, where a date lies on it, and the seasons that its dates suggest."""

import datetime as dt

import numpy as np

from .._checks import is_integer
from .._typing import Array
from .calendars import as_times

#: The mean length of a year, in days.
_YEAR = 365.25
#: A cycle within this share of a whole number of steps is that number, as a year of months is.
_WHOLE = 0.02


def _are_dates(at: Array) -> bool:
    return at.dtype.kind in "MOU" and as_times(at[:1]) is not None


def dated_axis(labels: list[tuple[str, Array]]) -> int | None:
    """The last axis of dates or, failing that, one that is called time."""
    dated = [k for k, (_, at) in enumerate(labels) if _are_dates(at)]
    named = [k for k, (name, _) in enumerate(labels) if name.lower() in ("time", "date")]
    return max(dated or named, default=None)


def find_time_axis(labels: list[tuple[str, Array]], time_axis: object = "auto") -> int:
    """Counted from 0, among the axes that are longer than one."""
    ndim = max(len(labels), 1)
    if isinstance(time_axis, str) and time_axis == "auto":
        return ndim - 1 if (axis := dated_axis(labels)) is None else axis
    if not isinstance(time_axis, int | np.integer) or not -ndim <= time_axis < ndim:
        raise ValueError(f"time_axis={time_axis!r} is neither 'auto' nor one of X's {ndim} axes.")
    return int(time_axis) % ndim


def position_of(when: object, at: Array) -> int:
    """A whole number is a position. For a date or other label, it is the first at or after it."""
    if is_integer(when):
        return int(when)  # type: ignore[call-overload]
    try:
        times = as_times(at)
        if times is None and at.dtype.kind in "iuf" and not isinstance(when, dt.date):
            # Reports print a label with seven digits, which may have rounded it up.
            wanted, step = float(when), np.abs(np.diff(1.0 * at)).min(initial=np.inf)  # type: ignore[arg-type]
            return int(np.sum(at < wanted - max(min(5e-7 * abs(wanted), step / 4), 1e-6)))
        if times is not None and times.dtype == object:
            return int(np.sum(times.astype(str) < str(when)))
        date = as_times(np.array([np.datetime64(when) if isinstance(when, str) else when]))
        if times is not None and date is not None:
            return int(np.sum(times < date[0]))
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{when!r} cannot be placed among the labels of X, which run from {at[0]} to {at[-1]}. "
        "Give a date for dated data, or a position as a whole number."
    )


def calendar_periods(times: Array) -> list[float]:
    """How many steps of these dates or durations make a day, a week and a year, shortest first."""
    elapsed = np.abs((times - times[0]).astype("timedelta64[us]") / np.timedelta64(1, "D"))
    steps = np.diff(elapsed)
    if not len(steps) or steps.min() <= 0:
        return []
    if np.ptp(steps) < 1e-3 * steps.min() and steps[0] < 28:
        year = _YEAR
        if times.dtype == object:
            year = {"360_day": 360, "noleap": 365, "all_leap": 366}.get(times[0].calendar, year)
        periods = [round(days / float(steps.mean()), 4) for days in (1, 7, year)]
        return [p for p in periods[:2] if p >= 2 and p.is_integer()] + periods[2:]
    # Months differ in length, and closed days or hours are stepped over, so count the steps.
    periods = []
    for days in (1, 7):
        counts = np.bincount((elapsed / days + 1e-9).astype(int))[:-1]
        if (
            len(counts)
            and steps.min() < days
            and (usual := np.bincount(counts[counts > 0]).argmax()) > 1
        ):
            periods.append(float(usual))
    per_year = _YEAR / float(np.polyfit(np.arange(len(elapsed)), elapsed, 1)[0])
    whole = steps.min() >= 5 and abs(per_year - round(per_year)) < _WHOLE * per_year
    periods.append(float(round(per_year)) if whole else round(per_year, 2))
    return [period for period in periods if period >= 2]
