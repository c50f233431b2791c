"""A progress bar with the time left, drawn on stderr if that is a terminal."""

import shutil
import sys
from time import monotonic
from typing import Self

_BAR_WIDTH = 20


class ProgressBar:
    """Counts steps of about equal cost. It leaves the line empty when it is done."""

    def __init__(self, total: float = 0, wanted: bool = True):
        self.total, self.done, self.text = total, 0.0, ""
        self.shown = wanted and sys.stderr is not None and sys.stderr.isatty()
        self._start, self._drawn = monotonic(), 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._write("")

    def expect(self, steps: float) -> None:
        """Say that at least so many steps are left."""
        self.total = max(self.total, self.done + steps)

    def advance(self, steps: float = 1, text: str | None = None) -> None:
        """Count finished steps, and say what is under way."""
        self.done += steps
        self.text = self.text if text is None else text
        share = min(self.done / self.total, 0.99) if self.total else 0.0
        line = f"[{'#' * round(_BAR_WIDTH * share):-<{_BAR_WIDTH}}] {share:4.0%}"
        if share:
            line += f", {_in_words((monotonic() - self._start) * (1 / share - 1))} left"
        self._write(f"{line}  {self.text}")

    def _write(self, line: str) -> None:
        if self.shown:
            line = "".join(filter(str.isprintable, line))[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:<{self._drawn}}\r", end="", file=sys.stderr, flush=True)
            self._drawn = len(line)


def _in_words(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
