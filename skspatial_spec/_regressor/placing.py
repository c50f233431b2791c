"""The columns of a regressor's table, and the cells on which its rows lie."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._checks import is_integer
from .._field.calendars import as_times
from .._field.coordinates import find_axis, find_grid
from .._field.covariates import named_columns
from .._field.field import Field, to_floats
from .._field.tables import column_names, get_column
from .._summary import describe_shape
from .._typing import Array, Shape

#: Without a spacing, scattered points are put on a grid with about so many cells for each.
_CELLS_PER_POINT = 25
#: The lattice may grow to so many cells for each row, or to a million, to hold new rows.
_MOST_CELLS = 100


@dataclass(frozen=True)
class Columns:
    """Coordinates as they were given. Covariates are floats, and factors objects that are text."""

    coords: dict[Any, Any]
    exog: dict[str, Array]


def as_table(X: Any) -> Any:
    """A table with names as it is, and anything else as a checked array."""
    # A ColumnTransformer with a OneHotEncoder gives sparse output.
    X = X.toarray() if sparse.issparse(X) else X
    if column_names(X) is not None:
        return X
    mixed = isinstance(X, list) and any(isinstance(v, str) for v in np.array(X, object).flat)
    return check_array(np.array(X, object) if mixed else X, dtype=None, ensure_all_finite=False)


def coordinate_keys(table: Any, coords: Any) -> list[Any]:
    """The columns that ``coords`` names or numbers, as the table itself calls them."""
    keys: list[Any] = (
        [coords] if isinstance(coords, str) or not np.iterable(coords) else list(coords)
    )
    names = column_names(table) or list(range(table.shape[1]))
    for k, key in enumerate(keys):
        if key not in names and is_integer(key) and -len(names) <= key < len(names):
            keys[k] = names[key]
    if not keys or len(set(keys)) < len(keys) or not set(keys) <= set(names):
        raise ValueError(
            f"coords must be distinct columns of X, by name or position; got {coords!r}, but X has "
            f"{len(names)} feature(s): {names}.{_lost_names(keys, names)}"
        )
    return keys


def _lost_names(keys: list[Any], names: list[Any]) -> str:
    """What to do if an earlier step of a Pipeline has renamed the columns, or dropped the names."""
    lost = [key for key in keys if isinstance(key, str) and key not in names]
    if lost and not any(isinstance(name, str) for name in names):
        return (
            " In a Pipeline, keep the names: call its set_output(transform='pandas'), and give any "
            "ColumnTransformer verbose_feature_names_out=False."
        )
    renamed = {key: name for key in lost for name in names if str(name).endswith(f"__{key}")}
    if not renamed:
        return ""
    changes = " and ".join(f"{key!r} to {name!r}" for key, name in renamed.items())
    return (
        f" A ColumnTransformer seems to have renamed {changes}. Give it "
        "verbose_feature_names_out=False, or use its names throughout, as in "
        f"coords={[renamed.get(key, key) for key in keys]}."
    )


def in_fitted_order(table: Any, fitted: Any) -> Any:
    """The columns by name, if they are the fitted ones in another order, and else None."""
    names, wanted = column_names(table) or [], list(fitted)
    if names == wanted or len(names) != len(wanted) or set(names) != set(wanted):
        return None
    return {name: get_column(table, name) for name in wanted}


def spelt_as(levels: Array, known: Array) -> Array:
    """Levels as the known ones are spelt. pandas turns 1 into 1.0 once a column has a blank."""

    def whole(level: str) -> str:
        return re.sub(r"^(-?\d+)\.0$", r"\1", level)

    spellings = {whole(level): level for level in sorted(set(known), reverse=True)}
    distinct, places = np.unique(levels, return_inverse=True)
    return np.array([spellings.get(whole(level), level) for level in distinct], object)[places]


def read_columns(table: Any, coords: Any) -> Columns:
    keys, names = coordinate_keys(table, coords), column_names(table)
    places = {key: get_column(table, key) for key in keys}
    count = len(places[keys[0]])
    others = [key for key in names or range(table.shape[1]) if key not in keys]
    given = {str(key) if names else f"x{key}": get_column(table, key) for key in others}
    exog = named_columns(given, Field(np.empty(count), None, (count,)))
    for name, values in exog.items():
        factor = values.dtype == object
        if lacking := np.count_nonzero(
            [v is None for v in values] if factor else ~np.isfinite(values)
        ):
            raise ValueError(
                f"The column {name!r} is NaN, infinite or blank in {lacking} rows. Drop them, or "
                "fill them in an earlier step."
            )
        if factor:
            levels = values.astype(str).astype(object)
            exog[name] = spelt_as(levels, levels)
    return Columns(places, exog)


def spacings(spacing: Any, keys: list[Any]) -> dict[Any, Any]:
    if not isinstance(spacing, Mapping):
        return dict.fromkeys(keys, spacing)
    if set(spacing) - set(keys):
        raise ValueError(f"spacing must be one step, or a dict by the coordinates {keys}.")
    return {key: spacing.get(key) for key in keys}


def _comparable(key: Any, column: Any) -> Array:
    if (times := as_times(column)) is not None:
        return times
    values = np.asarray(column)
    values = values if values.dtype.kind in "iuf" else to_floats(column, f"The coordinate {key!r}")
    if not np.isfinite(values).all():
        raise ValueError(f"The coordinate {key!r} has NaN or infinite values. Drop those rows.")
    return values


@dataclass(frozen=True)
class Ruler:
    """One axis of the fitted grid: the distinct coordinates that were seen, and their nodes."""

    key: Any
    seen: Array
    nodes: Array
    step: Any = None
    #: Whether a number is moved to the nearest node.
    snaps: bool = False

    @classmethod
    def snapping(cls, key: Any, values: Array, step: float | None, cells: float) -> "Ruler":
        """The values' own grid if they have one, and else one of about so many cells."""
        low, span = float(values.min()), float(np.ptp(values.astype(float)))
        if step is None:
            try:
                length = find_axis(key, values).length
            except ValueError:
                length = 0
            step = span / (length - 1 if 1 < length <= max(cells, len(values)) else cells) or 1.0
        return cls(key, np.array([low]), np.zeros(1, int), step, True)

    def locate(self, column: Any) -> Array:
        """Each row's node, which may lie before or beyond those that were seen."""
        values = _comparable(self.key, column)
        if self.snaps:
            return np.rint(np.clip((values - self.seen[0]) / self.step, -1e15, 1e15)).astype(
                np.intp
            )
        try:
            index = find_axis(self.key, np.concatenate([self.seen, values]), self.step, True).index
        except (TypeError, ValueError):
            index = np.full(len(self.seen) + len(values), -1)
        known, index = np.split(index - index[0] + self.nodes[0], [len(self.seen)])
        if len(self.seen) == 1 or np.array_equal(known, self.nodes):
            return index
        strays = values[~np.isin(values, self.seen)]
        raise ValueError(
            f"Some values of {self.key!r} lie off the grid that was fitted, which has "
            f"{self.nodes.max() + 1} nodes from {self.seen[0]} to {self.seen[-1]}. The first that "
            f"is new is {strays[0]}. Give a finer spacing=, or off_grid='nearest'."
        )


