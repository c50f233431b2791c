import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from skspatial_spec import LikelihoodEstimator, ReliabilityWarning, StationarityTest, rejection_rate
from skspatial_spec._spec_tests.stationarity.blocks import Partitions
from skspatial_spec._spec_tests.stationarity.procedure import size_scores
from skspatial_spec._spec_tests.stationarity.tiles import Tiles
from skspatial_spec._spectral.completion import Completion
from skspatial_spec.datasets import load_nile_minima
from skspatial_spec.models import ARFIMA, ARMA, SAR, Exponential, SeparableAR
from skspatial_spec.plotting import StationarityDisplay

AR = ARMA(1, 0)


def fitted(model, X, **options):
    return StationarityTest(model, n_bootstrap=199, random_state=0, **options).fit(X)


def test_completion_gives_the_expected_innovations(rng, dense_covariance):
    observed = rng.random(60) > 0.3
    observed[[0, -1]] = True
    x = AR.simulate(60, [0.8], random_state=0) * observed
    covariance = dense_covariance(AR, (61,), [0.8])
    seen = np.append(False, observed)
    expected = covariance[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], x[observed])
    found = Completion(AR._bind(1), observed).innovations(x[None], np.array([[0.8]]))[0, 0]
    assert_allclose(found, expected[1:] - 0.8 * expected[:-1], atol=0.01)


def _quarters(shape):
    """Each cell's share in each quarter of a field. A central line counts half on either side."""
    halves = [np.clip(n / 2 - np.arange(n), 0, 1) for n in shape]
    return [np.outer(r, c) for r in (halves[0], 1 - halves[0]) for c in (halves[1], 1 - halves[1])]


def test_block_statistics_are_their_formulas(rng):
    observed = rng.random((6, 7)) > 0.1
    e = rng.standard_normal(observed.shape) * observed
    blocks = Partitions(observed)
    assert blocks.levels == [(2, 2)]
    between = sum((k * e).sum() ** 2 / (k * observed).sum() for k in _quarters(e.shape))
    assert blocks.variance(e[None]) == pytest.approx(-stats.chi2.logsf(between, 3))
    excess = spread = 0
    for first, second in ((e[:-1], e[1:]), (e[:, :-1], e[:, 1:])):
        p, quarters = first * second, _quarters(first.shape)
        w = (p != 0) * (first**2 + second**2) / 2
        shares = [(k * p).ravel() / (k * w).sum() for k in quarters]
        r, counts = np.sum(shares, axis=1), np.array([k[p != 0].sum() for k in quarters])
        excess += counts @ (r - np.average(r, weights=counts)) ** 2
        for x, count in zip(shares, counts, strict=True):
            terms = count * np.outer(x, x)
            excess -= 0.75 * np.trace(terms)
            spread += 0.75 * 2 * np.sum(np.triu(terms, 1) ** 2)
    q = 6 + excess * np.sqrt(6 / spread)
    assert blocks.dependence(e[None]) == pytest.approx(-stats.chi2.logsf(q, 6))


@given(st.integers(1, 40), st.integers(1, 40))
def test_tiles_share_out_every_cell_alike_from_both_ends(n, parts):
    shares = Tiles((n,), [(parts,)]).sums(np.eye(n))[0]
    assert_allclose(shares.sum(axis=1), 1)
    assert_allclose(shares, shares[::-1, ::-1])
    assert_allclose(shares.sum(axis=0), n / parts, atol=1)


def test_one_gap_moves_no_block():
    observed = np.ones((16, 32), bool)
    whole = Partitions(observed)
    observed[0, 0] = False
    assert Partitions(observed).law() == whole.law()


@pytest.mark.parametrize("random", [None, "row"])
def test_a_turned_field_under_another_solver_gives_the_turned_result(random, rng):
    X = SeparableAR().simulate((13, 10), [0.6, 0.4], random_state=0) + rng.normal(size=(13, 1))
    X[:5, :4] *= 2
    X[rng.random(X.shape) < 0.1] = np.nan
    rows = np.indices(X.shape)[0].astype(str)
    first, second = (
        StationarityTest(
            LikelihoodEstimator(SeparableAR(), solver=solver, random=random and ["g"]),
            n_bootstrap=1,
        ).fit(turn(X), exog=random and {"g": turn(rows)})
        for solver, turn in (("dense", np.asarray), ("kronecker", np.rot90))
    )
    assert_allclose([second.statistic_, second.misfit_], [first.statistic_, first.misfit_], 1e-3)
    assert_allclose(second.variance_map_, np.rot90(first.variance_map_), atol=1e-3)
    turned = np.rot90(first.dependence_map_[::-1], axes=(1, 2))
    assert_allclose(second.dependence_map_, turned, atol=1e-3)
    for kind, (down, across) in first.regions_.items():
        assert second.regions_[kind] == (slice(10 - across.stop, 10 - across.start), down)


def test_a_small_shift_does_not_change_the_size_of_skewed_innovations(rng):
    e = rng.exponential(size=10_000) - 1
    shifts = np.repeat([0.1, -0.1], len(e))
    first, second = size_scores(np.tile(e, 2) + shifts).reshape(2, -1).mean(axis=1)
    assert first == pytest.approx(second, abs=1e-3)


def test_sign_flips_are_refused(rng):
    with pytest.raises(ValueError, match="permutes"):
        StationarityTest(bootstrap="wild").fit(rng.standard_normal(50))


def test_size_with_skewed_innovations_and_gaps(rng):
    study = rejection_rate(
        StationarityTest(SAR(), n_bootstrap=9),
        SAR(),
        (14, 14),
        [0.15],
        innovations=stats.expon(),
        observed=rng.random((14, 14)) > 0.1,
        n_replications=300,
        alpha=0.2,
        random_state=0,
    )
    assert study.rate == pytest.approx(0.2, abs=0.07)


