"""Products and sums of families."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from .._lattice.frequencies import Frequencies, lattice_axes
from .._lattice.lags import box_spectrum, padded_shape, reach_of, unwrap
from .._typing import Array, Shape
from .family import Coefficient, Family, LagRequest, stack_boxes
from .filters import Flat


def _join(scores: Sequence[Array]) -> Array:
    batch = max(len(part) for part in scores)
    return np.concatenate([s if len(s) == batch else s.repeat(batch, 0) for s in scores], axis=1)


class _Pair(Family):
    def __init__(self, left: Family, right: Family, extra: Sequence[Coefficient] = ()):
        if left.n_lost or right.n_lost:
            raise ValueError(
                "An integrated model cannot be part of a sum or product. Write the whole as one "
                "ARIMA: a random walk plus noise is ARIMA(0, 1, 1)."
            )
        shared = {c.name for c in extra} | (set(left.names) & set(right.names))
        # In a nested pair the new name may be taken too, and its owner then gets a prefix in turn.
        while taken := {f"{side}_{name}" for side in ("left", "right") for name in shared} & (
            {*left.names, *right.names} - shared
        ):
            shared |= taken
        renamed = [
            replace(c, name=f"{side}_{c.name}") if c.name in shared else c
            for side, part in (("left", left), ("right", right))
            for c in part.coefficients
        ]
        super().__init__(left.ndim, [*renamed, *extra])
        self.left, self.right = left, right
        self.middle = len(left.names)
        self.end = self.middle + len(right.names)
        self.extent = tuple(map(max, left.extent, right.extent))
        self.closed_form = left.closed_form or right.closed_form
        self.long_memory = left.long_memory or right.long_memory
        self.costly = left.costly or right.costly
        self.has_density = left.has_density and right.has_density
        self.multimodal = left.multimodal or right.multimodal or 0 < self.middle < self.end

    def redefine(self, position: int, coefficient: Coefficient) -> None:
        super().redefine(position, coefficient)
        if position < self.middle:
            self.left.redefine(position, coefficient)
        elif position < self.end:
            self.right.redefine(position - self.middle, coefficient)

    def split(self, theta: Array) -> list[tuple[Family, Array]]:
        return [
            (self.left, theta[:, : self.middle]),
            (self.right, theta[:, self.middle : self.end]),
        ]

    def slack(self, theta: Array) -> Array:
        return np.concatenate([part.slack(t) for part, t in self.split(theta)], axis=1)

    def canonical(self, theta: Array) -> Array:
        parts = [part.canonical(own) for part, own in self.split(theta)]
        return np.column_stack([*parts, theta[:, self.end :]])

    def search_limits(self, shape: Shape) -> Array:
        limits = super().search_limits(shape)
        limits[: self.middle] = self.left.search_limits(shape)
        limits[self.middle : self.end] = self.right.search_limits(shape)
        return limits

    def starts(self, correlation: Array) -> Array:
        return _paired(self.left.starts(correlation), self.right.starts(correlation))


def _paired(left: Array, right: Array) -> Array:
    """Every start of one part with every start of the other or, if those are many, each once."""
    if len(left) * len(right) <= 16:
        i, j = np.indices((len(left), len(right))).reshape(2, -1)
    else:
        i = j = np.arange(max(len(left), len(right)))
    return np.column_stack([left[i % len(left)], right[j % len(right)]])


class ProductFamily(_Pair):
    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        (f, s), (g, t) = (part.evaluate(own, grid) for part, own in self.split(theta))
        return f * g, _join([s, t])

    def phase(self, theta: Array, grid: Frequencies) -> Array | None:
        left, right = (part.phase(own, grid) for part, own in self.split(theta))
        return left if right is None else right if left is None else left + right

    def polynomials(self, theta: Array) -> tuple[Array, Array] | None:
        left, right = (part.polynomials(own[0]) for part, own in self.split(theta[None]))
        if left is None or right is None:
            return None
        return np.convolve(left[0], right[0]), np.convolve(left[1], right[1])

    def transfer(self, theta: Array, grid: Frequencies) -> Array:
        left, right = (part.transfer(own[0], grid) for part, own in self.split(theta[None]))
        return left * right

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        """Convolve the factors' autocovariances, so that a pole is never integrated by FFT."""
        if not self.closed_form:
            return super().autocovariance(theta, request)
        if self.left.long_memory and self.right.long_memory:
            raise ValueError(
                "The autocovariance of a product of two long-memory models is not available. "
                "Write it as one GARMA with n_factors=, or fit it with WhittleEstimator."
            )
        parts = self.split(theta)
        swapped = (self.left.long_memory, self.left.closed_form) > (
            self.right.long_memory,
            self.right.closed_form,
        )
        (short, short_theta), (long, long_theta) = parts[::-1] if swapped else parts
        room = (max(round(2 ** (19 / self.ndim)) // 2, *request.limit),) * self.ndim
        near = short.autocovariance(short_theta, replace(request, limit=room))
        spread = reach_of(near, self.ndim)
        limit = tuple(m + k for m, k in zip(request.limit, spread, strict=True))
        far = long.autocovariance(long_theta, replace(request, limit=limit))
        total = [m + k for m, k in zip(reach_of(far, self.ndim), spread, strict=True)]
        reach = tuple(map(min, request.limit, total))
        size = padded_shape(tuple(m + 1 for m in total), reach)
        a, b = (box_spectrum(box, size) for box in ((far, near) if swapped else (near, far)))
        product = np.concatenate([a * b[:, :1], a[:, :1] * b[:, 1:]], axis=1)
        return unwrap(fft.irfftn(product, size, lattice_axes(self.ndim)), reach)


class SumFamily(_Pair):
    """``left + ratio * right``: the ratio is that of the two models' ``sigma2``."""

    def __init__(self, left: Family, right: Family):
        super().__init__(left, right, [Coefficient("ratio", 1.0, 0.0, 1e8, 1e-8, closed=True)])
        self.multimodal = True

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        (f, s), (g, t) = (part.evaluate(own, grid) for part, own in self.split(theta))
        total = f + theta[:, -1:] * g
        share = (f / total)[:, None]
        return total, _join([share * s, (1 - share) * t, (g / total)[:, None]])

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        boxes = [part.autocovariance(own, request) for part, own in self.split(theta)]
        a, b = np.split(stack_boxes(boxes, self.ndim, axis=1), [boxes[0].shape[1]], axis=1)
        scaled = theta[:, -1].reshape(-1, *(1,) * (self.ndim + 1)) * b
        pieces = [a[:, :1] + scaled[:, :1], a[:, 1:], scaled[:, 1:], b[:, :1]]
        return np.concatenate(pieces, axis=1) if request.gradient else pieces[0]

    def starts(self, correlation: Array) -> Array:
        shapes = super().starts(correlation)
        # Where both parts are white the ratio has no effect, and a search would stall on it.
        shapes[~shapes.any(axis=1)] = 0.1 / max(self.ndim, self.end)
        ratios = [self.default[-1]] if self.coefficients[-1].fixed else [0.2, 2.0]
        return np.vstack([np.column_stack([shapes, np.full(len(shapes), r)]) for r in ratios])

    def at_lags(self, theta: Array, lags: Array, gradient: bool = False) -> Array:
        a, b = (part.at_lags(own[0], lags, gradient) for part, own in self.split(theta[None]))
        by_ratio = b[: int(gradient and not self.coefficients[-1].fixed)]
        return np.vstack([a[:1] + theta[-1] * b[:1], a[1:], theta[-1] * b[1:], by_ratio])

    def nugget(self, theta: Array) -> float:
        return sum(weight * part.nugget(own) for part, own, weight in self.components(theta))

    def components(self, theta: Array) -> list[tuple[Family, Array, float]]:
        return [
            (family, coef, weight * variance)
            for (part, own), weight in zip(self.split(theta[None]), (1.0, theta[-1]), strict=True)
            for family, coef, variance in part.components(own[0])
        ]


class SpaceTimeFamily(_Pair):
    """The covariance of a field, ``left``, times that of a series, ``right``, along ``axis``."""

    def __init__(self, space: Family, time: Family, axis: int):
        super().__init__(space, time)
        self.ndim, self.axis = space.ndim + 1, axis
        self.extent = (*space.extent[:axis], *time.extent, *space.extent[axis:])
        self.closed_form = True
        self.multimodal = space.multimodal or time.multimodal
        #: The axes of each factor.
        self.axes = [[a for a in range(self.ndim) if a != axis], [axis]]

    def _grids(self, grid: Frequencies) -> list[Frequencies]:
        return [
            Frequencies([grid.axes[a] for a in own], grid.mesh, [grid.resolution[a] for a in own])
            for own in self.axes
        ]

    def _spread(self, values: Array, own: list[int], grid: Frequencies) -> Array:
        """Repeat a factor's values, on their last axis, at every frequency of the grid."""
        if not grid.mesh:
            return values
        batch = values.shape[:-1]
        sides = [n if a in own else 1 for a, n in enumerate(grid.shape)]
        whole = np.broadcast_to(values.reshape(*batch, *sides), (*batch, *grid.shape))
        return whole.reshape(*batch, grid.size)

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        (f, s), (g, t) = (
            [self._spread(values, axes, grid) for values in part.evaluate(own, its)]
            for (part, own), its, axes in zip(
                self.split(theta), self._grids(grid), self.axes, strict=True
            )
        )
        return f * g, _join([s, t])

    def phase(self, theta: Array, grid: Frequencies) -> Array | None:
        phases = [
            self._spread(phase, axes, grid)
            for (part, own), its, axes in zip(
                self.split(theta), self._grids(grid), self.axes, strict=True
            )
            if (phase := part.phase(own, its)) is not None
        ]
        return np.sum(phases, axis=0) if phases else None

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        space, time = (
            part.autocovariance(own, replace(request, limit=tuple(request.limit[a] for a in axes)))
            for (part, own), axes in zip(self.split(theta), self.axes, strict=True)
        )
        space = np.expand_dims(space, 2 + self.axis)
        time = np.expand_dims(time, tuple(2 + a for a in self.axes[0]))
        return np.concatenate([space * time[:, :1], space[:, :1] * time[:, 1:]], axis=1)

    def at_lags(self, theta: Array, lags: Array, gradient: bool = False) -> Array:
        space, time = (
            _at_distinct_lags(part, own[0], lags[:, axes], gradient)
            for (part, own), axes in zip(self.split(theta[None]), self.axes, strict=True)
        )
        return np.vstack([space * time[0], space[0] * time[1:]])

    def kronecker_factors(self) -> list[Family] | None:
        return [self.left, self.right] if self.axis == self.ndim - 1 else None

    def starts(self, correlation: Array) -> Array:
        return _paired(
            self.left.starts(correlation[self.axes[0]]),
            self.right.starts(correlation[self.axes[1]]),
        )

    def search_limits(self, shape: Shape) -> Array:
        space, time = (tuple(shape[a] for a in axes) for axes in self.axes)
        return np.append(self.left.search_limits(space), self.right.search_limits(time))


def _at_distinct_lags(family: Family, theta: Array, lags: Array, gradient: bool) -> Array:
    """A factor's lags recur at each lag of the other, so each is evaluated once."""
    low = lags.min(axis=0)
    keys = np.ravel_multi_index(tuple((lags - low).T), lags.max(axis=0) - low + 1)
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return family.at_lags(theta, lags[first], gradient)[:, places]


def multiply(ndim: int, factors: Sequence[Family]) -> Family:
    family = factors[0] if factors else Flat(ndim)
    for factor in factors[1:]:
        family = ProductFamily(family, factor)
    return family
