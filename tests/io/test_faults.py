"""Calendars, headers, codes and faults that real tables have, and files that are too large."""

import zipfile

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from skspatial_spec._cli import cli
from skspatial_spec.io import read_lattice, write_lattice

VALUES = np.random.default_rng(0).gamma(9, 5, 1000).round(1)
DAYS = pd.date_range("2019-01-01", periods=1000)
MONTHS = pd.date_range("2019-01-01", periods=60, freq="MS")
ENDS = DAYS.is_month_end
CALENDARS = {
    "last weekdays": pd.date_range("2019-01-01", periods=60, freq="BME"),
    "first weekdays": pd.date_range("2019-01-01", periods=60, freq="BMS"),
    "third Fridays": pd.date_range("2019-01-01", periods=60, freq="WOM-3FRI"),
    "last Thursdays": pd.date_range("2019-01-01", periods=60, freq="LWOM-THU"),
    "paydays": pd.DatetimeIndex(
        np.busday_offset((MONTHS + pd.Timedelta(days=24)).to_numpy("M8[D]"), 0, "backward")
    ),
    "the 30th": pd.DatetimeIndex([DAYS[29] + pd.DateOffset(months=k) for k in range(60)]),
    "Sunday to Thursday": DAYS[~DAYS.day_of_week.isin([4, 5])][:60],
    "closed on Mondays": DAYS[DAYS.day_of_week != 0][:60],
    "thrice a week": DAYS[DAYS.day_of_week.isin([0, 2, 4])][:60],
    "half months": DAYS[(DAYS.day == 15) | ENDS][:60],
    "ends of dekads": DAYS[DAYS.day.isin([10, 20]) | ENDS][:60],
}
SERIALS = {
    f"day numbers of {name}": (dates - pd.Timestamp("1899-12-30")).days
    for name, dates in {"months": MONTHS, "weekdays": DAYS[DAYS.day_of_week < 5][:60]}.items()
}


@pytest.mark.parametrize("name", CALENDARS | SERIALS)
def test_a_calendar_is_read_and_carried_on(read, tmp_path, name):
    whole = pd.DataFrame({"date": (CALENDARS | SERIALS)[name].astype(str), "v": VALUES[:60]})
    source = read(whole[:50].drop(index=8).to_csv(index=False))
    assert_array_equal(source.data, whole.v[:50].where(whole.index[:50] != 8))
    (path,) = write_lattice(tmp_path / "out.csv", source, whole.v, whole.v)
    assert pd.read_csv(path, dtype=str).date.tolist() == whole.date.tolist()


def test_a_weekday_that_is_missed_by_chance_is_a_gap(read):
    kept = np.setdiff1d(np.arange(23), [2, 9, 16, 5, 6, 11, 18, 21])
    assert len(read(pd.DataFrame({"v": VALUES[kept]}, DAYS[kept]).to_csv()).data) == 23


@pytest.mark.parametrize("name", ["inf", "Inf", "infinity", "Na", "nan", "null"])
@pytest.mark.parametrize("first", ["when", "gen", ""])
def test_a_column_may_be_named_like_a_number(read, name, first):
    others = {"when": {"when": MONTHS}, "gen": {"gen": ["wheat", "oat"] * 30}, "": {}}[first]
    frame = pd.DataFrame(others | {name: VALUES[:60], "gdp": VALUES[60:120]})
    assert_array_equal(read(frame.to_csv(index=False), value=name).data, VALUES[:60])


def test_stars_are_missing(read):
    found = read("t,v\n1,2.5\n2,***\n3,1.5\n4,*******\n5,0.5\n")
    assert_array_equal(found.data, [2.5, np.nan, 1.5, np.nan, 0.5])


@pytest.mark.parametrize("header", [False, ["Jahr", "Monat", "Tag", "Zahl"]])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 1, 0, 3]])
def test_parts_of_a_date_are_known_by_their_values(read, header, order):
    counts = np.where(np.arange(1000) % 50 == 3, -1, VALUES.round())
    frame = pd.DataFrame(np.column_stack([DAYS.year, DAYS.month, DAYS.day, counts]).astype(int))
    text = frame[order].to_csv(index=False, header=header and [header[k] for k in order])
    with pytest.raises(ValueError, match=r"missing=\[-1\]"):
        read(text)
    found = read(text, missing=-1)
    assert_array_equal(found.data, np.where(counts < 0, np.nan, counts))
    assert_array_equal(*found.data.coords.values(), DAYS)
    assert_array_equal(read(text, not_missing=-1).data, counts)


def test_dated_columns_without_a_header_are_no_field(read):
    columns = [MONTHS.year, MONTHS.month, *VALUES[:300].reshape(5, 60)]
    text = pd.DataFrame(dict(enumerate(columns))).to_csv(sep=";", index=False, header=False)
    with pytest.raises(ValueError, match="value="):
        read(text)
    assert_array_equal(*read(text, value=4).data.coords.values(), MONTHS)


