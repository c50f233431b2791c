"""Finding the regular grid behind a column of coordinates."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import warn_unreliable
from .._field.field import to_floats
from .._typing import Array

#: Printed coordinates are rounded, so a point may miss its node by this share of a step.
_TOLERANCE = 0.02
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
#: Codes that follow the year with a period: its name, the year's factor, and the last periods.
_PERIOD_CODES = (
    ("quarter", 10, (4,)),
    ("quarter", 100, (4,)),
    ("week", 100, (52, 53)),
    ("day of the year", 1000, (365, 366)),
)


@dataclass
class Axis:
    """Each row's node, the number of nodes, and a function from nodes to their coordinates."""

    index: Array
    length: int
    label: Callable[[Array], Array]


def find_axis(name: Any, column: Any, step: Any) -> Axis:
    dates = _as_dates(column)
    if dates is not None:
        if np.isnat(dates).any():
            raise ValueError(
                f"The coordinate {name!r} has missing dates. Drop or complete those rows."
            )
        return _date_axis(name, dates, step)
    try:
        values = np.asarray(column)
        if values.dtype.kind not in "iu":
            floats = to_floats(column)
            # Single precision cannot hold large projected coordinates exactly.
            noise = float(np.finfo(values.dtype if values.dtype.kind == "f" else float).eps)
            values = floats
        else:
            noise = 0.0
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The coordinate {name!r} must hold numbers or dates (year first)."
        ) from error
    if not np.isfinite(values).all():
        raise ValueError(
            f"The coordinate {name!r} has missing or infinite values. Drop those rows."
        )
    if step is None and (period := _coded_period(values)):
        warn_unreliable(
            f"The coordinate {name!r} looks like a year followed by a {period}, as in "
            f"{int(values.max())}. It is not read that way, so there is a gap between the years. "
            "If that gap is not real, write it as dates such as 2024-01-31."
        )
    if step is None and (dates := _coded_dates(values)) is not None:
        return _date_axis(name, dates, None)
    return _numeric_axis(name, values, step, noise)


def _numeric_axis(name: Any, values: Array, step: float | None, noise: float = 0.0) -> Axis:
    origin = values.min()
    offsets = (values - origin).astype(float)
    distinct = np.unique(offsets)
    gaps = np.diff(distinct)
    # Values that differ by rounding error alone are one node.
    real = gaps > min(100 * noise, 1e-13) * float(np.abs(values).max())
    if not real.any():
        return Axis(np.zeros(len(values), int), 1, lambda k: origin + 0 * k)
    distinct = distinct[np.concatenate([[True], real])]
    gaps = np.diff(distinct)
    if step is None:
        unit = gaps[gaps < 1.5 * gaps.min()].mean()
        step = distinct[-1] / np.round(gaps / unit).sum()
    elif not step > 0:
        raise ValueError(f"The spacing of {name!r} must be positive; got {step!r}.")
    nodes = offsets / step
    error = np.abs(nodes - np.round(nodes))
    if error.max() > min(0.25, _TOLERANCE + noise * float(np.abs(values).max()) / step):
        raise ValueError(
            f"The coordinate {name!r} is irregular: {values[error.argmax()].item()!r} does not "
            f"lie on a grid from {origin.item()!r} in steps of {step:.6g}. Round it to its grid, "
            "or give the spacing."
        )
    size = step
    whole = values.dtype.kind in "iu" and size == int(size)
    return Axis(
        np.round(nodes),
        int(np.round(nodes.max())) + 1,
        lambda k: origin + k * (int(size) if whole else size),
    )


def _as_dates(column: Any) -> Array | None:
    accessor = (
        getattr(column, "dt", None)
        if hasattr(column, "iloc") and column.dtype.kind in "MO"
        else None
    )
    if accessor is not None and hasattr(accessor, "to_timestamp"):
        column = accessor.to_timestamp()
    elif accessor is not None and getattr(accessor, "tz", None) is not None:
        # Daily data are regular on the wall clock, and hourly data in universal time.
        wall = accessor.tz_localize(None)
        daily = (wall - wall.dt.normalize()).nunique() == 1
        column = wall if daily else accessor.tz_convert(None)
    values = np.asarray(column)
    if values.dtype.kind == "M":
        return values.astype("datetime64[us]")
    first = values[0]
    if isinstance(first, dt.date) or (
        isinstance(first, str) and first[:4].isdigit() and first[4:5] == "-"
    ):
        try:
            return values.astype("datetime64[us]")
        except (TypeError, ValueError):
            return None
    return None


def _coded_period(values: Array) -> str | None:
    """What numbers such as 200004 or 2000366 may count. They could also be what they seem."""
    low, high = values.min(), values.max()
    for period, factor, last in _PERIOD_CODES:
        if 1600 <= int(low) // factor < int(high) // factor < 2200:
            within = values.astype(float) % factor
            if within.min() == 1 and within.max() in last and not np.any(within % 1):
                return period
    return None


def _coded_dates(values: Array) -> Array | None:
    """Read numbers such as 200012 or 20001231 as dates, if they run over the end of a period."""
    if not np.all((values >= 1e5) & (values < 3e7)):
        return None
    codes = values.astype(np.int64)
    if np.any(codes != values):
        return None
    daily = codes.min() >= 10**7
    months, day = np.divmod(codes, 100) if daily else (codes, np.ones_like(codes))
    year, month = np.divmod(months, 100)
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = first + (day - 1).astype("timedelta64[D]")
    valid = (year < 3000) & (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == first)
    # Evenly spaced numbers lay out rightly as they are, and may be map coordinates.
    steps = np.diff(np.unique(codes))
    if not valid.all() or len(steps) < 3 or steps.max() < 5 * steps.min():
        return None
    rolls_over = np.ptp(months if daily else year) > 0 and np.ptp(month) > 0
    return dates.astype("datetime64[us]") if rolls_over else None


def _date_axis(name: Any, dates: Array, step: Any) -> Axis:
    """Count in months, in weekdays or in plain time, whichever the dates follow."""
    days, months = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
    distinct = np.unique(dates)
    if step is not None:
        try:
            step = np.timedelta64(step).astype("timedelta64[us]").astype(np.int64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The spacing of the dates in {name!r} must be a timedelta."
            ) from error
    elif len(distinct) > 1:
        gaps = np.diff(distinct) / np.timedelta64(1, "D")
        if (
            gaps.min() >= 27
            and len(np.unique(months)) == len(distinct)
            and np.any(gaps % gaps.min()) | (gaps.min() > 28)
        ):
            axis = _numeric_axis(name, months.astype(np.int64), None)
            into = (dates - months).min()
            ends = ((days + _DAY).astype("datetime64[M]") > months).all()

            def label(k: Array) -> Array:
                month = axis.label(k).astype("datetime64[M]")
                return (month + _MONTH).astype("datetime64[D]") - _DAY if ends else month + into

            return Axis(axis.index, axis.length, label)
        if (
            gaps.min() == 1
            and gaps.sum() > 20
            and not np.any(gaps % 1)
            and np.is_busday(days).all()
        ):
            index = np.busday_count(days.min(), days)
            return Axis(index, int(index.max()) + 1, lambda k: np.busday_offset(days.min(), k))
    try:
        axis = _numeric_axis(name, dates.astype(np.int64), step)
    except ValueError as error:
        raise ValueError(
            f"The dates in {name!r} are irregular: they are not evenly spaced in time, weekdays or "
            "months. Round them to their period."
        ) from error
    return Axis(axis.index, axis.length, lambda k: np.round(axis.label(k)).astype("datetime64[us]"))
