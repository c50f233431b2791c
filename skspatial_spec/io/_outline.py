"""Finding the table among a file's titles, units and footnotes, from a sample of its rows."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .._field.numbering import numbered
from ._cells import LIKELY_CODE, SUMMARY, Parser, is_value
from ._names import is_coordinate
from ._placing import are_labels, counts_up

REPEATED_HEADER = "Lines that repeat the header were skipped."


@dataclass
class Row:
    """The cells on the lines from ``line`` to ``last``, which differ if a cell holds a newline."""

    line: int
    last: int
    cells: list[str]


@dataclass
class Outline:
    header: Row | None
    #: The first and last lines of the data.
    first: int
    last: int
    kinds: list[str]
    notes: list[str]
    #: Whether any lines above or below are no part of the table.
    skips: bool
    #: The codes for missing cells that the footer declares.
    codes: list[str]


def find_outline(rows: Iterable[Row], sample: list[Row], parser: Parser) -> Outline:
    """``rows`` are read only as far as the first data. ``sample`` ends with the file's end."""
    width = _usual_width(sample)
    full = [row.cells for row in sample if len(row.cells) >= width]
    # The first row may be a header, which in a short file would outvote the data.
    kinds = [parser.kind(cells[k] for cells in full[len(full) > 1 :]) for k in range(width)]
    numeric = [kind not in ("text", "empty") for kind in kinds]

    above: list[Row] = []
    for first in rows:
        headed = bool(above) and _names_columns(above[-1], width, sum(numeric), parser)
        if len(first.cells) >= width and _is_data(first, numeric, headed, parser):
            break
        above.append(first)
    else:
        raise ValueError("No row of the file is all numbers. Check its delimiter=.")
    notes = []
    below = [row.cells for row in sample if row.line > first.line and len(row.cells) >= width]
    header: Row | None = None
    if _is_numbered_header(first.cells[:width], below[:200], kinds, parser) and not (
        headed and all(above[-1].cells[1:width])
    ):
        header = first
        notes.append(f"Line {first.line} was taken to label the columns.")
        start = first.last + 1
    else:
        # Rows of missing cells belong to the data, but dashes under a header are its units.
        while above and _is_gap(above[-1], first, numeric, parser):
            first = above.pop()
        header, start = _header(above, width, sum(numeric), parser), first.line
    if skipped := [row for row in above if row is not header]:
        notes.append(_skipped(skipped, "above the table"))
    body = [row for row in sample if row.line >= start]
    footer = []
    while len(body) > 1 and _is_footer(body[-1], body[-2], numeric, parser):
        footer.append(body.pop())
    if footer:
        notes.append(_skipped(footer[::-1], "below the table"))
    if header is not None and len(header.cells) < width:
        # R leaves out the heading of its row names; others, that of a trailing delimiter.
        cells = [*header.cells, ""] if kinds[-1] == "empty" else ["", *header.cells]
        header = Row(header.line, header.last, cells)
    codes = [code for row in footer if (code := _lone_code(row))]
    return Outline(header, start, body[-1].last, kinds, notes, bool(skipped or footer), codes)


def _usual_width(rows: Sequence[Row]) -> int:
    with_values = [row for row in rows if any(map(is_value, row.cells))]
    return Counter(len(row.cells) for row in with_values).most_common(1)[0][0]


def _skipped(rows: Sequence[Row], where: str) -> str:
    text = " ".join(filter(None, rows[0].cells))
    text = repr(text if len(text) < 40 else text[:37] + "...")
    if len(rows) == 1:
        return f"Line {rows[0].line}, {where}, was skipped: {text}."
    return f"{len(rows)} lines {where} were skipped, beginning with line {rows[0].line}: {text}."


def _is_data(row: Row, numeric: list[bool], headed: bool, parser: Parser) -> bool:
    """A row with a stray word is data too, and must not pass for a header."""
    cells = [c for c in itertools.compress(row.cells, numeric) if not parser.is_missing(c)]
    # Until there is a header, "inf" is likelier to be a name, as of inflation, than a number.
    cells = [cell for cell in cells if headed or cell.lower() not in ("inf", "infinity")]
    n_values = sum(map(is_value, cells))
    if not n_values or is_coordinate(cells[0]):
        return False
    return is_value(cells[0]) or 2 * n_values > len(cells) - headed


def _is_gap(row: Row, below: Row, numeric: list[bool], parser: Parser) -> bool:
    """Whether a row is one of missing cells."""
    cells = itertools.compress(row.cells, numeric)
    if len(row.cells) < len(numeric) or not all(map(parser.is_missing, cells)):
        return False
    labels = [
        (own, other)
        for own, other, is_numeric in zip(row.cells, below.cells, numeric, strict=False)
        if not is_numeric and not parser.is_missing(own)
    ]
    if labels:
        return any(numbered(pair) for pair in labels)
    return len(numeric) == 1 or row.line == 1 or not set(row.cells) <= {"", "-", "--"}


