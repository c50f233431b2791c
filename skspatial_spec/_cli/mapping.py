"""What ``pixels`` does: from a cube's file to a file of maps."""

import math
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import numpy as np

from .._calls import public
from .._checks import noting
from .._field.timing import dated_axis
from .._many.pixels import MEANINGS, TimeAxis, are_years, pixel_trends
from .._summary import render
from .._typing import Array
from ..io import read_lattice
from ..io._netcdf import open_variables
from ..io._netcdf_cells import netcdf4
from ..io._replacing import check_target, replacing
from ..io._request import require
from ..io._source import Source
from ..io._windows import LARGE, open_large
from ..io._zarr import save_store, zarr_libraries
from .options import reading_arguments
from .translation import translate

#: The cells that are read at a time.
_BLOCK_CELLS = 2**23
_LEVEL = 0.05


def _time_axis(labels: list[tuple[str, Array]], name: str | None) -> int:
    names = [axis for axis, _ in labels]
    if len(labels) < 2:
        raise ValueError("The file holds a single series. Use check for its trend.")
    if name in names:
        return names.index(name)
    years = next((k for k, label in enumerate(labels) if are_years(*label)), None)
    axis = years if (dated := dated_axis(labels)) is None else dated
    if name or axis is None:
        fault = f"There is no axis {name!r}" if name else "No axis holds dates"
        raise ValueError(
            f"{fault}. Say which of {', '.join(map(repr, names))} is time, as with "
            f"--time {shlex.quote(names[0])}."
        )
    return axis


def _blocks(source: Any, time: int) -> Iterator[Array]:
    """Rows of series, in the order of the flattened map. ``time`` counts the longer axes only."""
    long = [axis for axis, n in enumerate(source.shape) if n > 1]
    time, index = long.pop(time), [slice(0, n) for n in source.shape]
    length = source.shape[long[0]]
    step = max(1, _BLOCK_CELLS * length // math.prod(source.shape))
    for start in range(0, length, step):
        index[long[0]] = slice(start, min(start + step, length))
        yield np.moveaxis(source[tuple(index)], time, -1).reshape(-1, source.shape[time])


def _describe_grid(maps: Any, path: Path) -> None:
    """Copy what a NetCDF or Zarr source says of the map's coordinates and projection."""
    form = "zarr" if path.is_dir() else "netcdf"
    with suppress(OSError, ValueError, ImportError), open_variables(Source("", path, form)) as file:
        source = file.undecoded(LARGE)
        for name in set(maps.coords) & set(source.variables):
            kept = ("units", "standard_name", "long_name", "axis")
            maps[name].attrs = {k: v for k, v in source[name].attrs.items() if k in kept}
        named = {v.attrs.get("grid_mapping") for v in source.variables.values()}
        if len(named := named & set(source.variables)) == 1:
            (name,) = named
            for variable in maps.data_vars.values():
                variable.attrs["grid_mapping"] = name
            maps[name] = source[name].load().drop_encoding()


@public
def map_trends(file: str, output: Path, given: dict[str, Any]) -> None:
    if output.suffix.lower() not in (".nc", ".nc4", ".zarr"):
        raise ValueError(
            f"The maps are written as NetCDF or Zarr, so {output.name} must end in .nc or .zarr."
        )
    as_zarr = output.suffix.lower() == ".zarr"
    if not as_zarr:
        netcdf4()
    xr = zarr_libraries()[1] if as_zarr else require("xarray", "netcdf", "A NetCDF file")
    check_target(output, Path(file))
    options, notes = reading_arguments(given), list[str]()
    with open_large(file, options) as large, noting(notes):
        if large is None:
            found = read_lattice(file, **options)
            notes += found.notes
        source, labels = (
            (large, large.content.labels) if large else (found.data.values, found.data.labels)
        )
        axis = _time_axis(labels, given["time"])
        name, at = labels[axis]
        periods = [] if given["no_season"] else given["seasonal"] or None
        forwards = slice(None, None, -1 if at[0] > at[-1] else 1)
        time = TimeAxis.of(name, at[forwards], periods)
        blocks = (block[:, forwards] for block in _blocks(source, axis))
        values = pixel_trends(blocks, time, given["n_jobs"], not given["quiet"])
    coords = {name: at for k, (name, at) in enumerate(labels) if k != axis}
    shape = [len(at) for at in coords.values()]
    maps = xr.Dataset(
        {
            name: (
                list(coords),
                values[name].reshape(shape),
                {"long_name": text.format(unit=time.unit)},
            )
            for name, text in MEANINGS.items()
        },
        coords,
    )
    _describe_grid(maps, Path(file))
    with replacing(output, Path(file)) as draft:
        try:
            if as_zarr:
                save_store(draft.path, maps)
            else:
                maps.to_netcdf(draft.path, engine="netcdf4")
        except RuntimeError as error:
            raise OSError(error) from error
    click.echo(translate(render(*notes, *_account(values, time, output))))


def _account(values: dict[str, Array], time: TimeAxis, output: Path) -> list[str]:
    count = int(np.isfinite(values["pvalue"]).sum())
    plain, adjusted, wrong = (
        np.sum(values[key] <= _LEVEL) / count for key in ("pvalue", "pvalue_fdr", "model_pvalue")
    )
    seasons = " and ".join(f"{period:g}" for period in time.periods)
    after = f", after a season of {seasons} steps" if seasons else ", with no season"
    # Among few pixels, chance alone can give three times the level.
    many = wrong > _LEVEL + max(2 * _LEVEL, 3 * math.sqrt(_LEVEL / count))
    doubt = " That is well above chance, so doubt the trends' p-values." * bool(many)
    return [
        f"The trends of {count:,} pixels, per {time.unit}{after}, are in {output}.",
        f"At the 5% level {plain:.1%} of them have a trend, and {adjusted:.1%} after the "
        "adjustment for false discoveries.",
        f"The model of AR(1) errors is rejected in {wrong:.1%} of the pixels.{doubt}",
    ]
