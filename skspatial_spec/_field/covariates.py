"""Covariates, and recalling those of the field that was fitted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Shape
from .field import Field, squeeze_shape, to_floats
from .formula import Formula
from .labels import aligned, axis_labels, library_of
from .tables import column_names

#: The most numbers in the columns of a regression, which is 1 GB.
MAX_DESIGN = 2**27


class _WrongShape(ValueError):
    """Covariates do not lie on the cells that they are for."""


@dataclass(frozen=True, eq=False)
class Categories:
    """Values that are a factor even if they are numbers, and the order of their levels."""

    values: Array
    order: list[object]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype)


def read_exog(exog: Any, X: Any) -> Any:
    """The user's covariates on the cells of ``X``: a dict by name, or an array of numbers."""
    if exog is None or isinstance(exog, Formula):
        return exog
    if isinstance(exog, Mapping):
        return {str(name): aligned(_on_lattice(exog[name], X), X) for name in exog}
    if fields := getattr(getattr(exog, "dtype", None), "names", None):
        return {name: exog[name] for name in fields}
    shape, own, names = np.shape(X), getattr(exog, "shape", (0, 0)), column_names(exog) or []
    stacked = library_of(exog) == "pandas" and names and exog.columns.nlevels > 1
    if stacked and len(shape) == 2 and own != shape:
        return read_exog({name: exog[name] for name in exog.columns.unique(0)}, X)
    plain = _categories(exog) is None and not _has_text(exog)
    table = names and own[0] == math.prod(shape) and (own != shape or own[1] == 1)
    if table and not (plain and len(squeeze_shape(shape)) == 1):
        if len(set(names)) < len(names):
            raise ValueError(f"exog has several columns of one name, among {names}. Rename them.")
        exog = aligned(exog, X) if len(squeeze_shape(shape)) == 1 else _by_cell(exog, X)
        return {str(name): _reshaped(exog[name], shape) for name in names}
    if plain:
        return aligned(exog, X)
    if np.shape(exog)[:-1] in (shape, squeeze_shape(shape)) and not names:
        layers = np.moveaxis(np.asarray(aligned(exog, X)), -1, 0)
        return {f"exog{k}": layer for k, layer in enumerate(layers)}
    name = None if names else getattr(exog, "name", None)
    return {str(name or "exog0"): aligned(exog, X)}


def _on_lattice(column: Any, X: Any) -> Any:
    """Spread an xarray variable over the axes of ``X``, and cut it to a part such as a fold."""
    if not library_of(column) == library_of(X) == "xarray" or not set(column.dims) <= set(X.dims):
        return column
    for dim in set(column.indexes) & set(X.indexes):
        own, wanted = column.indexes[dim], X.indexes[dim]
        if len(own) > len(wanted) and wanted.isin(own).all():
            column = column.sel({dim: wanted})
    return column.expand_dims({dim: n for dim, n in X.sizes.items() if dim not in column.dims})


def _by_cell(table: Any, X: Any) -> Any:
    """A long table's rows in the order of the cells, by its MultiIndex if it has one."""
    index = getattr(table, "index", None)
    if getattr(index, "nlevels", 1) == 1:
        return table
    cells = index.from_product([at for _, at in axis_labels(X)])  # type: ignore[union-attr]
    return table.loc[cells] if cells.isin(index).all() else table.sort_index()


def _reshaped(column: Any, shape: Shape) -> Any:
    order, values = _categories(column), _column("exog", column).reshape(shape)
    return values if order is None else Categories(values, order)


def with_terms(exog: Any, terms: object, random: object, field: Field) -> Any:
    """Covariates that carry their fixed and random terms, if any are named."""
    if terms is None and random is None:
        return exog
    return Formula.read(by_name(exog, field), terms, random)


def by_name(exog: Any, field: Field) -> Mapping[str, Any]:
    return exog if isinstance(exog, Mapping) else named_columns(exog, field)


def as_formula(exog: Any, field: Field) -> Formula:
    return exog if isinstance(exog, Formula) else Formula.read(by_name(exog, field), None, None)


def level_order(column: Any) -> list[object]:
    return _categories(column) or []


