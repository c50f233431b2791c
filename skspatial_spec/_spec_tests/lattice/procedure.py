"""The published statistics of ``LatticeSpecTest``, which cumulate from one corner."""

import math
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import TooFewCells, check_choice, is_integer
from ..._lattice.frequencies import flat_positions, fourier_grid, lattice_axes, signed_indices
from ..._linalg import dot, gram, orthonormal
from ..._resampling.engine import batch_size
from ..._spectral.objective import ModelSpectrum, Ratios
from ..._typing import Array, Shape, parameters
from ..directions import Alternative, aimed_law, aimed_statistic, check_side, require_df
from ..laws import MAX_SUPREMUM_AXES, ChiSquare, NullLaw, Scaled, SheetSupremum, sheet_mean_square
from ..model_test import Fit, ModelProcedure, ModelTest
from ..portmanteau.correlations import lags_within
from ..procedure import Case, Outcome
from .martingale import recursive_residuals

STATISTICS = {
    "cvm": "Cramer-von Mises",
    "ks": "Kolmogorov-Smirnov",
    "smooth": "smooth",
    "directional": "directional",
}
#: The most cells for which a taper's effect on a law is simulated. It fades as the axes grow.
_MAX_SIMULATED = 2**15
#: The size of the box of lags whose variances a law allows for. Longer lags weigh little.
_RESPONSE_LAGS = 300
_LIMIT_DRAWS = 1600