def fit_rulers(coords: dict[Any, Any], spacing: Any, snap: bool) -> list[Ruler]:
    columns = {key: _comparable(key, column) for key, column in coords.items()}
    steps = spacings(spacing, list(columns))
    count = len(next(iter(columns.values())))
    cells = math.ceil((_CELLS_PER_POINT * count) ** (1 / len(columns)))
    exact = {key: at for key, at in columns.items() if not snap or at.dtype.kind not in "iuf"}
    try:
        axes = (
            {key: find_axis(key, at, steps[key]) for key, at in exact.items()}
            if snap
            else find_grid(exact, steps).axes
        )
    except ValueError as error:
        remedy = " With off_grid='nearest', rows are moved onto a grid, and averaged in a cell."
        raise ValueError(f"{error}{remedy * (not snap)}") from error
    rulers = []
    for key, values in columns.items():
        if key in axes:
            seen, first = np.unique(values, return_index=True)
            rulers.append(Ruler(key, seen, axes[key].index[first], steps[key]))
        else:
            rulers.append(Ruler.snapping(key, values, steps[key], cells))
    return rulers


def enclosing(points: Array, rulers: list[Ruler]) -> tuple[Array, Shape]:
    """The corner and the shape of the smallest lattice that holds these rows of nodes."""
    corner = points.min(axis=0)
    shape = tuple((points.max(axis=0) - corner + 1).tolist())
    if math.prod(shape) > max(10**6, _MOST_CELLS * len(points)):
        raise ValueError(
            f"These {len(points):,} rows span a grid of {describe_shape(shape)}, which is too "
            f"large. Drop any rows that lie far out in {rulers[int(np.argmax(shape))].key!r}, or "
            "give a coarser spacing= with off_grid='nearest'."
        )
    return corner, shape


def averaged(points: Array, columns: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
    """One row for each cell, with the means of the rows that share it."""
    cells, first, own = np.unique(points, axis=0, return_index=True, return_inverse=True)
    own, merged = own.reshape(-1), {}
    for name, values in columns.items():
        if values.dtype != object:
            merged[name] = np.bincount(own, values) / np.bincount(own)
        elif np.any(values != values[first][own]):
            raise ValueError(
                f"Rows with different levels of {name!r} fall in one cell. Give a finer spacing=."
            )
        else:
            merged[name] = values[first]
    return cells, merged


def spread(values: Array, points: Array, shape: Shape) -> Array:
    """A column on a lattice, with NaN or None in the other cells."""
    lattice = np.full(shape, None if values.dtype == object else np.nan)
    lattice[tuple(points.T)] = values
    return lattice
