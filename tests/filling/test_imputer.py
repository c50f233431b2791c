import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from joblib import parallel_config
from scipy import ndimage
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from skspatial_spec import (
    LatticeImputer,
    LikelihoodEstimator,
    ReliabilityWarning,
    WhittleEstimator,
)
from skspatial_spec._filling import candidates, lattice, patches, trial, windows
from skspatial_spec._filling.lattice import time_axis_of_gaps
from skspatial_spec._filling.predictors import GapShareKriging, LocalKriging, Piece
from skspatial_spec.models import ARMA, SAR, Exponential, Matern, Separable, WhiteNoise

FIXED = Matern(1.5, fixed={"range": 6.0})


@pytest.fixture(scope="module", autouse=True)
def small_budgets():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(patches, "_DESIGN", {False: (40, 32), True: (30, 40)})
        patch.setattr(trial, "_SCORED", {2: (1500, (32, 32)), 3: (600, (1, 32, 32))})
        yield


def clouds(shape, share=0.2, width=2.5, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    noise = ndimage.gaussian_filter(noise, (0, width, width)[-len(shape) :])
    return noise > np.quantile(noise, 1 - share)


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.fixture(scope="module")
def uneven():
    truth = FIXED.simulate((90, 100), random_state=0) * np.geomspace(1, 12, 100)
    X = np.where(clouds(truth.shape), np.nan, truth)
    return truth, X, LatticeImputer().fit(X)


def test_the_best_on_hidden_cells_fills_with_errors_that_follow_the_roughness(uneven):
    truth, X, imputer = uneven
    assert imputer.name_ == min(imputer.hold_out_, key=lambda k: imputer.hold_out_[k]["crps"])
    assert imputer.name_ != "linear variogram" and imputer.name_ in imputer.summary()
    found, gaps = imputer.fill(X), np.isnan(X)
    assert np.array_equal(found.filled[~gaps], X[~gaps]) and not found.std[~gaps].any()
    assert (found.n_filled, found.left) == (gaps.sum(), {})
    z = (truth - found.filled) / np.where(gaps, found.std, np.nan)
    for third in np.array_split(z, 3, axis=1):
        assert 0.6 < np.sqrt(np.nanmean(third**2)) < 1.3
    assert 0.92 < np.mean(((found.lower < truth) & (truth < found.upper))[gaps]) < 0.99
    assert imputer.hold_out_[imputer.name_]["rmse"] == pytest.approx(
        rmse((truth - found.filled)[gaps]), rel=0.5
    )
    assert np.array_equal(pickle.loads(pickle.dumps(imputer)).transform(X), found.filled)


def test_units_and_offsets_carry_through(uneven):
    X = uneven[1][:50, :50]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "_SMALL_IF_NAMED", 0)
        imputer = LatticeImputer(Matern(1.5), bounds=None)
        mean, std = imputer.fit(X).impute(X, True)
        for unit in (1e-12, 1e12):
            other = imputer.fit((X + 50) * unit).impute((X + 50) * unit, True)
            assert other[0] / unit - 50 == pytest.approx(mean, abs=1e-5)
            assert other[1] / unit == pytest.approx(std, rel=1e-2)


@pytest.fixture(scope="module")
def large():
    X = FIXED.simulate((150, 330), random_state=1)
    truth, X = X, np.where(clouds(X.shape, 0.04, 4), np.nan, X)
    X[50:80, 110:150] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(windows, "WHOLE_CELLS", 1000)
        patch.setattr(windows, "_SIDES", (64, 64))
        imputer = LatticeImputer(FIXED).fit(X)
    return truth, X, imputer, imputer.impute(X, True)


@pytest.mark.parametrize("backend, n_jobs", [("sequential", 1), ("threading", 3)])
def test_tiles_and_workers_change_nothing(large, backend, n_jobs, monkeypatch):
    _, X, imputer, whole = large
    monkeypatch.setattr(lattice, "TILE", 128)
    monkeypatch.setattr(imputer, "n_jobs", n_jobs)
    assert [len(cuts) for cuts in imputer._tiling(X).cuts()] == [2, 3]
    with parallel_config(backend):
        assert np.allclose(imputer.impute(X, True), whole, rtol=1e-6, atol=1e-10)


