"""The public writer."""

import os
from pathlib import Path

from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._checks import check_choice
from .._field.field import to_floats
from ._replacing import check_target, replacing, uncompressed
from ._request import warn_left_out
from ._table_writers import Rows, save_tables

#: What each writer's format is called, and how its files' names end.
_FORMS = {
    "text": ("text", ".csv .tsv .asc"),
    "frame": ("a table", ".csv .tsv .asc .xlsx"),
    "workbook": ("a workbook", ".xlsx"),
    "npy": ("a NumPy file", ".npy"),
    "npz": ("a NumPy archive", ".npz"),
    "netcdf": ("NetCDF", ".nc"),
    "zarr": ("a Zarr store", ".zarr"),
    "parquet": ("Parquet", ".parquet .pq"),
    "GTiff": ("GeoTIFF", ".tif .tiff"),
    "AAIGrid": ("an ESRI grid", ".asc"),
}
_KNOWN = {".xls", ".xlsm", ".ods", ".zip", ".json", ".html"}.union(
    *(suffixes.split() for _, suffixes in _FORMS.values())
)


def check_suffix(path: Path, form: str) -> None:
    """Refuse a name that promises another format."""
    (called, allowed), suffix = _FORMS[form], uncompressed(path).suffix
    if suffix.lower() in _KNOWN - set(allowed.split()):
        raise ValueError(
            f"The result is written as {called}, like its source, so its name cannot end in "
            f"{suffix}. End it in {allowed.split()[0]}."
        )
    if form == "zarr" and path.suffix.lower() != allowed:
        raise ValueError(f"The result is {called}, like its source, so its name must end in .zarr.")


def check_output(path: Path, source: Bunch) -> None:
    """Refuse a path that :func:`write_lattice` would refuse, before any work is done for it."""
    check_target(path, source.path)
    check_suffix(path, source.writer.form)


def write_table(path: Path, rows: Rows) -> None:
    """Write rows, of which the first is the header, as a workbook or as text by the path's end."""
    check_suffix(path, "frame")
    with replacing(path) as draft:
        save_tables(draft.path, "frame", {"sheet": "table"}, rows)


def write_lattice(
    path: str | os.PathLike[str],
    source: Bunch,
    filled: ArrayLike,
    std: ArrayLike,
    *,
    dtype: str = "source",
) -> list[Path]:
    """Write a filled field and its standard errors in the format and coordinates of its source.

    A long table keeps its other columns, and gains a row for each cell that had none, a column
    of errors, and a column ``filled`` that is 1 for a predicted value. Other formats put the
    errors in a second sheet, array, variable or band, or else in a second file whose name ends in
    ``_std``. Text that a spreadsheet would run as a formula is written so that it stays text.
    A warning names any part of the source that is left out, and any rounding.

    Parameters
    ----------
    path : path
        Where to write. It must not be the source. The ending .gz, .bz2 or .xz compresses. If
        the writing fails, any old file there is left as it was. A Zarr store's name ends in
        .zarr, and it replaces no folder but another store.
    source : Bunch
        What :func:`read_lattice` returned.
    filled, std : array-like
        In the shape of ``source.data``, or longer along one axis. The coordinates then carry on.
    dtype : {"source", "float64"}, default="source"
        How GeoTIFF, NetCDF, Zarr, Parquet or NumPy stores the values. By default its type, packing
        and code for missing cells are kept, unless a prediction lies beyond their range.

    Returns
    -------
    list of Path
        The files that were written, with ``path`` first.
    """
    path, shape = Path(path).expanduser(), source.data.shape
    values, errors = to_floats(filled, "filled"), to_floats(std, "std")
    added = [n - old for n, old in zip(values.shape, shape, strict=False) if n != old]
    if errors.shape != values.shape or values.ndim != len(shape) or added[1:] or sum(added) < 0:
        raise ValueError(
            f"filled and std must both have the shape of the data, {shape}, or be longer along "
            f"one axis; got {values.shape} and {errors.shape}."
        )
    check_choice("dtype", dtype, ("source", "float64"))
    check_output(path, source)
    with replacing(path, source.path) as draft:
        source.writer.write(draft.path, values, errors, dtype)
    warn_left_out(source.get("left_out", ()))
    return draft.written
