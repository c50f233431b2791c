"""Carrying the labels of pandas and xarray inputs over to outputs and plots."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array


@dataclass
class Labelled:
    """A field with named axes, for when neither pandas nor xarray need be installed."""

    values: Array
    labels: list[tuple[str, Array]]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.values, dtype)


def _library(X: Any) -> str:
    roots = {cls.__module__.partition(".")[0] for cls in type(X).__mro__}
    return next((name for name in ("pandas", "xarray") if name in roots), "")


def like(X: Any, values: Array) -> Any:
    """Give ``values``, which has the shape of ``X``, the container and labels of ``X``."""
    if isinstance(X, Labelled):
        return Labelled(values, X.labels)
    library = _library(X)
    if library == "xarray":
        return X.copy(data=values)
    if library == "pandas" and hasattr(X, "index"):
        import pandas as pd

        if values.ndim == 1:
            return pd.Series(values, index=X.index, name=X.name)
        return pd.DataFrame(values, index=X.index, columns=X.columns)
    return np.ma.masked_invalid(values) if np.ma.isMaskedArray(X) else values


def axis_labels(X: Any) -> list[tuple[str, Array]]:
    """The name and coordinates of each axis that is longer than one."""
    if isinstance(X, Labelled):
        return X.labels
    library = _library(X)
    axes: list[tuple[Any, Any]]
    if library == "xarray":
        axes = [(dim, X[dim].to_numpy()) for dim in X.dims]
    elif library == "pandas" and hasattr(X, "axes"):
        axes = [(index.name, index.to_numpy()) for index in X.axes]
    else:
        axes = [(None, np.arange(n)) for n in np.shape(X)]
    kept = [axis for axis in axes if len(axis[1]) > 1]
    return [(f"axis {k}" if name is None else str(name), at) for k, (name, at) in enumerate(kept)]
