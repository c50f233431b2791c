"""What NetCDF and Zarr share: named variables on named dimensions, under the CF conventions."""

from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._field.packing import typed_codes
from .._typing import Array, Shape
from ._storage import Storage

Index = tuple[slice | Array, ...]
#: For each dimension that changes, the old position of each new cell, or -1 if it had none.
Places = Mapping[str, Array]


class Variables(Protocol):
    """An open NetCDF file or Zarr store."""

    def undecoded(self, limit: int) -> Any:
        """xarray's lazy dataset, less any coordinate that has over ``limit`` cells."""

    def dimensions(self, name: str) -> tuple[str, ...]: ...

    def storage(self, name: str) -> Storage: ...

    def read(self, name: str, index: Index) -> Array:
        """The values, unpacked, and with NaN in the missing cells."""

    def filled_copy(
        self, path: Path, name: str, dtype: str, places: Places, labels: Mapping[str, Array]
    ) -> AbstractContextManager[Callable[..., None]]:
        """Copy everything but the variable ``name``, and add one for its standard errors.

        Yields ``put(filled, std, index=())``, which must be called for every part of the variable,
        with slices in the file's order of dimensions. ``dtype`` is ``"source"`` or ``"float64"``.
        ``labels`` has the values of any coordinates and bounds that gain cells.
        """


def cf_storage(attrs: Mapping[str, Any], declared: np.dtype[Any], fill: Any) -> Storage:
    """``fill`` is what to store in a missing cell."""
    signed = declared.newbyteorder("=")
    unsigned = signed.kind == "i" and attrs.get("_Unsigned") in ("true", "True")
    dtype = np.dtype(f"u{signed.itemsize}") if unsigned else signed
    scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))

    def stored(limit: Any, default: float) -> float:
        limit = np.asarray(limit)
        if limit.dtype.kind not in "iuf" or limit.size != 1:
            return default
        if limit.dtype.kind == "f" and dtype.kind != "f" and range_is_unpacked(attrs):
            return (limit.item() - offset) / scale
        # Zarr's attributes have no types, so a negative limit of unsigned values is a signed one.
        wraps = limit.dtype == signed or (unsigned and limit.item() < 0)
        return float(limit.astype(dtype).item() if wraps else limit.item())

    limits = attrs.get("valid_range", ())
    low, high = limits if np.size(limits) == 2 else map(attrs.get, ("valid_min", "valid_max"))
    valid = sorted([stored(low, -np.inf), stored(high, np.inf)])
    given = [fill, *typed_codes(attrs, signed).values()]
    codes = np.concatenate([np.ravel(code).astype(signed) for code in given]).view(dtype)
    return Storage(dtype, scale, offset, tuple(codes.tolist()), (valid[0], valid[1]))


def range_is_unpacked(attrs: Mapping[str, Any]) -> bool:
    """Against the CF conventions, some packed integers have the valid range of their values."""
    limits = [np.asarray(attrs[key]) for key in attrs if key.startswith("valid_")]
    return "scale_factor" in attrs and any(limit.dtype.kind == "f" for limit in limits)


def unpacked(raw: Array, attrs: Mapping[str, Any], storage: Storage) -> Array:
    """The values, with NaN for each code in the attributes, and outside the valid range."""
    stored = raw.astype(raw.dtype.newbyteorder("="), copy=False).view(storage.dtype)
    low, high = np.array(storage.valid).astype(float if storage.whole else storage.dtype)
    masked = (stored < low) | (stored > high)
    for codes in typed_codes(attrs, raw.dtype).values():
        masked |= np.isin(raw, codes)
    return np.where(masked, np.nan, stored.astype(float) * storage.scale + storage.offset)


def moved(
    read: Callable[[Index], Array],
    shape: Shape,
    along: Sequence[Array | None],
    index: Index,
    fill: Any,
) -> Array:
    """An old variable's cells that fall in this part of the new one. ``along`` has its places."""
    if all(at is None for at in along):
        return read(index)
    index += (slice(None),) * (len(shape) - len(index))
    wanted = [
        (np.arange(size) if at is None else at)[part]
        for size, at, part in zip(shape, along, index, strict=True)
    ]
    present = [np.unique(at[at >= 0]) for at in wanted]
    if not all(map(len, present)):
        return np.full([len(at) for at in wanted], fill)
    cells = read(tuple(slice(at[0], at[-1] + 1) for at in present))
    for axis, (at, known) in enumerate(zip(wanted, present, strict=True)):
        cells = cells.take(np.maximum(at - known[0], 0), axis)
        cells[(slice(None),) * axis + (at < 0,)] = fill
    return cells


def errors_of(
    name: str, attrs: Mapping[str, Any], taken: Container[str]
) -> tuple[str, dict[str, Any], str]:
    """The name and attributes of a variable's errors, and its own ``ancillary_variables``."""
    errors = f"{name}_std"
    while errors in taken:
        errors += "_"
    own = {key: attrs[key] for key in ("units", "grid_mapping", "coordinates") if key in attrs}
    own["long_name"] = f"standard error of {name}"
    return errors, own, f"{attrs.get('ancillary_variables', '')} {errors}".strip()
