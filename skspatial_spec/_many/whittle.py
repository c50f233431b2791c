"""Whittle fits and their large-sample tests, through the numerical core's batch axis.

Each function returns the rows that it has done and their features. A sample that needs a decision
of its own, such as a taper or differences, is left for a single fit.
"""

import math
from functools import lru_cache

import numpy as np
from sklearn.base import BaseEstimator

from .._estimators.base import BaseWhittleEstimator
from .._estimators.choice import is_seasonal
from .._estimators.common import as_model
from .._estimators.uncertainty import whittle_covariance
from .._estimators.whittle import DebiasedWhittleEstimator, WhittleEstimator
from .._field.field import as_field
from .._lattice.autoregression import leaks, may_leak
from .._linalg import damped_inverse
from .._spec_tests.lattice import LatticeSpecTest
from .._spec_tests.laws import ChiSquare, Normal, NullLaw
from .._spec_tests.misfit import series_gains
from .._spec_tests.model_test import Fit, ModelProcedure, ModelTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._spec_tests.procedure import Case
from .._spec_tests.runner import LARGE_LATTICE
from .._spectral.differencing import need_differences
from .._spectral.fitter import Fitter, Solved
from .._spectral.objective import Ratios
from .._trend.removed import kept_ordinates
from .._trend.terms import TrendTerms
from .._trend.trend import Detrended, Trend
from .._typing import Array, Shape

Batch = tuple[Array, dict[str, Array]]
#: A costly law's log is tabulated at this step in the root of the statistic, to within 1e-4.
_STEP = 0.005


def takes(last: BaseEstimator, shape: Shape) -> bool:
    fit = last
    if type(last) in (PortmanteauTest, LatticeSpecTest):
        given = any(getattr(last, name, None) is not None for name in ("coef", "mean"))
        plain = last.calibration == "asymptotic" and isinstance(last.detrender, TrendTerms | None)
        if given or not plain or len(shape) > 1 or is_seasonal(as_model(last.model)):
            return False
        fit = last._named or WhittleEstimator(last.model)
    if type(fit) not in (WhittleEstimator, DebiasedWhittleEstimator):
        return False
    family = as_model(fit)._bind(len(shape))
    scanned = any(c.scanned and not c.fixed for c in family.coefficients)
    return not (scanned or family.n_lost) and math.prod(shape) <= LARGE_LATTICE


def batch(last: BaseEstimator, samples: Array) -> Batch:
    rows = np.flatnonzero(~np.isnan(samples).any(axis=tuple(range(1, samples.ndim))))
    if not len(rows):
        return rows, {}
    values, first = samples[rows], as_field(samples[rows[0]])
    trend = Trend(getattr(last, "detrender", None), first)
    values = values if trend.remove is None else trend.remove(values)
    centred = values.reshape(len(rows), -1) - values.reshape(len(rows), -1).mean(axis=1)[:, None]
    scales = np.sqrt(np.mean(centred**2, axis=1))
    values = (centred / np.where(scales > 0, scales, 1)[:, None]).reshape(values.shape)
    plain = (scales > 0) & np.isfinite(scales)
    plain[plain] = _are_plain(last, values[plain])
    rows, values, scales = rows[plain], values[plain], scales[plain]
    if not len(rows):
        return rows, {}
    if not isinstance(last, ModelTest):
        return rows, _fits(last, last._fitter_for(first), values, scales)[0]
    procedure = last._procedure(Case(Detrended(first, trend)))
    assert isinstance(procedure, ModelProcedure)
    if procedure.no_asymptotics:
        return rows[:0], {}
    found, fit = _fits(procedure.estimator, procedure.fitter, values, scales)
    outcome, fitter = procedure.measure(values, fit, detailed=True), procedure.fitter
    found["statistic"] = outcome.statistic
    found["pvalue"] = np.array(
        [_tail(procedure.law(outcome, k), x) for k, x in enumerate(outcome.statistic.tolist())]
    )
    cells = fitter.periodogram.size / fitter.periodogram.inflation
    found["misfit"] = series_gains(fit.ratios.u, fitter.weights, fitter.shape[0], cells)
    return rows, found


def _are_plain(last: BaseEstimator, values: Array) -> Array:
    if values.ndim > 2:
        return np.array([kept_ordinates(as_field(field)) is None for field in values], bool)
    model = as_model(last.model)
    wider = model._bind_differences()
    plain = np.ones(len(values), bool) if wider is None else ~need_differences(wider, values)
    if isinstance(last, ModelTest) and model.coef_names(1):
        for k in np.flatnonzero(plain & may_leak(values)):
            plain[k] = not leaks(as_field(values[k]))
    return plain


def _fits(
    estimator: BaseWhittleEstimator, fitter: Fitter, values: Array, scales: Array
) -> tuple[dict[str, Array], Fit]:
    fitter.pooled, family = False, fitter.family
    ordinates = fitter.periodogram(values)
    solution = fitter.estimate(values, ordinates).solution
    ratios = fitter.ratios(ordinates, solution.theta)
    information = ratios.derivatives(fitter.weights)[1]
    errors = np.zeros_like(solution.theta)
    if values.ndim == 2 and not fitter.debiased and estimator.covariance in ("auto", "asymptotic"):
        variances = 2 * np.einsum("bii->bi", damped_inverse(information))
        errors[:, family.free] = variances * fitter.periodogram.inflation / values.shape[1]
    else:
        for k, theta in enumerate(solution.theta):
            errors[k, family.free] = _variances(estimator, fitter, values[k], ordinates[k], theta)
    found = {"sigma2": ratios.scale * scales**2, "converged": solution.converged}
    for k, name in enumerate(family.names):
        found[name], found[f"{name}_stderr"] = solution.theta[:, k], np.sqrt(errors[:, k])
    found["at_edge"] = fitter.region.at_edge(solution.theta)
    return found, Fit(solution.theta, ratios)


def _variances(
    estimator: BaseWhittleEstimator, fitter: Fitter, values: Array, ordinates: Array, theta: Array
) -> Array:
    """Those that allow for leakage, which have no batch axis."""
    ratios: Ratios = fitter.ratios(ordinates[None], theta[None])
    mean, information = ratios.scores[0] @ fitter.weights, ratios.derivatives(fitter.weights)[1][0]
    solved = Solved(float(ratios.scale[0]), mean, information, lambda: ratios)
    kurtosis = estimator._kurtosis(fitter, theta, values, None)
    matrix = whittle_covariance(estimator.covariance, fitter, values, theta, solved, kurtosis)[0]
    return np.diag(matrix)[1:]


@lru_cache(maxsize=8192)
def _log_tail(law: NullLaw, knot: int) -> float:
    return float(np.log(max(law.sf((knot * _STEP) ** 2), 1e-300)))


def _tail(law: NullLaw, x: float) -> float:
    if isinstance(law, ChiSquare | Normal) or not 0 < x < np.inf:
        return law.sf(x)
    knot, share = divmod(x**0.5 / _STEP, 1)
    low, high = _log_tail(law, int(knot)), _log_tail(law, int(knot) + 1)
    return float(np.exp(low + share * (high - low)))
