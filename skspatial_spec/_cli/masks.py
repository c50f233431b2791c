"""The file of ``--mask``, matched to the data by the names and coordinates of its axes."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._filling.lattice import Index, Lattice
from .._typing import Array, Shape
from ..io import read_lattice
from ..io._replacing import check_target
from ..io._windows import open_large


@dataclass(frozen=True)
class Mask:
    """It is read by windows, with its axes in ``order``. Those in ``flipped`` run backwards."""

    cells: Lattice
    labels: list[tuple[str, Array]]
    order: Shape
    flipped: Shape = ()

    @property
    def shape(self) -> Shape:
        return tuple(self.cells.shape[axis] for axis in self.order)

    def __getitem__(self, index: Index) -> Array:
        sides = [index[k] for k in np.argsort(self.order)]
        for axis in self.flipped:
            n, side = self.cells.shape[axis], sides[axis]
            sides[axis] = slice(n - side.stop, n - side.start)
        return np.flip(self.cells.read(tuple(sides)), self.flipped).transpose(self.order)


def read_mask(stack: ExitStack, file: str, output: Path) -> Mask:
    check_target(output, Path(file))
    try:
        # A mask compresses far better than measurements do.
        if large := stack.enter_context(open_large(file, {"max_cells": 2**62})):
            cells, labels = Lattice(large, 0), large.content.labels
        else:
            data = read_lattice(file, max_cells=10**8).data
            cells, labels = Lattice(data.values, 0), data.labels
    except ValueError as error:
        raise ValueError(f"In the mask: {error}") from error
    return Mask(cells, labels, tuple(range(cells.ndim)))


def on_grid(mask: Mask | None, labels: list[tuple[str, Array]]) -> Lattice | None:
    """A mask whose coordinates are the data's, but may run the other way, in the data's order."""
    if mask is None:
        return None
    wanted, flipped = dict(labels), []
    for axis, (name, at) in enumerate(mask.labels):
        own = wanted.get(name, at)
        if at.shape != own.shape or at.dtype.kind not in "iuf" or own.dtype.kind not in "iuf":
            continue
        close = np.abs(np.diff(own)).min() / 2
        if np.abs(at[::-1] - own).max() < close:
            flipped.append(axis)
        elif np.abs(at - own).max() >= close:
            raise ValueError(
                f"The mask lies on another grid: its {name!r} runs from {at[0]:g} to {at[-1]:g}, "
                f"and the data's from {own[0]:g} to {own[-1]:g}. Resample it."
            )
    names = [name for name, _ in mask.labels]
    order = tuple(names.index(name) for name in wanted if name in names)
    order = order if len(order) == len(mask.order) else mask.order
    return Lattice(replace(mask, order=order, flipped=tuple(flipped)), 0)