def _categories(values: Any) -> list[object] | None:
    """If a pandas or polars column or table is categorical, the order that it gives, if any."""
    if isinstance(values, Categories):
        return values.order
    types = getattr(values, "dtypes", [getattr(values, "dtype", None)])
    kinds = list(types) if np.iterable(types) else [types]
    if not any(str(kind).lower().startswith(("categor", "enum")) for kind in kinds):
        return None
    shared = str(kinds[0]) == "category" and all(kind == kinds[0] for kind in kinds)
    return list(kinds[0].categories) if shared else []


def _has_text(values: object) -> bool:
    try:
        array = np.asarray(values)
    except ValueError:
        return False
    kind = array.dtype.kind
    return kind in "UST" or (kind == "O" and any(isinstance(v, str) for v in array.flat))


def _is_missing(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or str(value) in ("nan", "<NA>", "NaT", "--")


def _column(name: str, values: object) -> Array:
    """Floats, or for a factor objects with None where it is missing."""
    array = np.ma.asanyarray(values if np.ma.isMaskedArray(values) else np.asarray(values))
    if not _has_text(array) and _categories(values) is None:
        return to_floats(values, f"The covariate {name!r}")
    cells = (array.astype(str) if array.dtype.kind == "S" else array).ravel().tolist()
    if isinstance(values, list | tuple):
        # numpy would spell a list's NaN as text.
        cells = np.array(values, dtype=object).ravel().tolist()
    return np.array([None if _is_missing(v) else v for v in cells], object).reshape(array.shape)


def named_columns(exog: object, field: Field) -> dict[str, Array]:
    """Each covariate or factor by name, in the shape of the field."""
    shapes = field.shape, field.full_shape
    if exog is None:
        return {}
    if isinstance(exog, Mapping):
        columns = {str(name): _column(str(name), values) for name, values in exog.items()}
        for name, values in columns.items():
            if squeeze_shape(values.shape) != field.shape:
                raise _WrongShape(
                    f"exog[{name!r}] must have the shape of X, {field.full_shape}; got "
                    f"{values.shape}. Lay out a long table with io.read_lattice."
                )
        return {name: values.reshape(field.shape) for name, values in columns.items()}
    values = to_floats(exog, "exog")
    if values.shape not in shapes and values.shape[:-1] not in shapes:
        raise _WrongShape(
            f"exog must have the shape of X, {field.full_shape}, with one more axis last for "
            f"several covariates; got {values.shape}. Lay out a long table's covariates with "
            "TableToLattice, as for X."
        )
    rows = values.reshape(field.values.size, -1).T.reshape(-1, *field.shape)
    names = [str(name) for name in getattr(exog, "columns", ())] if field.ndim == 1 else []
    if len(set(names)) != len(rows):
        names = [f"exog{k}" for k in range(len(rows))]
    return dict(zip(names, rows, strict=True))


@dataclass(frozen=True)
class Recall:
    """The fitted field's fingerprint and covariates, since scorers and plots are given X alone."""

    digest: str | None
    exog: object

    def knows(self, field: Field) -> bool:
        return field.digest() == self.digest


def extended(
    exog: object, past: Field, future: object, shape: Shape, axis: int
) -> dict[str, Any] | None:
    """The fitted covariates, then along this axis those of future cells of this shape."""
    if exog is None and future is None:
        return None
    old = named_columns(exog, past)
    try:
        new = named_columns(future, Field(np.empty(squeeze_shape(shape)), None, shape))
    except _WrongShape as error:
        raise ValueError(
            f"A forecast of {shape[axis]} steps needs exog for just those cells, of shape {shape}, "
            "with one more axis last for several covariates."
        ) from error
    unnamed = any(all(name.removeprefix("exog").isdecimal() for name in x) for x in (old, new))
    if unnamed and not isinstance(future, Mapping) and len(new) == len(old):
        new = dict(zip(old, new.values(), strict=True))
    if set(old) != set(new):
        raise ValueError(
            f"The fit has the covariates {list(old)}, so a forecast needs exog with their future "
            f"values, and no others; got {list(new)}."
        )
    joined = {name: np.concatenate([old[name], new[name].reshape(shape)], axis) for name in old}
    return {name: Categories(x, []) if x.dtype == object else x for name, x in joined.items()}
