"""Excel and OpenDocument workbooks."""

import csv
import io
import re
import zipfile
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .._typing import Array
from ._cells import is_value
from ._decoding import plain
from ._request import Request, listed, pandas, position, require
from ._sheet import Sheet, as_text
from ._source import Source, TooLarge, check_size
from ._text import parse_text

_ENGINES = {"xlsx": "openpyxl", "xls": "xlrd", "ods": "odf"}
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
#: A sheet with fewer numbers than this holds only remarks.
_FEWEST_NUMBERS = 4


def read_workbook(source: Source, request: Request) -> Sheet:
    request.refuse("a workbook", "delimiter", "encoding")
    pd, engine = pandas(), _ENGINES[source.form]
    require(engine, "excel", "A workbook")
    try:
        with source.open() as stream, pd.ExcelFile(stream, engine=engine) as book:
            names = [str(name) for name in book.sheet_names]
            sheets = {
                name: _load(book, name, source, request)
                for name in names
                if request.sheet is None or _is_wanted(names, name, request.sheet)
            }
    except (TooLarge, MemoryError):
        raise
    except Exception as error:  # Each engine has errors of its own.
        raise ValueError(
            f"The workbook is damaged or locked ({error}). Save it again, without a password."
        ) from error
    wanted = request.sheet
    name = _choose(sheets, request) if wanted is None else names[position(names, wanted, "sheet")]
    cells = sheets[name]
    if others := [other for other in names if other != name]:
        request.left_out.append(f"the sheets {listed(others)}")
    request.left_out.append(
        "the workbook's formatting and charts, and any formulas but their results"
    )
    if errors := int(pd.isna(cells).sum()):
        request.note(f"Cells with errors such as #N/A were taken as missing ({errors:,} in all).")
    if source.form == "xlsx" and (unsaved := _unsaved_formulas(source, name)):
        request.note(
            f"Formulas without a saved result were taken as missing ({len(unsaved):,} in all, such "
            f"as {unsaved[0]}). Open and save the workbook, so that their results are stored."
        )
    # As text, a sheet gets the same search for its table as any other file.
    text = io.StringIO()
    rows = [[_rendered(cell, request.decimal) for cell in row] for row in cells]
    first = next((k for k, row in enumerate(rows) if any(row)), 0)
    text.write("\n" * first)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows[first:])
    sheet = parse_text(plain(text.getvalue()).encode(), "\t", request.decimal, request)
    left = int(sheet.style["left"])
    columns = [
        replace(c, unit="Row", fetch=partial(_cells, cells, left + c.number, c.lines))
        for c in sheet.columns
    ]
    return replace(sheet, columns=columns, form="workbook", style={"sheet": name})


def _load(book: Any, name: str, source: Source, request: Request) -> Array:
    """A sheet's cells, with NaN for an error. Its extent is checked before they are laid out."""

    def check(height: int, width: int) -> None:
        try:
            check_size((height, width), request.max_cells, source.size)
        except TooLarge as error:
            raise TooLarge(
                f"The sheet {name!r} reaches row {height:,} and column {width:,}, so look for a "
                f"stray cell. {error}"
            ) from None

    if source.form != "xlsx":
        if source.form == "ods":
            check(*_ods_extent(source, name))
        else:
            check(book.book.sheet_by_name(name).nrows, book.book.sheet_by_name(name).ncols)
        return (
            pandas().read_excel(book, name, header=None, dtype=object, na_filter=False).to_numpy()
        )
    # The extent that a sheet declares takes in cells that are only formatted, or is simply wrong.
    book.book[name].reset_dimensions()
    found = {
        (cell.row - 1, cell.column - 1): np.nan if cell.data_type == "e" else cell.value
        for row in book.book[name].rows
        for cell in row
        if cell.value not in (None, "")
    }
    rows, columns = np.array(list(found), int).reshape(-1, 2).T
    check(*(shape := (int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1)))
    cells = np.full(shape, "", object)
    cells[rows, columns] = np.array(list(found.values()), object)
    return cells


def _ods_extent(source: Source, name: str) -> tuple[int, int]:
    """The last row and column that hold anything. One entry may stand for a million alike."""
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        tables = ElementTree.fromstring(archive.read("content.xml")).iter(_ODS + "table")
    table = next(table for table in tables if table.get(_ODS + "name") == name)
    height = width = down = 0
    for row in table.iter(_ODS + "table-row"):
        down, across = down + int(row.get(_ODS + "number-rows-repeated", 1)), 0
        for cell in row:
            across += int(cell.get(_ODS + "number-columns-repeated", 1))
            if any(key.endswith("}value-type") for key in cell.attrib):
                height, width = down, max(width, across)
    return height, width


def _unsaved_formulas(source: Source, name: str) -> list[str]:
    """Their addresses. A program that writes formulas does not work them out."""
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        parts = (part for part in archive.namelist() if part.startswith("xl/worksheets/"))
        if not any(re.search(rb"<(\w+:)?f[ >]", archive.read(part)) for part in parts):
            return []
        load = partial(require("openpyxl", "excel", "A workbook").load_workbook, stream, True)
        written, results = (load(data_only=flag)[name].iter_rows() for flag in (False, True))
        return [
            cell.coordinate
            for rows in zip(written, results, strict=False)
            for cell, result in zip(*rows, strict=False)
            if cell.data_type == "f" and result.value is None and result.data_type == "n"
        ]


def _is_wanted(names: list[str], name: str, wanted: str) -> bool:
    return wanted.strip().lower() in (name.lower(), str(names.index(name) + 1))


def _choose(sheets: dict[str, Array], request: Request) -> str:
    filled = [
        name
        for name, cells in sheets.items()
        if sum(is_value(as_text(cell)) for cell in cells[:300, :300].flat) >= _FEWEST_NUMBERS
    ]
    if len(filled) > 1:
        raise ValueError(
            f"The sheets {listed(filled)} all hold numbers. "
            f"Choose one, as with sheet={filled[0]!r}."
        )
    if not filled:
        raise ValueError(
            "The workbook holds no numbers. If it has formulas, open and save it, so that their "
            "results are stored."
        )
    if len(sheets) > 1:
        others = [name for name in sheets if name != filled[0]]
        request.note(f"The sheet {filled[0]!r} was read, and not {listed(others)}.")
    return filled[0]


def _rendered(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, float):
        return "#N/A" if np.isnan(cell) else as_text(cell).replace(".", decimal or ".")
    return " ".join(as_text(cell).split()).replace("\0", "")


def _cells(cells: Array, k: int, rows: Array) -> Array:
    return cells[rows - 1, k]
