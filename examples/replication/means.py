"""Whether each way to predict gives the mean of lognormal data, and not their median."""

import numpy as np
from common import repeat, scattered, table, within

from skspatial_spec import LatticeImputer, LikelihoodEstimator, diagnose, forecast
from skspatial_spec.models import ARMA, Exponential

STEPS, SHAPE = 12, (30, 30)
HIDDEN = ~scattered(SHAPE)
SERIES, FIELD = ARMA(1), Exponential()


def of_series(rng):
    """The true mean of the next values' total, and then each route's."""
    logs, steps = SERIES.simulate(300, [0.5], sigma2=0.75, random_state=rng), 1 + np.arange(STEPS)
    x, truth = np.exp(logs), np.exp(0.5**steps * logs[-1] + (1 - 0.25**steps) / 2)
    fit = LikelihoodEstimator(SERIES, power=0).fit(x)
    report = diagnose(x, n_bootstrap=39)
    found = fit.forecast(STEPS).mean, forecast(x, STEPS).mean, report.fill(STEPS).mean[-STEPS:]
    return [np.sum(mean) for mean in (truth, *found)]


def of_field(rng):
    """The same for the hidden cells, whose true means are those of simple kriging."""
    logs, cells = FIELD.simulate(SHAPE, [2.0], random_state=rng), np.argwhere(np.ones(SHAPE))
    covariance = np.exp(-np.linalg.norm(cells[:, None] - cells, axis=2) / 2)
    gaps, X = HIDDEN.ravel(), np.where(HIDDEN, np.nan, np.exp(logs))
    across = covariance[~gaps][:, gaps]
    weights = np.linalg.solve(covariance[~gaps][:, ~gaps], across)
    truth = np.exp(logs[~HIDDEN] @ weights + (1 - np.sum(weights * across, axis=0)) / 2)
    fit = LikelihoodEstimator(FIELD, power=0).fit(X)
    report = diagnose(X, models=[FIELD], power=0, n_bootstrap=39)
    filled = fit.impute(X), LatticeImputer().fit_transform(X), report.fill().mean
    return [truth.sum(), *(Y[HIDDEN].sum() for Y in filled)]


def ratios():
    rows = []
    for once, count, routes in (
        (of_series, 60, ["an estimator's `forecast`", "`forecast`", "`report.fill(steps)`"]),
        (of_field, 20, ["`impute`", "`LatticeImputer`", "`report.fill()`"]),
    ):
        truth, *found = repeat(once.__name__, once, count).T
        for route, own in zip(routes, found, strict=True):
            ratio = own.sum() / truth.sum()
            error = np.std(own - ratio * truth) / truth.mean() / len(truth) ** 0.5
            rows.append([route, len(truth), f"{within(ratio, 95, 105)} ({100 * error:.1f})"])
    header = ["route", "samples", "mean over the true mean, % (its error)"]
    return table("Predicted means of lognormal data", header, rows)


TABLES = [ratios]
