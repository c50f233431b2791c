"""Data tapers, sampled at the cells' midpoints so that flipping a field changes nothing."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array

Taper = str | float | tuple[str, float] | Callable[[Array], Array] | None


def taper_values(taper: Taper, n: int) -> Array:
    position = (np.arange(n) + 0.5) / n
    if callable(taper):
        values = np.asarray(taper(position), dtype=float)
        if values.shape != (n,) or not np.isfinite(values).all() or not values.any():
            raise ValueError(
                "A callable taper must map an array of positions in (0, 1) to finite weights of "
                "the same shape, not all zero."
            )
        return values / np.abs(values).max()
    fraction = _tapered_fraction(taper)
    if fraction == 0:
        return np.ones(n)
    to_edge = np.minimum(position, 1 - position)
    return np.sin(np.pi * np.minimum(to_edge / fraction, 0.5)) ** 2


def _tapered_fraction(taper: Any) -> float:
    if isinstance(taper, str):
        fraction = {"hann": 1.0, "tukey": 0.5}.get(taper)
    elif isinstance(taper, tuple | list) and len(taper) == 2 and taper[0] == "tukey":
        fraction = taper[1]
    else:
        fraction = taper
    if (
        isinstance(fraction, bool)
        or not isinstance(fraction, Real)
        or not 0 <= float(fraction) <= 1
    ):
        raise ValueError(
            "taper must be None, 'hann', 'tukey', ('tukey', fraction) with a fraction from 0 to 1, "
            f"or a callable; got {taper!r}."
        )
    return float(fraction)
