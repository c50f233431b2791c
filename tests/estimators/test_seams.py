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
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skspatial_spec import (
    LikelihoodEstimator,
    OLSDetrender,
    PortmanteauTest,
    ReliabilityWarning,
    WhittleEstimator,
    diagnose,
)
from skspatial_spec._cli import cli
from skspatial_spec.model_selection import LatticeSplit, WholeField, neg_bic_scorer
from skspatial_spec.models import ARIMA, ARMA, SAR, SeparableAR
from skspatial_spec.plotting import ForecastDisplay, SpectrumDisplay

AR = ARMA(1, 0)
SERIES = AR.simulate(120, [0.3], random_state=0)
MONTHS = pd.period_range("2000-01", periods=123, freq="M")
by_bic = partial(GridSearchCV, scoring=neg_bic_scorer, cv=WholeField(), refit=False)


def incomparable(reason):
    return pytest.warns(ReliabilityWarning, match=f"not comparable.*{reason}")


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


def test_held_out_scores_cannot_choose_a_trend_or_differences():
    search = partial(GridSearchCV, cv=LatticeSplit(2), refit=False)
    exact = LikelihoodEstimator(AR, "ml", OLSDetrender())
    with incomparable("prefers the largest"):
        search(exact, {"detrender__degree": [0, 2]}).fit(SERIES)
    with incomparable("different data"):
        steps = make_pipeline(OLSDetrender(), WhittleEstimator(AR))
        search(steps, {"olsdetrender__degree": [0, 2]}).fit(SERIES)
    with incomparable("different differences"):
        search(WhittleEstimator(), {"model": [AR, ARIMA(1, 1)]}).fit(SERIES)
    fair = search(exact, {"model": [AR, ARMA(0, 1)]}, return_train_score=True).fit(SERIES)
    assert np.isfinite(fair.cv_results_["mean_test_score"]).all()


def test_criteria_of_different_data_are_not_comparable():
    steps = make_pipeline(FunctionTransformer(), LikelihoodEstimator(AR, "ml"))
    with incomparable("different data"):
        by_bic(steps, {"functiontransformer__func": [None, np.log]}).fit(SERIES + 10)
    with incomparable("different data"):
        test = PortmanteauTest(AR, n_bootstrap=9)
        by_bic(test, {"detrender": [OLSDetrender(0), OLSDetrender(1)]}).fit(SERIES)
    with incomparable("different data"):
        min(WhittleEstimator(AR).fit(x).aic(x) for x in (SERIES, np.diff(SERIES)))


def test_a_likelihood_fit_counts_the_trend_of_an_earlier_step():
    x, exact = SERIES + np.arange(120) / 20, LikelihoodEstimator(AR, "ml", OLSDetrender(0))
    own = by_bic(exact, {"detrender__degree": [1, 2, 3]}).fit(x)
    piped = by_bic(make_pipeline(OLSDetrender(), exact), {"olsdetrender__degree": [1, 2, 3]}).fit(x)
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (own, piped)), atol=1e-3)


def test_workers_tell_one_search_from_the_next():
    def search(degree, grid):
        steps = make_pipeline(OLSDetrender(degree), WhittleEstimator(AR))
        with parallel_config("threading"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            by_bic(steps, grid, n_jobs=2).fit(SERIES)
        return any("not comparable" in str(w.message) for w in caught)

    models = {"whittleestimator__model": [AR, ARMA(0, 1)]}
    assert not search(0, models) and not search(2, models)
    assert search(0, {"olsdetrender__degree": [0, 2]})


def test_future_covariates_are_checked_by_name_and_date(rng):
    table = pd.DataFrame(rng.normal(size=(123, 2)), MONTHS, ["rain", "sun"])
    fit = LikelihoodEstimator(AR).fit(SERIES + table.rain[:120], exog=table[:120])
    future = table[120:]
    right = fit.forecast(3, future).mean
    for same in (future[["sun", "rain"]], future.to_numpy(), future.to_timestamp(how="end")):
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


def test_codes_as_text_draw_a_warning_unless_they_are_named(rng):
    codes = rng.integers(4, size=120).astype(str)
    with pytest.warns(ReliabilityWarning, match="fitted as one slope"):
        LikelihoodEstimator(AR).fit(SERIES, exog=codes)
    with pytest.raises(ValueError, match="For a factor, name it"):
        LikelihoodEstimator(AR).fit(SERIES, exog=np.char.add("V", codes))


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
