"""The statistic of ``StationarityTest``, and its permutations."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from ..._resampling.innovations import iid
from ..._resampling.schemes import Scheme
from ..._spectral.completion import Completion
from ..._typing import Array
from ..cells import ExpectedInnovations, FieldCase, strata
from ..laws import NullLaw
from ..model_test import Fit, ModelProcedure, ModelTest
from ..procedure import Case, Outcome, Replicates
from .blocks import Partitions, pair_ends
from .misfit import from_unevenness

#: From so many cells the large-sample law holds its size.
_LARGE = 5000
#: A corner with less weight than this is passed over.
_NEGLIGIBLE = 1e-9


def size_scores(residuals: Array) -> Array:
    """A loss that grows as the square of a small residual, and in proportion to a large one.

    It is taken about the centre that makes its sum least, where a small shift does not change it.
    Otherwise, with skewed innovations, the errors of a fitted trend or model would pass for
    changes of variance.
    """
    centre = 0.0
    scores, weights = np.empty((2, len(residuals)))
    for _ in range(8):
        np.square(np.subtract(residuals, centre, out=scores), out=scores)
        np.sqrt(np.add(scores, 1, out=scores), out=scores)
        centre = np.reciprocal(scores, out=weights) @ residuals / weights.sum()
    return scores


def corner_weights(residuals: Array) -> Array:
    """How likely each row is to hold the innovations themselves, and not mixtures of them.

    Mixing makes values more nearly normal. Half of Jarque and Bera's statistic is about the
    log-likelihood that a row gains from a law with its own skewness and kurtosis.
    """
    squares = residuals**2
    skewness, kurtosis = (squares * residuals).mean(axis=1), (squares**2).mean(axis=1) - 3
    return special.softmax(residuals.shape[1] * (skewness**2 / 12 + kurtosis**2 / 48))


@dataclass
class Permutations:
    """A scheme that draws the cells' new order. Each cell stays within its stratum."""

    strata: list[Array]
    cells: int

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        order = np.tile(np.arange(self.cells), (count, 1))
        for group in self.strata:
            order[:, group] = rng.permuted(order[:, group], axis=1)
        return order


class Shuffled:
    """The innovations in another order, which needs no colouring, detrending or refit."""

    def __init__(self, scheme: Scheme, blocks: Partitions, residuals: Array, sizes: Array):
        self.scheme, self.blocks, self.residuals, self.sizes = scheme, blocks, residuals, sizes

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        order = self.scheme(rng, count).reshape(count, *self.sizes.shape)
        variance = self.blocks.variance(self.sizes.take(order))
        dependence = self.blocks.dependence(self.residuals.take(order))
        return np.column_stack([np.maximum(variance, dependence), np.ones(count)])


class StationarityProcedure(ModelProcedure):
    default_bootstrap = "iid"
    has_estimation_effect = False

    def __init__(self, test: ModelTest, case: Case):
        super().__init__(test, case)
        if self.resampler is not iid:
            raise ValueError(
                "StationarityTest permutes the innovations, since an even variance is part of its "
                f"null, so bootstrap must be 'auto' or 'iid'; got {test.bootstrap!r}."
            )
        field = case.field
        field.require_cells(10, "StationarityTest")
        self.no_asymptotics = None
        self.observed = np.ones(field.shape, bool) if field.observed is None else field.observed
        self.deviations: Array | float = 1.0
        if isinstance(case, FieldCase):
            self.observed = case.observed()
            if self.observed.sum() < 10:
                raise ValueError(
                    "StationarityTest needs at least 10 cells that have no term of the trend to "
                    f"themselves; got {self.observed.sum()}."
                )
            if case.posterior.solver.random:
                # A level with few plots takes more of their variance than one with many.
                left = ExpectedInnovations(case.posterior).left_by_trend()
                self.deviations = np.sqrt(left.mean(axis=0))
        self.blocks = Partitions(self.observed)
        self.completion, self.strata = None, [np.flatnonzero(self.observed)]
        if self.fitter.family.names:
            self.completion = Completion(self.fitter.family, self.observed)
            self.strata = strata(self.observed)

    def _corners(self, values: Array, theta: Array) -> tuple[Array, Array, Array]:
        """One field's weights, innovations and sizes, by corner, with the likeliest first."""
        found = values[None]
        if self.completion is not None:
            found = self.completion.innovations(found, theta[None])[:, 0]
        scores = np.array([self._scores(own / self.deviations) for own in found])
        weights = np.ones(1) if len(found) == 1 else corner_weights(scores[:, 0, self.observed])
        order = np.argsort(-weights)[: np.sum(weights > _NEGLIGIBLE)]
        return weights[order], scores[order, 0], scores[order, 1]

    def _scores(self, found: Array) -> tuple[Array, Array]:
        """The innovations and scores for their sizes, standardised in each stratum."""
        found = found - found[self.observed].mean()
        residuals, sizes = np.zeros((2, *found.shape))
        for group in self.strata:
            own = found.take(group)
            own /= max(np.sqrt(np.mean(own**2)), 1e-9)
            scores = size_scores(own)
            residuals.put(group, own)
            # Equal sizes must not be told apart by rounding error.
            if scores.std() > 1e-9:
                sizes.put(group, (scores - scores.mean()) / scores.std())
        return residuals, sizes

    def measure(self, fields: Array, fit: Fit, detailed: bool = False) -> Outcome:
        rows = []
        for row, values in enumerate(fields):
            weights, residuals, sizes = self._corners(values, fit.coefficients(row))
            evidence = np.array([self.blocks.variance(sizes), self.blocks.dependence(residuals)])
            rows.append((*evidence @ weights, residuals[0], sizes[0]))
        names = "variance", "dependence", "residuals", "sizes"
        details = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
        return Outcome(np.maximum(details["variance"], details["dependence"]), details)

    def variance_given(self, residuals: Array, correlations: Array) -> float:
        """The evidence on the variance, once a map of local correlations is filtered out.

        Correlated innovations have correlated sizes, so a change of dependence alone can pass for
        one of variance.
        """
        filtered = residuals.copy()
        for axis, local in enumerate(correlations):
            source, target, local = (np.moveaxis(x, axis, 0) for x in (residuals, filtered, local))
            between = np.add(*pair_ends(local, 0)) / 2
            if residuals.ndim == 1:
                target[1:] -= between * source[:-1]
            else:
                target[1:] -= between * source[:-1] / 2
                target[:-1] -= between * source[1:] / 2
        return float(self.blocks.variance(self._scores(filtered)[1][None])[0])

    def misfit(self, values: Array, fit: Fit, outcome: Outcome) -> float:
        return from_unevenness(outcome.details["residuals"][0], self.observed)

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        return self.blocks.law()

    def doubt(self, estimator: BaseEstimator) -> str | None:
        return f"it needs {_LARGE:,} cells" if self.observed.sum() < _LARGE else None

    def replicates(self, case: Case, values: Array, fit: Fit, row: int) -> Replicates:
        _, residuals, sizes = self._corners(values, fit.coefficients(row))
        return Shuffled(Permutations(self.strata, values.size), self.blocks, residuals[0], sizes[0])
