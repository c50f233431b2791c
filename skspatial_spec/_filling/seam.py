"""The meridian at which a map of the whole globe is cut.

Such a map is filled as a wider one, in which a quarter of the globe is repeated beyond each end.
Nothing else then has to know that it is round.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Shape


@dataclass(frozen=True)
class Seam:
    #: The axis of longitude. It counts from the end, so it also holds for one time of a cube.
    axis: int
    #: The cells in a full circle.
    period: int

    @property
    def pad(self) -> int:
        return self.period // 4

    def unrolled(self, values: Array) -> Array:
        source = Unrolled(values, self)
        return np.asarray(source[tuple(slice(0, n) for n in source.shape)])

    def padded(self, cells: Array) -> Array:
        """A mask on the unrolled lattice, which marks none of the repeats."""
        widths = [(0, 0)] * cells.ndim
        widths[self.axis] = self.pad, self.pad
        return np.pad(cells, widths)

    def shifted(self, index: tuple[slice, ...]) -> tuple[slice, ...]:
        """Where these cells lie on the unrolled lattice."""
        sides, own = list(index), index[self.axis]
        sides[self.axis] = slice(own.start + self.pad, own.stop + self.pad)
        return tuple(sides)


@dataclass(frozen=True)
class Unrolled:
    """An array, a Dask array or a file with those repeats, which are read only when asked for."""

    source: Any
    seam: Seam

    @property
    def shape(self) -> Shape:
        sides = list(self.source.shape)
        sides[self.seam.axis] += 2 * self.seam.pad
        return tuple(sides)

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        axis, period, pad = self.seam.axis, self.seam.period, self.seam.pad
        start, stop, n = index[axis].start - pad, index[axis].stop - pad, self.source.shape[axis]
        sides, parts = list(index), []
        for low, high, turn in ((-pad, 0, period), (0, n, 0), (n, n + pad, -period)):
            if max(start, low) < min(stop, high):
                sides[axis] = slice(max(start, low) + turn, min(stop, high) + turn)
                parts.append(self.source[tuple(sides)])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)
