"""From a long table to a field."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_integer, is_integer
from .._field.field import to_floats
from .._summary import describe_shape
from .._typing import Array
from ._coordinates import find_axis


def _column(table: Any, key: Any) -> Any:
    names = getattr(getattr(table, "dtype", None), "names", None)
    if hasattr(table, "columns") or isinstance(table, Mapping):
        names = list(getattr(table, "columns", table))
    if names is None:
        rows = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
        if rows.ndim != 2 or not is_integer(key) or not -rows.shape[1] <= key < rows.shape[1]:
            raise ValueError(
                f"There is no column {key!r}. Pass a DataFrame or dict with names, or a 2-d array "
                "with the columns' positions."
            )
        return rows[:, key]
    if list(names).count(key) > 1:
        raise ValueError(f"The table has several columns named {key!r}. Rename them.")
    if key not in names:
        if is_integer(key) and -len(names) <= key < len(names):
            return table[names[key]]
        raise ValueError(f"There is no column {key!r}; the table has {list(names)}.")
    return table[key]


class TableToLattice(TransformerMixin, BaseEstimator):
    """Turn a long table, in any row order, into a field with NaN in the gaps.

    Each coordinate must lie on a regular grid, whose step is the smallest gap between its values.
    Dates may step evenly in time, in months (so also quarters and years) or in weekdays, and may
    be written as numbers such as 200012 or 20001231. Numbers that look like a year with its
    quarter, week or day (200004, 200052, 2000366) are not read as such, and give a warning.
    ``transform`` lays out the table that it is given on that table's own grid.

    Parameters
    ----------
    coords : column or list of columns
        One for each axis, by name or position. Coordinates increase along the axes.
    value : column
    spacing : dict, optional
        The step of a coordinate, by column, where the table does not show it.
    max_cells : int, optional
        The largest grid to build. By default 100 cells for each row, but at least a million.
    output : {"array", "pandas", "xarray"}, default="array"
        The last two carry the coordinates as labels, through later steps and into plots.
        ``"pandas"`` takes one or two axes.

    Attributes
    ----------
    coords_ : dict
        The coordinates along each axis, by column.
    shape_ : tuple of int

    Examples
    --------
    >>> table = {"y": [5.5, 5.0, 5.0], "x": [10, 10, 30], "z": [1.0, 2.0, 3.0]}
    >>> TableToLattice(["y", "x"], "z").fit_transform(table).tolist()
    [[2.0, 3.0], [1.0, nan]]
    """

    def __init__(
        self,
        coords: Any = (0, 1),
        value: Any = -1,
        *,
        spacing: Mapping[Any, Any] | None = None,
        max_cells: int | None = None,
        output: str = "array",
    ):
        self.coords = coords
        self.value = value
        self.spacing = spacing
        self.max_cells = max_cells
        self.output = output

    def _lay_out(self, table: Any) -> tuple[Array, dict[Any, Array]]:
        keys = (
            [self.coords]
            if isinstance(self.coords, str) or not np.iterable(self.coords)
            else list(self.coords)
        )
        spacing = self.spacing or {}
        if (
            not keys
            or len({*keys, self.value}) <= len(keys)
            or not isinstance(spacing, Mapping)
            or set(spacing) - set(keys)
        ):
            raise ValueError(
                "coords and value must be distinct columns, and spacing a dict by coordinate."
            )
        columns = [_column(table, key) for key in keys]
        values = to_floats(_column(table, self.value), f"The column {self.value!r}")
        if values.ndim != 1 or not len(values) or any(np.shape(c) != values.shape for c in columns):
            raise ValueError("The table is empty, or its columns differ in length.")
        axes = [
            find_axis(key, column, spacing.get(key))
            for key, column in zip(keys, columns, strict=True)
        ]
        shape = tuple(axis.length for axis in axes)
        limit = (
            max(10**6, 100 * len(values))
            if self.max_cells is None
            else check_integer("max_cells", self.max_cells, 1)
        )
        if math.prod(shape) > limit:
            raise ValueError(
                f"The coordinates of these {len(values):,} rows imply a grid of "
                f"{describe_shape(shape)}, which is over the limit of {limit:,} cells. Look for a "
                "stray or irregular coordinate, or raise max_cells."
            )
        cells = np.ravel_multi_index([axis.index.astype(np.intp) for axis in axes], shape)
        counts = np.bincount(cells)
        if counts.max() > 1:
            row = int(np.argmax(counts[cells] > 1))
            where = ", ".join(
                f"{key}={np.asarray(c)[row]}" for key, c in zip(keys, columns, strict=True)
            )
            raise ValueError(
                f"The table has repeated coordinates, such as {where}. Average or drop the "
                "repeats, or add the coordinate that tells them apart."
            )
        field = np.full(shape, np.nan)
        field.flat[cells] = values
        return field, {
            key: axis.label(np.arange(axis.length)) for key, axis in zip(keys, axes, strict=True)
        }

    def _labelled(self, field: Array, coords: dict[Any, Array]) -> Any:
        output = check_choice("output", self.output, ("array", "pandas", "xarray"))
        if output == "xarray":
            import xarray as xr

            return xr.DataArray(
                field, {str(key): at for key, at in coords.items()}, name=self.value
            )
        if output == "pandas":
            import pandas as pd

            if field.ndim > 2:
                raise ValueError("output='pandas' takes one or two coordinates. Use 'xarray'.")
            indexes = [pd.Index(at, name=key) for key, at in coords.items()]
            return (
                pd.DataFrame(field, *indexes)
                if field.ndim == 2
                else pd.Series(field, *indexes, name=self.value)
            )
        return field

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the grid of the table ``X``: a DataFrame, a dict of columns or a 2-d array."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Find the grid of the table ``X``, and return its field."""
        field, self.coords_ = self._lay_out(X)
        self.shape_ = field.shape
        return self._labelled(field, self.coords_)

    def transform(self, X: Any) -> Any:
        """Return the field of the table ``X``."""
        check_is_fitted(self)
        return self._labelled(*self._lay_out(X))
