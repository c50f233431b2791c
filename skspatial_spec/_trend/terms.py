"""The terms of a trend, as its user names them."""

import math
from dataclasses import KW_ONLY
from numbers import Real
from typing import Any

import numpy as np

from .._checks import check_integer, is_integer
from .._field.covariates import Covariates
from .._field.field import Field
from .._stored import Stored
from .._typing import parameters
from .design import Design

_MAX_TERMS = 5000


@parameters
class TrendTerms(Stored):
    """The parameters of :class:`~skspatial_spec.OLSDetrender`, and the design that they make."""

    degree: int = 1
    _: KW_ONLY
    row_effects: bool = False
    col_effects: bool = False
    seasonal: Any = None
    n_harmonics: int | None = None
    seasonal_axis: int = -1

    def design(self, field: Field, exog: object = None) -> Design:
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

    def in_words(self) -> str:
        shapes = {0: "a mean", 1: "linear", 2: "quadratic"}
        parts = [shapes.get(self.degree, f"a polynomial of degree {self.degree}")]
        parts += ["row effects"] * bool(self.row_effects) + ["column effects"] * bool(
            self.col_effects
        )
        if self.seasonal is not None:
            parts += [f"a season of {period:g} cells" for period in np.ravel(self.seasonal)]
        return " plus ".join(parts)

    def _build(self, field: Field, covariates: Covariates, degree: int, orthogonal: bool) -> Design:
        design = Design(field)
        for axis, (name, wanted) in enumerate(
            (("row", self.row_effects), ("col", self.col_effects))
        ):
            if wanted:
                if field.ndim == 1:
                    raise ValueError(f"{name}_effects needs a field, but X has dimension 1.")
                n = field.shape[axis]
                design.add_along(axis, [f"{name}[{k}]" for k in range(1, n)], list(np.eye(n)[1:]))
        if self.seasonal is not None:
            self._add_seasons(design)
        design.add_polynomial(degree, orthogonal)
        design.factorise(covariates)
        return design

    def _add_seasons(self, design: Design) -> None:
        ndim = len(design.shape)
        if not is_integer(self.seasonal_axis) or not -ndim <= self.seasonal_axis < ndim:
            raise ValueError(f"seasonal_axis={self.seasonal_axis!r} is not one of X's {ndim} axes.")
        axis = self.seasonal_axis % ndim
        time = np.arange(design.shape[axis])
        for period in self.seasonal if np.iterable(self.seasonal) else [self.seasonal]:
            if not isinstance(period, Real) or not 2 <= float(period) <= len(time):
                raise ValueError(
                    f"A seasonal period must be from 2 to the axis's {len(time)} cells; got "
                    f"{period!r}."
                )
            length = float(period)
            count = int(length // 2)
            if self.n_harmonics is not None:
                count = min(count, check_integer("n_harmonics", self.n_harmonics, 1))
            for k in range(1, count + 1):
                for wave in (np.cos, np.sin) if 2 * k < length else (np.cos,):
                    name = f"{wave.__name__}({k}/{length:g})"
                    design.add_along(axis, [name], [wave(2 * np.pi * k * time / length)])
