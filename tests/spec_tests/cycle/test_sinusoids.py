import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skspatial_spec import CycleTest, WhittleEstimator
from skspatial_spec._field.field import as_field
from skspatial_spec._spec_tests.cycle.period import estimate_period
from skspatial_spec.datasets import load_nile_minima, load_sunspots
from skspatial_spec.models import ARMA, GARMA

AR = ARMA(1, 0)


def wave(n, period, amplitude=3.0, phase=0.0):
    return amplitude * np.sin(2 * np.pi * np.arange(n) / period + phase)


def fitted(model, x, **options):
    return CycleTest(model, n_bootstrap=99, random_state=0, **options).fit(x)


@pytest.mark.parametrize("model", [None, ARMA(2, 1)], ids=str)
@pytest.mark.parametrize("periods", [None, (12, 12), (10, 14)])
@pytest.mark.parametrize("n", [240, 246])
def test_a_sinusoid_is_found_on_and_between_fourier_frequencies(n, periods, model, rng):
    test = fitted(model, wave(n, 12) + rng.standard_normal(n), periods=periods)
    assert test.pvalue_ == 0.01 and test.cycle_ == "sinusoid"
    assert test.period_ == pytest.approx(12, abs=0.05)
    assert 2 * np.pi / test.sinusoid_[0] == pytest.approx(12, abs=0.1)


def test_the_published_statistic_skips_the_sinusoid(rng):
    x = wave(240, 12) + rng.standard_normal(240)
    published, joint = (fitted(None, x, periods=(12, 12), method=m) for m in ("lm", "auto"))
    assert published.pvalue_ > 0.05 and published.sinusoid_ is None
    assert joint.scan_ == published.scan_ and joint.score(x) == joint.statistic_
    assert "at the stated period of 12" in joint.summary()


@pytest.mark.parametrize("period", [2, 7.3])
def test_the_gain_is_that_of_least_squares(period, rng):
    x = wave(101, period, 1, 1) + rng.standard_normal(101)
    test = CycleTest(periods=(period, period))
    procedure = test._procedure(test._cases([as_field(x)], None)[0])
    gain = procedure.sinusoid(x[None], procedure.estimate(x[None]))[0]
    design = np.column_stack([np.ones(101), wave(101, period), wave(101, period, 1, np.pi / 2)])
    left = x - design @ np.linalg.lstsq(design, x, rcond=1e-9)[0]
    assert gain == pytest.approx(50 * np.log(x.var() / left.var()))


@pytest.mark.parametrize("order", [(0, 0), (2, 0), (3, 0), (2, 1)])
def test_the_sunspots_period_does_not_depend_on_the_null(order):
    test = CycleTest(ARMA(*order), n_bootstrap=1).fit(load_sunspots().data)
    low, high = test.period_interval_
    assert 10 < low < test.period_ < high < 12 and high - low > 0.5
    assert "stochastic, period 10." in test.summary()


def test_long_memory_is_not_a_cycle():
    test = fitted(AR, load_nile_minima().data)
    assert (test.period_stderr_, test.cycle_, test.period_interval_) == (np.inf, None, (2, np.inf))
    assert test.period_ > 300
    assert "none stands out" in test.summary()


@given(st.floats(2.5, 40), st.floats(0, 6), st.sampled_from([0, 0.2]))
def test_the_period_of_a_wave_in_persistent_noise_with_gaps(period, phase, gaps):
    x = wave(300, period, 5, phase) + AR.simulate(300, [0.8], random_state=0)
    x[np.random.default_rng(0).random(300) < gaps] = np.nan
    found = estimate_period(x)
    assert abs(found.value - period) < 4 * found.stderr < 0.05 * period


def test_the_standard_error_of_a_sinusoid_is_the_known_bound(rng):
    found = estimate_period(wave(2000, 9.1, 1) + rng.standard_normal(2000))
    # The frequency has variance 24 / (amplitude^2 n^3) (Walker 1971).
    assert found.stderr == pytest.approx(9.1**2 / (2 * np.pi) * np.sqrt(24 / 2000**3), rel=0.15)


def test_a_weekly_pattern_is_not_taken_for_its_harmonic(rng):
    x = 4.0 * (np.arange(364) % 7 == 0) + rng.standard_normal(364).cumsum()
    assert estimate_period(x).value == pytest.approx(7, abs=0.05)
    assert estimate_period(x, 3, 4).value == pytest.approx(3.5, abs=0.05)


def test_missing_weekends_are_not_a_cycle(rng):
    x = np.where(np.arange(700) % 7 > 4, np.nan, AR.simulate(700, [0.95], random_state=0))
    assert estimate_period(x).kind is None


def test_a_tapered_estimator_and_a_wave_without_noise():
    test = fitted(WhittleEstimator(None, "hann"), wave(100, 7.3))
    assert test.pvalue_ == 0.01 and test.period_ == pytest.approx(7.3, abs=1e-3)


def test_the_circular_schemes_refuse_sign_flips(rng):
    with pytest.raises(ValueError, match="resampling='time'"):
        CycleTest(resampling="data", bootstrap="wild").fit(rng.standard_normal(50))


def test_a_drifting_cycle_that_passes_for_a_sinusoid_keeps_an_honest_error():
    series = GARMA().simulate(120, [0.45, 2 * np.pi / 11], n_samples=60, random_state=0)
    lines = [found for found in map(estimate_period, series) if found.kind == "sinusoid"]
    errors = [abs(found.value - 11) / found.stderr for found in lines]
    assert len(lines) > 10 and np.median(errors) < 1.2
