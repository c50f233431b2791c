"""Laying out a table that is the matrix itself, with or without labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._field.numbering import numbered
from .._typing import Array
from ._cells import SUMMARY, Parser, is_value
from ._dates import MONTHS, EitherCalendar
from ._names import is_coordinate, role
from ._placing import Placed, are_labels, counts_up, place, spread
from ._request import Found, Request, listed
from ._sheet import Column, Sheet, column_of, is_whole
from ._table_writers import Margin, WideWriter


def looks_wide(sheet: Sheet) -> bool:
    if sheet.header is None:
        return sum(column.kind in ("number", "date") for column in sheet.columns) > 5
    parser, (corner, *_) = sheet.columns[0].parser, sheet.header
    header = [sheet.header[column.number] for column in _without_remarks(sheet)]
    if _are_months(header[1:]):
        return role(corner) == "year" or not corner
    if len(header) > 3 and all(map(is_value, header[1:])):
        return True
    if (series := numbered(header[1:])) is None:
        return parser.kind(header[1:]) == "date" and len(header) > 2
    if series.letter:
        first = series.numbers[0]
        unnamed = not corner or role(corner) == "row"
        return series.letter == "A" and len(header) > 3 and first == (1 if unnamed else 2)
    if len(header) == 3:
        return not corner or counts_up(header) or role(corner) == "row"
    return len(header) > 3 and are_labels(header[1:], parser, 0.75)


def _are_months(cells: Sequence[str]) -> bool:
    return [MONTHS.get(cell.lower()) for cell in cells] == list(range(1, 13))


def _without_remarks(sheet: Sheet) -> list[Column]:
    """The columns, less those at the right that hold text or sum up the others."""
    columns, names = list(sheet.columns), sheet.header or []
    # Beside row labels, a few columns may follow a long run of numbered ones.
    for end in range(len(names), max(len(names) - 4, 5), -1):
        if numbered(names[1:end]) and not numbered(names[:end]):
            if not any(map(is_value, names[end:])) and not any(map(is_coordinate, names[end:])):
                columns = columns[:end]
            break
    while len(columns) > 1:
        last = columns[-1]
        unlike = sheet.header is not None and not (
            numbered([columns[-2].name, last.name]) or is_value(last.name)
        )
        after_december = _are_months([column.name for column in columns[1:13]]) and columns[13:]
        if not (
            last.kind in ("text", "date", "clock")
            or SUMMARY.fullmatch(last.name)
            or (last.kind == "empty" and unlike and last.name.lower() not in MONTHS)
            or after_december
        ):
            break
        columns.pop()
    return columns


def read_wide(sheet: Sheet, request: Request) -> Found:
    *others, last = sheet.columns
    if is_coordinate(last.name) and are_labels([column.name for column in others], last.parser):
        sheet = replace(sheet, columns=[last, *others])
    columns = _without_remarks(sheet)
    if unused := sheet.names[len(columns) :]:
        request.note(f"These columns were not used: {listed(unused)}.")
    side = None
    if len(columns) > 1 and _labels_rows(sheet, columns):
        side, *columns = columns
        request.note("The first column was taken to label the rows.")
        totals = _summaries(list(side.text()))
        if totals.any():
            request.note(
                f"Rows that sum up others were skipped: {listed(list(side.text()[totals]))}."
            )
            side, *columns = (column.take(np.flatnonzero(~totals)) for column in (side, *columns))
    values = np.column_stack([column.numbers() for column in columns]).astype(float, copy=False)
    if _ends_with_sums(values):
        request.note(f"{columns[0].where(-1)} holds the sums of the others, and was skipped.")
        values, side = values[:-1], side and side.take(np.arange(len(values) - 1))
    if _ends_with_sums(values.T):
        request.note("The last column holds the sums of the others, and was not used.")
        values, columns = values[:, :-1], columns[:-1]
    header = sheet.header and [sheet.header[column.number] for column in columns]
    top = column_of("axis 1", header, columns[0].parser) if header else None
    corner = sheet.header[side.number] if sheet.header and side is not None else ""
    title = "axis 0" if is_value(corner) or columns[0].parser.is_missing(corner) else corner
    margins = [
        _margin(side, title, len(values), "rows", request),
        _margin(top, "axis 1", len(columns), "columns", request),
    ]
    axes = [margin.axis for margin in margins]
    values = spread(values, axes)
    writer = WideWriter(sheet.form, sheet.style, corner, margins[0], margins[1])
    years = axes[0].labels
    if header and _are_months(header) and request.layout is None and axes[0].located:
        request.note(
            "The years and months were taken as one monthly series. For a field of years by "
            "months, give --layout wide."
        )
        if years.dtype.kind != "i" or np.any(np.abs(np.diff(years)) != 1):
            raise ValueError("The rows of a table of months must be labelled by successive years.")
        writer.unrolled = step = -1 if years[0] > years[-1] else 1
        months = (12 * (years.min() - 1970) + np.arange(values.size)).astype("datetime64[M]")
        return Found(values[::step].ravel(), [("time", months.astype("datetime64[us]"))], writer)
    labels = [(axis.name, axis.labels) for axis in axes if len(axis.labels) > 1]
    return Found(values, labels, writer, located=all(axis.located for axis in axes))


def _summaries(labels: list[str]) -> Array:
    """Which rows sum up the others. Among numbered rows, one telling word is enough."""
    likely = [any(map(SUMMARY.fullmatch, label.split())) for label in labels]
    if numbered(label for label, is_likely in zip(labels, likely, strict=True) if not is_likely):
        return np.array(likely)
    return np.array([bool(SUMMARY.fullmatch(label)) for label in labels])


def _labels_rows(sheet: Sheet, columns: list[Column]) -> bool:
    first, parser = columns[0], columns[0].parser
    if first.kind != "number":
        return first.kind != "empty"
    cells = list(first.text())
    if sheet.header is None:
        whole = first.parsed is not None and is_whole(first.parsed)
        even = counts_up(cells) or (len(cells) > 5 and are_labels(cells, parser, 1))
        return even or (whole and len(cells) > 7 and _count_with_gaps(cells, parser))
    header = [sheet.header[column.number] for column in columns]
    if are_labels(header, parser) or (len(header) < 4 and all(map(is_value, header))):
        # Saved without its index, a frame may still have had one in its first column.
        return counts_up(cells) and len(cells) > 4
    return (
        not header[0]
        or is_coordinate(header[0])
        or are_labels(cells, parser)
        or (are_labels(header[1:], parser) and _is_permutation(first))
    )


def _count_with_gaps(cells: list[str], parser: Parser) -> bool:
    return are_labels(cells, parser, 0.8) and cells[0] in ("0", "1")


def _is_permutation(column: Column) -> bool:
    """Whether the numbers are labels out of order."""
    return counts_up([str(number) for number in np.sort(column.numbers())])


def _ends_with_sums(values: Array) -> bool:
    """Whether the last row is the sum of the others, up to rounding."""
    if min(values.shape) < 4:
        return False
    sums = np.nansum(values[:-1], axis=0)
    close = np.abs(values[-1] - sums) <= 1e-3 * np.nansum(np.abs(values[:-1]), axis=0)
    return bool(close.all() and np.count_nonzero(sums) >= 4)


def _margin(column: Column | None, name: str, length: int, what: str, request: Request) -> Margin:
    """Place the rows or the columns. Mere names leave them in their order."""
    if column is None:
        return Margin(Placed.in_order(name, length), None, None)
    named = column.kind not in ("number", "date", "clock")
    if named and not are_labels(list(column.text()), column.parser):
        if length > 2:
            request.note(f"The names of the {what} give no positions, so their order was kept.")
        return Margin(Placed.in_order(name, length), column.original(), None)
    try:
        coordinate = column.coordinate
    except EitherCalendar as doubt:
        request.note(f"The {what} were kept in their order. {doubt}")
        return Margin(Placed.in_order(name, length), column.original(), None)
    try:
        axis = place(name, coordinate.values, request)
        if axis.fill < 0.5:
            raise ValueError(f"They would fill {length:,} of {len(axis.labels):,} places.")
    except ValueError as error:
        cause = re.split(" Round | Drop ", str(error))[0].replace("max_cells", "--max-cells")
        raise ValueError(
            f"The labels of the {what} are not evenly spaced. {cause} Correct them and add any "
            "absent one with NA, or number them 1, 2, 3 to take them as evenly spaced."
        ) from error
    if not named:
        request.note(coordinate.note)
    return Margin(axis, column.original(), coordinate.spellers[column.number])
