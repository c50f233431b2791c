import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from skspatial_spec import (
    DebiasedWhittleEstimator,
    LikelihoodEstimator,
    OLSDetrender,
    ReliabilityWarning,
    WhittleEstimator,
)
from skspatial_spec import models as m
from skspatial_spec.datasets import load_sunspots
from skspatial_spec.model_selection import (
    WholeField,
    check_comparable,
    likelihood_ratio_test,
    neg_bic_scorer,
)


@pytest.fixture
def trial(rng):
    names = rng.permutation(np.repeat([f"v{k:02}" for k in range(30)], 4)).reshape(12, 10)
    effects = dict(zip(np.unique(names), 2 * rng.normal(size=30), strict=True))
    return m.SeparableAR().simulate((12, 10), [0.5, 0.6], random_state=0) + np.vectorize(
        effects.get
    )(names), names


@pytest.fixture(scope="module")
def co2():
    return pytest.importorskip("statsmodels.datasets.co2").load_pandas().data["co2"]


def test_adjusted_means_are_generalised_least_squares(trial, dense_covariance):
    X, names = trial
    fit = LikelihoodEstimator(m.SeparableAR()).fit(X, exog={"variety": names})
    found = fit.adjusted_means("variety", method="wald")
    Z = 1.0 * (names.reshape(-1, 1) == found.levels)
    weighted = np.linalg.solve(dense_covariance(m.SeparableAR(), X.shape, fit.params_), Z)
    covariance = np.linalg.inv(Z.T @ weighted)
    assert_allclose(found.means, covariance @ weighted.T @ X.ravel(), atol=1e-8)
    assert_allclose(found.stderr**2, np.diag(covariance))
    assert found.sed[3, 7] ** 2 == pytest.approx(
        covariance[3, 3] + covariance[7, 7] - 2 * covariance[3, 7]
    )
    codes = pd.DataFrame(np.unique(names, return_inverse=True)[1].reshape(X.shape)).astype(
        "category"
    )
    coded = clone(fit).fit(X, exog={"variety": codes}).adjusted_means("variety")
    assert coded.levels.tolist() == list(range(30))
    assert_allclose(coded.means, found.means)


def test_aliased_terms_are_named(trial):
    X, names = trial
    exog = {"variety": names, "early": np.where(names < "v10", "yes", "no")}
    with pytest.warns(ReliabilityWarning, match=r"early\[yes\].*aliased"):
        fit = LikelihoodEstimator(m.SeparableAR()).fit(X, exog=exog)
    assert fit.aliased_terms_ == ["early[yes]"] and "early[yes]" in fit.summary()
    with pytest.raises(ValueError, match="cannot be told from other terms"):
        fit.adjusted_means("early")


def test_bad_input_names_its_cause(trial):
    X, names = trial
    with pytest.raises(ValueError, match="120 levels for 120 observed"):
        LikelihoodEstimator().fit(X, exog={"plot": np.arange(120).astype(str).reshape(X.shape)})
    with pytest.raises(ValueError, match=r"singular.*nugget"):
        LikelihoodEstimator(m.AxisEffects(0)).fit(X)
    with pytest.raises(ValueError, match="explains X exactly"):
        LikelihoodEstimator().fit(X, exog={"copy": 2 * X})
    X, names = X.copy(), names.astype(object)
    X[0, :2], names[0, 1] = np.nan, None
    fit = LikelihoodEstimator(m.SeparableAR()).fit(X, exog={"variety": names})
    with pytest.raises(
        ValueError, match=r"1 cells cannot be predicted.*\(0, 1\).*variety is missing"
    ):
        fit.impute(X)
    assert np.isnan(fit.impute(X, where=np.not_equal(names, None))).sum() == 1
    X[3] = np.nan
    with pytest.raises(ValueError, match=r"no observed cell tells the effect of row\[3\]"):
        LikelihoodEstimator(detrender=OLSDetrender(0, row_effects=True)).fit(X).impute(X)


