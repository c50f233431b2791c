"""The Matern correlation on two axes, with its long range in any direction."""

import itertools

import numpy as np

from .._lattice.frequencies import Frequencies
from .._lattice.lags import box_lags, transform_boxes
from .._typing import Array
from .family import LagRequest
from .matern import MaternFamily

#: Gaussians of the mixture that are narrower than this, in cells, are summed over their lags. The
#: others are summed over their aliases, of which the nearest then suffice.
_NARROW = 0.8


class RotatedFamily(MaternFamily):
    """The angle, in radians, turns from axis 0 towards axis 1."""

    def __init__(self, spacing: Array, nugget: bool, exponential: bool):
        super().__init__(["range_major", "range_minor", "angle"], spacing, nugget, exponential)

    def _ranges(self, theta: Array) -> Array:
        """How far the ellipse of one range extends along each axis, in cells."""
        turn = np.column_stack([np.cos(theta[:, 2]), np.sin(theta[:, 2])])
        return np.hypot(theta[:, :1] * turn, theta[:, 1:2] * turn[:, ::-1]) / self.spacing

    def _metric(self, theta: Array) -> Array:
        """The matrix that takes a lag to its components along the two ranges, in their units."""
        cos, sin = np.cos(theta[2]), np.sin(theta[2])
        return np.array([[cos, sin], [-sin, cos]]) * self.spacing / theta[:2, None]

    def _squares(self, theta: Array, lags: Array) -> tuple[Array, list[Array]]:
        (u, v), (major, minor) = self._metric(theta) @ lags.T, theta[:2]
        by_angle = u * v * (minor / major - major / minor)
        return u * u + v * v, [-u * u / major, -v * v / minor, by_angle]

    def quadrant(self, theta: Array, request: LagRequest) -> None:
        return None

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        reach = self._reach(theta, request.limit).astype(int)
        lags = box_lags(reach)
        half = lags[: len(lags) // 2 + 1]
        values = np.array([self._correlation(row, half, request.gradient) for row in theta])
        values = np.concatenate([values, values[..., -2::-1]], axis=-1)
        return values.reshape(*values.shape[:2], *(2 * reach + 1))

    def _spectrum(self, theta: Array, grid: Frequencies) -> Array:
        metric = self._metric(theta)
        inverse = np.linalg.inv(metric)
        longest, shortest = np.linalg.svd(inverse, compute_uv=False)
        y, (weights,), _ = self._nodes(theta[None], longest)
        narrow = shortest * np.exp(y / 2) < _NARROW
        reach = np.ceil(8 * _NARROW / shortest * self._ranges(theta[None])[0]).astype(int)
        reach = np.minimum(reach, 256)
        lags = box_lags(reach)
        squares = self._squares(theta, lags)[0]
        seen = squares < 80 * np.exp(y[narrow].max(initial=-50))
        box = np.zeros(len(lags))
        box[seen] = (
            np.exp(-np.minimum(np.outer(squares[seen], np.exp(-y[narrow]) / 2), 200))
            @ weights[narrow]
        )
        total = transform_boxes(box.reshape(1, *(2 * reach + 1)), grid)[0]
        variances, points = np.exp(y[~narrow]), grid.points()
        heights = 2 * np.pi * longest * shortest * variances * weights[~narrow]
        for alias in itertools.product((-2 * np.pi, 0, 2 * np.pi), repeat=2):
            half = (((points + alias) @ inverse) ** 2).sum(axis=1) / 2
            for variance, height in zip(variances, heights, strict=True):
                near = np.flatnonzero(half < 50 / variance)
                if not near.size:
                    break
                total[near] += height * np.exp(-variance * half[near])
        share = self.nugget(theta)
        return (1 - share) * np.maximum(total, 1e-18) + share

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        return self.numerical_scores(
            lambda t: np.array([self._spectrum(r, grid) for r in t]), theta
        )

    def transfer(self, theta: Array, grid: Frequencies) -> Array:
        return np.sqrt(self._spectrum(theta, grid))

    def _guesses(self, by_axis: Array, stretch: float) -> list[Array]:
        # Equal ranges would hide the angle, so each start leans one way.
        middle = stretch * np.sqrt(by_axis.prod())
        lean = max(np.sqrt(by_axis.max() / by_axis.min()), 1.25)
        return [np.array([middle * lean, middle / lean, k * np.pi / 4]) for k in range(4)]

    def canonical(self, theta: Array) -> Array:
        theta = theta.copy()
        if not any(c.fixed for c in self.coefficients[:3]):
            swapped = theta[:, 0] < theta[:, 1]
            theta[swapped, :3] = theta[swapped][:, [1, 0, 2]] + [0, 0, np.pi / 2]
        if not self.coefficients[2].fixed:
            theta[:, 2] %= np.pi
        return theta
