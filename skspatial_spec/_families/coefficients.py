"""Reading, fixing and bounding a family's coefficients."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._field.field import to_floats
from .._typing import Array
from .family import Family

#: An array in the order of the names, or a dict by name.
Coefficients: TypeAlias = ArrayLike | Mapping[str, float] | None


def hold(family: Family, name: str, value: object) -> None:
    """Fix one coefficient of a family."""
    if name not in family.names:
        raise ValueError(f"Cannot fix {name!r}: the model's coefficients are {family.names}.")
    position = family.names.index(name)
    old = family.coefficients[position]
    if not isinstance(value, Real) or not old.lower <= float(value) <= old.upper:
        raise ValueError(
            f"{name} must be a number from {old.lower:g} to {old.upper:g}; got {value!r}."
        )
    family.redefine(position, replace(old, default=float(value), fixed=True))


def check_sigma2(sigma2: object) -> float:
    if not isinstance(sigma2, Real) or not 0 < float(sigma2) < np.inf:
        raise ValueError(f"sigma2 must be positive and finite; got {sigma2!r}.")
    return float(sigma2)


def read_coef(family: Family, coef: Coefficients) -> tuple[Array, float]:
    names = family.names
    unfixed = [c.name for c in family.coefficients if not c.fixed]
    if isinstance(coef, Mapping):
        given = dict(coef)
    else:
        values = to_floats(() if coef is None else coef, "coef").reshape(-1)
        if len(values) not in (len(names), len(unfixed)):
            raise ValueError(f"coef must have one value for each of {names}; got {len(values)}.")
        given = dict(zip(names if len(values) == len(names) else unfixed, values, strict=True))
    sigma2 = check_sigma2(given.pop("sigma2", 1.0))
    if not set(unfixed) <= set(given) <= set(names):
        raise ValueError(f"coef must name the coefficients {names}; got {list(given)}.")
    for c in family.coefficients:
        if c.fixed and not np.isclose(given.setdefault(c.name, c.default), c.default):
            raise ValueError(
                f"The model fixes {c.name} at {c.default:g}, but coef has {given[c.name]:g}."
            )
    return np.array([given[name] for name in names], dtype=float), sigma2


def check_coef(family: Family, coef: Coefficients) -> tuple[Array, float]:
    """Return all the coefficients as an admissible array, and ``sigma2``."""
    theta, sigma2 = read_coef(family, coef)
    if not family.admissible(theta[None])[0]:
        raise ValueError(
            f"The coefficients {dict(zip(family.names, theta.tolist(), strict=True))} lie outside "
            "the model's admissible (stationary and invertible) region. See model.bounds()."
        )
    return theta, sigma2


def axis_intervals(family: Family) -> list[tuple[float, float]]:
    """Find by bisection how far each coefficient can move on its own."""
    intervals = []
    for k, c in enumerate(family.coefficients):
        bounds = np.array([c.lower, c.upper])
        inside, outside = np.full(2, c.default), np.clip(bounds, -1e9, 1e9)
        start = outside.copy()
        theta = np.tile(family.default, (2, 1))
        for _ in range(70):
            theta[:, k] = (inside + outside) / 2
            good = (family.slack(theta) > 0).all(axis=1)
            inside, outside = (
                np.where(good, theta[:, k], inside),
                np.where(good, outside, theta[:, k]),
            )
        low, high = np.where(outside == start, bounds, outside.round(10))
        intervals.append((float(low), float(high)))
    return intervals
