"""Notes: what a computation has to tell its user, held as values until a public call ends.

Python's warning filters belong to the whole process, and ``catch_warnings`` is not safe in threads.
So the package never records or silences its own warnings through them. Each thread collects its
notes in a list, which a report keeps, a worker returns, or a public call turns into warnings.
"""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple, cast


class Note(NamedTuple):
    text: str
    category: type[Warning]


_collected: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Hold back this thread's notes. They are dropped unless they are passed on."""
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def pass_on(notes: Iterable[Note]) -> None:
    """Hand notes to whoever collects them, or else warn at the line that called the package."""
    outer = _collected.get()
    if outer is not None:
        outer += [note for note in notes if note not in outer]
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(*note, stacklevel=level)


@contextmanager
def ignoring(category: type[Warning], message: str = "") -> Iterator[None]:
    """Silence one warning of another library, where that offers no other way.

    One narrow filter is added to the list in force and taken from the same list, so threads cannot
    leave it behind, or undo each other's filters.
    """
    filters = cast(list[object], warnings.filters)
    filters.insert(0, entry := ("ignore", re.compile(message), category, None, 0))
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)
