"""What is reported of one fitted estimator or test, by name."""

import math

import numpy as np
from sklearn.base import BaseEstimator

from .._estimators.common import BaseModelEstimator, as_model
from .._estimators.likelihood import LikelihoodEstimator
from .._estimators.local import LocalWhittleEstimator
from .._families.family import Family
from .._field.field import Field
from .._lattice.lags import difference
from .._spec_tests.base import BaseSpecTest
from .._spec_tests.model_test import ModelTest
from .._trend.design import Design
from .._trend.terms import TrendTerms

OF_A_TEST = ("statistic", "pvalue", "misfit")


def feature_names(last: BaseEstimator, field: Field) -> list[str]:
    """They follow from the parameters and the lattice, whatever a sample's values."""
    if isinstance(last, LocalWhittleEstimator):
        return ["d", "d_stderr"]
    names, fit = list[str](), last
    if isinstance(last, BaseSpecTest):
        names, fit = list(OF_A_TEST), getattr(last, "model", None)
        if fit is None and not isinstance(last, ModelTest):
            return names
    elif not isinstance(last, BaseModelEstimator):
        raise ValueError(
            "EachField takes one of this package's estimators or tests, or a Pipeline that ends in "
            f"one; got {last!r}."
        )
    for name in as_model(fit).coef_names(field.ndim):
        names += [name, f"{name}_stderr"]
    names += ["sigma2", "converged"]
    if isinstance(fit, LikelihoodEstimator):
        terms: TrendTerms = fit.detrender or getattr(last, "detrender", None) or TrendTerms(0)
        design = terms._design_for(field)
        for term in _estimable(design, as_model(fit)._bind(field.ndim)):
            names += [term, f"{term}_stderr", f"{term}_pvalue"]
    return names


def _estimable(design: Design, family: Family) -> list[str]:
    """The terms that a model's differences leave."""
    kept = list(design.kept)
    if family.n_lost:
        left = difference(design.columns(), family.differences)
        kept = [k for k in kept if np.abs(left[k]).max(initial=0) > 1e-13]
    return [design.names[k] for k in kept]


def features_of(fitted: BaseEstimator, names: list[str]) -> list[float]:
    """A term that this sample cannot estimate has NaN."""
    found: dict[str, float] = {}
    if isinstance(fitted, BaseSpecTest):
        found = {name: getattr(fitted, f"{name}_") for name in OF_A_TEST}
        fitted = fitted.estimator_
    if isinstance(fitted, LocalWhittleEstimator):
        found |= {"d": fitted.d_, "d_stderr": fitted.stderr_}
    elif isinstance(fitted, BaseModelEstimator):
        errors = zip(fitted.coef_names_, fitted.stderr_.tolist(), strict=True)
        found |= fitted.params_ | {f"{name}_stderr": error for name, error in errors}
        found["converged"] = fitted.converged_
    if isinstance(fitted, LikelihoodEstimator) and any(n.endswith("_pvalue") for n in names):
        found |= _trend(fitted)
    return [float(found.get(name, math.nan)) for name in names]


def _trend(fitted: LikelihoodEstimator) -> dict[str, float]:
    model, found = fitted._fitted_model(), {}
    rows = model.posterior.root[len(model.posterior.root) - len(fitted.trend_terms_) :]
    for k, term in enumerate(fitted.trend_terms_):
        estimate = np.array([fitted.trend_coef_[k] / math.sqrt(fitted.sigma2_)])
        found[term], found[f"{term}_stderr"] = fitted.trend_coef_[k], fitted.trend_stderr_[k]
        found[f"{term}_pvalue"] = model.kenward_roger.test(rows[[k]], estimate)[-1]
    return found
