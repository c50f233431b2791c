"""Telling a long table from a wide one, and laying either out as a field."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._checks import noting
from .._field.labels import COORDINATE_NAMES
from .._typing import Array
from ..preprocessing import TableToLattice
from .cells import Row, decode
from .sheet import Sheet, read_sheet
from .values import counts_up, is_date, is_value

_PARTS_OF_YEAR = {"month": 12, "quarter": 4}


@dataclass
class Options:
    layout: str = "auto"
    coords: Sequence[str] = ()
    value: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    max_cells: int | None = None


@dataclass
class Data:
    values: Array
    name: str
    labels: list[tuple[str, Array]] | None = None
    #: What a reader of the report should know about how the file was understood.
    notes: list[str] = field(default_factory=list)


def read_field(path: Path, options: Options) -> Data:
    raw = path.read_bytes()
    if raw.startswith(b"\x93NUMPY"):
        try:
            return Data(np.load(io.BytesIO(raw), allow_pickle=False), path.name)
        except (ValueError, EOFError, MemoryError) as error:
            raise ValueError(
                f"The .npy file is damaged, or does not hold numbers ({error})."
            ) from error
    notes: list[str] = []
    sheet = read_sheet(
        decode(raw, options.encoding, notes), options.delimiter, options.decimal, options.missing
    )
    if options.layout == "wide" and (options.coords or options.value):
        raise ValueError("--coords and --value are for a long table, not for --layout wide.")
    columns = None if options.layout == "wide" else _long_columns(sheet, options)
    data = _wide(sheet, path.name) if columns is None else _long(sheet, *columns, options.max_cells)
    if sheet.blank and not (columns and columns[0]):
        notes.append(
            f"Blank rows were skipped (line {sheet.blank[0]}, for one). Write NA where they stand "
            "for missing cells."
        )
    for code in (-99, -999, -9999):
        if np.any(data.values == code) and np.all(
            (data.values == code) | ~(data.values < code / 2)
        ):
            raise ValueError(
                f"The value {code} looks like a code for missing cells. If so, give --missing "
                f"{code}; if not, write it as {code}.0001."
            )
    data.notes += notes
    return data


def _names(sheet: Sheet) -> list[str]:
    return [
        name or f"column {k + 1}"
        for k, name in enumerate(sheet.header or [""] * len(sheet.numeric))
    ]


def _position(names: list[str], wanted: str) -> int:
    matches = [k for k, name in enumerate(names) if name == wanted]
    matches = matches or [
        k for k, name in enumerate(names) if name.lower() == wanted.strip().lower()
    ]
    if not matches and wanted.isdigit() and 0 < int(wanted) <= len(names):
        return int(wanted) - 1
    if len(matches) != 1:
        raise ValueError(
            f"{len(matches) or 'No'} columns are named {wanted!r}. The file has {names}; their "
            "numbers will do too."
        )
    return matches[0]


def _long_columns(sheet: Sheet, options: Options) -> tuple[list[int], int] | None:
    """The coordinates' columns and the value's, or None for a wide table."""
    names = _names(sheet)
    numeric = [k for k, is_numeric in enumerate(sheet.numeric) if is_numeric]
    value = None if options.value is None else _position(names, options.value)
    coords = [_position(names, name) for name in options.coords]
    told = bool(coords) or value is not None or options.layout == "long"
    if not told and (
        counts_up(sheet.header[1:]) or counts_up(sheet.header) if sheet.header else len(numeric) > 5
    ):
        return None
    if not coords:
        coords = [
            k
            for k, name in enumerate(names)
            if k != value
            and (COORDINATE_NAMES.fullmatch(name.lower()) or is_date(sheet.rows[0].cells[k]))
        ]
    # A spreadsheet's running number is no candidate for the value.
    rest = [
        k
        for k in numeric
        if k not in coords
        and (len(numeric) == 1 or not counts_up(sorted(sheet.cells(k), key=lambda c: (len(c), c))))
    ]
    if value is None and not rest:
        if options.coords or not coords or names[coords[-1]].lower() != "y":
            raise ValueError(
                f"No column holds values, beside the coordinates. The file has {names}."
            )
        value = coords.pop()
    if not coords and len(numeric) > 1:
        value = numeric[-1] if value is None else value
        others = [k for k in numeric if k != value]
        coords = next((c for c in (others, others[1:]) if c and _form_a_lattice(sheet, c)), [])
        if not coords and not told and sheet.header is None:
            return None
        if not coords and options.value is None:
            raise ValueError(
                f"The layout is ambiguous: none of {names} looks like a coordinate. Give --coords "
                "and --value for a long table, --value alone for a series in row order, or "
                "--layout wide."
            )
    if value is None:
        rest = [k for k in rest if names[k].lower() == "value"] or rest
        if len(rest) != 1:
            raise ValueError(
                f"The value is ambiguous: it could be any of {[names[k] for k in rest]}. Give "
                "--value, or --layout wide."
            )
        value = rest[0]
    # The order of the columns in the file must not transpose the field.
    if not options.coords and {names[k].lower().rstrip("s") for k in coords[:2]} in (
        {"row", "col"},
        {"row", "column"},
    ):
        coords[:2] = sorted(coords[:2], key=lambda k: names[k].lower(), reverse=True)
    return coords, value


def _form_a_lattice(sheet: Sheet, columns: list[int]) -> bool:
    """Whether the columns tell the rows apart, and fill at least half of a regular grid."""
    try:
        table = {k: sheet.column(k) for k in columns} | {-1: np.zeros(len(sheet.rows))}
        with noting([]):
            shape = TableToLattice(columns, -1, max_cells=2 * len(sheet.rows)).fit(table).shape_
    except ValueError:
        return False
    return min(shape) > 1


def _long(sheet: Sheet, coords: list[int], value: int, max_cells: int | None) -> Data:
    names = _names(sheet)
    values = sheet.column(value)
    if value in coords or len({names[k] for k in (*coords, value)}) <= len(coords):
        raise ValueError(
            "The coordinates and the value must be different columns, with different names."
        )
    if not coords:
        return Data(values, names[value])
    table = {names[k]: sheet.column(k) for k in coords}
    lower = {name.lower(): name for name in table}
    if "year" in lower and (part := next((p for p in _PARTS_OF_YEAR if p in lower), None)):
        # Year and month are one axis, not two.
        count, within = _PARTS_OF_YEAR[part], table.pop(lower[part])
        months = 12 * (table[lower["year"]] - 1970) + (within - 1) * 12 // count
        if not np.isin(within, np.arange(1, count + 1)).all() or not np.isfinite(months).all():
            raise ValueError(f"Each row needs a year, and a {part} from 1 to {count}.")
        dates = months.astype(int).astype("datetime64[M]")
        if "day" in lower:
            dates = dates + (np.nan_to_num(table.pop(lower["day"])).astype(int) - 1).astype(
                "timedelta64[D]"
            )
        table[lower["year"]] = dates
    lattice = TableToLattice(list(table), names[value], max_cells=max_cells)
    notes: list[str] = []
    with noting(notes):
        values = lattice.fit_transform(table | {names[value]: values})
    labels = [(name, at) for name, at in lattice.coords_.items() if len(at) > 1]
    return Data(values, names[value], labels, notes)


def _wide(sheet: Sheet, name: str) -> Data:
    rows, notes = list(sheet.rows), []
    top = rows[0].cells
    numbering = ([str(k + first) for k in range(len(top))] for first in (0, 1))
    headed = sheet.header is None and (
        (not top[0] and counts_up(top[1:])) or (len(top) > 2 and top in numbering)
    )
    if headed:
        notes.append(f"Line {rows.pop(0).line} was taken to label the columns.")
    first = [row.cells[0] for row in rows]
    named = (
        sheet.header is not None
        and not counts_up(sheet.header)
        and bool(COORDINATE_NAMES.fullmatch(sheet.header[0].lower()))
    )
    texts = not any(is_value(cell) and not is_date(cell) for cell in first) and not all(
        map(sheet.parser.is_missing, first)
    )
    if len(top) > 1 and (texts or counts_up(first) or (named and not first[0][:1].isalpha())):
        if not texts and not counts_up(first):
            raise ValueError(
                "The rows' labels are not evenly spaced and in order. Sort them, and add any "
                "absent row with NA."
            )
        rows = [Row(row.line, row.cells[1:]) for row in rows]
        notes.append("The first column was taken to label the rows.")
    values = np.array([[sheet.parser.number(cell, row.line) for cell in row.cells] for row in rows])
    return Data(values, name, notes=notes)
