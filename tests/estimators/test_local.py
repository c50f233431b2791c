import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special, stats
from sklearn.exceptions import ConvergenceWarning

from skspatial_spec import LocalWhittleEstimator, ReliabilityWarning
from skspatial_spec.datasets import load_nile_minima, load_sunspots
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


@pytest.mark.parametrize(
    "series, degree, d",
    [
        (load_nile_minima().data, 0, 0.4074585),
        (load_nile_minima().data, 1, 0.3970666),
        (load_sunspots().data, 0, -0.0115512),
        (load_sunspots().data, 2, -0.1334083),
        (load_nile_minima().data.cumsum(), 1, 1.4067856),
    ],
)
def test_exact_matches_two_step_elw_of_pyelw_1_0_2(series, degree, d):
    fit = LocalWhittleEstimator(method="exact", degree=degree).fit(series)
    assert fit.d_ == pytest.approx(d, abs=1e-6) and f"degree {degree}" in fit.summary()


@pytest.mark.parametrize("d", [-0.4, 0.6, 1.4])
def test_exact_is_nearly_unbiased_under_a_trend(d, rng):
    weights = special.binom(np.arange(512) + d - 1, np.arange(512))
    series = signal.lfilter(weights, 1, rng.standard_normal((60, 512))) + 5 * np.arange(512)
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        fits = [LocalWhittleEstimator(method="exact").fit(x) for x in series]
    assert np.mean([fit.d_ for fit in fits]) == pytest.approx(d, abs=0.05)
    assert np.std([fit.d_ for fit in fits]) == pytest.approx(fits[0].stderr_, rel=0.3)


@given(st.integers(-12, 12), st.floats(-1e3, 1e3), st.floats(-100, 100))
def test_exact_ignores_units_level_and_slope(power, level, slope):
    x = np.random.default_rng(0).standard_normal(200).cumsum()
    moved = 10.0**power * (x + level + slope * np.arange(200))
    first, second = (LocalWhittleEstimator(method="exact").fit(y).d_ for y in (x, moved))
    assert first == pytest.approx(second, abs=1e-6)


def test_each_method_warns_beyond_its_range(rng):
    walk = rng.standard_normal(500).cumsum()
    with pytest.warns(ReliabilityWarning, match="method='exact'"):
        LocalWhittleEstimator().fit(walk)
    with pytest.warns(ReliabilityWarning, match="differences, and add 1"):
        LocalWhittleEstimator(method="exact").fit(walk.cumsum())


@pytest.mark.parametrize(
    "X, degree, message",
    [(np.eye(9), 1, "for series"), (np.arange(50), 1, "polynomial"), (np.eye(50)[9], -1, "degree")],
)
def test_exact_names_what_it_cannot_take(X, degree, message):
    with pytest.raises(ValueError, match=message):
        LocalWhittleEstimator(method="exact", degree=degree).fit(X)
