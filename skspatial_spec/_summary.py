"""Paragraphs and tables, rendered once as text and once as HTML."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Table:
    rows: Sequence[Sequence[object]]
    header: Sequence[str] = ()


@dataclass(frozen=True)
class Heading:
    text: str


Block = str | Table | Heading


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _text(block: Block) -> str:
    if isinstance(block, str):
        return textwrap.fill(block, 88, break_on_hyphens=False, break_long_words=False)
    if isinstance(block, Heading):
        return f"{block.text}\n{'-' * min(len(block.text), 88)}"
    rows = [[_cell(value) for value in row] for row in (block.header, *block.rows) if len(row)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )


def _html(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    if isinstance(block, Heading):
        return f"<h3>{escape(block.text)}</h3>"
    rows = [("th", block.header), *(("td", row) for row in block.rows)]
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(_cell(value))}</{tag}>" for value in row) + "</tr>"
        for tag, row in rows
        if len(row)
    )
    return "<table>\n" + "\n".join(lines) + "\n</table>"


class Summary(str):
    """A plain-text summary that notebooks show as HTML."""

    _markup: str

    def to_html(self) -> str:
        """Return the same content as an HTML fragment, with all text escaped."""
        return self._markup

    def _repr_html_(self) -> str:
        return self._markup

    def __repr__(self) -> str:
        return str(self)


def render(*blocks: Block) -> Summary:
    summary = Summary("\n\n".join(map(_text, blocks)))
    summary._markup = "\n".join(map(_html, blocks))
    return summary


def describe_shape(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def format_lag(lag: Iterable[int]) -> str:
    steps = [str(k) for k in lag]
    return steps[0] if len(steps) == 1 else f"({', '.join(steps)})"


def one_line(value: object) -> str:
    """The repr of an estimator or model, without scikit-learn's line breaks."""
    return " ".join(repr(value).split())


def some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
