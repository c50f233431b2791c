import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_spec import (
    DebiasedWhittleEstimator,
    LatticeSpecTest,
    LikelihoodEstimator,
    PortmanteauTest,
    WhittleEstimator,
    rejection_rate,
)
from skspatial_spec import models as m
from skspatial_spec._spec_tests import scores

FIELD = m.SMA().simulate((9, 12), [0.15], random_state=0)


def test_the_statistic_is_the_weighted_sum_of_projected_correlations():
    test = LatticeSpecTest(WhittleEstimator(m.SAR()), "symmetric", n_bootstrap=1).fit(FIELD)
    w = 2 * np.pi * np.array(list(np.ndindex(9, 12)))[1:] / (9, 12)
    neighbours = 2 * np.cos(w).sum(axis=1)
    gain = 1 - test.estimator_.coef_[0] * neighbours
    u = np.abs(np.fft.fft2(FIELD).ravel()[1:]) ** 2 * gain**2
    design = np.column_stack([np.ones(len(u)), neighbours / gain])
    left = u / u.mean() - design @ np.linalg.lstsq(design, u / u.mean(), rcond=None)[0]
    terms = [
        (left @ np.cos(w @ h) / FIELD.size / np.maximum(np.abs(h), 1).prod()) ** 2
        for h in itertools.product(range(-4, 5), range(-5, 7))
    ]
    assert test.statistic_ == pytest.approx(FIELD.size * sum(terms) / 2)
    assert np.mean(test.process_**2) == pytest.approx(test.statistic_)
    assert test.process_.shape == tuple(map(len, test.frequencies_))


def test_auto_is_symmetric_only_for_the_default_on_a_field():
    def method(X, *args, **options):
        test = LatticeSpecTest(*args, n_bootstrap=1, **options).fit(X)
        assert ("orientation" in test.summary()) == (test.method_ != "symmetric" and X.ndim > 1)
        return test.method_

    assert method(FIELD, m.SAR()) == method(FIELD, LikelihoodEstimator(m.SAR())) == "symmetric"
    assert method(FIELD.ravel(), m.ARMA(1)) == method(FIELD, statistic="ks") == "martingale"
    assert method(FIELD, WhittleEstimator(m.SAR(), "hann")) == "martingale"
    with pytest.raises(ValueError, match="only statistic='cvm'"):
        method(FIELD, process="symmetric", statistic="ks")


def test_the_published_statistic_of_a_bare_model_keeps_its_periodogram():
    bare, named = (
        LatticeSpecTest(model, "martingale", n_bootstrap=1).fit(FIELD)
        for model in (m.SAR(), DebiasedWhittleEstimator(m.SAR()))
    )
    assert bare.statistic_ == named.statistic_


def test_the_process_is_positive_where_the_spectrum_is_too_low():
    test = LatticeSpecTest(n_bootstrap=1).fit(m.SAR().simulate((19, 19), [0.2], random_state=0))
    assert test.frequencies_[0][9] == 0 and test.process_[9, 9] > 0 > test.process_[0, 0]
    assert np.mean(test.process_**2) == pytest.approx(test.statistic_)


def test_whittles_law_gives_uniform_pvalues():
    test = LatticeSpecTest(m.SAR(), calibration="asymptotic")
    study = rejection_rate(test, m.SAR(), (24, 24), [0.12], n_replications=300, random_state=0)
    assert stats.kstest(study.pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("kind", [LatticeSpecTest, PortmanteauTest])
def test_exact_moments_simulated_ones_and_the_law_agree(kind, monkeypatch):
    X = m.SMA().simulate((18, 18), [0.1], random_state=0)
    test = kind(LikelihoodEstimator(m.SAR()), n_bootstrap=5000, random_state=0)
    law = kind(test.model, calibration="asymptotic").fit(X)
    exact = test.fit(X).statistic_, test.pvalue_
    assert law.statistic_ == pytest.approx(exact[0])
    assert law.pvalue_ == pytest.approx(exact[1], abs=0.04)
    monkeypatch.setattr(scores, "EXACT_CELLS", 0)
    assert_allclose([test.fit(X).statistic_, test.pvalue_], exact, rtol=0.1, atol=0.03)
    unseeded = kind(m.SAR(), n_bootstrap=9).fit(X)
    assert unseeded.score(X) == pytest.approx(unseeded.statistic_)
