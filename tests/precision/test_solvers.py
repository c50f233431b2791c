"""Each solver against literal matrix algebra."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, special
from sklearn.base import clone

from skspatial_spec import LikelihoodEstimator, WhittleEstimator
from skspatial_spec import models as m
from skspatial_spec._precision import neighbours, ordering


def literal(S, Z, y, restricted):
    """The log-likelihood at the best scale, that scale, the trend's estimate and its covariance."""
    Q = np.linalg.inv(S)
    information = Z.T @ Q @ Z
    beta = np.linalg.solve(information, Z.T @ Q @ y)
    dof = len(y) - restricted * Z.shape[1]
    scale = (y - Z @ beta) @ Q @ (y - Z @ beta) / dof
    logdet = np.linalg.slogdet(S)[1] + restricted * np.linalg.slogdet(information)[1]
    return (
        -(logdet + dof * (1 + np.log(2 * np.pi * scale))) / 2,
        scale,
        beta,
        scale * np.linalg.inv(information),
    )


CASES = [
    (m.Matern(1.5, nugget=True), (9, 11), [3.0, 0.1], "dense", 1e-8),
    (m.Exponential(rotated=True, spacing=(2, 1)), (10, 11), [6.0, 2.0, 0.6], "dense", 1e-8),
    (m.SAR() + m.AxisEffects(1), (9, 11), [0.2, 1.0], "dense", 1e-6),
    (m.SAR(), (5, 5, 5), [0.1], "dense", 1e-6),
    (m.ARMA(2, 1), (120,), [0.9, -0.5, 0.4], "banded", 1e-6),
    (m.ARMA(1, 0, seasonal=(0, 1, 4)), (120,), [0.3, -0.5], "banded", 1e-6),
    (m.ARFIMA(stationary=True), (120,), [0.25], "dense", 1e-8),
    (m.Exponential(nugget=True), (18, 19), [3.0, 0.2], "neighbours", 5e-2),
]


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("model, shape, coef, solver, tolerance", CASES, ids=str)
def test_everything_follows_from_the_covariance_matrix(
    model, shape, coef, solver, tolerance, method, rng, dense_covariance
):
    soil = rng.normal(size=shape)
    X = 7 + 3 * model.simulate(shape, coef, random_state=1) + soil
    gaps = rng.random(shape) < 0.15
    X[gaps] = np.nan
    fit = LikelihoodEstimator(model, method, solver=solver).fit(X, exog={"soil": soil})
    hole, y = gaps.ravel(), X[~gaps]
    Z = np.column_stack([np.ones(X.size), soil.ravel()])

    def at(coef):
        S = dense_covariance(model, shape, coef)
        return literal(S[~hole][:, ~hole], Z[~hole], y, method == "reml")

    value, scale, beta, covariance = at(fit.coef_)
    close = partial(assert_allclose, rtol=tolerance, atol=tolerance)
    close(fit.log_likelihood_ - value, 0, atol=0.2 if solver == "neighbours" else 1e-5)
    close(fit.sigma2_, scale)
    close(fit.trend_coef_, beta)
    close(fit.trend_covariance_, covariance)
    for step in 0.1 * np.vstack([np.diag(fit.stderr_), -np.diag(fit.stderr_)]):
        if model.is_admissible(fit.coef_ + step, len(shape)):
            assert at(fit.coef_ + step)[0] < value + tolerance

    # Universal kriging, from the bordered system.
    S = dense_covariance(model, shape, fit.params_)
    system = np.block([[S[~hole][:, ~hole], Z[~hole]], [Z[~hole].T, np.zeros((2, 2))]])
    sides = np.vstack([S[~hole][:, hole], Z[hole].T])
    weights = np.linalg.solve(system, sides)
    errors = S[hole][:, hole] - sides.T @ weights
    filled, std = fit.impute(X, return_std=True)
    close(filled[gaps], y @ weights[:-2])
    close(std[gaps] ** 2, np.diag(errors))
    assert_array_equal(filled[~gaps], y)
    draws = fit.sample(given=X, n_samples=4000, random_state=0)
    assert_array_equal(draws[0][~gaps], y)
    assert_allclose(np.cov(draws[:, gaps].T), errors, atol=0.12 * errors.max())
    P = np.linalg.inv(system)[:-2, :-2]
    close(fit.loo_residuals(X)[~gaps], P @ y / np.sqrt(np.diag(P)))
    white = fit.transform(X)[~gaps]
    assert white @ white / fit.sigma2_ == pytest.approx(len(y) - 2 * (method == "reml"), rel=1e-5)


@pytest.mark.parametrize("seasonal", [None, (0, 1, 1, 4)])
def test_an_integrated_series_has_the_likelihood_of_its_contrasts(seasonal, rng):
    n, model = 90, m.ARIMA(1, 1, 0, seasonal)
    coef = [0.4, -0.5][: 1 + bool(seasonal)]
    x = 50 + model.simulate(n, coef, random_state=0)
    x[[1, 20, 21, 22, 26, 89]] = np.nan
    fit = LikelihoodEstimator(model).fit(x)
    D = np.diff(np.eye(n), axis=0)
    D = D[4:] - D[:-4] if seasonal else D
    S = linalg.toeplitz(
        m.ARMA(1, 0, seasonal and (0, 1, 4)).autocovariance(range(len(D)), fit.coef_)
    )
    value, scale, beta, covariance = literal(S, -D[:, np.isnan(x)], D @ np.nan_to_num(x), True)
    filled, std = fit.impute(x, return_std=True)
    assert_allclose([fit.log_likelihood_, fit.sigma2_], [value, scale], rtol=1e-6)
    assert_allclose(filled[np.isnan(x)], beta, rtol=1e-6)
    assert_allclose(std[np.isnan(x)] ** 2, np.diag(covariance), rtol=1e-5)
    errors = fit.transform(x)
    assert np.nansum(errors**2) / scale == pytest.approx(len(D) - 6, rel=1e-5)
    assert np.count_nonzero(errors == 0) == n - len(D)


