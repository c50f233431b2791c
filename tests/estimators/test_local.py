import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skspatial_spec import LocalWhittleEstimator
from skspatial_spec.datasets import load_nile_minima
from skspatial_spec.models import FractionalField


@pytest.mark.parametrize(
    "bandwidth, m, d", [(0.6, 49, 0.4592770), (68, 68, 0.4090443), (None, 68, 0.4090443)]
)
def test_nile_matches_pyelw_1_0_2(bandwidth, m, d):
    fit = LocalWhittleEstimator(bandwidth).fit(load_nile_minima().data)
    assert (fit.bandwidth_, fit.d_) == (m, pytest.approx(d, abs=1e-6))
    assert fit.stderr_ > fit.asymptotic_stderr_ == pytest.approx(0.5 / np.sqrt(m))


def test_log_periodogram_is_a_regression():
    x = load_nile_minima().data
    line = stats.linregress(-2 * np.log(np.arange(1, 41)), np.log(np.abs(np.fft.fft(x)[1:41]) ** 2))
    assert LocalWhittleEstimator(40, "log-periodogram").fit(x).d_ == pytest.approx(line.slope)


def test_standard_errors_on_rectangles():
    fits = [
        LocalWhittleEstimator().fit(X)
        for X in FractionalField().simulate((40, 70), [0.4], n_samples=200, random_state=0)
    ]
    for value, error in (("d_", "stderr_"), ("d_log_periodogram_", "stderr_log_periodogram_")):
        estimates = [getattr(fit, value) for fit in fits]
        assert np.mean(estimates) == pytest.approx(0.4, abs=0.04)
        assert np.std(estimates) == pytest.approx(getattr(fits[0], error), rel=0.15)


def test_bad_bandwidths_and_the_edge(rng):
    for bandwidth in (1, 51, 1.5, "wide"):
        with pytest.raises(ValueError, match="bandwidth"):
            LocalWhittleEstimator(bandwidth).fit(rng.standard_normal(100))
    with pytest.warns(ConvergenceWarning, match="edge"):
        LocalWhittleEstimator().fit(np.diff(np.pad(rng.standard_normal(500), 3), 3))
