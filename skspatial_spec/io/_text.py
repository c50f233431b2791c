"""Delimited text: its outline is found from its two ends, and pandas parses what lies between."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._notes import ignoring
from .._typing import Array
from ._cells import MISSING, Parser, find_decimal, is_date, is_value
from ._dates import iso_style
from ._decoding import decode, find_delimiter
from ._names import is_coordinate
from ._outline import REPEATED_HEADER, Outline, Row, find_outline
from ._request import Request, pandas
from ._sheet import Column, Sheet

#: The sample takes this many bytes from each end, and at least this many lines.
_SAMPLE_BYTES, _SAMPLE_LINES = 4000, 60
_COMMENT = re.compile(rb"(?m)^[ \t]*#(?!N/A|NV\b|[A-Z/0]+[!?])(.*)")
_NOT_AN_ENTRY = re.compile(_COMMENT.pattern.replace(b"(?!", rb"(?!\d+[,;\t]\S|"))
_NUMBER_FIRST = re.compile(rb'\n[ \t"]*[-+.]?\d')


def read_text(raw: bytes, request: Request) -> Sheet:
    data, encoding = decode(raw, request)
    if data.isspace():
        raise ValueError("The file is empty, and holds no numbers. Fetch or save it again.")
    delimiter = "\t" if request.delimiter in ("tab", r"\t") else request.delimiter
    if declared := re.match(rb'(?i)"?sep=(.)"?[,; \t]*(?=\n)', data):
        delimiter, data = delimiter or declared[1].decode(), data[declared.end() :]
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\n\r'):
        raise ValueError(f"The delimiter must be one character, or 'tab'; got {delimiter!r}.")
    sheet = parse_text(data, delimiter, request.decimal, request)
    sheet.style["encoding"] = encoding
    return sheet


def parse_text(data: bytes, given: str | None, decimal: str | None, request: Request) -> Sheet:
    data, comments = _without_comments(data)
    if b'"' in data:
        # A lone pair of quotes is how a missing value is written in a file of one column.
        data = re.sub(rb'""(?<![^\n]"")(?=\n)', b"NA", data)
    parts = _ends(data)
    delimiter = given or _delimiter(parts[0][1].decode().split("\n"))
    if delimiter == " " and (b" \n" in data or b"\t" in data):
        data = re.sub(rb" +\n", b"\n", data.replace(b"\t", b" "))
        parts = _ends(data)
    sample = [row for line, part in parts for row in _rows(part, delimiter, line)]
    if not _any_value(sample) and not _any_value(sample := list(_rows(data, delimiter))):
        raise ValueError(
            f"The file holds no numbers when it is split at {delimiter!r}. Give its delimiter=, "
            "and remove any units from the cells."
        )
    if given is None and delimiter == "," and _split_decimals(sample, decimal):
        delimiter, decimal = ";", ","
        sample = [row for line, part in parts for row in _rows(part, delimiter, line)]
    parser = Parser(decimal or ".", request.missing, request.date_format)
    for spelling in sorted(parser.missing - MISSING):
        if spelling not in data.decode().lower():
            request.note(f"The missing code {spelling!r} matches no cell.")
    outline = find_outline(_rows(data, delimiter), sample, parser)
    header = _header(outline, comments, delimiter)
    for note in outline.notes:
        request.note(note)
    request.missing = [*request.missing, *outline.codes]
    if comments or outline.skips:
        request.left_out.append("the titles, comments and footnotes")
    if comments:
        last = max(comments)
        request.note(
            f"Lines that begin with # were skipped ({len(comments):,} in all), the last being "
            f"line {last}: {comments[last][:40]!r}."
        )
    body = _body(data, parts[-1][0] - 1 + parts[-1][1].count(b"\n"), delimiter, outline, request)
    inside = [row.cells for row in sample if outline.first <= row.line <= outline.last]
    numeric = [kind in ("number", "empty") for kind in outline.kinds]
    parser.decimal = decimal or _decimal(body, inside, numeric)
    columns = _columns(body, header, outline.kinds, inside, parser, request)
    lines = body.lines
    blank = []
    if lines[-1] - lines[0] >= len(lines):
        blank = [line for line in body.blank if line > lines[0] and line not in comments]
    header = header and [header[column.number] for column in columns]
    style = {"delimiter": delimiter, "decimal": parser.decimal, "left": str(columns[0].number)}
    for k, column in enumerate(columns):
        column.number, column.name = k, column.name or f"column {k + 1}"
    return Sheet(header, columns, blank, "text", style)


def _any_value(rows: list[Row]) -> bool:
    return any(is_value(cell) for row in rows for cell in row.cells)


def _delimiter(lines: list[str]) -> str:
    found = find_delimiter(lines)
    # The spaces of a lone column of dates part nothing.
    return "," if found == " " and any(map(is_date, lines[-3:])) else found


def _without_comments(data: bytes) -> tuple[bytes, dict[int, str]]:
    """Blank the comments, so that lines keep their numbers, and return them by line."""
    if b"#" not in data:
        return data, {}
    comments, line, done = {}, 1, 0
    # An entry may be called #12, but among numbers that is a row which was struck out.
    pattern = _COMMENT if len(_NUMBER_FIRST.findall(data[-_SAMPLE_BYTES:])) > 1 else _NOT_AN_ENTRY
    for match in pattern.finditer(data):
        line, done = line + data.count(b"\n", done, match.start()), match.start()
        comments[line] = match[1].decode().strip()
    return pattern.sub(b"", data) if comments else data, comments


def _ends(data: bytes) -> list[tuple[int, bytes]]:
    """The start and the end of the text, each after the number of its first line."""
    start = re.search(rb"\S", data)
    head = data.find(b"\n", (start.start() if start else 0) + _SAMPLE_BYTES) + 1
    tail = data.rfind(b"\n", 0, max(len(data) - _SAMPLE_BYTES, 0)) + 1
    for _ in range(_SAMPLE_LINES):
        head, tail = head and data.find(b"\n", head) + 1, data.rfind(b"\n", 0, max(tail - 1, 0)) + 1
    if not 0 < head < tail or data.count(b'"', 0, head) % 2 or data.count(b'"', tail) % 2:
        return [(1, data)]
    if not re.search(rb"\d", data[tail:]):
        return [(1, data)]
    return [(1, data[:head]), (data.count(b"\n", 0, tail) + 1, data[tail:])]


def _rows(data: bytes, delimiter: str, first: int = 1, blank: bool = False) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if blank or any(cells):
                yield Row(line, first + reader.line_num - 1, cells)
            line = first + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"Line {line} cannot be read ({error}). Look for an unclosed quote."
        ) from error


def _split_decimals(rows: list[Row], decimal: str | None) -> bool:
    """Whether the commas are the decimal marks of a file with one column."""
    body = [row.cells for row in rows if is_value(row.cells[0])]
    if (
        not body
        or not all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(cells)) for cells in body)
        or max(map(len, body)) < 2
    ):
        return False
    names = [row.cells for row in rows if not is_value(row.cells[0])]
    if not names and decimal is None and min(map(len, body)) == 2:
        raise ValueError(
            f"{','.join(body[0])!r} is ambiguous: it may be one number or two. Add a header, or "
            "give decimal=',' for one, or delimiter=',' for two."
        )
    return max(map(len, names)) == 1 if names else decimal != "."


def _header(outline: Outline, comments: dict[int, str], delimiter: str) -> list[str] | None:
    if outline.header is not None:
        return outline.header.cells[: len(outline.kinds)]
    # NumPy writes its header as a comment.
    for row in _rows(comments.get(outline.first - 1, "").encode(), delimiter):
        if len(row.cells) == len(outline.kinds) and any(map(is_coordinate, row.cells)):
            del comments[outline.first - 1]
            return row.cells
    return None


@dataclass
class Body:
    """The rows of data, each with at least the table's width."""

    data: bytes
    delimiter: str
    width: int
    lines: Array
    #: The lines of the blank rows, which ``data`` no longer has.
    blank: list[int]

    @cached_property
    def padded(self) -> bool:
        """Whether any cell begins with a space. Allowing for that slows pandas."""
        if b" " not in self.data:
            return False
        # The text ends in a newline, which therefore also comes "before" its first byte.
        text = np.frombuffer(self.data, np.uint8)
        before = text[np.flatnonzero(text == ord(" ")) - 1]
        return bool(np.any((before == ord("\n")) | (before == ord(self.delimiter))))

    def parse(self, decimal: str = ".", **options: Any) -> Any:
        data, delimiter = self.data, self.delimiter.encode()
        if decimal == ",":
            # A point that separates thousands must then fail to be a number, as a comma does.
            swap = bytes.maketrans(b".,", b",.")
            data, delimiter = data.translate(swap), delimiter.translate(swap)
        pd = pandas()
        # Before 3.1, the default parser could miss the nearest float.
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"
        try:
            with ignoring(pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    io.BytesIO(data),
                    sep=delimiter.decode(),
                    header=None,
                    usecols=range(self.width),
                    skipinitialspace=self.padded,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    **options,
                )
            if len(frame) != len(self.lines):
                raise ValueError("its rows cannot be told apart")
        except (ValueError, OverflowError) as error:
            lines = zip(self.lines, io.BytesIO(data), strict=False)
            where = next((f"Line {n}" for n, line in lines if line.count(b'"') % 2), "The table")
            raise ValueError(
                f"{where} cannot be read. Look for an unclosed quote, or a row of another length."
            ) from error
        return frame

    @cached_property
    def cells(self) -> Array:
        return self.parse(dtype=object, na_filter=False).to_numpy()

    def column(self, k: int) -> Array:
        return self.cells[:, k]


