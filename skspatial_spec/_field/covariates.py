"""Covariates, and recalling those of the field that was fitted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import warn_unreliable
from .._typing import Array, Shape
from .field import Field, present, squeeze_shape, to_floats
from .labels import aligned

#: The most numbers in the columns of a regression, which is 1 GB.
MAX_DESIGN = 2**27


class _WrongShape(ValueError):
    """Covariates do not lie on the cells that they are for."""


def read_exog(exog: Any, X: Any) -> Any:
    """Check the user's covariates, if any, against the labels of ``X``."""
    if exog is None:
        return None
    if isinstance(exog, Mapping):
        return {str(name): aligned(values, X) for name, values in exog.items()}
    if _categories(exog) is not None or _has_text(exog):
        to_floats(exog, "exog")
        warn_unreliable(
            "exog is categorical or text, but its codes are fitted as one slope. For a level for "
            "each category, name it, as in exog={'variety': codes}, or use pandas.get_dummies."
        )
    return aligned(exog, X)


def _categories(values: Any) -> list[object] | None:
    """If a pandas or polars column or table is categorical, the order that it gives, if any."""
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
class Factor:
    levels: list[object]
    #: The rows of the covariates that mark each level but the first.
    rows: range


@dataclass(frozen=True)
class Covariates:
    """Flat rows, with NaN where a value is missing or its level was never observed."""

    names: list[str]
    rows: Array
    factors: dict[str, Factor]

    @classmethod
    def of(cls, exog: object, field: Field) -> "Covariates":
        names: list[str] = []
        rows, factors = [np.empty((0, field.values.size))], {}
        for name, values in named_columns(exog, field).items():
            if values.dtype != object:
                known = np.isfinite(values)
                names.append(name)
                rows.append(values.reshape(1, -1))
            else:
                order = (
                    _categories(exog[name]) if isinstance(exog, Mapping) and name in exog else None
                )
                levels, codes = _levels(name, values, field, order or [])
                known = codes >= 0
                factors[name] = Factor(levels, range(len(names), len(names) + len(levels) - 1))
                names += [f"{name}[{level}]" for level in levels[1:]]
                marks = codes.reshape(-1) == np.arange(1, len(levels))[:, None]
                rows.append(np.where(known.reshape(-1), marks, np.nan))
            if count := np.count_nonzero(~present(known, field.observed)):
                raise ValueError(
                    f"exog is missing or infinite where X is observed: {name!r} at {count} cells. "
                    "Set those cells of X to NaN."
                )
        return cls(names, np.vstack(rows), factors)


def _levels(
    name: str, values: Array, field: Field, order: list[object]
) -> tuple[list[object], Array]:
    """The levels that were observed, and each cell's position among them or -1."""
    seen = set(present(values, field.observed).tolist()) - {None}
    levels = [level for level in order if level in seen]
    levels += sorted(seen - set(levels), key=lambda v: (isinstance(v, str), v))
    if len(levels) > field.n_observed - 2 or len(levels) * values.size > MAX_DESIGN:
        raise ValueError(
            f"The factor {name!r} has {len(levels):,} levels for {field.n_observed:,} observed "
            "cells, which is too many: a level for every cell leaves nothing to estimate the "
            f"dependence from, and levels times cells may not pass {MAX_DESIGN:,}. Check that it "
            "is not a plot number, or numbers stored as text."
        )
    position = {level: k for k, level in enumerate(levels)}
    return levels, np.array([position.get(v, -1) for v in values.flat]).reshape(values.shape)


@dataclass(frozen=True)
class Recall:
    """The fitted field's fingerprint and covariates, since scorers and plots are given X alone."""

    digest: str | None
    exog: object

    def knows(self, field: Field) -> bool:
        return field.digest() == self.digest


def extended(
    exog: object, past: Field, future: object, shape: Shape, axis: int
) -> dict[str, Array] | None:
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
    # Categories may be numbers, which only as text remain a factor.
    spell = np.frompyfunc(lambda value: value if value is None else str(value), 1, 1)
    return {
        name: spell(values) if values.dtype == object else values for name, values in joined.items()
    }
