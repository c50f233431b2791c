"""The public writer."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._field.field import to_floats
from ._replacing import check_target, replacing, uncompressed

#: What each writer's format is called, and how its files' names end.
_FORMS = {
    "text": ("text", ".csv .tsv .asc"),
    "frame": ("a table", ".csv .tsv .asc .xlsx"),
    "workbook": ("a workbook", ".xlsx"),
    "npy": ("a NumPy file", ".npy"),
    "npz": ("a NumPy archive", ".npz"),
    "netcdf": ("NetCDF", ".nc"),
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


def check_output(path: Path, source: Bunch) -> None:
    """Refuse a path that :func:`write_lattice` would refuse, before any work is done for it."""
    check_target(path, source.path)
    check_suffix(path, source.writer.form)


def write_lattice(
    path: str | os.PathLike[str], source: Bunch, filled: ArrayLike, std: ArrayLike
) -> list[Path]:
    """Write a filled field and its standard errors in the format and coordinates of its source.

    A long table keeps its other columns, and gains a row for each cell that had none, a column
    of errors, and a column ``filled`` that is 1 for a predicted value. Other formats put the
    errors in a second sheet, array, variable or band, or else in a second file whose name ends in
    ``_std``. Text that a spreadsheet would run as a formula is written so that it stays text.

    Parameters
    ----------
    path : path
        Where to write. It must not be the source. The ending .gz, .bz2 or .xz compresses. If
        the writing fails, any old file there is left as it was.
    source : Bunch
        What :func:`read_lattice` returned.
    filled, std : array-like
        In the shape of ``source.data``, or longer along its last axis that is longer than one.
        The coordinates then carry on.

    Returns
    -------
    list of Path
        The files that were written, with ``path`` first.
    """
    path, shape = Path(path).expanduser(), source.data.shape
    values, errors = to_floats(filled, "filled"), to_floats(std, "std")
    last = max((k for k, n in enumerate(shape) if n > 1), default=0)
    if (
        errors.shape != values.shape
        or values.ndim != len(shape)
        or not np.array_equal(np.delete(values.shape, last), np.delete(shape, last))
        or values.shape[last] < shape[last]
    ):
        raise ValueError(
            f"filled and std must both have the shape of the data, {shape}, or be longer along "
            f"axis {last}; got {values.shape} and {errors.shape}."
        )
    check_output(path, source)
    with replacing(path, source.path) as draft:
        source.writer.write(draft.path, values, errors)
    return draft.written
