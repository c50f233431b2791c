import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skspatial_spec import ReliabilityWarning, forecast
from skspatial_spec._series import forecasts
from skspatial_spec.models import ARMA


def test_intervals_cover_short_walks_with_drift(rng):
    inside = []
    for x in (0.5 + rng.normal(size=(40, 20))).cumsum(axis=1) - 100:
        found = forecast(x[:14], 6)
        inside.append((found.lower < x[14:]) & (x[14:] < found.upper))
    assert 0.9 < np.mean(inside) < 0.995


def test_a_long_autoregression_gets_nearly_its_exact_forecast():
    x = ARMA(1, 0).simulate(600, [0.6], random_state=0)
    found, powers = forecast(x, 20), 0.6 ** np.arange(1, 21)
    assert_allclose(found.mean, x[-1] * powers, atol=0.25)
    assert_allclose(found.std, np.sqrt((1 - powers**2) / 0.64), rtol=0.1)
    assert next(iter(found.weights)).startswith("ARMA(1,0)")


def test_a_doubtful_line_fades_and_a_certain_one_goes_on(rng):
    noise = rng.normal(size=40)
    walk = (noise - noise.mean() + 0.4).cumsum() - 50
    assert 0 < np.diff(forecast(walk, 40).mean)[-1] < 0.9 * np.diff(walk).mean()
    assert forecast(np.arange(40) + noise / 10, 20).mean[-1] == pytest.approx(59, abs=0.7)


def test_a_season_and_a_shift_are_carried_on_with_the_dates(rng):
    t = np.arange(108)
    mean = 3 * (t % 12 == 11) - 5 * (t >= 70)
    dates = pd.period_range("2010-01", periods=108, freq="M")
    found = forecast(pd.Series(mean + rng.normal(size=108) / 2, dates)[:96], 12)
    assert (found.seasons, found.shifts) == ([12], [70])
    assert found.upper.index.equals(dates[96:]) and sum(found.weights.values()) == pytest.approx(1)
    assert_allclose(found.mean, mean[96:], atol=0.7)


def test_growth_is_forecast_on_the_logarithm_in_any_units(rng):
    x = np.exp((0.06 + 0.05 * rng.normal(size=70)).cumsum())
    found, plain = forecast(1e9 * x, 5), forecast(np.log(x), 5, power=1)
    assert found.power == 0 and "logarithm" in found.method
    assert_allclose(found.upper, 1e9 * np.exp(plain.upper), rtol=1e-6)


def test_a_falling_count_stops_at_zero():
    with pytest.warns(ReliabilityWarning, match="held between 0"):
        found = forecast([30, 27, 21, 19, 13, 11, 6, 2], 8)
    assert found.lower.min() == found.mean[-1] == 0 < found.upper[0]


@pytest.mark.parametrize("seed", range(12))
def test_any_short_awkward_series_gets_ordered_finite_limits(seed):
    rng = np.random.default_rng(seed)
    x = np.round(rng.standard_t(2, size=rng.integers(10, 40)).cumsum() / rng.choice([0.1, 2]))
    x = np.abs(x) if seed % 2 else x
    x[rng.integers(len(x), size=2)] = np.nan
    found = forecast(x, 4)
    assert np.isfinite(found.upper).all() and (found.std > 0).all()
    assert (found.lower <= found.mean).all() and (found.mean < found.upper).all()


@pytest.mark.parametrize(
    "X, message",
    [(np.arange(7) % 3, "at least 8"), (np.ones(20), "constant"), (np.eye(9), "for a series")],
)
def test_what_cannot_be_forecast_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        forecast(X, 3)


def test_seasons_that_were_never_observed_draw_a_warning(rng):
    t = np.arange(60)
    x = np.where(t % 2, np.nan, 5 * np.sin(t * np.pi / 6) + rng.normal(size=60))
    with pytest.warns(ReliabilityWarning, match="never observed"):
        found = forecast(x, 12)
    assert_allclose(found.mean[::2], 5 * np.sin(t[:12:2] * np.pi / 6), atol=1.5)
    assert np.abs(found.upper).max() < 20


def test_the_variance_includes_the_disagreement_between_the_models(monkeypatch, rng):
    seen = []

    def moments(self, part):
        """Each model is nearly certain of a value of its own."""
        seen.append((10.0 * len(seen), part.weight))
        return np.full(self.steps, seen[-1][0]), np.full(self.steps, 0.25)

    monkeypatch.setattr(forecasts._Future, "moments", moments)
    found = forecast(rng.normal(size=30).cumsum() - 50, 3)
    values, weights = np.transpose(seen)
    between = np.cov(values, aweights=weights, ddof=0)
    assert between > 10
    assert_allclose(found.std**2, 0.25 + between)
    assert np.all(found.upper - found.mean > 1.95 * found.std)


def test_gaps_do_not_inflate_the_variance_of_an_autoregression(rng):
    x = ARMA(1, 0).simulate(1500, [0.5], random_state=0)
    gappy = np.where(rng.random(1500) < 0.3, np.nan, x)
    assert forecast(gappy, 30).std[-1] == pytest.approx(np.nanstd(gappy), rel=0.02)
