import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from skspatial_spec import CycleTest, rejection_rate
from skspatial_spec._field.field import as_field
from skspatial_spec.models import ARFIMA, ARMA, GARMA

AR = ARMA(1, 0)


def literal_terms(x, s):
    """Frequencies, periodogram and the pole's score, and which ordinates are not the pole's."""
    n = len(x)
    j = np.arange(1, n)
    frequency, others = 2 * np.pi * j / n, (j != s) & (j != n - s)
    distance = np.abs(2 * (np.cos(frequency) - np.cos(2 * np.pi * s / n)))
    return frequency, np.abs(np.fft.fft(x)[1:]) ** 2, -np.log(np.where(others, distance, 1)), others


@pytest.mark.parametrize("n", [40, 41])
def test_lm_scan_is_the_literal_score(n):
    x = AR.simulate(n, [0.4], random_state=0)
    test = CycleTest(AR, n_bootstrap=1).fit(x)
    coef, expected = test.estimator_.coef_, []
    for s in range(n // 2 + 1):
        frequency, ordinates, score, _ = literal_terms(x, s)
        u = ordinates / AR.spectral_density(frequency, coef)
        z = np.column_stack([np.ones(n - 1), AR.scores(frequency, coef)])
        score -= z @ np.linalg.lstsq(z, score, rcond=None)[0]
        expected.append(score @ (u / u.mean()) / np.sqrt(2 * score @ score))
    assert_allclose(test.scan_, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["wald", "lr"])
def test_fitted_scans_match_a_general_optimiser(method):
    x = GARMA(1, 0).simulate(48, [0.3, 0.25, 1.3], random_state=0)
    test = CycleTest(AR, method, n_bootstrap=1).fit(x)
    for s in (0, 5, test.scan_.argmax(), 24):
        frequency, ordinates, score, others = literal_terms(x, s)

        def objective(point, frequency=frequency, ordinates=ordinates, score=score, others=others):
            h = AR.spectral_density(frequency, point[:1])
            f = h * np.exp(point[1] * score)
            return np.log(np.sum((ordinates / f)[others])) + np.mean(
                np.log(h) if method == "wald" else np.log(f)[others]
            )

        free, null = (
            optimize.minimize(objective, [0.3, 0], bounds=[(-0.95, 0.95), (0, top)], tol=1e-13)
            for top in (0.5 if s in (0, 24) else 1, 1e-12)
        )
        expected = free.x[1] if method == "wald" else others.sum() * (null.fun - free.fun)
        assert test.scan_[s] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("method", ["wald", "lr"])
def test_screening_finds_the_peak_of_the_whole_scan(method):
    fields = AR.simulate(512, [0.5], n_samples=20, random_state=0)
    test = CycleTest(AR, method)
    procedure = test._procedure(test._cases([as_field(fields[0])], None)[0])
    fit = procedure.estimate(fields)
    whole = procedure.measure(fields, fit, detailed=True)
    assert_allclose(procedure.measure(fields, fit).statistic, whole.statistic, rtol=1e-4)
    assert_allclose(whole.statistic, whole.details["scan"].max(axis=1), rtol=1e-4)


@pytest.mark.parametrize("resampling", ["time", "spectral", "data"])
def test_size_under_each_scheme(resampling):
    test = CycleTest(AR, resampling=resampling, n_bootstrap=9)
    assert rejection_rate(
        test, AR, 64, [0.5], n_replications=400, alpha=0.2, random_state=0
    ).rate == pytest.approx(0.2, abs=0.06)


def test_finds_the_period_and_respects_the_band():
    x = GARMA().simulate(600, [0.4, 2 * np.pi / 12], random_state=0)
    test = CycleTest(n_bootstrap=99, random_state=0).fit(x)
    assert test.pvalue_ == 0.01 and test.period_ == pytest.approx(12, rel=0.05)
    banded = CycleTest(periods=(3, 6), n_bootstrap=9).fit(x)
    assert_allclose(banded.scan_, test.scan_[100:201])
    assert CycleTest(periods=(np.inf, None), n_bootstrap=9).fit(x).period_ == np.inf


@pytest.mark.parametrize(
    "test, message",
    [
        (CycleTest(method="wald"), "at most 2,048.*method='lm'"),
        (CycleTest(ARFIMA()), "short-memory"),
        (CycleTest(calibration="asymptotic"), "bootstrap"),
        (CycleTest(periods=(9, 3)), "periods must"),
        (CycleTest(periods=(1600, 1700)), "Widen"),
    ],
)
def test_bad_parameters_name_the_cause(test, message, rng):
    with pytest.raises(ValueError, match=message):
        test.fit(rng.standard_normal(3000))
