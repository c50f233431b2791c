"""Ways of resampling innovations in their places on the lattice. Nothing here colours them."""

from collections.abc import Callable, Sequence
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
#: How many replicates borrow by the same step.
_SAME_STEP = 32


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


class Spreader:
    """Standardises the known residuals, and gives every other cell of a torus one from near by.

    The lattice lies in the torus's first corner, and the box that holds the known cells is
    mirrored outwards. A copy next to its original would look like uneven variance, so the copies
    come from a step away. Drawing that step anew for every few replicates favours no direction.
    """

    def __init__(self, residuals: Array, known: Array, size: Shape):
        (box,) = ndimage.find_objects(known.astype(np.int8))
        values = residuals[known]
        self.source = ((residuals - values.mean()) / values.std())[box]
        if not known[box].all():
            nearest = ndimage.distance_transform_edt(~known[box], None, False, True)
            self.source = self.source[tuple(nearest)]
        self.box, self.known, self.places = box, known[box], []
        for side, m in zip(box, size, strict=True):
            before = (m - side.stop + side.start) // 2
            self.places.append((np.arange(m) - side.start + before) % m - before)
        self.reach = np.clip(np.array(self.known.shape) // 4, 1, _REACH.get(len(size), 2))

    def at(self, step: Sequence[int]) -> Array:
        whole = self.source
        for axis, (places, n) in enumerate(zip(self.places, self.known.shape, strict=True)):
            places = (places + step[axis]) % (2 * n)
            whole = whole.take(np.minimum(places, 2 * n - 1 - places), axis)
        np.copyto(whole[self.box], self.source, where=self.known)
        return whole

    def resampled(self, resampler: Resampler, rng: np.random.Generator, count: int) -> Array:
        counts = np.diff([*range(0, count, _SAME_STEP), count]).tolist()
        steps = rng.integers(-self.reach, self.reach + 1, (len(counts), len(self.reach))).tolist()
        parts = [resampler(self.at(s), rng, k) for s, k in zip(steps, counts, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
