"""Tests of the marginal distribution of dependent data."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from numbers import Real
from typing import Any, cast

import numpy as np
from sklearn.utils import Tags

from ..._checks import check_choice, warn_unreliable
from ..._estimators.common import as_model
from ..._estimators.local import LocalWhittleEstimator
from ..._field.field import Field, present
from ..._lattice.lags import adjacent_pairs
from ..._spectral.low_frequencies import LowFrequencies
from ..._summary import Block, one_line
from ..._typing import Array, parameters
from ..base import BaseSpecTest
from ..cells import CellTest, FieldCase
from ..model_test import Model, ModelTest
from ..procedure import Case, Procedure
from ..runner import Result
from .innovations import ExpectedProcedure, InnovationsProcedure, judged_by_correlation
from .procedure import EmpiricalProcedure, MarginalProcedure, StandardLaw
from .weights import read_weights

#: The surrogates lose the size where adjacent cells correlate above the first, and under the second
#: share of a cell's neighbours is observed (see the stress study).
_STRONG, _FEW_NEIGHBOURS = 0.65, 0.65
#: Ties add about this multiple to Shapiro and Francia's statistic of what they add to Anderson
#: and Darling's: 1 / 12 against 0.04, in units of n times the squared step.
_TIES_IN_CORRELATION = 2.1


def tie_inflation(values: Array) -> float:
    """How much the ties among the values add to the Anderson-Darling statistic, on average."""
    counts = np.unique(values, return_counts=True)[1]
    n = len(values)
    middle = (np.cumsum(counts) - counts / 2) / n
    # A group of c equal values flattens the empirical distribution; chance alone gives c^2 - c.
    return float(
        np.sum(counts * (counts - 1.0) * (counts - 2.0) / (middle * (1 - middle))) / (12 * n**2)
    )


@parameters
class MarginalTest(BaseSpecTest):
    """Test whether the values follow a distribution, whatever their dependence.

    ``score`` returns the statistic, so greater is worse: searches need a scorer from
    :mod:`skspatial_spec.model_selection`.

    :class:`BaseSpecTest` says more about the calibration, and lists the common attributes. The
    bootstrap draws phase-randomised copies, so it needs a normal null, unless there is a
    ``model``.

    Parameters
    ----------
    dist : str or frozen scipy.stats distribution, default="norm"
        Continuous, with a finite variance and a bounded density. Its location and scale are
        ignored, except by ``method="known"``.
    method : {"auto", "surrogate", "delta", "kappa", "known"}, default="auto"
        ``"auto"`` is ``"surrogate"`` for a normal null, and ``"delta"`` otherwise.

        - ``"surrogate"``: the Anderson-Darling statistic against phase-randomised copies. Its
          null is a Gaussian process, which says more than a normal marginal. Rounding inflates
          the statistic, and the test warns when that matters.
        - ``"delta"``, ``"kappa"``: Koul, Mimoto and Surgailis's tests (1.16) and (6.1).
        - ``"known"``: their (1.5), with the mean and scale of ``dist``, as in ``stats.norm(3, 2)``.

        The last three need long memory, and warn if the data show none.
    calibration : {"auto", "bootstrap", "asymptotic"}, default="auto"
        Whether the p-value comes from resampling or from the large-sample law.
    bootstrap : str, default="auto"
        Shared with the other tests. Here ``method`` chooses the null distribution.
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
    model : SpectralModel, kernel or estimator, optional
        Test this model's innovations in place of the values. The statistic is Shapiro and Francia's
        for a normal null on a field, and else Anderson and Darling's. A causal model of a field is
        tried from each of its corners. The replicates are drawn from the fitted model with
        innovations from ``dist``, so any ``dist`` will do, with gaps or without. ``method`` must
        be ``"auto"``, and ``bootstrap`` is not used.
    weights : str, tuple or callable, optional
        For the delta test, ``"step"`` (the default), ``"quadratic"``, ``"sine"``, or a pair of
        weight functions; for the kappa test, one. Each is the paper's number from 0 to 6, applied
        along the longest axis, or a function with one argument in (0, 1) for each axis. A single
        function is paired with its mirror image. The two may differ in variance.
    block : float, default=0.6
        The paper's q, as an exponent of the side or as a length.
    bandwidth : int or float, default=0.6
        That of :class:`LocalWhittleEstimator`, for d.
    memory : {"whittle", "log-periodogram"}, default="whittle"
        How d is estimated.

    Attributes
    ----------
    method_ : str
        With a model, ``"innovations"``.
    estimator_ : estimator
        The model's or, without one, a :class:`LocalWhittleEstimator` that was fitted to the field
        with any gaps set to the mean.
    innovations_ : ndarray in the shape of ``X``
        With a model, the residuals that were tested. The gaps hold NaN, and after a Whittle fit
        so do the outermost cells.
    correlation_, variance_ratio_ : float
        After the delta test, the estimates of the paper's rho and theta.

    References
    ----------
    Koul, H. L., Mimoto, N. and Surgailis, D. A goodness-of-fit test for marginal distribution of
    linear random fields with long memory.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_sunspots
    >>> MarginalTest(n_bootstrap=99, random_state=0).fit(load_sunspots().data).pvalue_
    0.01
    """

    _title = "Test of the marginal distribution"
    #: Whether the statistic is Shapiro and Francia's, and whether its weights have a direction.
    _by_correlation = _oriented = False

    dist: Any = "norm"
    method: str = "auto"
    _: KW_ONLY
    model: Model = None
    weights: Any = None
    block: float = 0.6
    bandwidth: float = 0.6
    memory: str = "whittle"

    def _model_test(self) -> ModelTest:
        """What chooses the model's estimator, as for every test of a model."""
        # The likelihood's innovations are the model's own only if they are normal, and asking for
        # the large-sample law keeps a bare model with the periodogram.
        calibration = "auto" if StandardLaw(self.dist).name == "norm" else "asymptotic"
        return CellTest(self.model, detrender=self.detrender, calibration=calibration)

    def _under_fit(self, field: Field, exog: object) -> Case:
        case = super()._under_fit(field, exog)
        return case if self.model is None else self._model_test()._as_fitted(field, case)

    def _cases(self, fields: Sequence[Field], exog: object) -> list[Case]:
        if self.model is None:
            return super()._cases(fields, exog)
        return self._model_test()._cases(fields, exog)

    def _procedure(self, case: Case) -> Procedure:
        field, law = case.field, StandardLaw(self.dist)
        method = check_choice(
            "method", self.method, ("auto", "surrogate", "delta", "kappa", "known")
        )
        memory = check_choice("memory", self.memory, ("whittle", "log-periodogram"))
        field.require_cells(10, "MarginalTest")
        if self.model is not None:
            if method != "auto":
                raise ValueError(
                    f"method={method!r} tests the values, not a model's innovations. Leave out "
                    "either method or model."
                )
            if isinstance(case, FieldCase):
                return ExpectedProcedure(case, law)
            return InnovationsProcedure(self._model_test(), case, law)
        if method == "auto":
            method = (
                "surrogate" if law.name == "norm" and self.calibration != "asymptotic" else "delta"
            )
        estimator = LocalWhittleEstimator(self.bandwidth, memory)
        if method == "surrogate":
            return MarginalProcedure(field, law, estimator)
        if method == "known" and case.residuals.trend.remove is not None:
            raise ValueError("method='known' cannot follow a detrender, which removes the mean.")
        if not isinstance(self.block, Real):
            raise ValueError(f"block must be a number; got {self.block!r}.")
        weights = read_weights(self.weights, 2 if method == "delta" else 1)
        band = LowFrequencies(field, self.bandwidth, case.residuals.kept_ordinates())
        return EmpiricalProcedure(field, law, estimator, method, weights, self.block, band)

    def _report(self, result: Result) -> None:
        field, details = result.field, result.details
        self.method_ = cast(MarginalProcedure, result.procedure).method
        self._by_correlation = self.method_ == "innovations" and judged_by_correlation(
            field.ndim, StandardLaw(self.dist)
        )
        self._oriented = self.method_ in ("delta", "kappa") and field.ndim > 1
        if self.method_ == "innovations":
            self._report_innovations(field, details["innovations"][0])
            return
        if self.method_ == "delta":
            self.correlation_ = float(details["correlation"][0])
            self.variance_ratio_ = float(details["ratio"][0])
        if self.calibration_ == "asymptotic":
            self._warn_about_memory(field.ndim)
        if self.calibration_ == "bootstrap" and field.observed is not None:
            correlation, pairs = adjacent_pairs(field.standardised()[0], field.observed)
            if correlation > _STRONG and pairs < _FEW_NEIGHBOURS:
                warn_unreliable(
                    "The data are strongly dependent and have many scattered gaps. The test then "
                    "rejects too often on a field, and too seldom on a series, so distrust a "
                    "p-value near the level."
                )
        if self.method_ == "surrogate":
            self._warn_about_ties(field)

    def _report_innovations(self, field: Field, innovations: Array) -> None:
        values, _, scale = field.standardised()
        self.innovations_ = scale * innovations.reshape(field.full_shape)
        # Whitening blurs the steps that rounding makes, unless it moves the values too little.
        step = np.median(np.diff(np.unique(present(values, field.observed))))
        if np.nanstd(innovations - values) < step / 2:
            self._warn_about_ties(field)

    def _warn_about_ties(self, field: Field) -> None:
        inflation = tie_inflation(present(field.values, field.observed))
        inflation *= _TIES_IN_CORRELATION if self._by_correlation else 1
        if inflation > 0.07 * max(0.75, float(np.quantile(self.null_distribution_, 0.95))):
            warn_unreliable(
                f"Ties, as from rounding, add about {inflation:.2g} to the statistic of "
                f"{self.statistic_:.2g}, so the p-value is too small. To test the values "
                "behind the rounding, first add uniform noise as wide as its step."
            )

    def _warn_about_memory(self, ndim: int) -> None:
        d, stderr = self.estimator_.d_, self.estimator_.stderr_
        if d < 1.645 * stderr:
            finding = "show no long memory"
        elif d - 1.645 * stderr > ndim / 2:
            finding = "are not stationary"
        else:
            return
        warn_unreliable(
            f"The data {finding} (d = {d:.2f}, standard error {stderr:.2f}), and the "
            f"{self.method_} test then rejects too often. For a normal null, use "
            "method='surrogate'."
        )

    def _hypotheses(self) -> tuple[str, str]:
        if self.method_ == "surrogate":
            return "the data are a stationary Gaussian process.", "their values are not normal."
        law = StandardLaw(self.dist)
        if self.method_ == "innovations":
            return (
                f"the data follow {one_line(as_model(self.estimator_))}, with independent "
                f"{law.name} innovations of one scale.",
                "the innovations have another distribution.",
            )
        scope = (
            f"mean {law.mean:g} and deviation {law.std:g}"
            if self.method_ == "known"
            else "some location and scale"
        )
        return (
            f"the data have long memory, and a {law.name} marginal distribution with {scope}.",
            "they have another marginal distribution.",
        )

    def _summary_rows(self) -> list[tuple[str, object]]:
        if self.method_ == "innovations":
            name = "Shapiro-Francia" if self._by_correlation else "Anderson-Darling"
            return [("Method", f"{name}, of the innovations")]
        memory = f"{self.estimator_.d_:.3f} (standard error {self.estimator_.stderr_:.3f})"
        note = ", whose weights depend on the field's orientation" if self._oriented else ""
        return [("Method", self.method_ + note), ("Memory parameter d", memory)]

    def _summary_blocks(self) -> list[Block]:
        return list(self.estimator_._blocks()) if self.method_ == "innovations" else []

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = (
            self.method in ("auto", "surrogate") or self.calibration == "bootstrap"
        )
        if self.model is not None:
            tags.input_tags.allow_nan = (
                ModelTest(self.model).__sklearn_tags__().input_tags.allow_nan
            )
        return tags
