"""The step that the user gives a coordinate, and what to advise where it has none of its own."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._checks import noting
from .._field.axes import distinct
from .._field.calendars import in_months
from .._field.coordinates import GridTooLarge, find_axis
from .._typing import Array
from ._request import Request, pandas, position

#: The periods that may be advised for uneven dates, longest first.
_PERIODS = "1Y 3M 1M 7D 1D 12h 6h 3h 1h 30min 15min 10min 5min 1min 10s 1s"
#: A coordinate that fills this share of its grid is sound. No grid under the second is advised.
_SOUND, _WORTH_ADVISING = 0.5, 0.02
#: Strays are at most this share of a coordinate's values, and leave at least this number.
_MOST_STRAYS, _FEWEST_LEFT = 0.05, 4
_DAY = np.timedelta64(1, "D")


def read_spacing(columns: Mapping[str, Array], request: Request) -> dict[str, Any]:
    """The user's steps, by the names of these coordinates."""
    steps = {}
    for wanted, step in request.spacing.items():
        name = list(columns)[position(list(columns), wanted, "coordinate")]
        kind = columns[name].dtype.kind
        try:
            steps[name] = _duration(step, kind == "M") if kind in "mMO" else float(step)
            if not steps[name] > 0 * steps[name]:
                raise ValueError(step)
        except (TypeError, ValueError) as error:
            due = "duration, such as 6h or 7D" if kind in "mMO" else "number"
            raise ValueError(
                f"The spacing= of {name!r} must be a positive {due}; got {step!r}."
            ) from error
    return steps


def _duration(step: Any, dated: bool = True) -> np.timedelta64:
    if dated and (match := re.fullmatch(r"(\d+)([MY])", str(step))):
        return np.timedelta64(int(match[1]) * (12 if match[2] == "Y" else 1), "M")
    if isinstance(step, int | float) or str(step).isdecimal():
        raise ValueError(step)
    return np.timedelta64(pandas().Timedelta(step).to_timedelta64(), "us")


def on_steps(name: str, values: Any, step: Any, request: Request) -> Any:
    """Move dates to the step that the user gave them, with a note of how far."""
    if step is None or values.dtype.kind != "M" or np.isnat(values).any():
        return values
    moved = _rounded(values.astype("datetime64[us]"), step)
    if (most := np.abs(values - moved).max()) > np.timedelta64(0, "us"):
        request.note(f"The dates in {name!r} were moved to their steps, by up to {spelt(most)}.")
    return moved


def _rounded(dates: Array, step: np.timedelta64) -> Array:
    """Dates near some grid go to its nearest node. Others go to the start of their period."""
    if in_months(step):
        months, length = dates.astype("datetime64[M]").astype(np.int64), step.astype(np.int64)
        return np.asarray((months - months % length).astype("datetime64[M]").astype(dates.dtype))
    first = dates.min()
    turns = (dates - first) / step
    phase = np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi)
    nodes = np.rint(turns - phase)
    if np.abs(turns - phase - nodes).max() > 1 / 3:
        first = first.astype("datetime64[D]")
        nodes = (dates - first) // step
    return np.asarray(first + nodes.astype(np.int64) * step)


