"""The marginal test of a model's innovations."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from ..._families.simulation import Embedding
from ..._field.field import Field
from ..._lattice.lags import apply_filter, padded_shape
from ..._linalg import dot
from ..._precision.solver import spread
from ..._spectral.completion import Completion, torus_round
from ..._spectral.corners import corners, one_sided, whitening_gains
from ..._typing import Array
from ..cells import ExpectedInnovations, FieldCase, strata
from ..misfit import from_law
from ..model_test import Fit, ModelProcedure, ModelTest
from ..procedure import Case, Outcome, Procedure, Refitted, Replicates
from .procedure import StandardLaw, no_refit, standardise

#: With fewer interior cells than this, those at the edge are tested too.
_FEWEST_INTERIOR = 10
#: Up to this number of cells, each expected innovation is scaled by its exact variance. On more,
#: that would take longer than the replicates, and the test has power to spare.
_EXACT_CELLS = 640
_NO_LAW = "the statistic's law depends on the model and on dist"


def anderson_darling(rows: Array, law: StandardLaw) -> Array:
    """Of sorted rows, once they are standardised."""
    z, n = standardise(rows, None), rows.shape[1]
    # Errors of estimation can put a residual just outside a bounded law's support.
    below = np.clip(law.cdf(z), n**-2.0, 1 - n**-2.0)
    odd = 2.0 * np.arange(n) + 1
    return -n - (np.log(below) @ odd + np.log1p(-below) @ odd[::-1]) / n


@lru_cache(maxsize=8)
def _normal_scores(n: int) -> Array:
    """Blom's, scaled to length one."""
    scores = special.ndtri((np.arange(n) + 0.625) / (n + 0.25))
    return scores / np.linalg.norm(scores)


def shapiro_francia(rows: Array) -> Array:
    """``n (1 - r^2)``, where r is the correlation of a sorted row with the normal scores."""
    n = rows.shape[1]
    centred = rows - rows.mean(axis=1, keepdims=True, dtype=float)
    return n * (1 - (centred @ _normal_scores(n)) ** 2 / dot(centred, centred))


def judged_by_correlation(ndim: int, law: StandardLaw) -> bool:
    """Whether the statistic is Shapiro and Francia's, whose power pays for trying each corner."""
    return ndim > 1 and law.name == "norm"


def _worst_corner(residuals: Array, kept: list[Array], law: StandardLaw, detailed: bool) -> Outcome:
    """From innovations and the cells that count, by corner: the largest statistic of each field."""
    found = np.empty(residuals.shape[:2])
    for corner, (fields, cells) in enumerate(zip(residuals, kept, strict=True)):
        values = fields.reshape(len(fields), -1).compress(cells.reshape(-1), axis=1)
        values.sort(axis=1)
        by_correlation = judged_by_correlation(cells.ndim, law)
        found[corner] = shapiro_francia(values) if by_correlation else anderson_darling(values, law)
    if not detailed:
        return Outcome(found.max(axis=0))
    worst = [np.where(kept[k], residuals[k, row], np.nan) for row, k in enumerate(found.argmax(0))]
    return Outcome(found.max(axis=0), {"innovations": np.array(worst)})


def _misfit(outcome: Outcome, law: StandardLaw) -> float:
    innovations = outcome.details["innovations"]
    return from_law(law.cdf(standardise(innovations, ~np.isnan(innovations[0]))[0]))


@dataclass
class LawScheme:
    """Draw innovations from the null law, and colour them."""

    law: StandardLaw
    embedding: Embedding

    def __post_init__(self) -> None:
        self.cells = math.prod(self.embedding.size)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        noise = self.law.law.rvs(size=(count, *self.embedding.size), random_state=rng)
        return self.embedding.colour((noise - self.law.mean) / self.law.std)


