"""Box-Cox powers and the time axis of LikelihoodEstimator, and shifts in a trend."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_spec import LikelihoodEstimator, OLSDetrender, PortmanteauTest
from skspatial_spec._field.field import as_field
from skspatial_spec._lattice.boxcox import BoxCox
from skspatial_spec.models import ARMA, SeparableAR


@pytest.fixture
def skewed():
    x = np.exp(ARMA(1, 0).simulate(120, [0.6], random_state=0))
    x[[30, 31, 77]] = np.nan
    return x


def test_the_likelihood_of_a_logarithm_is_the_lognormal_one(skewed):
    fit, y = LikelihoodEstimator(method="ml", power=0).fit(skewed), skewed[~np.isnan(skewed)]
    expected = stats.lognorm.logpdf(y, *stats.lognorm.fit(y, floc=0)).sum()
    assert fit.log_likelihood_ == pytest.approx(expected)
    assert fit.bic(skewed) < LikelihoodEstimator(method="ml").fit(skewed).bic(skewed)


@pytest.mark.parametrize("power", [-1, 0, 0.5])
def test_the_gain_of_a_power_does_not_depend_on_the_units(skewed, power):
    def gain(x):
        fits = (LikelihoodEstimator(ARMA(1, 0), power=p).fit(x) for p in (power, 1))
        return np.subtract(*(fit.log_likelihood_ for fit in fits))

    assert [gain(1e12 * skewed), gain(1e-12 * skewed)] == pytest.approx([gain(skewed)] * 2)


def test_predictions_draws_and_tests_are_those_of_the_transformed_data(skewed):
    fit = LikelihoodEstimator(ARMA(1, 0), power="auto").fit(skewed)
    plain = LikelihoodEstimator(ARMA(1, 0)).fit(np.log(skewed))
    assert fit.power_ == 0 and "logarithm" in fit.summary()
    filled = fit.impute(skewed)
    centre, spread = plain.impute(np.log(skewed), return_std=True)
    assert_allclose(filled, np.exp(centre + spread**2 / 2))
    assert (filled == skewed).sum() == 117
    for key in ("median", "lower", "upper"):
        assert_allclose(fit.forecast(5)[key], np.exp(plain.forecast(5)[key]))
    assert_allclose(fit.sample(random_state=0), np.exp(plain.sample(random_state=0)))
    assert_allclose(
        fit.sample(given=skewed, random_state=0),
        np.exp(plain.sample(given=np.log(skewed), random_state=0)),
    )
    tests = (PortmanteauTest(e, n_bootstrap=19, random_state=0) for e in (fit, plain))
    first, second = (t.fit(x) for t, x in zip(tests, (skewed, np.log(skewed)), strict=True))
    assert first.statistic_ == pytest.approx(second.statistic_)
    assert first.score(skewed) == pytest.approx(first.statistic_)


def test_auto_leaves_gaussian_data_alone_and_a_power_refuses_negative_ones(rng):
    x = rng.normal(size=200)
    assert {LikelihoodEstimator(power="auto").fit(y).power_ for y in (x, x + 4)} == {1}
    with pytest.raises(ValueError, match="not negative"):
        LikelihoodEstimator(power=0.5).fit(x)
    with pytest.raises(ValueError, match="power must be"):
        LikelihoodEstimator(power="log").fit(x)
    assert LikelihoodEstimator(power=0.5).fit(np.maximum(x, 0)).forecast(2).lower.min() == 0


def test_a_cube_is_forecast_along_its_dates_in_any_order_of_axes(rng):
    dates = pd.date_range("2020-01-01", periods=16, freq="QS")
    values = rng.normal(size=(16, 4, 5)) + 3 * (np.arange(16) % 4 == 1)[:, None, None]
    cube = xr.DataArray(values, {"when": dates}, ("when", "y", "x"))
    terms = OLSDetrender(0, seasonal=4, shifts=["2022"])
    first, *others = (
        LikelihoodEstimator(SeparableAR(), detrender=terms).fit(cube.transpose(*order)).forecast(2)
        for order in (("when", "y", "x"), ("x", "when", "y"), ("y", "x", "when"))
    )
    assert first.mean.shape == (2, 4, 5) and str(first.mean.when.values[1])[:7] == "2024-04"
    assert (first.mean[1] - first.mean[0]).mean() == pytest.approx(3, abs=0.5)
    for other in others:
        assert_allclose(other.upper.transpose(*cube.dims), first.upper, atol=2e-3)
    terms.set_params(shifts=[8])
    bare = LikelihoodEstimator(SeparableAR(), detrender=terms, time_axis=0).fit(values)
    assert_allclose(bare.forecast(2).mean, first.mean)


@pytest.mark.parametrize(
    "index, when",
    [
        (range(40), 15),
        (range(1884, 1924), "1899"),
        (pd.date_range("2000-01-31", periods=40, freq="ME"), "2001-04"),
        (pd.period_range("2000-01", periods=40, freq="M"), pd.Timestamp("2001-04-01")),
    ],
)
def test_a_shift_is_the_difference_of_two_means(rng, index, when):
    x = pd.Series(rng.normal(size=40), index)
    fit = OLSDetrender(0, shifts=[when]).fit(x)
    assert fit.terms_ == ["intercept", "shift(15)"]
    assert fit.coef_[1] == pytest.approx(x.iloc[15:].mean() - x.iloc[:15].mean())


@pytest.mark.parametrize("when, message", [(1899, "as text"), ("spring", "cannot be placed")])
def test_a_shift_outside_the_data_is_refused(rng, when, message):
    with pytest.raises(ValueError, match=message):
        OLSDetrender(shifts=[when]).fit(pd.Series(rng.normal(size=40), range(1884, 1924)))


def test_a_root_that_leads_at_the_untransformed_coefficients_must_also_win_a_refit(skewed):
    gains = {BoxCox(0.5): 30.0, BoxCox(0.0): 20.0}
    estimator, rooted = LikelihoodEstimator(ARMA(1, 0)), (np.log(skewed) + 4) ** 2
    powers = [estimator._best_scale(as_field(x), None, gains).power for x in (skewed, rooted)]
    assert powers == [0, 0.5]
