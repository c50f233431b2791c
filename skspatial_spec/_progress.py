"""Progress on stderr: tqdm's bar on a terminal, if tqdm is installed."""

import sys
from importlib.util import find_spec
from typing import Any, Self


def _bar(total: float) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        # tqdm would otherwise leave a thread running.
        monitor_interval = 0

    form = "{percentage:3.0f}%|{bar:20}| {remaining} left  {desc}"
    return Bar(total=total, leave=False, mininterval=0, miniters=0, smoothing=0, bar_format=form)


class ProgressBar:
    """Counts steps of about equal cost. It leaves the line empty when it is done."""

    def __init__(self, total: float = 0, wanted: bool = True):
        terminal = wanted and sys.stderr is not None and sys.stderr.isatty()
        self.shown = bool(terminal and find_spec("tqdm"))
        self._bar = _bar(total) if self.shown else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def expect(self, steps: float) -> None:
        """Say that at least this number of steps is left."""
        if self._bar is not None:
            self._bar.total = max(self._bar.total, self._bar.n + steps)

    def advance(self, steps: float = 1, text: str | None = None) -> None:
        """Count finished steps, and say what is under way."""
        if self._bar is not None:
            if text is not None:
                self._bar.set_description_str("".join(filter(str.isprintable, text)), refresh=False)
            self._bar.update(min(steps, self._bar.total - self._bar.n))
