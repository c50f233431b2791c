"""The statistic of ``UnitRootTest``, and its random walks."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from sklearn.base import BaseEstimator

from ..._checks import check_integer
from ..._estimators.likelihood import LikelihoodEstimator
from ..._field.field import Field
from ..._precision.unit_root import UnitRoot, short_run_order
from ..._resampling.exact import known_innovations
from ..._resampling.innovations import Resampler, spread_over
from ..._resampling.schemes import Scheme
from ..._trend.removed import design_with_removed
from ..._trend.terms import TrendTerms
from ..._typing import Array
from ...models import ARIMA
from ..procedure import Case, Outcome, Procedure, Replicates


class UnitRootProcedure(Procedure[None]):
    no_asymptotics = "the ratio's law depends on the trend and the gaps"

    def __init__(self, case: Case, order: object, resampler: Resampler):
        field, trend = case.field, case.residuals.trend
        if field.ndim > 1:
            raise ValueError(f"UnitRootTest is for series, but X has dimension {field.ndim}.")
        field.require_cells(15, "UnitRootTest")
        self.field, self.trend, self.resampler = field, trend, resampler
        self.order = None if order == "auto" else check_integer("order", order, 0)
        self.design = design_with_removed(cast(TrendTerms, trend.detrender), field, trend.exog)

    def _check(self, values: Array) -> tuple[UnitRoot, Field]:
        field = self.field.holding(values)
        order = short_run_order(field) if self.order is None else self.order
        return UnitRoot(field, self.design, order), field

    def estimate(self, fields: Array) -> None:
        return None

    def fit_estimator(
        self, field: Field, fitted: BaseEstimator | None
    ) -> tuple[BaseEstimator, None]:
        if fitted is None:
            model = ARIMA(self._check(field.values)[0].order, 1)
            fitted = LikelihoodEstimator(model, detrender=cast(TrendTerms, self.trend.detrender))
            fitted.fit(self.trend.field, exog=self.trend.exog)
        return fitted, None

    def measure(self, fields: Array, fit: None, detailed: bool = False) -> Outcome:
        return Outcome(
            np.array([check.statistic(field) for check, field in map(self._check, fields)])
        )

    def misfit(self, values: Array, fit: None, outcome: Outcome) -> float:
        return max(float(outcome.statistic[0]) - 1, 0) / (2 * self.field.n_observed)

    def replicates(self, case: Case, values: Array, fit: None, row: int) -> Replicates[None]:
        check, field = self._check(values)
        errors, known = known_innovations(check.fit(field, integrated=True))
        # Each step of a thinned series has the size of all the innovations within it.
        filled = spread_over(errors, known, known.shape)
        sizes = np.sqrt(np.diff(np.cumsum(filled**2)[check.times]) / np.diff(check.times))
        return _Walks(check, _Steps(self.resampler, sizes * np.sign(filled[check.times[1:]])))


@dataclass
class _Steps:
    resampler: Resampler
    steps: Array

    def __post_init__(self) -> None:
        self.cells = len(self.steps)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return self.resampler(self.steps, rng, count)


class _Walks(Replicates[None]):
    def __init__(self, check: UnitRoot, scheme: Scheme):
        self.check, self.scheme = check, scheme

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return np.column_stack(
            [self.check.null_statistics(self.scheme(rng, count)), np.ones(count)]
        )
