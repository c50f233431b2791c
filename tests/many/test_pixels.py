import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from skspatial_spec._cli import cli, mapping
from skspatial_spec.io import _windows
from skspatial_spec.models import ARMA


@pytest.fixture
def cube():
    """Monthly, with a season, 2 units a year in the first row, and AR(2) errors in the last."""
    t = np.arange(96)
    noise = ARMA(1, 0).simulate(96, [0.4], n_samples=12, random_state=0)
    noise[8:] = ARMA(2, 0).simulate(96, [0, 0.8], n_samples=4, random_state=0)
    values = noise.T.reshape(96, 3, 4) + 5 * np.cos(t * np.pi / 6)[:, None, None]
    values[:, 0] += 2 * t[:, None] / 12
    values[:, 1, 1], values[5:9, 0, 0] = np.nan, np.nan
    lat = xr.DataArray([30.0, 20, 10], dims="lat", attrs={"units": "degrees_north"})
    coords = {"time": pd.date_range("2001", periods=96, freq="MS"), "lat": lat, "lon": [1, 2, 3, 4]}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "t")


def run(cube, tmp_path, *flags):
    cube.to_netcdf(tmp_path / "in.nc")
    arguments = ["pixels", str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.nc"), *flags]
    result = CliRunner().invoke(cli, arguments)
    return result, xr.load_dataset(tmp_path / "out.nc") if result.exit_code == 0 else None


def test_the_maps_hold_trends_per_year_after_the_season(cube, tmp_path):
    result, maps = run(cube, tmp_path)
    assert "season of 12" in result.output and "1 of 12 pixels" in result.output
    assert (
        np.all(np.abs(maps.trend[0] - 2) < 4 * maps.trend_stderr[0])
        and maps.trend_stderr[0].max() < 0.15
    )
    assert maps.trend.isnull().sum() == 1 and maps.lat.units == "degrees_north"
    assert (maps.model_pvalue[2] < 0.01).all() and (maps.model_pvalue[0] > 0.01).all()
    seen = maps.pvalue.notnull().values
    expected = multipletests(maps.pvalue.values[seen], method="fdr_bh")[1]
    assert_allclose(maps.pvalue_fdr.values[seen], expected)


def test_neither_the_layout_nor_reading_by_windows_changes_the_maps(cube, tmp_path, monkeypatch):
    maps = run(cube, tmp_path)[1]
    monkeypatch.setattr(_windows, "LARGE", 500)
    monkeypatch.setattr(mapping, "_BLOCK_CELLS", 300)
    other = run(cube[::-1].transpose("lon", "time", "lat"), tmp_path)[1]
    xr.testing.assert_allclose(other.transpose("lat", "lon"), maps, rtol=1e-3, atol=1e-6)


def test_without_dates_it_asks_for_the_axis_and_then_counts_steps(cube, tmp_path):
    undated = cube.rename(time="k").drop_vars("k")
    assert "--time" in run(undated, tmp_path)[0].output
    maps = run(undated, tmp_path, "--time", "k", "--seasonal", "12")[1]
    assert maps.trend[0].mean() == pytest.approx(2 / 12, rel=0.1)


@pytest.mark.parametrize("per_year, flags", [(12, ()), (0.2, ("--seasonal", "12"))])
def test_an_axis_of_years_gives_trends_per_year(cube, tmp_path, per_year, flags):
    years = cube.rename(time="year").assign_coords(year=1700 + np.arange(96) / per_year)
    result, maps = run(years, tmp_path, *flags)
    assert "per year, after a season of 12" in result.output
    assert maps.trend[0].mean() == pytest.approx(2 / 12 * per_year, rel=0.1)


def test_a_short_record_is_named(cube, tmp_path):
    assert "may be only a part" in " ".join(run(cube[:18], tmp_path)[0].output.split())
    assert "needs at least 10" in run(cube[:9], tmp_path)[0].output
    assert run(cube[:10], tmp_path)[1].trend.notnull().any()
