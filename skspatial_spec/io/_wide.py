"""Laying out a table that is the matrix itself, with or without labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._field.numbering import numbered
from .._typing import Array
from ._cells import SUMMARY, Parser, is_value
from ._dates import MONTHS, EitherCalendar, split_years
from ._names import is_coordinate, role
from ._outline import REPEATED_HEADER
from ._placing import LEAST_FILL, Placed, are_labels, counts_up, place, spread
from ._request import Found, Request, listed
from ._sheet import Column, Sheet, as_text, column_of, is_whole
from ._table_writers import Margin, WideWriter
from ._times import are_years, date_parts

#: A table without a header is a matrix if it has more columns of values than this.
_WIDEST_LONG = 5
#: The fewest rows, and columns, in which sums cannot be matched by chance.
_FEWEST_SUMMED = 4


def looks_wide(sheet: Sheet) -> bool:
    if sheet.header is None:
        many = sum(column.kind in ("number", "date") for column in sheet.columns) > _WIDEST_LONG
        return many and not date_parts(sheet.columns)
    parser, (corner, *_) = sheet.columns[0].parser, sheet.header
    header = [sheet.header[column.number] for column in _without_remarks(sheet)]
    if _first_month(header[1:]):
        return _names_years(corner) or not corner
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


def _first_month(cells: Sequence[str]) -> int | None:
    """The month with which these begin, if they are the twelve in turn."""
    months = [MONTHS.get(cell.lower(), 0) for cell in cells]
    in_turn = len(months) == 12 and months == [(months[0] + k - 1) % 12 + 1 for k in range(12)]
    return months[0] if in_turn else None


def _are_quarters(cells: Sequence[str], corner: str) -> bool:
    return _names_years(corner) and [cell.upper() for cell in cells] == ["Q1", "Q2", "Q3", "Q4"]


def _names_years(name: str) -> bool:
    return role(name) == "year" or name.lower().endswith((" year", "_year"))


def with_one_label(sheet: Sheet, request: Request) -> Sheet:
    """Of several columns of text before a run of years or dates, keep the first."""
    count = next((k for k, c in enumerate(sheet.columns) if c.kind != "text"), 0)
    after = [name for name in (sheet.header or [])[count:] if name]
    if count < 2 or len(after) < 4 or not all(map(is_value, after)):
        return sheet
    request.note(
        f"These columns were not used: {listed(sheet.names[1:count])}.",
        "the columns that were not used",
    )
    kept = [sheet.columns[0], *sheet.columns[count:]]
    header = sheet.header and [sheet.header[column.number] for column in kept]
    return replace(sheet, header=header, columns=[replace(c, number=k) for k, c in enumerate(kept)])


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
        after_year = _first_month([column.name for column in columns[1:13]]) and columns[13:]
        # Under a label that carries the axis on, text such as "9.2 p" is data and no remark.
        continues = last.kind == "text" and sheet.header and not unlike
        if continues and any(re.match(r"[-+]?\.?\d", cell) for cell in last.levels[1]):
            break
        if not (
            last.kind in ("text", "date", "clock")
            or SUMMARY.fullmatch(last.name)
            or (last.kind == "empty" and unlike and last.name.lower() not in MONTHS)
            or after_year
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
        request.note(
            f"These columns were not used: {listed(unused)}.", "the columns that were not used"
        )
    side = None
    if len(columns) > 1 and _labels_rows(sheet, columns):
        side, *columns = columns
        request.note("The first column was taken to label the rows.")
        if REPEATED_HEADER in request.notes and len(side.levels[1]) < 0.7 * len(sheet):
            raise ValueError(
                "The header and the labels of the rows come more than once, so the file holds "
                "several tables, one below another. Put each in a file or on a sheet of its own."
            )
        totals = _summaries(list(side.text()))
        if totals.any():
            request.note(
                f"Rows that sum up others were skipped: {listed(list(side.text()[totals]))}.",
                "the totals",
            )
            side, *columns = (column.take(np.flatnonzero(~totals)) for column in (side, *columns))
    values = np.column_stack([column.numbers() for column in columns]).astype(float, copy=False)
    if _ends_with_sums(values):
        request.note(
            f"{columns[0].where(-1)} holds the sums of the others, and was skipped.", "the totals"
        )
        values, side = values[:-1], side and side.take(np.arange(len(values) - 1))
    if _ends_with_sums(values.T):
        request.note(
            "The last column holds the sums of the others, and was not used.", "the totals"
        )
        values, columns = values[:, :-1], columns[:-1]
    header = sheet.header and [sheet.header[column.number] for column in columns]
    top = column_of("axis 1", header, columns[0].parser) if header else None
    corner = sheet.header[side.number] if sheet.header and side is not None else ""
    title = "axis 0" if is_value(corner) or columns[0].parser.is_missing(corner) else corner
    month = _first_month(header or []) or int(_are_quarters(header or [], corner))
    if header is None and len(columns) == 12 and side is not None and are_years(side):
        month = int(_are_successive(side.coordinate.values))
    margins = [
        _margin(side, title, len(values), "rows", request),
        Margin(Placed.in_order("axis 1", 12), np.array(header, object), None)
        if month > 1
        else _margin(top, "axis 1", len(columns), "columns", request),
    ]
    axes = [margin.axis for margin in margins]
    values = spread(values, axes)
    writer = WideWriter(sheet.form, sheet.style, corner, margins[0], margins[1], 0, sheet.template)
    # Twelve months are surely a series, but Q1 to Q4 only beside successive years.
    sure = len(columns) == 12 or _are_successive(axes[0].labels)
    if month and sure and request.layout is None and axes[0].located:
        return _unrolled(values, month, writer, request)
    labels = [(axis.name, axis.labels) for axis in axes if len(axis.labels) > 1]
    return Found(values, labels, writer, located=all(axis.located for axis in axes))


def _are_successive(years: Array) -> bool:
    return years.dtype.kind == "i" and bool(np.all(np.abs(np.diff(years)) == 1))


def _unrolled(values: Array, month: int, writer: WideWriter, request: Request) -> Found:
    """Years by months or quarters, as one series that starts in this month."""
    years, width = writer.rows.axis.labels, values.shape[1]
    unit = "month" if width == 12 else "quarter"
    request.note(
        f"The years and {unit}s were taken as one {unit}ly series. For a field of years by "
        f"{unit}s, give layout='wide'."
    )
    if not _are_successive(years):
        raise ValueError(
            "The rows of a table of months must be labelled by successive years. For a field of "
            "years by months, give layout='wide'."
        )
    first = 12 * (years.min() - 1970) + month - 1
    # A row such as 1990/91 is known by its first year, but a water year by its last.
    cells = writer.rows.cells
    if month > 1 and (cells is None or split_years([as_text(cell) for cell in cells]) is None):
        request.note("Each row's year was taken as the one in which it ends.")
        first -= 12
    writer.unrolled = step = -1 if years[0] > years[-1] else 1
    months = (first + 12 // width * np.arange(values.size)).astype("datetime64[M]")
    return Found(values[::step].ravel(), [("time", months.astype("datetime64[us]"))], writer)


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
    if min(values.shape) < _FEWEST_SUMMED:
        return False
    sums = np.nansum(values[:-1], axis=0)
    close = np.abs(values[-1] - sums) <= 1e-3 * np.nansum(np.abs(values[:-1]), axis=0)
    return bool(close.all() and np.count_nonzero(sums) >= _FEWEST_SUMMED)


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
        if axis.fill < LEAST_FILL:
            raise ValueError(f"They would fill {length:,} of {len(axis.labels):,} places.")
    except ValueError as error:
        cause = re.split(" Round | Drop | The emptiest ", str(error))[0]
        raise ValueError(
            f"The labels of the {what} are not evenly spaced. {cause} Correct them and add any "
            "absent one with NA, or number them 1, 2, 3 to take them as evenly spaced."
        ) from error
    if not named:
        request.note(coordinate.note)
    return Margin(axis, column.original(), coordinate.spellers[column.number])
