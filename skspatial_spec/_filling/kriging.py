"""Ordinary kriging of each block from its neighbours, blended where blocks overlap."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from .._families.family import Family
from .._lattice.lags import box_lags
from .._lattice.roughness import closeness
from .._linalg import invert_lower
from .._precision.solver import SingularCovariance
from .._typing import Array, Shape
from .neighbourhoods import TIMES, Block

#: Lags up to these are tabulated. Only blocks deep in a very wide gap meet longer ones.
_TABULATED = {False: (0, 288, 288), True: (2 * TIMES + 2, 96, 96)}
#: Shares of the variance that are added to the diagonal, in turn, until it can be factorised.
_JITTERS = (1e-13, 1e-10, 1e-7, 1e-4)
#: A block that is this many cells from its neighbours is solved at so many nodes along each side.
_FAR, _NODES = 64, 9
#: For the local variance, a step in time counts as three cells.
_STEPS = (3, 1, 1)


@dataclass
class Prediction:
    """A value for each wanted cell, in the order of the flattened lattice."""

    mean: Array
    #: Under the model, up to its scale.
    variance: Array
    #: That scale, as the observed cells close by show it.
    roughness: Array

    def __getitem__(self, cells: Array | slice) -> "Prediction":
        return Prediction(self.mean[cells], self.variance[cells], self.roughness[cells])


class Covariance(Protocol):
    def __call__(self, block: Block) -> tuple[Array, Array, Array, Array]:
        """Among the neighbours, from targets to neighbours, of each target, and ``closeness``."""


class Stationary:
    """A model's correlations. ``axes`` says which of (time, row, column) its axes are."""

    def __init__(self, family: Family, theta: Array, axes: Shape, shape: Shape):
        self.family, self.theta, self.axes = family, theta, list(axes)
        self.reach = np.minimum(_TABULATED[len(axes) > 2], np.subtract(shape, 1))
        sides = 2 * self.reach + 1
        self.strides = np.array([sides[1] * sides[2], sides[2], 1])
        self.variance = family.at_lags(theta, np.zeros((1, len(axes)), int))[0, 0]
        lags = box_lags(self.reach)
        self.centre = len(lags) // 2
        half = self.at_lags(lags[: self.centre + 1])
        self.table = np.concatenate([half, half[-2::-1]])
        self.closeness = closeness(lags * _STEPS).astype(np.float32)

    def at_lags(self, lags: Array) -> Array:
        values = self.family.at_lags(self.theta, lags.reshape(-1, 3)[:, self.axes])[0]
        return np.asarray(values.reshape(lags.shape[:-1]) / self.variance)

    def __call__(self, block: Block) -> tuple[Array, Array, Array, Array]:
        points, size = np.vstack([block.neighbours, block.targets]), len(block.neighbours)
        if (np.ptp(points, axis=0) <= self.reach).all():
            codes = points @ self.strides
            places = (codes + self.centre)[:, None] - codes[:size]
            both = self.table.take(places, mode="clip")
            close = self.closeness.take(places[size:], mode="clip")
        else:
            lags = points[:, None] - block.neighbours
            both, close = self.at_lags(lags), closeness(lags[size:] * _STEPS)
        return both[:size], both[size:], np.ones(len(block.targets)), close


def krige(
    blocks: Iterable[Block], covariance: Covariance, wanted: Array, origin: Shape
) -> Prediction:
    """``wanted`` starts at the row and column ``origin``. A cell without neighbours gets NaN."""
    cells = np.flatnonzero(wanted)
    sums = np.zeros((len(cells), 4))
    for block in blocks:
        if len(block.values):
            own = np.ravel_multi_index(tuple((block.targets - (0, *origin)).T), wanted.shape)
            sums[cells.searchsorted(own)] += block.weights[:, None] * _predict(block, covariance)
    return Prediction(*(sums[:, :3] / np.where(sums[:, 3:] > 0, sums[:, 3:], np.nan)).T)


def _predict(block: Block, covariance: Covariance) -> Array:
    """Far from every neighbour the results are smooth, and are interpolated from a few targets."""
    low, high = block.targets.min(axis=0), block.targets.max(axis=0)
    nearest = np.maximum(low - block.neighbours, block.neighbours - high)[:, 1:].max(axis=1).min()
    if nearest < _FAR or len(block.targets) <= _NODES**2:
        return _solve(block, covariance)
    rows, columns = (np.unique(np.linspace(low[a], high[a], _NODES).round()) for a in (1, 2))
    nodes = np.array(np.meshgrid(low[0], rows, columns, indexing="ij"), np.intp).reshape(3, -1).T
    found = _solve(replace(block, targets=nodes), covariance).reshape(len(rows), len(columns), -1)
    for axis, at in enumerate((rows, columns)):
        cells = np.arange(at[0], at[-1] + 1)
        weights = np.array([np.interp(cells, at, unit) for unit in np.eye(len(at))])
        found = np.moveaxis(np.tensordot(weights, found, (0, axis)), 0, axis)
    return np.asarray(found[tuple((block.targets - low)[:, 1:].T)])


def _inverse_root(matrix: Array) -> Array:
    for jitter in _JITTERS:
        matrix.flat[:: len(matrix) + 1] *= 1 + jitter
        root, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return invert_lower(root)
    raise SingularCovariance


def _solve(block: Block, covariance: Covariance) -> Array:
    """Columns of the mean, the variance, the roughness and ones (Cressie 1993, section 3.2)."""
    among, across, own, close = covariance(block)
    inverse, centre = _inverse_root(among), block.values.mean()
    ones, white = inverse.sum(axis=1), inverse @ (block.values - centre)
    level = ones @ white / (ones @ ones)
    white -= level * ones
    weights = blas.dtrmm(1.0, inverse, across.T, lower=True, overwrite_b=True)
    variance = own - np.einsum("ij,ij->j", weights, weights)
    variance += (1 - ones @ weights) ** 2 / (ones @ ones)
    # Leave-one-out residuals, squared and standardised.
    squares = (white @ inverse) ** 2 / np.einsum("ij,ij->j", inverse, inverse)
    unit = squares.max() or 1.0
    sums = close @ np.column_stack([squares / unit, np.ones(len(white))]).astype(close.dtype)
    return np.column_stack(
        [
            centre + level + white @ weights,
            np.maximum(variance, _JITTERS[0]),
            unit * (sums[:, 0] / sums[:, 1]).astype(float),
            np.ones(len(own)),
        ]
    )
