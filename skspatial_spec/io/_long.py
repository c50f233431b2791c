"""Laying out a table that has a row for each cell."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import noting
from .._field.axes import Axis
from .._field.coordinates import Grid, RepeatedCoordinates, find_grid
from .._summary import describe_shape
from .._typing import Array
from ._names import DESIGN, PARTS_OF_DATE, is_coordinate, role
from ._request import Found, Request, listed, pandas, position
from ._roles import count_groups, find_roles
from ._sheet import Column, Coordinate, Sheet
from ._table_writers import LongWriter

_REPLICATE = re.compile(r"rep(licate|lication)?|block", re.IGNORECASE)


def read_long(sheet: Sheet, constant: list[int], request: Request, told: bool) -> Found | None:
    """The field, or None if the table is better taken as a matrix."""
    roles = find_roles(sheet, constant, request, told)
    if roles is None:
        return None
    coordinates, value = [axis.coordinate for axis in roles[0]], roles[1]
    known = {axis.name: axis.found for axis in roles[0] if axis.found}
    values = value.numbers().astype(float, copy=False)
    terms = _terms(sheet, request)
    used = {value.number, *constant, *(k for c in coordinates for k in c.spellers)}
    ignored = [c for c in sheet.columns if c.number not in used and c.name not in terms]
    if stacked := _stacked(coordinates, sheet, used, request):
        coordinates, known = [stacked, *coordinates[1:]], {}
    if coordinates:
        grid = _grid(
            coordinates, sheet, [c for c in sheet.columns if c.number not in used], known, request
        )
        labels = {name: axis.labels for name, axis in grid.axes.items()}
        shape = tuple(n for n in grid.shape if n > 1) or (1,)
        values = grid.spread(values).reshape(shape)
        terms = {name: grid.spread(term).reshape(shape) for name, term in terms.items()}
        cells = grid.cells
        parts = [c for c in coordinates if role(c.name) in (*PARTS_OF_DATE, "date", "time")]
        unnamed = any(
            c.values.dtype.kind in "iuf" and not is_coordinate(c.name) for c in coordinates
        )
        if not request.coords and (unnamed or len(parts) > 1):
            request.note(
                f"The cells were placed by {listed([c.name for c in coordinates])}. If that is "
                "wrong, give coords=."
            )
    else:
        request.refuse("a table without coordinates", "spacing")
        labels, cells = {"axis 0": np.arange(len(values))}, np.arange(len(values))
        if ignored:
            request.note(
                "No column was taken as a coordinate, so the rows are a series in their order, "
                "without gaps. If that is wrong, give coords=."
            )
    if ignored:
        request.note(f"These columns were not used: {listed([c.name for c in ignored], 40)}.")
    if design := [c.name for c in ignored if _is_design(c)]:
        request.note(
            f"The analysis ignores {listed(design)}, so any effects of the design or treatments "
            "may pass for noise. Name it with factors=, or with random= if its levels are "
            "a sample, as blocks are."
        )
    writer = LongWriter(sheet, value.number, constant, coordinates, list(labels.values()), cells)
    axes = [(name, at) for name, at in labels.items() if len(at) > 1]
    where = partial(_lines_of, value.unit.lower(), value.lines, cells)
    return Found(values, axes, writer, value.name, terms, bool(coordinates), where=where)


def _stacked(
    coordinates: list[Coordinate], sheet: Sheet, used: set[int], request: Request
) -> Coordinate | None:
    """If a trial's rows and columns start again in each replicate, rows that run on instead."""
    numbers = len(coordinates) == 2 and all(c.values.dtype.kind in "iuf" for c in coordinates)
    if not (request.factors and numbers and np.isfinite(rows := coordinates[0].values).all()):
        return None
    codes = [np.unique(c.values, return_inverse=True)[1] for c in coordinates]
    if count_groups(codes) == len(sheet):
        return None
    for column in sheet.columns:
        if column.number in used or not _REPLICATE.fullmatch(column.name):
            continue
        replicate = column.levels[0]
        # A few clashes are slips in the file. Numbering afresh makes most plots clash.
        apart = count_groups([*codes, replicate]) == len(sheet)
        if apart and count_groups(codes) < 0.75 * len(sheet):
            order = np.argsort(np.argsort(column.levels[1]))
            step = np.diff(np.unique(rows)).min() if np.ptp(rows) else 1
            request.note(
                f"{listed([c.name for c in coordinates])} start again in each {column.name!r}, so "
                f"those were set one after another along {coordinates[0].name!r}, in the order of "
                "their names. If they lie otherwise, number the plots across the whole field."
            )
            return replace(coordinates[0], values=rows + order[replicate] * (np.ptp(rows) + step))
    return None


def _is_design(column: Column) -> bool:
    """Whether it is named like a factor of a trial, and groups the rows as one does."""
    return bool(DESIGN.fullmatch(column.name)) and 1 < len(column.levels[1]) < len(column.lines)


