"""The columns of a table from pandas, polars, Arrow or numpy, or of a dict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import is_integer


def column_names(table: Any) -> list[Any] | None:
    """The names of the columns, or None if this is no table with names."""
    if isinstance(table, Mapping):
        return list(table)
    # Arrow's ``columns`` are the arrays themselves.
    for attribute in ("column_names", "columns"):
        if hasattr(table, attribute):
            return list(getattr(table, attribute))
    fields = getattr(getattr(table, "dtype", None), "names", None)
    return None if fields is None else list(fields)


def get_column(table: Any, key: Any) -> Any:
    """One column, by name or position."""
    names = column_names(table)
    if names is None:
        rows = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
        if rows.ndim != 2 or not is_integer(key) or not -rows.shape[1] <= key < rows.shape[1]:
            raise ValueError(
                f"There is no column {key!r}. Pass a DataFrame or dict with names, or a 2-d array "
                "with the columns' positions."
            )
        return rows[:, key]
    if names.count(key) > 1:
        raise ValueError(f"The table has several columns named {key!r}. Rename them.")
    if key not in names:
        if is_integer(key) and -len(names) <= key < len(names):
            return table[names[key]]
        raise ValueError(f"There is no column {key!r}; the table has {names}.")
    return table[key]
