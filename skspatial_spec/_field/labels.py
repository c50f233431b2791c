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
        known = getattr(X, "indexes", {})
        axes = [(dim, np.asarray(known.get(dim, range(n)))) for dim, n in X.sizes.items()]
    elif library == "pandas" and hasattr(X, "axes"):
        axes = [(index.name, index.to_numpy()) for index in X.axes]
    else:
        axes = [(None, np.arange(n)) for n in np.shape(X)]
    kept = [axis for axis in axes if len(axis[1]) > 1]
    return [(f"axis {k}" if name is None else str(name), at) for k, (name, at) in enumerate(kept)]


def _indexes(X: Any) -> list[tuple[Any, Any]]:
    """The name and pandas index of each labelled axis."""
    if _library(X) == "xarray":
        return list(getattr(X, "indexes", {}).items())
    return [(index.name or f"axis {k}", index) for k, index in enumerate(getattr(X, "axes", ()))]


def _is_uneven(index: Any) -> bool:
    """Whether sorted numbers or dates skip some of their usual steps, or dates are unsorted."""
    import pandas as pd

    if isinstance(index, pd.RangeIndex) or len(index) < 4:
        return False
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    timed = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    if (not timed and index.dtype.kind not in "iuf") or index.hasnans:
        return False
    if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        return timed
    steps = np.abs(np.diff(index.asi8 if timed else index.to_numpy(float)))
    most = 1.9
    if isinstance(index, pd.DatetimeIndex) and index.day_of_week.max() < 5:
        # Trading days follow one another, whatever weekends and holidays lie between.
        most = 5.5 if abs(index[1:] - index[:-1]).median().round("h").days == 1 else most
    elif not timed and index.min() > 1e5 and set(np.unique(steps)) == {1, 89}:
        # Months that are written as 200012, 200101.
        return False
    return bool(steps.max() > most * np.median(steps) > 0)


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
    elif uneven := [name for name, index in _indexes(X) if _is_uneven(index)]:
        trouble = f"The labels along {uneven[0]} skip or are out of order, but only positions count"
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
    if library == "xarray":
        exog = exog.transpose(*(dim for dim in X.dims if dim in exog.dims), ...)
        for name, wanted in getattr(X, "coords", {}).items():
            own = getattr(exog, "coords", {}).get(name)
            if own is not None and own.ndim == 1 and own.dims == wanted.dims:
                order = _reordering(own.to_numpy(), wanted.to_numpy())
                exog = exog if order is None else exog.isel({own.dims[0]: order})
    elif library == "pandas":
        pairs = zip(_indexes(exog), _indexes(X), strict=False)
        if any(
            not own.equals(wanted) and _reordering(own.to_numpy(), wanted.to_numpy()) is not None
            for (_, own), (_, wanted) in pairs
        ):
            warn_unreliable(
                "exog has the labels of X in another order, but is matched to it by position. "
                "Reindex it to match by label, or pass exog.to_numpy()."
            )
    return exog


def _reordering(own: Array, wanted: Array) -> Array | None:
    """The positions that put distinct labels in the wanted order, if only that differs."""
    if own.shape != wanted.shape or len(own) < 2:
        return None
    try:
        target, order = np.argsort(wanted), np.empty(len(own), int)
        order[target] = np.argsort(own)
        ranked = wanted[target]
        same = np.array_equal(own[order], wanted) and np.all(ranked[1:] != ranked[:-1])
    except TypeError:
        return None
    if own.dtype.kind in "iuf" and wanted.dtype.kind in "iuf":
        # Coordinates may have been rounded, or stored in single precision.
        same = np.abs(own[order] - 1.0 * wanted).max() < 0.05 * np.diff(1.0 * ranked).min()
    return order if same and np.any(np.diff(order) < 0) else None
