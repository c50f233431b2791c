"""A Zarr output stands in for its input, and replaces nothing but another store."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

from skspatial_spec._cli import cli, filling, mapping
from skspatial_spec.io import _windows, read_lattice, write_lattice

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*(Zarr format 3|Zarr V3|Zarr version 3)")
CUBE = np.random.default_rng(0).normal(15, 1, (24, 4, 5)).round(2)
MONTHS = pd.date_range("2020", periods=24, freq="MS")
KEPT = np.delete(np.arange(22), 3)
PACKING = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768, "chunks": (12, 4, 3)}


def dataset():
    about = {"units": "K", "grid_mapping": "crs"}
    return xr.Dataset(
        {
            "sst": (("time", "lat", "lon"), CUBE.copy(), about),
            "count": ("time", np.arange(24, dtype="i4")),
            "crs": ((), 0, {"epsg": 4326}),
        },
        {
            "time": MONTHS,
            "lat": ("lat", [4.0, 3, 2, 1], {"units": "degrees_north"}),
            "lon": range(5),
        },
        {"title": "made up"},
    )


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def store(tmp_path):
    data = dataset().drop_vars("count")
    data.sst[5, 1:3, 2] = np.nan
    data.to_zarr(tmp_path / "a.zarr")
    return tmp_path / "a.zarr"


@pytest.mark.parametrize(("version", "dtype"), [(2, "source"), (3, "source"), (3, "float64")])
def test_the_output_stands_in_for_the_input(tmp_path, version, dtype):
    path, out, whole = tmp_path / "a.zarr", tmp_path / "b.zarr", dataset()
    source = whole.isel(time=KEPT).copy(deep=True)
    source.sst[0, 0, 0] = np.nan
    source.to_zarr(path, zarr_format=version, encoding={"sst": PACKING})
    xr.Dataset({"depth": ("k", [1, 2])}).to_zarr(path, group="extra", zarr_format=version)
    found = read_lattice(path, value="sst")
    assert_allclose(found.data, source.sst.reindex(time=MONTHS[:22]))
    with pytest.warns(UserWarning) as caught:
        write_lattice(out, found, CUBE, 0 * CUBE + 0.5, dtype=dtype)
    assert "values of 'count' in the new cells" in str([str(one.message) for one in caught])
    written = xr.open_zarr(out, chunks=None, consolidated=True)
    xr.testing.assert_allclose(written.sst, whole.sst)
    xr.testing.assert_equal(written["count"], source["count"].reindex(time=MONTHS))
    assert written.attrs == whole.attrs and written.lat.attrs == whole.lat.attrs
    assert written.sst.attrs == whole.sst.attrs | {"ancillary_variables": "sst_std"}
    assert written.sst.encoding["dtype"] == ("int16" if dtype == "source" else dtype)
    assert written.sst.encoding["chunks"] == (12, 4, 3) and (written.sst_std == 0.5).all()
    copy = zarr.open_group(out, mode="r")
    assert copy.metadata.zarr_format == version and list(copy["extra/depth"][:]) == [1, 2]


def test_only_a_store_is_replaced(store, tmp_path):
    found, out = read_lattice(store), tmp_path / "b.zarr"
    for level in (1, 2):
        write_lattice(out, found, 0 * CUBE + level, CUBE)
    assert_array_equal(read_lattice(out).data, 0 * CUBE + 2)
    (out / "sst" / "thesis.txt").write_text("mine")
    for name in ("work", "work.zarr"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "thesis.txt").write_text("mine")
    (tmp_path / "file.zarr").write_text("mine")
    before = contents(tmp_path)
    for name in (
        "b.zarr",
        "work",
        "work.zarr",
        "file.zarr",
        "a.zarr",
        "a.zarr/c.zarr",
        "c.zarr.gz",
    ):
        with pytest.raises(ValueError, match=r"another name|must end in"):
            write_lattice(tmp_path / name, found, CUBE, CUBE)
    assert contents(tmp_path) == before
    with pytest.raises(ValueError, match="no Zarr store"):
        read_lattice(tmp_path / "work")


def test_an_interrupted_swap_puts_the_old_store_back(store, tmp_path, monkeypatch):
    found, out, rename = read_lattice(store), tmp_path / "b.zarr", Path.rename
    write_lattice(out, found, CUBE, CUBE)
    before = contents(tmp_path)

    def interrupted(path, target):
        if path.name == out.name and target == out:
            raise KeyboardInterrupt
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_lattice(out, found, -CUBE, CUBE)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "shape", "chunks"),
    [("v", (9000, 9000), (99, 99)), ("x", (10**10,), (99,)), ("v", (9, 9), (10**5, 10**5))],
)
def test_a_small_store_that_declares_a_huge_grid(tmp_path, name, shape, chunks):
    group, dims = zarr.open_group(path := tmp_path / "a.zarr", mode="w"), ["x", "y"][: len(shape)]
    for key in {name, "v"}:
        group.create_array(key, shape=shape, chunks=chunks, dtype="f8", dimension_names=dims)
    for words in (["check"], ["fill", "-o", str(tmp_path / "b.zarr")]):
        result = CliRunner().invoke(cli, [*words, str(path)])
        assert result.exit_code == 1 and "over the limit" in result.stderr


def test_damaged_bare_and_unsafe_stores_are_refused(store, tmp_path):
    (store / "sst" / "c" / "0" / "0" / "0").write_bytes(b"cut short")
    zarr.save_array(tmp_path / "bare.zarr", CUBE)
    dataset().to_zarr(tmp_path / "unsafe.zarr", zarr_format=2)
    about = tmp_path / "unsafe.zarr" / "time" / ".zarray"
    about.write_text(json.dumps(json.loads(about.read_text()) | {"compressor": {"id": "pickle"}}))
    for name, words in (
        ("a", "damaged"),
        ("bare", "named dimensions"),
        ("unsafe", "not safe|pickle"),
    ):
        with pytest.raises(ValueError, match=words):
            read_lattice(tmp_path / f"{name}.zarr")


@pytest.mark.parametrize(
    ("words", "name"), [(["pixels"], "trend"), (["fill", "--model", "WhiteNoise()"], "sst")]
)
def test_windows_give_what_the_whole_store_does(store, tmp_path, monkeypatch, words, name):
    def run():
        result = CliRunner().invoke(cli, [*words, str(store), "-q", "-o", str(tmp_path / "b.zarr")])
        assert result.exit_code == 0, result.output
        return xr.open_zarr(tmp_path / "b.zarr", chunks=None).load()

    monkeypatch.setattr(filling, "_verdict", lambda *_: [])
    whole = run()
    assert whole[name].notnull().all() and whole.lat.units == "degrees_north"
    assert whole[whole[name].grid_mapping].epsg == 4326
    monkeypatch.setattr(_windows, "LARGE", 100)
    monkeypatch.setattr(mapping, "_BLOCK_CELLS", 200)
    monkeypatch.setattr(mapping, "read_lattice", None)
    monkeypatch.setattr(filling, "for_each_field", None)
    xr.testing.assert_allclose(run(), whole, rtol=1e-3, atol=1e-6)
