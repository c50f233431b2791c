import numpy as np
import pandas as pd
import pytest

from skspatial_spec._diagnosis.findings.season import seek_seasons
from skspatial_spec._field.timing import calendar_periods
from skspatial_spec.datasets import load_sunspots
from skspatial_spec.models import ARIMA, ARMA


def periods(x, step=None):
    at = pd.date_range("2001", periods=len(x), freq=step).values if step else np.arange(len(x))
    return [season.period for season in seek_seasons(x, at)]


@pytest.mark.parametrize(
    "step, expected",
    [
        ("YS", []),
        ("QE", [4]),
        ("MS", [12]),
        ("SME", [24]),
        ("W", [52.18]),
        ("D", [7, 365.25]),
        ("B", [5, 260.9]),
        ("30min", [48, 336, 17532]),
    ],
)
def test_dates_suggest_their_periods_in_either_direction(step, expected):
    dates = pd.date_range("1900-01-01", periods=300, freq=step).values
    assert calendar_periods(dates) == pytest.approx(expected, rel=2e-3)
    assert calendar_periods(dates[::-1]) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("step", ["MS", None])
def test_the_whole_period_is_found_and_not_its_strongest_harmonic(rng, step):
    angle = np.arange(120) * np.pi / 6
    x = (
        3 * np.cos(5 * angle)
        + np.sin(angle)
        + np.cos(2 * angle)
        + rng.normal(size=120).cumsum() / 2
    )
    x[rng.choice(120, 8)] = np.nan
    assert periods(x, step) == periods(1e-9 * x + 1e-6, step) == [12]


def test_a_week_and_a_year_hold_at_once(rng):
    t = np.arange(1096)
    x = 2 * (t % 7 > 4) + 4 * np.cos(2 * np.pi * t / 365.25)
    assert periods(x + ARMA(1, 0).simulate(1096, [0.6], random_state=rng), "D") == [7, 365.25]


def test_a_quarterly_pattern_that_drifts_is_a_season(rng):
    x = ARIMA(0, 1, 1, (0, 1, 1, 4)).simulate(108, [-0.8, -0.2], random_state=rng)
    assert periods(x, "QS") == [4]


@pytest.mark.parametrize("period", [2, 6, 10, 7.3, 45])
def test_a_single_wave_keeps_its_own_period(rng, period):
    x = 3 * np.cos(2 * np.pi * np.arange(230) / period) + rng.normal(size=230)
    assert periods(x) == pytest.approx([period], rel=3e-3)


def test_walks_and_cycles_that_lose_their_phase_have_no_season(rng):
    assert periods(load_sunspots().data) == []
    assert sum(bool(periods(x, "MS")) for x in rng.normal(size=(60, 96)).cumsum(axis=1)) <= 4
