"""Placing the rows or columns of a matrix by their labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import noting
from .._field.continuing import next_labels
from .._field.coordinates import RepeatedCoordinates, find_grid
from .._field.numbering import numbered
from .._typing import Array
from ._cells import Parser
from ._request import Request
from ._sheet import column_of
from ._spacing import on_steps

#: Labels of rows or columns must fill this share of their grid. Measurements seldom do.
LEAST_FILL = 0.5


@dataclass
class Placed:
    """One axis of a matrix: the node of each entry in the source, and the labels of all nodes."""

    name: str
    index: Array
    labels: Array
    #: Whether the labels are the source's own.
    located: bool = True

    @classmethod
    def in_order(cls, name: str, length: int) -> "Placed":
        return cls(name, np.arange(length), np.arange(length), located=False)

    @property
    def fill(self) -> float:
        return len(self.index) / len(self.labels)


def place(name: str, values: Any, request: Request, step: Any = None) -> Placed:
    """Labels that fall keep falling. Any others are sorted, and absent ones leave gaps."""
    values = on_steps(name, values, step, request)
    try:
        with noting(request.notes):
            grid = find_grid({name: values}, {name: step}, request.max_cells)
    except RepeatedCoordinates as error:
        twice = np.asarray(values)[np.argmax(np.bincount(error.cells)[error.cells] > 1)]
        raise ValueError(
            f"The labels along {name!r} have {twice} more than once. Drop or correct the repeats."
        ) from error
    axis = grid.axes[name]
    index, labels, moves = axis.index, axis.labels, np.diff(axis.index)
    request.note(axis.note)
    if len(moves) and np.all(moves < 0):
        index, labels = axis.length - 1 - index, labels[::-1]
    elif np.any(moves < 0):
        request.note(f"The labels along {name!r} were out of order, and were sorted.")
    if absent := axis.length - len(index):
        request.note(
            f"The labels along {name!r} skip {absent:,} of {axis.length:,} places, whose cells "
            "are missing."
        )
    return Placed(name, index, labels)


def spread(values: Array, axes: Sequence[Placed]) -> Array:
    """Move a matrix's entries to their nodes."""
    if all(np.array_equal(axis.index, np.arange(len(axis.labels))) for axis in axes):
        return values
    field = np.full([len(axis.labels) for axis in axes], None if values.dtype == object else np.nan)
    field[np.ix_(*(axis.index for axis in axes))] = values
    return field


def extended(labels: Array, length: int) -> Array:
    """An axis's labels, carried on to this length."""
    if length == len(labels):
        return labels
    return np.concatenate([labels, next_labels(labels, length - len(labels))])


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are evenly spaced labels, such as 1, 2, 3 or V1, V2, V3."""
    series = numbered([cell.replace("\u2212", "-").replace(",", ".") for cell in cells])
    if len(cells) < 3 or series is None or series.letter:
        return False
    steps = np.diff(series.numbers)
    return bool(steps[0] and np.allclose(steps, steps[0]))


def are_labels(cells: Sequence[str], parser: Parser, least_fill: float = LEAST_FILL) -> bool:
    """Whether the cells lie on a regular grid, and fill most of it. Numbers must be in order."""
    if len(cells) < 3:
        return False
    for decimal in dict.fromkeys([parser.decimal, ","]):
        column = column_of("", cells, Parser(decimal, (), parser.date_format))
        try:
            axis = place("", column.coordinate.values, Request())
        except ValueError:
            continue
        in_order = column.kind != "number" or bool(np.all(np.diff(axis.index) > 0))
        return in_order and axis.fill >= least_fill
    return False
