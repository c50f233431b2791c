import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import skspatial_spec as sk
from skspatial_spec._lattice.autoregression import Autoregression
from skspatial_spec.models import ARFIMA, ARMA

MODEL, COEF = ARMA(2, 0), [1.65, -0.69]
SAMPLES = MODEL.simulate(200, COEF, n_samples=100, random_state=0)
#: The sample whose ends lie furthest apart.
JUMPY = SAMPLES[np.abs(SAMPLES[:, 0] - SAMPLES[:, -1]).argmax()]


def test_whitening_is_the_cholesky_factor_and_colouring_its_inverse(rng):
    fit = Autoregression(SAMPLES[0])
    covariance = linalg.toeplitz(ARMA(fit.order).autocovariance(np.arange(9), -fit.polynomial[1:]))
    errors = rng.standard_normal((3, 9))
    series = errors @ np.linalg.cholesky(covariance).T
    assert fit.order > 1
    assert_allclose(fit.colour(errors), series, atol=1e-8)
    assert_allclose(fit.whiten(series), errors, atol=1e-8)


def test_expected_jump_is_the_mean_jump():
    fit = Autoregression(MODEL.simulate(4000, COEF, random_state=0))
    coef = -fit.polynomial[1:]
    others = ARMA(fit.order).simulate(
        300, coef, sigma2=fit.variance, n_samples=2000, random_state=1
    )
    assert np.mean([fit.jump(x) for x in others]) == pytest.approx(fit.expected_jump(), rel=0.1)


def test_an_untapered_fit_warns_and_the_default_test_tapers():
    with pytest.warns(sk.ReliabilityWarning, match="ends far from where it begins"):
        plain = sk.WhittleEstimator(MODEL).fit(JUMPY)
    test = sk.PortmanteauTest(MODEL, n_bootstrap=9).fit(JUMPY)
    assert plain.sigma2_ > 2
    assert test.estimator_.sigma2_ == pytest.approx(1, abs=0.3)
    assert test.score(JUMPY) == pytest.approx(test.statistic_)
    exact = sk.PortmanteauTest(MODEL, residuals="exact", n_bootstrap=1).fit(JUMPY)
    assert_allclose(test.correlations_, exact.correlations_, atol=0.03)
    assert "tapered" in str(sk.diagnose(JUMPY, models=[MODEL], method="whittle", n_bootstrap=39))


def test_ordinary_series_get_no_taper():
    for data in (sk.datasets.load_sunspots(), sk.datasets.load_nile_minima()):
        assert sk.PortmanteauTest(MODEL, n_bootstrap=1).fit(data.data).estimator_.taper is None


@pytest.mark.parametrize(
    "test",
    [sk.PortmanteauTest(MODEL, n_bootstrap=9), sk.LatticeSpecTest(MODEL, n_bootstrap=9)],
    ids=["portmanteau", "lattice"],
)
def test_size_on_a_smooth_series(test):
    study = sk.rejection_rate(test, MODEL, 200, COEF, n_replications=500, alpha=0.1, random_state=0)
    assert study.rate == pytest.approx(0.1, abs=0.04)


@pytest.mark.parametrize("options", [{"method": "ljung-box"}, {"residuals": "time"}])
def test_large_sample_laws_that_fail_on_a_smooth_series_warn(options):
    with pytest.warns(sk.ReliabilityWarning, match="not reliable"):
        sk.PortmanteauTest(MODEL, calibration="asymptotic", **options).fit(JUMPY)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*Use LikelihoodEstimator", "ignore:.*may have a unit root")
def test_gaps_do_not_trap_the_fit_among_rough_models(rng):
    gappy = np.where(rng.random(200) < 0.2, np.nan, SAMPLES[:30])
    for x in gappy:
        free = sk.DebiasedWhittleEstimator(MODEL, covariance="asymptotic").fit(x)
        held = ARMA(2, 0, fixed={"ar1": COEF[0], "ar2": COEF[1]})
        truth = sk.DebiasedWhittleEstimator(held, covariance="asymptotic").fit(x)
        assert free.score(x) >= truth.score(x)


def test_local_whittle_warns_where_it_is_inconsistent():
    with pytest.warns(sk.ReliabilityWarning, match="differences"):
        sk.LocalWhittleEstimator().fit(ARFIMA().simulate(1000, [0.3], random_state=0).cumsum())


def test_a_flat_end_does_not_stand_for_a_long_series(rng):
    x = np.append(rng.standard_normal(5000), np.linspace(0, 1, 4200))
    assert sk.MarginalTest(n_bootstrap=19, random_state=0).fit(x).pvalue_ == 0.05
    assert sk.PortmanteauTest(ARMA(1), n_bootstrap=1).fit(x).estimator_.taper is None


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("series", [JUMPY, ARMA(1).simulate(200, [0.7], random_state=0)])
def test_power_is_kept_at_a_moving_averages_unit_root(series):
    model = ARMA(0, 1, fixed={"ma1": 0.9999})
    test = sk.PortmanteauTest(model, n_bootstrap=99, random_state=0).fit(series)
    assert test.pvalue_ == 0.01 and test.critical_values_[0.05] < 10


def test_the_jump_does_not_inflate_a_tapered_fits_kurtosis():
    fit = sk.WhittleEstimator(MODEL, ("tukey", 0.2)).fit(JUMPY)
    assert fit.sigma2_stderr_ / fit.sigma2_ == pytest.approx(np.sqrt(2 / 200), rel=0.3)