def test_blocks_leave_no_seams_in_a_gap(large):
    truth, _, _, (filled, _) = large
    bends = (np.abs(np.diff(x[57:73, 117:143], 2, axis=1)) for x in (filled, truth))
    assert next(bends).max() < 0.2 * next(bends).mean()


def test_a_chunked_array_is_read_by_tiles_and_stays_chunked(large, monkeypatch):
    dask_array = pytest.importorskip("dask.array")
    _, X, imputer, whole = large
    monkeypatch.setattr(lattice, "TILE", 64)
    sizes, read = [], lattice.Lattice.read

    def noted(self, index):
        sizes.append(read(self, index).size)
        return read(self, index)

    monkeypatch.setattr(lattice.Lattice, "read", noted)
    chunked = xr.DataArray(dask_array.from_array(X, 100), dims=["y", "x"])
    filled, std = imputer.impute(chunked, True)
    assert filled.chunks and max(sizes) == 64 * 64
    assert np.allclose(filled[:64, 128:192], whole[0][:64, 128:192], rtol=0, atol=1e-10)
    assert std.shape == X.shape


def test_a_gap_far_wider_than_a_tile_is_filled_from_its_rim(large, monkeypatch):
    monkeypatch.setattr(lattice, "TILE", 64)
    X = np.full((4, 700), np.nan)
    X[:, :30] = large[0][:4, :30] + 100
    with pytest.warns(ReliabilityWarning, match="one region at the edge"):
        filled, std = large[2].impute(X, True)
    assert np.abs(filled - 100).max() < 5 and std[:, -1].min() > std[:, 31].max()


@pytest.fixture(scope="module")
def cube():
    rng, shape = np.random.default_rng(0), (36, 10, 11)
    angle = 2 * np.pi * np.arange(36)[:, None, None] / 12 + rng.uniform(0, 2, shape[1:])
    model = Separable(Matern(1.5), ARMA(1, 0), time_axis=0)
    truth = (
        model.simulate(shape, [5.0, 0.3], random_state=0)
        + 2 * np.sin(angle)
        + rng.normal(size=shape[1:])
    )
    X = np.where(clouds(shape, 0.15, 1.5), np.nan, truth)
    X[:, :3, :2] = X[20] = np.nan
    dates = pd.date_range("2001-01-01", periods=36, freq="MS")
    X = xr.DataArray(X, {"when": dates}, ["when", "y", "x"]).transpose("y", "when", "x")
    return truth, X, LatticeImputer().fit(X)


def test_a_cube_learns_each_pixels_seasons_and_leaves_the_land(cube):
    truth, X, imputer = cube
    assert imputer.time_axis_ == 1 and "each pixel's seasons" in imputer.name_
    with pytest.warns(ReliabilityWarning, match="216 missing at every time"):
        filled = imputer.transform(X)
    assert filled.dims == X.dims
    errors = filled.transpose("when", ...).to_numpy() - truth
    assert np.isnan(errors[:, :3, :2]).all() and np.isnan(errors).sum() == 216
    errors = np.delete(errors, 20, axis=0)
    assert rmse(errors[np.nan_to_num(errors) != 0]) < 0.45


def test_fill_all_fills_the_land_too(cube, monkeypatch):
    _, X, imputer = cube
    monkeypatch.setattr(imputer, "fill_all", True)
    assert np.isfinite(imputer.impute(X[:, :14], True)).all()


def test_the_gaps_show_which_end_is_time(rng):
    cloudy, land = clouds((20, 20, 20)), rng.random((20, 20, 20)) < 0.05
    assert time_axis_of_gaps(land) == 2
    land[:, :5, :8] = True
    for gaps in (cloudy, land):
        assert (time_axis_of_gaps(gaps), time_axis_of_gaps(gaps.T)) == (0, 2)


