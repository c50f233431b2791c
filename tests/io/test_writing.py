import gzip
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec.io import read_lattice, write_lattice

pytestmark = pytest.mark.filterwarnings("ignore:The output leaves out")

WHOLE = np.random.default_rng(0).normal(20, 1, (9, 11)).round(2)
STD = np.random.default_rng(1).uniform(0.1, 1, (9, 11)).round(2)
HOLED = np.where(np.eye(9, 8, dtype=bool), np.nan, WHOLE[:, :8])
#: How to read back the values and the errors of each format that holds both.
PARTS = {
    "long": ({"value": "value"}, {"value": "value_std"}),
    "xlsx": ({"sheet": 1}, {"sheet": 2}),
    "npz": ({"value": "v"}, {"value": "v_std"}),
    "nc": ({"value": "v"}, {"value": "v_std"}),
    "zarr": ({"value": "v"}, {"value": "v_std"}),
    "parquet": ({"value": "value"}, {"value": "value_std"}),
    "tif": ({"value": 1}, {"value": 2}),
}


@pytest.mark.parametrize("width", [8, 11], ids=["filled", "forecast"])
def test_each_format_comes_back_with_its_coordinates(saved, tmp_path, width):
    for form, path in saved(HOLED).items():
        source = pickle.loads(pickle.dumps(read_lattice(path)))
        out = tmp_path / f"out_{form}{path.suffix}"
        written = write_lattice(out, source, WHOLE[:, :width], STD[:, :width])
        assert written[0] == out and all(file.exists() for file in written)
        files = [file for file in written if file.suffix == path.suffix]
        assert len(files) == (1 if form in PARTS else 2)
        first, second = PARTS.get(form, ({}, {}))
        values, errors = read_lattice(files[0], **first), read_lattice(files[-1], **second)
        assert_array_equal(values.data, WHOLE[:, :width], err_msg=form)
        assert_array_equal(errors.data, STD[:, :width], err_msg=form)
        assert values.spacing == source.spacing
        for name, at in source.data.coords.items():
            assert_array_equal(values.data.coords[name][: len(at)], at)
        if form in ("tif", "asc"):
            with rasterio.open(path) as old, rasterio.open(out) as new:
                assert new.crs == old.crs and new.crs.is_projected
                assert new.transform == old.transform


def test_a_long_table_keeps_its_columns_and_its_style(read, tmp_path):
    source = read(
        "Ort;row;col;gen;kg\nA;R1;1;007;1,50\nA;R1;2;=1+1;\nA;R2;2;@x;-4\nB;R1;1;b;9\n",
        select={"Ort": "A"},
        value="kg",
    )
    filled, std = [[1.5, 2.25], [3.5, -4]], [[0, 0.5], [0.75, 0]]
    (path,) = write_lattice(tmp_path / "out.csv.gz", source, filled, std)
    assert gzip.decompress(path.read_bytes()).decode().splitlines() == [
        "Ort;row;col;gen;kg;kg_std;filled",
        "A;R1;1;007;1,50;0,0;0",
        "A;R1;2;'=1+1;2,25;0,5;1",
        "A;R2;1;;3,5;0,75;1",
        "A;R2;2;'@x;-4;0,0;0",
    ]


