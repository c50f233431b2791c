"""Files that each format's own library wrote."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec.io import _source, read_lattice

FIELD = np.random.default_rng(0).normal(20, 1, (14, 16)).round(2)
GAPS = np.eye(14, 16, dtype=bool)
HOLED = np.where(GAPS, np.nan, FIELD)
LAT, LON = 50 - np.arange(14) / 4, 3 + np.arange(16) / 2
MONTHS = pd.date_range("2000-01-01", periods=24, freq="MS")


def test_every_format_gives_the_field_and_its_spacing(saved):
    for form, path in saved(HOLED).items():
        found = read_lattice(path)
        assert_array_equal(found.data, HOLED, err_msg=form)
        assert found.spacing == {"npy": None, "long": (1, 1), "parquet": (1, 1)}.get(form, (20, 30))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, "zip"])
def test_compressed_files_and_streams(saved, compress):
    for form, path in saved(HOLED).items():
        if path.is_dir():
            continue
        stream = io.BytesIO()
        if compress == "zip":
            with zipfile.ZipFile(stream, "w") as archive:
                archive.writestr("field", path.read_bytes())
        else:
            stream.write(compress(path.read_bytes()))
        stream.seek(0)
        assert_array_equal(read_lattice(stream).data, HOLED, err_msg=form)


def test_damaged_files_are_refused(saved, read):
    for form, path in saved(HOLED).items():
        if path.is_dir():
            continue
        raw = path.read_bytes()
        with pytest.raises(ValueError, match="damaged"):
            read(gzip.compress(raw)[:-20])
        if form not in ("long", "wide"):
            with pytest.raises(ValueError, match=r"damaged|declares"):
                read(raw[: len(raw) // 2])


@pytest.mark.parametrize(
    "form, option, given",
    [
        ("npy", "value=", {"value": "v"}),
        ("npy", "delimiter=", {"delimiter": ","}),
        ("npz", "layout=", {"layout": "long"}),
        ("long", "sheet=", {"sheet": 1}),
        ("wide", "factors=", {"factors": "a", "layout": "wide"}),
        ("xlsx", "encoding=", {"encoding": "utf-8"}),
        ("nc", "decimal=", {"decimal": ","}),
        ("tif", "coords=", {"coords": "x"}),
        ("asc", "select=", {"select": {"x": 1}}),
        ("long", "date_format=", {"date_format": "%d/%m/%Y"}),
    ],
)
def test_options_that_do_not_apply_are_refused(saved, form, option, given):
    with pytest.raises(ValueError, match=option):
        read_lattice(saved(HOLED)[form], **given)


@pytest.mark.parametrize(
    "form, module, extra",
    [
        ("long", "pandas", "tables"),
        ("xlsx", "openpyxl", "excel"),
        ("nc", "netCDF4", "netcdf"),
        ("tif", "rasterio", "raster"),
    ],
)
def test_an_absent_library_names_its_extra(saved, monkeypatch, form, module, extra):
    paths = saved(HOLED)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"\[{extra}\] extra"):
        read_lattice(paths[form])
    assert_array_equal(read_lattice(paths["npz"]).data, HOLED)


def grid(nodata, body):
    return (
        f"ncols 16\nnrows 14\nxllcorner 0\nyllcorner 0\ncellsize 30\nNODATA_value {nodata}\n{body}"
    )


@pytest.mark.parametrize("nodata", ["0", "-9999.00", "-3.4028234663852886e+38"])
def test_a_text_grid_declares_its_own_code(read, nodata):
    body = pd.DataFrame(HOLED).to_csv(sep=" ", header=False, index=False, na_rep=nodata)
    assert_array_equal(read(grid(nodata, body)).data, HOLED)
    assert_array_equal(read(grid(nodata, body).replace("\n", "\r\n"), missing=-9999).data, HOLED)
    with pytest.raises(ValueError, match="Line 7: 'NA' is not a number"):
        read(grid(nodata, body.replace(nodata, "NA", 1)))
    with pytest.raises(ValueError, match="holds 225 cells"):
        read(grid(nodata, body + "1.5"))


def test_packed_bands(tmp_path):
    path, transform = tmp_path / "bands.tif", rasterio.Affine(0.5, 0, 2.75, 0, -0.25, 50.125)
    profile = {"dtype": "int16", "nodata": -1, "crs": "EPSG:4326", "transform": transform}
    with rasterio.open(path, "w", "GTiff", 16, 14, 2, **profile) as out:
        out.write(np.int16([np.where(GAPS, -1, np.round(100 * (FIELD - 10))), GAPS]))
        out.scales, out.offsets, out.descriptions = (0.01, 1), (10, 0), ("heat", "soil")
    with pytest.raises(ValueError, match=r"'heat', 'soil'.*value="):
        read_lattice(path)
    found = read_lattice(path, factors="soil")
    assert_allclose(found.data, HOLED)
    assert_allclose(found.data.coords["lat"], LAT)
    assert found.name == "heat" and found.exog["soil"][0, :2].tolist() == ["1", "0"]


def test_netcdf_as_its_own_library_reads_it(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, at in (("lat", LAT), ("lon", (LON - 6) % 360)):
            file.createDimension(name, len(at))
            file.createVariable(name, "f4", name)[:] = at
        packed = file.createVariable("packed", "i2", ("lat", "lon"), fill_value=-32768)
        packed.setncatts({"scale_factor": 0.01, "add_offset": 20.0})
        packed.valid_range = np.int16([-150, 150])
        packed[:] = np.ma.masked_array(FIELD, GAPS)
        file.createVariable("unfinished", "f4", ("lat", "lon"))[:10] = FIELD[:10]
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        for name in ("packed", "unfinished"):
            expected = file[name][:].filled(np.nan)
            assert np.isnan(expected).sum() > 20
            assert_allclose(read_lattice(tmp_path / "a.nc", value=name).data, expected)
    with pytest.raises(ValueError, match=r"'packed', 'unfinished'.*value="):
        read_lattice(tmp_path / "a.nc")


def test_slices_gaps_and_covariates_of_a_cube(tmp_path, rng):
    coords = {"time": MONTHS, "level": [1000, 850, 500, 10], "lat": LAT}
    cube = xr.DataArray(rng.standard_normal((24, 4, 14)), coords)
    path = tmp_path / "cube.nc"
    xr.Dataset({"t": cube, "height": ("lat", LAT**2)}).drop_isel(time=3).to_netcdf(path)
    with pytest.raises(ValueError, match=r"'level' are irregular.*select=.'level': '1000'"):
        read_lattice(path, value="t")
    found = read_lattice(path, ["lat", "time"], covariates="height", select={"level": "850"})
    assert_array_equal(found.data, cube.sel(level=850).where(cube.time != MONTHS[3]).T)
    assert_array_equal(found.exog["height"][:, 5], LAT**2)
    year = read_lattice(path, value="t", select={"level": 10, "time": 2001})
    assert_array_equal(year.data, cube.sel(level=10, time="2001"))
    assert_array_equal(read_lattice(cube.isel(level=0)).data, cube.isel(level=0))


def test_sheets(tmp_path):
    path, frame = tmp_path / "book.xlsx", pd.DataFrame({"date": MONTHS, "v": FIELD.flat[:24]})
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(["Measured in 2001"]).to_excel(book, sheet_name="About", index=False)
        frame.to_excel(book, sheet_name="North", index=False, startrow=2, startcol=1)
        frame.assign(v=-frame.v).to_excel(book, sheet_name="South", index=False)
    with pytest.raises(ValueError, match=r"'North', 'South'.*sheet="):
        read_lattice(path)
    assert_array_equal(read_lattice(path, sheet="north").data.coords["date"], MONTHS)
    assert_array_equal(read_lattice(path, sheet=3).data, -frame.v)
    frame.to_excel(tmp_path / "book.ods", engine="odf", index=False)
    assert_array_equal(read_lattice(tmp_path / "book.ods").data, frame.v)


def test_numpy_tables_and_archives(tmp_path):
    table = pd.DataFrame(FIELD).stack().rename_axis(["row", "col"]).reset_index(name="v")
    np.save(tmp_path / "table.npy", table.to_records(index=False))
    np.savez(tmp_path / "table.npz", **table)
    for name in ("table.npy", "table.npz"):
        assert_array_equal(read_lattice(tmp_path / name).data, FIELD)
    np.savez(tmp_path / "two.npz", train=HOLED[:, :14], test=FIELD[:, :14], lon=LON[:14], lat=LAT)
    with pytest.raises(ValueError, match=r"'train', 'test'.*value="):
        read_lattice(tmp_path / "two.npz")
    found = read_lattice(tmp_path / "two.npz", value="train")
    assert list(found.data.coords) == ["lat", "lon"] and found.spacing == (0.25, 0.5)


@pytest.mark.parametrize(
    "shape, message",
    [((10**9, 10**9), "declares"), ((-3, 4), "declares"), ((2,) * 12, "limit of 8")],
)
def test_impossible_arrays_are_refused_unread(read, shape, message):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(ValueError, match=message):
        read(stream.getvalue() + bytes(8 * 2**12))


def test_limits_on_declared_and_unpacked_sizes(read, tmp_path, monkeypatch):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createVariable("v", "f4", [file.createDimension(n, 10**5) for n in "yx"], zlib=True)
    with pytest.raises(ValueError, match="limit of 1,000,000 cells"):
        read_lattice(tmp_path / "huge.nc")
    monkeypatch.setattr(_source, "MAX_BYTES", 2**20)
    with pytest.raises(ValueError, match="unpacks to more"):
        read(gzip.compress(b"1\n" * 2**20))
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(ValueError, match="not safe"):
        read_lattice(tmp_path / "objects.npy")
