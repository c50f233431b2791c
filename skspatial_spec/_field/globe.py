"""Which axis is a longitude, and whether it goes round the globe."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Array

_NAME = re.compile(r"(?<![a-z])(lon|longitude)s?(?![a-z])|^(long|lng)$", re.IGNORECASE)
#: The spellings that the CF conventions allow.
_UNITS = re.compile(r"degrees?_?(east|E)")
#: Coordinates may have been rounded by this share of a step.
_ROUNDING = 0.1


class LongitudeName(str):
    """The name, such as ``x``, of an axis that only its metadata show to be a longitude."""


def axis_name(dim: Any, coords: Mapping[Any, Any]) -> str:
    """The name of one of xarray's dimensions. It keeps what ``coords`` say of longitude."""
    name, own = str(dim), coords[dim].attrs if dim in coords else {}
    # rioxarray leaves x bare, and describes the grid in a coordinate of its own.
    mappings = {str(at.attrs.get("grid_mapping_name")) for at in coords.values()}
    declared = (
        _UNITS.fullmatch(str(own.get("units")))
        or str(own.get("standard_name")) == "longitude"
        or (name == "x" and "latitude_longitude" in mappings)
    )
    return LongitudeName(name) if declared and not _NAME.search(name) else name


def cells_round_globe(name: str, at: Array) -> int | None:
    """The cells in a full circle, if these longitudes make one. The last may repeat the first."""
    is_longitude = isinstance(name, LongitudeName) or _NAME.search(name)
    if not is_longitude or at.dtype.kind not in "iuf" or len(at) < 4:
        return None
    steps = (np.diff(at.astype(float)) + 180) % 360 - 180
    step = abs(steps.mean())
    if not np.abs(steps - steps.mean()).max() < _ROUNDING * step:
        return None
    return next((n for n in (len(at), len(at) - 1) if abs(n * step - 360) < _ROUNDING * step), None)