@pytest.mark.parametrize("code", ["-99.9", "-999.00"])
def test_an_index_with_its_code_in_the_footer(read, code):
    cells = np.append(VALUES[:57].astype(str), [code] * 3).reshape(5, 12)
    rows = "".join(f" {2019 + k}  {'  '.join(row)}\n" for k, row in enumerate(cells))
    found = read(f" 2019 2023\n{rows}  {code}\n Made up, 5 N to 5 S\n Anomaly from 1981 2010\n")
    assert_array_equal(found.data, [*VALUES[:57], *[np.nan] * 3])
    assert_array_equal(*found.data.coords.values(), MONTHS)
    with pytest.raises(ValueError, match="Line 6 has 3 cells"):
        read(f"{rows} 2024 1.5 2.5\n")


@pytest.fixture
def trial():
    row, col = np.divmod(np.arange(48), 8)
    gen = np.array(["A 1", "B", "C", "D"], object)[np.arange(48) % 4]
    return pd.DataFrame(
        {"row": row, "col": col, "gen": gen, "clay": VALUES[:48], "v": VALUES[-48:]}
    )


def test_levels_without_values_and_levels_spelt_twice_are_named(read, trial):
    trial.loc[trial.gen == "C", "v"] = np.nan
    trial.loc[[0, 1], "gen"] = ["A1", "b"]
    notes = " ".join(read(trial.to_csv(index=False), value="v", factors="gen").notes)
    assert "missing where 'gen' is 'C'" in notes and "'A 1', 'A1'; 'B', 'b'" in notes


@pytest.mark.parametrize("axes", [["row", "col"], ["row", "range"], ["range", "pass"]])
def test_an_axis_may_be_a_factor_and_an_unused_design_is_named(read, trial, axes):
    text = trial.rename(columns=dict(zip(["row", "col"], axes, strict=True))).to_csv(index=False)
    for coords in (None, axes):
        found = read(text, coords=coords, value="v", factors=axes[0], covariates=axes[1])
        assert list(found.data.coords) == axes and found.exog[axes[0]][3, 0] == "3"
        assert "ignores 'gen'" in found.notes[-1]


def refusal(path, *flags):
    result = CliRunner().invoke(cli, ["check", str(path), *flags])
    assert result.exit_code == 1
    return result.stderr


@pytest.mark.parametrize(("flag", "name"), [("--factor", "gen"), ("--covariate", "clay")])
def test_a_blank_covariate_is_named_by_its_lines(tmp_path, trial, flag, name):
    trial.loc[[3, 20], name] = np.nan
    trial.to_csv(path := tmp_path / "a.csv", index=False)
    assert f"no {name!r} at lines 5, 22." in refusal(path, "--value", "v", flag, name)


def test_a_stray_plot_is_named(tmp_path, trial):
    trial.loc[9, ["row", "col"]] = 990
    trial.to_csv(path := tmp_path / "a.csv", index=False)
    message = refusal(path, "--value", "v")
    assert "stray value 990 (line 11)" in message and "--max-cells 982081" in message


def test_small_files_that_declare_huge_grids(tmp_path):
    book = openpyxl.Workbook()
    for row in VALUES[:20].reshape(5, 4).tolist():
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "formatted.xlsx")
    assert read_lattice(tmp_path / "formatted.xlsx").data.shape == (5, 4)
    book.active["XFD1048576"] = "x"
    book.save(tmp_path / "far.xlsx")
    pd.DataFrame([[1.5]]).to_excel(tmp_path / "one.ods", engine="odf", header=False, index=False)
    with (
        zipfile.ZipFile(tmp_path / "one.ods") as old,
        zipfile.ZipFile(tmp_path / "repeated.ods", "w") as new,
    ):
        for name in old.namelist():
            repeated = b'<table:table-row table:number-rows-repeated="999999999"'
            new.writestr(name, old.read(name).replace(b"<table:table-row", repeated))
    place = {"transform": rasterio.Affine(2, 0, 0, 0, -2, 9), "dtype": "float32", "tiled": True}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 9900, 9900, 1, sparse_ok=True, **place).close()
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        time = file.createDimension("time", 2 * 10**9)
        file.createVariable("time", "f8", time, zlib=True)
        file.createVariable("long", "f4", time, zlib=True)
        file.createVariable("v", "f8", file.createDimension("x", 9))[:] = VALUES[:9]
    for name in ("far.xlsx", "repeated.ods", "a.tif"):
        assert "give --max-cells" in refusal(tmp_path / name)
    assert "--max-cells" in refusal(tmp_path / "a.nc", "--value", "long", "--select", "time=1")
    source = read_lattice(tmp_path / "a.nc", value="v")
    with pytest.warns(UserWarning, match="values of 'time'"):
        write_lattice(tmp_path / "out.nc", source, VALUES[:9], VALUES[:9])
