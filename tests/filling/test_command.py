import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from click.testing import CliRunner
from scipy import ndimage

from skspatial_spec import LatticeImputer
from skspatial_spec._cli import cli, filling
from skspatial_spec._cli.models import read_model
from skspatial_spec._filling import candidates, lattice, tiles, trial
from skspatial_spec.io import _windows, read_lattice
from skspatial_spec.models import ARMA, SAR, Exponential, Matern, Separable

MODEL = "Exponential(fixed={'range': 5})"


@pytest.fixture(autouse=True)
def small_budgets(monkeypatch):
    monkeypatch.setattr(trial, "_SCORED", {2: (400, (16, 16)), 3: (400, (1, 32, 32))})
    monkeypatch.setattr(candidates, "_SMALL_IF_NAMED", 500)


@pytest.fixture
def untested(monkeypatch):
    monkeypatch.setattr(filling, "_verdict", lambda *_: [])


def fill(source, output, *flags):
    words = ["fill", source, "-o", output, "--model", MODEL, "--n-bootstrap", "99", "-q", *flags]
    result = CliRunner().invoke(cli, list(map(str, words)))
    return result.exit_code, " ".join(result.output.split())


def write_raster(path, values, top=0.0, **profile):
    transform = rasterio.Affine(10, 0, 500, 0, -10, top)
    (height, width), kind = values.shape, values.dtype
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, None, transform, kind, **profile
    ) as out:
        out.write(values, 1)
    return path


@pytest.fixture
def scene(tmp_path):
    values = (2000 + 100 * Exponential().simulate((70, 140), [5.0], random_state=0)).astype("u2")
    values[20:31, 58:71] = 0
    return write_raster(tmp_path / "scene.tif", values, nodata=0)


@pytest.fixture
def sea(tmp_path):
    values = Exponential().simulate((6, 9, 70), [5.0], random_state=0)
    values[:, :2, :3] = values[2, 4:7, 60:67] = np.nan
    coords = {"time": pd.date_range("2020", periods=6), "y": np.arange(9.0), "x": np.arange(70.0)}
    xr.DataArray(values, coords, name="sst").to_netcdf(tmp_path / "sea.nc")
    return tmp_path / "sea.nc"


def by_windows(monkeypatch):
    monkeypatch.setattr(_windows, "LARGE", 1000)
    monkeypatch.setattr(lattice, "TILE", 64)
    monkeypatch.setattr(filling, "for_each_field", None)


def test_it_reports_the_hidden_cells_and_tests_a_sample(scene, tmp_path):
    code, text = fill(scene, tmp_path / "out.tif")
    assert code == 0 and "143 cells were predicted" in text and "On cells hidden" in text
    assert "a sample of 32 x 32 cells" in text and "survives" in text


@pytest.mark.parametrize("source, name", [("scene", "out.tif"), ("sea", "out.nc")])
def test_windows_give_what_the_whole_file_does(
    source, name, request, tmp_path, monkeypatch, untested
):
    source, results = request.getfixturevalue(source), []
    for _ in range(2):
        code, text = fill(source, tmp_path / name, "--dtype", "float64")
        assert code == 0 and ("36 missing at every time" in text) == (name == "out.nc")
        results.append(
            [
                read_lattice(tmp_path / name, value=k).data
                for k in (("sst", "sst_std") if name == "out.nc" else (1, 2))
            ]
        )
        by_windows(monkeypatch)
    assert np.allclose(*results, rtol=1e-5, equal_nan=True)
    assert np.isnan(results[0][0]).sum() == 36 * (name == "out.nc")


def test_an_interrupt_between_tiles_leaves_the_old_file(scene, tmp_path, monkeypatch):
    by_windows(monkeypatch)
    run = tiles.Tiling.run

    def interrupted(self):
        yield next(run(self))
        raise KeyboardInterrupt

    monkeypatch.setattr(tiles.Tiling, "run", interrupted)
    (output := tmp_path / "out.tif").write_bytes(b"old")
    assert fill(scene, output)[0] == 1 and output.read_bytes() == b"old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.tif", "scene.tif"]


def test_a_mask_a_distance_and_bounds(scene, tmp_path, untested):
    mask, output = np.zeros((70, 140), "u1"), tmp_path / "out.tif"
    mask[:21] = 1
    flags = "--mask", write_raster(tmp_path / "mask.tif", mask), "--max-distance", "5"
    code, text = fill(scene, output, *flags, "--bounds", ",1900")
    assert code == 0 and "13 under the mask, and 3 beyond the maximum distance" in text
    assert np.nanmax(read_lattice(output).data[20:31, 58:71]) <= 1900
    write_raster(tmp_path / "mask.tif", mask, top=50.0)
    assert "another grid" in fill(scene, output, *flags)[1]
    assert "overwrite" in fill(scene, tmp_path / "mask.tif", *flags)[1]


def test_a_mask_is_matched_by_its_coordinates(sea, tmp_path, untested):
    mask = xr.open_dataarray(sea).isel(time=0, drop=True)
    (1 * (mask.y + 0 * mask.x == 6)).T[:, ::-1].rename("mask").to_netcdf(tmp_path / "mask.nc")
    code, text = fill(sea, tmp_path / "out.nc", "--mask", tmp_path / "mask.nc", "--fill-all")
    left = np.isnan(read_lattice(tmp_path / "out.nc").data)
    assert code == 0 and "7 under the mask" in text and left[2, 6, 60:67].sum() == left.sum()


