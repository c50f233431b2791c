"""Joining the columns that together give a time, such as year and month, into one axis."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._field.axes import distinct
from .._field.calendars import FIRST_YEAR, LAST_YEAR
from .._typing import Array
from ._dates import DateStyle, calendar_dates, fill_of, week_dates
from ._names import DESIGN, PARTS_OF_DATE, role
from ._request import pandas
from ._sheet import Column, Coordinate, Speller, is_whole

_HOUR, _MINUTE = np.timedelta64(3600 * 10**6, "us"), np.timedelta64(60 * 10**6, "us")
_FORMATS = {"year": "%Y", "quarter": "%q", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M"}
#: What may follow a year: its range, and the fewest distinct values in one whole round.
_PARTS = (("month", 1, 12, 12), ("day", 1, 31, 28), ("hour", 0, 24, 24))
#: Parts that make no whole round are a date if the dates fill this share of their series.
_UNBROKEN = 0.9


def joined_time(columns: Sequence[Column], told: bool) -> tuple[Coordinate, list[Column]] | None:
    """The time that several of these columns give, and those columns.

    Of columns that the user named as axes, only a year's months, quarters and days are joined.
    """
    roles = list(zip(roles_among(columns, told), columns, strict=True))
    parts = {
        part: column
        for part, column in reversed(roles)
        if part and part in PARTS_OF_DATE and column.kind not in ("date", "clock")
    }
    date = next((column for column in columns if column.kind == "date"), None)
    clock = next((column for column in columns if column.kind == "clock"), None)
    period = next((part for part in ("month", "quarter", "day", "week") if part in parts), None)
    # One day in each year, such as that of first bloom, may be what was measured.
    if "year" in parts and period in ("day", "week") and _never_repeats(parts["year"]):
        period = None
    # So may an "hour" beyond 24 on each date, such as a heart rate under the name HR.
    if date and "hour" in parts and not _is_within(parts["hour"], 0, 24) and _never_repeats(date):
        del parts["hour"]
    if "year" in parts and period and (period in ("month", "quarter") if told else date is None):
        name, (times, spellers) = parts["year"].name, _from_parts(parts, period)
    elif date is not None and np.all(_is_midnight(date.coordinate.values)):
        name, times, spellers = date.name, date.coordinate.values, dict(date.coordinate.spellers)
    else:
        return None
    military = next((c for part, c in roles if part in ("time", "hour") and _is_hhmm(c)), None)
    if times.dtype.kind == "M" and clock is not None:
        times = times + clock.coordinate.values
        spellers[clock.number] = DateStyle("%H:%M:%S")
    elif times.dtype.kind == "M" and military is not None and not told:
        hours, minutes = np.divmod(_whole(military), 100)
        times = times + hours * _HOUR + minutes * _MINUTE
        spellers[military.number] = partial(_part, "%H%M", military)
    elif times.dtype.kind == "M" and "hour" in parts and not told:
        for part, unit in (("hour", _HOUR), ("minute", _MINUTE)):
            if part in parts:
                times = times + _whole(parts[part]) * unit
                spellers[parts[part].number] = partial(_part, _FORMATS[part], parts[part])
    if len(spellers) < 2:
        return None
    used = [column for column in columns if column.number in spellers]
    note = date.coordinate.note if date is not None and date.number in spellers else None
    if not all(role(column.name) or column.kind != "number" for column in used):
        named = ", ".join(f"{c.name!r} as the {part}" for part, c in roles if c.number in spellers)
        note = f"One series was dated by {named}. To make them axes, give them to coords=."
    return Coordinate(name, times, spellers, note), used


def _never_repeats(column: Column) -> bool:
    return len(column.levels[1]) == len(column.lines)


def are_years(column: Column) -> bool:
    return _is_within(column, FIRST_YEAR, LAST_YEAR)


def _is_within(column: Column, low: int, high: int) -> bool:
    values = column.parsed if column.kind == "number" else None
    return values is not None and low <= values.min() <= values.max() <= high and is_whole(values)


def date_parts(columns: Sequence[Column]) -> dict[int, str]:
    """By their values, the neighbouring columns that hold the year, month and any day or hour.

    Their names may be in any language, or absent. The keys are positions among ``columns``.
    """
    for k, year in enumerate(columns):
        if role(year.name) not in (None, "year") or not are_years(year):
            continue
        for direction in (1, -1):
            found, key, whole_round = {k: "year"}, year.numbers(), False
            for step, (part, low, high, fewest) in enumerate(_PARTS, 1):
                at = k + direction * step
                if not 0 <= at < len(columns) or len(distinct(key)) > len(key) / 2:
                    break
                column = columns[at]
                if role(column.name) not in (None, part) or not _is_within(column, low, high):
                    break
                if DESIGN.fullmatch(column.name):
                    break
                found[at], key = part, 100 * key + column.numbers()
                whole_round = len(distinct(column.numbers())) >= fewest
            apart = len(found) > 1 and len(distinct(key)) == len(key)
            if apart and (whole_round or _are_unbroken(*(_whole(columns[at]) for at in found))):
                return found
    return {}


def _are_unbroken(year: Array, month: Array, day: Any = 1, hour: Any = 0) -> bool:
    dates = calendar_dates(year, month, day)
    return dates.dtype == object or fill_of(dates + hour * _HOUR) > _UNBROKEN


def roles_among(columns: Sequence[Column], told: bool = False) -> list[str | None]:
    """Each column's role, by its name or, unless the user chose the axes, as part of a date."""
    roles = [role(column.name) for column in columns]
    guessed = {} if told or None not in roles else date_parts(columns)
    return [guessed.get(k, own) for k, own in enumerate(roles)]


