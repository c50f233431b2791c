"""Writing a filled field as a table like the one that was read."""

import csv
import datetime as dt
import gc
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._field.coordinates import LONGITUDE
from .._typing import Array
from ._cells import MISSING, is_value, kind_of
from ._placing import Placed, extended
from ._replacing import through_memory
from ._request import beside, pandas, require
from ._sheet import Coordinate, Sheet, Speller, Template, as_text

Rows = Iterable[Sequence[Any]]


@dataclass
class LongWriter:
    sheet: Sheet
    value: int
    #: The columns by which rows were selected.
    constant: list[int]
    coordinates: list[Coordinate]
    labels: list[Array]
    #: Each row's position in the flattened lattice.
    cells: Array

    @property
    def form(self) -> str:
        return self.sheet.form

    def write(self, path: Path, filled: Array, std: Array, dtype: str) -> None:
        before = [len(at) for at in self.labels]
        lengths = iter(filled.shape)
        shape = [next(lengths) if n > 1 else 1 for n in before]
        cells = np.ravel_multi_index(np.unravel_index(self.cells, before), shape)
        n_rows, in_order = len(cells), bool(np.all(np.diff(cells) > 0))
        absent = np.setdiff1d(np.flatnonzero(np.isfinite(filled.ravel())), cells)
        cells = np.concatenate([cells, absent])
        columns = [
            np.concatenate([column.original(), np.full(len(absent), None)])
            for column in self.sheet.columns
        ]
        for k in self.constant:
            columns[k][n_rows:] = columns[k][0]
        nodes = np.unravel_index(cells, shape)
        for coordinate, labels, length, at in zip(
            self.coordinates, self.labels, shape, nodes, strict=False
        ):
            labels = as_source_has(coordinate.name, extended(labels, length), coordinate.values)
            for k, speller in coordinate.spellers.items():
                known = columns[k][:n_rows]
                columns[k][n_rows:] = _at_nodes(known, at[:n_rows], labels, speller)[at[n_rows:]]
        given = np.append(self.sheet.columns[self.value].numbers(), np.full(len(absent), np.nan))
        values = filled.ravel()[cells]
        changed = values != given
        columns[self.value][changed] = values[changed]
        columns += [std.ravel()[cells], (changed & np.isfinite(values)).astype(int)]
        order = np.argsort(cells) if in_order else slice(None)
        rows = np.append(self.sheet.columns[0].lines - 1, np.full(len(absent), -1))
        self._save(path, [column[order] for column in columns], rows[order], dtype)

    def _save(self, path: Path, columns: list[Array], rows: Array, dtype: str) -> None:
        sheet = self.sheet
        header = list(sheet.header or sheet.names)
        for name in (f"{sheet.names[self.value]}_std", "filled"):
            while name in header:
                name += "_"
            header.append(name)
        if sheet.template is not None:
            named = dict(zip(header, columns, strict=True))
            sheet.template.save_long(path, named, rows, header[self.value], dtype)
            return
        if sheet.form not in ("npy", "npz"):
            save_tables(path, sheet.form, sheet.style, [header, *zip(*columns, strict=True)])
            return
        arrays = {name: _typed(column) for name, column in zip(header, columns, strict=True)}
        if sheet.form == "npz":
            save_npz(path, arrays)
        else:
            fields = [(name, array.dtype) for name, array in arrays.items()]
            save_npy(path, np.rec.fromarrays(list(arrays.values()), fields))


@dataclass
class Margin:
    """The rows or the columns of a wide table, with the cells that label them, if any."""

    axis: Placed
    cells: Array | None
    speller: Speller | None

    def labels(self, length: int) -> list[Any] | None:
        if self.cells is None:
            return None
        if self.speller is None:
            return [*self.cells, *(f"next {k + 1}" for k in range(length - len(self.cells)))]
        labels = extended(self.axis.labels, length)
        return list(_at_nodes(self.cells, self.axis.index, labels, self.speller))


@dataclass
class WideWriter:
    form: str
    style: dict[str, str]
    corner: str
    rows: Margin
    columns: Margin
    #: For a series that was read from a table of years by seasons, 1, or -1 if the years fall.
    unrolled: int = 0
    template: Template | None = None

    def write(self, path: Path, filled: Array, std: Array, dtype: str) -> None:
        if self.template is None:
            save_tables(path, self.form, self.style, self._table(filled), self._table(std))
            return
        for target, values, kind in ((path, filled, dtype), (beside(path), std, "float64")):
            header, *rows = self._table(values)
            self.template.save_wide(target, header, rows, self.rows.cells is not None, kind)

    def _table(self, values: Array) -> list[list[Any]]:
        side: list[Any] | None
        if self.unrolled:
            width = len(self.columns.axis.labels)
            values = np.append(values, np.full(-len(values) % width, np.nan)).reshape(-1, width)
            years = (self.rows.axis.labels.min() + np.arange(len(values)))[:: self.unrolled]
            side = list(self.rows.speller(years) if self.rows.speller else years.tolist())
            values = values[:: self.unrolled]
        else:
            side = self.rows.labels(len(values))
        rows, top = values.tolist(), self.columns.labels(values.shape[1])
        if side is not None:
            rows = [[label, *row] for label, row in zip(side, rows, strict=True)]
        if top is not None:
            rows.insert(0, top if side is None else [self.corner, *top])
        return list(rows)


