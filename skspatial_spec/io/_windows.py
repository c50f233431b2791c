"""GeoTIFF, NetCDF and Zarr data too large to hold, read and written a window at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._field.globe import axis_name
from .._typing import Array, Shape
from ._codes import apply_codes
from ._netcdf import (
    choose_variable,
    decoded_dataset,
    has_only_flags,
    open_variables,
    place_dimension,
)
from ._rasters import RasterWriter, choose_band, gdal, raster_labels, read_band
from ._read import make_request
from ._request import Request
from ._source import CELLS_PER_BYTE, Source, check_size, format_of, is_store
from ._storage import Storage

Index = tuple[slice, ...]
Put = Callable[[Array, Array, Index], None]

#: From so many cells on, a file is read by windows. Held whole, it would take about a gigabyte.
LARGE = 2**23
#: GDAL's cache in megabytes, which by default grows with the machine's memory.
_CACHE = 256
#: The side of the output's blocks, which divides that of the windows.
_BLOCK = 256


class _Format(Protocol):
    form: str
    shape: Shape
    labels: list[tuple[str, Array]]
    classes: str | None
    storage: Storage

    def read(self, index: Index) -> Array: ...

    def writing(self, stack: ExitStack, path: Path, dtype: str) -> Put: ...


class _Raster:
    form = "GTiff"

    def __init__(self, stack: ExitStack, path: Path, request: Request):
        rasterio = stack.enter_context(gdal())
        stack.enter_context(rasterio.Env(GDAL_CACHEMAX=_CACHE << 20))
        self.raster = stack.enter_context(rasterio.open(path, driver=self.form))
        self.band, self.shape = choose_band(self.raster, request)[0], self.raster.shape
        self.labels = raster_labels(self.raster)
        self.writer = RasterWriter.of(self.raster, self.band)
        self.storage = self.writer.storage
        paletted = self.raster.colorinterp[self.band].name == "palette"
        self.classes = "a palette" if paletted else None

    def read(self, index: Index) -> Array:
        return read_band(self.raster, self.band, _window(index))

    def writing(self, stack: ExitStack, path: Path, dtype: str) -> Put:
        # A compressed strip would be written anew for each window that crosses it.
        self.writer.profile |= {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK}
        put = stack.enter_context(self.writer.opened(path, self.shape, dtype))
        return lambda filled, std, index: put(filled, std, _window(index))


def _window(index: Index) -> tuple[tuple[int, int], ...]:
    return tuple((side.start, side.stop) for side in index)


class _Variable:
    def __init__(self, stack: ExitStack, source: Source, request: Request):
        self.form, self.file = source.form, stack.enter_context(open_variables(source))
        dataset = decoded_dataset(self.file, LARGE, request)
        self.name = choose_variable(dataset, request)[0]
        array, self.shape = dataset[self.name], dataset[self.name].shape
        if array.size < LARGE or max(self.shape) >= LARGE:
            raise ValueError("The variable is small, or has one long axis.")
        self.labels = [
            (axis_name(dim, array.coords), array[dim].to_numpy())
            for dim, n in array.sizes.items()
            if n > 1
        ]
        for dim, at in self.labels:
            if np.any(np.abs(np.diff(place_dimension(dim, at, None, request).index)) != 1):
                raise ValueError("The steps that the file skips have to be laid out in memory.")
        self.storage = self.file.storage(self.name)
        middle = tuple(slice(n // 2, n // 2 + _BLOCK) for n in array.shape)
        self.classes = "flag_values" if has_only_flags(array, self.read(middle)) else None

    def read(self, index: Index) -> Array:
        return self.file.read(self.name, index)

    def writing(self, stack: ExitStack, path: Path, dtype: str) -> Put:
        return stack.enter_context(self.file.filled_copy(path, self.name, dtype, {}, {}))


@dataclass
class LargeFile:
    """It is indexed like an array, with a slice for each of the file's axes."""

    path: Path
    content: _Format
    request: Request

    @property
    def shape(self) -> Shape:
        return self.content.shape

    def __getitem__(self, index: Index) -> Array:
        try:
            values = self.content.read(index)
        except (OSError, RuntimeError) as error:
            raise ValueError(
                f"The file is damaged ({error.__cause__ or error}). Fetch it again."
            ) from error
        # What is noted of the codes in one window does not hold of the file.
        return apply_codes(values, {}, replace(self.request, notes=[]))[0]

    @contextmanager
    def writing(self, path: Path, dtype: str) -> Iterator[Put]:
        """Create the output, and yield ``put(filled, std, index)``, to call for every window."""
        # The predictions are not known yet, so this only warns of rounding.
        dtype = self.content.storage.dtype_for(np.empty(0), dtype)
        with ExitStack() as stack:
            yield self.content.writing(stack, path, dtype)


@contextmanager
def open_large(file: str, options: dict[str, Any]) -> Iterator[LargeFile | None]:
    """None unless the file is large, and these options of ``read_lattice`` take it as it is."""
    request, path = make_request(**options), Path(file)
    reshaping = (
        request.coords,
        request.covariates,
        request.factors,
        request.select,
        request.spacing,
    )
    with ExitStack() as stack:
        content = (
            None
            if any(reshaping) or not (path.is_file() or is_store(path))
            else _open(stack, path, request)
        )
        if content is not None and math.prod(content.shape) >= LARGE:
            request.allow("GeoTIFF, NetCDF or Zarr", "value")
            # There is no limit for memory's sake, but a nearly empty file is still refused.
            size = Source(path.name, path).size
            check_size(content.shape, request.max_cells or CELLS_PER_BYTE * size, size)
            yield LargeFile(path, content, request)
            return
    yield None


def _open(stack: ExitStack, path: Path, request: Request) -> _Format | None:
    form = "zarr"
    if path.is_file():
        with path.open("rb") as stream:
            form = format_of(stream)
    # The reader of whole files says what is wrong with one that cannot be opened here.
    with suppress(OSError, RuntimeError, ValueError):
        if form == _Raster.form:
            return _Raster(stack, path, request)
        if form in ("netcdf", "zarr"):
            return _Variable(stack, Source(path.name, path, form), request)
    return None
