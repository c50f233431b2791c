"""Laying out a table that has a row for each cell."""

import itertools
import re
from dataclasses import replace
from functools import partial

import numpy as np

from .._checks import noting
from .._field.axes import Axis
from .._field.coordinates import Grid, RepeatedCoordinates, find_grid
from .._summary import describe_shape
from .._typing import Array
from ._names import DESIGN, PARTS_OF_DATE, SITE, is_coordinate, is_spatial, role
from ._request import Found, Request, listed, pandas, position
from ._roles import count_groups, find_roles
from ._sheet import Column, Coordinate, Sheet
from ._spacing import fill_of_map, find_stray, on_steps, read_spacing, refusal, why_uneven
from ._table_writers import LongWriter

_REPLICATE = re.compile(r"rep(licate|lication)?|block", re.IGNORECASE)
#: If a table fills less of its grid than this, the cause is looked for.
_NEARLY_EMPTY = 0.05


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
        others = [c for c in sheet.columns if c.number not in used]
        grid, doubt = _grid(coordinates, sheet, others, known, request)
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
        doubt = None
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
    return Found(
        values, axes, writer, value.name, terms, bool(coordinates), where=where, doubt=doubt
    )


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
            raise ValueError(
                f"The covariate {column.name!r} is empty. Fill it in, or leave it out."
            )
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
) -> tuple[Grid, str | None]:
    """The grid, and why it is nearly empty if it is."""
    columns = {c.name: _past_midnight(c.values) for c in coordinates}
    steps = read_spacing(columns, request)
    columns = {name: on_steps(name, at, steps.get(name), request) for name, at in columns.items()}

    def explain() -> str | None:
        faults = (why_uneven(*item, sheet.columns[0].where) for item in columns.items())
        return _why_stations(columns, sheet, others) or next(filter(None, faults), None)

    try:
        with noting(request.notes):
            grid = find_grid(columns, steps, request.max_cells, None if steps else known)
    except RepeatedCoordinates as error:
        raise ValueError(_why_repeated(error, list(columns), sheet, others, request)) from error
    except ValueError as error:
        raise refusal(error, explain()) from error
    for note in (*(c.note for c in coordinates), *grid.notes):
        request.note(note)
    size = int(np.prod(grid.shape))
    doubt = explain() if len(sheet) < _NEARLY_EMPTY * size else None
    if size > 2 * len(sheet):
        empty = f"{size - len(sheet):,} of the {describe_shape(grid.shape)} cells have no row."
        request.note(f"{empty} {doubt or 'If that is too many, check the coordinates.'}")
    return grid, doubt


def _past_midnight(times: Array) -> Array:
    """Times of day that rise, but for one fall to below the first, go on into the next day."""
    if times.dtype.kind != "m" or len(times) < 3 or times[-1] >= times[0]:
        return times
    falls = np.flatnonzero(times[1:] <= times[:-1])
    later = np.arange(len(times)) > falls[0]
    return times + later * np.timedelta64(1, "D") if len(falls) == 1 else times


def _several_fields(parts: list[Column]) -> str:
    first = {part.name: str(part.levels[1][0]) for part in parts}
    return (
        f"Choose one, as with select={first}, or analyse each with "
        f"read_each(..., {list(first) if len(parts) > 1 else parts[0].name!r})."
    )


def _why_stations(columns: dict[str, Array], sheet: Sheet, others: list[Column]) -> str | None:
    """Whether the table holds several series or fields, each in a place of its own."""
    placed = [c for c in sheet.columns if c.name in columns and is_spatial(c.name)]
    if not placed:
        return None
    codes = {name: pandas().factorize(at)[0] for name, at in columns.items()}
    places = [codes[column.name] for column in placed]
    n_places, dated = count_groups(places), len(placed) < len(columns)
    # Places that fill much of their own grid are a map, whose fault lies elsewhere.
    if n_places < 2 or (dated and fill_of_map({c.name: columns[c.name] for c in placed}) > 0.25):
        return None
    for other in sorted(others, key=lambda other: not DESIGN.fullmatch(other.name)):
        own, levels = other.levels
        if not 1 < len(levels) <= len(sheet) / 3 or count_groups([own, *places]) > n_places:
            continue
        is_site = SITE.fullmatch(other.name) and fill_of_map(columns, own == 0) > 0.25
        if is_site or (dated and len(levels) == n_places):
            return (
                f"The table holds data for each {other.name!r} ({listed(levels)}), and "
                f"{listed([c.name for c in placed])} put those on no common grid. "
                + _several_fields([other])
            )
    if (
        dated
        and n_places <= len(sheet) / 3
        and not any(find_stray(c.name, columns[c.name]) is not None for c in placed)
    ):
        return (
            f"The table holds a series for each of {n_places:,} places, and "
            f"{listed([c.name for c in placed])} put those on no common grid. "
            + _several_fields(placed)
        )
    return None


def _why_repeated(
    error: RepeatedCoordinates,
    axes: list[str],
    sheet: Sheet,
    others: list[Column],
    request: Request,
) -> str:
    """Name the lines that clash, or the columns that part several fields."""
    cells, column = error.cells, sheet.columns[0]
    n_fields = int(np.bincount(cells).max())
    few = [
        other for other in others if 1 < len(other.levels[1]) <= min(2 * n_fields, len(sheet) / 2)
    ]
    few.sort(key=lambda other: (len(other.levels[1]), other.kind == "number"))
    options = [*([other] for other in few), *map(list, itertools.combinations(few[:8], 2))]
    apart = (
        parts
        for parts in options
        if count_groups([cells, *(part.levels[0] for part in parts)]) == len(sheet)
    )
    named = ([o] for o in few if DESIGN.fullmatch(o.name) and len(o.levels[1]) <= n_fields)
    if not (parts := next(apart, None) or next(named, None)):
        first, second = np.flatnonzero(cells == np.argmax(np.bincount(cells) > 1))[:2]
        lone = [name for name in axes if role(name) in ("x", "y")]
        as_value = len(lone) == 1 and not request.value
        return (
            f"{column.unit}s {column.lines[first]} and {column.lines[second]} clash. {error} "
            "That is done with coords=, and select= chooses some of the rows."
        ) + (f" If {lone[0]!r} is the value, give value={lone[0]!r}." if as_value else "")
    each = " and ".join(f"{part.name!r} ({listed(part.levels[1])})" for part in parts)
    as_axis = f" If it is an axis, give coords={[*axes, parts[0].name]}."
    regular = parts[0].kind == "number" and fill_of_map({"": parts[0].numbers()}) > 0.25
    return (
        f"The table has repeated coordinates, because it holds a field for each {each}. "
        + _several_fields(parts)
        + (as_axis if regular and len(parts) == 1 else "")
    )
