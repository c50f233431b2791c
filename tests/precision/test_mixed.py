"""Random terms over each solver, against literal matrix algebra."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatial_spec import LikelihoodEstimator
from skspatial_spec import models as m
from skspatial_spec._precision.forms import Forms

CASES = [
    (m.SeparableAR(), (10, 12), [0.5, 0.3], "dense", 1e-6),
    (m.SeparableAR(), (10, 12), [0.5, 0.3], "auto", 1e-6),
    (m.ARMA(1, 0), (120,), [0.6], "banded", 1e-5),
    (m.Exponential(), (10, 12), [2.0], "neighbours", 3e-2),
]


def draw(model, shape, coef, rng):
    gen = rng.permutation(120).reshape(shape) // 4
    block = np.arange(120).reshape(shape) // 20
    X = model.simulate(shape, coef, random_state=0) + rng.normal(size=30)[gen] + block % 2
    X[(rng.random(shape) < 0.1) | (gen == 7)] = np.nan
    return X, {"gen": gen, "block": block, "soil": rng.normal(size=shape)}


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("model, shape, coef, solver, tolerance", CASES, ids=str)
def test_everything_follows_from_the_covariance_matrix(
    model, shape, coef, solver, tolerance, method, rng, dense_covariance
):
    X, exog = draw(model, shape, coef, rng)
    fit = LikelihoodEstimator(model, method, solver=solver, random=["gen", "block"])
    fit.fit(X, exog=exog)
    hole, y = np.isnan(X).ravel(), X[~np.isnan(X)]
    T = np.column_stack([np.ones(120), exog["soil"].ravel()])
    same = {key: exog[key].ravel() == exog[key].reshape(-1, 1) for key in ("gen", "block")}
    close = partial(assert_allclose, rtol=tolerance, atol=tolerance)

    def covariance(variances):
        S = dense_covariance(model, shape, fit.params_)
        return S + sum(variances[key] * same[key] for key in same)

    def likelihood(variances):
        Q = np.linalg.inv(covariance(variances)[~hole][:, ~hole])
        information = T[~hole].T @ Q @ T[~hole]
        r = y - T[~hole] @ np.linalg.solve(information, T[~hole].T @ Q @ y)
        lost = np.linalg.slogdet(information / (2 * np.pi))[1] * (method == "reml")
        return (np.linalg.slogdet(Q / (2 * np.pi))[1] - lost - r @ Q @ r) / 2

    best = fit.variance_components_
    close(fit.log_likelihood_ - likelihood(best), 0, atol=10 * tolerance)
    for key in best:
        for factor in (0.9, 1.1):
            assert likelihood(best | {key: factor * best[key]}) < likelihood(best) + tolerance

    V = covariance(best)
    system = np.block([[V[~hole][:, ~hole], T[~hole]], [T[~hole].T, np.zeros((2, 2))]])
    sides = np.vstack([V[~hole][:, hole], T[hole].T])
    weights = np.linalg.solve(system, sides)
    errors = V[hole][:, hole] - sides.T @ weights
    filled, std = fit.impute(X, return_std=True)
    close(filled.ravel()[hole], y @ weights[:-2])
    close(std.ravel()[hole] ** 2, np.diag(errors))
    draws = fit.sample(given=X, n_samples=4000, random_state=0).reshape(4000, -1)
    assert_allclose(np.cov(draws[:, hole].T), errors, atol=0.12 * errors.max())
    free = fit.sample(n_samples=4000, random_state=0).reshape(4000, -1)
    assert_allclose(np.cov(free.T), V, atol=0.15 * V.max())

    P = np.linalg.inv(system)[:-2, :-2]
    close(fit.loo_residuals(X).ravel()[~hole], P @ y / np.sqrt(np.diag(P)))
    white = fit.transform(X).ravel()[~hole]
    close(white @ white / fit.sigma2_, y @ P @ y)
    blups, s = fit.random_effects("gen"), best["gen"]
    Z = exog["gen"].ravel()[~hole] == blups.levels[:, None]
    assert 7 not in blups.levels
    close(blups.effects, s * Z @ P @ y)
    close(blups.stderr**2, s - s**2 * np.diag(Z @ P @ Z.T))
    posterior, r = fit._fitted_model().posterior, P @ y
    shares = [r @ same[key][~hole][:, ~hole] @ r * fit.sigma2_ / (y @ r) for key in same]
    close(Forms(posterior)(posterior.dual[None])[0, -2:], shares)


def test_kenward_and_roger_do_not_depend_on_the_solver_or_the_units(rng):
    X, exog = draw(m.ARMA(1, 0), (120,), [0.6], rng)
    tables = [
        LikelihoodEstimator(m.ARMA(1, 0), solver=solver, random="gen")
        .fit(unit * X, exog=exog)
        .anova()
        for solver, unit in (("banded", 1), ("dense", 1e9), ("neighbours", 1e-9))
    ]
    for table in tables[1:]:
        assert_allclose(table.statistic, tables[0].statistic, rtol=0.02)
        assert_allclose(table.df_den, tables[0].df_den, rtol=0.02)


def test_random_traces_give_about_the_exact_degrees_of_freedom(rng, monkeypatch):
    X, exog = draw(m.SeparableAR(), (10, 12), [0.5, 0.3], rng)
    fit = LikelihoodEstimator(m.SeparableAR(), random="gen")
    exact = fit.fit(X, exog=exog).anova()
    monkeypatch.setattr("skspatial_spec._precision.kenward_roger._EXACT_CELLS", 100)
    assert_allclose(fit.fit(X, exog=exog).anova().df_den, exact.df_den, rtol=0.15)


def test_a_regression_on_a_random_walk_has_the_t_test_of_its_differences(rng):
    x = rng.normal(size=40)
    fit = LikelihoodEstimator(m.ARIMA(0, 1, 0)).fit(x + rng.normal(size=40).cumsum(), exog={"x": x})
    table = fit.anova()
    assert_allclose(
        [table.statistic, table.df_den], [(fit.trend_coef_ / fit.trend_stderr_) ** 2, [38]]
    )


def test_a_gap_without_a_level_gets_a_new_one(rng):
    X, exog = draw(m.WhiteNoise(), (10, 12), [], rng)
    names = np.where(np.isnan(X), None, exog["gen"].astype(str))
    fit = LikelihoodEstimator(random="gen").fit(X, exog={"gen": names})
    whole = fit.sigma2_ + fit.variance_components_["gen"] + fit.trend_stderr_[0] ** 2
    assert_allclose(fit.impute(X, True)[1][np.isnan(X)] ** 2, whole)
