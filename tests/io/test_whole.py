"""Random NetCDF and GeoTIFF files are masked as their libraries do, and come back whole."""

import os
import warnings

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

from skspatial_spec._checks import noting
from skspatial_spec.io import read_lattice, write_lattice

SEEDS = range(int(os.environ.get("N_RANDOM_FILES", "30")))
SHAPE = (7, 9)
LIKE_CODES = [-1, -9, 99]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def write(path, source, filled, **options):
    """Write, and return what was said."""
    with noting(said := []):
        write_lattice(path, source, filled, np.where(np.isnan(source.data), 0.25, 0), **options)
    return " ".join(said)


def random_netcdf(rng, path):
    form = pick(rng, "NETCDF4", "NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC")
    more = ["i8", "u1", "u2", "u4", "u8"] * (form == "NETCDF4")
    dtype = np.dtype(pick(rng, "i1", "i2", "i2", "i4", "f4", "f8", *more))
    stored = rng.uniform(-60 * (dtype.kind != "u"), 120, (1, *SHAPE)).astype(dtype)
    codes = rng.choice(stored.ravel(), 3)
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "made up"
        for name, n in (("time", None), ("y", SHAPE[0]), ("x", SHAPE[1]), ("nv", 2)):
            file.createDimension(name, n)
        file.createVariable("time", "i4", "time")[:] = [5]
        file["time"].units = "days since 2000-01-01"
        file.createVariable("y", "f4", "y")[:] = y = np.arange(SHAPE[0])[:: pick(rng, 1, -1)] / 10
        file["y"].bounds = "y_bnds"
        file.createVariable("y_bnds", "f8", ("y", "nv"))[:] = np.add.outer(y, [-0.05, 0.05])
        file.createVariable("lat", "f8", ("y", "x"))[:] = rng.normal(size=SHAPE)
        file.createVariable("other", "i2", ("y", "x"), fill_value=3)[:] = rng.integers(
            9, size=SHAPE
        )
        file.createVariable("label", "S1", "nv")[:] = [b"a", b"b"]
        file.createVariable("crs", "i4").grid_mapping_name = "latitude_longitude"
        if form == "NETCDF4":
            file.createVariable("names", str, "nv")[:] = np.array(["low", "high"], object)
            file.createGroup("inner").createVariable("w", "f4", "x")[:] = np.arange(SHAPE[1])
        fill, packed = pick(rng, None, None, codes[0]), rng.random() < 0.5
        v = file.createVariable("v", dtype, ("time", "y", "x"), fill_value=fill, zlib=packed)
        v.setncatts({"units": "K", "coordinates": "lat", "grid_mapping": "crs"})
        v.set_auto_maskandscale(False)
        written = pick(rng, 5, 7)
        v[0, :written] = stored[0, :written]
        v.setncatts(pick(rng, {}, {"missing_value": codes[1]}, {"missing_value": codes[1:]}))
        low, high = dtype.type(5), dtype.type(110)
        limits = {"valid_range": [low, high]}, {"valid_min": low}, {"valid_max": high}
        v.setncatts(pick(rng, {}, {}, *limits))
        if packed:
            kind = pick(rng, np.float32, np.float64)
            v.setncatts({"scale_factor": kind(pick(rng, 0.01, -0.5)), "add_offset": kind(273.15)})
        if dtype.kind == "i" and rng.random() < 0.3:
            v._Unsigned = "true"


def contents(group):
    """All that a file holds, as it is stored."""
    group.set_auto_maskandscale(False)
    return {
        "attributes": group.__dict__,
        "format": group.data_model,
        "dimensions": {name: (d.size, d.isunlimited()) for name, d in group.dimensions.items()},
        "groups": {name: contents(inner) for name, inner in group.groups.items()},
        **{
            name: [v[...], v.__dict__, str(v.dtype), v.dimensions, v.filters()]
            for name, v in group.variables.items()
        },
    }


