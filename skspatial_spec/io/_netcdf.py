"""NetCDF files, and xarray's objects."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._field.field import check_axes, to_floats
from .._field.packing import descriptive, typed_codes
from .._typing import Array
from ._arrays import as_term, source_labels
from ._long import read_spacing
from ._placing import Placed, place, spread
from ._request import Found, Request, listed, position, require
from ._source import Source, check_size

#: What the NetCDF library leaves in the cells that were never written.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767}
_DEFAULT_FILLS |= {"i4": -2147483647, "u2": 65535, "u4": 4294967295}


def read_netcdf(source: Source, request: Request) -> Found:
    xr = require("xarray", "netcdf", "A NetCDF file")
    require("netCDF4", "netcdf", "A NetCDF file")
    with source.on_disk() as path:
        try:
            with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as stored:
                return read_dataset(_decoded(xr, stored, request), request, stored)
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ValueError(
                f"The file is damaged, or is HDF5 but not NetCDF ({cause})."
            ) from error


def _decoded(xr: Any, stored: Any, request: Request) -> Any:
    for variable in stored.data_vars.values():
        variable.attrs.update(typed_codes(variable.attrs, variable.dtype))
        default = _DEFAULT_FILLS.get(variable.dtype.str[1:])
        if default and not {"_FillValue", "missing_value"} & set(variable.attrs):
            variable.attrs["_FillValue"] = variable.dtype.type(default)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        options = {"decode_coords": "all", "decode_timedelta": False}
        try:
            return xr.decode_cf(stored, **options)
        except (ValueError, OverflowError):
            request.note("The file's times are in units that give no dates, so they are numbers.")
            return xr.decode_cf(stored, decode_times=False, **options)


def read_dataset(dataset: Any, request: Request, stored: Any = None) -> Found:
    """``stored`` is the same before decoding, in whose units a valid range is given."""
    request.allow(
        "NetCDF or xarray", "value", "coords", "covariates", "factors", "select", "spacing"
    )
    names = [str(name) for name in dataset.variables]

    def find(name: str) -> str:
        return names[position(names, name, "variable")]

    terms = {
        find(name): name in request.factors for name in (*request.covariates, *request.factors)
    }
    name = _only_variable(dataset, terms) if request.value is None else find(request.value)
    chosen = _selection(dataset[name], request)
    array = dataset[name].isel(chosen)
    array = array.squeeze() if array.size > 1 else array
    dims = file_order = [str(dim) for dim in array.dims]
    check_axes(array.shape)
    check_size(array.shape, request.max_cells)
    if request.coords:
        dims = [dims[position(dims, wanted, "dimension")] for wanted in request.coords]
        if sorted(dims) != sorted(file_order):
            raise ValueError(
                f"--coords must put all of {listed(file_order)} in order. To fix one, use --select."
            )
        array = array.transpose(*dims)
    coordinates = {dim: array[dim].to_numpy() for dim in dims if dim in array.coords}
    steps = read_spacing(coordinates, request)
    axes = [
        _place(dim, coordinates[dim], steps.get(dim), request)
        if dim in coordinates
        else Placed.in_order(dim, array.sizes[dim])
        for dim in dims
    ]

    def on_lattice(variable: Any) -> Any:
        variable = variable.isel(chosen, missing_dims="ignore").squeeze(drop=True).variable
        if not set(variable.dims) <= set(dims):
            raise ValueError(f"A covariate lies along {listed(variable.dims)}, unlike {name!r}.")
        return variable.set_dims(dict(array.sizes)).transpose(*dims)

    def numbers(key: str) -> Array:
        values = to_floats(on_lattice(dataset[key]), f"The variable {key!r}")
        if stored is not None and (limits := _valid_range(stored[key].attrs)):
            raw = on_lattice(stored[key]).to_numpy()
            # Some files give the range of the unpacked values, as floats.
            unpacked = raw.dtype.kind in "iu" and "f" in {np.asarray(x).dtype.kind for x in limits}
            signless = stored[key].attrs.get("_Unsigned") == "true"
            if not signless:
                raw = values if unpacked and "scale_factor" in stored[key].attrs else raw
                invalid = np.isfinite(values) & ((raw < limits[0]) | (raw > limits[1]))
                if invalid.any():
                    request.note(
                        f"{invalid.sum():,} values of {key!r} lie outside the valid range that the "
                        "file gives, and are missing."
                    )
                    values = np.where(invalid, np.nan, values)
        return values

    exog = {
        term: numbers(term)
        if not is_factor and dataset[term].dtype.kind in "biuf"
        else as_term(on_lattice(dataset[term]).to_numpy(), True)
        for term, is_factor in terms.items()
    }
    if unused := [str(other) for other in dataset.data_vars if other not in (name, *terms)]:
        request.note(f"These variables were not used: {listed(unused)}.")
    if dated := [axis.name for axis in axes[:-1] if axis.labels.dtype.kind in "MO"]:
        order = ",".join([*(dim for dim in dims if dim != dated[0]), dated[0]])
        request.note(
            f"Seasons and forecasts run along the last axis, which is {dims[-1]!r}. To make it "
            f"{dated[0]!r}, give --coords {order}."
        )
    writer = NetcdfWriter(
        name, axes, file_order, array.coords.to_dataset().load(), descriptive(array.attrs)
    )
    writer.frame.attrs, writer.mapping = dict(dataset.attrs), array.encoding.get("grid_mapping")
    return Found(
        spread(numbers(name), axes),
        [(axis.name, axis.labels) for axis in axes],
        writer,
        name,
        {term: spread(values, axes) for term, values in exog.items()},
        located=len(coordinates) == len(dims),
    )


def _valid_range(attrs: dict[str, Any]) -> tuple[Any, Any] | None:
    if np.shape(attrs.get("valid_range", ())) == (2,):
        return attrs["valid_range"][0], attrs["valid_range"][1]
    low, high = attrs.get("valid_min"), attrs.get("valid_max")
    if (low is None and high is None) or isinstance(low, str) or isinstance(high, str):
        return None
    return -(2**63) if low is None else low, 2**63 - 1 if high is None else high


def _only_variable(dataset: Any, terms: dict[str, bool]) -> str:
    options = [
        str(name)
        for name, variable in dataset.data_vars.items()
        if variable.size > 1 and variable.dtype.kind in "biuf" and name not in terms
    ]
    options = [name for name in options if not name.endswith(("_bnds", "_bounds"))]
    if len(options) > 1:
        raise ValueError(f"The file holds {listed(options)}. Choose one with --value.")
    if not options:
        raise ValueError("The file has no variable of numbers, outside any groups that it has.")
    return options[0]


def _selection(array: Any, request: Request) -> dict[str, Any]:
    """The positions that were asked for along each dimension. A date may be a year or a month."""
    dims, chosen = [str(dim) for dim in array.dims], {}
    for name, wanted in request.select.items():
        dim = dims[position(dims, name, "dimension")]
        labels = array[dim].to_numpy()
        if labels.dtype.kind in "iuf":
            try:
                same = np.isclose(labels, float(wanted), rtol=1e-6 * (labels.dtype.kind == "f"))
            except (TypeError, ValueError):
                same = np.zeros(len(labels), bool)
        else:
            texts = np.char.replace(labels.astype(str), "T", " ")
            start = str(wanted).replace("T", " ")
            same = texts == start if labels.dtype.kind in "SU" else np.char.startswith(texts, start)
            same = texts == start if np.any(texts == start) else same
        if not same.any():
            raise ValueError(f"No {dim} is {wanted}. There are {listed(list(labels))}.")
        chosen[dim] = np.flatnonzero(same)
        request.note(f"{same.sum():,} of the {len(labels):,} places along {dim!r} are {wanted}.")
    return chosen


def _place(dim: str, labels: Array, step: Any, request: Request) -> Placed:
    try:
        axis = place(dim, labels, request, step)
        # Pressure levels and depths are whole numbers, which some fine grid always holds.
        if step is None and axis.fill < 0.25:
            raise ValueError(
                f"The coordinate {dim!r} is irregular: it fills {len(labels):,} of the "
                f"{len(axis.labels):,} places of a grid. If those gaps are real, give the spacing."
            )
    except ValueError as error:
        cause = str(error).replace("max_cells", "--max-cells")
        raise ValueError(
            f"{cause.replace('give the spacing', 'give its --spacing')} Or take one slice, as "
            f"with --select '{dim}={labels[0]}'."
        ) from error
    return axis


@dataclass
class NetcdfWriter:
    form = "netcdf"
    name: str
    axes: list[Placed]
    file_order: list[str]
    #: A dataset with the variable's coordinates and the file's attributes.
    frame: Any
    attrs: dict[str, Any]
    mapping: str | None = None

    def write(self, path: Path, filled: Array, std: Array) -> None:
        require("netCDF4", "netcdf", "A NetCDF file")
        result = self.frame.copy()
        for axis, length in zip(self.axes, filled.shape, strict=True):
            if np.array_equal(axis.index, np.arange(length)):
                continue
            along = [name for name, at in result.coords.items() if axis.name in at.dims]
            result = result.drop_vars(along)
            if axis.located:
                old = self.frame[axis.name]
                labels = source_labels(axis, length, old.to_numpy())
                result = result.assign_coords(
                    {axis.name: (axis.name, labels, descriptive(old.attrs))}
                )
                kept = {"units", "calendar"} & set(old.encoding)
                encoding = {key: old.encoding[key] for key in kept}
                result[axis.name].encoding = encoding | ({"dtype": "f8"} if kept else {})
        for at in result.coords.values():
            at.encoding.pop("bounds", None)
        dims, error = [axis.name for axis in self.axes], f"{self.name}_std"
        units = {"units": self.attrs["units"]} if "units" in self.attrs else {}
        result[self.name] = (dims, filled, self.attrs | {"ancillary_variables": error})
        result[error] = (dims, std, units | {"long_name": f"standard error of {self.name}"})
        for name in (self.name, error) if self.mapping else ():
            result[name].encoding["grid_mapping"] = self.mapping
        with netcdf_errors():
            result.transpose(*self.file_order, ...).to_netcdf(path, engine="netcdf4")


@contextmanager
def netcdf_errors() -> Iterator[None]:
    """The NetCDF library reports a failed write as a ``RuntimeError``, without its cause."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(f"{error}; the disk may be full") from error
