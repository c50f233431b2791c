"""From a sheet to a field: choosing its rows, and telling a long table from a wide one."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array
from ._cells import SUMMARY
from ._codes import without_dummies
from ._long import read_long
from ._names import is_coordinate
from ._request import Found, Request, listed, pandas, position
from ._roles import leading_coordinates
from ._sheet import Column, Sheet, as_text
from ._wide import looks_wide, read_wide, with_one_label

_FOR_LONG = ("coords", "value", "covariates", "factors")


def read_table(sheet: Sheet, request: Request) -> Found:
    if request.date_format:
        sheet = _with_dates(sheet, request.date_format)
    told = request.layout == "long" or any(getattr(request, name) for name in _FOR_LONG)
    found = None
    if request.layout != "wide" and (
        told or not looks_wide(with_one_label(sheet, request.afresh()))
    ):
        chosen, constant = _selected(sheet, request)
        found = read_long(without_dummies(chosen, request), constant, request, told)
    if found is None:
        if sheet.header is None and not request.layout and (count := leading_coordinates(sheet)):
            raise ValueError(
                f"The layout is ambiguous: columns 1 to {count} count through the rows, as "
                f"coordinates do. If they are, name the column to analyse, as with "
                f"value={count + 1}. If every column is measured, give layout='wide'."
            )
        request.refuse("a wide table (layout='wide')", *_FOR_LONG, "spacing")
        found = read_wide(with_one_label(_selected_rows(sheet, request), request), request)
    if sheet.blank:
        request.note(
            f"Blank rows were skipped (line {sheet.blank[0]}, for one)."
            + ("" if found.located else " Write NA where they stand for missing cells.")
        )
    return found


def _selected_rows(sheet: Sheet, request: Request) -> Sheet:
    """A wide table's rows can be chosen by their names."""
    if all(column.kind != "text" for column in sheet.columns):
        request.refuse("a wide table (layout='wide') whose rows have no names", "select")
    return _selected(sheet, request)[0] if request.select else sheet


def _with_dates(sheet: Sheet, form: str) -> Sheet:
    """Mark the columns that are written in the user's date format."""
    columns = []
    for column in sheet.columns:
        # Measurements could pass for years.
        if column.kind != "number" or is_coordinate(column.name) or column.number == 0:
            cells = column.levels[1][:50]
            if pandas().to_datetime(cells, format=form, errors="coerce", utc=True).notna().any():
                column = replace(column, kind="date", parsed=None)
        columns.append(column)
    if not any(column.kind == "date" for column in columns) and not (
        sheet.header and columns[0].parser.kind(sheet.header) == "date"
    ):
        first = ", ".join(repr(column.levels[1][0]) for column in columns[:12])
        raise ValueError(
            f"No column holds dates in the format {form!r}: {columns[0].where(0).lower()} has "
            f"{first}. Correct date_format=, or leave it out."
        )
    return replace(sheet, columns=columns)


def levels_of(sheet: Sheet, name: str, request: Request) -> list[str]:
    """The values of a column among the selected rows, in the order in which they first come."""
    sheet = _selected(sheet, request.afresh())[0]
    return list(dict.fromkeys(sheet.columns[position(sheet.names, name)].levels[1]))


def _selected(sheet: Sheet, request: Request) -> tuple[Sheet, list[int]]:
    """The rows that were asked for, and the columns that this leaves constant."""
    keep, constant = np.ones(len(sheet), bool), []
    for name, wanted in request.select.items():
        column = sheet.columns[position(sheet.names, name)]
        keep &= _equal(column, wanted)
        constant.append(column.number)
        if not keep.any():
            among = " among those already chosen" if len(constant) > 1 else ""
            raise ValueError(
                f"No row{among} has {name}={wanted}. Choose among {listed(column.levels[1])}."
            )
    if request.select:
        chosen = " and ".join(f"{name}={wanted}" for name, wanted in request.select.items())
        request.note(
            f"The {keep.sum():,} rows of {len(sheet):,} that have {chosen} were used.",
            None if keep.all() else "the rows that were not selected",
        )
    for column in sheet.columns:
        if is_coordinate(column.name) and column.parsed is None:
            codes, cells = column.levels
            totals = keep & np.isin(codes, [k for k, c in enumerate(cells) if SUMMARY.fullmatch(c)])
            if totals.any() and np.any(keep & ~totals):
                row = int(totals.argmax())
                request.note(
                    f"Rows that sum up others were skipped ({totals.sum():,} in all), such as "
                    f"{column.where(row).lower()}: {cells[codes[row]]!r}.",
                    "the totals",
                )
                keep &= ~totals
    return sheet if keep.all() else sheet.take(np.flatnonzero(keep)), constant


def _equal(column: Column, wanted: Any) -> Array:
    codes, cells = column.levels
    text = as_text(wanted).strip()
    same = [k for k, cell in enumerate(cells) if cell == text]
    same = same or [k for k, cell in enumerate(cells) if cell.lower() == text.lower()]
    if not same and column.kind == "number":
        number = column.parser.number(text)
        same = [k for k, cell in enumerate(cells) if column.parser.number(cell) == number]
        same = same if number is not None else []
    return np.isin(codes, same)
