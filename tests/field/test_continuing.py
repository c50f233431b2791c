import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec import ReliabilityWarning
from skspatial_spec._field.continuing import continued
from skspatial_spec._field.labels import Labelled

MONTHS = pd.date_range("1999-01-01", periods=45, freq="MS")
COMPOSITES = [pd.date_range(f"{year}-01-01", f"{year}-12-31", freq="16D") for year in (2003, 2004)]
INDEXES = {
    "range": pd.RangeIndex(5, 95, 2),
    "years": pd.Index(np.arange(1900, 1945)),
    "falling": pd.Index(50 - np.arange(45) / 4),
    "months": MONTHS,
    "month ends": pd.date_range("1999-01-31", periods=45, freq="ME"),
    "quarters": pd.date_range("1999-01-01", periods=45, freq="QS"),
    "weekdays": pd.bdate_range("2021-03-01", periods=45),
    "holidays": pd.bdate_range("2021-03-01", periods=46).delete(9),
    "summer time": pd.date_range("2021-02-14", periods=45, tz="Europe/Paris"),
    "zoned hours": pd.date_range("2021-03-26 08:00", periods=46, freq="h", tz="CET").delete(3),
    "periods": pd.period_range("1999Q1", periods=45, freq="Q"),
    "durations": pd.timedelta_range(0, periods=45, freq="100ms"),
    "dates": pd.Index(MONTHS.date),
    "date text": MONTHS.strftime("%Y-%m-%d"),
    "month codes": MONTHS.strftime("%Y%m").astype(int),
    "composites": COMPOSITES[0].append(COMPOSITES[1]),
    "names": pd.Index([f"t{k:02}" for k in range(45)]),
    "360 days": xr.date_range("2001-01-19", periods=45, calendar="360_day"),
    "no leap": xr.date_range("2001-01-01", periods=45, freq="MS", calendar="noleap"),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_labels_carry_on_as_they_began(index):
    past = pd.Series(0.0, index[:-5], name="v").rename_axis("when")
    for X in (past, past.iloc[np.delete(np.arange(len(past)), 20)], past.to_frame()):
        future = continued(X, np.arange(5.0), 5)
        assert type(future) is type(X) and future.index.name == "when"
        assert list(future.index) == list(index[-5:])
        assert future.to_numpy().ravel().tolist() == [0, 1, 2, 3, 4]


def test_each_container_is_kept():
    values, dates = np.arange(6.0).reshape(3, 2), MONTHS.to_numpy()
    frame = pd.DataFrame(np.zeros((3, 43)), list("abc"), MONTHS[:43])
    assert continued(frame, values, 2).equals(pd.DataFrame(values, list("abc"), MONTHS[43:]))
    array = xr.DataArray(frame.to_numpy(), {"y": [5, 6, 7], "time": dates[:43]}, name="v")
    array = array.assign_coords(month=array.time.dt.month).expand_dims("z", axis=2)
    future = continued(array, values, 2)
    assert future.shape == (3, 2, 1) and future.name == "v" and "month" not in future.coords
    assert future.sel(y=6, time="2002-09-01") == 3
    labelled = Labelled(frame.to_numpy(), [("y", np.arange(3)), ("time", dates[:43])])
    assert_array_equal(continued(labelled, values, 2).coords["time"], dates[43:])
    plain = continued(frame.to_numpy().tolist(), values, 2)
    assert type(plain) is np.ndarray and plain.shape == (3, 2)
    assert continued(xr.DataArray(np.zeros(9)), np.ones(2), 2).sizes == {"dim_0": 2}


def test_rounded_labels_carry_on_and_irregular_ones_warn():
    years = 2000 + np.arange(63) / 12
    future = continued(pd.Series(0.0, years[:60].round(2)), np.zeros(3), 3)
    assert_allclose(future.index, years[60:], atol=0.01)
    with pytest.warns(ReliabilityWarning, match="cannot be carried on"):
        future = continued(pd.Series(0.0, [0, 1, 2.4, 7.77]), np.zeros(2), 2)
    assert list(future.index) == [4, 5]
