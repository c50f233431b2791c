"""The labels of pandas and xarray inputs: checking them, and carrying them over to outputs."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._checks import warn_unreliable
from .._typing import Array
from .calendars import as_times
from .globe import LongitudeName, axis_name
from .numbering import numbered
from .packing import descriptive
from .tables import column_names

COORDINATE_NAMES = re.compile(
    r"rows?|cols?|columns?|[xyijt]|time|date|datetime|timestamp|year|quarter|month|day|lat(itude)?|"
    r"lon(g|gitude)?|easting|northing"
)
#: A table with a column named like a coordinate is taken for a long one up to this width.
_WIDEST_LONG = 8


@dataclass(eq=False)
class Labelled(NDArrayOperatorsMixin):
    """A field with named axes, for when neither pandas nor xarray need be installed.

    It acts as the array ``values``. Arithmetic keeps the labels, and indexing drops them.
    """

    values: Array
    #: The name and coordinates of each axis that is longer than one.
    labels: list[tuple[str, Array]]

    @property
    def coords(self) -> dict[str, Array]:
        return dict(self.labels)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        def bare(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(item.values if isinstance(item, Labelled) else item for item in items)

        options |= {"out": bare(options["out"])} if "out" in options else {}
        options |= {"where": np.asarray(options["where"])} if "where" in options else {}
        result = getattr(ufunc, method)(*bare(inputs), **options)
        # A mask is wanted as a plain index.
        same = type(result) is np.ndarray and result.shape == self.shape and result.dtype != bool
        return Labelled(result, self.labels) if same else result

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "values":
            raise AttributeError(name)
        return getattr(self.values, name)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> Any:
        return self.values[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self.values[key] = value

    def copy(self) -> "Labelled":
        return Labelled(self.values.copy(), self.labels)


def library_of(X: Any) -> str:
    roots = {cls.__module__.partition(".")[0] for cls in type(X).__mro__}
    return next((name for name in ("pandas", "xarray") if name in roots), "")


def like(X: Any, values: Array) -> Any:
    """Give ``values``, which has the shape of ``X``, the container and labels of ``X``."""
    if isinstance(X, Labelled):
        return Labelled(values, X.labels)
    library = library_of(X)
    if library == "xarray":
        result = X.copy(data=values)
        # New values, once saved, would not survive the packing of the old.
        result.attrs = descriptive(X.attrs)
        result.encoding = {key: item for key, item in X.encoding.items() if key == "grid_mapping"}
        return result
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
    library = library_of(X)
    axes: list[tuple[Any, Any]]
    if library == "xarray":
        known = getattr(X, "indexes", {})
        coords = getattr(X, "coords", {})
        axes = [
            (axis_name(dim, coords), _plain(known.get(dim, range(n)))) for dim, n in X.sizes.items()
        ]
    elif library == "pandas" and hasattr(X, "axes"):
        axes = [(index.name, _plain(index)) for index in X.axes]
    else:
        axes = [(None, np.arange(n)) for n in np.shape(X)]
    kept = [axis for axis in axes if len(axis[1]) > 1]
    kept = [(f"axis {k}" if name is None else name, at) for k, (name, at) in enumerate(kept)]
    return [(name if isinstance(name, LongitudeName) else str(name), at) for name, at in kept]


def axis_names(X: Any) -> list[str]:
    """The names of the axes that are longer than one, if they all have names."""
    if isinstance(X, Labelled):
        return [name for name, _ in X.labels]
    if not (library := library_of(X)):
        return []
    names = X.dims if library == "xarray" else [index.name for index in getattr(X, "axes", ())]
    kept = [name for name, n in zip(names, np.shape(X), strict=False) if n > 1]
    return [] if None in kept else [str(name) for name in kept]


def axis_order(X: Any, names: list[str]) -> list[int] | None:
    """The transposition that gives the axes of ``X`` these names, if they have another order."""
    own = axis_names(X)
    if own == names or sorted(own) != sorted(set(names)):
        return None
    places = iter(np.flatnonzero(np.array(np.shape(X)) > 1)[[own.index(name) for name in names]])
    return [int(next(places)) if n > 1 else axis for axis, n in enumerate(np.shape(X))]


def in_order(X: Any, names: list[str]) -> Any:
    """``X`` with its axes in the order of these names, if they are its own."""
    if (order := axis_order(X, names)) is None:
        return X
    if isinstance(X, Labelled):
        return Labelled(X.values.transpose(order), [(name, X.coords[name]) for name in names])
    return X.transpose(*(X.dims[axis] for axis in order)) if library_of(X) == "xarray" else X.T


def _plain(index: Any) -> Array:
    """An index as an array. Periods become their starts, and zoned times those on one clock."""
    kind = getattr(index, "dtype", None)
    if len(index) and (str(kind).startswith("period") or getattr(kind, "tz", None) is not None):
        return np.asarray(as_times(index))
    return np.asarray(index)


def _indexes(X: Any) -> list[tuple[Any, Any]]:
    """The name and pandas index of each labelled axis."""
    if library_of(X) == "xarray":
        return list(getattr(X, "indexes", {}).items())
    return [(index.name or f"axis {k}", index) for k, index in enumerate(getattr(X, "axes", ()))]


def _places(index: Any) -> Array | None:
    """Where the labels say that the cells lie, as numbers or times, if they do."""
    if index.nlevels > 1 or index.hasnans:
        return None
    if index.dtype.kind in "iuf":
        return np.asarray(index)
    if (times := as_times(index)) is not None:
        return (times - times[0]).astype("timedelta64[us]") if times.dtype == object else times
    series = numbered(index)
    return None if series is None or series.letter else series.numbers


def _is_uneven(index: Any) -> bool:
    """Whether numbers, numbered names or dates skip some of their usual steps, or are unsorted."""
    if len(index) < 4 or (places := _places(index)) is None:
        return False
    timed = places.dtype.kind in "mM"
    steps = np.diff(places) / np.timedelta64(1, "D") if timed else np.diff(places.astype(float))
    if steps.min() < 0 < steps.max():
        round_the_globe = np.ptp(steps % 360) < 0.1 * np.abs(steps).min()
        # Numbers that recur, such as months, are no coordinate.
        return timed or not (round_the_globe or index.has_duplicates)
    steps, most = np.abs(steps), 1.9
    if places.dtype.kind == "M" and np.is_busday(places.astype("datetime64[D]")).all():
        # Trading days follow one another, whatever weekends and holidays lie between.
        most = 5.5 if 0.97 < np.median(steps) < 2 else most
    elif not timed and places.min() > 1e5 and set(np.unique(steps)) == {1, 89}:
        # Months that are written as 200012, 200101.
        return False
    return bool(steps.max() > most * np.median(steps) > 0)


def check_labels(X: Any) -> None:
    """Warn if the labels show that ``X`` is not a lattice, since only positions are used."""
    library = library_of(X)
    names = [name for name in column_names(X) or () if isinstance(name, str)]
    coordinates = [name for name in names if COORDINATE_NAMES.fullmatch(name.lower())]
    # A field's columns may be lettered, and so include an i or an x.
    if coordinates and 1 < len(names) <= _WIDEST_LONG:
        trouble = f"X has a column {coordinates[0]!r}, so it looks like a long table"
    elif not library:
        return
    elif library == "pandas" and getattr(getattr(X, "index", None), "nlevels", 1) > 1:
        trouble = "X has a MultiIndex, whose levels are all taken as one axis"
    elif uneven := [name for name, index in _indexes(X) if _is_uneven(index)]:
        trouble = f"The labels along {uneven[0]} skip or are out of order, but only positions count"
    else:
        return
    warn_unreliable(
        f"{trouble}. Lay it out with TableToLattice, with NaN in any gaps. If it is the lattice "
        "that you mean, pass numpy.asarray(X)."
    )


def aligned(exog: Any, X: Any, argument: str = "exog") -> Any:
    """Check covariates whose labels are those of ``X`` in another order.

    xarray's are put in order. A pandas index is often a mere leftover of sorting, so there the
    positions stand, with a warning. Other labels, as of a lagged series, say nothing.
    """
    library = library_of(exog)
    if library != library_of(X):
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
                f"{argument} has the labels of X in another order, but is matched to it by "
                f"position. Reindex it to match by label, or pass {argument}.to_numpy()."
            )
    return exog


def aligned_mask(mask: Any, X: Any) -> Any:
    """A mask with its named axes in the order of those of ``X``, whatever its container."""
    own = axis_names(mask)
    return aligned(in_order(mask, [name for name in axis_names(X) if name in own]), X, "mask")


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
