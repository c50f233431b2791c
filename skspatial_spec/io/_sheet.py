"""A table's columns, wherever they came from, and their reading as numbers or coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from .._field.calendars import SERIAL_ORIGIN, as_times, date_codes, may_be_serial, serial_dates
from .._field.numbering import numbered
from .._field.tables import column_names, get_column
from .._typing import Array
from ._cells import Parser, not_a_number
from ._dates import MONTHS, DateStyle, parse_clocks, parse_dates, split_years
from ._names import role
from ._request import pandas

#: Writes new labels of an axis as the source writes its own.
Speller = Callable[[Array], Sequence[Any]]
#: A factor may well have a level "none" or "-", so fewer spellings mean that it has no level.
_NO_LEVEL = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>"}
_DATED = ("date", "time", "month", "quarter", "day")


@dataclass
class Coordinate:
    """One axis of a table: a value for each row, and how its columns would write further ones."""

    name: str
    values: Array
    spellers: dict[int, Speller]
    note: str | None = None


@dataclass
class Column:
    name: str
    #: One of number, date, clock, text and empty.
    kind: str
    #: Fetches the cells, which is slower than ``parsed``.
    load: Callable[[], Array]
    #: The numbers or dates, if the source's library made such of the whole column.
    parsed: Array | None
    parser: Parser
    #: The line, or row, of each cell in the source.
    lines: Array
    unit: str = "Line"
    number: int = 0
    #: Fetches a workbook's own numbers and dates, of which ``load`` gives the text.
    fetch: Callable[[], Array] | None = None
    #: How the dates in ``parsed`` were written, if they were text.
    style: Speller | None = None

    def original(self) -> Array:
        return (self.fetch or self.load)()

    def where(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def take(self, rows: Array) -> Self:
        parsed = None if self.parsed is None else self.parsed[rows]
        load, fetch = partial(_take, self.load, rows), partial(_take, self.original, rows)
        return replace(self, load=load, fetch=fetch, parsed=parsed, lines=self.lines[rows])

    @cached_property
    def levels(self) -> tuple[Array, list[str]]:
        """A code for each row, and the text that each code stands for."""
        codes, cells = pandas().factorize(self.load(), use_na_sentinel=False)
        return codes, [cell.strip() if isinstance(cell, str) else as_text(cell) for cell in cells]

    def _where_level(self, code: int) -> str:
        return self.where(int(np.argmax(self.levels[0] == code)))

    def text(self) -> Array:
        codes, cells = self.levels
        return np.array(cells, object)[codes]

    def factor(self) -> Array:
        codes, cells = self.levels
        return np.array([None if cell in _NO_LEVEL else cell for cell in cells], object)[codes]

    def numbers(self) -> Array:
        if self.parsed is not None and self.kind == "number":
            return self.parsed
        codes, cells = self.levels
        numbers = [self.parser.number(cell) for cell in cells]
        if None in numbers:
            code = numbers.index(None)
            raise not_a_number(cells[code], self._where_level(code))
        return np.array(numbers, float)[codes]

    @cached_property
    def coordinate(self) -> Coordinate:
        values, speller, note = self._read_coordinate()
        return Coordinate(self.name, values, {self.number: speller}, note)

    def _read_coordinate(self) -> tuple[Array, Speller, str | None]:
        if self.parsed is not None and self.kind in ("date", "clock"):
            return self.parsed, self.style or _plain, None
        if self.kind == "number":
            values = self.numbers()
            if not np.isfinite(values).all():
                raise self._lacking(self.where(int(np.argmin(np.isfinite(values)))))
            if values.dtype == float and is_whole(values):
                values = values.astype(np.int64)
            elif np.abs(values).max() < 1e38 and np.all(np.float32(values[:99]) == values[:99]):
                # Single precision that was printed in full is no more exact for that.
                single = values.astype(np.float32)
                if values.dtype == float and np.array_equal(single, values):
                    values = single if np.any(values * 64 % 1) else values
            if role(self.name) in _DATED and (dates := serial_dates(values)) is not None:
                start = str(dates.min())[:10]
                said = f"{self.name!r} was read as a spreadsheet's day numbers, from {start}."
                return dates, _serial_numbers, said
            note = None
            if role(self.name) == "date" and may_be_serial(values):
                note = (
                    f"{self.name!r} holds numbers such as {values[0]}, so no calendar was used. If "
                    "they are a spreadsheet's day numbers, format them as dates and save again."
                )
            return values, partial(_numbers_like, values.min()), note
        codes, cells = self.levels
        if not self.parser.missing.isdisjoint(map(str.lower, cells)):
            code = next(k for k, cell in enumerate(cells) if self.parser.is_missing(cell))
            raise self._lacking(self._where_level(code))
        if self.kind == "clock":
            return parse_clocks(cells, self._where_level)[codes], _clocks, None
        if not self.parser.date_format and (years := split_years(cells)):
            return years[0][codes], years[1], f"{cells[0]!r} and the like were read as years."
        if self.kind == "date":
            dates, style, note = parse_dates(cells, self._where_level, self.parser.date_format)
            return dates[codes], style, note
        if all(cell.lower() in MONTHS for cell in cells):
            return np.array([MONTHS[cell.lower()] for cell in cells])[codes], _month_names, None
        if (series := numbered(cells)) is None:
            raise ValueError(
                f"The coordinate {self.name!r} holds text, such as {cells[0]!r}, that does not "
                "say where a row lies. Use numbers, dates (with date_format= if they are "
                "unusual), or labels such as R1, R2; or choose one of its values, as with "
                f"select={ {self.name: str(cells[0])} }."
            )
        order = "alphabetical order" if series.letter else "the order of their numbers"
        note = f"The labels in {self.name!r}, such as {cells[0]!r}, were placed in {order}."
        return series.numbers[codes], series.spell, note

    def _lacking(self, where: str) -> ValueError:
        return ValueError(
            f"{where}: the coordinate {self.name!r} is missing or infinite. Complete the row, "
            "unmerge any merged cells, or drop it."
        )


class Template(Protocol):
    def save_long(
        self, path: Path, columns: dict[str, Array], rows: Array, value: str, dtype: str
    ) -> None:
        """``rows`` has the source's row for each, or -1. The errors and flags come last."""

    def save_wide(
        self, path: Path, header: list[Any], rows: list[list[Any]], labelled: bool, dtype: str
    ) -> None: ...


