"""The long-run variance, and errors that are scaled by their volatility."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

from skspatial_spec import PortmanteauTest
from skspatial_spec._spec_tests.portmanteau.volatility import garch_deviations
from skspatial_spec.models import ARIMA, ARMA

AR = ARMA(1, 0)


def garch(n, alpha=0.2, beta=0.7):
    shocks, variances = np.random.default_rng(0).standard_normal(n), np.ones(n)
    for t in range(1, n):
        variances[t] = 1 - alpha - beta + (alpha * shocks[t - 1] ** 2 + beta) * variances[t - 1]
    return shocks * np.sqrt(variances), np.sqrt(variances)


E, SIGMA = garch(400)
X = signal.lfilter([1], [1, -0.5], E)


def lagged(x, count):
    """Column j holds x, j + 1 steps earlier."""
    return linalg.toeplitz(np.append(0, x[:-1]), np.zeros(count))


def ar_errors(test):
    ar = test.estimator_.coef_[0]
    errors = signal.lfilter([1, -ar], [1], X - X.mean())
    return errors - errors.mean(), ar ** np.arange(len(X) - 1)


def projected(count, nuisance):
    weights = np.eye(len(nuisance), count)
    return weights - np.outer(nuisance, nuisance @ weights) / (nuisance @ nuisance)


@pytest.mark.parametrize(("bandwidth", "used"), [(None, 5), (0, 0), (12, 12)])
def test_the_long_run_variance_is_newey_and_wests(bandwidth, used):
    test = PortmanteauTest(AR, 3, robust="long-run", bandwidth=bandwidth).fit(X)
    errors, score = ar_errors(test)
    terms = errors[:, None] * (lagged(errors, 399) @ projected(3, score))
    kernel = linalg.toeplitz(np.maximum(1 - np.arange(400) / (used + 1), 0))
    expected = terms.sum(axis=0) @ np.linalg.solve(terms.T @ kernel @ terms, terms.sum(axis=0))
    assert test.statistic_ == pytest.approx(expected, rel=1e-6)
    assert test.pvalue_ == pytest.approx(stats.chi2.sf(expected, 3), rel=1e-5)
    assert "long-run" in str(test.summary())
    if not used:
        assert PortmanteauTest(AR, 3, robust=True).fit(X).statistic_ == test.statistic_


@pytest.mark.parametrize("options", [{"robust": "long-run"}, {"volatility": "garch"}])
def test_aiming_at_a_lag_is_testing_that_lag(options):
    general = PortmanteauTest(AR, 1, **options).fit(X)
    aimed = PortmanteauTest(AR, 1, weights=[1], side="greater", **options).fit(X)
    assert aimed.statistic_**2 == pytest.approx(general.statistic_)


def test_scaled_white_noise_gives_box_and_pierces_statistic():
    scaled = (E - E.mean()) / SIGMA
    scaled -= scaled.mean()
    correlations = scaled @ lagged(scaled, 4) / (scaled @ scaled)
    test = PortmanteauTest(max_lag=4, volatility=SIGMA).fit(E)
    assert_allclose(test.correlations_, correlations)
    assert test.pvalue_ == pytest.approx(stats.chi2.sf(400 * correlations @ correlations, 4))


def test_scaled_weights_are_projected_off_the_effect_of_the_estimate():
    test = PortmanteauTest(AR, 2, volatility=SIGMA).fit(X)
    errors, score = ar_errors(test)
    scaled = errors / SIGMA
    # An AR(1)'s error falls by the last value for each unit of its coefficient.
    derivative = signal.lfilter([0, 1], [1, -score[1]], errors) / SIGMA
    effect = score * (errors @ scaled) * np.mean(1 / SIGMA)
    effect[:20] = derivative @ lagged(scaled, 20)
    scaled -= scaled.mean()
    sums = scaled @ lagged(scaled, 399) / (scaled @ scaled) @ (weights := projected(2, effect))
    expected = 400 * sums @ np.linalg.solve(weights.T @ weights, sums)
    assert test.statistic_ == pytest.approx(expected, rel=1e-6)


def test_the_garch_fit_finds_the_true_deviations():
    errors, sigma = garch(20_000)
    assert np.abs(np.log(garch_deviations(errors) * errors.std() / sigma)).mean() < 0.02


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(1e-6, 1e6), st.floats(-10, 10))
def test_units_do_not_matter(scale, shift):
    for volatility in ("garch", SIGMA):
        test = PortmanteauTest(AR, 2, volatility=volatility, robust="long-run")
        expected = test.fit(X).statistic_
        assert test.fit(scale * (X + shift)).statistic_ == pytest.approx(expected, rel=1e-3)


def test_deviations_line_up_with_an_integrated_series():
    walk = np.append(0, np.cumsum(E))
    test = PortmanteauTest(ARIMA(0, 1, 0), 4, volatility=np.append(9, SIGMA)).fit(walk)
    steps = PortmanteauTest(max_lag=4, volatility=SIGMA).fit(E)
    assert_allclose(test.correlations_, steps.correlations_, atol=1e-6)


def test_scaling_works_with_a_lagged_response():
    test = PortmanteauTest(max_lag=3, volatility=SIGMA[1:]).fit(X[1:], exog=X[:-1])
    model = PortmanteauTest(AR, 3, volatility=SIGMA).fit(X)
    assert_allclose(test.zscores_, model.zscores_, atol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": "hac"}, "long-run"),
        ({"bandwidth": 3}, "needs robust"),
        ({"robust": "long-run", "bandwidth": 101}, "bandwidth"),
        ({"volatility": "arch"}, "garch"),
        ({"volatility": SIGMA[1:]}, "400 values"),
        ({"volatility": 0 * SIGMA}, "positive"),
        ({"volatility": "garch", "method": "ljung-box"}, "transformed"),
        ({"volatility": "garch", "calibration": "bootstrap"}, "volatility"),
        ({"volatility": "garch", "residuals": "frequency"}, "time-domain"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        PortmanteauTest(**options).fit(E)


def test_a_field_is_refused():
    with pytest.raises(ValueError, match="for series"):
        PortmanteauTest(volatility="garch").fit(E.reshape(20, 20))
