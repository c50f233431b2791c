"""The ways to predict a piece of a lattice under a fitted model."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, TypeVar, cast

import numpy as np
from scipy import ndimage

from .._estimators.likelihood import LikelihoodEstimator
from .._families.family import Family
from .._field.field import as_field
from .._lattice.boxcox import UNTRANSFORMED
from .._lattice.roughness import local_variance
from .._typing import Array, Shape
from .kriging import Prediction, Stationary, krige
from .lattice import as_cube
from .neighbourhoods import Block, Level, Neighbourhoods, coarse_levels, overview
from .pixels import Empirical, seasonal_fit

T = TypeVar("T")

#: The neighbours of a block, and those of a cube's first pass, which only has to give the seasons.
NEIGHBOURS, _FIRST_NEIGHBOURS = 256, 96
#: The conditional draws behind the errors of a large lattice that is kriged whole.
DRAWS = 200


@dataclass(eq=False)
class Piece:
    """A tile with its margin, or a window with some of its cells hidden."""

    values: Array
    #: The gaps that are to be filled, and those of them that this piece is to predict.
    gaps: Array
    wanted: Array
    #: Its first row and column, and the coarse levels of the whole lattice's pyramid around it.
    origin: Shape = (0, 0)
    coarse: list[Level] = field(default_factory=list)
    #: The gaps that a trial made. Several predictors then see the piece, and share its blocks.
    hidden: Array | np.bool_ = np.False_
    _kept: dict[Hashable, object] = field(default_factory=dict, init=False)

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        cube = as_cube(self.values)
        return Neighbourhoods(cube, self.origin, self.coarse or coarse_levels(overview(cube)))

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = compute()
        return cast(T, self._kept[key])

    def blocks(self) -> Iterator[Block]:
        blocks = self.neighbourhoods.blocks(as_cube(self.wanted), as_cube(self.gaps), NEIGHBOURS)
        return iter(self.remember("blocks", lambda: list(blocks))) if self.hidden.ndim else blocks

    def mapped(self, function: Callable[[Array], Array]) -> "Piece":
        """The same cells on another scale."""
        coarse = [
            replace(c, cells=np.concatenate([c.cells[..., :2], function(c.cells[..., 2:])], -1))
            for c in self.coarse
        ]
        return replace(self, values=function(self.values), coarse=coarse)


class Predictor(Protocol):
    @property
    def local(self) -> bool:
        """Whether it needs only the cells near a gap, and so can work tile by tile."""

    def predict(self, piece: Piece) -> Prediction: ...


@dataclass(frozen=True, eq=False)
class WholeKriging:
    """From every observed cell, with the trend. ``first`` is the place of time in its model."""

    estimator: LikelihoodEstimator
    exog: object = None
    first: int = 0
    #: Whether to predict on the scale of the model, and not on that of the data.
    transformed: bool = False
    local = False

    def predict(self, piece: Piece) -> Prediction:
        values, wanted = (np.moveaxis(x, 0, self.first) for x in (piece.values, piece.wanted))
        model = self.estimator._fitted_model(as_field(values), self.exog)
        known = wanted & model.predictable()
        parts = np.full((3, *values.shape), np.nan)
        if known.any():
            mean, variance = model.predict(known, DRAWS, np.random.default_rng(0))
            mean, std = (UNTRANSFORMED if self.transformed else model.scale).back(mean, variance)[
                :2
            ]
            parts[:2, known] = mean, std**2
            parts[2] = local_variance(model.leave_one_out(), ~np.isnan(values))
        return Prediction(*np.moveaxis(parts, 1 + self.first, 1)[:, piece.wanted])


@dataclass(frozen=True, eq=False)
class LocalKriging:
    """Block by block. ``axes`` says which of (time, row, column) the family's axes are."""

    family: Family
    theta: Array
    axes: Shape
    local = True

    def covariance(self, piece: Piece) -> Stationary:
        return Stationary(self.family, self.theta, self.axes, as_cube(piece.values).shape)

    def predict(self, piece: Piece) -> Prediction:
        return krige(piece.blocks(), self.covariance(piece), as_cube(piece.wanted), piece.origin)

    def completed(self, piece: Piece) -> Array:
        """A cube with a rough fill in every pixel that is ever observed or wanted."""

        def compute() -> Array:
            missing = np.isnan(piece.values)
            gaps = missing & (~missing | piece.wanted).any(axis=0)
            blocks = piece.neighbourhoods.blocks(gaps, gaps, _FIRST_NEIGHBOURS)
            filled = piece.values.copy()
            filled[gaps] = krige(blocks, self.covariance(piece), gaps, piece.origin).mean
            return filled

        return piece.remember(self, compute)


@dataclass(frozen=True, eq=False)
class PixelKriging:
    """A cube's anomalies from each pixel's mean and seasons, which come from a first fill.

    A pixel's observed times alone would give them an error that differs from pixel to pixel, and
    that can be larger than the differences between neighbours.
    """

    first: LocalKriging
    periods: tuple[float, ...]
    second: LocalKriging
    empirical: Empirical | None = None
    local = True

    def predict(self, piece: Piece) -> Prediction:
        filled = self.first.completed(piece)
        seasons = seasonal_fit(filled, self.periods)
        blocks = (_less(block, seasons, piece.origin) for block in piece.blocks())
        covariance = self.second.covariance(piece)
        mixed = self.empirical and self.empirical.mixed(covariance, filled - seasons, piece.origin)
        found = krige(blocks, mixed or covariance, piece.wanted, piece.origin)
        return replace(found, mean=found.mean + seasons[piece.wanted])


@dataclass(frozen=True, eq=False)
class GapShareKriging:
    """With the share of gaps around each cell as a covariate, if gaps depend on the values."""

    plain: LocalKriging
    #: The deviation, in cells, of the Gaussian over which the share is taken.
    width: float
    slope: float = 1.0
    local = True

    def predict(self, piece: Piece) -> Prediction:
        # Cells that are left empty, as under a mask, count neither as gaps nor as observed.
        gaps, counted = (
            ndimage.gaussian_filter(1.0 * cells, self.width, truncate=3)
            for cells in (piece.gaps & ~piece.hidden, piece.gaps | ~np.isnan(piece.values))
        )
        effect = as_cube(self.slope * gaps / np.where(counted > 0, counted, 1))
        last, wanted = np.subtract(effect.shape, 1), as_cube(piece.wanted)

        def less(block: Block) -> Block:
            # The few neighbours beyond the piece take the share at its edge.
            points = np.clip(block.neighbours - (0, *piece.origin), 0, last)
            return replace(block, values=block.values - effect[tuple(points.T)])

        found = krige(map(less, piece.blocks()), self.plain.covariance(piece), wanted, piece.origin)
        return replace(found, mean=found.mean + effect[wanted])


def _less(block: Block, seasons: Array, origin: Shape) -> Block:
    """The block's anomalies. Neighbours beyond the piece have no seasons, and are dropped."""
    points = block.neighbours - (0, *origin)
    inside = ((points >= 0) & (points < seasons.shape)).all(axis=1)
    values = block.values[inside] - seasons[tuple(points[inside].T)]
    return replace(block, neighbours=block.neighbours[inside], values=values)
