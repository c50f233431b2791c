"""NumPy's .npy and .npz files, and arrays in memory."""

import math
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from .._field.calendars import date_codes
from .._field.field import check_axes, to_floats
from .._typing import Array
from ._cells import Parser
from ._names import PAIRS, is_coordinate, role
from ._placing import Placed, extended, place, spread
from ._request import Found, Request, beside, listed, position, warn_left_out
from ._sheet import Sheet, as_text, sheet_of
from ._source import Source, check_size
from ._table_writers import as_source_has, save_npy, save_npz

_TEXT_OPTIONS = ("delimiter", "decimal", "encoding", "sheet")


def read_numpy(source: Source, request: Request) -> Found | Sheet:
    """The field, or the sheet if the file holds a table's columns."""
    request.refuse("a NumPy file", *_TEXT_OPTIONS)
    with source.open() as stream:
        if source.form == "npz":
            arrays = _load_all(stream, source.size, request)
        else:
            array = _load(stream, source.size, source.size, request)
            if array.dtype.names is None:
                return read_array(array, request)
            arrays = {name: array[name].reshape(-1) for name in array.dtype.names}
    shapes = {array.shape for array in arrays.values()}
    if source.form == "npz" and (len(arrays) == 1 or len(shapes) > 1 or len(shapes.pop()) != 1):
        return _read_named(arrays, request)
    parser = Parser(".", request.missing, request.date_format)
    return replace(sheet_of(arrays, parser), form=source.form)


def read_array(array: Array, request: Request) -> Found:
    request.allow("a bare array")
    values = to_floats(array, "The array")
    kept = [n for n in values.shape if n > 1]
    labels = [(f"axis {k}", np.arange(n)) for k, n in enumerate(kept)]
    return Found(values, labels, NpyWriter(np.asarray(array).dtype), located=False)


def _load(stream: IO[bytes], size: int, on_disk: int, request: Request) -> Array:
    """Read one array of ``size`` bytes, once its header has proved possible."""
    npy = np.lib.format
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise ValueError("it holds Python objects, which are not safe to load")
        if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size - stream.tell():
            raise ValueError(f"its header declares the shape {shape}, but it has {size:,} bytes")
    except (ValueError, EOFError, TokenError, SyntaxError) as error:
        raise _damaged(error) from error
    check_axes(shape)
    check_size(shape, request.max_cells, on_disk)
    stream.seek(0)
    try:
        return np.asarray(npy.read_array(stream, allow_pickle=False))
    except (ValueError, EOFError, OverflowError) as error:
        raise _damaged(error) from error


def _damaged(cause: Exception) -> ValueError:
    return ValueError(
        f"The NumPy file is damaged, or does not hold numbers ({cause}). Save it again, as an "
        "array of numbers."
    )


def _load_all(stream: IO[bytes], on_disk: int, request: Request) -> dict[str, Array]:
    try:
        archive = zipfile.ZipFile(stream)
        return {
            member.filename.removesuffix(".npy"): _load(
                archive.open(member), member.file_size, on_disk, request
            )
            for member in archive.infolist()
        }
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise _damaged(error) from error


