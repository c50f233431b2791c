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

    The lattice lies in the torus's first corner. A gap takes its nearest known residual, and the
    box that holds the known ones is mirrored outwards.
    """
    (box,) = ndimage.find_objects(known.astype(np.int8))
    residuals, known = residuals[box], known[box]
    values = residuals[known]
    residuals = (residuals - values.mean()) / values.std()
    if not known.all():
        nearest = ndimage.distance_transform_edt(~known, None, False, True)
        residuals = residuals[tuple(nearest)]
    margins = [m - n for m, n in zip(size, residuals.shape, strict=True)]
    whole = np.pad(residuals, [(m // 2, m - m // 2) for m in margins], mode="symmetric")
    shifts = [side.start - m // 2 for side, m in zip(box, margins, strict=True)]
    return np.roll(whole, shifts, tuple(range(whole.ndim)))
