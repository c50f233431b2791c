"""Aiming a test at an alternative."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._checks import check_choice
from .._families.family import Family
from .._field.field import to_floats
from .._lattice.frequencies import Frequencies
from .._linalg import matvec, orthonormal, rank_of
from .._typing import Array
from ..models import SpectralModel
from ..models._base import check_model
from .laws import ChiSquare, Normal, NullLaw
from .nesting import Nesting
from .procedure import Outcome

Alternative: TypeAlias = SpectralModel | Callable[[Array], Array]
SIDES = {"two-sided": 0, "greater": 1, "less": -1}


def check_side(side: str) -> int:
    return SIDES[check_choice("side", side, SIDES)]


class Direction:
    """The ways in which an alternative moves the log spectrum away from the null model's.

    A model that can give all the null's spectra, and others, extends it, and the ways out of the
    null model are tested. Any other model describes the correlation left in the residuals.
    """

    def __init__(self, alternative: Alternative, null: Family, time_axis: int = -1):
        self.function = (
            alternative
            if callable(alternative) and not isinstance(alternative, type | Kernel)
            else None
        )
        if self.function is not None:
            return
        self.family = check_model(alternative)._with_time_axis(time_axis)._bind(null.ndim)
        names = self.family.names
        if not names or any(c.scanned and not c.fixed for c in self.family.coefficients):
            raise ValueError(
                "alternative must be a model with coefficients, and with no unknown pole. To "
                "search for a cycle, use CycleTest."
            )
        nesting = Nesting(null, self.family) if null.names else None
        self.nesting = nesting if nesting and nesting.extra else None
        self.tested = [k for k in self.family.free if not self.nesting or k in self.nesting.extra]

    def __call__(self, grid: Frequencies, theta: Array) -> Array:
        """The directions, (batch or 1, any, size), at the null model's coefficients."""
        if self.function is not None:
            points = grid.points()
            points[0] = grid.resolution
            values = to_floats(self.function(points), "The alternative's value")
            if values.shape[:1] != (grid.size,) or not np.isfinite(values).all():
                raise ValueError(
                    "alternative(frequencies) must return a finite value for each row."
                )
            return values.reshape(grid.size, -1).T[None]
        point = self.nesting(theta) if self.nesting else self.family.default[None]
        spectrum, scores = self.family.evaluate(self.family.with_fixed(point), grid)
        if self.tested:
            return scores[:, self.tested]
        # An alternative with nothing left free is a single departure.
        null = self.nesting.null.evaluate(theta, grid)[0] if self.nesting else 1.0
        return np.log(spectrum / null)[:, None]


def aimed_statistic(weights: Array, data: Array, floor: Array, side: int) -> Outcome:
    """The projection of white ``data`` on ``weights``: its square, or its signed length.

    Weights whose squared length is at most ``floor`` have been projected away.
    """
    if side and weights.shape[1] != 1:
        raise ValueError(
            f"A one-sided test needs a single direction, but there are {weights.shape[1]}. Use "
            "side='two-sided', or an alternative with one free coefficient."
        )
    return whitened_statistic(orthonormal(weights, floor), data, side)


def whitened_statistic(root: Array, data: Array, side: int) -> Outcome:
    """The squared length of ``root @ data``, which is white noise, or its signed first entry."""
    components = matvec(root, data)
    statistic = side * components[:, 0] if side else (components**2).sum(axis=1)
    return Outcome(statistic, {"df": np.broadcast_to(rank_of(root), statistic.shape)})


def require_df(df: int) -> int:
    if df < 1:
        raise ValueError(
            "Nothing is left to test, because the model's own coefficients absorb all that the "
            "test looks at. Use more lags, another alternative or a larger lattice."
        )
    return int(df)


def aimed_law(df: int, side: int) -> NullLaw:
    df = require_df(df)
    return Normal() if side else ChiSquare(df)
