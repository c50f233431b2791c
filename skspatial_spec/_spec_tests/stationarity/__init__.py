"""The test of whether the variance and the dependence are the same all over the lattice."""

import math
from typing import cast

import numpy as np
from sklearn.utils import Tags

from ..._checks import warn_unreliable
from ..._resampling.engine import bootstrap_pvalue
from ..._typing import Array, parameters
from ..cells import CellTest
from ..model_test import ModelTest
from ..procedure import Case
from ..runner import Result
from .maps import bounding_box, draw_maps
from .procedure import StationarityProcedure

KINDS = ("variance", "dependence")
#: A change is named at this level. A p-value up to twice it is near enough to be checked for
#: leftover correlation.
_LEVEL = 0.05
#: A leftover correlation counts beyond the first z-score, and they matter together once they shift
#: the variance's z-score by the second.
_CLEAR, _MISLEADING = 3.5, 0.5


def leftover_correlation(residuals: Array, n_observed: int) -> float:
    """The largest correlation along an axis, if the model has left enough to mislead the test.

    A correlation r gives the squares one of r^2, which shifts their z-score by r^2 sqrt(n).
    """
    found = []
    for axis in range(residuals.ndim):
        lines = np.moveaxis(residuals, axis, 0)
        for lag in range(1, min(len(lines), 25 if residuals.ndim == 1 else 4)):
            products = lines[lag:] * lines[:-lag]
            if products.sum() ** 2 > _CLEAR**2 * np.sum(products**2):
                found.append(float(products.sum()) / np.count_nonzero(products))
    matters = sum(r**2 for r in found) * math.sqrt(n_observed) > _MISLEADING
    return max(found, key=abs) if matters else 0.0


@parameters
class StationarityTest(CellTest):
    """Test whether the variance and the dependence are the same all over the lattice.

    The model whitens the data. The size of its innovations, and their correlation with the next
    cell along each axis, are then compared between blocks of many sizes. In a series the test also
    looks for ARCH. The replicates are permutations of the innovations, so they are cheap. On a
    large lattice (see ``calibration``) the default is asymptotic, with gaps or without.
    Flipping or transposing a field does not change the statistic, and nor does the solver.

    The model must be about right, for correlation that it leaves looks like patchy variance; the
    test warns of that. ``score`` returns the statistic, so greater is worse: searches need a
    scorer from :mod:`skspatial_spec.model_selection`.

    :class:`BaseSpecTest` says more about the calibration, and lists the common attributes.

    Parameters
    ----------
    model : SpectralModel, kernel or estimator, optional
        White noise by default.
    calibration : {"auto", "bootstrap", "asymptotic"}, default="auto"
        Whether the p-value comes from resampling or from the large-sample law.
    bootstrap : {"auto", "iid"}, default="auto"
        Both permute the innovations.
    n_bootstrap : int, default=999
        The number of replicates.
    detrender : transformer, optional
        Removes a trend from the field, and is refitted in each replicate.
    n_jobs : int, optional
        The number of workers. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed or source of the random numbers.
    verbose : bool or int, default=0
        Whether to show progress.
    refit : str
        Without effect, for permutations need no refit.

    Attributes
    ----------
    pvalues_ : dict
        For ``"variance"`` and ``"dependence"``. Each allows for both having been tested. If the
        dependence changes, that of the variance allows for this too.
    changes_ : list of str
        Those of the two whose p-value is at most 0.05.
    regions_ : dict
        For each of the two, the box in which it departs most clearly from the rest, as slices
        of ``X``. It means little unless that p-value is small.
    contrasts_ : dict
        For each, what its map measures, inside that box and outside. The box was chosen for its
        contrast, which is therefore overstated.
    variance_map_ : ndarray in the shape of ``X``
        The innovations' local variance, over their overall variance.
    dependence_map_ : ndarray of shape (n_axes, *X.shape)
        Their local correlation at lag one, along each axis that is longer than one. It is positive
        where the dependence is stronger than the model's.
    dependence_axis_ : int
        Which of those maps holds the region.

    Examples
    --------
    >>> from skspatial_spec.models import SAR
    >>> X = SAR().simulate((30, 30), [0.15], random_state=0)
    >>> X[:10, :10] *= 2
    >>> StationarityTest(SAR(), random_state=0).fit(X).changes_
    ['variance']
    """

    _title = "Test of stationarity"

    def _procedure(self, case: Case) -> StationarityProcedure:
        return StationarityProcedure(self, case)

    def _report(self, result: Result) -> None:
        field, details = result.field, result.details
        procedure = cast(StationarityProcedure, result.procedure)
        residuals, shape = details["residuals"][0], field.full_shape
        maps = draw_maps(residuals, details["sizes"][0], procedure.observed)
        self.pvalues_ = {kind: self._pvalue(details[kind][0]) for kind in KINDS}
        if self.pvalues_["dependence"] <= _LEVEL:
            given = self._pvalue(procedure.variance_given(residuals, maps.dependence))
            self.pvalues_["variance"] = max(self.pvalues_["variance"], given)
        self.changes_ = [kind for kind in KINDS if self.pvalues_[kind] <= _LEVEL]
        self.variance_map_ = maps.variance.reshape(shape)
        self.dependence_map_ = maps.dependence.reshape(-1, *shape)
        self.dependence_axis_, self.contrasts_ = maps.axis, maps.contrasts
        self.regions_ = {kind: bounding_box(maps.boxes[kind].reshape(shape)) for kind in KINDS}
        if self.pvalue_ <= 2 * _LEVEL and (
            left := leftover_correlation(residuals, int(procedure.observed.sum()))
        ):
            warn_unreliable(
                f"The model leaves a correlation of {left:.2f} in its innovations, which can pass "
                "for a change, so the p-value may be too small. Use a model that PortmanteauTest "
                "does not reject, or remove a trend."
            )

    def _pvalue(self, evidence: float) -> float:
        law = self.null_law_
        return float(
            law.sf(evidence) if law else bootstrap_pvalue(evidence, self.null_distribution_)
        )

    def _hypotheses(self) -> tuple[str, str]:
        arch = " (or there is ARCH)" if len(self.dependence_map_) == 1 else ""
        return (
            f"the data follow {self._model_name()}, with the same variance and dependence "
            "everywhere.",
            f"the variance or the dependence changes from place to place{arch}.",
        )

    def _summary_rows(self) -> list[tuple[str, object]]:
        rows: list[tuple[str, object]] = []
        for kind in KINDS:
            finding = self._where(kind) if kind in self.changes_ else "no change found"
            rows.append((kind.capitalize(), f"p = {self.pvalues_[kind]:.3g}: {finding}"))
        return rows

    def _where(self, kind: str) -> str:
        region = self.regions_[kind]
        box = f"X[{', '.join(f'{side.start}:{side.stop}' for side in region)}]"
        inside, outside = self.contrasts_[kind]
        if kind == "variance":
            return f"{inside:.2g} times the average in {box}, {outside:.2g} elsewhere"
        along = f" on axis {self.dependence_axis_}" if len(self.dependence_map_) > 1 else ""
        return f"correlation left{along} is {inside:+.2f} in {box}, {outside:+.2f} elsewhere"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Here the large-sample law takes gaps too.
        tags.input_tags.allow_nan = ModelTest(self.model).__sklearn_tags__().input_tags.allow_nan
        return tags
