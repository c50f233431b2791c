"""Ways of resampling innovations in their places on the lattice. Nothing here colours them."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from .._families.simulation import Pool
from .._field.field import to_floats
from .._typing import Array, Shape

#: From standardised residuals with no gaps, a generator and a count to so many sets of
#: innovations, of shape (count, *residuals.shape).
Resampler: TypeAlias = Callable[[Array, np.random.Generator, int], Array]
#: By number of axes, the longest step to a borrowed residual, which leaves dozens to choose from.
_REACH = {1: 12, 2: 3}


def iid(residuals: Array, rng: np.random.Generator, count: int) -> Array:
    """Draw each innovation from all the residuals, with replacement."""
    return Pool(residuals)(rng, (count, *residuals.shape))


def wild(residuals: Array, rng: np.random.Generator, count: int) -> Array:
    """Keep each residual's size in its place, and give it a random sign."""
    signs = rng.integers(2, size=(count, *residuals.shape), dtype=bool).view(np.int8)
    return (2 * signs - 1) * residuals


def _checked(own: Resampler, residuals: Array, rng: np.random.Generator, count: int) -> Array:
    drawn = to_floats(own(residuals.copy(), rng, count), "The value of bootstrap")
    if drawn.shape != (count, *residuals.shape) or not np.isfinite(drawn).all():
        raise ValueError(
            "bootstrap(residuals, rng, count) must return finite values of the shape "
            f"(count, *residuals.shape), here {(count, *residuals.shape)}; got {drawn.shape}."
        )
    return drawn


def choose_resampler(bootstrap: object, default: str = "wild") -> Resampler:
    """What a test's parameter ``bootstrap`` stands for. ``"auto"`` stands for the default."""
    named = {"wild": wild, "iid": iid}
    if isinstance(bootstrap, str) and bootstrap in ("auto", *named):
        return named[default if bootstrap == "auto" else bootstrap]
    if callable(bootstrap) and not isinstance(bootstrap, type):
        return partial(_checked, bootstrap)
    raise ValueError(
        "bootstrap must be 'auto', 'wild', 'iid' or a function of (residuals, rng, count); got "
        f"{bootstrap!r}."
    )


def spread_over(residuals: Array, known: Array, size: Shape) -> Array:
    """Standardise the known residuals, and give every cell of a torus one from near by.

    The lattice lies in the torus's first corner, and the box that holds the known cells is
    mirrored outwards. A copy next to its original would look like uneven variance, so each other
    cell takes a residual at a random step from its image. Those steps' seed is fixed.
    """
    (box,) = ndimage.find_objects(known.astype(np.int8))
    values = residuals[known]
    whole, wanted = np.empty(size), np.ones(size, bool)
    corner = tuple(map(slice, known.shape))
    whole[corner], wanted[corner] = residuals, ~known
    rng, sources = np.random.default_rng(0), []
    for cells, side, m in zip(np.nonzero(wanted), box, size, strict=True):
        n = side.stop - side.start
        before, reach = (m - n) // 2, min(_REACH.get(len(size), 2), max(n // 4, 1))
        places = (cells - side.start + before) % m - before
        places = (places + rng.integers(-reach, reach + 1, len(cells))) % (2 * n)
        sources.append(np.minimum(places, 2 * n - 1 - places))
    if not known[box].all():
        nearest = ndimage.distance_transform_edt(~known[box], None, False, True)
        sources = [index[tuple(sources)] for index in nearest]
    whole[wanted] = residuals[box][tuple(sources)]
    return (whole - values.mean()) / values.std()