@settings(max_examples=8)
@given(st.floats(-12, 12), st.floats(-100, 100))
def test_units_change_no_coefficient(power, shift):
    X = m.Exponential(nugget=True).simulate((10, 11), [3.0, 0.2], random_state=0)
    plain, other = (
        LikelihoodEstimator(m.Exponential(nugget=True)).fit(x) for x in (X, (X + shift) * 10**power)
    )
    assert_allclose(other.coef_, plain.coef_, atol=1e-6)
    assert other.sigma2_ == pytest.approx(plain.sigma2_ * 100**power, rel=1e-5)


@pytest.mark.parametrize("kind", [LikelihoodEstimator, DebiasedWhittleEstimator])
def test_ranges_are_in_the_units_of_the_spacing(kind):
    X = m.Exponential(False).simulate((16, 16), [2.0, 1.0], random_state=0)
    cells, metres = (kind(m.Exponential(False, spacing=s)).fit(X) for s in (None, (3000, 0.02)))
    assert_allclose(metres.coef_, cells.coef_ * [3000, 0.02], rtol=1e-3)


def test_a_rotation_is_found():
    X = m.Matern(1.5, rotated=True).simulate((20, 20), [6.0, 2.0, 2.2], random_state=0)
    fit = LikelihoodEstimator(m.Matern(1.5, rotated=True)).fit(X)
    assert np.all(np.abs(fit.coef_ - [6, 2, 2.2, 1.5]) <= 3 * fit.stderr_) and fit.stderr_[2] < 0.05


def test_a_nugget_of_zero_is_an_ordinary_result():
    X = m.Matern(1.5).simulate((14, 14), [2.0], random_state=0)
    fit = LikelihoodEstimator(m.Exponential(nugget=True)).fit(X)
    assert fit.params_["nugget"] == 0 and not fit.at_edge_ and "estimate is zero" in fit.summary()
    low, high = fit.conf_int()[1]
    held = LikelihoodEstimator(m.Exponential(nugget=True, fixed={"nugget": high})).fit(X)
    assert low == 0
    assert 2 * (fit.log_likelihood_ - held.log_likelihood_) == pytest.approx(3.84, abs=0.03)


def test_a_nugget_interval_leaves_zero_when_the_ratio_test_rejects():
    X = m.Exponential(nugget=True).simulate((14, 14), [4.0, 0.25], random_state=0)
    plain, noisy = (LikelihoodEstimator(m.Exponential(nugget=k)).fit(X) for k in (False, True))
    pvalue = likelihood_ratio_test(plain, noisy).pvalue
    assert noisy.conf_int(0.9 * pvalue)[1, 0] == 0 < noisy.conf_int(1.1 * pvalue)[1, 0]


def test_an_interval_is_one_sided_near_a_moving_average_unit_root():
    x = m.ARMA(0, 1).simulate(60, [-0.85], random_state=0)
    fit = LikelihoodEstimator(m.ARMA(0, 1)).fit(x)

    def rise(value):
        held = LikelihoodEstimator(m.ARMA(0, 1, fixed={"ma1": value})).fit(x)
        return 2 * (fit.log_likelihood_ - held.log_likelihood_)

    one_sided = stats.norm.sf(np.sqrt(rise(-0.9999)))
    assert fit.conf_int(0.9 * one_sided)[0, 0] == -1 < fit.conf_int(1.1 * one_sided)[0, 0]
    assert rise(fit.conf_int()[0, 1]) == pytest.approx(3.84, abs=0.03)


def test_prediction_without_the_nugget(rng, dense_covariance):
    model = m.Exponential(nugget=True)
    X = np.where(
        rng.random((9, 10)) < 0.2, np.nan, model.simulate((9, 10), [4.0, 0.4], random_state=1)
    )
    fit = LikelihoodEstimator(model).fit(X)
    seen, S = ~np.isnan(X.ravel()), dense_covariance(model, X.shape, fit.params_)
    smooth, ones = S - fit.sigma2_ * fit.params_["nugget"] * np.eye(90), np.ones((1, 90))
    sides = np.vstack([smooth[seen], ones])
    weights = np.linalg.solve(
        np.block([[S[seen][:, seen], ones[:, seen].T], [ones[:, seen], 0]]), sides
    )
    mean, std = fit.impute(X, return_std=True, nugget=False)
    assert fit.params_["nugget"] > 0.05
    assert_allclose(mean.ravel(), X.ravel()[seen] @ weights[:-1], atol=1e-8)
    assert_allclose(std.ravel() ** 2, np.diag(smooth - sides.T @ weights), atol=1e-8)