@dataclass
class Sheet:
    header: list[str] | None
    columns: list[Column]
    #: The lines of blank rows among the data.
    blank: Sequence[int] = ()
    #: How to write such a table: text, workbook, frame, parquet, npy or npz, and its options.
    form: str = "frame"
    style: dict[str, str] = field(default_factory=dict)
    #: For Parquet, which has types to keep, what writes a table like this one.
    template: Template | None = None

    def __len__(self) -> int:
        return len(self.columns[0].lines)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def take(self, rows: Array) -> Self:
        return replace(self, columns=[column.take(rows) for column in self.columns])


def column_of(name: str, cells: Sequence[Any], parser: Parser, line: int = 1) -> Column:
    """A column made of a few cells, such as those of a header."""
    load = partial(np.array, list(cells), object)
    kind = parser.kind(map(as_text, cells))
    return Column(name, kind, load, None, parser, np.full(len(cells), line))


def sheet_of(table: Any, parser: Parser) -> Sheet:
    """The sheet of a data frame, a dict of columns or a structured array."""
    pd = pandas()
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if isinstance(table, pd.DataFrame):
        # Beside a long table's own coordinates, row numbers are left over from some sorting.
        index = table.index
        matrix = len(table.columns) == 1 or numbered(table.columns) is not None
        counts = index.equals(pd.RangeIndex(len(index))) or not matrix
        if any(index.names) or index.nlevels > 1 or index.dtype.kind not in "iu" or not counts:
            table = table.reset_index(drop=set(index.names) <= set(table.columns))
    names = column_names(table) or []
    given = [get_column(table, name) for name in names]
    shapes = {np.shape(column) for column in given}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise ValueError(
            "The table is empty, or its columns differ in length. Give each a cell in every row."
        )
    lines = np.arange(1, shape[0] + 1)
    columns = []
    for k, (name, cells) in enumerate(zip(names, given, strict=True)):
        values = np.asarray(cells)
        if np.ma.isMaskedArray(cells):
            values = np.array(cells.tolist(), object)
        elif values.dtype.kind == "S":
            values = np.char.decode(values, errors="replace")
        parsed = None
        if values.dtype.kind in "biuf":
            kind, parsed = "number", values.astype(int) if values.dtype == bool else values
        elif not isinstance(values[0], str) and (parsed := as_times(cells)) is not None:
            kind = "clock" if parsed.dtype.kind == "m" else "date"
            values = parsed if values.dtype.kind in "mM" else values
        else:
            kind = parser.kind(map(as_text, values[:: 1 + len(values) // 2000]))
        load = partial(np.array, values, object)
        columns.append(Column(as_text(name), kind, load, parsed, parser, lines, "Row", k))
    return Sheet([column.name for column in columns], columns)


def is_whole(values: Array) -> bool:
    return values.dtype.kind in "iu" or bool(
        np.array_equal(values, np.round(values)) and np.abs(values).max() < 2**53
    )


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or pandas().isna(cell) is True:
        return ""
    return str(cell).removesuffix(".0" if isinstance(cell, float) else " 00:00:00")


def _take(load: Callable[[], Array], rows: Array) -> Array:
    return load()[rows]


def _plain(labels: Array) -> Sequence[Any]:
    return list(labels.astype(object))


def _numbers_like(low: float, labels: Array) -> Sequence[Any]:
    if labels.dtype.kind == "M":
        return list(date_codes(labels, low).tolist())
    return [int(x) if x == int(x) else float(f"{x:.12g}") for x in labels]


def _serial_numbers(dates: Array) -> Sequence[Any]:
    return _numbers_like(0, (dates - SERIAL_ORIGIN) / np.timedelta64(1, "D"))


def _clocks(labels: Array) -> Sequence[str]:
    return [str(time) for time in labels.astype(object)]


def _month_names(labels: Array) -> Sequence[str]:
    return DateStyle("%b")((labels - 1).astype("datetime64[M]"))
