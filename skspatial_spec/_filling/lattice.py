"""A lattice that is read a tile at a time, and what one pass over it shows."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._field.calendars import as_times
from .._field.field import as_field, to_floats
from .._field.globe import cells_round_globe
from .._field.kinds import full_turn, turns_that_hold
from .._field.labels import axis_labels, library_of, like
from .._field.packing import decoded
from .._field.timing import dated_axis, find_time_axis
from .._typing import Array, Shape
from .neighbourhoods import CUBE_MARGIN, OVERVIEW, Level, coarse_levels, overview
from .seam import Seam, Unrolled

Index = tuple[slice, ...]

#: The side of a field's tiles, which then take about 200 MB each to fill.
TILE = 1024
#: A cube's tile has at most so many times, which is over a year of days, and about so many cells.
SPAN, _CUBE_CELLS = 400, 2**22
#: Tiles begin at multiples of this, so that the pyramid's squares do not straddle them.
_ALIGNED = 4 << OVERVIEW
#: What counts as evidence of the time axis: this ratio, and at least this share of empty pixels.
_CLEARLY_MORE, _SOME_LAND = 1.25, 0.01


class Sliceable(Protocol):
    """An array, or a file that acts as one. Missing cells are NaN or masked."""

    @property
    def shape(self) -> Shape: ...

    def __getitem__(self, index: Index, /) -> Any: ...


@dataclass(frozen=True)
class Survey:
    n_observed: int
    low: float
    high: float
    #: On a cube, the pixels that are observed at some time.
    ever_seen: Array | None
    #: The pyramid's coarse levels, on two or three axes.
    coarse: list[Level]
    #: A full turn, if the values look like angles.
    turn: float | None


class Lattice:
    """A source without its axes of length one and, from three axes up, with time first.

    ``time_axis`` counts among the axes that are longer than one, which ``labels`` describe.
    """

    def __init__(
        self, source: Sliceable, time_axis: int = -1, labels: Sequence[tuple[str, Array]] = ()
    ):
        self.source = source
        self._long = [axis for axis, n in enumerate(source.shape) if n != 1] or [0]
        self.ndim = len(self._long)
        #: Where the first axis lies in the source.
        self.first = time_axis % self.ndim if self.ndim > 2 else 0
        self._order = [self._long[self.first], *np.delete(self._long, self.first).tolist()]
        self.shape = tuple(source.shape[axis] for axis in self._order)
        self.size = math.prod(self.shape)
        self.whole = tuple(slice(0, n) for n in self.shape)
        dated = dated_axis(list(labels)) == time_axis
        self.dates = as_times(labels[time_axis][1]) if dated else None
        #: This lattice's axis of time. A map has none.
        self.time = 0 if self.ndim != 2 else time_axis if dated else None
        self.seam: Seam | None = None
        for axis, label in zip(self._long, labels, strict=False):
            if period := cells_round_globe(*label):
                self.seam = Seam(self._order.index(axis) - self.ndim, period)

    def unrolled(self, seam: Seam) -> "Lattice":
        """With the repeats beyond each end of the longitudes. One time of a cube may lack them."""
        if seam.axis < -self.ndim:
            return self
        in_source = replace(seam, axis=self._order[seam.axis] - len(self.source.shape))
        return Lattice(Unrolled(self.source, in_source), self.first)

    def in_source(self, index: Index) -> Index:
        places = dict(zip(self._order, index, strict=True))
        return tuple(places.get(axis, slice(0, 1)) for axis in range(len(self.source.shape)))

    def read(self, index: Index) -> Array:
        values = to_floats(self.source[self.in_source(index)])
        if np.isinf(values).any():
            raise ValueError(
                "The data have infinite values. Correct them, or mark them as missing."
            )
        values = values.reshape([values.shape[axis] for axis in self._long])
        return np.ascontiguousarray(np.moveaxis(values, self.first, 0))

    def restore(self, values: Array) -> Array:
        """Give the values of a tile the axes of the source."""
        single = [axis for axis in range(len(self.source.shape)) if axis not in self._long]
        return np.expand_dims(np.moveaxis(values, 0, self.first), tuple(single))

    def cuts(self) -> list[list[slice]]:
        """Along each axis, the extents of the tiles."""
        sides = list(self.shape)
        if self.ndim == 2:
            sides = [TILE, TILE]
        elif self.ndim == 3:
            times = math.ceil(self.shape[0] / math.ceil(self.shape[0] / SPAN))
            side = min(max(math.isqrt(_CUBE_CELLS // times) // _ALIGNED, 1) * _ALIGNED, TILE)
            # Two tiles whose margins cover the whole would only repeat each other's work.
            sides = [times, *(n if n <= side + CUBE_MARGIN else side for n in self.shape[1:])]
        return [
            [slice(k, min(k + side, n)) for k in range(0, n, side)]
            for n, side in zip(self.shape, sides, strict=True)
        ]

    def widened(self, index: Index, margins: Shape) -> Index:
        return tuple(
            slice(max(own.start - margin, 0), min(own.stop + margin, n))
            for own, margin, n in zip(index, margins, self.shape, strict=True)
        )

    @cached_property
    def survey(self) -> Survey:
        count, low, high = 0, np.inf, -np.inf
        turns = set()
        ever_seen = np.zeros(self.shape[1:], bool) if self.ndim > 2 else None
        times = self.shape[0] if self.ndim == 3 else 1
        squares = [-(-n >> OVERVIEW) for n in self.shape[-2:]]
        cells = np.empty((times, *squares, 3)) if self.ndim in (2, 3) else None
        for index in itertools.product(*self.cuts()):
            values = self.read(index)
            seen = ~np.isnan(values)
            count += int(np.count_nonzero(seen))
            low = float(np.fmin.reduce(values, axis=None, initial=low))
            high = float(np.fmax.reduce(values, axis=None, initial=high))
            turns.add(full_turn(values) if seen.any() else None)
            if ever_seen is not None:
                ever_seen[index[1:]] |= seen.any(axis=0)
            if cells is not None:
                rows, columns = (
                    slice(s.start >> OVERVIEW, -(-s.stop >> OVERVIEW)) for s in index[-2:]
                )
                corner = (index[-2].start, index[-1].start, 0)
                cells[(*(index[:-2] or [slice(1)]), rows, columns)] = (
                    overview(as_cube(values)) + corner
                )
        if not count:
            raise ValueError("The data are empty: every cell is missing. Check how they were read.")
        coarse = [] if cells is None else coarse_levels(cells)
        turn = next((turn for turn in turns_that_hold(low, high) if turn in turns), None)
        return Survey(count, low, high, ever_seen, coarse, turn)


def is_chunked(X: Any) -> bool:
    return library_of(X) == "xarray" and bool(getattr(X, "chunks", None))


def as_lattice(X: Any, time_axis: int | str, undated: int | None = None) -> Lattice:
    """``undated`` is the time axis to take if the labels of ``X`` show none."""
    if isinstance(X, Lattice):
        return X
    if is_chunked(X):
        return dated_lattice(decoded(X).data, axis_labels(X), time_axis, undated)
    field = as_field(X)
    if undated is None and field.ndim > 2 and field.observed is not None:
        undated = time_axis_of_gaps(~field.observed)
    source = field.values.reshape(field.full_shape)
    return dated_lattice(source, axis_labels(like(X, source)), time_axis, undated)


def dated_lattice(
    source: Sliceable,
    labels: list[tuple[str, Array]],
    time_axis: int | str,
    undated: int | None = None,
) -> Lattice:
    if time_axis == "auto" and undated is not None and dated_axis(labels) is None:
        time_axis = undated
    return Lattice(source, find_time_axis(labels, time_axis), labels)


def as_cube(values: Array) -> Array:
    """A field as a cube of one time."""
    return values[None] if values.ndim == 2 else values


def time_axis_of_gaps(gaps: Array) -> int:
    """Whether time is the first or the last axis of a cube without dates, by its gaps.

    Clouds hang together in space but not in time, and land is missing at every time. If the gaps
    show neither, it is the last.
    """
    changes = [np.mean(np.diff(gaps, axis=axis)) for axis in range(gaps.ndim)]
    for axis in (0, gaps.ndim - 1):
        if changes[axis] > _CLEARLY_MORE * np.delete(changes, axis).max():
            return axis
    # A time that is wholly missing makes lines of gaps in space, which are no pixels.
    inner = tuple(range(1, gaps.ndim - 1))
    rest = gaps[~gaps.all(axis=(*inner, -1))][..., ~gaps.all(axis=(0, *inner))]
    first, last = (rest.all(axis=axis).mean() for axis in (0, -1))
    return 0 if first > _CLEARLY_MORE * last + _SOME_LAND else gaps.ndim - 1
