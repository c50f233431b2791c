"""What a cell of text may be: missing, a number, a date or a truth value."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ._dates import is_clock, is_date

_WORDS = {"na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", "missing"}
MISSING = _WORDS | {"", ".", "..", ":", "-", "--", "?", "\u2013", "\u2014"}
# Fortran fills a field of any width with stars.
MISSING |= {"*" * width for width in range(1, 17)}
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(
    r"[-+\u2212]?(?=[.,]?\d)[\d.,'\u2019 \xa0\u202f]+([eE][-+]?\d+)?|[-+]?inf(inity)?",
    re.IGNORECASE,
)
_SPACERS = re.compile(r"['\u2019 \xa0\u202f](?=\d{3}(?!\d))")
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}(\.\d{3})+(,\d*)?"),
}
#: Runs of nines, the ends of the integer types, and the huge floats of GDAL, CMIP and NetCDF.
LIKELY_CODE = re.compile(
    r"-?9{2,}(\.9*0*)?|-9(\.9*0*)?|-?3276[678]|6553[45]|-?214748364[78]|-?[\d.]+e\+[23]\d"
)
#: Rows and columns that sum up the others.
SUMMARY = re.compile(
    r"((grand|row|col|column|sub)[ _.-]?)?(totals?|sums?|means?|averages?|avg|median|min(imum)?|"
    r"max(imum)?|sd|st\.?d(ev)?|all|annual|summe|gesamt|mittel(wert)?|moyenne|somme|suma|totale?|"
    r"media)[.:]?",
    re.IGNORECASE,
)


@lru_cache(2**13)
def kind_of(cell: str) -> str:
    if is_date(cell):
        return "date"
    if _NUMBER.fullmatch(cell) or cell.lower() in _TRUTH:
        return "number"
    return "clock" if is_clock(cell) else "text"


def is_value(cell: str) -> bool:
    return kind_of(cell) != "text"


def not_a_number(cell: str, where: str) -> ValueError:
    flagged = re.fullmatch(r"[-+]?[\d.,]*\d ?[^\d.,]+", cell)
    remedy = "Remove any units or flags from such cells" if flagged else "Correct it"
    return ValueError(
        f"{where}: {cell!r} is not a number. {remedy}, or give missing={cell!r} if it marks a gap."
    )


def find_decimal(cells: Iterable[str], delimiter: str) -> tuple[str | None, str | None]:
    """The decimal mark if a number proves it, and otherwise any number that leaves it in doubt."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if not marks or kind_of(cell) != "number":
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
    if proofs:
        return next(iter(proofs)), None
    return None, doubts.get(",") or (doubts.get(".") if delimiter == ";" else None)


@dataclass
class Parser:
    """How one file writes its cells."""

    decimal: str = "."
    #: Further spellings of a missing cell. Those that are numbers are matched later, by value.
    spellings: Sequence[str] = ()
    date_format: str | None = None

    def __post_init__(self) -> None:
        self.missing = MISSING | {s.lower() for s in self.spellings if kind_of(s) != "number"}

    def is_missing(self, cell: str) -> bool:
        return cell.lower() in self.missing

    def kind(self, cells: Iterable[str]) -> str:
        """What most of a column's cells are: number, date, clock, text, or empty if none is."""
        kinds = [kind_of(cell) for cell in cells if not self.is_missing(cell)]
        if not kinds:
            return "empty"
        usual = max(("number", "date", "clock"), key=kinds.count)
        return usual if 2 * kinds.count(usual) >= len(kinds) else "text"

    def number(self, cell: str) -> float | None:
        """The cell's number, NaN if it is missing, or None if it is neither."""
        if self.is_missing(cell):
            return np.nan
        if not _NUMBER.fullmatch(cell):
            return _TRUTH.get(cell.lower())
        thousands = "," if self.decimal == "." else "."
        text = _SPACERS.sub("", cell.replace("\u2212", "-"))
        if _GROUPED[self.decimal].fullmatch(text):
            text = text.replace(thousands, "")
        try:
            return None if thousands in text else float(text.replace(self.decimal, "."))
        except ValueError:
            return None
