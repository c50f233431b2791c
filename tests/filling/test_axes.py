"""Axes are known by their names: in another order, and as longitudes that go round the globe."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

from skspatial_spec import LatticeImputer, diagnose
from skspatial_spec._field.labels import Labelled
from skspatial_spec._filling import candidates, lattice
from skspatial_spec.models import Exponential, Matern

STRETCHED = Exponential(isotropic=False, fixed={"range_axis0": 1.0, "range_axis1": 9.0})


def streaks(shape):
    values = STRETCHED.simulate(shape, random_state=0)
    values[np.random.default_rng(0).random(shape) < 0.2] = np.nan
    return xr.DataArray(values, {"y": np.arange(shape[0]), "x": np.arange(shape[1])})


def labelled(X):
    return Labelled(X.to_numpy(), [(dim, X[dim].to_numpy()) for dim in X.dims])


@pytest.mark.parametrize("container", [xr.DataArray, xr.DataArray.to_pandas, labelled])
@pytest.mark.parametrize("shape", [(10, 10), (9, 12)])
def test_every_method_matches_axes_and_masks_by_name(container, shape):
    X = streaks(shape)
    mask = (X.y < 3) & (X.x >= 0)
    expected = LatticeImputer(STRETCHED, mask=mask.to_numpy()).fit(X).fill(X)
    imputer, turned = LatticeImputer(STRETCHED, mask=container(mask.T)), container(X.T)
    imputer.fit(container(X))
    found = imputer.transform(turned), *imputer.impute(turned, True), imputer.fill(turned).upper
    for result, key in zip(found, ("filled", "filled", "std", "upper"), strict=True):
        assert type(result) is type(turned)
        assert np.allclose(result, expected[key].T, equal_nan=True)
    assert np.shape(imputer.set_output(transform="pandas").transform(turned)) == X.T.shape


@pytest.mark.parametrize("chunked", [False, True])
def test_a_cube_may_come_in_any_order(chunked):
    model = Exponential(isotropic=False)
    values = model.simulate((5, 6, 7), [1.0, 2.0, 8.0], random_state=0)[:, None]
    values[2, :, 1:4, 2:4] = np.nan
    X = xr.DataArray(values, {"time": pd.date_range("2020", periods=5)}, ["time", "band", "y", "x"])
    imputer, turned = LatticeImputer(model).fit(X), X.transpose("x", "time", "y", "band")
    found = imputer.transform(turned.chunk() if chunked else turned)
    assert found.dims == turned.dims and np.allclose(found.transpose(*X.dims), imputer.transform(X))


def test_a_reports_mask_is_matched_by_name():
    X = streaks((10, 10))
    mask = (X.y < 3) & (X.x >= 0)
    report = diagnose(X, models=[STRETCHED], search=False, n_bootstrap=39, random_state=0)
    left = np.isnan(report.fill(mask=mask.T[:, ::-1]).filled)
    assert np.array_equal(left, mask & X.isnull())


def globe(columns=36, rows=8):
    """A field on a cylinder, and the same with a gap that ends at the seam."""
    noise = np.random.default_rng(0).normal(size=(rows, columns))
    truth = ndimage.gaussian_filter(noise, 2, mode=("reflect", "wrap"))
    X = truth.copy()
    X[2:6, :3] = np.nan
    return truth, X


def on_longitudes(values, at, name="lon", **attrs):
    return xr.DataArray(values, {name: (name, at, attrs)}, ["lat", name])


def error(filled, truth):
    return np.sqrt(np.mean((np.asarray(filled) - truth)[2:6, :3] ** 2))


TENS = np.arange(36) * 10.0
SMOOTH = Matern(2.5, fixed={"range": 8.0})


@pytest.mark.parametrize(
    "at, name, attrs, wraps",
    [
        (TENS, "lon", {}, True),
        (TENS - 175, "Longitude", {}, True),
        (TENS[::-1], "lon_0", {}, True),
        (np.roll(TENS, 18), "lon", {}, True),
        (TENS, "x", {"units": "degrees_east"}, True),
        (TENS, "x", {}, False),
        (TENS, "along", {}, False),
        (TENS * 35 / 36, "lon", {}, False),
    ],
)
def test_only_longitudes_that_go_round_the_globe_wrap(at, name, attrs, wraps):
    truth, X = globe()
    imputer = LatticeImputer(SMOOTH)
    found = imputer.fit_transform(on_longitudes(X, at, name, **attrs))
    elsewhere = np.roll(imputer.fit_transform(np.roll(X, 18, 1)), -18, 1)
    cut = imputer.fit_transform(X)
    assert error(elsewhere, truth) < 0.5 * error(cut, truth)
    assert np.allclose(found, elsewhere if wraps else cut, atol=0.02 * truth.std())


def test_the_last_longitude_may_repeat_the_first():
    truth, X = globe()
    closed = on_longitudes(np.c_[X, X[:, 0]], np.arange(-180, 181, 10))
    found = LatticeImputer(SMOOTH).fit_transform(closed)
    expected = LatticeImputer(SMOOTH).fit_transform(on_longitudes(X, TENS))
    assert np.allclose(found, np.c_[expected, expected[:, 0]], atol=0.02 * truth.std())


def test_tiles_chunks_masks_and_distances_wrap_too(monkeypatch):
    monkeypatch.setattr(candidates, "_SMALL_IF_NAMED", 0)
    truth, X = globe(180)
    X, mask = on_longitudes(X, np.arange(180) * 2.0), np.zeros(X.shape, bool)
    imputer = LatticeImputer(SMOOTH, mask=mask).fit(X)
    whole = imputer.transform(X)
    assert error(whole, truth) < 0.5 * error(imputer.transform(X.to_numpy()), truth)
    monkeypatch.setattr(lattice, "TILE", 64)
    assert np.allclose(imputer.transform(X), whole)
    assert np.allclose(imputer.transform(X.chunk(50)), whole)
    mask[2, 0] = True
    left = imputer.set_params(max_distance=1).transform(X).isnull()
    assert np.argwhere(left.to_numpy()).tolist() == [[2, 0], [3, 1], [4, 1]]


@pytest.mark.parametrize("dims", [("time", "lat", "lon"), ("lon", "time", "lat")])
def test_a_cube_wraps_wherever_its_longitude_lies(dims, monkeypatch):
    monkeypatch.setattr(candidates, "_SMALL_IF_NAMED", 0)
    truth, X = globe()
    X[7, 35] = np.nan
    cube = on_longitudes(X, TENS).expand_dims(time=pd.date_range("2020", periods=3))
    cube = cube.transpose(*dims) + 0
    cube[{"lat": slice(2, 6), "lon": slice(3)}] = np.nan
    imputer = LatticeImputer(
        SMOOTH, fill_all=True, mask=cube.isel(time=0).isnull() & (cube.lat > 6)
    )
    found = imputer.fit_transform(cube).transpose("time", "lat", "lon")[1]
    cut = imputer.fit_transform(cube.assign_coords(lon=TENS / 2)).transpose("time", "lat", "lon")[1]
    assert error(found, truth) < 0.6 * error(cut, truth)
    assert np.argwhere(found.isnull().to_numpy()).tolist() == [[7, 35]]


def test_a_report_wraps_with_its_covariates_and_its_scale(rng):
    truth, X = globe()
    exog = {"height": rng.normal(size=X.shape), "soil": rng.choice(["clay", "sand"], X.shape)}
    effect = exog["height"] + (exog["soil"] == "sand")
    options = {"models": [SMOOTH], "search": False, "n_bootstrap": 39, "random_state": 0}
    errors = []
    for at in (TENS, TENS / 2):
        X_ = on_longitudes(np.exp(X + effect), at)
        found = diagnose(X_, exog=exog, detrender=None, power=0, **options).fill()
        errors.append([error(np.log(found[key]) - effect, truth) for key in ("mean", "median")])
    assert np.all(np.divide(*errors) < 0.5)
