"""From columns of coordinates to the cells of a lattice."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_integer, warn_unreliable
from .._summary import describe_shape
from .._typing import Array, Shape
from .axes import Axis, distinct, numeric_axis
from .calendars import FIRST_YEAR, LAST_YEAR, as_times, coded_dates, time_axis
from .field import to_floats

#: Codes that follow the year with a period: its name, the year's factor, and the last periods.
_PERIOD_CODES = (
    ("quarter", 10, (4,)),
    ("quarter", 100, (4,)),
    ("week", 100, (52, 53)),
    ("day of the year", 1000, (365, 366)),
)
LONGITUDE = re.compile(r"lon(g|gitude)?s?", re.IGNORECASE)


class RepeatedCoordinates(ValueError):
    """Two rows of a table claim one cell. ``cells`` has each row's."""

    cells: Array


class GridTooLarge(ValueError):
    """The coordinates are regular, but imply more cells than are allowed."""

    def __init__(self, size: str, hint: str, cells: int):
        super().__init__(size, hint, cells)
        self.size, self.hint, self.cells = size, hint, cells

    def __str__(self) -> str:
        return f"{self.size} {self.hint}, or give max_cells={self.cells}."


@dataclass
class Grid:
    """The axes by name, and each row's position in the flattened lattice."""

    axes: dict[Any, Axis]
    cells: Array

    @property
    def shape(self) -> Shape:
        return tuple(axis.length for axis in self.axes.values())

    @property
    def notes(self) -> list[str]:
        return [axis.note for axis in self.axes.values() if axis.note]

    def spread(self, values: Array) -> Array:
        """A column as a field, with NaN, or None for text, in the cells that have no row."""
        field = np.full(self.shape, None if values.dtype == object else np.nan)
        field.reshape(-1)[self.cells] = values
        return field


def find_grid(
    columns: Mapping[Any, Any],
    spacing: Mapping[Any, Any] | None = None,
    max_cells: int | None = None,
    known: Mapping[Any, Axis] | None = None,
) -> Grid:
    """The lattice on which these columns give each row a cell of its own.

    ``known`` has any axes that ``find_axis`` has found already, with ``merge``.
    """

    def axes(merge: bool) -> dict[Any, Axis]:
        return {
            name: known[name]
            if merge and known and name in known
            else find_axis(name, column, (spacing or {}).get(name), merge)
            for name, column in columns.items()
        }

    coarse = axes(merge=len(columns) > 1)
    try:
        return _grid(columns, coarse, max_cells)
    except RepeatedCoordinates as error:
        if not any(axis.merged for axis in coarse.values()):
            raise
        # Small differences that tell rows apart are no jitter.
        try:
            return _grid(columns, axes(merge=False), max_cells)
        except ValueError:
            raise error from None


def _grid(columns: Mapping[Any, Any], axes: dict[Any, Axis], max_cells: int | None) -> Grid:
    shape = tuple(axis.length for axis in axes.values())
    indexes = [axis.index for axis in axes.values()]
    n_rows = len(indexes[0])
    limit = (
        max(10**6, 100 * n_rows) if max_cells is None else check_integer("max_cells", max_cells, 1)
    )
    if math.prod(shape) > limit:
        name = min(axes, key=lambda name: axes[name].fill)
        ends = np.asarray(columns[name])[[axes[name].index.argmin(), axes[name].index.argmax()]]
        raise GridTooLarge(
            f"The coordinates of these {n_rows:,} rows imply a grid of {describe_shape(shape)}, "
            f"which is over the limit of {limit:,} cells.",
            f"The emptiest axis is {name!r}, from {ends[0]} to {ends[-1]}. Correct it, round it to "
            "a coarser step",
            math.prod(shape),
        )
    cells = np.asarray(np.ravel_multi_index(indexes, shape))
    taken = np.zeros(math.prod(shape), bool)
    taken[cells] = True
    if np.count_nonzero(taken) < n_rows:
        row = int(np.argmax(np.bincount(cells)[cells] > 1))
        where = ", ".join(f"{name}={np.asarray(c)[row]}" for name, c in columns.items())
        error = RepeatedCoordinates(
            f"The table has repeated coordinates, such as {where}. Average or drop the repeats, "
            "or add the coordinate that tells them apart."
        )
        error.cells = cells
        raise error
    return Grid(axes, cells)


def find_axis(name: object, column: Any, step: Any = None, merge: bool = False) -> Axis:
    """The grid of one coordinate. With ``merge``, values that nearly agree are one node."""
    times = as_times(column)
    if times is not None:
        return time_axis(name, times, step, merge)
    try:
        values, noise = np.asarray(column), 0.0
        if values.dtype.kind not in "iu":
            # Single precision cannot hold large projected coordinates exactly.
            noise = float(np.finfo(values.dtype if values.dtype.kind == "f" else float).eps)
            values = to_floats(column)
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
    if step is None and (dates := coded_dates(values)) is not None:
        return time_axis(name, dates)
    if LONGITUDE.fullmatch(str(name)) and (joined := unwrapped(values)) is not None:
        axis = numeric_axis(name, joined, step, noise, merge)
        axis.note = (
            f"The longitudes in {name!r} cross the meridian at which they start again, and were "
            f"joined there: they run from {joined.min():g} to {joined.max():g}."
        )
        return axis
    return numeric_axis(name, values, step, noise, merge)


def unwrapped(longitudes: Array) -> Array | None:
    """Longitudes made continuous, if they are one region that lies across 0 or 180 degrees."""
    points = distinct(longitudes).astype(float)
    if len(points) < 3 or points[0] < -180 or points[-1] > 360:
        return None
    gaps, round_the_back = np.diff(points), 360 - (points[-1] - points[0])
    if round_the_back <= 0 or gaps.max() <= max(90, round_the_back):
        return None
    beyond = longitudes > points[gaps.argmax()]
    return longitudes - 360 * beyond + (360 if points[0] < 0 else 0)


def _coded_period(values: Array) -> str | None:
    """What numbers such as 200004 or 2000366 may count. They could also be what they seem."""
    low, high = values.min(), values.max()
    for period, factor, last in _PERIOD_CODES:
        if FIRST_YEAR <= int(low) // factor < int(high) // factor < LAST_YEAR:
            within = values.astype(float) % factor
            if within.min() == 1 and within.max() in last and not np.any(within % 1):
                return period
    return None
