"""Checks of parameters, and the package's own warning."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._notes import Note, collecting, pass_on
from ._typing import Seed


class ReliabilityWarning(UserWarning):
    """A result was computed, but the method is known to be unreliable for such data."""


class TooFewCells(ValueError):
    """The lattice is too small for what was asked. Its message begins with those words."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Leave a note, which reaches the user as a warning unless a report takes it."""
    pass_on([Note(message, category)])


def warn_unreliable(message: str) -> None:
    warn(message, ReliabilityWarning)


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Collect the notes' texts, once each, for a report."""
    with collecting() as found:
        yield
    notes += [text for text in dict.fromkeys(note.text for note in found) if text not in notes]


def is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    if maximum is not None and value > maximum:
        raise ValueError(f"{name} is {value:,}, over the limit of {maximum:,}. Use a smaller one.")
    return int(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_level(alpha: object) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie strictly between 0 and 1, such as 0.05; got {alpha!r}.")
    return float(alpha)


def make_generator(seed: Seed) -> np.random.Generator:
    """Accept the seeds of both numpy and scikit-learn."""
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31 - 1, size=4))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be None, a non-negative integer, a Generator or a RandomState; "
            f"got {seed!r}."
        ) from error
