"""The attributes by which xarray objects say how their values are stored."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

_CODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
#: The attributes that no longer hold once the values are stored as plain floats.
STORAGE_ATTRIBUTES = (*_CODING, "valid_range", "valid_min", "valid_max", "actual_range")


def decoded(X: Any) -> Any:
    """An xarray object's values, with any packing and fill value that it declares undone."""
    coding = {key: X.attrs[key] for key in _CODING if key in getattr(X, "attrs", {})}
    if not coding or not hasattr(X, "dtype"):
        return X
    import xarray as xr

    coding |= typed_codes(coding, X.dtype)
    return xr.decode_cf(xr.Dataset({"values": (list(X.dims), X.data, coding)}))["values"]


def typed_codes(attrs: Mapping[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """The codes for missing cells in the values' own type, without which they match nothing."""
    typed = {}
    for key in {"_FillValue", "missing_value"} & set(attrs) if dtype.kind in "iuf" else ():
        with contextlib.suppress(TypeError, ValueError), np.errstate(all="ignore"):
            given = np.asarray(attrs[key])
            codes = given.astype(float) if given.dtype.kind in "US" else given
            if np.allclose(codes.astype(dtype), codes, rtol=1e-6, atol=0, equal_nan=True):
                typed[key] = codes.astype(dtype)[()]
    return typed


def descriptive(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that still hold of other values on the same cells."""
    return {key: item for key, item in attrs.items() if key not in (*STORAGE_ATTRIBUTES, "bounds")}