def _body(data: bytes, n_lines: int, delimiter: str, outline: Outline, request: Request) -> Body:
    start, end = 0, len(data)
    for _ in range(outline.first - 1):
        start = data.index(b"\n", start) + 1
    for _ in range(n_lines - outline.last):
        end = data.rindex(b"\n", 0, end - 1) + 1
    header = outline.header and data[:start].split(b"\n")[outline.header.line - 1]
    data, width, mark = data[start:end], len(outline.kinds), delimiter.encode()
    n_lines = outline.last - outline.first + 1
    lines = np.arange(outline.first, outline.last + 1, dtype=np.int32)
    skeleton = data.translate(None, bytes(set(range(256)) - {mark[0], 10}))
    # A header of numbers may well equal a row of data.
    letters = set(re.findall(rb"[A-Za-z]", header or b""))
    # Single bytes are found many times faster.
    repeats = bool(
        header and letters and all(x in data for x in letters) and header + b"\n" in data
    )
    blank = rb'[ \t"\xc2\xa0' + re.escape(mark) + rb"]*\n"
    # Spaces that pad a line could make up for an absent cell.
    padded = delimiter == " " and (b"  " in data or b"\n " in data or data[:1] == b" ")
    if (
        not padded
        and skeleton == (mark * (width - 1) + b"\n") * n_lines
        and not repeats
        and not re.match(blank, data)
        and not re.search(b"\n" + blank, data)
    ):
        return Body(data, delimiter, width, lines, [])
    kept, gaps, keep = [], [], np.ones(n_lines, bool)
    for row in _rows(data, delimiter, outline.first, blank=True):
        if not any(row.cells):
            gaps.append(row.line)
        elif repeats and outline.header and row.cells[-width:] == outline.header.cells[-width:]:
            request.note(REPEATED_HEADER)
        elif len(row.cells) < width or any(row.cells[width:]):
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} cells, but most have {width}. Complete it, "
                f"and quote any cell that contains {delimiter!r}."
            )
        else:
            kept.append(row.line)
            continue
        keep[row.line - outline.first : row.last - outline.first + 1] = False
    if not keep.all():
        data = b"".join(itertools.compress(io.BytesIO(data), keep))
    return Body(data, delimiter, width, np.array(kept), gaps)


