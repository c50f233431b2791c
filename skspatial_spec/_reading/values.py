"""From text cells to numbers and dates."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence

import numpy as np

from .._typing import Array

MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#nv",
    "<na>",
    "nan",
    "null",
    "none",
    "missing",
    ".",
    "-",
    "--",
    "?",
    "*",
    "\u2013",
    "\u2014",
}
_NUMBER = re.compile(
    r"[-+\u2212]?(?=[.,]?\d)[\d.,'\u2019 \xa0\u202f]+([eE][-+]?\d+)?|[-+]?inf(inity)?",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{4}-\d\d(-\d\d?([ T].*)?)?|\d{1,4}([-/.])\d\d?\3\d{1,4}|\d{4}[- ]?Q[1-4]")
_MONTH_NAME = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_SPACERS = re.compile(r"['\u2019 \xa0\u202f](?=\d{3}(?!\d))")


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or is_date(cell)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are labels such as 1, 2, 3 or V1, V2, V3."""
    matches = [re.fullmatch(r"(\D*?)(-?\d+(?:\.\d+)?)", cell) for cell in cells]
    if len(cells) < 3 or not all(matches) or len({match[1] for match in matches if match}) > 1:
        return False
    steps = np.diff([float(match[2]) for match in matches if match])
    return bool(steps[0] and np.allclose(steps, steps[0]))


def not_a_number(cell: str, line: int) -> str:
    if _MONTH_NAME.search(cell) and re.search(r"\d", cell):
        return f"Line {line}: {cell!r} names a month. Write dates as 2024-01-31."
    return f"Line {line}: {cell!r} is not a number. Correct it, or name it with --missing."


def find_decimal(cells: Iterable[str], delimiter: str) -> str:
    """The decimal mark, from the numbers in which it cannot be a thousands separator."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if not marks or not _NUMBER.fullmatch(cell) or is_date(cell):
            continue
        if marks.count(marks[-1]) > 1:
            proofs.setdefault("." if marks[-1] == "," else ",", cell)
        elif len(marks) == 1 and re.fullmatch(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}", cell):
            doubts.setdefault(marks[0], cell)
        else:
            proofs.setdefault(marks[-1], cell)
    if len(proofs) > 1:
        raise ValueError(
            f"The file mixes decimal marks, as in {proofs['.']!r} and {proofs[',']!r}. Use one."
        )
    doubt = doubts.get(",") or (doubts.get(".") if delimiter == ";" else None)
    if doubt and not proofs:
        raise ValueError(
            f"{doubt!r} is ambiguous: its mark may be decimal or separate thousands. Give "
            "--decimal."
        )
    return next(iter(proofs), ".")


class Parser:
    def __init__(self, decimal: str, missing: Sequence[str]):
        self.decimal, self.thousands = decimal, "," if decimal == "." else "."
        self.missing = MISSING | {spelling.lower() for spelling in missing}
        self.grouped = re.compile(rf"[-+]?\d{{1,3}}([{self.thousands}]\d{{3}})+([{decimal}]\d*)?")

    def is_missing(self, cell: str) -> bool:
        return cell.lower() in self.missing

    def number(self, cell: str, line: int) -> float:
        if self.is_missing(cell):
            return np.nan
        text = _SPACERS.sub("", cell.replace("\u2212", "-"))
        if self.grouped.fullmatch(text):
            text = text.replace(self.thousands, "")
        if _NUMBER.fullmatch(cell) and self.thousands not in text:
            try:
                return float(text.replace(self.decimal, "."))
            except ValueError:
                pass
        raise ValueError(not_a_number(cell, line))

    def column(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        if any(map(is_date, cells[:20])):
            return _dates(cells, lines)
        return np.array([self.number(cell, line) for cell, line in zip(cells, lines, strict=True)])


def _dates(cells: Sequence[str], lines: Sequence[int]) -> Array:
    for cell, line in zip(cells, lines, strict=True):
        if not is_date(cell):
            raise ValueError(f"Line {line}: {cell!r} is not a date. Write it as 2024-01-31.")
    if "Q" in cells[0]:
        cells = [f"{cell[:4]}-{3 * int(cell[-1]) - 2:02}" for cell in cells]
    if re.match(r"\d{4}-\d\d", cells[0]):
        try:
            return np.array([cell.removesuffix("Z") for cell in cells], dtype="datetime64[s]")
        except ValueError:
            pass
    readings = {}
    for pattern in ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y"):
        try:
            readings[pattern] = [
                dt.datetime.strptime(re.sub("[/.]", "-", cell), pattern) for cell in cells
            ]
        except ValueError:
            continue
    if len(readings) != 1:
        trouble = (
            "ambiguous, as day and month may be either way round" if readings else "not all valid"
        )
        raise ValueError(
            f"Dates such as {cells[0]!r} on line {lines[0]} are {trouble}. Write them as "
            "2024-01-31."
        )
    return np.array(readings.popitem()[1], dtype="datetime64[s]")
