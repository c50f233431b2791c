"""NetCDF files, Zarr stores, and xarray's objects."""

import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._field.field import check_axes, to_floats
from .._field.globe import axis_name
from .._notes import ignoring
from .._typing import Array
from ._arrays import as_term, source_labels
from ._conventions import Variables
from ._netcdf_cells import NetcdfFile, netcdf4
from ._placing import Placed, place, spread
from ._request import Found, Request, listed, position, require
from ._source import LEAST_BYTES, Source, cell_limit, check_size
from ._spacing import read_spacing, refusal, spelt, why_uneven
from ._zarr import ZarrStore

#: Pressure levels and depths are whole numbers, which some fine grid always holds. A coordinate
#: that fills less of its grid than this is irregular.
_LEAST_FILL = 0.25


@contextmanager
def open_variables(source: Source) -> Iterator[Variables]:
    with source.on_disk() as path:
        if source.form == "zarr":
            yield ZarrStore(path, source.size)
            return
        with netcdf4().Dataset(path) as file:
            yield NetcdfFile(file)


def read_variables(source: Source, request: Request) -> Found:
    try:
        with open_variables(source) as file:
            dataset = decoded_dataset(file, cell_limit(request.max_cells, source.size), request)
            return read_dataset(dataset, request, (source, file))
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        fault = (
            "store is damaged"
            if source.form == "zarr"
            else "file is damaged, or is HDF5 but not NetCDF"
        )
        raise ValueError(f"The {fault} ({cause}). Fetch or save it again.") from error


def decoded_dataset(file: Variables, limit: int, request: Request) -> Any:
    """The file as xarray sees it, for its coordinates. Those it loads, used or not."""
    stored, xr = file.undecoded(limit), require("xarray", "netcdf", "A NetCDF file")
    with ignoring(xr.SerializationWarning):
        options = {"decode_coords": "all", "decode_timedelta": False}
        try:
            return xr.decode_cf(stored, **options)
        except (ValueError, OverflowError):
            request.note("The file's times are in units that give no dates, so they are numbers.")
            return xr.decode_cf(stored, decode_times=False, **options)


def choose_variable(dataset: Any, request: Request) -> tuple[str, dict[str, bool]]:
    """The name of the values, and for each covariate whether it is a factor."""
    names = [str(name) for name in dataset.variables]

    def find(name: str) -> str:
        return names[position(names, name, "variable")]

    terms = {
        find(name): name in request.factors for name in (*request.covariates, *request.factors)
    }
    name = _only_variable(dataset, terms) if request.value is None else find(request.value)
    return name, terms


def read_dataset(
    dataset: Any, request: Request, opened: tuple[Source, Variables] | None = None
) -> Found:
    """``opened`` is the file that the dataset is from, if any, whose library gives the values."""
    request.allow(
        "NetCDF, Zarr or xarray", "value", "coords", "covariates", "factors", "select", "spacing"
    )
    name, terms = choose_variable(dataset, request)
    n_bytes = opened[0].size if opened else math.inf
    check_size((max(dataset[name].shape, default=1),), request.max_cells, n_bytes)
    chosen = _selection(dataset[name], request)
    array = dataset[name].isel(chosen)
    array = array.squeeze() if array.size > 1 else array
    dims = file_order = [str(dim) for dim in array.dims]
    check_axes(array.shape)
    check_size(array.shape, request.max_cells, n_bytes)
    if request.coords:
        dims = [dims[position(dims, wanted, "dimension")] for wanted in request.coords]
        if sorted(dims) != sorted(file_order):
            raise ValueError(
                f"Every dimension must be put in order, as with coords={file_order}. "
                "To fix one, "
                "use select=."
            )
        array = array.transpose(*dims)
    coordinates = {dim: array[dim].to_numpy() for dim in dims if dim in array.coords}
    steps = read_spacing(coordinates, request)
    axes = [
        place_dimension(dim, coordinates[dim], steps.get(dim), request)
        if dim in coordinates
        else Placed.in_order(dim, array.sizes[dim])
        for dim in dims
    ]

    def on_lattice(key: str) -> Array:
        part = dataset[key].variable.isel(chosen, missing_dims="ignore")
        along = part.squeeze().dims
        if not set(along) <= set(dims):
            raise ValueError(
                f"The covariate {key!r} lies along {listed(along)}, unlike {name!r}. Leave it out."
            )
        if opened and part.dtype.kind in "iuf":
            index = tuple(chosen.get(dim, slice(None)) for dim in part.dims)
            part = type(part)(part.dims, opened[1].read(key, index))
        elif part.dtype.kind in "biuf" or key == name:
            part = type(part)(part.dims, to_floats(part, f"The variable {key!r}"))
        return np.asarray(part.squeeze().set_dims(dict(array.sizes)).transpose(*dims))

    values = to_floats(on_lattice(name), f"The variable {name!r}")
    exog = {term: as_term(on_lattice(term), is_factor) for term, is_factor in terms.items()}
    if opened and np.isfinite(opened[1].storage(name).valid).any() and np.isnan(values).any():
        request.note(f"Any values of {name!r} outside the file's valid range for it are missing.")
    if unused := [str(other) for other in dataset.data_vars if other not in (name, *terms)]:
        request.note(f"These variables were not used: {listed(unused)}.")
    edges = {dim: _labels_and_bounds(dataset, dim, chosen) for dim in coordinates}
    if opened is None:
        content, chosen = dataset.isel(chosen), {}
    else:
        # The file may be gone by the time of writing, so a small one is kept.
        source = opened[0]
        keep = source.form != "zarr" and n_bytes < LEAST_BYTES
        content = replace(source, content=source.read()) if keep else source
    return Found(
        spread(values, axes),
        [(axis_name(axis.name, array.coords), axis.labels) for axis in axes],
        NetcdfWriter(content, opened is None, name, axes, chosen, edges, steps),
        name,
        {term: spread(cells, axes) for term, cells in exog.items()},
        located=len(coordinates) == len(dims),
        classes="flag_values" if has_only_flags(array, values) else None,
    )


