import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from skspatial_spec import OLSDetrender, PortmanteauTest, WhittleEstimator, rejection_rate
from skspatial_spec.models import ARMA, SAR


class ZTest(BaseEstimator):
    def fit(self, X):
        self.statistic_ = X.sum() / np.sqrt(X.size)
        self.pvalue_ = stats.norm.sf(self.statistic_)
        return self


def test_power_of_a_test_whose_power_is_known():
    study = rejection_rate(
        ZTest(), lambda rng: rng.normal(0.3, size=25), n_replications=1000, random_state=0
    )
    assert study.rate == pytest.approx(stats.norm.sf(1.645 - 1.5), abs=3 * study.stderr)
    assert study.stderr == pytest.approx(0.0157, abs=3e-4)


def test_the_batched_study_agrees_with_fitting_each_field():
    fields = ARMA(1, 1).simulate(80, [0.5, 0.2], n_samples=20, random_state=0)
    test = make_pipeline(OLSDetrender(), PortmanteauTest(ARMA(1, 0), calibration="asymptotic"))
    source = iter(fields)
    study = rejection_rate(test, lambda rng: next(source), n_replications=20)
    assert study.pvalues == pytest.approx([test.fit(x)[-1].pvalue_ for x in fields], rel=1e-4)


def test_warp_speed_agrees_with_the_full_bootstrap_and_any_n_jobs():
    design = PortmanteauTest(WhittleEstimator(), n_bootstrap=99), SAR(), (12, 12), [0.08]
    full = rejection_rate(*design, n_replications=500, random_state=0)
    serial, parallel = (
        rejection_rate(*design, n_replications=500, method="warp", n_jobs=n, random_state=0)
        for n in (1, 2)
    )
    assert_array_equal(serial.statistics, full.statistics)
    assert_array_equal(serial.pvalues, parallel.pvalues)
    assert serial.rate == pytest.approx(full.rate, abs=3 * serial.stderr)
    assert serial.stderr > full.stderr


def test_bad_studies():
    with pytest.raises(ValueError, match="bootstrap"):
        rejection_rate(PortmanteauTest(calibration="asymptotic"), ARMA(), 50, method="warp")
    with pytest.raises(ValueError, match="shape"):
        rejection_rate(PortmanteauTest(), ARMA())
    with pytest.raises(ValueError, match="not a test"):
        rejection_rate(OLSDetrender(), ARMA(), 50)
