"""The terms of a trend, as its user names them."""

import math
from dataclasses import KW_ONLY
from numbers import Real
from typing import Any, Self, cast

import numpy as np
from sklearn.base import clone

from .._checks import check_integer, is_integer
from .._field.coding import Covariates
from .._field.field import Field
from .._field.timing import find_time_axis, position_of
from .._stored import Stored
from .._typing import Array, parameters
from .design import Design
from .per_cell import PerCellDesign

_MAX_TERMS = 5000


@parameters
class TrendTerms(Stored):
    """The parameters of :class:`~skspatial_spec.OLSDetrender`, and the design that they make."""

    degree: int = 1
    _: KW_ONLY
    row_effects: bool = False
    col_effects: bool = False
    seasonal: Any = None
    n_harmonics: Any = None
    shifts: Any = None
    per_cell: bool = False
    time_axis: int | str = "auto"
    seasonal_axis: int | None = None

    def _design_for(self, field: Field, exog: object = None) -> Design:
        """The regression design on a field's lattice. For the package's other layers."""
        degree = check_integer("degree", self.degree, 0)
        count = math.comb(degree + field.ndim, field.ndim)
        field.require_cells(count + 1, f"a trend of degree {degree}")
        check_integer("The number of terms of that degree", count, 1, _MAX_TERMS)
        covariates = Covariates.of(exog, field)
        design = self._build(field, covariates, degree, False)
        if degree > 2 and design.aliased:
            # High powers are so alike that rounding takes some for redundant.
            other = self._build(field, covariates, degree, True)
            design = other if len(other.kept) > len(design.kept) else design
        field.require_cells(len(design.kept) + 1, f"a trend with {len(design.kept)} terms")
        return design

    def _in_words(self) -> str:
        shapes = {0: "a mean", 1: "linear", 2: "quadratic"}
        parts = [shapes.get(self.degree, f"a polynomial of degree {self.degree}")]
        parts += ["row effects"] * bool(self.row_effects) + ["column effects"] * bool(
            self.col_effects
        )
        parts += [f"a season of {period:g} cells" for period, _ in self._seasons()]
        parts += ["each pixel's own mean and seasons"] * bool(self.per_cell)
        if count := len(_listed(self.shifts)):
            parts.append("a shift in level" if count == 1 else f"{count} shifts in level")
        return " plus ".join(parts)

    def _build(self, field: Field, covariates: Covariates, degree: int, orthogonal: bool) -> Design:
        design = Design(field)
        if self.per_cell:
            design = PerCellDesign(field, self._axis_in(field), *self._waves(field))
        for axis, (name, wanted) in enumerate(
            (("row", self.row_effects), ("col", self.col_effects))
        ):
            if wanted:
                if field.ndim == 1:
                    raise ValueError(f"{name}_effects needs a field, but X has dimension 1.")
                n = field.shape[axis]
                design.add_along(axis, [f"{name}[{k}]" for k in range(1, n)], list(np.eye(n)[1:]))
        if self.seasonal is not None or self.shifts is not None:
            self._add_along_time(design, field)
        design.add_polynomial(degree, orthogonal)
        design.factorise(covariates)
        return design

    def _waves(self, field: Field) -> tuple[list[str], list[Array]]:
        """The names and values of the seasonal terms."""
        time, names, waves = np.arange(field.shape[self._axis_in(field)]), [], []
        for period, count in self._seasons():
            if period > len(time):
                raise ValueError(
                    f"A seasonal period must be from 2 to the axis's {len(time)} cells; got "
                    f"{period:g}."
                )
            own = harmonics(time, period, count)
            names += own[0]
            waves += list(own[1])
        return names, waves

    def _add_along_time(self, design: Design, field: Field) -> None:
        axis = self._axis_in(field)
        time = np.arange(design.shape[axis])
        if not self.per_cell:
            design.add_along(axis, *self._waves(field))
        for cell in self._shift_cells(field):
            design.add_along(axis, [shift_name(cell)], [1.0 * (time >= cell)])

    def _seasons(self) -> list[tuple[float, int]]:
        """Each period, with its number of harmonics."""
        periods, counts = _listed(self.seasonal), self.n_harmonics
        counts = list(counts) if np.iterable(counts) else [counts] * len(periods)
        if len(counts) != len(periods):
            raise ValueError("n_harmonics must be one number, or one for each seasonal period.")
        found = []
        for period, count in zip(periods, counts, strict=True):
            if not isinstance(period, Real) or not 2 <= float(period) < math.inf:
                raise ValueError(f"A seasonal period must be from 2 cells up; got {period!r}.")
            most = int(float(period) // 2)
            count = most if count is None else min(most, check_integer("n_harmonics", count, 1))
            found.append((float(period), count))
        return found

    def _axis_in(self, field: Field) -> int:
        """The axis that is time."""
        if self.seasonal_axis is None:
            return find_time_axis(field.labels, self.time_axis)
        if not is_integer(self.seasonal_axis) or not -field.ndim <= self.seasonal_axis < field.ndim:
            raise ValueError(
                f"seasonal_axis={self.seasonal_axis!r} is not one of X's {field.ndim} axes."
            )
        return self.seasonal_axis % field.ndim

    def _shift_cells(self, field: Field) -> list[int]:
        at, cells = field.labels[self._axis_in(field)][1], set()
        for when in _listed(self.shifts):
            if not 0 < (cell := position_of(when, at)) < len(at):
                raise ValueError(
                    f"A shift at {when!r} leaves no cell on one side. A whole number is a "
                    f"position, from 1 to {len(at) - 1}; give a year as text, such as '1899'."
                )
            cells.add(cell)
        return sorted(cells)

    def _along(self, time_axis: int | str) -> Self:
        """These terms with that time axis, unless they have their own."""
        inherits = self.time_axis == "auto" and time_axis != "auto"
        return cast(Self, clone(self).set_params(time_axis=time_axis)) if inherits else self

    def _with_positions(self, field: Field) -> Self:
        """These terms with the field's labels turned into positions, so that they need none."""
        if not field.is_labelled or (
            self.seasonal is None and self.shifts is None and not self.per_cell
        ):
            return self
        axis = self._axis_in(field)
        terms = clone(self).set_params(shifts=self._shift_cells(field) or None)
        return cast(Self, terms if axis == field.ndim - 1 else terms.set_params(time_axis=axis))


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def shift_name(cell: int) -> str:
    return f"shift({cell})"


def harmonics(time: Array, period: float, count: int) -> tuple[list[str], Array]:
    """The names and values of a period's first cosines and sines, in turn."""
    orders = np.arange(1, count + 1)
    angles = 2 * np.pi * (orders[:, None] * time % period) / period
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(2 * count, len(time))
    # A wave that vanishes at every observed time must do so exactly, to be seen as redundant.
    waves[np.abs(waves) < 1e-14] = 0
    names = [f"{wave}({k}/{period:g})" for k in orders for wave in ("cos", "sin")]
    # At half the sampling rate the sine is zero.
    size = 2 * count - (2 * count == period)
    return names[:size], waves[:size]