def half_space(shape: Shape) -> list[Array]:
    """The Fourier indices with 0 < frequency < pi on axis 0, and all of them on the others."""
    return [np.arange(1, (shape[0] + 1) // 2), *(np.sort(signed_indices(n)) for n in shape[1:])]


def _cosine_basis(length: int, count: int) -> Array:
    angles = np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(count) + 0.5)
    return np.sqrt(2 / length) * np.cos(angles)


def _components(rows: Array, bases: list[Array]) -> Array:
    values = rows.reshape(*rows.shape[:2], *map(len, bases))
    for basis in bases:
        values = np.moveaxis(values, 2, -1) @ basis
    return values.reshape(*rows.shape[:2], -1)


@parameters
class LatticeOptions(ModelTest):
    process: str = "auto"
    statistic: str = "cvm"
    _: KW_ONLY
    n_components: int | Shape | None = None
    alternative: Alternative | None = None
    side: str = "two-sided"


class CumulativeProcedure(ModelProcedure):
    adapts_law = bounds_misfit = True

    def __init__(self, test: LatticeOptions, case: Case, process: str):
        super().__init__(test, case)
        fitter, aimed = self.fitter, test.alternative is not None
        self.martingale = process == "martingale"
        self.statistic = check_choice("statistic", test.statistic, STATISTICS)
        self.side = check_side(test.side)
        indices = half_space(fitter.shape)
        self.grid_shape = tuple(map(len, indices))
        self.positions = flat_positions(np.ix_(*indices), fitter.shape).reshape(-1)
        self.emptied = np.flatnonzero(fitter.weights[self.positions] == 0)
        self.count = len(self.positions) - len(self.emptied)
        if self.count - len(fitter.family.free) < 2:
            raise TooFewCells(
                f"Too few cells: a lattice of shape {fitter.shape} has too few frequencies "
                "between 0 and pi along axis 0. Put the longest axis first, or use "
                "process='symmetric'."
            )
        self.scale = 1 / math.sqrt(self.count * fitter.periodogram.inflation)
        if (self.statistic == "directional") != aimed or (self.side and not aimed):
            raise ValueError(
                "statistic='directional' needs alternative=, and only it takes that or side=."
            )
        if test.alternative is not None:
            self.direction = self.aim(test.alternative)
        self.cosines = self._cosines(test.n_components)
        self._taper_factors: dict[NullLaw, float] = {}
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
        return [_cosine_basis(m, q) for q, m in zip(counts, self.grid_shape, strict=True)]

    def _components(self, rows: Array) -> Array:
        return rows if self.cosines is None else _components(rows, self.cosines)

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
        details = {"theta": fit.theta}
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
            assert self.cosines is not None
            details["components"] = data.reshape(-1, *(basis.shape[1] for basis in self.cosines))
            details["df"] = np.full(len(data), data.shape[1])
            return Outcome((data**2).sum(axis=1), details)
        outcome = aimed_statistic(components[:, 1:], data, floor, self.side)
        if detailed:
            require_df(outcome.details["df"][0])
        return Outcome(outcome.statistic, details | outcome.details)

    @cached_property
    def _mean_square_law(self) -> NullLaw:
        return sheet_mean_square(self.grid_shape, self.fitter.periodogram.tapers)

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        law, periodogram = self._limit(outcome, row), self.fitter.periodogram
        if self.statistic == "cvm" or not periodogram.tapers or periodogram.size > _MAX_SIMULATED:
            return law
        if law not in self._taper_factors:
            theta = outcome.details["theta"]
            self._taper_factors[law] = self._taper_factor(law, theta[[min(row, len(theta) - 1)]])
        return Scaled(law, self._taper_factors[law])

    def _taper_factor(self, law: NullLaw, theta: Array) -> float:
        """Match a law's tail to the statistic of tapered white noise, whose seed is fixed.

        The limit takes the weights as constant over the frequencies that a taper blurs together.
        """
        fitter, rng, drawn = self.fitter, np.random.default_rng(0), []
        scores, step = fitter.spectrum(theta)[1], batch_size(fitter.periodogram.size)
        for _ in range(0, min(2**24 // fitter.periodogram.size, 4000), step):
            noise = rng.standard_normal((step, *fitter.shape))
            ratios = Ratios.of(fitter.periodogram(noise), np.ones(1), scores, fitter.weights)
            drawn.append(self.measure(noise, Fit(theta, ratios)).statistic)
        levels = np.array([0.075, 0.05, 0.025])
        return float(np.mean(np.quantile(drawn, 1 - levels) / [law.isf(a) for a in levels]))

    def uneven_law(self, outcome: Outcome, row: int, theta: Array, variances: Array) -> NullLaw:
        """Scale the law as the variances scale the tail of its Gaussian limit."""
        lags, responses = self._responses(theta[None])
        draws = np.random.default_rng(0).standard_normal((_LIMIT_DRAWS, len(lags)))

        def tail(correlations: Array) -> float:
            if self.statistic == "ks":
                blocks = np.array_split(correlations, 20)
                sizes = np.concatenate([np.abs(block @ responses).max(axis=1) for block in blocks])
            else:
                sizes = np.sqrt(np.abs(dot(correlations @ gram(responses), correlations)))
            return float(np.sort(sizes)[-_LIMIT_DRAWS // 8 :].mean()) + 1e-100

        factor = tail(draws * np.sqrt(variances[tuple(lags.T)])) / tail(draws)
        linear = self.statistic == "ks" or self.side
        return Scaled(self.law(outcome, row), factor if linear else factor**2)

    def _responses(self, theta: Array) -> tuple[Array, Array]:
        """The short lags, and what a correlation at each adds to the terms of the statistic.

        They vary slowly with the frequency, so a coarse grid serves.
        """
        radius = max(1, int(_RESPONSE_LAGS ** (1 / len(self.grid_shape))) // 2)
        shape = tuple(min(n, 4 * radius + 1) for n in self.fitter.shape)
        lags, grid, indices = lags_within(radius, shape), fourier_grid(shape), half_space(shape)
        positions = flat_positions(np.ix_(*indices), shape).reshape(-1)
        rows = np.cos(lags @ grid.points()[positions].T)[None]
        if self.statistic == "directional":
            rows = np.concatenate([rows, self.direction(grid, theta)[..., positions]], axis=1)
        scores = ModelSpectrum(self.fitter.family, grid)(theta)[1][..., positions]
        rows, lengths = recursive_residuals(rows, scores), [len(k) for k in indices]
        if self.statistic in ("cvm", "ks"):
            return lags, _components(rows, [np.tri(m).T for m in lengths])[0]
        if self.cosines is not None:
            pairs = zip(lengths, self.cosines, strict=True)
            rows = _components(rows, [_cosine_basis(m, min(m, c.shape[1])) for m, c in pairs])
        waves, aims = np.split(rows[0], [len(lags)])
        return lags, waves @ orthonormal(aims).T if len(aims) else waves

    def _limit(self, outcome: Outcome, row: int) -> NullLaw:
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
