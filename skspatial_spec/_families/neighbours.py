"""Reading the user's lags, and building rings of neighbours."""

import itertools
from typing import Any

import numpy as np

from .._checks import check_choice, is_integer
from .._lattice.frequencies import Groups, Lag

#: The most coefficients of one kind in a model, and the most cells in the box of its neighbours.
MAX_COEFFICIENTS, MAX_NEIGHBOURHOOD = 400, 10_000


def check_size(name: str, count: int) -> int:
    if count > MAX_COEFFICIENTS:
        raise ValueError(
            f"{name} gives {count:,} coefficients, over the limit of {MAX_COEFFICIENTS}. Use a "
            "smaller model."
        )
    return count


def rings(ndim: int, order: int, neighbours: str) -> Groups:
    """The lags at each distance up to ``order``."""
    if (2 * check_size("order", order) + 1) ** ndim > MAX_NEIGHBOURHOOD:
        raise ValueError(
            f"order={order} on {ndim} axes spans more than the limit of {MAX_NEIGHBOURHOOD:,} "
            "cells. Use a lower order, or name the lags."
        )
    return tuple(tuple(_ring(ndim, k + 1, neighbours)) for k in range(order))


def opposite(lag: Lag) -> Lag:
    return tuple(-k for k in lag)


def lag_name(lag: Lag) -> str:
    return "_".join(map(str, lag))


def _ring(ndim: int, distance: int, neighbours: str) -> list[Lag]:
    """The lags at this city-block ("rook") or chessboard ("queen") distance, axis 0 first."""
    norm = {"rook": sum, "queen": max}[check_choice("neighbours", neighbours, ("rook", "queen"))]
    box = itertools.product(range(distance, -distance - 1, -1), repeat=ndim)
    lags = [lag for lag in box if norm(map(abs, lag)) == distance]  # type: ignore[operator]
    return sorted(lags, key=np.count_nonzero)


def read_groups(name: str, items: Any, ndim: int, symmetric: bool = False) -> Groups:
    """Each item is a lag, or a list of lags that share one coefficient."""
    if items is None:
        return ()
    if isinstance(items, str) or not np.iterable(items):
        raise ValueError(f"{name} must be a list of lags, or of lists of lags; got {items!r}.")
    groups = []
    for item in items:
        single = not np.iterable(item) or (
            all(map(is_integer, item)) and not (ndim == 1 and isinstance(item, list))
        )
        group = [_read_lag(name, lag, ndim) for lag in ([item] if single else item)]
        if symmetric:
            group = list(dict.fromkeys(group + [opposite(lag) for lag in group]))
        groups.append(tuple(group))
    every = [lag for group in groups for lag in group]
    if len(set(every)) < len(every) or not all(groups):
        raise ValueError(f"{name} repeats a lag or has an empty group. Name each lag once.")
    return tuple(groups)


def _read_lag(name: str, lag: Any, ndim: int) -> Lag:
    steps = tuple(lag) if np.iterable(lag) else (lag,)
    if not all(map(is_integer, steps)) or not any(steps):
        raise ValueError(f"The lags in {name} must be non-zero tuples of integers; got {lag!r}.")
    if len(steps) != ndim:
        raise ValueError(
            f"The lag {lag!r} in {name} has dimension {len(steps)}, but the data have {ndim} axes "
            "longer than one. Give each lag one entry for each axis."
        )
    return tuple(map(int, steps))
