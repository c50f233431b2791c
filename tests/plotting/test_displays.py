import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skspatial_spec as sk
from skspatial_spec import LikelihoodEstimator, OLSDetrender, plotting
from skspatial_spec.models import ARIMA, SAR, Exponential, SeparableAR, WhiteNoise
from skspatial_spec.plotting import ForecastDisplay, VariogramDisplay


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("shape", [(120,), (14, 15), (7, 8, 9)])
def test_displays_show_the_fitted_numbers(shape):
    X = SAR().simulate(shape, [0.1], random_state=0)
    options = {"n_bootstrap": 39, "random_state": 0}
    tests = (
        sk.MarginalTest(**options),
        sk.PortmanteauTest(SAR(), **options),
        sk.LatticeSpecTest(SAR(), calibration="asymptotic"),
    )
    pipeline = make_pipeline(sk.OLSDetrender(), *tests).fit(X)
    field = plotting.FieldDisplay.from_estimator(pipeline, X)
    assert_allclose(field.data - field.residuals, pipeline[0].trend_, atol=1e-12)
    spectrum = plotting.SpectrumDisplay.from_estimator(pipeline, X)
    assert np.mean(np.hstack(spectrum.periodograms) / np.hstack(spectrum.fitted)) == pytest.approx(
        1, abs=0.1
    )
    assert_allclose(
        plotting.ResidualCorrelationDisplay.from_estimator(pipeline).zscores, tests[1].zscores_
    )
    assert_allclose(plotting.ProcessDisplay.from_estimator(pipeline).process, tests[2].process_)
    for test in tests[1:]:
        null = plotting.NullDistributionDisplay.from_estimator(test)
        assert null.density @ np.diff(null.edges) == pytest.approx(0.98, abs=0.02)
        assert null.ax_.lines[-1].get_xdata()[0] == test.statistic_
    qq = plotting.QQDisplay.from_estimator(pipeline, X)
    assert np.mean((qq.lower <= qq.observed) & (qq.observed <= qq.upper)) > 0.8
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()


def test_cycle_scan_on_given_axes():
    test = sk.CycleTest(n_bootstrap=39).fit(sk.datasets.load_sunspots().data)
    ax = pyplot.subplots()[1]
    assert plotting.CycleScanDisplay.from_estimator(test, ax=ax).ax_ is ax
    assert_allclose(ax.lines[0].get_ydata(), test.scan_)


def test_labels_reach_the_axes(wheat):
    frame = pd.DataFrame(
        wheat,
        pd.Index(3.3 * np.arange(20), name="north"),
        pd.Index([f"p{k}" for k in range(25)], name="plot"),
    )
    ax = plotting.FieldDisplay.from_estimator(sk.OLSDetrender().fit(frame), frame).ax_[0]
    assert (ax.get_ylabel(), ax.get_xlabel(), ax.get_xticklabels()[0].get_text()) == (
        "north",
        "plot",
        "p0",
    )
    assert max(ax.get_ylim()) > 60


def test_the_wrong_estimator_is_named(wheat):
    with pytest.raises(ValueError, match="CycleTest"):
        plotting.CycleScanDisplay.from_estimator(sk.OLSDetrender().fit(wheat))


def test_the_forecast_and_the_variogram_show_the_fits_own_numbers(wheat):
    x = pd.Series(np.cumsum(wheat.ravel()[:60]), pd.period_range("2000-01", periods=60, freq="M"))
    fit = LikelihoodEstimator(ARIMA(0, 1, 0), detrender=OLSDetrender(1)).fit(x)
    shown = ForecastDisplay.from_estimator(fit, 1)
    assert_allclose(shown.upper, fit.forecast(1).upper)
    fit = LikelihoodEstimator(Exponential()).fit(wheat)
    shown = VariogramDisplay.from_estimator(fit, wheat)
    assert shown.observed[0][1] == pytest.approx(np.mean((wheat[2:] - wheat[:-2]) ** 2) / 2)
    assert_allclose(shown.fitted[1], fit.sigma2_ * -np.expm1(-shown.lags[1] / fit.coef_[0]))


def test_the_variograms_lines_allow_for_a_trend_of_many_terms():
    X = SAR().simulate((12, 12), [0.2], random_state=0)
    terms = OLSDetrender(0, row_effects=True)
    fit = LikelihoodEstimator(WhiteNoise(), detrender=terms).fit(X)
    shown = VariogramDisplay.from_estimator(fit, X)
    assert_allclose(shown.fitted[0], fit.sigma2_ * 11 / 12)
    assert_allclose(shown.fitted[1], fit.sigma2_)


def test_the_field_of_a_likelihood_fit_shows_its_own_trend(wheat):
    fit = sk.LikelihoodEstimator(SAR(), detrender=sk.OLSDetrender(1)).fit(wheat[:10, :12])
    shown = plotting.FieldDisplay.from_estimator(fit, wheat[:10, :12])
    assert_allclose(shown.data - shown.residuals, fit.trend_)
    steps = make_pipeline(sk.OLSDetrender(1), sk.LikelihoodEstimator()).fit(wheat)
    assert_allclose(plotting.FieldDisplay.from_estimator(steps, wheat).data, wheat)


def test_the_process_of_a_cube_is_shown_along_the_axis_that_misfits():
    X = SeparableAR().simulate((5, 6, 12), [0, 0, 0.6], random_state=0)
    test = sk.LatticeSpecTest(n_bootstrap=9, random_state=0).fit(X)
    assert plotting.ProcessDisplay.from_estimator(test).ax_.get_xlabel().endswith("axis 2")