def as_netcdf4_reads(path):
    with netCDF4.Dataset(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return file["v"][0].astype(float).filled(np.nan)
        except TypeError:
            pytest.skip("netCDF4 cannot put its default fill value in unsigned bytes")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_netcdf_file(tmp_path, seed):
    path, out = tmp_path / "in.nc", tmp_path / "out.nc"
    random_netcdf(np.random.default_rng(seed), path)
    expected = as_netcdf4_reads(path)
    ends = [np.nanmin(expected), np.nanmax(expected)]
    source = read_lattice(path, value="v", not_missing=[*LIKE_CODES, *ends])
    assert_allclose(source.data, expected, rtol=1e-6)
    gaps = np.isnan(expected)
    filled = np.where(gaps, np.sort(np.asarray(source.data)[~gaps])[5], source.data)
    filled[-1] = np.asarray(source.data)[-1]
    assert "leaves out" not in write(out, source, filled)
    assert_allclose(as_netcdf4_reads(out), filled, rtol=1e-6)
    with netCDF4.Dataset(path) as old, netCDF4.Dataset(out) as new:
        before, after = contents(old), contents(new)
    assert_array_equal(after.pop("v_std")[0][0], gaps / 4)
    assert after["v"][1].pop("ancillary_variables") == "v_std"
    predicted = gaps & ~np.isnan(filled)
    after["v"][0][0, predicted] = before["v"][0][0, predicted]
    assert_equal(after, before)


def random_geotiff(rng, path):
    dtype = np.dtype(pick(rng, "u1", "i2", "u2", "i4", "f4", "f8"))
    count, gaps = pick(rng, 1, 1, 3), rng.random(SHAPE) < 0.2
    nodata = pick(rng, None, 0, 255 if dtype.kind == "u" else -9999)
    stored = rng.uniform(1, 200, (count, *SHAPE)).astype(dtype)
    ones = [1.0] + [0.0] * 19
    points = [GroundControlPoint(r, c, 10 + c, 50 - r) for r in (0, 7) for c in (0, 9)]
    placing = pick(
        rng,
        {"crs": "EPSG:32631", "transform": rasterio.Affine(30, pick(rng, 0, 2), 10, 0, -20, 50)},
        {"crs": "EPSG:4326", "gcps": points},
        {"rpcs": RPC(1, 2, 3, 4, ones, ones, 5, 6, 7, 8, ones, ones, 9, 10)},
    )
    layout = pick(rng, {}, {"tiled": True, "blockxsize": 16, "blockysize": 32})
    options = {"nodata": nodata, "compress": pick(rng, "lzw", "deflate"), **placing, **layout}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(path, "w", "GTiff", *SHAPE[::-1], count, dtype=dtype, **options) as out,
    ):
        if nodata is None:
            out.write_mask(~gaps)
        else:
            stored[:, gaps] = nodata
        out.write(stored)
        out.scales, out.offsets = [pick(rng, 1, 0.01)] * count, [pick(rng, 0, 273.15)] * count
        out.set_band_description(1, pick(rng, "", "heat"))
        out.set_band_unit(1, pick(rng, "", "K"))
        out.update_tags(source="made up", AREA_OR_POINT=pick(rng, "Area", "Point"))
        out.update_tags(1, "sensor", gain="2")


def described(raster):
    points, crs = raster.gcps
    return [
        raster.profile | {"count": 1, "interleave": None, "blockysize": None},
        [point.asdict() for point in points],
        crs,
        raster.rpcs and raster.rpcs.to_dict(),
        [getattr(raster, key)[0] for key in ("scales", "offsets", "descriptions", "units")],
        [raster.tags(), raster.tags(1), raster.tags(1, "sensor")],
    ]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_geotiff(tmp_path, seed):
    path, out = tmp_path / "in.tif", tmp_path / "out.tif"
    random_geotiff(np.random.default_rng(seed), path)
    source = read_lattice(path, value=1)
    values = np.asarray(source.data)
    filled = np.where(np.isnan(values), np.nanmax(values), values)
    filled[-1] = values[-1]
    said = write(out, source, filled)
    assert_array_equal(read_lattice(out).data, filled)
    with rasterio.open(path) as old, rasterio.open(out) as new:
        assert described(new) == described(old)
        # Doubles with an offset give the same values, but may be stored with other last digits.
        assert_allclose(new.read(1)[~np.isnan(values)], old.read(1)[~np.isnan(values)], 1e-11)
        assert ("leaves out the bands 'band 2', 'band 3'" in said) == (old.count == 3)
        whole = "int" in old.dtypes[0]
    errors = read_lattice(tmp_path / "out_std.tif") if whole else read_lattice(out, value=2)
    assert_allclose(errors.data, np.isnan(values) / 4, atol=1e-30)
    write(out, source, filled + 0.001, dtype="float64")
    assert_array_equal(read_lattice(out).data, filled + 0.001)
    assert_array_equal(read_lattice(out, value=2).data, np.isnan(values) / 4)


