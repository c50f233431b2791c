"""Reading the cells of a NetCDF variable, and copying its file with other values in them."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._field.packing import STORAGE_ATTRIBUTES, typed_codes
from .._notes import ignoring
from .._typing import Array
from ._conventions import Index, Places, cf_storage, errors_of, moved, range_is_unpacked, unpacked
from ._request import listed, require, warn_left_out
from ._source import CELLS_PER_BYTE, MAX_CELLS
from ._storage import Storage

#: Other variables are copied in slabs of about this many cells, so that memory is bounded.
_SLAB = 2**22


def netcdf4() -> Any:
    return require("netCDF4", "netcdf", "A NetCDF file")


def _attributes(item: Any) -> dict[str, Any]:
    return {key: item.getncattr(key) for key in item.ncattrs()}


def _raw(variable: Any, index: Index) -> Array:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return np.asarray(variable[index or ...])


def _fill_value(variable: Any) -> Any:
    """What the variable stores in a missing cell."""
    if np.dtype(variable.dtype).kind not in "iuf":
        return "" if variable.dtype is str else b"\0"
    codes = typed_codes(_attributes(variable), variable.dtype)
    default = netcdf4().default_fillvals[variable.dtype.str[1:]]
    return np.ravel(codes.get("_FillValue", codes.get("missing_value", default)))[0]


def storage_of(variable: Any) -> Storage:
    return cf_storage(_attributes(variable), variable.dtype, _fill_value(variable))


def read_cells(variable: Any, index: Index = ()) -> Array:
    """The values, with NaN where netCDF4 masks them.

    netCDF4 ignores a code or a limit that is not of the variable's own type. Those count too.
    """
    attrs, storage, raw = _attributes(variable), storage_of(variable), _raw(variable, index)
    values = unpacked(raw, attrs, storage)
    # Under _Unsigned, netCDF4 masks no more than this, and fails on some files.
    if storage.dtype.kind == raw.dtype.kind and not (storage.whole and range_is_unpacked(attrs)):
        variable.set_auto_mask(True)
        with ignoring(UserWarning, "WARNING: .* not used"), np.errstate(all="ignore"):
            values[np.ma.getmaskarray(variable[index or ...])] = np.nan
    elif storage.dtype.kind == raw.dtype.kind:
        values[raw == _fill_value(variable)] = np.nan
    return values


@dataclass
class NetcdfFile:
    """The :class:`Variables` of an open file."""

    file: Any

    def undecoded(self, limit: int) -> Any:
        xr = require("xarray", "netcdf", "A NetCDF file")
        huge = [name for name, dim in self.file.dimensions.items() if dim.size > limit]
        store = xr.backends.NetCDF4DataStore(self.file)
        return xr.open_dataset(store, decode_cf=False, drop_variables=huge)

    def dimensions(self, name: str) -> tuple[str, ...]:
        return tuple(self.file[name].dimensions)

    def storage(self, name: str) -> Storage:
        return storage_of(self.file[name])

    def read(self, name: str, index: Index) -> Array:
        return read_cells(self.file[name], index)

    def filled_copy(
        self, path: Path, name: str, dtype: str, places: Places, labels: Mapping[str, Array]
    ) -> AbstractContextManager[Callable[..., None]]:
        return _filled_copy(self.file, path, name, dtype, places, labels)


def _moved(
    read: Callable[[Any, Index], Array], variable: Any, places: Places, index: Index, fill: Any
) -> Array:
    along = [places[dim.name] if _is_moved(dim, places) else None for dim in variable.get_dims()]
    return moved(partial(read, variable), variable.shape, along, index, fill)


def _is_moved(dim: Any, places: Places) -> bool:
    return dim.name in places and dim.group().path == "/"


def _define(old: Any, group: Any, places: Places, name: str, dtype: Any, attrs: Any) -> Any:
    """A variable on the same dimensions as ``old``, and compressed and chunked like it."""
    options: dict[str, Any] = {"fill_value": attrs.pop("_FillValue", None)}
    if filters := old.filters():
        options |= {key: filters[key] for key in ("shuffle", "fletcher32")}
        options |= {"zlib": filters["complevel"] > 0, "complevel": min(filters["complevel"], 9)}
        options["endian"] = old.endian() if dtype is old.dtype else "native"
        if old.chunking() != "contiguous":
            options["chunksizes"] = [
                min(chunk, len(places[dim.name])) if _is_moved(dim, places) else chunk
                for chunk, dim in zip(old.chunking(), old.get_dims(), strict=True)
            ]
    new = group.createVariable(name, dtype, old.dimensions, **options)
    new.setncatts(attrs)
    new.set_auto_maskandscale(False)
    new.set_auto_chartostring(False)
    return new


def _gains_cells(variable: Any, places: Places) -> bool:
    return any(_is_moved(dim, places) and places[dim.name].min() < 0 for dim in variable.get_dims())


def _outline(
    old: Any, new: Any, places: Places, floats: Collection[str] = (), labelled: Collection[str] = ()
) -> Iterator[tuple[Any, Any]]:
    """Define the groups, dimensions and variables. Those named in ``floats`` become float64."""
    new.setncatts(_attributes(old))
    for name, dim in old.dimensions.items():
        size = len(places[name]) if _is_moved(dim, places) else dim.size
        new.createDimension(name, None if dim.isunlimited() else size)
    for name, variable in old.variables.items():
        attrs, dtype = _attributes(variable), variable.dtype
        if name in floats:
            attrs = {key: item for key, item in attrs.items() if key not in STORAGE_ATTRIBUTES}
            attrs["_FillValue"], dtype = np.nan, np.dtype(float)
        elif dtype is not str and not isinstance(variable.datatype, np.dtype):
            warn_left_out([f"the variable {name!r}, whose type is the file's own"])
            continue
        elif dtype is not str and _gains_cells(variable, places) and name not in labelled:
            # Not every reader knows the library's default.
            attrs.setdefault("_FillValue", _fill_value(variable))
        yield variable, _define(variable, new, places, name, dtype, attrs)
    for name, group in old.groups.items():
        yield from _outline(group, new.createGroup(name), places)


def _copy(old: Any, new: Any, places: Places) -> None:
    shape = [len(places[d.name]) if _is_moved(d, places) else d.size for d in old.get_dims()]
    if not shape:
        new[...] = _raw(old, ())
        return
    step = max(_SLAB // max(math.prod(shape[1:]), 1), 1)
    for start in range(0, shape[0] if all(shape) else 0, step):
        slab = (slice(start, min(start + step, shape[0])),)
        cells = _moved(_raw, old, places, slab, _fill_value(old))
        new[slab] = cells.astype(object) if old.dtype is str else cells


@contextmanager
def _filled_copy(
    old: Any, path: Path, name: str, dtype: str, places: Places, labels: Mapping[str, Array]
) -> Iterator[Callable[..., None]]:
    variable = old[name]
    floats = {name} if dtype == "float64" else set()
    floats |= {key for key, at in labels.items() if not storage_of(old[key]).holds(at)}
    try:
        with netcdf4().Dataset(path, "w", format=old.data_model) as new:
            pairs = list(_outline(old, new, places, floats, labels))
            errors = _define_errors(variable, new[name], places)
            left_out, empty = [], []
            most = max(CELLS_PER_BYTE * Path(old.filepath()).stat().st_size, MAX_CELLS)
            for source, target in pairs:
                if source.group() is old and source.name in labels:
                    at = labels[source.name]
                    target[:] = at if source.name in floats else _encoded(source, at)
                elif source is not variable and source.size > most:
                    left_out.append(
                        f"the values of {source.name!r}, which are nearly all unwritten"
                    )
                elif source is not variable:
                    _copy(source, target, places)
                    empty += [source.name] * _gains_cells(source, places)
            warn_left_out(left_out + [f"values of {listed(empty)} in the new cells"] * bool(empty))
            yield partial(_put, variable, new[name], errors, places, name in floats)
    except RuntimeError as error:
        # This is how the library reports a failed write, without its cause.
        raise OSError(f"{error}; the disk may be full") from error


def _encoded(variable: Any, values: Array) -> Array:
    return storage_of(variable).encode(values).view(variable.dtype.newbyteorder("="))


def _define_errors(old: Any, values: Any, places: Places) -> Any:
    name, attrs, values.ancillary_variables = errors_of(
        old.name, _attributes(old), values.group().variables
    )
    attrs["_FillValue"] = np.nan
    dtype = np.dtype(float if values.dtype.itemsize == 8 else np.float32)
    return _define(old, values.group(), places, name, dtype, attrs)


def _put(
    old: Any,
    new: Any,
    errors: Any,
    places: Places,
    as_floats: bool,
    filled: Array,
    std: Array,
    index: Index = (),
) -> None:
    # An unlimited dimension has no length yet for an open slice to take.
    whole = index or tuple(slice(0, n) for n in filled.shape)
    errors[whole] = std
    if as_floats:
        new[whole] = filled
        return
    before = _moved(read_cells, old, places, index, np.nan)
    same = (before == filled) | (np.isnan(before) & np.isnan(filled))
    raw = _moved(_raw, old, places, index, _fill_value(old))
    new[whole] = np.where(same, raw, _encoded(old, filled))
