"""The slopes of the covariates whose effect a test has removed."""

import numpy as np

from ..._field.field import Field
from ..._precision.posterior import Posterior
from ..._trend.design import Design
from ..._trend.terms import TrendTerms
from ..._trend.trend import Trend
from ..._typing import Array


def likelihood_slopes(posterior: Posterior) -> tuple[list[str], Array]:
    regression = posterior.regression
    return _named(regression.design, regression.kept, posterior.coef[len(regression.null) :])


def removed_slopes(trend: Trend, errors: Field) -> tuple[list[str], Array]:
    """The slopes that lead from the trend's own field to these errors."""
    design = trend.remove
    if trend.regressors is not None:
        design = TrendTerms(0)._design_for(trend.field, trend.exog)
    if trend.exog is None or not isinstance(design, Design):
        return [], np.empty(0)
    coef = design.fit(np.nan_to_num(trend.field.values - errors.values)[None])[0][0]
    return _named(design, design.kept, coef)


def _named(design: Design, kept: Array, coef: Array) -> tuple[list[str], Array]:
    """The covariates' names and slopes, with NaN for those that other terms explain."""
    values = np.full(len(design.names), np.nan)
    values[kept] = coef
    return design.names[len(design.terms) :], values[len(design.terms) :]