def test_a_prediction_is_never_stored_as_missing_or_cut_short(tmp_path):
    path, out = tmp_path / "in.tif", tmp_path / "out.tif"
    place = {"transform": rasterio.Affine(2, 0, 0, 0, -2, 9), "dtype": "uint8", "nodata": 0}
    with rasterio.open(path, "w", "GTiff", 2, 2, 1, **place) as raster:
        raster.write(np.uint8([[0, 1], [2, 3]]), 1)
        raster.write_colormap(1, {1: (9, 9, 9, 255)})
    source = read_lattice(path)
    assert source.classes == "a palette"
    for prediction, stored, said in ((0.3, 1, "rounded"), (-4.5, -4.5, "holds float64")):
        assert said in write(out, source, [[prediction, 1], [2, 3]])
        assert read_lattice(out).data.tolist() == [[stored, 1], [2, 3]]


def test_limits_of_another_type_than_the_variable(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        v = file.createVariable("v", "i2", file.createDimension("t", 5))
        v[:4] = [-900, 0, 900, 9000]
        v.setncatts({"scale_factor": 0.01, "add_offset": 280.0, "valid_range": [150.0, 350.0]})
        v = file.createVariable("u", "i1", "t", fill_value=-1)
        v[:] = [5, -1, -56, 100, 101]
        v.setncatts({"_Unsigned": "true", "valid_range": np.int8([0, 100])})
    assert_allclose(
        read_lattice(tmp_path / "a.nc", value="v").data, [271, 280, 289, np.nan, np.nan]
    )
    assert_allclose(
        read_lattice(tmp_path / "a.nc", value="u").data, [5, np.nan, np.nan, 100, np.nan]
    )


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_forecast_carries_on_the_time_and_its_bounds(tmp_path, rng, calendar):
    edges = xr.date_range("2001-01-01", periods=16, freq="MS", calendar=calendar).to_numpy()
    whole = xr.Dataset(
        {
            "v": (["time", "y"], rng.normal(size=(15, 3)).astype("f4")),
            "w": ("time", np.arange(15.0)),
            "time_bnds": (["time", "nv"], np.column_stack([edges[:-1], edges[1:]])),
        },
        {"time": ("time", edges[:-1], {"bounds": "time_bnds"}), "height": ("y", [3, 1, 2])},
    )
    encoding = {"time": {"units": "days since 1990-01-01", "dtype": "i4"}}
    part = whole.isel(time=[0, 1, 2, 3, 5, 6, 7, 8, 9])
    part.to_netcdf(tmp_path / "in.nc", unlimited_dims="time", encoding=encoding)
    source = read_lattice(tmp_path / "in.nc", value="v")
    (tmp_path / "in.nc").unlink()
    with pytest.warns(UserWarning, match="values of 'w' in the new cells"):
        write_lattice(tmp_path / "out.nc", source, whole.v, 0 * whole.v)
    result = xr.load_dataset(tmp_path / "out.nc")
    assert result.v.equals(whole.v) and result.time_bnds.equals(whole.time_bnds)
    assert result.encoding["unlimited_dims"] == {"time"} and result.time.encoding["dtype"] == "i4"
    assert result.w.dropna("time").equals(part.w)


def test_a_selection_takes_one_place_and_keeps_its_dimension(tmp_path, rng):
    coords = {"y": 5400000.0 + np.arange(30), "x": np.float32(np.arange(8) / 10)}
    coords["time"] = pd.date_range("2001-01-01", periods=12, freq="MS")
    cube = xr.DataArray(rng.normal(size=(30, 8, 12)), coords, name="v")
    cube.to_netcdf(path := tmp_path / "in.nc")
    for given in (path, cube):
        source = read_lattice(given, select={"y": "5400010", "x": 0.3})
        assert_array_equal(source.data, cube[10, 3])
        assert "other places along 'y'" in write(tmp_path / "out.nc", source, source.data)
        assert xr.load_dataset(tmp_path / "out.nc").v.equals(cube[10:11, 3:4])
    for select in ({"y": 5400010.5}, {"time": "2001-1"}):
        with pytest.raises(ValueError, match=r"No \w+ is"):
            read_lattice(path, select=select)


def test_what_a_workbook_loses_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Harvest"], ["t", "v"], [1, 2.5], [2, None], [3, 0.5], [4, 1.5]):
        book.active.append(row)
    book.create_sheet("Meta").append(["site", "North"])
    book.save(tmp_path / "in.xlsx")
    said = write(tmp_path / "out.xlsx", read_lattice(tmp_path / "in.xlsx"), [2.5, 1, 0.5, 1.5])
    assert "the sheets 'Meta'" in said and "titles" in said
