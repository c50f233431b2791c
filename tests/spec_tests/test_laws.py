import numpy as np
import pytest
from scipy import stats

from skspatial_spec._spec_tests import laws


@pytest.mark.parametrize("x", [0.01, 1, 3, 10, 100, 900])
def test_weighted_chi_square_keeps_its_relative_accuracy(x):
    for df in (1, 4):
        assert laws.WeightedChiSquare((1.0,) * df).sf(x) == pytest.approx(
            stats.chi2.sf(x, df), rel=1e-5
        )


def test_cramer_von_mises_points_of_the_continuous_sheet():
    line, sheet = laws.sheet_mean_square((10**6,)), laws.sheet_mean_square((10**6, 10**6))
    assert [line.isf(a) for a in (0.1, 0.05, 0.01)] == pytest.approx(
        [1.196, 1.656, 2.787], abs=1e-3
    )
    assert [sheet.isf(a) for a in (0.1, 0.05, 0.01)] == pytest.approx([0.53, 0.72, 1.20], abs=0.025)


@pytest.mark.parametrize("shape", [(40,), (12, 25), (6, 12, 12)])
def test_laws_of_a_sheet_on_a_grid_match_simulation(shape, rng):
    sheets = rng.standard_normal((10000, *shape)) / np.sqrt(np.prod(shape))
    for axis in range(len(shape)):
        sheets = sheets.cumsum(axis + 1)
    sheets = sheets.reshape(10000, -1)
    supremum = laws.SheetSupremum(len(shape), np.sum(np.array(shape) ** -0.5))
    for law, values in (
        (laws.sheet_mean_square(shape), (sheets**2).mean(1)),
        (supremum, np.abs(sheets).max(1)),
    ):
        assert np.mean(values > law.isf(0.05)) == pytest.approx(0.05, abs=0.009)


def test_supremum_tail_decreases_beyond_its_table():
    for ndim in (1, 2, 3, 4):
        tails = [laws.SheetSupremum(ndim).sf(x) for x in np.arange(0, 9, 0.05)]
        assert tails[0] == pytest.approx(1) and tails[-1] > 0 and np.all(np.diff(tails) < 1e-9)


def test_nested_chi_square_matches_simulation(rng):
    dfs = (1, 2, 6, 14)
    sums = rng.chisquare(np.diff(dfs, prepend=0), (200_000, 4)).cumsum(axis=1)
    minus_log_p = laws.chi_square_minus_log_p(sums, np.array(dfs)).max(axis=1)
    for x in (1, 4, 6):
        share = np.mean(minus_log_p > x)
        assert laws.NestedChiSquare(dfs).sf(x) == pytest.approx(
            share, abs=3.5 * np.sqrt(share / 200_000)
        )


def test_surprise_is_continuous_where_the_p_value_underflows():
    steps = np.diff(laws.chi_square_minus_log_p(np.arange(1300.0, 1600), np.array(5)))
    assert steps == pytest.approx(0.5, abs=0.01)


def test_normal_ratio_matches_simulation(rng):
    z = rng.multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 100_000)
    assert np.mean(np.abs(z[:, 0] / z[:, 1]) > laws.NormalRatio(-0.6).isf(0.1)) == pytest.approx(
        0.1, abs=0.003
    )
