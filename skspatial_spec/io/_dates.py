"""From text to dates: the formats that a cell may have, and the one that all the cells have."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._field.axes import distinct
from .._field.calendars import steady_clock, time_axis
from .._typing import Array
from ._request import pandas, require

_NAMES = "january february march april may june july august september october november december"
MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(" "), 1)
    for spelling in (name, name[:3], name[:4] if number == 9 else name)
}
_MONTH = "(?:" + "|".join(sorted(MONTHS, key=len, reverse=True)) + r")\.?"
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)?"
_TIME = rf"(?:[ T]+{_CLOCK} ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
_DAY = (
    r"\d{4}[-/M]\d\d?|\d\d?[-/]\d{4}|\d{1,4}-\d\d?-\d{1,4}|\d{1,4}/\d\d?/\d{1,4}|"
    r"\d{1,4}\. ?\d\d?\. ?\d{1,4}|\d{4}[-: ]?Q[1-4]|Q[1-4][-/ ]?\d{4}|\d{4}-?W\d\d|"
    rf"(?:\d{{1,4}}\.?[-/ ]?)?{_MONTH}[-/ ]?\d{{1,4}}(?:,?[-/ ]\d{{2,4}})?|\d{{1,4}}[-/ ]?{_MONTH}"
)
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? )?"
_DATE = re.compile(rf"{_WEEKDAY}({_DAY}){_TIME}", re.IGNORECASE)
_DURATION = re.compile(rf"{_CLOCK}|-?\d+ days?( \+?{_CLOCK})?", re.IGNORECASE)
_SPLIT_YEAR = re.compile(r"([12]\d{3})([-/\u2013])(\d\d|\d{4})")
_TOKEN = re.compile(rf"\d+|{_MONTH}", re.IGNORECASE)
_PLAIN_ISO = re.compile(
    r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(?P<zone>Z|\+00:00)?)?)?"
)
#: The orders in which the parts of a date are written. Y has four digits, y two, b is a name.
_ORDERS = "Ymd dmY mdY dmy mdy ymd Ym mY dbY bdY Ybd dby bdy ybd bY Yb by yb bd db"
_SHAPES = {"Y": r"\d{4}", "y": r"\d\d", "m": r"\d\d?", "d": r"\d\d?", "b": r"\D+"}


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell)) or _first_year(cell) is not None


def _first_year(cell: str) -> int | None:
    match = _SPLIT_YEAR.fullmatch(cell)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[3]) else None


def split_years(cells: Sequence[str]) -> tuple[Array, Callable[[Array], list[str]]] | None:
    """If all are crop or fiscal years, such as 1990/91: their first years, and their speller."""
    years = [_first_year(cell) for cell in itertools.takewhile(_first_year, cells)]
    if len(years) < len(cells):
        return None
    # One or two such as 2000-01 may well be months.
    if len(set(years)) < 3 and all(int(cell[5:]) in range(1, 13) for cell in cells):
        return None
    return np.array(years), partial(_as_split_years, cells[-1])


def _as_split_years(example: str, years: Array) -> list[str]:
    return [f"{year}{example[4]}{str(year + 1)[5 - len(example) :]}" for year in years.tolist()]


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day or a duration."""
    return bool(_DURATION.fullmatch(cell))


class EitherCalendar(ValueError):
    """Dates can be read in two ways, but in both they run in order without a gap."""