@pytest.mark.parametrize("d", [0.2, 0.7, 1.3])
def test_arfima_has_the_likelihood_of_its_differences(d):
    x = m.ARFIMA().simulate(300, [d], random_state=0)
    fit = LikelihoodEstimator(m.ARFIMA()).fit(x)
    k, own = np.arange(1, 299), fit.coef_[0] - 1
    gamma = (
        special.gamma(1 - 2 * own)
        / special.gamma(1 - own) ** 2
        * np.cumprod(np.r_[1, (k - 1 + own) / (k - own)])
    )
    assert fit.log_likelihood_ == pytest.approx(
        literal(linalg.toeplitz(gamma), np.empty((299, 0)), np.diff(x), True)[0], abs=1e-5
    )
    assert abs(fit.coef_[0] - d) < 3 * fit.stderr_[0] < 0.16
    assert abs(WhittleEstimator(m.ARFIMA(), "tukey").fit(x).coef_[0] - d) < 0.18


@pytest.mark.parametrize(
    "model, coef",
    [(m.Exponential(nugget=True), [8.0, 0.7]), (m.Matern(2.5), [4.0]), (m.SMA(), [0.23])],
    ids=str,
)
def test_neighbours_land_beside_the_dense_fit(model, coef, rng):
    X = np.where(rng.random((32, 32)) < 0.1, np.nan, model.simulate((32, 32), coef, random_state=0))
    dense, near = (LikelihoodEstimator(model, solver=s).fit(X) for s in ("dense", "neighbours"))
    assert np.all(np.abs(near.coef_ - dense.coef_) <= 0.25 * dense.stderr_)
    assert "neighbours" in near.summary() and "dense (exact)" in dense.summary()


def test_fits_at_different_levels_of_accuracy_give_comparable_likelihoods():
    X = m.Exponential().simulate((30, 30), [2.0], random_state=0)
    free = LikelihoodEstimator(m.Exponential(), solver="neighbours").fit(X)
    finest = LikelihoodEstimator(m.Exponential(fixed={"range": free.coef_[0]}), solver="dense")
    assert "level 1 of 3" in free.summary()
    assert free.log_likelihood_ == pytest.approx(finest.fit(X).log_likelihood_, abs=2e-3)
    assert free.aic(X) == pytest.approx(4 - 2 * free.log_likelihood_)


def test_a_neighbour_fit_that_misses_the_dense_one_warns(monkeypatch):
    # With so few neighbours, the levels agree better with each other than with the truth.
    monkeypatch.setattr(neighbours, "NEIGHBOURS", (10, 12, 14))
    model, outcomes = m.Exponential(nugget=True), set()
    for X in model.simulate((20, 20), [5.0, 0.5], n_samples=12, random_state=0):
        dense = LikelihoodEstimator(model, solver="dense").fit(X)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            near = LikelihoodEstimator(model, solver="neighbours").fit(X)
        warned = any("approximation" in str(w.message) for w in caught)
        outcomes.add(warned)
        assert warned or np.all(np.abs(near.coef_ - dense.coef_) <= 0.25 * dense.stderr_)
    assert outcomes == {False, True}


@given(
    st.lists(st.integers(2, 14), min_size=1, max_size=3), st.floats(0.05, 0.9), st.integers(0, 99)
)
def test_every_cell_is_placed_once_and_gaps_after_their_neighbours(shape, share, seed):
    observed = np.random.default_rng(seed).random(shape) > share
    observed.flat[0], observed.flat[-1] = True, False
    points, seen = np.vstack([np.argwhere(observed), np.argwhere(~observed)]), int(observed.sum())
    rank = np.full(len(points), -1)
    for k, group in enumerate(
        [*ordering.order_observed(points[:seen], 12), *ordering.order_gaps(points, seen, 12)]
    ):
        assert np.all(rank[group.own] == -1)
        if group.own.min() >= seen:
            assert np.all(rank[group.cells[:, : -group.size]] >= 0)
        rank[group.own] = k
    assert np.all(rank >= 0)


def test_a_large_field_is_fitted_and_filled(rng):
    truth = m.Exponential().simulate((110, 120), [6.0], random_state=0)
    X = np.where(rng.random(truth.shape) < 0.1, np.nan, truth)
    X[30:55, 40:80] = np.nan
    fit = LikelihoodEstimator(m.Exponential()).fit(X)
    filled, std = fit.impute(X, return_std=True)
    assert fit.solver_ == "neighbours" and abs(fit.coef_[0] - 6) < 3 * fit.stderr_[0]
    assert np.std((truth - filled)[np.isnan(X)] / std[np.isnan(X)]) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    "model, coef",
    [(m.ARMA(2, 1), [1.2, -0.5, 0.4]), (m.ARIMA(0, 1, 1, (0, 1, 1, 4)), [-0.4, -0.6])],
    ids=str,
)
def test_replicates_flip_the_very_errors_that_whitening_gives(model, coef, rng):
    x = np.where(rng.random(120) < 0.3, np.nan, model.simulate(120, coef, random_state=0))
    fixed = dict(zip(model.coef_names(), coef, strict=True))
    factor = (
        LikelihoodEstimator(clone(model).set_params(fixed=fixed))
        .fit(x)
        ._fitted_model()
        .posterior.factor
    )
    rows = x[None, ~np.isnan(x)]
    assert_allclose(factor.unwhiten(factor.whiten(rows)), factor.solve(rows), atol=1e-4)