def _lone_code(row: Row) -> str | None:
    """A code for missing cells on a line of its own, as the files of climate indices end."""
    return row.cells[0] if len(row.cells) == 1 and LIKELY_CODE.fullmatch(row.cells[0]) else None


def _is_footer(row: Row, before: Row, numeric: list[bool], parser: Parser) -> bool:
    filled = [cell for cell in row.cells if not parser.is_missing(cell)]
    if len(numeric) == 1 or not filled:
        return False
    k = row.cells.index(filled[0])
    in_numbers = k >= len(numeric) or numeric[k]
    # A row that has its coordinates is a plot, even of a variety called Max. None is called Total.
    placed = sum(numeric) > 1 and any(list(itertools.compress(row.cells, numeric))[:1])
    placed &= not re.search(r"(total|sum|mean|average)s?\b", filled[0], re.IGNORECASE)
    if SUMMARY.fullmatch(filled[0]) and (in_numbers or (k == 0 and not placed)):
        return before.cells[k : k + 1] != filled[:1]
    # A row that was cut short begins as the others do. A footnote may hold numbers further on.
    worded = numeric[0] and k == 0 and not any(map(is_value, filled[:2]))
    if len(row.cells) != len(numeric) and (worded or _lone_code(row)):
        return True
    if any(map(is_value, filled)):
        return False
    if numbered([*before.cells[k : k + 1], filled[0]]):
        return False
    stray = any(cell in filled for cell in itertools.compress(row.cells, numeric))
    return len(row.cells) != len(numeric) or len(filled) == 1 or stray


def _is_numbered_header(
    top: list[str], below: list[list[str]], kinds: list[str], parser: Parser
) -> bool:
    """Whether the first row of numbers is the labels of the columns."""
    used = [k for k in range(len(top)) if top[k] or any(cells[k] for cells in below)]
    if not below:
        return False
    left, *rest = used
    # Footnotes and totals label no row.
    rows = [cells for cells in below if any(map(is_value, cells))]
    corner, side = top[left], [c[left] for c in rows if not SUMMARY.fullmatch(c[left])]
    while rest and not is_value(top[rest[-1]]) and top[rest[-1]]:
        used.remove(rest.pop())
    # Several columns of names may come before a long run of labels.
    while len(rest) > 6 and kinds[left] == kinds[rest[0]] == "text" and not is_value(top[rest[0]]):
        used.remove(rest.pop(0))
    labels, whole = [top[k] for k in rest if top[k]], [top[k] for k in used]
    from_zero = [str(k) for k in range(len(whole))]
    if whole == from_zero and len(whole) < 3:
        # What pandas writes above one or two columns of floats.
        return all("." in cells[k] or not cells[k] for cells in below for k in used)
    if len(whole) > 2 and whole in (from_zero, [str(k + 1) for k in range(len(whole))]):
        return True
    if parser.kind(labels) == "date" and len(labels) > 1 and kinds[rest[-1]] != "date":
        return True
    if not corner and labels and all(side):
        return (
            labels == from_zero[: len(labels)]
            or counts_up(labels)
            or kinds[left] != "number"
            or are_labels(side, parser)
        )
    if not is_value(corner) and not parser.is_missing(corner) and kinds[left] != "text":
        return are_labels(labels, parser) or (len(labels) > 1 and are_labels(side, parser))
    if not corner or kinds[left] == "text":
        if corner and numbered([corner, *side]):
            return False
        odd_one = bool(corner) and len(labels) > 2 and len(side) > 2 and bool(numbered(side))
        return counts_up(labels) or odd_one or (len(labels) > 5 and are_labels(labels, parser))
    # A row of measurements is not evenly spaced, unless the next is too.
    second = [below[0][k] for k in rest]
    return len(labels) > 4 and are_labels(labels, parser, 1) and not are_labels(second, parser, 1)


def _names_columns(row: Row, width: int, n_numeric: int, parser: Parser) -> bool:
    """Whether a row could be the header. Others are titles, or units."""
    return (
        width - 1 <= len(row.cells)
        and sum(map(bool, row.cells)) >= max(n_numeric - 1, min(width, 2) - (not row.cells[0]))
        and not all(parser.is_missing(c) or re.fullmatch(r"[(\[].*[)\]]", c) for c in row.cells)
    )


def _header(above: list[Row], width: int, n_numeric: int, parser: Parser) -> Row | None:
    named = [row for row in above if _names_columns(row, width, n_numeric, parser)]
    # Of the last two, the lower may be units without brackets.
    return max(named[:-3:-1], key=_how_like_names, default=None)


def _how_like_names(row: Row) -> tuple[bool, bool]:
    filled = list(filter(None, row.cells))
    different = len(set(filled)) == len(filled) >= len(row.cells) - 1
    return different, different and any(map(is_coordinate, filled))