@pytest.fixture
def holed():
    X = Exponential().simulate((16, 18), [4.0], random_state=0)
    X[3:10, 4:11] = np.nan
    return X


def test_a_named_model_on_few_cells_is_the_likelihoods_kriging(holed):
    expected = LikelihoodEstimator(Exponential()).fit(holed).impute(holed)
    assert LatticeImputer(Exponential()).fit_transform(holed) == pytest.approx(expected)


def test_a_mask_and_a_distance_leave_gaps_and_say_why(holed):
    mask = np.zeros(holed.shape, bool)
    mask[:4] = True
    found = LatticeImputer(FIXED, mask=mask, max_distance=2).fit(holed).fill(holed)
    assert found.left == {"under the mask": 7, "beyond the maximum distance": 9}
    assert np.isnan(found.filled[5:8, 6:9]).all() and np.isnan(found.std).sum() == 16
    assert found.n_filled == 33 and np.array_equal(found.filled[:3], holed[:3])


def test_amounts_stay_within_their_bounds():
    X = np.clip(FIXED.simulate((18, 18), random_state=3), 0, 1)
    X[clouds(X.shape, 0.3, 1)] = np.nan
    free = LatticeImputer(FIXED, bounds=None).fit_transform(X)
    assert free.min() < 0 and free.max() > 1
    found = LatticeImputer(FIXED).fit(X).fill(X)
    assert (found.lower.min(), found.filled.min(), found.upper.max()) == (0, 0, 1)
    with pytest.warns(ReliabilityWarning, match="beyond the bounds"):
        found = LatticeImputer(FIXED, bounds=(None, 0.5)).fit(X).fill(X)
    assert found.filled[np.isnan(X)].max() == 0.5 and found.lower.max() == 1


def test_skewed_amounts_are_modelled_by_their_square_roots():
    X = np.maximum(FIXED.simulate((50, 50), random_state=0), 0) ** 3
    X[clouds(X.shape, 0.2, 1.5)] = np.nan
    imputer = LatticeImputer().fit(X)
    assert "square-root" in imputer.name_ and imputer.transform(X).min() >= 0


def test_class_codes_are_refused_but_a_rounded_surface_is_not():
    fields = Matern(1.5).simulate((20, 20), [12.0], n_samples=4, random_state=0)
    classes = 10.0 * fields.argmax(axis=0)
    rounded = np.round(1.5 * fields[0])
    classes[3, 3] = rounded[3, 3] = np.nan
    with pytest.raises(ValueError, match="codes of classes"):
        LatticeImputer(WhiteNoise()).fit(classes)
    LatticeImputer(WhiteNoise()).fit(rounded)
    assert np.isfinite(LatticeImputer(WhiteNoise(), fill_all=True).fit_transform(classes)).all()


def test_a_seasonal_series_keeps_its_season_across_a_gap(rng):
    truth = 5 * np.sin(2 * np.pi * np.arange(300) / 12) + rng.normal(size=300)
    x = pd.Series(truth, pd.date_range("1970-01-01", periods=300, freq="MS"))
    x.iloc[100:160] = np.nan
    filled = LatticeImputer().fit_transform(x)
    assert filled.index.equals(x.index) and rmse((filled - truth).iloc[100:160]) < 1.3


def test_it_completes_a_field_for_a_step_that_takes_no_gaps(holed):
    pipeline = make_pipeline(LatticeImputer(Exponential()), WhittleEstimator(SAR(), "hann"))
    assert pipeline.fit(holed)[-1].coef_[0] > 0.15


@pytest.mark.parametrize(
    "options, message",
    [
        ({"model": "matern"}, "instance of a model"),
        ({"mask": np.ones((3, 3))}, "mask must have"),
        ({"max_distance": 0}, "max_distance"),
        ({"max_gap": 3}, "neither axis holds dates"),
        ({"bounds": (1, 0)}, "bounds must"),
        ({"bounds": 3}, "bounds must"),
        ({"time_axis": 2}, "time_axis"),
    ],
)
def test_bad_parameters_are_named(holed, options, message):
    with pytest.raises(ValueError, match=message):
        clone(LatticeImputer(**options)).fit(holed)


