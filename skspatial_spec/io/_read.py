"""The public readers."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._checks import check_choice, check_integer
from .._field.field import check_axes
from .._field.labels import Labelled, library_of
from .._field.tables import column_names
from ._arrays import read_array, read_numpy
from ._cells import Parser
from ._codes import apply_codes
from ._faults import note_levels
from ._netcdf import read_dataset, read_variables
from ._parquet import read_parquet
from ._rasters import read_raster
from ._request import Found, Request
from ._sheet import Sheet, sheet_of
from ._source import open_source
from ._tables import levels_of, read_table
from ._text import read_text
from ._workbooks import read_workbook

Names = str | int | Iterable[str | int] | None
Codes = str | float | Iterable[str | float] | None


def read_lattice(
    source: Any,
    coords: Names = None,
    value: str | int | None = None,
    covariates: Names = None,
    missing: Codes = None,
    *,
    factors: Names = None,
    select: Mapping[str, Any] | None = None,
    not_missing: Codes = None,
    spacing: Mapping[str, Any] | None = None,
    layout: str = "auto",
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_format: str | None = None,
    max_cells: int | None = None,
) -> Bunch:
    """Read a field from a file or a table, as the command does.

    What could be read in two ways is refused, with a message that names the option which settles
    it. An option that does not apply to the source is refused too.

    Parameters
    ----------
    source : path, open file, table or array
        Delimited text, a workbook, Parquet, .npy, .npz, NetCDF, GeoTIFF or an ESRI grid,
        compressed or not, or the folder of a Zarr store; ``"-"`` is standard input. Paths are
        local. Or a table from pandas, polars or Arrow, a dict of columns, an xarray object or an
        array.
    coords : name or list of names, optional
        The coordinates, in the order of the axes. Columns may be given by number, from 1.
    value : name, optional
        The column, variable, array or band to analyse.
    covariates : name or list of names, optional
        What to return in ``exog``. A factor stays one even if its levels are numbers.
    missing : number, str or list of them, optional
        Further codes for a missing cell. Numbers match by value.
    factors : name or list of names, optional
        What to return in ``exog``. A factor stays one even if its levels are numbers.
    select : dict, optional
        Keep the rows, or the slices of a NetCDF or Zarr variable, that have these values:
        ``{"site": "A"}``.
    not_missing : number or list of numbers, optional
        Values such as 9999 that look like missing codes, but were measured.
    spacing : dict, optional
        The step of a coordinate, where the table does not show it: ``{"x": 2.5, "time": "6h"}``.
        Dates are moved to their steps, and may step in months or years, as in ``"3M"``.
    layout : {"auto", "long", "wide"}, default="auto"
        A long table has a row for each cell. A wide one is the matrix itself.
    sheet : name or number, optional
        The sheet of a workbook.
    delimiter, decimal, encoding : str, optional
        How a text file is written.
    date_format : str, optional
        How dates are written, such as ``"%d/%m/%Y"``.
    max_cells : int, optional
        The largest field to build. By default 100 cells for each row of a table or byte of another
        file, but at least a million, and for a file at most a hundred million.

    Returns
    -------
    Bunch
        ``data``: the field, with NaN in its gaps, to pass as ``X``. It acts as an array, and has
        its coordinates in ``data.coords``. ``exog``: None, or a dict of arrays in the shape of
        ``data``, where a factor holds str, and None if a cell has no level. ``notes``: what was
        assumed, skipped or left unused. ``name``: that of the value, or else of the file.
        ``spacing``: the size of a cell on each axis, or None unless all have numeric coordinates.
        ``classes``: None, or what shows that the values are codes of classes, as "a palette" does.

    Examples
    --------
    >>> table = {"row": [1, 1, 2], "col": [1, 2, 2], "gen": ["A", "B", "A"], "kg": [3.5, 4, 2.5]}
    >>> trial = read_lattice(table, factors="gen")
    >>> trial.data.tolist()
    [[3.5, 4.0], [nan, 2.5]]
    >>> trial.exog["gen"].tolist()
    [['A', 'B'], [None, 'A']]
    """
    request = make_request(
        coords=coords,
        value=value,
        covariates=covariates,
        missing=missing,
        factors=factors,
        select=select,
        not_missing=not_missing,
        spacing=spacing,
        layout=layout,
        sheet=sheet,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        date_format=date_format,
        max_cells=max_cells,
    )
    return _finish(*_open(source, request), request)


def read_each(source: Any, by: str | Sequence[str], **options: Any) -> dict[Any, Bunch]:
    """Read a field for each value in the column ``by`` of a long table, such as each site.

    The options are those of :func:`read_lattice`, and so is each result.

    Parameters
    ----------
    source : path, open file or table
        A long table, in any format that :func:`read_lattice` reads.
    by : str or list of str
        The column whose values separate the fields, or several, such as site and year.
    **options : dict
        The arguments of :func:`read_lattice`.

    Returns
    -------
    dict
        The result of :func:`read_lattice` for each value of ``by``, or each tuple of values.
    """
    request = make_request(**options)
    content, name, path = _open(source, request)
    if not isinstance(content, Sheet):
        raise ValueError("read_each applies only to a long table. Leave it out, or use select=.")
    several, fields = np.iterable(by) and not isinstance(by, str), {}
    groups: list[dict[str, str]] = [{}]
    for column in map(str, by if several else [by]):
        groups = [
            group | {column: level}
            for group in groups
            for level in levels_of(
                content, column, request.afresh(select={**request.select, **group})
            )
        ]
    for group in groups:
        own, levels = request.afresh(select={**request.select, **group}), tuple(group.values())
        try:
            fields[levels if several else levels[0]] = _finish(content, name, path, own)
        except ValueError as error:
            raise ValueError(f"For {describe_group(group)}: {error}") from error
    return fields


def describe_group(group: Mapping[str, str]) -> str:
    return ", ".join(f"{column}={level}" for column, level in group.items())


def columns_of(source: Any, **options: Any) -> list[str]:
    """The names of a table's columns. Other sources have none."""
    content = _open(source, make_request(**options))[0]
    return list(content.names) if isinstance(content, Sheet) else []


