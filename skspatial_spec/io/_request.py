"""What the user asks of a reader, and what a reader finds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

from .._checks import warn
from .._typing import Array

#: The options that mean something for every kind of source.
_ALWAYS = ("missing", "not_missing", "max_cells", "notes", "left_out")
Where = Callable[[Array], str]


@dataclass
class Request:
    """The arguments of ``read_lattice``, and the notes that gather while it reads."""

    coords: Sequence[str] = ()
    value: str | None = None
    covariates: Sequence[str] = ()
    factors: Sequence[str] = ()
    missing: Sequence[str] = ()
    not_missing: Sequence[str] = ()
    select: Mapping[str, Any] = field(default_factory=dict)
    spacing: Mapping[str, Any] = field(default_factory=dict)
    layout: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    max_cells: int | None = None
    notes: list[str] = field(default_factory=list)
    #: The parts of the source that an output will not have.
    left_out: list[str] = field(default_factory=list)

    def refuse(self, source: str, *names: str) -> None:
        """Refuse these options, which mean nothing for this kind of source."""
        for name in names:
            if getattr(self, name):
                raise ValueError(f"{name}= does not apply to {source}. Leave it out.")

    def allow(self, source: str, *names: str) -> None:
        """Refuse all options but these."""
        self.refuse(source, *(f.name for f in fields(self) if f.name not in (*names, *_ALWAYS)))

    def note(self, text: str | None, left_out: str | None = None) -> None:
        if text and text not in self.notes:
            self.notes.append(text)
        if left_out:
            self.left_out.append(left_out)

    def afresh(self, **changes: Any) -> "Request":
        """A copy whose notes are its own."""
        return replace(self, notes=list(self.notes), left_out=list(self.left_out), **changes)


class Writer(Protocol):
    """What a reader remembers of its source, in order to write another like it."""

    @property
    def form(self) -> str:
        """The format that it writes."""

    def write(self, path: Path, filled: Array, std: Array, dtype: str) -> None:
        """Write ``path``, and any files that go with it in the same folder."""


@dataclass
class Found:
    values: Array
    #: The name and coordinates of each axis that is longer than one.
    labels: list[tuple[str, Array]]
    writer: Writer
    name: str | None = None
    exog: dict[str, Array] = field(default_factory=dict)
    #: Whether the labels are the source's own coordinates, and not mere positions.
    located: bool = True
    spacing: tuple[float, ...] | None = None
    #: What shows that the values are codes of classes, such as "a palette".
    classes: str | None = None
    #: Names some cells, given by their flat positions, if the source has lines to name them by.
    where: Where | None = None
    #: Why the grid is nearly empty, and what to do about it.
    doubt: str | None = None


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}. Install skspatial_spec with its [{extra}] extra."
        ) from error


def warn_left_out(parts: Sequence[str]) -> None:
    if parts:
        warn(f"The output leaves out {'; '.join(dict.fromkeys(parts))}.")


def pandas() -> Any:
    return require("pandas", "tables", "A table")


def listed(items: Sequence[object], most: int = 12) -> str:
    """Names for a message."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(repr(str(item)) for item in items[:most]) + rest


def position(names: Sequence[str], wanted: str, noun: str = "column") -> int:
    """Find an item by its name, in any case, or by its number."""
    matches = [k for k, name in enumerate(names) if name == wanted]
    matches = matches or [
        k for k, name in enumerate(names) if name.lower() == wanted.strip().lower()
    ]
    if not matches and wanted.isdecimal() and 0 < int(wanted) <= len(names):
        return int(wanted) - 1
    if len(matches) != 1:
        raise ValueError(
            f"{len(matches) or 'No'} {noun}s are named {wanted!r}. There are {listed(names, 40)}; "
            "their numbers will do too."
        )
    return matches[0]


def beside(path: Path) -> Path:
    """Where the errors go, in a format that holds one field."""
    return path.with_stem(path.stem + "_std")
