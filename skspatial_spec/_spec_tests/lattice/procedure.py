"""The statistics of ``LatticeSpecTest``."""

import math
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import check_choice, is_integer
from ..._lattice.frequencies import flat_positions, lattice_axes, signed_indices
from ..._linalg import dot
from ..._typing import Array, Shape, parameters
from ..directions import Alternative, Direction, aimed_law, aimed_statistic, check_side, require_df
from ..laws import MAX_SUPREMUM_AXES, ChiSquare, NullLaw, SheetSupremum, sheet_mean_square
from ..model_test import Fit, ModelProcedure, ModelTest
from ..procedure import Case, Outcome
from .martingale import recursive_residuals

STATISTICS = {
    "cvm": "Cramer-von Mises",
    "ks": "Kolmogorov-Smirnov",
    "smooth": "smooth",
    "directional": "directional",
}


def half_space(shape: Shape) -> list[Array]:
    """The Fourier indices with 0 < frequency < pi on axis 0, and all of them on the others."""
    return [np.arange(1, (shape[0] + 1) // 2), *(np.sort(signed_indices(n)) for n in shape[1:])]


@parameters
class LatticeOptions(ModelTest):
    process: str = "martingale"
    statistic: str = "cvm"
    _: KW_ONLY
    n_components: int | Shape | None = None
    alternative: Alternative | None = None
    side: str = "two-sided"


class CumulativeProcedure(ModelProcedure):
    def __init__(self, test: LatticeOptions, case: Case):
        super().__init__(test, case)
        fitter, aimed = self.fitter, test.alternative is not None
        self.martingale = check_choice("process", test.process, ("martingale", "tp")) != "tp"
        self.statistic = check_choice("statistic", test.statistic, STATISTICS)
        self.side = check_side(test.side)
        indices = half_space(fitter.shape)
        self.grid_shape = tuple(map(len, indices))
        self.positions = flat_positions(np.ix_(*indices), fitter.shape).reshape(-1)
        self.emptied = np.flatnonzero(fitter.weights[self.positions] == 0)
        self.count = len(self.positions) - len(self.emptied)
        if self.count - len(fitter.family.free) < 2:
            raise ValueError(
                f"Too few cells: a lattice of shape {fitter.shape} has too few frequencies "
                "between 0 and pi along axis 0. Put the longest axis first, or use "
                "PortmanteauTest."
            )
        self.scale = 1 / math.sqrt(self.count * fitter.periodogram.inflation)
        if (self.statistic == "directional") != aimed or (self.side and not aimed):
            raise ValueError(
                "statistic='directional' needs alternative=, and only it takes that or side=."
            )
        if test.alternative is not None:
            self.direction = Direction(test.alternative, fitter.family)
        self.cosines = self._cosines(test.n_components)
        if not self.martingale:
            self.no_asymptotics = "the limit of the Tp process depends on the model"
        elif self.statistic == "ks" and len(fitter.shape) > MAX_SUPREMUM_AXES:
            self.no_asymptotics = (
                f"the supremum's law is tabulated for up to {MAX_SUPREMUM_AXES} axes"
            )

    def _cosines(self, n_components: Any) -> list[Array] | None:
        """The derivatives of the sheet's eigenfunctions on each axis: an orthonormal basis."""
        if n_components is None:
            if self.statistic != "smooth":
                return None
            n_components = [min(m, 3 if len(self.grid_shape) < 3 else 2) for m in self.grid_shape]
        counts = (
            tuple(n_components)
            if np.iterable(n_components)
            else (n_components,) * len(self.grid_shape)
        )
        if len(counts) != len(self.grid_shape) or not all(
            is_integer(q) and 0 < q <= m for q, m in zip(counts, self.grid_shape, strict=True)
        ):
            raise ValueError(
                f"n_components must be from 1 to {self.grid_shape} on each axis; got "
                f"{n_components!r}."
            )
        return [
            np.sqrt(2 / m) * np.cos(np.pi / m * np.outer(np.arange(m) + 0.5, np.arange(q) + 0.5))
            for q, m in zip(counts, self.grid_shape, strict=True)
        ]

    def _components(self, rows: Array) -> Array:
        if self.cosines is None:
            return rows
        values = rows.reshape(*rows.shape[:2], *self.grid_shape)
        for cosines in self.cosines:
            values = np.moveaxis(values, 2, -1) @ cosines
        return values.reshape(*rows.shape[:2], -1)

    def measure(self, fields: Array, fit: Fit, detailed: bool = False) -> Outcome:
        rows = fit.ratios.u.take(self.positions, axis=1)[:, None]
        rows[..., self.emptied] = 0
        rows *= self.count / rows.sum(axis=-1, keepdims=True)
        rows -= 1
        rows[..., self.emptied] = 0
        if self.statistic == "directional":
            aims = self.direction(self.fitter.plain.grid, fit.theta).take(self.positions, axis=2)
            floor = 1e-8 * aims.var(axis=-1) * len(self.positions) + 1e-16 * (aims**2).sum(axis=-1)
            aims = aims - aims.mean(axis=-1, keepdims=True)
            rows = np.concatenate(
                [rows, np.broadcast_to(aims, (len(rows), *aims.shape[1:]))], axis=1
            )
        if self.martingale:
            rows = recursive_residuals(rows, fit.ratios.scores.take(self.positions, axis=2))
        details = {}
        if detailed or self.statistic in ("cvm", "ks"):
            process = self.scale * rows[:, 0].reshape(-1, *self.grid_shape)
            for axis in lattice_axes(len(self.grid_shape)):
                np.cumsum(process, axis=axis, out=process)
            details["process"] = process
            flat = process.reshape(len(rows), -1)
            if self.statistic == "cvm":
                return Outcome(dot(flat, flat) / flat.shape[1], details)
            if self.statistic == "ks":
                return Outcome(np.abs(flat).max(axis=1), details)
        components = self._components(rows)
        data = components[:, 0] / math.sqrt(self.fitter.periodogram.inflation)
        if self.statistic == "smooth":
            return Outcome(
                (data**2).sum(axis=1), details | {"df": np.full(len(data), data.shape[1])}
            )
        outcome = aimed_statistic(components[:, 1:], data, floor, self.side)
        if detailed:
            require_df(outcome.details["df"][0])
        return Outcome(outcome.statistic, details | outcome.details)

    @cached_property
    def _mean_square_law(self) -> NullLaw:
        return sheet_mean_square(self.grid_shape, self.fitter.periodogram.tapers)

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        if self.statistic == "cvm":
            return self._mean_square_law
        if self.statistic == "ks":
            # A taper makes neighbouring ordinates alike, which thins the grid by its inflation.
            thinning = self.fitter.periodogram.inflation ** (1 / len(self.grid_shape))
            return SheetSupremum(
                len(self.grid_shape), sum(math.sqrt(thinning / m) for m in self.grid_shape)
            )
        df = outcome.details["df"][row]
        return ChiSquare(int(df)) if self.statistic == "smooth" else aimed_law(df, self.side)
