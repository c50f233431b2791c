"""The labels of pandas and xarray inputs: checking them, and carrying them over to outputs."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import warn_unreliable
from .._typing import Array

COORDINATE_NAMES = re.compile(
    r"rows?|cols?|columns?|[xyijt]|time|date|datetime|timestamp|year|quarter|month|day|lat(itude)?|"
    r"lon(g|gitude)?|easting|northing"
)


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


def _skips(labels: Array) -> bool:
    """Whether increasing numbers or dates leave out some of their usual steps."""
    if labels.dtype.kind not in "iufM" or len(labels) < 4:
        return False
    steps = np.diff(labels).astype(float)
    if not np.all(steps > 0):
        return False
    usual = np.median(steps)
    if labels.dtype.kind == "M":
        days = labels.astype("datetime64[D]")
        if np.median(np.diff(days).astype(float)) == 1 and np.is_busday(days).all():
            # Trading days follow one another, whatever weekends and holidays lie between.
            return bool(steps.max() > 5.5 * usual)
    return bool(steps.max() > 1.9 * usual)


def check_labels(X: Any) -> None:
    """Warn if the labels show that ``X`` is not a lattice, since only positions are used."""
    library = _library(X)
    if not library:
        return
    names = [name for name in getattr(X, "columns", ()) if isinstance(name, str)]
    coordinates = [name for name in names if COORDINATE_NAMES.fullmatch(name.lower())]
    # A field's columns may be lettered, and so include an i or an x.
    if coordinates and 1 < len(names) < 9:
        trouble = f"X has a column {coordinates[0]!r}, so it looks like a long table"
    elif library == "pandas" and getattr(getattr(X, "index", None), "nlevels", 1) > 1:
        trouble = "X has a MultiIndex, whose levels are all taken as one axis"
    elif uneven := [name for name, at in axis_labels(X) if _skips(at)]:
        trouble = f"The labels along {uneven[0]} skip values, but its cells are taken as adjacent"
    else:
        return
    warn_unreliable(
        f"{trouble}. Lay it out with TableToLattice, with NaN in any gaps. If it is the lattice "
        "that you mean, pass X.to_numpy()."
    )


def aligned(exog: Any, X: Any) -> Any:
    """Check covariates whose labels are those of ``X`` in another order.

    xarray's are put in order. A pandas index is often a mere leftover of sorting, so there the
    positions stand, with a warning. Other labels, as of a lagged series, say nothing.
    """
    library = _library(exog)
    if library != _library(X):
        return exog
    if library == "xarray" and set(X.dims) <= set(exog.dims):
        exog = exog.transpose(*X.dims, ...)
        for dim in set(X.indexes) & set(exog.indexes) & set(X.dims):
            if _permuted(exog.indexes[dim], X.indexes[dim]):
                exog = exog.reindex({dim: X.indexes[dim]})
    elif library == "pandas" and any(
        map(_permuted, getattr(exog, "axes", ()), getattr(X, "axes", ()))
    ):
        warn_unreliable(
            "exog has the labels of X in another order, but is matched to it by position. Reindex "
            "it to match by label, or pass exog.to_numpy()."
        )
    return exog


def _permuted(one: Any, other: Any) -> bool:
    unique = one.is_unique and len(one) == len(other) and other.is_unique
    return bool(unique and not one.equals(other) and one.isin(other).all())
