"""Finding the regular grid behind dates, in whatever calendar they keep."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from .axes import Axis, distinct, numeric_axis

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
#: A day of the week is closed if gaps as common as the others would hide it less often than this.
_BY_CHANCE = 1e-3
#: Day 0 of a spreadsheet, for dates from March 1900 on.
SERIAL_ORIGIN = np.datetime64("1899-12-30", "us")
#: Dates that are at least this many days apart may be monthly.
_SHORTEST_MONTH = 27
#: A calendar is taken only if the dates fill this share of it, and closed days only over more days
#: than this.
_LEAST_FILL, _THREE_WEEKS = 0.5, 20
#: Numbers in this range may be years.
FIRST_YEAR, LAST_YEAR = 1600, 2200


def is_cftime(value: object) -> bool:
    return type(value).__module__.partition(".")[0] == "cftime"


def steady_clock(wall: Array, universal: Array) -> Array:
    """Daily data are regular on the wall clock, and hourly data in universal time."""
    time_of_day = wall - wall.astype("datetime64[D]")
    return wall if np.all(time_of_day == time_of_day[0]) else universal


def as_times(column: Any) -> Array | None:
    """A column of dates or durations in microseconds, or of cftime dates; otherwise None."""
    kind = getattr(column, "dtype", None)
    accessor = getattr(column, "dt", column)
    if str(kind).startswith("period"):
        column = accessor.to_timestamp()
    elif getattr(kind, "tz", None) is not None:
        return _zoned(accessor.tz_localize(None), accessor.tz_convert(None))
    elif getattr(kind, "time_zone", None) is not None:
        universal = accessor.convert_time_zone("UTC").dt
        return _zoned(accessor.replace_time_zone(None), universal.replace_time_zone(None))
    elif getattr(getattr(column, "type", None), "tz", None) is not None:
        column = column.to_pylist()
    values = np.asarray(column)
    first = values[0]
    try:
        if values.dtype.kind == "m" or isinstance(first, dt.timedelta):
            return values.astype("timedelta64[us]")
        if is_cftime(first):
            return values if all(map(is_cftime, values)) else None
        if hasattr(first, "to_timestamp"):
            values = np.array([period.to_timestamp() for period in values])
        elif isinstance(first, str) and first[:4].isdigit() and first[4:5] == "-":
            if len(first) > 16 and (first.endswith("Z") or first[-6] in "+-"):
                values = np.array([dt.datetime.fromisoformat(text) for text in values])
        elif values.dtype.kind != "M" and not isinstance(first, dt.date):
            return None
        if getattr(values[0], "tzinfo", None) is not None:
            wall = [time.replace(tzinfo=None) for time in values]
            return _zoned(wall, [w - t.utcoffset() for w, t in zip(wall, values, strict=True)])
        return values.astype("datetime64[us]", copy=False)
    except (TypeError, ValueError, AttributeError):
        return None


def _zoned(wall: Any, universal: Any) -> Array:
    return steady_clock(*(np.asarray(c).astype("datetime64[us]") for c in (wall, universal)))


def time_axis(name: object, times: Array, step: Any = None, merge: bool = False) -> Axis:
    """The grid of the result of :func:`as_times`."""
    if times.dtype.kind in "mM" and np.isnat(times).any():
        raise ValueError(f"The coordinate {name!r} has missing dates. Drop or complete those rows.")
    if in_months(step) and times.dtype.kind == "M":
        months = numeric_axis(name, times.astype("datetime64[M]").astype(np.int64), step / _MONTH)
        return replace(months, label=lambda k: months.label(k).astype("M8[M]").astype(times.dtype))
    if step is not None:
        try:
            step = np.timedelta64(step).astype("timedelta64[us]").astype(np.int64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The spacing of the dates in {name!r} must be a timedelta."
            ) from error
    dated = times.dtype.kind == "M" and step is None
    if dated and (axis := _by_months_or_weekdays(name, times)):
        return axis
    try:
        if times.dtype == object:
            return _cftime_axis(name, times, step)
        return _by_clock(name, times, step, merge)
    except ValueError as error:
        if dated and (axis := _by_restarting_periods(name, times)):
            return axis
        # Periods may be dated by their last day, as the 15th and the end of each month are.
        if dated and (later := _by_restarting_periods(name, times + _DAY)):
            return replace(later, label=lambda k: later.label(k) - _DAY)
        raise ValueError(
            f"The dates in {name!r} are irregular: they are not evenly spaced in time, weekdays or "
            "months. Round them to their period, or give it as spacing=."
        ) from error


def in_months(step: object) -> bool:
    return isinstance(step, np.timedelta64) and np.datetime_data(step.dtype)[0] in "MY"


def _by_clock(name: object, times: Array, step: float | None, merge: bool = False) -> Axis:
    axis, kind = numeric_axis(name, times.view(np.int64), step, merge=merge), times.dtype
    return replace(axis, label=lambda k: np.round(axis.label(k)).astype(np.int64).astype(kind))


def _by_months_or_weekdays(name: object, dates: Array) -> Axis | None:
    points = distinct(dates.view(np.int64)).view(dates.dtype)
    gaps = np.diff(points) / _DAY
    if not len(gaps) or gaps.min() < 1:
        return None
    days, months = points.astype("datetime64[D]"), points.astype("datetime64[M]")
    if (
        gaps.min() >= _SHORTEST_MONTH
        and np.all(months[1:] > months[:-1])
        and (np.any(gaps % gaps.min()) or gaps.min() > 28)
    ):
        axis = numeric_axis(name, dates.astype("datetime64[M]").astype(np.int64))
        rule, hour = _day_of_month(days), (points - days).min()
        return replace(axis, label=lambda k: rule(axis.label(k).astype("datetime64[M]")) + hour)
    if (
        gaps.sum() > _THREE_WEEKS
        and not np.any(gaps % 1)
        and np.any(gaps % gaps.min() + (gaps.min() == 1))
    ):
        return _by_open_days(name, dates, days, points[0] - days[0])
    return None


def _weekday(days: Array) -> Array:
    """Monday is 0."""
    return (days.astype(np.int64) + 3) % 7


def _day_of_month(days: Array) -> Callable[[Array], Array]:
    """The rule, from a month to its day, that most of these dates keep. Holidays break some."""
    months = days.astype("datetime64[M]")
    into = (days - months).astype(np.int64)
    usual, week, weekday = (int(np.bincount(x).argmax()) for x in (into, into // 7, _weekday(days)))
    every, weekdays, one = "1111111", "1111100", "".join("01"[k == weekday] for k in range(7))

    def rule(offset: int, roll: Any, mask: str, months: Array) -> Array:
        last = (months + _MONTH).astype("datetime64[D]") - _DAY
        start = np.minimum(months.astype("datetime64[D]") + offset * _DAY, last)
        return np.busday_offset(start, 0, roll, mask)

    rules = [
        partial(rule, *settings)
        for settings in (
            (30, "backward", every),
            (usual, "backward", every),
            (30, "backward", weekdays),
            (usual, "modifiedfollowing", weekdays),
            (usual, "modifiedpreceding", weekdays),
            (7 * min(week, 3), "forward", one),
            (30, "backward", one),
        )
    ]
    return max(rules, key=lambda rule: np.count_nonzero(rule(months) == days))


def _by_open_days(name: object, dates: Array, days: Array, hour: Array) -> Axis | None:
    """Step over the days of the week that never come, unless they may be gaps by chance."""
    mask = np.isin(np.arange(7), _weekday(days))
    if mask.all():
        return None
    span = np.arange(days[0], days[-1] + _DAY)
    missed = 1 - len(days) / np.count_nonzero(mask[_weekday(span)])
    note = None
    if 1 - missed > _LEAST_FILL and missed ** (len(span) // 7) < _BY_CHANCE:
        closed = ", ".join(np.array(_WEEK)[~mask])
        note = f"No date in {name!r} falls on {closed}, so those days were stepped over."
    elif mask[5:].any() or np.diff(days).min() > _DAY:
        return None
    else:
        mask[:5] = True
    week = mask.tolist()
    index = np.busday_count(days[0], dates.astype("datetime64[D]"), week)
    label = partial(np.busday_offset, days[0], weekmask=week)
    usual = mask.tolist() == [True] * 5 + [False] * 2
    return Axis(index, int(index.max()) + 1, lambda k: label(k) + hour, None if usual else note)


def _by_restarting_periods(name: object, dates: Array) -> Axis | None:
    """Periods that start afresh each month or year, such as dekads and 16-day composites."""
    for unit, word, days_in_it in (("M", "month", 30), ("Y", "year", 365)):
        cycles = dates.astype(f"datetime64[{unit}]")
        into = (dates - cycles) / _DAY
        starts = distinct(into)
        if len(starts) < 2 or len(distinct(cycles)) < 2 or np.any(np.diff(starts) % 1):
            continue
        period = np.diff(starts).min()
        count = int(np.ceil((days_in_it - starts[0] % period) / period - 0.25))
        slots = into // period
        if period < 5 or np.any(np.diff(starts) % period) or slots.max() >= count:
            continue
        # Monthly dates with a few strays would fill half of such a grid too.
        second, most = np.sort(np.unique(slots, return_counts=True)[1])[-2:]
        if second < most / 4:
            continue
        nodes = cycles.astype(np.int64) * count + slots.astype(np.int64)
        first = int(nodes.min())
        offsets = (starts[0] % period + period * np.arange(count)) * _DAY.astype("timedelta64[us]")

        def label(
            k: Array, first: int = first, offsets: Array = offsets, unit: str = unit
        ) -> Array:
            cycle, slot = np.divmod(first + k, len(offsets))
            return cycle.astype(f"datetime64[{unit}]") + offsets[slot]

        axis = Axis(nodes - first, int(nodes.max()) - first + 1, label)
        axis.note = (
            f"The dates in {name!r} step by {period:g} days and start afresh each {word}. They "
            f"were taken as evenly spaced, {count} to the {word}."
        )
        if axis.fill >= _LEAST_FILL:
            return axis
    return None


def _cftime_axis(name: object, dates: Array, step: float | None) -> Axis:
    first = dates.min()
    elapsed = (dates - first).astype("timedelta64[us]")
    gaps = np.diff(distinct(elapsed)) / _DAY
    months = np.array([12 * date.year + date.month - 1 for date in dates])
    if step is None and np.ptp(gaps if len(gaps) else 0) and gaps.min() >= _SHORTEST_MONTH:
        axis, day = numeric_axis(name, months), min(date.day for date in dates)

        def label(k: Array) -> Array:
            wanted = (divmod(int(month), 12) for month in axis.label(k))
            return np.array([first.replace(year=y, month=m + 1, day=day) for y, m in wanted])

        if len(distinct(months)) == len(gaps) + 1:
            return replace(axis, label=label)
    plain = _by_clock(name, elapsed, step)
    return replace(plain, label=lambda k: first + plain.label(k).astype(object))


def coded_dates(values: Array) -> Array | None:
    """Read numbers such as 200012, 2000.12, 20001231 or 2000123118 as dates.

    They must run over the end of some period. Evenly spaced numbers lay out rightly as they are,
    and may be map coordinates.
    """
    low = float(values.min())
    if FIRST_YEAR <= low <= values.max() < LAST_YEAR and values.dtype.kind == "f":
        values, low = np.round(100 * values.astype(float), 6), 100 * low
    digits = len(f"{low:.0f}")
    if low < 0 or digits not in (6, 8, 10, 12, 14) or values.max() >= 3 * 10 ** (digits - 1):
        return None
    codes = values.astype(np.int64)
    steps = np.diff(distinct(codes))
    if np.any(codes != values) or len(steps) < 3 or steps.max() < 5 * steps.min():
        return None
    days, clock = np.divmod(codes * 10 ** (14 - digits) + 10**6 * (digits == 6), 10**6)
    year, month, day = days // 10**4, days // 100 % 100, days % 100
    hour, minute, second = clock // 10**4, clock // 100 % 100, clock % 100
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = first + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == first)
    valid &= (hour <= 24) & (minute < 60) & (second < 60)
    rolls_over = np.ptp(days) > 0 if digits > 8 else np.ptp(month) > 0
    if not valid.all() or not rolls_over or (digits == 6 and np.ptp(year) == 0):
        return None
    seconds = (3600 * hour + 60 * minute + second).astype("timedelta64[s]")
    return np.asarray((dates + seconds).astype("datetime64[us]"))


def may_be_serial(values: Array) -> bool:
    """Whether the numbers could be a spreadsheet's days, of 1927 to 2064."""
    return bool(10_000 <= values.min() <= values.max() <= 60_000 and not np.any(values % 1))


def serial_dates(values: Array) -> Array | None:
    """Read a spreadsheet's day numbers, if a calendar explains their gaps."""
    if not may_be_serial(values):
        return None
    dates, steps = SERIAL_ORIGIN + values.astype(np.int64) * _DAY, np.diff(distinct(values))
    if len(steps) < 5 or not np.ptp(steps):
        return None
    try:
        axis = time_axis("", dates)
    except ValueError:
        return None
    return (
        dates if np.any(steps % steps.min()) or axis.length <= steps.sum() // steps.min() else None
    )


def date_codes(dates: Array, like: float) -> Array:
    """Write dates as numbers of the same kind as ``like``."""
    digits = max(len(f"{like:.0f}"), 6)
    texts = np.datetime_as_string(dates.astype("datetime64[s]"))
    codes = np.array([int(re.sub(r"\D", "", text)[:digits]) for text in texts])
    return codes / 100 if like < 10**4 else codes