def spelt(value: Any) -> str:
    """A coordinate or a step, without needless digits."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto"))
    if isinstance(value, np.timedelta64):
        days = str(pandas().Timedelta(value)).removesuffix(" 00:00:00").removeprefix("0 days ")
        return "1 day" if days == "1 days" else days
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


def _fill(name: str, values: Array, step: Any = None) -> float:
    try:
        with noting([]):
            return find_axis(name, values, step, merge=True).fill
    except ValueError:
        return 0.0


def fill_of_map(columns: Mapping[str, Array], rows: Any = slice(None)) -> float:
    """The share of the lines of their grid that these coordinates use, or 0 if they have none."""
    return math.prod(_fill(name, values[rows]) for name, values in columns.items())


def find_stray(name: str, values: Array) -> Array | None:
    """A few values without which the others are sound: far off, or too near a neighbour."""
    points = distinct(values)
    if len(points) <= _FEWEST_LEFT:
        return None
    gaps, most = np.diff(points), max(1, _MOST_STRAYS * len(points))
    far, near = int(gaps.argmax()) + 1, int(gaps.argmin())
    options = [points[:far], points[far:], points[[near]], points[[near + 1]]]
    options = [option for option in options if len(option) <= most]
    rests = [points[~np.isin(points, option)] for option in options]
    # Any day of a month will do for it, so of two in one month the one with usual gaps stays.
    scores = [(_fill(name, rest), -len(distinct(np.diff(rest)))) for rest in rests]
    return options[scores.index(max(scores))] if max(scores)[0] > _SOUND else None


def _find_step(name: str, points: Array) -> tuple[str, float] | None:
    """The longest usual step that keeps these values apart, and the share that they fill."""
    least = np.diff(points).min()
    if points.dtype.kind != "M":
        steps = [least / k for k in range(1, 11)] if points.dtype.kind in "iuf" else []
        return next(((spelt(s), f) for s in steps if (f := _fill(name, points, s))), None)
    # Satellites come back after a number of days that is their own.
    days, periods = np.rint(least / _DAY), _PERIODS.split(" ")
    if 1 < days < 28 and _fill(name, points, int(days) * _DAY):
        periods.insert(0, f"{days:.0f}D")
    for period in periods:
        moved = _rounded(points, step := _duration(period))
        if len(distinct(moved)) == len(points):
            return period, _fill(name, moved, step)
    return None


def why_uneven(
    name: str, values: Array, where: Callable[[int], str] | None = None, refused: bool = False
) -> str | None:
    """What keeps a coordinate from filling a grid, and a remedy that has been tried on it.

    If its own grid was ``refused`` as too empty, naming that grid's step is a remedy too.
    """
    kind = values.dtype.kind
    if kind not in "iufMm" or not np.isfinite(values).all():
        return None
    if (own := _fill(name, values)) >= _SOUND:
        return None
    values = values.astype("datetime64[us]") if kind == "M" else values

    def at(point: Any) -> str:
        line = f" ({where(int(np.argmax(values == point))).lower()})" if where else ""
        return spelt(point) + line

    points = distinct(values)
    if (strays := find_stray(name, values)) is not None:
        rest, count = points[~np.isin(points, strays)], int(np.isin(values, strays).sum())
        more = f", and the {count - 1:,} more like it" * (count > 1)
        return (
            f"The coordinate {name!r} has the stray value {at(strays[0])}, where the others step "
            f"evenly from {spelt(rest[0])} to {spelt(rest[-1])}. Correct or delete it{more}."
        )
    gaps = np.diff(points)
    near, far = int(gaps.argmin()), int(gaps.argmax())
    cause = (
        f"{'The dates in' if kind == 'M' else 'The values of'} {name!r} are irregular: the step is "
        f"{spelt(gaps[near])} after {at(points[near])}, but {spelt(gaps[far])} after "
        f"{at(points[far])}."
    )
    step, fill = _find_step(name, points) or ("", 0)
    if fill < _WORTH_ADVISING:
        return (
            f"{cause} Average the data over even steps, or replace {name!r} by 1, 2, 3 to take "
            "them as evenly spaced."
        )
    if fill <= own and not refused:
        return None
    gaps_left = f", which leaves {1 - fill:.0%} of its places as gaps" * (fill < 1)
    return f"{cause} To put them on a grid, give spacing={ {name: step} }{gaps_left}."


def refusal(error: ValueError, cause: str | None) -> ValueError:
    """An error of ``find_grid``, in the words of its cause if that is known."""
    # An option that gives a sound grid beats one that builds an absurd one.
    if cause and "=" not in cause and isinstance(error, GridTooLarge):
        insist = f"To go on with this grid, give max_cells={error.cells}."
        return ValueError(f"{error.size} {cause} {insist}")
    return ValueError(cause or str(error))
