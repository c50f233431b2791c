"""From a long table to a field."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import check_choice
from .._field.coordinates import find_grid
from .._field.field import to_floats
from .._field.tables import get_column
from .._typing import Array


class TableToLattice(TransformerMixin, BaseEstimator):
    """Turn a long table, in any row order, into a field with NaN in the gaps.

    Each coordinate must lie on a regular grid, whose step is the smallest gap between its values.
    Rounding and a little jitter are allowed for, and longitudes may cross 0 or 180 degrees.
    Dates, of any calendar or time zone, may step evenly in time, in months (so also quarters and
    years), in weekdays, or in periods that start afresh each month or year. They may be written
    as numbers such as 200012 or 20001231. Numbers that look like a year with its quarter, week or
    day (200004, 200052, 2000366) are not read as such, and give a warning.
    ``transform`` lays out the table that it is given on that table's own grid.

    Parameters
    ----------
    coords : column or list of columns
        One for each axis, by name or position. Coordinates increase along the axes.
    value : column
        The column of values, by name or position.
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
    notes_ : list of str
        What was assumed in order to find the grid.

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

    def _lay_out(self, table: Any) -> tuple[Array, dict[Any, Array], list[str]]:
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
        columns = [get_column(table, key) for key in keys]
        values = to_floats(get_column(table, self.value), f"The column {self.value!r}")
        if values.ndim != 1 or not len(values) or any(np.shape(c) != values.shape for c in columns):
            raise ValueError("The table is empty, or its columns differ in length.")
        grid = find_grid(dict(zip(keys, columns, strict=True)), spacing, self.max_cells)
        coords = {key: axis.labels for key, axis in grid.axes.items()}
        return grid.spread(values), coords, grid.notes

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

    @public
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the grid of the table ``X``: a data frame, a dict of columns or a 2-d array.

        Parameters
        ----------
        X : data frame, dict of columns or 2-d array
            The long table, with a row for each cell.
        y : None
            Ignored. It is there for scikit-learn's interface.

        Returns
        -------
        self
            The fitted object.
        """
        self.fit_transform(X)
        return self

    @public
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Find the grid of the table ``X``, and return its field.

        Parameters
        ----------
        X : data frame, dict of columns or 2-d array
            The long table, with a row for each cell.
        y : None
            Ignored. It is there for scikit-learn's interface.

        Returns
        -------
        array-like
            The field, of the type that ``output`` names, with NaN in the gaps.
        """
        field, self.coords_, self.notes_ = self._lay_out(X)
        self.shape_ = field.shape
        return self._labelled(field, self.coords_)

    @public
    def transform(self, X: Any) -> Any:
        """Return the field of the table ``X``.

        Parameters
        ----------
        X : data frame, dict of columns or 2-d array
            The long table, with a row for each cell.

        Returns
        -------
        array-like
            The field, of the type that ``output`` names, with NaN in the gaps.
        """
        check_is_fitted(self)
        return self._labelled(*self._lay_out(X)[:2])
