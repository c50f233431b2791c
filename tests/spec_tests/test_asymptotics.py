import numpy as np
import pytest
from scipy import stats

from skspatial_spec import (
    DebiasedWhittleEstimator,
    LatticeSpecTest,
    ModifiedWhittleEstimator,
    PortmanteauTest,
    WhittleEstimator,
    rejection_rate,
)
from skspatial_spec._spec_tests.laws import NestedChiSquare
from skspatial_spec.models import ARMA, SAR


@pytest.mark.parametrize("kind", [PortmanteauTest, LatticeSpecTest])
@pytest.mark.parametrize("calibration", ["auto", "asymptotic"])
def test_truncation_does_not_reject_a_true_model(kind, calibration):
    X = SAR().simulate((320, 320), [0.2], random_state=0)
    modified, debiased = (
        kind(model, calibration=calibration).fit(X)
        for model in (
            ModifiedWhittleEstimator(SAR(), truncation=2),
            DebiasedWhittleEstimator(SAR()),
        )
    )
    assert modified.estimator_.truncation_ == (2, 2)
    assert modified.pvalue_ == pytest.approx(debiased.pvalue_, abs=0.01)


@pytest.mark.parametrize("statistic", ["ks", "smooth"])
def test_tapered_laws_are_not_conservative(statistic):
    tapered = WhittleEstimator(SAR(), "hann")
    test = LatticeSpecTest(tapered, statistic=statistic, calibration="asymptotic")
    study = rejection_rate(test, SAR(), (8, 8, 8), [0.1], n_replications=400, random_state=0)
    assert 0.03 <= study.rate <= 0.08


def test_the_nested_law_with_uneven_variances_is_the_simulated_one(rng):
    dfs, variances = (2, 3, 7), (3.0, 2.5, 2.0, 1.6, 1.5, 1.2, 1.0)
    sums = np.cumsum(variances * rng.standard_normal((100_000, 7)) ** 2, axis=1)
    surprise = -stats.chi2.logsf(sums[:, np.array(dfs) - 1], dfs).min(axis=1)
    for level in (0.2, 0.05, 0.01):
        found = NestedChiSquare(dfs, variances).sf(np.quantile(surprise, 1 - level))
        assert found == pytest.approx(level, rel=0.1)


@pytest.mark.parametrize(
    "test, shape",
    [
        (PortmanteauTest(SAR()), (48, 48)),
        (PortmanteauTest(SAR(), 2), (48, 48)),
        (PortmanteauTest(SAR(), alternative=SAR(2), side="less"), (48, 48)),
        (PortmanteauTest(ARMA(1, 0), alternative=ARMA(3, 0)), (2400,)),
        (LatticeSpecTest(SAR()), (48, 48)),
        (LatticeSpecTest(SAR(), "martingale"), (48, 48)),
        (LatticeSpecTest(SAR(), statistic="smooth"), (48, 48)),
        (LatticeSpecTest(SAR(), statistic="directional", alternative=SAR(2)), (48, 48)),
        (LatticeSpecTest(ARMA(1, 0), statistic="ks"), (2400,)),
    ],
    ids=str,
)
def test_large_lattice_laws_agree_with_sign_flips(test, shape, monkeypatch):
    def striped(rng, size):
        deviation = np.where(np.arange(size[-1]) % 24 < 6, 4.0, 1.0)
        return rng.standard_normal(size) * deviation

    monkeypatch.setattr("skspatial_spec._spec_tests.runner.LARGE_LATTICE", 1000)
    monkeypatch.setattr("skspatial_spec._estimators.choice._SMALL_FIELD", 0)
    X = test.model.simulate(shape, [0.15], innovations=striped, random_state=0)
    law = test.fit(X).null_law_
    plain = test.set_params(bootstrap="iid").fit(X).null_law_
    test.set_params(bootstrap="wild", calibration="bootstrap", n_bootstrap=2999, random_state=0)
    null = test.fit(X).null_distribution_
    assert np.mean(null > law.isf(0.1)) == pytest.approx(0.1, abs=0.04)
    assert np.mean(null > plain.isf(0.1)) > 0.17