def test_the_airline_model_of_monthly_co2(co2):
    # statsmodels 0.15.0, ARIMA(order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).
    monthly, model = co2.resample("MS").mean(), m.ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12))
    fit = LikelihoodEstimator(model).fit(monthly)
    assert_allclose(fit.coef_, [-0.37127, -0.85260], atol=2e-4)
    ahead = pickle.loads(pickle.dumps(fit)).forecast(3)
    assert_allclose(ahead.mean, [371.9692, 372.7686, 373.6837], atol=1e-3)
    assert_allclose(ahead.std, [0.30120, 0.35579, 0.40305], atol=1e-4)
    assert ahead.mean.index.equals(pd.date_range("2002-01-01", periods=3, freq="MS"))
    with pytest.warns(ReliabilityWarning, match="seasonal root.*LikelihoodEstimator"):
        WhittleEstimator(model).fit(monthly.interpolate())


def test_weekly_co2_is_fitted_exactly_and_whittle_warns(co2):
    fit = LikelihoodEstimator(m.ARMA(2, 0), "ml", OLSDetrender(1)).fit(co2)
    assert_allclose(fit.coef_, [1.078, -0.095], atol=2e-3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make_pipeline(OLSDetrender(1), DebiasedWhittleEstimator(m.ARMA(2, 0))).fit(co2)
    assert any(
        "gaps leak" in str(w.message) and "LikelihoodEstimator" in str(w.message) for w in caught
    )


def test_a_walk_with_drift_and_a_regressor_forecasts_as_least_squares_on_its_steps(rng):
    z = rng.normal(size=65)
    x = np.cumsum(0.3 + rng.normal(size=60)) + 2 * z[:60]
    fit = LikelihoodEstimator(m.ARIMA(0, 1, 0), detrender=OLSDetrender(1)).fit(
        x, exog={"z": z[:60]}
    )
    Z = np.column_stack([np.ones(59), np.diff(z[:60])])
    beta, (squares,) = np.linalg.lstsq(Z, np.diff(x), rcond=None)[:2]
    steps = np.column_stack([np.arange(1, 6), z[60:] - z[59]])
    ahead = fit.forecast(5, exog={"z": z[60:]})
    assert_allclose(ahead.mean, x[-1] + steps @ beta)
    assert_allclose(
        ahead.std**2,
        squares / 57 * (steps[:, 0] + np.diag(steps @ np.linalg.inv(Z.T @ Z) @ steps.T)),
    )
    assert fit.trend_terms_ == ["x0", "z"] and fit.trend_coef_[1] == pytest.approx(beta[1])
    with pytest.raises(ValueError, match="future"):
        fit.forecast(5)
    whittle = WhittleEstimator(m.ARIMA(0, 1, 0)).fit(x)
    assert_allclose(
        whittle.impute(np.r_[x, np.nan, np.nan])[-2:], x[-1] + np.diff(x).mean() * np.array([1, 2])
    )


@pytest.mark.parametrize("kind", [LikelihoodEstimator, partial(WhittleEstimator, taper="tukey")])
def test_a_stationary_fit_of_a_random_walk_says_so(kind, rng):
    with pytest.warns(ReliabilityWarning, match="may have a unit root"):
        kind(m.ARMA(1, 0)).fit(np.cumsum(rng.normal(size=200)))


def test_residuals_of_a_smooth_series_start_without_a_jump():
    x = load_sunspots().data[:258]
    errors = WhittleEstimator(m.ARMA(2, 0), "tukey").fit(x).transform(x)
    assert np.abs(errors[:2]).max() < 2 * errors.std()


def test_whittle_warns_of_gaps_in_a_smooth_field_and_of_many_covariates(trial, rng):
    X = np.where(
        rng.random((24, 24)) < 0.1, np.nan, m.Matern(1.5).simulate((24, 24), [6.0], random_state=0)
    )
    with pytest.warns(ReliabilityWarning, match="smooth and have gaps.*LikelihoodEstimator"):
        DebiasedWhittleEstimator(m.Matern(1.5)).fit(X)
    steps = make_pipeline(OLSDetrender(0), DebiasedWhittleEstimator(m.SeparableAR()))
    with pytest.warns(ReliabilityWarning, match="29 of the 120.*LikelihoodEstimator"):
        steps.fit(trial[0], olsdetrender__exog={"variety": trial[1]})


def test_criteria_choose_trends_by_ml_and_warn_where_they_cannot_be_compared(wheat):
    X = m.SAR().simulate((12, 12), [0.1], random_state=0) + np.arange(12) / 2
    grid = {"detrender": [OLSDetrender(k) for k in range(4)]}
    search = partial(GridSearchCV, param_grid=grid, scoring=neg_bic_scorer, cv=WholeField())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        assert (
            search(LikelihoodEstimator(m.SAR(), "ml")).fit(X).best_params_["detrender"].degree == 1
        )
        with pytest.raises(ValueError, match=r"not comparable.*method='ml'"):
            check_comparable(search(LikelihoodEstimator(m.SAR())).fit(X), X)
    with pytest.warns(ReliabilityWarning, match="not comparable.*Whittle"):
        min(LikelihoodEstimator().fit(wheat).bic(wheat), WhittleEstimator().fit(wheat).bic(wheat))
    x, line = m.ARMA(1, 0).simulate(100, [0.2], random_state=0), OLSDetrender(1)
    level, steps = (
        LikelihoodEstimator(model, detrender=line).fit(x)
        for model in (m.ARMA(1, 0), m.ARIMA(0, 1, 0))
    )
    assert level.bic(x) < steps.bic(x)


def test_sums_of_several_models_name_every_coefficient(wheat):
    model = m.SAR() + m.AxisEffects(0) + m.AxisEffects(1) + m.WhiteNoise()
    assert model.coef_names() == ["rho", "left_left_ratio", "left_ratio", "ratio"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        three = DebiasedWhittleEstimator(m.SAR() + m.SMA() + m.WhiteNoise()).fit(wheat)
    assert three.score(wheat) > DebiasedWhittleEstimator(m.SAR()).fit(wheat).score(wheat)


@pytest.mark.parametrize(
    "model", [m.SAR(order=500), m.Cepstral(500), m.ARMA(10**9), m.ARIMA(d=99)], ids=str
)
def test_huge_models_are_refused(model):
    with pytest.raises(ValueError, match="limit"):
        model.coef_names()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [None, m.SAR()], ids=str)
def test_scikit_learns_checks(model):
    rows = "rows are neighbours"
    exceptions = {
        "check_fit1d": "a 1-d array is a series, which is valid",
        "check_methods_sample_order_invariance": rows,
        "check_methods_subset_invariance": rows,
    }
    results = check_estimator(
        LikelihoodEstimator(model), expected_failed_checks=exceptions, on_fail=None
    )
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert sum(r["status"] == "passed" for r in results) > 30


@pytest.mark.parametrize(
    "trend", [OLSDetrender(3), OLSDetrender(0, row_effects=True, col_effects=True)], ids=str
)
def test_what_an_earlier_step_removed_is_integrated_out(trend, wheat):
    together = LikelihoodEstimator(m.SeparableAR(), detrender=trend).fit(wheat)
    after = make_pipeline(trend, LikelihoodEstimator(m.SeparableAR())).fit(wheat)[-1]
    assert_allclose(after.coef_, together.coef_, atol=1e-5)


def test_robust_errors_grow_with_uneven_variance_alone(rng):
    noise = rng.normal(size=600)
    for scale, expected in ((1, 1), (np.repeat([1, 4], [540, 60]), np.sqrt(26.5) / 2.5)):
        x = signal.lfilter([1], [1, -0.5], noise * scale)
        plain, robust = (
            LikelihoodEstimator(m.ARMA(1, 0), covariance=c).fit(x) for c in ("auto", "robust")
        )
        assert robust.stderr_[0] / plain.stderr_[0] == pytest.approx(expected, rel=0.25)
