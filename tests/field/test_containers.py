import pickle

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import skspatial_spec as sk
from skspatial_spec._field.field import as_field
from skspatial_spec._field.labels import Labelled

VALUES = np.random.default_rng(0).standard_normal(120)
GAPS = np.eye(10, 12, dtype=bool)
FIELD = np.where(GAPS, np.nan, (280 + VALUES.reshape(10, 12)).round(2))
PACKING = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 280.0, "_FillValue": -32768}
NO_LEAP = xr.date_range("2001-01-01", periods=125, calendar="noleap")


@pytest.fixture
def packed(tmp_path):
    path = tmp_path / "packed.nc"
    xr.DataArray(FIELD, dims=["y", "x"], name="v").to_netcdf(path, encoding={"v": PACKING})
    return path


def test_masks_survive_in_lists():
    masked = np.ma.masked_array(np.where(GAPS, -9999, FIELD), GAPS)
    for X in (list(masked), [list(masked)], [list(row) for row in masked]):
        assert_array_equal(as_field(X).values, FIELD)


def test_fill_values_and_packing_are_undone(packed):
    with netCDF4.Dataset(packed) as file:
        assert_allclose(as_field(file["v"]).values, FIELD)
    assert_allclose(as_field(xr.load_dataarray(packed, decode_cf=False)).values, FIELD)


@pytest.mark.parametrize("decode", [True, False])
def test_residuals_are_not_saved_with_the_packing_of_the_data(packed, tmp_path, decode):
    residuals = sk.OLSDetrender(0).fit_transform(xr.load_dataarray(packed, decode_cf=decode))
    residuals.to_netcdf(tmp_path / "out.nc")
    assert_allclose(xr.load_dataarray(tmp_path / "out.nc"), FIELD - np.nanmean(FIELD), atol=1e-9)


@pytest.mark.parametrize(
    "X, message",
    [
        (pd.Series(VALUES).sample(frac=1, random_state=0), "out of order"),
        (pd.Series(VALUES, [str(k) for k in range(120)]).sort_index(), "out of order"),
        (pd.DataFrame(FIELD).add_prefix("c").sort_index(axis=1), "axis 1 skip"),
        (xr.DataArray(VALUES, {"time": NO_LEAP.delete(range(50, 55))}), "time skip"),
        (pl.DataFrame({"year": 1900 + np.arange(120), "v": VALUES}), "long table"),
        (pa.table({"year": 1900.0 + np.arange(120), "v": VALUES}), "long table"),
    ],
)
def test_labels_that_contradict_the_positions_warn(X, message):
    with pytest.warns(sk.ReliabilityWarning, match=message):
        sk.OLSDetrender().fit(X)


@pytest.mark.parametrize("index", [NO_LEAP[:120], np.arange(-60, 60) % 360, np.arange(120) % 12])
def test_calendars_longitudes_and_cycles_do_not(index):
    fit = sk.OLSDetrender().fit(pd.Series(VALUES, index))
    assert_array_equal(fit.coef_, sk.OLSDetrender().fit(VALUES).coef_)


def test_too_many_axes_are_refused_before_any_copy():
    with pytest.raises(ValueError, match=r"12 axes.*limit of 8"):
        sk.WhittleEstimator().fit(np.broadcast_to(0.0, (10,) * 12))
    assert as_field(VALUES.reshape((1,) * 11 + (120,))).shape == (120,)


def test_a_labelled_field_acts_as_its_array():
    X = Labelled(FIELD.copy(), [("y", np.arange(10) / 2), ("x", np.arange(12))])
    logs = pickle.loads(pickle.dumps(np.log(X) + 1))
    assert logs.shape == (10, 12) and logs.coords["y"][1] == 0.5
    assert_array_equal(logs, np.log(FIELD) + 1)
    X[np.isnan(X)] = 0
    assert X.sum() == np.sum(X) == pytest.approx(np.nansum(FIELD)) and X[0, 1] == FIELD[0, 1]
