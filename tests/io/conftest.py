import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from skspatial_spec.io import read_lattice


@pytest.fixture
def read(tmp_path):
    """Read text or bytes from a file."""

    def call(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_lattice(path, **options)

    return call


@pytest.fixture
def saved(tmp_path):
    """Save a field in every format, with cells of 20 by 30, and return the paths by format."""

    def save(field):
        forms = ("xlsx", "npy", "npz", "nc", "tif", "asc", "parquet", "zarr")
        paths = {form: tmp_path / f"{form}.{form}" for form in forms}
        paths |= {form: tmp_path / f"{form}.csv" for form in ("long", "wide")}
        height, width = field.shape
        y, x = 4990.0 - 20 * np.arange(height), 1015.0 + 30 * np.arange(width)
        long = pd.DataFrame(field).reset_index(names="row").melt("row", var_name="col")
        long.dropna().to_csv(paths["long"], index=False)
        long.dropna().to_parquet(paths["parquet"])
        pd.DataFrame(field, y, x).to_csv(paths["wide"])
        pd.DataFrame(field, y, x).to_excel(paths["xlsx"])
        np.save(paths["npy"], field)
        np.savez(paths["npz"], v=field, y=y, x=x)
        array = xr.DataArray(field, {"y": y, "x": x}, name="v", attrs={"units": "kg"})
        array.to_netcdf(paths["nc"], encoding={"v": {"_FillValue": -1e30}})
        array.to_zarr(paths["zarr"], zarr_format=2, mode="w")
        profile = {"dtype": "float64", "nodata": -9999, "crs": "EPSG:32631"}
        profile["transform"] = rasterio.Affine(30, 0, 1000, 0, -20, 5000)
        for form, driver in (("tif", "GTiff"), ("asc", "AAIGrid")):
            with rasterio.open(paths[form], "w", driver, width, height, 1, **profile) as out:
                out.write(np.nan_to_num(field, nan=-9999), 1)
        return paths

    return save