def as_source_has(name: str, labels: Array, source: Array) -> Array:
    """Undo the joining of longitudes."""
    if not LONGITUDE.fullmatch(name) or labels.dtype.kind not in "iuf":
        return labels
    if source.min() >= 0 > labels.min() + 1e-9:
        return np.round(labels, 10) % 360
    return np.where(labels > 180, labels - 360, labels) if source.min() < 0 else labels


def _at_nodes(cells: Array, nodes: Array, labels: Array, speller: Speller) -> Array:
    """A cell for each node of an axis: the source's own where it has one, and else one like it."""
    every = np.full(len(labels), None)
    every[nodes] = cells
    new = np.setdiff1d(np.arange(len(labels)), nodes)
    if not len(new):
        return every
    if isinstance(cells[0], dt.date) and labels.dtype.kind == "M":
        every[new] = labels[new].astype("datetime64[us]").astype(object)
    else:
        every[new] = speller(labels[new])
    return every


def _typed(column: Array) -> Array:
    series = pandas().Series(column).infer_objects()
    if series.dtype.kind in "biufmM":
        return np.asarray(series)
    return np.array([as_text(cell) for cell in column])


def save_npy(path: Path, array: Array) -> None:
    with through_memory(path) as stream:
        np.save(stream, array)


def save_npz(path: Path, arrays: dict[str, Array]) -> None:
    with through_memory(path) as stream:
        np.savez_compressed(stream, **arrays)  # type: ignore[arg-type]


def save_tables(
    path: Path, form: str, style: dict[str, str], values: Rows, errors: Rows | None = None
) -> None:
    """Save a table, and any second one of errors on another sheet or in another file."""
    if form == "workbook" or (form == "frame" and path.suffix.lower() == ".xlsx"):
        name = style.get("sheet", "filled")
        _save_workbook(path, {name: values} | ({f"{name[:27]}_std": errors} if errors else {}))
        return
    _save_text(path, style, values)
    if errors:
        _save_text(beside(path), style, errors)


def _save_text(path: Path, style: dict[str, str], rows: Rows) -> None:
    delimiter = style.get("delimiter", "\t" if path.suffix.lower() == ".tsv" else ",")
    decimal, blank = style.get("decimal", "."), "NA" if delimiter == " " else ""

    def text(cell: Any) -> str:
        if isinstance(cell, str):
            return _inert(cell) or blank
        if isinstance(cell, float | np.floating):
            return "NA" if np.isnan(cell) else str(cell).replace(".", decimal)
        return _inert(as_text(cell)) or blank

    with path.open("w", encoding=style.get("encoding", "utf-8"), newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        writer.writerows([text(cell) for cell in row] for row in rows)


def _inert(text: str) -> str:
    """Keep a spreadsheet from running text as a formula."""
    bare = text.strip()
    if bare[:1] not in tuple("=+-@") or bare in MISSING or is_value(bare):
        return text
    return "'" + text


def _save_workbook(path: Path, sheets: dict[str, Rows]) -> None:
    openpyxl = require("openpyxl", "excel", "A workbook")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for i, row in enumerate(rows, 1):
            if i > 2**20 or len(row) > 2**14:
                raise ValueError(
                    "The result has more rows or columns than a workbook can hold. "
                    "Save the source as CSV."
                )
            for j, value in enumerate(row, 1):
                value = _for_workbook(value, label=i == 1)
                try:
                    cell = sheet.cell(i, j, value)
                except (ValueError, openpyxl.utils.exceptions.IllegalCharacterError):
                    value = "".join(filter(str.isprintable, str(value)))
                    cell = sheet.cell(i, j, value)
                if isinstance(value, str):
                    cell.data_type = "s"
    hook = sys.unraisablehook
    try:
        with through_memory(path) as stream:
            book.save(stream)
    except OSError as error:
        # The temporary files that openpyxl leaves open would each print the error again.
        sys.unraisablehook = lambda _: None
        error.__traceback__ = None
        gc.collect()
        raise
    finally:
        sys.unraisablehook = hook


def _for_workbook(value: Any, label: bool) -> Any:
    if not isinstance(value, str):
        zoned = getattr(value, "tzinfo", None) is not None
        return None if not as_text(value) else str(value) if zoned else value
    # The header is known only as text.
    if label and kind_of(value) == "number" and value.lstrip("-").replace(".", "", 1).isdecimal():
        return float(value) if str(float(value)).removesuffix(".0") == value else value
    return value or None
