"""Habits of statistical offices, weather services and field books."""

import netCDF4
import numpy as np
import openpyxl
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec.io import read_lattice, write_lattice

VALUES = np.random.default_rng(0).normal(10, 1, 48).round(2)
YEARS = list(range(2000, 2012))
MONTHS = ["Oct", "Nov", "Dec", "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep"]


def text(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def dates(found):
    return np.datetime_as_string(found.data.labels[0][1], "m")


@pytest.fixture
def carried_on(tmp_path):
    """The lines that are written for a series with two more values of 7."""

    def call(found):
        filled = np.append(found.data, [7.0, 7.0]).reshape(*found.data.shape[:-1], -1)
        write_lattice(tmp_path / "out.csv", found, filled, 0 * filled)
        return (tmp_path / "out.csv").read_text().splitlines()

    return call


def test_flagged_years_are_not_dropped_as_remarks(read):
    with pytest.raises(ValueError, match=r"'9.2 p' is not a number. Remove any units or flags"):
        read(text(["geo", *YEARS], ["AT", *VALUES[:11], "9.2 p"]))


def test_a_country_is_chosen_from_a_table_of_years(read, carried_on):
    table = text(
        ["Country Name", "Country Code", "Indicator Name", *YEARS],
        ["Aruba", "ABW", "GDP", *VALUES[:12]],
        ["Chad", "TCD", "GDP", *VALUES[12:23], ".."],
    )
    found = read(table, select={"Country Code": "TCD"})
    assert_array_equal(found.data, [[*VALUES[12:23], np.nan]])
    assert found.data.labels[0][1].tolist() == YEARS and "'Indicator Name'" in str(found.notes)
    header, row = carried_on(found)
    assert header.endswith("2011,2012,2013") and row.startswith("Chad") and row.endswith("7.0,7.0")


def test_years_by_quarters_are_one_series(read, carried_on):
    table = text(
        ["Year", "Q1", "Q2", "Q3", "Q4"], *zip(YEARS, *VALUES.reshape(12, 4).T, strict=True)
    )
    found = read(table)
    assert_array_equal(found.data, VALUES)
    assert dates(found)[1] == "2000-04-01T00:00" and carried_on(found)[-1] == "2012,7.0,7.0,NA,NA"
    assert read(table, layout="wide").data.shape == (12, 4)


@pytest.mark.parametrize(
    "years, following",
    [([2001, 2002, 2003, 2004], "2005"), (["2000/01", "2001/02", "2002/03", "2003/04"], "2004/05")],
)
def test_water_years_keep_their_months_in_order(read, carried_on, years, following):
    table = text(["Water year", *MONTHS], *zip(years, *VALUES.reshape(4, 12).T, strict=True))
    found = read(table)
    assert_array_equal(found.data, VALUES)
    lines = carried_on(found)
    assert dates(found)[0] == "2000-10-01T00:00" and lines[0] == table.splitlines()[0]
    assert lines[-1].startswith(f"{following},7.0,7.0,NA")
    assert_array_equal(read(table, layout="wide").data, VALUES.reshape(4, 12))


@pytest.mark.parametrize("form", ["{}-{:02}", "{}/{:02}", "{}/20{:02}"])
@pytest.mark.parametrize("name", ["Year", "Season"])
def test_crop_years_are_an_annual_series(read, carried_on, form, name):
    rows = [(form.format(year, year - 1999), x) for year, x in zip(YEARS, VALUES, strict=False)]
    found = read(text([name, "Yield"], *rows[:3], *rows[4:]))
    assert_array_equal(found.data, np.where(np.arange(12) == 3, np.nan, VALUES[:12]))
    assert found.data.labels[0][1].tolist() == YEARS
    assert carried_on(found)[-1].startswith(form.format(2013, 14))


def test_times_of_day_as_numbers_join_their_dates(read, carried_on):
    rows = [(f"2020-01-0{k // 24 + 1}", k % 24 * 100, x) for k, x in enumerate(VALUES)]
    found = read(text(["date", "time", "air"], *rows))
    assert_array_equal(found.data, VALUES)
    assert carried_on(found)[-1].startswith("2020-01-03,100,7.0")


def test_a_short_name_is_a_day_only_beside_a_year_and_a_month(read):
    days = np.datetime64("2021-02-01") + np.arange(48)
    rows = [(*str(day).split("-"), x) for day, x in zip(days, VALUES, strict=True)]
    assert dates(read(text(["YEAR", "MO", "DY", "T2M"], *rows)))[28] == "2021-03-01T00:00"
    assert_array_equal(read(text(["t", "dy"], *enumerate(VALUES))).data, VALUES)


def test_the_date_of_a_download_is_no_axis(read):
    rows = [("12/03/24 23:00:00", f"2015-{k + 1:02}", x) for k, x in enumerate(VALUES[:12])]
    assert_array_equal(read(text(["LAST UPDATE", "PERIOD", "OBS"], *rows)).data, VALUES[:12])


@pytest.mark.parametrize("others", ["G", "#"])
def test_an_entry_with_a_hash_is_no_comment(read, others):
    rows = [(f"{others if k % 5 else '#'}{k % 6}", k // 8, k % 8, x) for k, x in enumerate(VALUES)]
    table = "# sown in May\n" + text(["gen", "row", "col", "yield"], *rows)
    assert_array_equal(read(table).data, VALUES.reshape(6, 8))


def test_a_row_of_numbers_that_was_struck_out_stays_out(read):
    found = read(text(["t", "flow"], *((k if k != 5 else "#5", x) for k, x in enumerate(VALUES))))
    assert np.isnan(found.data[5]) and "line 7" in str(found.notes)


def test_a_total_that_sums_the_coordinates_too_is_no_plot(read):
    rows = [(f"G{k % 6}", k // 8, k % 8, x) for k, x in enumerate(VALUES)]
    found = read(text(["gen", "row", "col", "yield"], *rows, ["Total", 120, 168, VALUES.sum()]))
    assert_array_equal(found.data, VALUES.reshape(6, 8))


def test_two_maps_one_below_the_other_are_refused(read):
    header = ["", *(f"Col {k + 1}" for k in range(6))]
    rows = [[f"Row {k % 4 + 1}", *x] for k, x in enumerate(VALUES.reshape(8, 6))]
    with pytest.raises(ValueError, match="several tables"):
        read(text(header, *rows[:4], [], ["Moisture", *[""] * 6], header, *rows[4:]))


def test_formulas_without_results_are_noted(tmp_path):
    book = openpyxl.Workbook()
    for row in [("t", "flow"), *enumerate(VALUES.tolist())]:
        book.active.append(row)
    book.active["B4"] = "=9+1"
    book.save(tmp_path / "flow.xlsx")
    assert "such as B4" in str(read_lattice(tmp_path / "flow.xlsx").notes)


@pytest.mark.parametrize("code", [-9.7, "-9.7"])
def test_a_missing_value_of_another_type_still_counts(tmp_path, code):
    with netCDF4.Dataset(tmp_path / "flow.nc", "w") as file:
        file.createDimension("t", 49)
        flow = file.createVariable("flow", "f4", ("t",))
        flow[:] = np.append(VALUES, -9.7)
        flow.setncattr("missing_value", code)
    assert_allclose(read_lattice(tmp_path / "flow.nc").data, [*VALUES, np.nan], rtol=1e-6)


def test_a_raster_keeps_its_tags_and_its_largest_byte_is_noted(tmp_path):
    image = (5 * VALUES).astype(np.uint8).reshape(1, 6, 8)
    image[0, 2, 3] = 255
    transform = rasterio.Affine(30, 0, 1000, 0, -20, 5000)
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 8, 6, 1, "EPSG:32631", transform, "uint8"
    ) as out:
        out.write(image)
        out.update_tags(AREA_OR_POINT="Point", sensor="MODIS")
        out.update_tags(1, STATISTICS_MEAN="54", wavelength="11")
    assert "missing=[255]" in str(read_lattice(tmp_path / "a.tif").notes)
    found = read_lattice(tmp_path / "a.tif", missing=[255])
    write_lattice(tmp_path / "b.tif", found, np.nan_to_num(found.data), np.zeros((6, 8)))
    with rasterio.open(tmp_path / "b.tif") as copy:
        assert copy.tags() == {"AREA_OR_POINT": "Point", "sensor": "MODIS"}
        assert copy.tags(1) == {"wavelength": "11"} and copy.transform == transform


@pytest.mark.parametrize(
    "header, row, shape",
    [
        ("date,time,y", lambda k: (f"2020-01-{k // 3 + 1:02}", k % 3 * 120), (16, 3)),
        ("year,month,DD", lambda k: (2000 + k // 12, k % 12 + 1), (48,)),
        ("row,col,season,y", lambda k: (k // 8, k % 8, "2019/20"), (6, 8)),
        ("gen,row,col,y", lambda k: ("Suma" if k == 47 else "Alfa", k // 8, k % 8), (6, 8)),
    ],
)
def test_look_alikes_of_those_habits_read_plainly(read, header, row, shape):
    found = read(text([header], *((*row(k), x) for k, x in enumerate(VALUES))))
    assert_array_equal(found.data, VALUES.reshape(shape))