@dataclass
class DateStyle:
    """Writes dates in a ``strftime`` format, to which %q adds the quarter."""

    form: str

    def __call__(self, dates: Array) -> list[str]:
        cycles = np.zeros(len(dates), int)
        if dates.dtype != object:
            # Python has no year 0, where models begin, but the calendar repeats every 400 years.
            cycles = dates.astype("datetime64[Y]").astype(int) // 400
            dates = (dates - cycles * np.timedelta64(146097, "D")).astype("datetime64[us]")
        return [self._write(t, 400 * k) for t, k in zip(dates.astype(object), cycles, strict=True)]

    def _write(self, time: Any, years_later: int) -> str:
        form = self.form.replace("%q", str((time.month + 2) // 3))
        for year in ("%Y", "%G"):
            if year in form:
                form = form.replace(year, f"{int(time.strftime(year)) + years_later:04}")
        return str(time.strftime(form))


def iso_style(cells: Sequence[str]) -> DateStyle | None:
    """The style of ISO dates on one clock, which pandas can parse while it reads the file."""
    matches = [_PLAIN_ISO.fullmatch(cell) for cell in cells if cell]
    zones = {match and (match["zone"] or "") for match in matches}
    if len(zones) != 1 or (zone := zones.pop()) is None or split_years(cells):
        return None
    longest = max(cells, key=len)
    return DateStyle("%Y-%m" + "-%d" * (len(longest) > 7) + _clock_format(longest[10:]) + zone)


def parse_dates(
    cells: Sequence[str], where: Callable[[int], str], given: str | None
) -> tuple[Array, DateStyle, str | None]:
    """The dates of these distinct cells, the way to write more, and what was assumed."""
    if given is not None:
        return _as_told(cells, where, given), DateStyle(given), None
    parts = []
    for k, cell in enumerate(cells):
        if (match := _DATE.fullmatch(cell)) is None:
            raise ValueError(
                f"{where(k)}: {cell!r} is not a date. Write it as 2024-01-31, or give date_format=."
            )
        parts.append(match.groups())
    codes, days = pandas().factorize(np.array([part[0] for part in parts], object))
    clock = np.array([_seconds(*part[1:5]) for part in parts])
    zones = np.array([_offset(part[5]) for part in parts])

    def timed(dates: Array) -> Array:
        if dates.dtype == object:
            return dates[codes] + _microseconds(clock).astype(object)
        wall = dates[codes] + _microseconds(clock)
        return steady_clock(wall, wall - _microseconds(zones)) if np.ptp(zones) else wall

    readings = _readings(list(days), lambda k: where(int(np.argmax(codes == k))))
    time = max(
        (cell.partition(part[0])[2] for cell, part in zip(cells, parts, strict=True)), key=len
    )
    zone, of_day = parts[-1][5] or "", _clock_format(time)
    told = of_day + ("%z" if zone[:1] in tuple("+-") else zone)
    form, dates, note = _choose({f: timed(d) for f, d in readings.items()}, cells[0], told)
    if np.ptp(zones) and np.ptp(clock):
        zone = "+00:00"
    return dates, DateStyle(form + of_day + zone), note


def parse_clocks(cells: Sequence[str], where: Callable[[int], str]) -> Array:
    """Times of day, or durations, as microseconds."""
    seconds = []
    for k, cell in enumerate(cells):
        if not is_clock(cell):
            raise ValueError(f"{where(k)}: {cell!r} is not a time. Write it as 13:45:00.")
        days, clock = re.match(r"(-?\d+) day", cell), re.search(_CLOCK, cell, re.IGNORECASE)
        seconds.append(
            (86400 * int(days[1]) if days else 0) + (_seconds(*clock.groups()) if clock else 0)
        )
    return _microseconds(np.array(seconds))


def _microseconds(seconds: Array) -> Array:
    return np.round(1e6 * seconds).astype(np.int64).astype("timedelta64[us]")


def _seconds(hour: str | None, minute: str | None, second: str | None, half: str | None) -> float:
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + 12 * (half.upper() == "PM")
    return 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))


def _offset(zone: str | None) -> int:
    if not zone or zone[0] not in "+-":
        return 0
    return int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0))


def _clock_format(time: str) -> str:
    match = re.search(_CLOCK, time, re.IGNORECASE)
    if match is None:
        return ""
    seconds = "" if not match[3] else ":%S.%f" if len(match[3]) > 2 else ":%S"
    return time[0] + (f"%I:%M{seconds} %p" if match[4] else f"%H:%M{seconds}")


def _as_told(cells: Sequence[str], where: Callable[[int], str], form: str) -> Array:
    dates = pandas().to_datetime(list(cells), format=form, errors="coerce", utc=True)
    if dates.hasnans:
        k = int(np.argmax(dates.isna()))
        raise ValueError(
            f"{where(k)}: {cells[k]!r} does not match date_format={form!r}. "
            "Correct one or the other."
        )
    return np.asarray(dates.tz_convert(None)).astype("datetime64[us]")


def _readings(days: list[str], where: Callable[[int], str]) -> dict[str, Array]:
    """The dates under each format that fits them all."""
    first = days[0].upper()
    tokens = [_TOKEN.findall(day) for day in days]
    if "Q" in first or "W" in first:
        orders = ["Yw" if "W" in first else "qY" if first[0] == "Q" else "Yq"]
    else:
        orders = [
            order
            for order in _ORDERS.split(" ")
            if re.fullmatch(" ".join(_SHAPES[part] for part in order), " ".join(tokens[0]))
        ]
    readings, furthest = {}, 0
    for order in orders:
        dates = _assemble(tokens, order)
        invalid = pandas().isna(dates)
        if invalid.any():
            furthest = max(furthest, int(np.argmax(invalid)))
        else:
            readings[_format(days[0], order)] = dates
    if not readings:
        raise ValueError(
            f"{where(furthest)}: {days[furthest]!r} is not a valid date, written as the others "
            "are. Correct it, or give date_format=."
        )
    return readings


