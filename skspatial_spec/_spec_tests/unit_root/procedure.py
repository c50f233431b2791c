"""The statistic of ``UnitRootTest``, and its random walks."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator

from ..._checks import check_integer
from ..._estimators.likelihood import LikelihoodEstimator
from ..._field.field import Field
from ..._lattice.lags import lag_products
from ..._precision.unit_root import UnitRootRatio, with_chosen_orders
from ..._resampling.exact import known_innovations
from ..._resampling.innovations import Resampler, Spreader
from ..._resampling.schemes import Scheme
from ..._trend.removed import design_with_removed
from ..._trend.terms import TrendTerms
from ..._typing import Array
from ..procedure import Case, Outcome, Procedure, Replicates

_LONGEST_SEASON = 366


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
        self._checks: dict[bytes, UnitRootRatio] = {}

    def _check(self, values: Array) -> UnitRootRatio:
        if (key := values.tobytes()) not in self._checks:
            field = self.field.holding(values)
            self._checks[key] = (
                with_chosen_orders(field, self.design)
                if self.order is None
                else UnitRootRatio(field, self.design, self.order)
            )
        return self._checks[key]

    def estimate(self, fields: Array) -> None:
        return None

    def fit_estimator(
        self, field: Field, fitted: BaseEstimator | None
    ) -> tuple[BaseEstimator, None]:
        if fitted is None:
            model = self._check(field.values).model
            fitted = LikelihoodEstimator(model, detrender=cast(TrendTerms, self.trend.detrender))
            fitted.fit(self.trend.field, exog=self.trend.exog)
        return fitted, None

    def measure(self, fields: Array, fit: None, detailed: bool = False) -> Outcome:
        return Outcome(np.array([self._check(values).statistic for values in fields]))

    def missed_lag(self, values: Array) -> int | None:
        """A lag at which even the better of the two models leaves a clear correlation."""
        errors = known_innovations(self._check(values).better)[0]
        reach = min(len(errors) // 3, _LONGEST_SEASON)
        sums, squares = (
            lag_products(x[None], [reach])[0, reach + 1 :] for x in (errors, errors**2)
        )
        sizes = np.abs(sums) / np.sqrt(np.maximum(squares, 1e-9 * squares.max() + 1e-300))
        return int(sizes.argmax()) + 1 if sizes.max() > stats.norm.isf(0.002 / reach) else None

    def misfit(self, values: Array, fit: None, outcome: Outcome) -> float:
        return max(float(outcome.statistic[0]) - 1, 0) / (2 * self.field.n_observed)

    def replicates(self, case: Case, values: Array, fit: None, row: int) -> Replicates:
        check = self._check(values)
        errors, known = known_innovations(check.null)
        # Each step of a thinned series has the size of all the innovations within it.
        filled = Spreader(errors, known, known.shape).at([0])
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


class _Walks:
    def __init__(self, check: UnitRootRatio, scheme: Scheme):
        self.check, self.scheme = check, scheme

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return np.column_stack(
            [self.check.null_statistics(self.scheme(rng, count)), np.ones(count)]
        )
