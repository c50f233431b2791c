"""Excel and OpenDocument workbooks."""

import csv
import io
import re
import zipfile
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ._cells import is_value
from ._decoding import plain
from ._request import Request, listed, pandas, position, require
from ._sheet import Sheet, as_text
from ._source import Source
from ._text import parse_text

_ENGINES = {"xlsx": "openpyxl", "xls": "xlrd", "ods": "odf"}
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
                name: pd.read_excel(
                    book, name, header=None, dtype=object, na_filter=False
                ).to_numpy()
                for name in names
                if request.sheet is None or _is_wanted(names, name, request.sheet)
            }
    except Exception as error:  # Each engine has errors of its own.
        raise ValueError(
            f"The workbook is damaged or locked ({error}). Save it again, without a password."
        ) from error
    wanted = request.sheet
    name = _choose(sheets, request) if wanted is None else names[position(names, wanted, "sheet")]
    cells = sheets[name]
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
        raise ValueError(f"The sheets {listed(filled)} all hold numbers. Choose one with --sheet.")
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
        return "#N/A" if np.isnan(cell) else repr(float(cell)).replace(".", decimal or ".")
    return " ".join(as_text(cell).split()).replace("\0", "")


def _cells(cells: Array, k: int, rows: Array) -> Array:
    return cells[rows - 1, k]