@pytest.mark.parametrize("shape", [(6000,), (80, 80)])
def test_the_large_sample_law_is_that_of_the_permutations(shape, rng):
    X = np.where(rng.random(shape) < 0.1, np.nan, rng.exponential(size=shape))
    law = StationarityTest(calibration="asymptotic").fit(X)
    null = StationarityTest(n_bootstrap=999, random_state=0).fit(X).null_distribution_
    assert np.mean(null > law.critical_values_[0.1]) == pytest.approx(0.1, abs=0.03)
    assert law.pvalue_ == min(law.pvalues_.values())
    with pytest.warns(ReliabilityWarning, match="5,000 cells"):
        StationarityTest(calibration="asymptotic").fit(X.ravel()[:200])


def test_a_patch_of_variance_is_named_and_placed(rng):
    noise = np.ones((30, 40))
    noise[18:, :14] = 2.5
    X = Exponential().simulate(noise.shape, [1.5], random_state=0) * noise
    X[rng.random(X.shape) < 0.1] = np.nan
    test = fitted(Exponential(), X)
    assert test.changes_ == ["variance"] and test.pvalue_ == test.pvalues_["variance"] == 0.005
    assert noise[test.regions_["variance"]].mean() > 2.1
    assert np.corrcoef(test.variance_map_.ravel(), noise.ravel())[0, 1] > 0.8
    inside, outside = test.contrasts_["variance"]
    assert 4 < inside / outside < 8 and "times the average in X[" in test.summary()
    assert pickle.loads(pickle.dumps(test)).score(X) == test.statistic_


def test_a_change_of_dependence_is_named_and_placed():
    x = np.append(*(AR.simulate(400, [c], random_state=k) for k, c in enumerate((0.25, -0.25))))
    test = fitted(AR, x)
    assert test.changes_ == ["dependence"]
    assert (
        test.dependence_map_[0, :300].mean() > 0.12 > -0.12 > test.dependence_map_[0, 500:].mean()
    )
    (side,) = test.regions_["dependence"]
    assert side.stop < 450 or side.start > 350


def test_arch_is_found_though_it_has_no_place(rng):
    x = rng.standard_normal(1000)
    for t in range(1, len(x)):
        x[t] *= np.sqrt(0.7 + 0.3 * x[t - 1] ** 2)
    test = fitted(None, x)
    assert test.changes_ == ["variance"] and "ARCH" in test.summary()


def test_the_nile_varied_more_in_its_first_century():
    test = fitted(ARFIMA(), load_nile_minima().data)
    (side,) = test.regions_["variance"]
    assert test.changes_ == ["variance"] and side.start < 10 and 80 < side.stop < 130


def test_a_wrong_model_draws_a_warning():
    with pytest.warns(ReliabilityWarning, match="leaves a correlation of 0.8"):
        fitted(None, AR.simulate(1000, [0.85], random_state=0))


@given(st.integers(-12, 12), st.floats(-1e3, 1e3), st.sampled_from([-1, 1]))
def test_units_origin_and_sign_change_nothing(power, shift, sign):
    X = SAR().simulate((9, 12), [0.1], random_state=0)
    X[3, 4] = np.nan
    first, second = (fitted(SAR(), x) for x in (X, sign * 10.0**power * (X + shift)))
    assert first.pvalues_ == second.pvalues_
    assert_allclose(first.variance_map_, second.variance_map_, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::skspatial_spec.ReliabilityWarning")
@given(
    st.lists(st.integers(1, 7), min_size=1, max_size=4), st.sampled_from([0, 0.4]), st.booleans()
)
def test_any_small_lattice_gives_finite_results(shape, gaps, binary):
    rng = np.random.default_rng(0)
    shape = (*shape, 15)
    X = 1.0 * rng.integers(2, size=shape) if binary else rng.standard_normal(shape)
    X.flat[12:] = np.where(rng.random(X.size - 12) < gaps, np.nan, X.flat[12:])
    test = StationarityTest(n_bootstrap=9, random_state=0).fit(X)
    assert test.variance_map_.shape == test.dependence_map_.shape[1:] == shape
    assert np.isfinite(test.variance_map_).all() and np.isfinite(test.dependence_map_).all()
    assert np.isfinite(test.null_distribution_).all() and X[test.regions_["variance"]].size


def test_one_seed_gives_one_result_for_any_n_jobs():
    X = SAR().simulate((60, 60), [0.1], random_state=0)
    assert_allclose(*(fitted(SAR(), X, n_jobs=k).null_distribution_ for k in (1, 2)), rtol=0)


@pytest.mark.parametrize("shape", [(200, 1), (20, 24), (8, 9, 10)])
def test_the_display_shows_the_maps(shape, rng):
    X = rng.standard_normal(shape)
    X[: shape[0] // 2] *= 3
    X.flat[5] = np.nan
    test = fitted(None, X)
    display = StationarityDisplay.from_estimator(test, pd.DataFrame(X) if X.ndim == 2 else X)
    expected = np.where(np.isnan(X), np.nan, test.variance_map_).squeeze()
    assert_allclose(display.maps["variance"], expected)
    assert display.ax_[0].get_title().startswith("Variance, p = 0.005")
    display.figure_.canvas.draw()
    assert StationarityDisplay.from_estimator(test).maps["dependence"].shape == expected.shape
    with pytest.raises(ValueError, match="was fitted to"):
        StationarityDisplay.from_estimator(test, X[1:])
    pyplot.close("all")
