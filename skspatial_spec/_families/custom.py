"""Families that are derived from one function of a user's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._lattice.frequencies import Frequencies
from .._lattice.lags import lag_ranges, resize, transform_boxes
from .._typing import Array, Shape
from .family import Coefficient, Family, LagRequest

Function = Callable[..., Any]


class _UserFamily(Family):
    costly = multimodal = True

    def __init__(
        self,
        ndim: int,
        coefficients: list[Coefficient],
        function: Function,
        margin: Function | None,
    ):
        super().__init__(ndim, coefficients)
        self.function = function
        self.margin = margin
        self.keywords = self.names

    def _named(self, row: Array) -> dict[str, float]:
        return dict(zip(self.keywords, row.tolist(), strict=True))

    def _call(self, theta: Array, points: Array) -> Array:
        rows = []
        for row in theta:
            values = np.asarray(self.function(points, **self._named(row)), dtype=float)
            if values.size != len(points) or not np.isfinite(values).all():
                raise ValueError(
                    "The model's function must return one finite value for each of the "
                    f"{len(points)} rows that it is given, but at {self._named(row)} it did not. "
                    "Check its bounds."
                )
            rows.append(values.reshape(-1))
        return np.array(rows)

    def _require_positive(self, spectrum: Array, theta: Array) -> Array:
        if spectrum.min() <= 0:
            raise ValueError(
                "The model's spectrum is not positive at "
                f"{self._named(theta[spectrum.min(1).argmin()])}. Narrow its bounds or give a "
                "margin; a covariance must be positive definite and die out."
            )
        return spectrum

    def slack(self, theta: Array) -> Array:
        if self.margin is None:
            return super().slack(theta)
        return np.array([np.ravel(self.margin(**self._named(row))) for row in theta], float) / 1e-4


class FromSpectrum(_UserFamily):
    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        points = grid.points()
        origin = ~points.any(axis=1)
        if origin.any() and not self._finite_at_origin(theta):
            # As in the built-in models, a pole at the origin is evaluated just beside it.
            points[origin] = np.maximum(grid.resolution, 1e-50)
        return self.numerical_scores(
            lambda t: self._require_positive(self._call(t, points), t), theta
        )

    def _finite_at_origin(self, theta: Array) -> bool:
        """The scores count too: a pole of order zero is finite, but its neighbours are not."""

        def at_origin(rows: Array) -> Array:
            origin = np.zeros((1, self.ndim))
            return np.array([np.ravel(self.function(origin, **self._named(row))) for row in rows])

        with np.errstate(all="ignore"):
            both = self.differentiate(at_origin, theta)
        return bool(np.isfinite(both).all() and (both[:, 0] > 0).all())


class FromTransfer(FromSpectrum):
    """The spectrum is a filter's squared gain, and the filter's phase is kept."""

    def __init__(
        self,
        ndim: int,
        coefficients: list[Coefficient],
        function: Function,
        margin: Function | None,
    ):
        super().__init__(ndim, coefficients, partial(_squared_gain, function), margin)
        self.filter = function

    def phase(self, theta: Array, grid: Frequencies) -> Array:
        points = grid.points()
        return np.array([self._phase(self._named(row), points) for row in theta])

    def _phase(self, coef: dict[str, float], points: Array) -> Array:
        # A pole or a zero has no phase, and gets none.
        with np.errstate(all="ignore"):
            own, opposite = (np.ravel(self.filter(sign * points, **coef)) for sign in (1, -1))
        finite = np.isfinite(own) & np.isfinite(opposite)
        if not np.allclose(own[finite], opposite[finite].conj(), 1e-6, 1e-9):
            raise ValueError(
                "transfer must be that of a real filter, so that opposite frequencies give "
                f"conjugate values, but at {coef} they do not."
            )
        return np.angle(np.where(finite, own, 1))


def _squared_gain(transfer: Function, points: Array, /, **coef: float) -> Array:
    return np.abs(transfer(points, **coef)) ** 2


class FromCovariance(_UserFamily):
    closed_form = True

    def _box(self, theta: Array, reach: Shape) -> Array:
        mesh = np.stack(np.meshgrid(*lag_ranges(reach), indexing="ij"), axis=-1)
        values = self._call(theta, mesh.reshape(-1, self.ndim).astype(float))
        return values.reshape(len(theta), *mesh.shape[:-1])

    def _reach(self, theta: Array, limit: Shape) -> Shape:
        """Double the box until its outer half is negligible, or it meets the limit."""
        side = 64 if self.ndim == 1 else 8
        while True:
            reach = tuple(min(side, m) for m in limit)
            box = np.abs(self._box(theta, reach))
            outer = box - resize(resize(box, [min(side // 2, m) for m in reach]), reach)
            if reach == limit or outer.max() <= 1e-11 * box.max():
                return reach
            side *= 2

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        reach = self._reach(theta, request.limit)
        return self.numerical_gradient(lambda t: self._box(t, reach), theta, request)

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        request = LagRequest((round(2 ** (20 / self.ndim)) // 2,) * self.ndim, gradient=True)
        both = np.array(
            [transform_boxes(self.autocovariance(t[None], request)[0], grid) for t in theta]
        )
        return self._require_positive(both[:, 0], theta), both[:, 1:] / both[:, :1]