def has_only_flags(array: Any, values: Array) -> bool:
    """Measurements too may have flags, for a few special values such as cloud."""
    flags = array.attrs.get("flag_values")
    return flags is not None and bool(np.isin(values[np.isfinite(values)], flags).all())


def _labels_and_bounds(dataset: Any, dim: str, chosen: dict[str, Array]) -> dict[str, Array]:
    bounds = (dataset[dim].attrs | dataset[dim].encoding).get("bounds")
    return {
        key: dataset[key].isel(chosen, missing_dims="ignore").to_numpy()
        for key in (dim, bounds)
        if key in dataset.variables and dataset[key].dims[0] == dim
    }


def _only_variable(dataset: Any, terms: dict[str, bool]) -> str:
    options = [
        str(name)
        for name, variable in dataset.data_vars.items()
        if variable.size > 1 and variable.dtype.kind in "biuf" and name not in terms
    ]
    errors = [f"{name}_std" for name in options]
    options = [n for n in options if not n.endswith(("_bnds", "_bounds")) and n not in errors]
    if len(options) > 1:
        raise ValueError(
            f"The file holds {listed(options)}. Choose one, as with value={options[0]!r}."
        )
    if not options:
        raise ValueError(
            "The file has no variable of numbers outside its groups. Save the group that has one "
            "as a file of its own."
        )
    return options[0]


def _selection(array: Any, request: Request) -> dict[str, Any]:
    """The positions that were asked for along each dimension. A date may be a year or a month."""
    dims, chosen = [str(dim) for dim in array.dims], {}
    for name, wanted in request.select.items():
        dim = dims[position(dims, name, "dimension")]
        labels = array[dim].to_numpy()
        if labels.dtype.kind in "iuf":
            same = _is_number(labels, wanted)
        else:
            texts = np.char.replace(labels.astype(str), "T", " ")
            start = str(wanted).replace("T", " ")
            same = texts == start
            if not same.any() and labels.dtype.kind not in "SU":
                period = re.compile(re.escape(start) + r"(?!\d)")
                same = np.array([bool(period.match(text)) for text in texts])
        if not same.any():
            raise ValueError(
                f"No {dim} is {wanted}. Choose among {listed(list(map(spelt, labels)))}."
            )
        chosen[dim] = np.flatnonzero(same)
        request.note(
            f"{same.sum():,} of the {len(labels):,} places along {dim!r} are {wanted}.",
            None if same.all() else f"the other places along {dim!r}",
        )
    return chosen


def _is_number(labels: Array, wanted: Any) -> Array:
    """Which labels are this number, but for rounding that is small beside their step."""
    try:
        distance = np.abs(labels.astype(float) - float(wanted))
    except (TypeError, ValueError):
        return np.zeros(len(labels), bool)
    step = np.diff(np.unique(labels.astype(float))).min(initial=np.inf)
    rounding = max(1e-6 * abs(float(wanted)), 1e-8) * (labels.dtype.kind == "f")
    return np.asarray(distance <= min(rounding, step / 10))


