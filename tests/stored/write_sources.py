"""Pickle what ``read_lattice`` gives for each format. Run it with a release on the path."""

import gzip
import os
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import xarray as xr

from skspatial_spec.io import read_lattice

if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    os.chdir(tempfile.mkdtemp())
    values = np.random.default_rng(0).normal(size=(8, 9)).round(3)
    array = xr.DataArray(values, {"y": 2.0 * np.arange(8), "x": np.arange(9.0)}, name="v")
    array.to_netcdf("a.nc")
    table = array.to_dataframe().reset_index()
    table.to_csv("long.csv", index=False)
    table.to_excel("long.xlsx", index=False)
    pd.DataFrame(values).to_csv("wide.csv", index=False, header=False)
    np.save("a.npy", values)
    np.savez("a.npz", v=values)
    grid = {"height": 8, "width": 9, "count": 1, "transform": rasterio.Affine(2, 0, 10, 0, -2, 50)}
    for name, driver in (("a.tif", "GTiff"), ("a.asc", "AAIGrid")):
        with rasterio.open(name, "w", driver=driver, dtype="float64", **grid) as out:
            out.write(values, 1)
    names = "a.nc", "long.csv", "long.xlsx", "wide.csv", "a.npy", "a.npz", "a.tif", "a.asc"
    stored = {name: pickle.dumps(read_lattice(name)) for name in names}
    target.write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
