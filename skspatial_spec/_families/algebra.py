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
        left, right = self.left.starts(correlation), self.right.starts(correlation)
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


def multiply(ndim: int, factors: Sequence[Family]) -> Family:
    family = factors[0] if factors else Flat(ndim)
    for factor in factors[1:]:
        family = ProductFamily(family, factor)
    return family