def test_a_palette_is_refused_without_fill_all(scene, tmp_path, untested):
    with rasterio.open(scene, "r+") as raster:
        raster.write_colormap(1, {1: (0, 0, 0, 255)})
    code, text = fill(scene, tmp_path / "out.tif")
    assert code == 1 and "codes of classes (the file has a palette)" in text
    assert fill(scene, tmp_path / "out.tif", "--fill-all")[0] == 0


def test_models_are_read_but_nothing_else_is_run():
    assert read_model("SAR by axis", 2) == SAR(isotropic=False)
    assert read_model("matern", 2) == Matern()
    expected = Separable(Matern(nu=1.5), ARMA(1, 0)) + Exponential()
    assert read_model("Separable(Matern(nu=1.5), ARMA(1, 0)) + Exponential", 3) == expected
    for text in ("print(1)", "Matern(nu=len('a'))", "Matern(", "3", "Matern().simulate(3)"):
        with pytest.raises(ValueError, match="is no model"):
            read_model(text, 2)


@pytest.mark.parametrize("name", ["globe.tif", "globe.nc"])
def test_a_global_file_wraps_whole_and_by_windows(name, tmp_path, monkeypatch, untested):
    noise = np.random.default_rng(0).normal(size=(10, 120))
    truth = ndimage.gaussian_filter(noise, 2, mode="wrap")
    X, source, output = truth.copy(), tmp_path / name, tmp_path / f"out_{name}"
    X[2:8, :2] = np.nan
    if name == "globe.nc":
        x = ("x", np.arange(0.0, 360, 3), {"units": "degrees_east"})
        xr.DataArray(X, {"x": x}, ["y", "x"], "sst").to_netcdf(source)
    else:
        with rasterio.open(write_raster(source, X), "r+") as raster:
            raster.crs, raster.transform = "EPSG:4326", rasterio.Affine(3, 0, -180, 0, -3, 15)
    elsewhere = LatticeImputer(read_model(MODEL, 2)).fit_transform(np.roll(X, 60, 1))
    for _ in range(2):
        assert fill(source, output)[0] == 0
        found = np.roll(read_lattice(output).data.values, 60, 1)
        assert np.allclose(found, elsewhere, atol=0.03 * truth.std())
        by_windows(monkeypatch)


def test_a_mask_is_matched_by_its_coordinates_in_windows_too(sea, tmp_path, monkeypatch, untested):
    cube = xr.open_dataarray(sea)
    (0 * cube.fillna(0) + (cube.y == 6)).T[:, ::-1].rename("mask").to_netcdf(tmp_path / "mask.nc")
    by_windows(monkeypatch)
    code, text = fill(sea, tmp_path / "out.nc", "--mask", tmp_path / "mask.nc", "--fill-all")
    left = np.isnan(read_lattice(tmp_path / "out.nc").data)
    assert code == 0 and "7 under the mask" in text and left[2, 6, 60:67].sum() == left.sum()


def test_the_advice_on_an_outline_is_in_flags_that_work(tmp_path, untested):
    values, output = Exponential().simulate((24, 30), [5.0], random_state=0), tmp_path / "out.tif"
    values[:, :9] = values[8:12, 20:24] = np.nan
    scene = write_raster(tmp_path / "scene.tif", values)
    mask = write_raster(tmp_path / "mask.tif", np.isnan(values[:1]).repeat(24, 0).astype("u1"))
    code, text = fill(scene, output)
    assert code == 0 and "with --mask, or" in text and "--max-distance 5" in text
    assert "96 beyond the maximum" in fill(scene, output, "--max-distance", "5")[1]
    code, text = fill(scene, output, "--gap-share")
    assert code == 1 and "--gap-share must not count it, so mark it with --mask" in text
    code, text = fill(scene, output, "--gap-share", "--mask", mask)
    assert code == 0 and "the slope on the local share" in text and "one region" not in text


def test_a_series_of_angles_with_a_long_gap(tmp_path):
    angles = 10 * Exponential().simulate(60, [5.0], random_state=1) % 360
    angles[10] = angles[30:35] = np.nan
    source, output = tmp_path / "wind.csv", tmp_path / "out.csv"
    pd.DataFrame({"date": pd.date_range("2020", periods=60), "wind": angles}).to_csv(
        source, index=False
    )
    code, text = fill(source, output)
    assert code == 1 and "like angles" in text and "give --no-check-angles" in text
    waves = tmp_path / "waves.csv"
    pd.read_csv(source).assign(wind=np.sin(np.radians(angles))).to_csv(waves, index=False)
    assert fill(waves, output)[0] == 0 and pd.read_csv(output).wind.abs().max() < 0.5
    assert "Leave it out" in fill(source, output, "--gap-share")[1]
    code, text = fill(source, output, "--no-check-angles", "--max-gap", "4")
    assert code == 0 and "5 in gaps longer than the maximum" in text
    assert pd.read_csv(output).wind.isna().to_numpy().nonzero()[0].tolist() == [30, 31, 32, 33, 34]
