"""Ways of combining sound parts that would give a wrong number."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from click.testing import CliRunner
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial_spec import (
    CycleTest,
    LikelihoodEstimator,
    OLSDetrender,
    PortmanteauTest,
    ReliabilityWarning,
    StationarityTest,
    UnitRootTest,
    WhittleEstimator,
    diagnose,
)
from skspatial_spec._cli import cli
from skspatial_spec._spec_tests.cycle.period import estimate_period
from skspatial_spec.model_selection import (
    LatticeSplit,
    WholeField,
    check_comparable,
    neg_bic_scorer,
)
from skspatial_spec.models import ARIMA, ARMA, SAR, SeparableAR
from skspatial_spec.plotting import ForecastDisplay, SpectrumDisplay

AR = ARMA(1, 0)
SERIES = AR.simulate(120, [0.3], random_state=0)
MONTHS = pd.period_range("2000-01", periods=123, freq="M")
by_bic = partial(GridSearchCV, scoring=neg_bic_scorer, cv=WholeField(), refit=False)


def refused(search, X, reason):
    with pytest.raises(ValueError, match=f"not comparable.*{reason}"):
        check_comparable(search.fit(X), X)


@pytest.mark.parametrize("kind", [float, str])
def test_effects_that_an_earlier_step_removed_are_not_passed_off_as_zero(wheat, rng, kind):
    codes = rng.integers(3, size=(10, 12))
    X, exog = wheat[:10, :12] + 2 * codes, {"dose": codes.astype(kind)}
    steps = make_pipeline(OLSDetrender(1), LikelihoodEstimator(SAR()))
    with (
        sklearn.config_context(enable_metadata_routing=True),
        pytest.warns(ReliabilityWarning, match="dose.*already been removed"),
    ):
        steps.fit(X, exog=exog)
    assert "only corrections" in " ".join(steps[-1].summary().split())
    assert "corrections" not in LikelihoodEstimator(SAR()).fit(X - X.mean(), exog=exog).summary()


def test_held_out_scores_cannot_choose_a_detrender_or_differences():
    search = partial(GridSearchCV, cv=LatticeSplit(2), refit=False)
    steps = make_pipeline(OLSDetrender(), WhittleEstimator(AR))
    refused(search(steps, {"olsdetrender__degree": [0, 2]}), SERIES, "different data")
    refused(search(WhittleEstimator(), {"model": [AR, ARIMA(1, 1)]}), SERIES, "differences")
    exact = LikelihoodEstimator(AR, "ml", OLSDetrender())
    refused(search(exact, {"detrender__degree": [0, 2]}), SERIES, "prefers the largest")
    check_comparable(search(exact, {"model": [AR, ARMA(0, 1)]}).fit(SERIES), SERIES)


def test_criteria_of_different_data_are_not_comparable():
    steps = make_pipeline(FunctionTransformer(), LikelihoodEstimator(AR, "ml"))
    logs = by_bic(steps, {"functiontransformer__func": [None, np.log]})
    refused(logs, SERIES + 10, "different data")
    trends = {"detrender": [OLSDetrender(0), OLSDetrender(1)]}
    refused(by_bic(PortmanteauTest(AR, n_bootstrap=9), trends), SERIES, "different data")
    with pytest.warns(ReliabilityWarning, match="not comparable.*different data"):
        min(WhittleEstimator(AR).fit(x).aic(x) for x in (SERIES, np.diff(SERIES)))


def test_an_exact_criterion_is_not_ranked_against_an_approximate_one(wheat):
    solvers = {"solver": ["dense", "neighbours"]}
    refused(by_bic(LikelihoodEstimator(SAR()), solvers), wheat[:10, :10], "approximate")


def test_a_likelihood_fit_counts_the_trend_of_an_earlier_step():
    x, exact = SERIES + np.arange(120) / 20, LikelihoodEstimator(AR, "ml", OLSDetrender(0))
    own = by_bic(exact, {"detrender__degree": [1, 2, 3]}).fit(x)
    piped = by_bic(make_pipeline(OLSDetrender(), exact), {"olsdetrender__degree": [1, 2, 3]}).fit(x)
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (own, piped)), atol=1e-3)
    check_comparable(piped, x)


def test_the_check_of_a_search_needs_no_workers_and_keeps_no_state():
    steps = make_pipeline(OLSDetrender(), WhittleEstimator(AR))
    fair = by_bic(steps, {"whittleestimator__model": [AR, ARMA(0, 1)]}, n_jobs=2)
    with parallel_config("threading"):
        for degree in (0, 2):
            fair.set_params(estimator__olsdetrender__degree=degree)
            check_comparable(fair.fit(SERIES), SERIES)
        refused(by_bic(steps, {"olsdetrender__degree": [0, 2]}, n_jobs=2), SERIES, "data")


@pytest.mark.parametrize(
    "step",
    [LikelihoodEstimator(), WhittleEstimator(), OLSDetrender(), PortmanteauTest(n_bootstrap=9)],
    ids=repr,
)
def test_a_response_given_as_y_is_not_silently_ignored(step):
    for fit in (step.fit, step.fit_transform):
        with pytest.warns(ReliabilityWarning, match="y is ignored.*exog"):
            fit(SERIES[:, None], SERIES[::-1])


def test_a_tests_estimator_has_the_same_attributes_whichever_way_it_was_fitted():
    gappy = np.where(np.arange(120) % 9 == 4, np.nan, SERIES)
    whittle, exact = (PortmanteauTest(AR, n_bootstrap=9).fit(x).estimator_ for x in (SERIES, gappy))
    assert exact.fits_trend and not whittle.fits_trend and exact.leakage_ == 1
    assert [name for name in vars(whittle) if name[0] != "_" and not hasattr(exact, name)] == []


def test_future_covariates_are_checked_by_name_and_date(rng):
    table = pd.DataFrame(rng.normal(size=(123, 2)), MONTHS, ["rain", "sun"])
    fit = LikelihoodEstimator(AR).fit(SERIES + table.rain[:120], exog=table[:120])
    future = table[120:]
    right = fit.forecast(3, future).mean
    for same in (
        future[["sun", "rain"]],
        pd.DataFrame(future.to_numpy()),
        future.to_timestamp(how="end"),
    ):
        assert fit.forecast(3, same).mean.equals(right)
    for misdated in (table[:3], future[::-1], dict(table[:3])):
        with pytest.warns(ReliabilityWarning, match="forecast is for 2010-01 to 2010-03"):
            fit.forecast(3, misdated)
    with pytest.raises(ValueError, match="has the covariates"):
        fit.forecast(3, future.set_axis(["sun", "rainfall"], axis=1))
    with pytest.raises(ValueError, match="forecast of 2 steps"):
        fit.forecast(2, future)


def test_named_axes_in_another_order_are_noticed(wheat):
    X = xr.DataArray(wheat[:10, :10].copy(), dims=("row", "col"))
    X[3, 4:7] = np.nan
    fit = LikelihoodEstimator(SeparableAR()).fit(X)
    for method in (fit.impute, fit.score, fit.loo_residuals, lambda x: fit.sample(given=x)):
        with pytest.warns(ReliabilityWarning, match="Transpose X"):
            method(X.T)
    assert fit.impute(X, where=X.isnull().T).equals(fit.impute(X))
    assert fit.sample(given=X).dims == X.dims


def test_dates_that_run_backwards_draw_a_warning_in_a_forecast(tmp_path):
    x = pd.Series(SERIES, MONTHS[:120].to_timestamp())[::-1].rename_axis("time")
    with pytest.warns(ReliabilityWarning, match="run backwards"):
        LikelihoodEstimator(AR).fit(x).forecast(3)
    x[:40].rename("flow").to_xarray().to_netcdf(tmp_path / "flow.nc")
    flags = ["-o", str(tmp_path / "out.nc"), "--no-search", "--n-bootstrap", "39", "-q"]
    result = CliRunner().invoke(cli, ["fill", str(tmp_path / "flow.nc"), *flags])
    assert "run backwards" in " ".join(result.output.split())


def test_the_fits_within_a_test_and_a_report_keep_the_dates():
    x = pd.Series(SERIES, MONTHS[:120]).rename_axis("year")
    test = PortmanteauTest(LikelihoodEstimator(AR), n_bootstrap=9).fit(x)
    report = diagnose(x, models=[AR], n_bootstrap=39)
    for fit in (test.estimator_, report.estimators[report.best]):
        assert fit.forecast(3).mean.index.equals(MONTHS[120:])
    assert report.to_dict()["axes"] == ["date"]


def test_text_and_categories_are_factors_without_a_name(rng):
    codes = rng.integers(4, size=120).astype(str)
    for exog in (codes, np.char.add("V", codes), pd.Series(codes.astype(int), dtype="category")):
        assert (
            len(LikelihoodEstimator(AR).fit(SERIES, exog=exog).adjusted_means("exog0").means) == 4
        )


def test_the_drawn_spectrum_allows_for_many_varieties(rng):
    exog, ratios = {"gen": (rng.permutation(240).reshape(16, 15) % 80).astype(str)}, []
    for X in SAR().simulate((16, 15), [0.1], n_samples=8, random_state=0):
        shown = SpectrumDisplay.from_estimator(LikelihoodEstimator(SAR()).fit(X, exog=exog), X)
        ratios.append(np.mean(shown.periodograms[0] / shown.fitted[0]))
        shown.figure_.clear()
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)


def test_plots_say_when_they_are_not_of_the_data_as_given():
    steps = make_pipeline(OLSDetrender(1), LikelihoodEstimator(ARIMA(1, 1))).fit(SERIES.cumsum())
    assert "transformed" in ForecastDisplay.from_estimator(steps, 3).ax_.get_title()
    assert "differences" in SpectrumDisplay.from_estimator(steps, SERIES.cumsum()).ax_.get_title()


def test_ml_warns_when_the_trend_takes_many_of_the_cells(wheat, rng):
    fit, order = LikelihoodEstimator(SeparableAR(), "ml"), rng.permutation(180).reshape(12, 15)
    fit.fit(wheat[:12, :15], exog={"gen": (order % 5).astype(str)})
    with pytest.warns(ReliabilityWarning, match="ML is biased.*method='reml'"):
        fit.fit(wheat[:12, :15], exog={"gen": (order % 60).astype(str)})


def test_a_lagged_response_gets_the_errors_of_the_joint_likelihood(rng):
    import statsmodels.api as sm

    z = rng.normal(size=400)
    y = signal.lfilter([1], [1, -0.6], z + AR.simulate(400, [0.5], random_state=0))
    terms = np.column_stack([np.ones(399), y[:-1], z[1:]])
    fit = LikelihoodEstimator(AR, "ml").fit(y[1:], exog=terms[:, 1:])
    peer = sm.tsa.SARIMAX(y[1:], terms, (1, 0, 0)).fit(disp=False, cov_type="approx")
    assert_allclose(fit.trend_stderr_, peer.bse[:3], rtol=0.02)


def test_a_season_that_was_not_declared_cannot_rule_out_a_unit_root_in_silence(rng):
    seasons, rejected = 10 * rng.normal(size=12)[np.arange(150) % 12], 0
    for walk in rng.normal(size=(4, 150)).cumsum(axis=1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            test = UnitRootTest(n_bootstrap=19, random_state=0).fit(walk + seasons)
        rejected += test.pvalue_ <= 0.05
        assert test.pvalue_ > 0.05 or any("leave correlation" in str(w.message) for w in caught)
    assert rejected


def test_unreplicated_plots_do_not_pass_for_a_change_of_variance(rng):
    gen = rng.permutation(np.append(np.arange(144), np.repeat([200, 201, 202], 12)))
    X, gen = SeparableAR().simulate((12, 15), [0.5, 0.4], random_state=0), gen.reshape(12, 15)
    test = StationarityTest(LikelihoodEstimator(SeparableAR()), n_bootstrap=19, random_state=0)
    whole, checks = (
        test.fit(x, exog={"gen": gen.astype(str)}).statistic_
        for x in (X, np.where(gen < 200, np.nan, X))
    )
    assert whole == pytest.approx(checks, rel=0.02)


def test_a_seasonal_null_does_not_report_its_own_season():
    airline, t = ARIMA(0, 1, 1, (0, 1, 1, 12)), np.arange(200)
    x = airline.simulate(200, [-0.4, -0.6], random_state=0) + 10 * np.sin(np.pi * t / 6)
    test = CycleTest(airline, n_bootstrap=19, random_state=0)
    assert test.fit(x + 1.5 * np.sin(2 * np.pi * t / 9.3)).period_ == pytest.approx(9.3, abs=0.1)


def test_the_error_of_a_period_allows_for_gaps(rng):
    t, errors = np.arange(200), []
    for phase in rng.uniform(0, 7, 30):
        x = 2 * np.sin(2 * np.pi * t / 9.3 + phase) + rng.normal(size=200)
        found = estimate_period(np.where((t < 50) | (t >= 150), x, np.nan))
        errors.append((found.value - 9.3) / found.stderr)
    assert np.sqrt(np.mean(np.square(errors))) < 1.25


def test_plain_whittle_seldom_misses_a_strong_seasonal_root_in_silence():
    airline, silent = ARIMA(0, 1, 1, (0, 1, 1, 12)), 0
    for x in airline.simulate(144, [-0.4, -0.85], n_samples=40, random_state=0):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            low, high = WhittleEstimator(airline).fit(x).conf_int()[1]
        silent += not caught and not low < -0.85 < high
    assert silent <= 2
