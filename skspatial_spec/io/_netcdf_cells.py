"""Reading the cells of a NetCDF variable, and copying its file with other values in them."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._field.packing import STORAGE_ATTRIBUTES, typed_codes
from .._notes import ignoring
from .._typing import Array
from ._request import listed, require, warn_left_out
from ._source import CELLS_PER_BYTE, MAX_CELLS
from ._storage import Storage

Index = tuple[slice | Array, ...]
#: For each dimension that changes, the old position of each new cell, or -1 if it had none.
Places = Mapping[str, Array]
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
    attrs, signed = _attributes(variable), variable.dtype.newbyteorder("=")
    unsigned = signed.kind == "i" and attrs.get("_Unsigned") in ("true", "True")
    dtype = np.dtype(f"u{signed.itemsize}") if unsigned else signed
    scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))

    def stored(limit: Any, default: float) -> float:
        limit = np.asarray(limit)
        if limit.dtype.kind not in "iuf" or limit.size != 1:
            return default
        if limit.dtype.kind == "f" and dtype.kind != "f" and _range_is_unpacked(attrs):
            return (limit.item() - offset) / scale
        return float(limit.astype(dtype).item() if limit.dtype == signed else limit.item())

    limits = attrs.get("valid_range", ())
    low, high = limits if np.size(limits) == 2 else map(attrs.get, ("valid_min", "valid_max"))
    valid = sorted([stored(low, -np.inf), stored(high, np.inf)])
    given = [_fill_value(variable), *typed_codes(attrs, signed).values()]
    codes = np.concatenate([np.ravel(code).astype(signed) for code in given]).view(dtype)
    return Storage(dtype, scale, offset, tuple(codes.tolist()), (valid[0], valid[1]))


def _range_is_unpacked(attrs: dict[str, Any]) -> bool:
    """Against the CF conventions, some packed integers have the valid range of their values."""
    limits = [np.asarray(attrs[key]) for key in attrs if key.startswith("valid_")]
    return "scale_factor" in attrs and any(limit.dtype.kind == "f" for limit in limits)


def read_cells(variable: Any, index: Index = ()) -> Array:
    """The values, with NaN where netCDF4 masks them.

    netCDF4 ignores a code or a limit that is not of the variable's own type. Those count too.
    """
    attrs, storage, raw = _attributes(variable), storage_of(variable), _raw(variable, index)
    stored = raw.astype(raw.dtype.newbyteorder("="), copy=False).view(storage.dtype)
    low, high = np.array(storage.valid).astype(float if storage.whole else storage.dtype)
    masked = (stored < low) | (stored > high)
    for codes in typed_codes(attrs, variable.dtype).values():
        masked |= np.isin(raw, codes)
    # Under _Unsigned, netCDF4 masks no more than this, and fails on some files.
    if storage.dtype.kind == raw.dtype.kind and not (storage.whole and _range_is_unpacked(attrs)):
        variable.set_auto_mask(True)
        with ignoring(UserWarning, "WARNING: .* not used"), np.errstate(all="ignore"):
            masked |= np.ma.getmaskarray(variable[index or ...])
    elif storage.dtype.kind == raw.dtype.kind:
        masked |= raw == _fill_value(variable)
    return np.where(masked, np.nan, stored.astype(float) * storage.scale + storage.offset)


def _moved(
    read: Callable[[Any, Index], Array], variable: Any, places: Places, index: Index, fill: Any
) -> Array:
    """The old variable's cells that fall in this part of the new one."""
    dims = variable.get_dims()
    if not any(_is_moved(dim, places) for dim in dims):
        return read(variable, index)
    index += (slice(None),) * (len(dims) - len(index))
    wanted = [
        (places[dim.name] if _is_moved(dim, places) else np.arange(dim.size))[part]
        for dim, part in zip(dims, index, strict=True)
    ]
    present = [np.unique(at[at >= 0]) for at in wanted]
    if not all(map(len, present)):
        return np.full([len(at) for at in wanted], fill)
    cells = read(variable, tuple(slice(at[0], at[-1] + 1) for at in present))
    for axis, (at, known) in enumerate(zip(wanted, present, strict=True)):
        cells = cells.take(np.maximum(at - known[0], 0), axis)
        cells[(slice(None),) * axis + (at < 0,)] = fill
    return cells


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
def filled_copy(
    old: Any,
    path: Path,
    name: str,
    dtype: str = "source",
    places: Places | None = None,
    labels: Mapping[str, Array] | None = None,
) -> Iterator[Callable[..., None]]:
    """Copy an open file, but for the variable ``name``, and add one for its standard errors.

    Yields ``put(filled, std, index=())``, which must be called for every part of the variable,
    with slices in the file's order of dimensions. ``dtype`` is ``"source"`` or ``"float64"``.
    ``labels`` has the values of any coordinates and bounds that gain cells.
    """
    places, labels, variable = places or {}, labels or {}, old[name]
    floats = {name} if dtype == "float64" else set()
    floats |= {key for key, at in labels.items() if not _holds(old[key], at)}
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


def _holds(variable: Any, labels: Array) -> bool:
    storage = storage_of(variable)
    back = storage.encode(labels) * storage.scale + storage.offset
    return np.allclose(back, labels, rtol=1e-12 if storage.whole else 1e-6, atol=0)


def _define_errors(old: Any, values: Any, places: Places) -> Any:
    name, attrs = f"{old.name}_std", _attributes(old)
    while name in values.group().variables:
        name += "_"
    values.ancillary_variables = f"{attrs.get('ancillary_variables', '')} {name}".strip()
    attrs = {key: attrs[key] for key in ("units", "grid_mapping", "coordinates") if key in attrs}
    attrs |= {"long_name": f"standard error of {old.name}", "_FillValue": np.nan}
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
