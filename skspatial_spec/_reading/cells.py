"""From bytes to rows of text cells."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Invisible marks go, and full-width digits and signs become ordinary ones.
_PLAIN = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0xFEE0 + k: k for k in b"+-.0123456789"}


@dataclass
class Row:
    line: int
    cells: list[str]


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("The file is a workbook or an archive. Save or unpack it as CSV or .npy.")
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, UnicodeDecodeError) as error:
        if encoding is not None:
            raise ValueError(
                f"The file cannot be read as {encoding}. Give its --encoding."
            ) from error
        # Digits are the same in every code page, so only names can come out wrong.
        text = raw.decode("cp1252", errors="replace")
        notes.append(
            "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give "
            "--encoding."
        )
    text = text.rstrip("\0")
    if "\0" in text:
        raise ValueError("The file is not text. Give a CSV or .npy file.")
    return re.sub(r"\r+\n|\r", "\n", text.translate(_PLAIN))


def _delimiter(lines: list[str]) -> str:
    """The first candidate that most lines contain. A comma may be a decimal mark, so it is late."""
    sample = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines if line.strip()][:400]
    for candidate in ";\t|,":
        if 2 * sum(candidate in line for line in sample) > len(sample):
            return candidate
    return " " if 2 * sum(" " in line for line in sample) > len(sample) else ","


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows that are not comments, with trimmed cells, and the delimiter."""
    lines = [
        "" if re.match(r"\s*#(?!N/A|[A-Z/0]+[!?])", line) else line for line in text.split("\n")
    ]
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter or _delimiter(lines)
    if len(delimiter) != 1:
        raise ValueError(f"The delimiter must be one character, or 'tab'; got {delimiter!r}.")
    # A lone pair of quotes is how a missing value is written in a file of one column.
    lines = ["NA" if line == '""' else line.strip() if delimiter == " " else line for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    try:
        return [
            Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader
        ], delimiter
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} cannot be read ({error}). Look for an unclosed quote."
        ) from error


def usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]
