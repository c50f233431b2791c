"""The attributes by which xarray objects say how their values are stored."""

from collections.abc import Mapping
from typing import Any

_CODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_RANGES = ("valid_range", "valid_min", "valid_max", "actual_range")


def decoded(X: Any) -> Any:
    """An xarray object's values, with any packing and fill value that it declares undone."""
    coding = {key: X.attrs[key] for key in _CODING if key in getattr(X, "attrs", {})}
    if not coding or not hasattr(X, "dtype"):
        return X
    import xarray as xr

    return xr.decode_cf(xr.Dataset({"values": (list(X.dims), X.data, coding)}))["values"]


def descriptive(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that still hold of other values on the same cells."""
    return {key: item for key, item in attrs.items() if key not in (*_CODING, *_RANGES, "bounds")}