@pytest.mark.filterwarnings("ignore")
def test_estimator_checks():
    exceptions = {
        "check_fit1d": "a 1-d array is a series, which is valid",
        "check_methods_subset_invariance": "a row's fills depend on the other rows",
    }
    results = check_estimator(
        LatticeImputer(WhiteNoise()), expected_failed_checks=exceptions, on_fail=None
    )
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert sum(r["status"] == "passed" for r in results) > 35


def test_gaps_that_hide_high_values_are_filled_higher_if_that_is_asked_for(monkeypatch):
    truth = Exponential().simulate((170, 170), [8.0], random_state=0)
    gaps = truth > np.quantile(truth, 0.85)
    X, model = np.where(gaps, np.nan, truth), Exponential(fixed={"range": 8.0})
    monkeypatch.setattr(candidates, "_SMALL_IF_NAMED", 0)
    with pytest.warns(ReliabilityWarning, match="hide higher values"):
        imputer = LatticeImputer(model, gap_share=True).fit(X)
    filled = imputer.transform(X)
    plain = LatticeImputer(model).fit_transform(X)
    assert rmse((truth - filled)[gaps]) < 0.85 * rmse((truth - plain)[gaps])
    monkeypatch.setattr(lattice, "TILE", 128)
    assert np.allclose(imputer.transform(X), filled, rtol=0, atol=1e-3)


@pytest.mark.parametrize("sign, side", [(1, "higher"), (-1, "lower")])
def test_the_note_on_the_share_of_gaps_states_its_slope(sign, side):
    X = FIXED.simulate((40, 40), random_state=0)
    X = sign * np.where(np.quantile(X, 0.85) < X, np.nan, X)
    with pytest.warns(ReliabilityWarning, match=f"hide {side} values") as notes:
        slope = LatticeImputer(FIXED, gap_share=True, fill_all=True).fit(X).params_["gap_share"]
    assert np.sign(slope) == sign and f"{slope:+.3g}" in str(notes[0].message)


def test_a_coast_of_low_values_does_not_switch_the_share_of_gaps_on():
    truth = Exponential().simulate((150, 150), [8.0], random_state=0)
    sea = truth < np.quantile(truth, 0.2)
    gaps = clouds(truth.shape, 0.08) & ~sea
    imputer = LatticeImputer().fit(np.where(gaps | sea, np.nan, truth))
    assert not any("share of gaps" in name for name in imputer.hold_out_)


def test_masked_cells_are_no_gaps_for_the_share_of_gaps():
    values = FIXED.simulate((30, 60), random_state=0)
    gaps = np.zeros(values.shape, bool)
    gaps[::2, 1::2] = gaps[1::2, ::2] = True
    values[gaps] = values[:, 40:] = np.nan
    gaps[:, 40:] = False
    # Half of the land is missing everywhere, so the share is a constant, and can have no effect.
    plain = LocalKriging(*FIXED._bind_at(2, None)[:2], (1, 2))
    piece = Piece(values, gaps, gaps)
    moved = GapShareKriging(plain, 4.0).predict(piece).mean - plain.predict(piece).mean
    assert np.abs(moved).max() < 0.01


@pytest.mark.parametrize(
    "shape, gap, message",
    [((200,), 3, "for maps"), ((30, 30), [], "needs gaps"), ((6, 6), 3, "a larger map")],
)
def test_the_share_of_gaps_is_refused_where_it_cannot_be_fitted(shape, gap, message, rng):
    X = rng.normal(size=shape)
    X.flat[gap] = np.nan
    with pytest.raises(ValueError, match=message):
        LatticeImputer(WhiteNoise(), gap_share=True).fit(X)