def _decimal(body: Body, sample: list[list[str]], numeric: list[bool]) -> str:
    cells = (cell for row in sample for cell in itertools.compress(row, numeric))
    mark, doubt = find_decimal(cells, body.delimiter)
    # Between commas, a point is a decimal point unless some number is quoted.
    rivals = b'"' if body.delimiter == "," else b".," if body.delimiter == ";" else b","
    if mark is None and len(sample) < len(body.lines) and any(c in body.data for c in rivals):
        everything = pandas().unique(body.cells[:, numeric].reshape(-1))
        mark, doubt = find_decimal(map(str.strip, everything), body.delimiter)
    if doubt:
        raise ValueError(
            f"{doubt!r} is ambiguous: its mark may be decimal or separate thousands. "
            "Give decimal='.' or decimal=','."
        )
    return mark or "."


def _columns(
    body: Body,
    header: list[str] | None,
    kinds: list[str],
    sample: list[list[str]],
    parser: Parser,
    request: Request,
) -> list[Column]:
    """The columns between the empty margins. One between others may be of missing cells."""
    spellings = {
        form
        for spelling in (*parser.missing, "NaN")
        for form in (spelling, spelling.upper(), spelling.title())
        if parser.decimal == "." or not {".", ","} & set(form)
    }
    numeric = {k for k, kind in enumerate(kinds) if kind in ("number", "empty")}
    styles = {
        k: style
        for k, kind in enumerate(kinds)
        if kind == "date" and (style := iso_style([row[k] for row in sample if len(row) > k]))
    }
    frame = body.parse(
        parser.decimal,
        dtype={k: object for k in range(body.width) if k not in numeric and k not in styles},
        na_values=dict.fromkeys(numeric, spellings),
        parse_dates=list(styles),
        date_format="ISO8601",
    )
    columns, used = [], []
    for k, kind in enumerate(kinds):
        series, name = frame[k], header[k] if header else ""
        column = Column(name, kind, partial(body.column, k), None, parser, body.lines, number=k)
        if k in styles:
            if series.dtype.kind == "M" and not series.hasnans:
                column.parsed = series.dt.tz_localize(None).to_numpy("datetime64[us]")
                column.style = styles[k]
        elif k not in numeric and parser.decimal == ".":
            column.load = series.to_numpy
        elif k in numeric and series.dtype.kind in "iuf":
            column.parsed = series.to_numpy()
            column.kind = "empty" if kind == "empty" and series.isna().all() else "number"
        elif kind == "empty":
            column.kind = parser.kind(column.levels[1])
        columns.append(column)
        if name or column.kind != "empty" or any(row[k] for row in sample if len(row) > k):
            used.append(k)
    if header is None and len(used) > 1 and used[-1] - used[0] + 1 < len(columns):
        request.note(
            "Empty columns at the edge were skipped. Write NA where they stand for missing cells."
        )
    return columns[used[0] : used[-1] + 1]
