"""Axes are known by their names: in another order, and as longitudes that go round the globe."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from skspatial_spec import LatticeImputer, diagnose
from skspatial_spec._field.labels import Labelled
from skspatial_spec.models import Exponential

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
