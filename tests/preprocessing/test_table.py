import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec import ReliabilityWarning, TableToLattice


@given(
    st.sampled_from([0, -3.7, 5_432_100.25, 1e9]),
    st.sampled_from([1, 0.1, 1 / 3, 30, 0.0125]),
    st.integers(0, 99),
)
def test_any_order_origin_and_step(origin, step, seed):
    rng = np.random.default_rng(seed)
    field = rng.standard_normal((6, 7))
    field[2] = field[4, 3] = np.nan
    rows, columns = np.nonzero(~np.isnan(field))
    table = np.column_stack([(origin + step * rows).round(4), columns, field[rows, columns]])
    lattice = TableToLattice((0, 1), 2)
    assert_array_equal(lattice.fit_transform(rng.permutation(table)), field)
    assert_allclose(lattice.coords_[0] - origin, step * np.arange(6), atol=1e-4)


@pytest.mark.parametrize("frequency", ["D", "B", "W", "h", "MS", "ME", "QS", "YS", "28D", "30D"])
@pytest.mark.parametrize(
    "form", [lambda d: d, lambda d: d.astype(str), lambda d: d.tz_localize("Europe/London")]
)
def test_regular_dates(frequency, form):
    dates = pd.date_range("2021-03-01", periods=40, freq=frequency)
    table = pd.DataFrame({"when": form(dates), "v": np.arange(40.0)}).drop(index=[7, 8])
    lattice = TableToLattice("when", "v")
    assert_array_equal(lattice.fit_transform(table[::-1]), table["v"].reindex(range(40)))
    assert_array_equal(lattice.coords_["when"].astype("datetime64[s]"), dates.to_numpy())


def test_labelled_outputs_and_given_spacing():
    table = pd.DataFrame({"y": [0, 4, 10], "x": [1.5, 1.5, 2.5], "v": [1, 2, 3]})
    frame = TableToLattice(["y", "x"], "v", spacing={"y": 2}, output="pandas").fit_transform(table)
    assert frame.shape == (6, 2) and frame.loc[10, 2.5] == 3 and frame.index.name == "y"
    assert (
        TableToLattice(["y", "x"], "v", spacing={"y": 2}, output="xarray")
        .fit_transform(table)
        .sel(y=4, x=1.5)
        == 2
    )


@pytest.mark.parametrize(
    "x, message",
    [
        ([1, 2, 2], "repeated"),
        ([0, 1, 2.4], "irregular"),
        ([0, 1, 10**12], "limit of 1,000,000"),
        ([0, 1e-30, 1e30], "repeated|limit"),
        ([0, 1, np.nan], "missing"),
        (["a", "b", "c"], "numbers or dates"),
        (["2020-01-01", "2020-01-11", "2020-01-25"], "irregular"),
        ([1, 2], "differ in length"),
    ],
)
def test_bad_coordinates_name_the_cause(x, message):
    with pytest.raises(ValueError, match=message):
        TableToLattice("x", "v").fit({"x": x, "v": [1, 2, 3]})


def test_an_absent_column_lists_the_others():
    with pytest.raises(ValueError, match=r"no column 'row'.*\['x', 'v'\]"):
        TableToLattice("row", "v").fit({"x": [1], "v": [1]})


@pytest.mark.parametrize("step, code", [("MS", "%Y%m"), ("QS", "%Y%m"), ("D", "%Y%m%d")])
def test_dates_written_as_numbers_leave_no_false_gaps(step, code):
    dates = pd.date_range("1999-10-01", periods=100, freq=step)
    table = {"time": dates.strftime(code).astype(int), "v": np.arange(100.0)}
    lattice = TableToLattice("time", "v")
    assert lattice.fit_transform(table).tolist() == list(range(100))
    assert np.array_equal(lattice.coords_["time"], dates)


@pytest.mark.parametrize(
    "factor, count, period",
    [(10, 4, "quarter"), (100, 4, "quarter"), (100, 52, "week"), (1000, 365, "day of the year")],
)
def test_codes_that_open_a_gap_between_years_warn(factor, count, period):
    codes = np.add.outer(factor * np.arange(2001, 2004), np.arange(1, count + 1)).ravel()
    table = {"time": codes, "v": np.ones(len(codes))}
    with pytest.warns(ReliabilityWarning, match=f"a year followed by a {period}"):
        assert np.nansum(TableToLattice("time", "v").fit_transform(table)) == len(codes)
    assert TableToLattice("time", "v", spacing={"time": 1}).fit(table).shape_ == (
        2 * factor + count,
    )


def test_map_coordinates_are_not_taken_for_dates():
    for eastings in (200_001 + 100 * np.arange(20), 200_001 + np.array([0, 1, 2, 3, 11])):
        lattice = TableToLattice("x", "v").fit({"x": eastings, "v": 1.0 * eastings})
        assert lattice.coords_["x"][-1] == eastings[-1]


DAYS = pd.date_range("2021-03-10", periods=40, tz="Europe/Paris")
COORDINATES = {
    "360 days": xr.date_range("2001-02-10", periods=40, calendar="360_day"),
    "no leap": xr.date_range("2001-01-01", periods=40, freq="MS", calendar="noleap"),
    "durations": pd.timedelta_range(0, periods=40, freq="250ms"),
    "periods": pd.period_range("2001Q1", periods=40, freq="Q"),
    "offsets": DAYS.astype(str),
    "int16": np.linspace(-31200, 31200, 40).astype(np.int16),
    "decimal years": (2001 + np.arange(1, 41) / 12).round(2),
    "dekads": [f"{2001 + k // 36}-{k // 3 % 12 + 1:02}-{k % 3}1" for k in range(40)],
}


@pytest.mark.parametrize("at", COORDINATES.values(), ids=COORDINATES)
def test_coordinates_of_every_kind(at):
    table = pd.DataFrame({"when": at, "v": np.arange(40.0)}).drop(index=[7, 8])
    field = TableToLattice("when", "v").fit_transform(table[::-1])
    assert_array_equal(field, table["v"].reindex(range(40)))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("frequency", ["D", "12h"])
def test_polars_and_arrow_tables_with_a_time_zone(convert, frequency):
    when = pd.date_range("2021-03-20", periods=40, freq=frequency, tz="Europe/Paris")
    table = convert(pd.DataFrame({"when": when, "v": np.arange(40.0)}))
    assert TableToLattice("when", "v").fit_transform(table).tolist() == list(range(40))


def test_jitter_is_no_step_unless_it_tells_rows_apart(rng):
    field = rng.standard_normal((6, 7))
    y, x = np.indices(field.shape).reshape(2, -1)
    jittered = {"y": 1.25 * y + rng.uniform(-1e-3, 1e-3, 42), "x": x, "v": field.ravel()}
    lattice = TableToLattice(["y", "x"], "v")
    assert_array_equal(lattice.fit_transform(jittered), field)
    assert "taken as one" in lattice.notes_[0]
    bursts = {"y": 100 * (y // 2) + y % 2, "x": x, "v": field.ravel()}
    assert_array_equal(lattice.fit_transform(bursts)[[0, 1, 100, 101, 200, 201]], field)


@pytest.mark.parametrize("lon", [[358, 359, 0, 1, 2], [170, 175, -180, -175, -170]])
def test_longitudes_join_across_a_meridian(lon):
    table = {"lon": lon, "v": [0, 1, 2, 3, 4]}
    assert TableToLattice("lon", "v").fit_transform(table).tolist() == [0, 1, 2, 3, 4]