MONTHS = pd.date_range("1998-01-01", periods=30, freq="MS")
HOURS = pd.date_range("2021-03-27", periods=30, freq="h")
TIMES = {
    "ISO": {"date": MONTHS.strftime("%Y-%m-%d")},
    "month names": {"when": MONTHS.strftime("%b-%y")},
    "day first": {"date": MONTHS.strftime("%d.%m.%Y")},
    "codes": {"time": MONTHS.strftime("%Y%m")},
    "hour codes": {"time": HOURS.strftime("%Y%m%d%H")},
    "parts": {"year": MONTHS.year, "month": MONTHS.month},
    "model years": {"year": MONTHS.year - 1998, "month": MONTHS.month},
    "named parts": {"year": MONTHS.year, "month": MONTHS.strftime("%b")},
    "quarters": {"when": pd.period_range("1998Q1", periods=30, freq="Q")},
    "weeks": {"year": 2001 + np.arange(23, 53) // 52, "week": np.arange(23, 53) % 52 + 1},
    "hours": {"time": HOURS.strftime("%Y-%m-%dT%H:%M:%SZ")},
    "date and hour": {"date": HOURS.strftime("%Y-%m-%d"), "hour": HOURS.hour},
    "date and time": {"date": HOURS.strftime("%d %b %Y"), "time": HOURS.strftime("%H:%M:%S")},
    "360 days": {"time": [f"2001-{t // 30 + 1:02}-{t % 30 + 1:02}" for t in range(40, 70)]},
    "tenths": {"t": [f"{t / 10:g}" for t in range(30)]},
    "longitudes": {"lon": np.arange(-15, 15) % 360},
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_new_rows_are_dated_as_the_old_are(read, tmp_path, times):
    whole = pd.DataFrame(times).astype(str).assign(v=WHOLE.flat[:30])
    source = read(whole[:27].drop(index=5).to_csv(index=False))
    (path,) = write_lattice(tmp_path / "out.csv", source, whole.v, STD.flat[:30])
    result = pd.read_csv(path, dtype=dict.fromkeys(times, str))
    assert result[list(whole)].to_numpy().tolist() == whole.to_numpy().tolist()
    assert np.flatnonzero(result.filled).tolist() == [5, 27, 28, 29]


def test_series_without_coordinates_and_years_by_months(read, tmp_path):
    values = WHOLE.ravel()[:40]
    source = read("\n".join(map(str, values[:36])))
    (path,) = write_lattice(tmp_path / "out.csv", source, values, values / 10)
    assert_array_equal(pd.read_csv(path).iloc[:, 0], values)
    years = pd.DataFrame(values[:36].reshape(3, 12), [2001, 2002, 2003], MONTHS[:12].strftime("%b"))
    path, _ = write_lattice(path, read(years.to_csv()), values, values / 10)
    assert_array_equal(pd.read_csv(path, index_col=0).loc[2004].dropna(), values[36:])


def test_a_workbook_keeps_text_as_text_and_dates_as_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "code", "v"])
    for k, date in enumerate(MONTHS[:9]):
        book.active.append([date, "007" if k else "=1+1", WHOLE[0, k]])
    book.active["B2"].data_type = "s"
    book.save(tmp_path / "in.xlsx")
    source = read_lattice(tmp_path / "in.xlsx", value="v")
    write_lattice(tmp_path / "out.xlsx", source, WHOLE[0], STD[0])
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["B"][1:3]] == [
        ("=1+1", "s"),
        ("007", "s"),
    ]
    assert [cell.value for cell in sheet[12]] == [MONTHS[10], None, WHOLE[0, 10], STD[0, 10], 1]


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_netcdf_keeps_its_calendar_but_not_a_packing_that_is_too_small(tmp_path, calendar):
    time = xr.date_range("2001-01-01", periods=11, freq="MS", calendar=calendar)
    attrs = {"units": "K", "grid_mapping": "crs"}
    whole = xr.Dataset(
        {"v": (["time", "y"], WHOLE.T, attrs), "crs": ((), 0, {"crs_wkt": "a plane"})},
        {"time": time, "y": np.arange(9) / 2},
        {"title": "made up"},
    )
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 20, "_FillValue": -999}
    whole.isel(time=[0, 1, 2, 4, 5, 6, 7]).to_netcdf(tmp_path / "in.nc", encoding={"v": packing})
    source = read_lattice(tmp_path / "in.nc", coords=["y", "time"])
    with pytest.warns(UserWarning, match="holds float64"):
        write_lattice(tmp_path / "out.nc", source, 1000 * WHOLE, STD)
    result = xr.load_dataset(tmp_path / "out.nc")
    assert_allclose(result.v, 1000 * WHOLE.T)
    assert result.time.equals(whole.time) and result.title == "made up"
    assert result.v_std.units == "K" and result[result.v.grid_mapping].crs_wkt == "a plane"


def test_tables_from_numpy_and_from_memory(tmp_path):
    table = pd.DataFrame({"date": MONTHS[:9], "v": WHOLE[0, :9]}).drop(index=4)
    np.save(tmp_path / "in.npy", table.to_records(index=False))
    for given, name in ((tmp_path / "in.npy", "out.npy"), (table, "out.csv"), (table, "out.xlsx")):
        (path,) = write_lattice(tmp_path / name, read_lattice(given), WHOLE[0], STD[0])
        result = read_lattice(path, value="v").data
        assert_array_equal(result, WHOLE[0])
        assert_array_equal(result.coords["date"], MONTHS[:11])


def test_nothing_is_overwritten_or_left_behind(tmp_path):
    path = tmp_path / "a_std.npy"
    np.save(path, WHOLE)
    source = read_lattice(path)
    for name, filled, message in [
        ("a_std.npy", STD, "overwrite"),
        ("a.npy", STD, "overwrite"),
        ("a.tif", STD, "End it in .npy"),
        ("b.npy", STD[:, :5], "shape of the data"),
        ("no/b.npy", STD, "does not exist"),
    ]:
        with pytest.raises(ValueError, match=message):
            write_lattice(tmp_path / name, source, filled, filled)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(np.load(path), WHOLE)