class InnovationsProcedure(ModelProcedure):
    """The law of the whitened field, against draws from the fitted model.

    Replicates are refitted and whitened as the data are, so they share what the estimate, the
    edges and the gaps do to the residuals.
    """

    method = "innovations"
    has_estimation_effect = False

    def __init__(self, test: ModelTest, case: Case, law: StandardLaw):
        super().__init__(test, case)
        self.no_asymptotics = _NO_LAW
        self.standard, self.observed = law, case.field.observed
        self.completion = None
        if self.observed is not None:
            # The outermost cells do not count, so the edges stay as they are without gaps.
            self.completion = Completion(self.fitter.family, self.observed, surroundings=False)

    def kept(self, theta: Array) -> list[Array]:
        """By corner, the cells that count: not the outermost, whose neighbours were not seen."""
        family, shape = self.fitter.family, self.fitter.shape
        reach = [max(lag, 1) * bool(family.names) for lag in family.extent]
        margins = [min(m, n // 4) for m, n in zip(reach, shape, strict=True)]
        to_end = one_sided(family, theta) if family.ndim > 1 else [False]
        sides = zip(margins, shape, to_end, strict=True)
        inner = np.zeros(shape, bool)
        inner[tuple(slice(m, n if whole else n - m) for m, n, whole in sides)] = True
        seen = np.ones(shape, bool) if self.observed is None else self.observed
        kept = [np.flip(inner, axes) & seen for axes in corners(family, theta)]
        return [cells if cells.sum() >= _FEWEST_INTERIOR else seen for cells in kept]

    def scheme(self, values: Array, theta: Array) -> LawScheme:
        embedding = Embedding(self.fitter.family, theta, values.shape)
        embedding.warn_if_inexact()
        return LawScheme(self.standard, embedding)

    def innovations(self, fields: Array, theta: Array) -> Array:
        """By corner and field."""
        family, shape = self.fitter.family, self.fitter.shape
        if not family.names:
            return fields[None]
        fields = self.fitter.periodogram.centre(fields)
        if self.completion is not None:
            return self.completion.innovations(fields, theta)
        size = padded_shape(shape, shape) if family.ndim == 1 else torus_round(family, shape)
        return apply_filter(fields, whitening_gains(family, theta, size), size, shape)

    def misfit(self, values: Array, fit: Fit, outcome: Outcome) -> float:
        return _misfit(outcome, self.standard)

    def measure(self, fields: Array, fit: Fit, detailed: bool = False) -> Outcome:
        residuals = self.innovations(fields, fit.theta)
        return _worst_corner(residuals, self.kept(fit.theta[0]), self.standard, detailed)


@dataclass
class _Duals:
    """Gaussian fields from the fitted model, times the precision of the trend's contrasts."""

    expected: ExpectedInnovations
    cells: int

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        posterior = self.expected.posterior
        noise = rng.standard_normal((count, posterior.solver.n_observed))
        duals = posterior.project(posterior.factor.unwhiten(noise))
        duals = duals.astype(np.float32) if self.expected.rough else duals
        return spread(duals, self.expected.observed)


class ExpectedProcedure(Procedure[None]):
    """The normality of a field's expected innovations under a likelihood fit.

    Its fields are products with the precision, which are the same under every exact solver.
    """

    method, no_asymptotics = "innovations", _NO_LAW

    def __init__(self, case: FieldCase, law: StandardLaw):
        if law.name != "norm":
            raise ValueError(
                "On a field, the innovations of a likelihood fit are mixtures of the model's own, "
                "so only dist='norm' can be tested. Use a Whittle estimator for another law."
            )
        self.posterior, self.standard, self.kept = case.posterior, law, case.observed()
        if self.kept.sum() < _FEWEST_INTERIOR:
            raise ValueError(
                f"MarginalTest needs at least {_FEWEST_INTERIOR} cells that have no term of the "
                f"trend to themselves; got {self.kept.sum()}."
            )
        self.expected = ExpectedInnovations(case.posterior)
        #: Where the exact variances are not known, each cell's stratum, which has one variance.
        self.labels: Array | None = None
        if not case.posterior.solver.family.names:
            variances = self.expected.left_by_trend()
        elif case.posterior.solver.n_observed <= _EXACT_CELLS:
            variances = self.expected.variances()
        else:
            variances, self.labels = self.expected.left_by_trend(), np.zeros(self.kept.size, int)
            for label, group in enumerate(groups := strata(self.kept)):
                self.labels[group] = label
            self.counts = np.array([len(group) for group in groups])
        self.scales = self.kept / np.sqrt(variances)[:, None]

    def values(self, field: Field) -> Array:
        unit = self.posterior.regression.sigma / field.standardised()[2]
        return spread(unit * self.posterior.dual[None], self.expected.observed)[0]

    def fit_estimator(
        self, field: Field, fitted: BaseEstimator | None
    ) -> tuple[BaseEstimator, None]:
        return fitted, None

    def measure(self, fields: Array, fit: None, detailed: bool = False) -> Outcome:
        residuals = np.multiply(self.expected(fields), self.scales, dtype=fields.dtype, order="C")
        if self.labels is not None:
            for row in residuals.reshape(-1, self.kept.size):
                squares = np.bincount(self.labels, row * row)
                overall = squares.sum() / self.counts.sum()
                ratios = overall / np.maximum(squares / self.counts, 1e-12 * overall)
                row *= np.sqrt(ratios).astype(row.dtype).take(self.labels)
        return _worst_corner(residuals, [self.kept] * len(residuals), self.standard, detailed)

    def misfit(self, values: Array, fit: None, outcome: Outcome) -> float:
        return _misfit(outcome, self.standard)

    def replicates(self, case: Case, values: Array, fit: None, row: int) -> Replicates:
        return Refitted(self, _Duals(self.expected, self.expected.cells), None, no_refit)