def _lines_of(unit: str, lines: Array, cells: Array, wanted: Array) -> str:
    found = lines[np.isin(cells, wanted)].tolist()
    return f"{unit}{'s' * (len(found) > 1)} " + listed(found).replace("'", "")


def _terms(sheet: Sheet, request: Request) -> dict[str, Array]:
    terms = {}
    for name in request.covariates:
        column = sheet.columns[position(sheet.names, name)]
        if column.kind == "empty":
            raise ValueError(f"The covariate {column.name!r} is empty.")
        if column.kind == "number":
            terms[column.name] = column.numbers().astype(float)
        else:
            terms[column.name] = column.factor()
            request.note(f"The covariate {column.name!r} is not numeric, so it is a factor.")
    for name in request.factors:
        column = sheet.columns[position(sheet.names, name)]
        terms[column.name] = column.factor()
    return terms


def _grid(
    coordinates: list[Coordinate],
    sheet: Sheet,
    others: list[Column],
    known: dict[str, Axis],
    request: Request,
) -> Grid:
    columns = {c.name: _past_midnight(c.values) for c in coordinates}
    steps = read_spacing(columns, request)
    try:
        with noting(request.notes):
            grid = find_grid(columns, steps, request.max_cells, None if steps else known)
    except RepeatedCoordinates as error:
        raise ValueError(_why_repeated(error, list(columns), sheet, others)) from error
    except ValueError as error:
        advice = str(error).replace("max_cells", "max_cells=")
        advice = advice.replace("give the spacing", "give its spacing=")
        for other in others:
            if re.fullmatch("site|station|trial|loc(ation)?", other.name, re.IGNORECASE):
                advice += f" If each {other.name} is a field, use read_each(..., {other.name!r})."
        raise ValueError(advice) from error
    for note in (*(c.note for c in coordinates), *grid.notes):
        request.note(note)
    if (absent := int(np.prod(grid.shape)) - len(sheet)) > len(sheet):
        request.note(
            f"{absent:,} of the {describe_shape(grid.shape)} cells have no row. If that is "
            "too many, look for a stray coordinate."
        )
    return grid


def _past_midnight(times: Array) -> Array:
    """Times of day that rise, but for one fall to below the first, go on into the next day."""
    if times.dtype.kind != "m" or len(times) < 3 or times[-1] >= times[0]:
        return times
    falls = np.flatnonzero(times[1:] <= times[:-1])
    later = np.arange(len(times)) > falls[0]
    return times + later * np.timedelta64(1, "D") if len(falls) == 1 else times


def read_spacing(columns: dict[str, Array], request: Request) -> dict[str, Any]:
    """The user's steps, by the names of these coordinates."""
    steps = {}
    for wanted, step in request.spacing.items():
        name = list(columns)[position(list(columns), wanted, "coordinate")]
        timed = columns[name].dtype.kind in "mMO"
        try:
            if timed and (isinstance(step, int | float) or str(step).isdecimal()):
                raise ValueError(step)
            steps[name] = pandas().Timedelta(step).to_timedelta64() if timed else float(step)
        except (TypeError, ValueError) as error:
            kind = "a duration, such as 6h or 7D" if timed else "a number"
            raise ValueError(f"The spacing= of {name!r} must be {kind}; got {step!r}.") from error
    return steps


def _why_repeated(
    error: RepeatedCoordinates, axes: list[str], sheet: Sheet, others: list[Column]
) -> str:
    """Name the lines that clash, or the column that parts several fields."""
    cells, column = error.cells, sheet.columns[0]
    n_fields = int(np.bincount(cells).max())
    parts = [
        other
        for other in others
        if len(other.levels[1]) <= 2 * n_fields
        and count_groups([cells, other.levels[0]]) == len(sheet)
    ]
    if not parts:
        parts = [o for o in others if DESIGN.fullmatch(o.name) and len(o.levels[1]) <= n_fields]
    parts = [other for other in parts if len(other.levels[1]) > 1]
    if not parts:
        first, second = np.flatnonzero(cells == np.argmax(np.bincount(cells) > 1))[:2]
        return (
            f"{column.unit}s {column.lines[first]} and {column.lines[second]} clash. {error} "
            "That is done with coords=, and select= chooses some of the rows."
        )
    part = min(parts, key=lambda other: len(other.levels[1]))
    levels = part.levels[1]
    as_axis = f" If it is an axis, give coords={[*axes, part.name]}."
    return (
        f"The table has repeated coordinates, because it holds a field for each {part.name!r}: "
        f"{listed(levels)}. Choose one, as with select={ {part.name: str(levels[0])} }"
        f", or analyse each with read_each(..., {part.name!r})."
    ) + (as_axis if part.kind == "number" else "")