def _is_hhmm(column: Column) -> bool:
    """Whether the numbers are times such as 1330, which go evenly round the clock."""
    values = np.unique(column.numbers()) if column.kind == "number" else np.empty(0)
    if len(values) < 2 or not (values[0] >= 0 and 100 <= values[-1] <= 2400):
        return False
    hours, minutes = np.divmod(values, 100)
    return bool(minutes.max() < 60 and np.all(np.diff(60 * hours + minutes) * len(values) == 1440))


def _is_midnight(dates: Array) -> Array:
    return np.asarray(dates.dtype.kind == "M" and dates == dates.astype("datetime64[D]"))


def _whole(column: Column) -> Array:
    values = column.coordinate.values
    if values.dtype.kind not in "iu":
        row = int(np.argmax(values % 1 != 0))
        raise ValueError(
            f"{column.where(row)}: {column.name!r} must be a whole number. Correct it."
        )
    return values.astype(np.int64)


def _from_parts(parts: dict[str, Column], period: str) -> tuple[Array, dict[int, Speller]]:
    year, within = _whole(parts["year"]), _whole(parts[period])
    forms = {"year": "%Y", period: _FORMATS.get(period, "")}
    if period == "week" and 1 <= within.min() <= within.max() <= 52:
        spellers = {parts[part].number: partial(_of_52, part) for part in forms}
        return year + (within - 1) / 52, dict(spellers)
    if period == "week":
        times, forms = week_dates(year, np.maximum(within, 1)), {"year": "%G", "week": "%V"}
        times[within < 1] = np.datetime64("NaT", "us")
    elif period == "day":
        start = calendar_dates(year, 1, 1)
        times, forms["day"] = start + (within - 1) * 24 * _HOUR, "%j"
        times[times.astype("datetime64[Y]") != start] = np.datetime64("NaT", "us")
    else:
        daily = period == "month" and "day" in parts
        month = within if period == "month" else 3 * within - 2
        times = calendar_dates(year, month, _whole(parts["day"]) if daily else 1)
        forms |= {"day": "%d"} if daily else {}
    if (invalid := pandas().isna(times)).any():
        row = int(invalid.argmax())
        date = ", ".join(f"{parts[part].name} {_whole(parts[part])[row]}" for part in forms)
        raise ValueError(f"{parts['year'].where(row)}: there is no date with {date}. Correct it.")
    return times, {
        parts[part].number: partial(_part, form, parts[part]) for part, form in forms.items()
    }


def _part(form: str, column: Column, dates: Array) -> Sequence[Any]:
    """One part of each date, as its column writes it."""
    return column.coordinate.spellers[column.number](np.array(DateStyle(form)(dates), int))


def _of_52(part: str, years: Array) -> Sequence[int]:
    year, week = np.divmod(np.round(52 * years).astype(int), 52)
    return list((year if part == "year" else week + 1).tolist())
