import numpy as np
import pytest
from scipy import signal

from skspatial_spec import LikelihoodEstimator, OLSDetrender
from skspatial_spec._field.field import as_field
from skspatial_spec._series.grid import CoefficientGrid
from skspatial_spec._series.trend import seek_shifts
from skspatial_spec.models import ARIMA, ARMA

TIME = np.arange(200)


def shifts(x):
    return seek_shifts(as_field(x), OLSDetrender(1), {}).best


def test_a_grid_has_the_likelihoods_of_dense_algebra(rng):
    x, line, rho = rng.normal(size=30).cumsum(), np.linspace(-1, 1, 30), 0.6
    field = as_field(x)
    grid = CoefficientGrid(
        field, OLSDetrender(0)._design_for(field), ARMA(1, 0)._bind(1), [[rho], [0]], line
    )
    root = np.linalg.cholesky(rho ** np.abs(TIME[:30] - TIME[:30, None]))
    white = np.linalg.solve(root, np.c_[np.ones(30), line, x])
    without, full = (np.linalg.lstsq(white[:, :k], white[:, 2], rcond=None)[1][0] for k in (1, 2))
    assert grid.gains[0] == pytest.approx(29 * np.log(without / full))
    fits = (LikelihoodEstimator(ARMA(1, 0, fixed={"ar1": r})).fit(x) for r in (rho, 0))
    assert np.diff(grid.deviances)[0] / 2 == pytest.approx(
        np.subtract(*(f.log_likelihood_ for f in fits))
    )


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_level_that_rises_and_falls_is_dated_despite_gaps(rng, unit):
    x = rng.normal(size=200) + 4 * ((TIME >= 60) & (TIME < 130))
    x[[3, 58, 100, 101]] = np.nan
    found = shifts(unit * x)
    assert found.cells == (60, 130) and found.degree == 0


def test_a_line_stays_beside_a_shift_and_is_not_taken_for_one(rng):
    x = rng.normal(size=200) + TIME / 20
    assert shifts(x).cells == ()
    found = shifts(x - 4 * (TIME >= 120))
    assert found.cells == (120,) and found.degree == 1


def test_a_jump_in_a_walk_is_a_shift_but_a_wild_value_is_not(rng):
    walk = rng.normal(size=200).cumsum()
    assert shifts(walk + 15 * (TIME >= 80)).cells == (80,)
    assert shifts(walk + 15 * (TIME == 80)).cells == ()


def test_wandering_series_seldom_get_a_shift(rng):
    series = [ARIMA(0, 1, 1).simulate(80, [ma], random_state=rng) for ma in (0, -0.5) * 12]
    assert sum(bool(shifts(x).cells) for x in series) <= 3


def test_large_innovations_and_curves_are_not_taken_for_shifts(rng):
    walks = [rng.standard_t(3, 200).cumsum() for _ in range(8)]
    bursts = (rng.random((8, 200)) < 0.05) * rng.exponential(10, (8, 200))
    floods = signal.lfilter([1], [1, -0.85], bursts + rng.normal(0, 0.2, (8, 200)))
    assert sum(bool(shifts(x).cells) for x in (*walks, *floods)) <= 1
    found = shifts(ARMA(1, 0).simulate(200, [0.5], random_state=rng) + (TIME / 40) ** 2)
    assert found.cells == () and found.degree == 2


def test_floods_are_seldom_taken_for_a_curve(rng):
    bursts = (rng.random((12, 100)) < 0.08) * rng.exponential(10, (12, 100))
    floods = signal.lfilter([1], [1, -0.7], bursts + rng.normal(0, 0.2, (12, 100)))
    assert sum(shifts(x).degree > 1 for x in floods) <= 3