def _format(example: str, order: str) -> str:
    parts = iter(order.replace("Yw", "GV"))
    return _TOKEN.sub(
        lambda token: "%" + next(parts).replace("b", "B" if len(token[0]) > 4 else "b"), example
    )


def _assemble(tokens: list[list[str]], order: str) -> Array:
    """The dates whose parts come in this order, with NaT for any that is not valid."""
    shape = re.compile(" ".join(_SHAPES.get(part, r"\d\d?") for part in order))
    numbers = np.array(
        [
            [MONTHS.get(t.lower().rstrip(".")) or int(t) for t in date]
            if shape.fullmatch(" ".join(date))
            else [0] * len(order)
            for date in tokens
        ]
    )
    part: dict[str, Any] = dict(zip(order.replace("b", "m"), numbers.T, strict=True))
    month = 3 * part["q"] - 2 if "q" in part else part.get("m", 1)
    if "w" in part:
        return week_dates(part["Y"], part["w"])
    if "y" in part:
        part["Y"] = _with_century(part["y"])
    # Days without a year need a leap year only if they have its day.
    leap = np.any((month == 2) & (part.get("d", 1) == 29))
    return calendar_dates(part.get("Y", 2000 if leap else 2001), month, part.get("d", 1))


def _with_century(years: Array) -> Array:
    """Years of two digits, as the shortest span that holds them, ending from 1969 to 2068."""
    seen = distinct(years)
    last = seen[np.diff(seen, append=seen[0] + 100).argmax()]
    return years + (1900 if last >= 69 else 2000) - 100 * (years > last)


def calendar_dates(year: Any, month: Any, day: Any) -> Array:
    """Dates from their parts, with NaT where invalid, or all in the calendar of 360 days."""
    year, month, day = np.broadcast_arrays(year, month, day)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months + (day - 1).astype("timedelta64[D]")
    possible = (month >= 1) & (month <= 12) & (day >= 1)
    if possible.all() and day.max() == 30 and np.any((month == 2) & (day == 30)):
        cftime = require("cftime", "tables", "A calendar of 360 days")
        return np.array([cftime.Datetime360Day(*p) for p in zip(year, month, day, strict=True)])
    valid = possible & (dates.astype("datetime64[M]") == months)
    return np.where(valid, dates.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def week_dates(year: Array, week: Array) -> Array:
    """The Mondays of ISO weeks, with NaT for a week that its year does not have."""
    years = (year - 1970).astype("datetime64[Y]")
    thursday = np.busday_offset(years.astype("datetime64[D]"), week - 1, "forward", "Thu")
    monday = (thursday - np.timedelta64(3, "D")).astype("datetime64[us]")
    return np.where(thursday.astype("datetime64[Y]") == years, monday, np.datetime64("NaT", "us"))


def _choose(readings: dict[str, Array], example: str, clock: str) -> tuple[str, Array, str | None]:
    """The reading that makes a regular series, if the others clearly do not."""
    form, dates = next(iter(readings.items()))
    if all(np.array_equal(dates, other) for other in readings.values()):
        doubt = "%y" in form
    else:
        fills = {form: fill_of(dates) for form, dates in readings.items()}
        form, second, *_ = sorted(fills, key=fills.__getitem__, reverse=True)
        if not (fills[form] > 2 * fills[second] or fills[form] == 1 > fills[second]):
            rising = all(np.all(readings[f][1:] > readings[f][:-1]) for f in (form, second))
            raise (EitherCalendar if rising and fills[second] == 1 else ValueError)(
                f"Dates such as {example!r} are ambiguous, as the year, day and month may come in "
                f"more than one order. Give date_format='{form}{clock}' or "
                f"date_format='{second}{clock}'."
            )
        dates, doubt = readings[form], True
    note = (
        f"Dates such as {example!r} were read as {form}, from {str(dates.min())[:10]} to "
        f"{str(dates.max())[:10]}. If that is wrong, give date_format=."
    )
    return form, dates, note if doubt else None


def fill_of(dates: Array) -> float:
    """The share of their regular series that the dates fill, or 0 if they have none."""
    try:
        return time_axis("", dates).fill
    except ValueError:
        return 0.0