def place_dimension(dim: str, labels: Array, step: Any, request: Request) -> Placed:
    try:
        axis = place(dim, labels, request, step)
        if step is None and axis.fill < _LEAST_FILL:
            raise ValueError(
                f"The coordinate {dim!r} is irregular: it fills {len(labels):,} of the "
                f"{len(axis.labels):,} places of a grid. If those gaps are real, give spacing=."
            )
    except ValueError as error:
        cause = refusal(error, why_uneven(dim, labels, refused=True))
        raise ValueError(
            f"{cause} Or take one slice, as with select={ {str(dim): spelt(labels[0])} }."
        ) from error
    return axis


@dataclass
class NetcdfWriter:
    #: The file, or else xarray's dataset.
    content: Any
    in_memory: bool
    name: str
    axes: list[Placed]
    chosen: dict[str, Array]
    #: By dimension, its coordinate and any cell bounds, as numbers or dates.
    edges: dict[str, dict[str, Array]]
    steps: dict[str, Any]

    @property
    def form(self) -> str:
        return "netcdf" if self.in_memory else str(self.content.form)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "frame" in state:
            # Such a pickle has the coordinates and attributes, but not the variable itself.
            content, name, axes = state["frame"].copy(), state["name"], state["axes"]
            lengths = {axis.name: len(axis.index) for axis in axes}
            empty = np.full([lengths[dim] for dim in state["file_order"]], np.nan)
            content[name] = state["file_order"], empty, state["attrs"]
            if state["mapping"]:
                content[name].encoding["grid_mapping"] = state["mapping"]
            edges = {a.name: _labels_and_bounds(content, a.name, {}) for a in axes if a.located}
            state = vars(NetcdfWriter(content, True, name, axes, {}, edges, {}))
        vars(self).update(state)

    @contextmanager
    def _open(self) -> Iterator[Variables]:
        if not self.in_memory:
            with open_variables(self.content) as file:
                yield file
            return
        netcdf4()
        dataset = self.content.copy()
        # A packing that is left from some file need not suit the values that it now has.
        encoding = dataset[self.name].encoding
        dataset[self.name].encoding = {k: encoding[k] for k in {"grid_mapping"} & set(encoding)}
        with tempfile.TemporaryDirectory() as folder:
            dataset.to_netcdf(path := Path(folder, "source.nc"), engine="netcdf4")
            with netcdf4().Dataset(path) as file:
                yield NetcdfFile(file)

    def write(self, path: Path, filled: Array, std: Array, dtype: str) -> None:
        places, labels = dict(self.chosen), {}
        with self._open() as old:
            for axis, length in zip(self.axes, filled.shape, strict=True):
                if np.array_equal(axis.index, np.arange(length)):
                    continue
                taken = self.chosen.get(axis.name, np.arange(len(axis.index)))
                places[axis.name] = np.full(length, -1)
                places[axis.name][axis.index] = taken
                for key, at in self.edges.get(axis.name, {}).items() if length > len(taken) else ():
                    # Bounds that follow no rule are left missing in the new cells.
                    with suppress(ValueError, TypeError):
                        stored = old.read(key, (taken,))
                        labels[key] = self._carried_on(axis, length, at, stored)
            dims, names = old.dimensions(self.name), [axis.name for axis in self.axes]
            order = [names.index(dim) for dim in dims if dim in names]
            single = tuple(k for k, dim in enumerate(dims) if dim not in names)
            dtype = old.storage(self.name).dtype_for(filled, dtype)
            with old.filled_copy(path, self.name, dtype, places, labels) as put:
                put(*(np.expand_dims(cells.transpose(order), single) for cells in (filled, std)))

    def _carried_on(self, axis: Placed, length: int, at: Array, stored: Array) -> Array:
        """A coordinate or its bounds in every cell, in the file's own units."""
        if at.ndim == 2:
            sides = [place(axis.name, x, Request(), self.steps.get(axis.name)) for x in at.T]
            if not all(np.array_equal(side.index, axis.index) for side in sides):
                raise ValueError("The bounds are on another grid.")
            parts = zip(sides, at.T, stored.T, strict=True)
            return np.column_stack([self._carried_on(a, length, x, s) for a, x, s in parts])
        labels = source_labels(axis, length, at)
        if labels.dtype.kind not in "iuf":
            # In every calendar, the stored number is linear in the time that has elapsed.
            elapsed = np.asarray((labels - at[0]) / (at[-1] - at[0]), float)
            labels = np.round(stored[0] + elapsed * (stored[-1] - stored[0]), 8)
        labels = labels.astype(float)
        labels[axis.index] = stored
        return labels
