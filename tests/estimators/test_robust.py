import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from skspatial_spec import DebiasedWhittleEstimator, ModifiedWhittleEstimator, WhittleEstimator
from skspatial_spec.models import ARMA, SAR


@pytest.mark.parametrize("kind", [WhittleEstimator, ModifiedWhittleEstimator])
def test_an_autoregression_gets_whites_standard_errors(kind, rng):
    deviation = np.where(np.arange(40_000) % 12 < 3, 4.0, 1.0)
    x = signal.lfilter([1], [1, -0.5, 0.3], deviation * rng.standard_normal(40_000))
    past = np.column_stack([x[1:-1], x[:-2]])
    terms = past * (x[2:] - past @ np.linalg.lstsq(past, x[2:], rcond=None)[0])[:, None]
    bread = np.linalg.inv(past.T @ past)
    fit = kind(ARMA(2, 0), covariance="robust").fit(x)
    assert_allclose(fit.covariance_, bread @ terms.T @ terms @ bread, rtol=0.08)
    assert fit.stderr_[0] > 1.2 * kind(ARMA(2, 0)).fit(x).stderr_[0]


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_even_variance_changes_little_and_a_tripled_half_adds_its_factor(gaps, rng):
    X = SAR().simulate((100, 100), [0.1], random_state=0)
    X[rng.random(X.shape) < gaps] = np.nan
    for scale, factor in ((1, 1), (3, 41 / 25)):
        X[50:] *= scale
        usual, robust = (
            DebiasedWhittleEstimator(SAR(), covariance=c).fit(X) for c in ("auto", "robust")
        )
        assert robust.covariance_ == pytest.approx(factor * usual.covariance_, rel=0.1)
        assert robust.leakage_ == usual.leakage_


def test_the_scale_allows_for_clustered_volatility(rng):
    draws = rng.standard_normal((200, 2500)) * rng.choice([1, 3], (200, 500)).repeat(5, axis=1)
    fits = [WhittleEstimator(covariance="robust").fit(x) for x in draws[:20]]
    assert np.mean([f.sigma2_stderr_ for f in fits]) == pytest.approx(draws.var(1).std(), rel=0.12)