def make_request(**options: Any) -> Request:
    for name in ("coords", "covariates", "factors", "missing", "not_missing"):
        given = options.get(name)
        several = np.iterable(given) and not isinstance(given, str)
        options[name] = [] if given is None else list(map(str, given if several else [given]))
    for name in ("value", "sheet"):
        options[name] = None if options.get(name) is None else str(options[name])
    for name in ("select", "spacing"):
        if not isinstance(given := options.get(name) or {}, Mapping):
            raise ValueError(f"{name} must be a dict by the name of a column; got {given!r}.")
        options[name] = {str(key): item for key, item in given.items()}
    layout = check_choice("layout", options.get("layout", "auto"), ("auto", "long", "wide"))
    if options.get("decimal") is not None:
        check_choice("decimal", options["decimal"], (".", ","))
    if options.get("max_cells") is not None:
        check_integer("max_cells", options["max_cells"], 1)
    settled: dict[str, Any] = {**options, "layout": None if layout == "auto" else layout}
    return Request(**settled)


def _open(given: Any, request: Request) -> tuple[Found | Sheet, str, Path | None]:
    """The field, or the sheet that holds it; the source's name; and its path, if it has one."""
    path: Path | None
    if isinstance(given, str) and given == "-":
        given = sys.stdin.buffer
    if isinstance(given, str | os.PathLike):
        given = path = Path(given).expanduser()
    elif library_of(given) in ("pandas", "xarray") or not hasattr(given, "read"):
        return _in_memory(given, request), "data", None
    else:
        path = Path(given.name) if isinstance(getattr(given, "name", None), str) else None
    source, path = open_source(given), path and path.absolute()
    if source.form == "text":
        request.refuse("a text file", "sheet")
        return read_text(source.read(), request), source.name, path
    if source.form in ("npy", "npz"):
        return read_numpy(source, request), source.name, path
    if source.form in ("GTiff", "AAIGrid"):
        return read_raster(source, request), source.name, path
    if source.form == "parquet":
        return read_parquet(source, request), source.name, path
    read = read_variables if source.form in ("netcdf", "zarr") else read_workbook
    return read(source, request), source.name, path


def _in_memory(given: Any, request: Request) -> Found | Sheet:
    if library_of(given) == "xarray":
        if not hasattr(given, "data_vars"):
            given = given.to_dataset(name="value" if given.name is None else str(given.name))
        return read_dataset(given, request)
    if column_names(given) is None and library_of(given) != "pandas":
        return read_array(given, request)
    request.refuse("a table in memory", "sheet", "delimiter", "encoding")
    return sheet_of(given, Parser(request.decimal or ".", request.missing, request.date_format))


def _finish(content: Found | Sheet, name: str, path: Path | None, request: Request) -> Bunch:
    # Infinite and huge values are refused by whatever is fitted to them.
    with np.errstate(over="ignore", invalid="ignore"):
        found = read_table(content, request) if isinstance(content, Sheet) else content
        check_axes(found.values.shape)
        found.values, found.exog = apply_codes(found.values, found.exog, request, found.where)
    note_levels(found, request)
    if found.values.size < 2:
        raise ValueError("The data have fewer than two cells. Check how they were saved or chosen.")
    axes = [at for _, at in found.labels]
    if found.spacing is None and found.located and all(at.dtype.kind in "iuf" for at in axes):
        found.spacing = tuple(abs(float(at[-1]) - float(at[0])) / (len(at) - 1) for at in axes)
    return Bunch(
        data=Labelled(found.values.copy(), found.labels),
        exog=found.exog or None,
        notes=request.notes,
        name=found.name or name,
        spacing=found.spacing,
        path=path,
        classes=found.classes,
        writer=found.writer,
        left_out=request.left_out,
        where=found.where,
        doubt=found.doubt,
    )
