"""Finding the table among a file's titles, blank rows and footnotes."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from .._typing import Array
from .cells import Row, split_rows, usual_width
from .values import MISSING, Parser, counts_up, find_decimal, is_value, not_a_number


@dataclass
class Sheet:
    header: list[str] | None
    rows: list[Row]
    parser: Parser
    #: Which columns hold numbers or dates.
    numeric: list[bool]
    #: The lines of blank rows among the data.
    blank: list[int]

    def cells(self, k: int) -> list[str]:
        return [row.cells[k] for row in self.rows]

    def column(self, k: int) -> Array:
        return self.parser.column(self.cells(k), [row.line for row in self.rows])


def read_sheet(
    text: str, delimiter: str | None, decimal: str | None, missing: Sequence[str]
) -> Sheet:
    every, found = split_rows(text, delimiter)
    rows = [row for row in every if any(row.cells)]
    if not any(is_value(cell) for row in rows for cell in row.cells):
        raise ValueError(
            "The file holds no numbers. Check its --delimiter, and remove any units from the cells."
        )
    if delimiter is None and found == "," and _split_decimals(rows, decimal):
        return read_sheet(text, ";", ",", missing)
    width = usual_width(rows)
    plain = Parser(".", missing)
    numeric = []
    for k in range(width):
        filled = [
            row.cells[k]
            for row in rows[-2000:]
            if len(row.cells) == width and not plain.is_missing(row.cells[k])
        ]
        numeric.append(2 * sum(map(is_value, filled)) >= max(len(filled), 1))

    def is_data(row: Row) -> bool:
        cells = list(itertools.compress(row.cells, numeric))
        return (
            len(row.cells) >= width
            and any(cells)
            and all(is_value(c) or plain.is_missing(c) for c in cells)
        )

    # A row of dashes under the header is a row of units, not of missing cells.
    begins = (
        k
        for k, row in enumerate(rows)
        if is_data(row) and (width == 1 or any(map(is_value, row.cells)))
    )
    start = next(begins, None)
    if start is None:
        raise ValueError("No row of the file is all numbers. Check its --delimiter.")
    header = _header(rows[:start], width, sum(numeric))
    body = [row for row in rows[start:] if row.cells != header]
    while (
        width > 1
        and sum(map(bool, body[-1].cells)) == 1
        and not is_data(body[-1])
        and not any(map(is_value, body[-1].cells))
    ):
        body.pop()
    for row in body:
        if len(row.cells) < width or any(row.cells[width:]):
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} cells, but most have {width}. Complete it, "
                f"and quote any cell that contains {found!r}."
            )
    used = [k for k in range(width) if any(row.cells[k] for row in body) or (header and header[k])]
    # An empty column between others may be a line of missing cells, so only the margins go.
    keep = slice(used[0], used[-1] + 1)
    body = [Row(row.line, row.cells[keep]) for row in body]
    decimal = decimal or find_decimal(
        (c for row in body for c in itertools.compress(row.cells, numeric[keep])), found
    )
    blank = [
        row.line for row in every if not any(row.cells) and body[0].line < row.line < body[-1].line
    ]
    return Sheet(header and header[keep], body, Parser(decimal, missing), numeric[keep], blank)


def _header(above: list[Row], width: int, n_numeric: int) -> list[str] | None:
    """The last row above the data that names its columns. Others are titles, or units."""
    for row in above:
        # A first row of data with one bad cell must not pass for a header.
        values = [cell for cell in row.cells if is_value(cell)]
        texts = [cell for cell in row.cells if cell and not is_value(cell)]
        mostly_values = len(values) > len(texts) and not counts_up(values)
        if len(row.cells) >= width and texts and (is_value(row.cells[0]) or mostly_values):
            raise ValueError(not_a_number(texts[0], row.line))
    full = [
        row
        for row in above
        if width - 1 <= len(row.cells)
        and sum(map(bool, row.cells)) >= max(n_numeric - 1, min(width, 2) - (not row.cells[0]))
    ]
    named = [
        row
        for row in full
        if not all(c.lower() in MISSING or re.fullmatch(r"[(\[].*[)\]]", c) for c in row.cells)
    ]
    if not named:
        return None
    cells = named[-1].cells
    # R leaves out the heading of its row names.
    return (["", *cells] if len(cells) < width else cells)[:width]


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
            "give --decimal or --delimiter."
        )
    return max(map(len, names)) == 1 if names else decimal != "."