def _read_named(arrays: dict[str, Array], request: Request) -> Found:
    request.allow("a .npz file of grids", "value", "coords", "covariates", "factors")
    names = list(arrays)

    def find(name: str) -> str:
        return names[position(names, name, "array")]

    terms = {
        find(name): name in request.factors for name in (*request.covariates, *request.factors)
    }
    if request.value is None:
        options = [n for n in names if n not in terms and arrays[n].dtype.kind in "biuf"]
        options = [name for name in options if not is_coordinate(name)] or options
        most = max((arrays[name].ndim for name in options), default=0)
        options = [name for name in options if arrays[name].ndim == most]
        if len(options) != 1:
            options = options or names
            raise ValueError(
                f"The file holds {listed(options)}. Choose one, as with value={options[0]!r}."
            )
    name = options[0] if request.value is None else find(request.value)
    values = to_floats(arrays[name], f"The array {name!r}")
    along = [find(name) for name in request.coords] or _coordinates(arrays, name)
    if [arrays[c].shape if c else (n,) for c, n in zip(along, values.shape, strict=False)] != [
        (n,) for n in values.shape
    ] or len(along) != values.ndim:
        raise ValueError(f"coords= must name a vector for each axis of {name!r}, {values.shape}.")
    axes = [
        place(c, arrays[c], request) if c else Placed.in_order(f"axis {k}", n)
        for k, (c, n) in enumerate(zip(along, values.shape, strict=True))
    ]
    exog = {}
    for term, is_factor in terms.items():
        if arrays[term].shape != values.shape:
            raise ValueError(
                f"{term!r} has the shape {arrays[term].shape}, not {values.shape}. Leave it out."
            )
        exog[term] = spread(as_term(arrays[term], is_factor), axes)
    if unused := [other for other in names if other not in (name, *along, *terms)]:
        request.note(f"These arrays were not used: {listed(unused)}.")
    labels = [(axis.name, axis.labels) for axis in axes if len(axis.labels) > 1]
    writer = NpzWriter(name, axes, arrays)
    return Found(spread(values, axes), labels, writer, name, exog, all(along))


def _coordinates(arrays: dict[str, Array], name: str) -> list[str]:
    """For each axis, the vector that has its length and a coordinate's name, or else ""."""
    across = [second for _, second in PAIRS]
    vectors = [c for c in arrays if c != name and arrays[c].ndim == 1 and is_coordinate(c)]
    vectors.sort(key=lambda vector: role(vector) in across)
    along: list[str] = []
    for length in arrays[name].shape:
        along.append(next((c for c in vectors if len(arrays[c]) == length and c not in along), ""))
    return along


def as_term(values: Array, is_factor: bool) -> Array:
    """A covariate as floats, or a factor as text, with None where it is missing."""
    if not is_factor and values.dtype.kind in "biuf":
        return values.astype(float)
    cells = values.astype(str if values.dtype.kind == "S" else values.dtype).astype(object)
    return np.array([as_text(cell) or None for cell in cells.flat], object).reshape(values.shape)


def _as_stored(values: Array, like: DTypeLike, dtype: str) -> Array:
    """NumPy has no code for a missing integer, so only a type of float is kept."""
    return values.astype(like if dtype == "source" and like == np.float32 else float)


@dataclass
class NpyWriter:
    form = "npy"
    #: The default serves a pickle that has no type.
    dtype: DTypeLike = float

    def write(self, path: Path, filled: Array, std: Array, dtype: str) -> None:
        for target, values in ((path, filled), (beside(path), std)):
            save_npy(target, _as_stored(values, self.dtype, dtype))


@dataclass
class NpzWriter:
    form = "npz"
    name: str
    axes: list[Placed]
    arrays: dict[str, Array] = field(repr=False)

    def write(self, path: Path, filled: Array, std: Array, dtype: str) -> None:
        moved = [
            not np.array_equal(axis.index, np.arange(n))
            for axis, n in zip(self.axes, filled.shape, strict=True)
        ]
        # Other grids would no longer match the coordinates.
        arrays = {n: a for n, a in self.arrays.items() if not any(moved) or a.ndim == 0}
        for axis, length in zip(self.axes, filled.shape, strict=True):
            if axis.located:
                arrays[axis.name] = source_labels(axis, length, self.arrays[axis.name])
        for name, values in ((self.name, filled), (f"{self.name}_std", std)):
            arrays[name] = _as_stored(values, self.arrays[self.name].dtype, dtype)
        if lost := [name for name in self.arrays if name not in arrays]:
            warn_left_out([f"the arrays {listed(lost)}, which lack the new cells"])
        save_npz(path, arrays)


def source_labels(axis: Placed, length: int, source: Array) -> Array:
    """The source's own coordinates, with others like them in the gaps and beyond the end."""
    labels = extended(axis.labels, length)
    if labels.dtype.kind == "M" and source.dtype.kind in "iuf":
        labels = date_codes(labels, source[0])
    labels = as_source_has(axis.name, labels, source)
    labels = labels.astype(source.dtype if source.dtype.kind in "fmM" else labels.dtype)
    labels[axis.index] = source
    return labels
