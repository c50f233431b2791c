"""From the bytes of a text file to plain UTF-8 lines, and their delimiter."""

import codecs
import re

from ._request import Request

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Invisible marks go, and full-width digits and signs become ordinary ones.
_PLAIN = dict.fromkeys("\ufeff\u200b\x1a", "") | {chr(0xFEE0 + k): chr(k) for k in b"+-.0123456789"}
_UNUSUAL = re.compile(f"[{''.join(_PLAIN)}]")


def decode(raw: bytes, request: Request) -> tuple[bytes, str]:
    """The text in UTF-8, with a line feed after each line, and the encoding that it had."""
    encoding = request.encoding
    if encoding is not None or not raw.isascii() or b"\0" in raw or b"\x1a" in raw:
        text, encoding = _text(raw, request)
        text = text.rstrip("\0")
        if "\0" in text:
            raise ValueError(
                "The file is not text, nor a workbook, Parquet, NumPy, NetCDF or GeoTIFF file. "
                "Save it as one of those."
            )
        raw = plain(text).encode()
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw if raw.endswith(b"\n") else raw + b"\n", encoding or "utf-8"


def plain(text: str) -> str:
    return _UNUSUAL.sub(lambda match: _PLAIN[match[0]], text)


def _text(raw: bytes, request: Request) -> tuple[str, str]:
    encoding = request.encoding
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8"), encoding or "utf-8"
    except (LookupError, UnicodeError) as error:
        if request.encoding or raw.startswith(tuple(_MARKS)[:4]):
            raise ValueError(
                f"The file cannot be read as {encoding}. Give its encoding=."
            ) from error
    # Digits are the same in every code page, so only names can come out wrong.
    request.note(
        "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give encoding=."
    )
    return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), "utf-8-sig"


def find_delimiter(lines: list[str]) -> str:
    """The first candidate that most lines contain. A comma may be a decimal mark, so it is late."""
    sample = [re.sub(r'"[^"]*"', '""', line).strip(" ") for line in lines if line.strip()][:400]
    for candidate in ";\t|, ":
        if 2 * sum(candidate in line for line in sample) > len(sample):
            return candidate
    return ","
