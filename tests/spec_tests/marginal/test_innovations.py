import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_spec import MarginalTest, ReliabilityWarning, rejection_rate
from skspatial_spec.models import ARMA, SAR, WhiteNoise

AR = ARMA(1, 0)


def test_the_statistic_is_anderson_darling_of_the_residuals():
    x = 5 * AR.simulate(200, [0.5], random_state=0)
    test = MarginalTest(model=AR, n_bootstrap=1).fit(x)
    centred = x - x.mean()
    residuals = (centred[1:] - test.estimator_.coef_[0] * centred[:-1])[:-1]
    assert_allclose(test.innovations_[1:-1], residuals, atol=1e-9)
    known = {"loc": residuals.mean(), "scale": residuals.std()}
    peer = stats.goodness_of_fit(stats.norm, residuals, known_params=known, n_mc_samples=1)
    assert test.statistic_ == pytest.approx(peer.statistic) == test.score(x)
    assert test.method_ == "innovations" and "norm innovations" in test.summary()


def test_innovations_show_what_dependence_hides(rng):
    x = AR.simulate(300, [0.95], innovations=stats.uniform(), random_state=0)
    options = {"n_bootstrap": 99, "random_state": 0}
    assert MarginalTest(**options).fit(x).pvalue_ > 0.05
    assert MarginalTest(model=AR, **options).fit(x).pvalue_ == 0.01
    x[rng.random(300) < 0.05] = np.nan
    assert MarginalTest(model=AR, **options).fit(x).pvalue_ == 0.01
    assert MarginalTest("uniform", model=AR, **options).fit(x).pvalue_ > 0.05


@pytest.mark.parametrize(
    "model, shape, coef, law, gaps",
    [(AR, (80,), [0.7], stats.expon(), 0), (SAR(), (10, 10), [0.15], stats.norm(), 0.1)],
)
def test_size(model, shape, coef, law, gaps, rng):
    test = MarginalTest(law, model=model, n_bootstrap=4)
    options = {"innovations": law, "observed": rng.random(shape) >= gaps, "random_state": 0}
    study = rejection_rate(test, model, shape, coef, n_replications=300, alpha=0.2, **options)
    assert study.rate == pytest.approx(0.2, abs=0.07)


def test_rounding_matters_only_if_whitening_does_not_blur_it():
    test = MarginalTest(model=AR, n_bootstrap=19, random_state=0)
    test.fit((2 * AR.simulate(2000, [0.6], random_state=0)).round())
    with pytest.warns(ReliabilityWarning, match="Ties"):
        test.fit((2 * AR.simulate(2000, [0.0], random_state=0)).round())


@pytest.mark.parametrize(
    "options, message",
    [({"method": "delta"}, "either method or model"), ({"calibration": "asymptotic"}, "bootstrap")],
)
def test_bad_parameters_name_the_cause(options, message, rng):
    with pytest.raises(ValueError, match=message):
        MarginalTest(model=WhiteNoise(), **options).fit(rng.standard_normal(50))
