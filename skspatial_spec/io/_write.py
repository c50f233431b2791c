"""The public writer."""

import bz2
import gzip
import lzma
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._field.field import to_floats

_COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}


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
        Where to write. It must not be the source. The ending .gz, .bz2 or .xz compresses.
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
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")
    compress = _COMPRESSORS.get(path.suffix.lower())
    ending = path.suffix if compress else ""
    # Nothing is replaced until everything has been written.
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        main = Path(folder, path.name.removesuffix(ending)).absolute()
        source.writer.write(main, values, errors)
        drafts = sorted(main.parent.iterdir(), key=lambda draft: (draft != main, draft.name))
        targets = [path.with_name(draft.name + ending) for draft in drafts]
        for target in targets:
            both = source.path and source.path.exists() and target.exists()
            if both and target.samefile(source.path):
                raise ValueError(f"{target} would overwrite the input. Choose another name.")
        for draft, target in zip(drafts, targets, strict=True):
            if compress:
                draft.write_bytes(compress(draft.read_bytes()))
            draft.replace(target)
    return targets
