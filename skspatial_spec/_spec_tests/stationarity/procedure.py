"""The statistic of ``StationarityTest``, and its permutations."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from ..._resampling.innovations import iid
from ..._resampling.schemes import Scheme
from ..._spectral.completion import Completion
from ..._typing import Array
from ..laws import NullLaw
from ..misfit import from_unevenness
from ..model_test import Fit, ModelProcedure, ModelTest
from ..procedure import Case, Outcome, Replicates
from .blocks import Blocks

#: Fewer cells than this are too few to be compared among themselves.
_STRATUM = 10
#: From so many cells the large-sample law holds its size.
_LARGE = 5000


def strata(observed: Array) -> list[Array]:
    """The flat positions of the observed cells, grouped by which neighbours they lack."""
    padded, pattern = np.pad(observed, 1), np.zeros(observed.shape, int)
    inner = (slice(1, -1),) * observed.ndim
    for axis in range(observed.ndim):
        for step in (-1, 1):
            pattern = 2 * pattern + np.roll(padded, step, axis)[inner]
    _, labels, counts = np.unique(pattern[observed], return_inverse=True, return_counts=True)
    rare = counts[labels] < _STRATUM
    labels[rare] = -1 if rare.sum() >= _STRATUM or rare.all() else counts.argmax()
    cells = np.flatnonzero(observed)
    return [cells[labels == label] for label in np.unique(labels)]


def size_scores(residuals: Array) -> Array:
    """A loss that grows as the square of a small residual, and in proportion to a large one.

    It is taken about the centre that makes its sum least, where a small shift does not change it.
    Otherwise, with skewed innovations, the errors of a fitted trend or model would pass for
    changes of variance.
    """
    centre = 0.0
    for _ in range(8):
        scores = np.sqrt(1 + (residuals - centre) ** 2)
        centre = np.average(residuals, weights=1 / scores)
    return scores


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

    def __init__(self, scheme: Scheme, blocks: Blocks, residuals: Array, sizes: Array):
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
        self.blocks = Blocks(self.observed)
        self.completion, self.strata = None, [np.flatnonzero(self.observed)]
        if self.fitter.family.names:
            # Beside an edge or a gap, less of an innovation can be recovered.
            self.completion = Completion(self.fitter.family, self.observed)
            self.strata = strata(self.observed)

    def _innovations(self, fields: Array, theta: Array) -> Array:
        return fields if self.completion is None else self.completion.innovations(fields, theta)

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
        scores = np.array([self._scores(found) for found in self._innovations(fields, fit.theta)])
        residuals, sizes = scores.swapaxes(0, 1)
        variance, dependence = self.blocks.variance(sizes), self.blocks.dependence(residuals)
        details = {"variance": variance, "dependence": dependence}
        return Outcome(
            np.maximum(variance, dependence), details | {"residuals": residuals, "sizes": sizes}
        )

    def variance_given(self, residuals: Array, correlations: Array) -> float:
        """The evidence on the variance, once a map of local correlations is filtered out.

        Correlated innovations have correlated sizes, so a change of dependence alone can pass for
        one of variance.
        """
        filtered = residuals.copy()
        for axis, local in enumerate(correlations):
            source, target, local = (np.moveaxis(x, axis, 0) for x in (residuals, filtered, local))
            if residuals.ndim == 1:
                target[1:] -= local[:-1] * source[:-1]
            else:
                target[1:] -= local[:-1] * source[:-1] / 2
                target[:-1] -= local[:-1] * source[1:] / 2
        return float(self.blocks.variance(self._scores(filtered)[1][None])[0])

    def misfit(self, values: Array, fit: Fit, outcome: Outcome) -> float:
        return from_unevenness(outcome.details["residuals"][0], self.observed)

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        return self.blocks.law()

    def doubt(self, estimator: BaseEstimator) -> str | None:
        return f"it needs {_LARGE:,} cells" if self.observed.sum() < _LARGE else None

    def replicates(self, case: Case, values: Array, fit: Fit, row: int) -> Replicates:
        theta = fit.theta[[min(row, len(fit.theta) - 1)]]
        scores = self._scores(self._innovations(values[None], theta)[0])
        return Shuffled(Permutations(self.strata, values.size), self.blocks, *scores)
