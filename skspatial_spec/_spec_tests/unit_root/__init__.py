"""The test for a unit root."""

from typing import cast

from sklearn.utils import Tags

from ..._checks import warn_unreliable
from ..._estimators.common import as_model
from ..._field.field import Field
from ..._resampling.innovations import choose_resampler
from ..._summary import one_line
from ..._trend.terms import TrendTerms
from ..._trend.trend import Trend
from ..._typing import parameters
from ..base import BaseSpecTest
from ..procedure import Case
from ..runner import Result
from .procedure import UnitRootProcedure

#: Leftover correlation makes the p-value too small, so it matters only if that is small.
_NEAR_REJECTION = 0.1


@parameters
class UnitRootTest(BaseSpecTest):
    """Test whether a series has a unit root, against being stationary about its trend.

    The statistic is the restricted likelihood ratio of a stationary autoregression to an
    integrated one with the same trend. **A small p-value rules the unit root out.** It takes gaps
    and covariates. ``score`` returns the statistic, so searches need a scorer from
    :mod:`skspatial_spec.model_selection`.

    :class:`BaseSpecTest` says more about the calibration, and lists the common attributes.
    ``estimator_`` is the fit of the integrated model.

    Parameters
    ----------
    order : "auto" or int, default="auto"
        The order of the autoregression of the differences. By default BIC chooses it, up to 7,
        or a moving average of order one in its place.
    calibration : {"auto", "bootstrap", "asymptotic"}, default="auto"
        Whether the p-value comes from resampling or from the large-sample law.
    bootstrap : {"auto", "wild", "iid"} or callable, default="auto"
        How a replicate's innovations are made from the residuals.
    n_bootstrap : int, default=999
        The number of replicates.
    detrender : OLSDetrender, optional
        The trend's terms. By default a line; ``OLSDetrender(0)`` is a mean alone. Give the seasons
        of a seasonal series.
    n_jobs : int, optional
        The number of workers. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed or source of the random numbers.
    verbose : bool or int, default=0
        Whether to show progress.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_sunspots
    >>> UnitRootTest(n_bootstrap=99, random_state=0).fit(load_sunspots().data).pvalue_
    0.01
    """

    _title = "Test for a unit root"

    order: int | str = "auto"

    def _trend(self, field: Field, exog: object) -> Trend:
        if not isinstance(self.detrender, TrendTerms | None):
            raise ValueError(f"detrender must be an OLSDetrender; got {self.detrender!r}.")
        return Trend(self.detrender or TrendTerms(1), field, exog)

    def _procedure(self, case: Case) -> UnitRootProcedure:
        return UnitRootProcedure(case, self.order, choose_resampler(self.bootstrap))

    def _report(self, result: Result) -> None:
        procedure = cast(UnitRootProcedure, result.procedure)
        if self.pvalue_ <= _NEAR_REJECTION and (
            lag := procedure.missed_lag(procedure.values(result.field))
        ):
            warn_unreliable(
                f"Both models leave correlation at lag {lag}, so the p-value may be far too small. "
                "Give any season to the detrender, as in OLSDetrender(1, seasonal=12), or give a "
                "higher order."
            )

    def _hypotheses(self) -> tuple[str, str]:
        return "the series has a unit root.", "it is stationary about its trend."

    def _summary_rows(self) -> list[tuple[str, object]]:
        return [("Null model", one_line(as_model(self.estimator_)))]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
