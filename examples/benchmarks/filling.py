"""The accuracy, speed and memory of filling. Times are of the processor, on one thread.

python filling.py scores FILE.npz ... [--masks 1 2] hidden cells of real data, and other masks
python filling.py gaps FILE ...                     the share of gaps, on these rasters and two more
python filling.py skewed 20                         means of skewed fields, over the true means
python filling.py elevation 632 2000                against scikit-image's biharmonic inpainting
python filling.py raster 10980                      the command on a GeoTIFF file
python filling.py cube 365 100 100                  the command on a NetCDF file
python filling.py dask                              a cluster of two processes against one
python filling.py regressor                         against scikit-learn's Gaussian process
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from timing import best_time  # isort: split

import numpy as np
from matplotlib import cbook
from scipy import ndimage, stats

from skspatial_spec import LatticeImputer, LatticeRegressor, ReliabilityWarning
from skspatial_spec.models import ARMA, Matern, Separable


def clouds(shape, share, width, seed=0):
    """Where smoothed noise is highest, anew at each time. Wide ones are drawn on a coarser grid."""
    step = max(1, width // 8)
    sides = [*shape[:-2], *(-(-n // step) for n in shape[-2:])]
    noise = np.random.default_rng(seed).standard_normal(sides, dtype=np.float32)
    noise = ndimage.gaussian_filter(noise, (0, width / step, width / step)[-len(shape) :])
    mask = noise > np.quantile(noise, 1 - share)
    return mask.repeat(step, -1).repeat(step, -2)[..., : shape[-2], : shape[-1]]


def elevation(side):
    """The Jacksboro fault, 344 x 403 cells, continued by its mirror images."""
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    return np.pad(heights, (0, side), "symmetric")[:side, :side]


def scores(truth, hidden, mean, std):
    """The roughest third is that where the true field's gradient is steepest, over 5 x 5 cells."""
    errors, std = (truth - mean)[hidden], std[hidden]
    z = errors / std
    crps = errors * (2 * stats.norm.cdf(z) - 1) + std * (2 * stats.norm.pdf(z) - np.pi**-0.5)
    slope = np.nan_to_num(sum(np.gradient(truth, axis=axis) ** 2 for axis in (-1, -2)))
    slope = ndimage.uniform_filter(slope, (1, 5, 5)[-truth.ndim :])[hidden]
    inside, rough = np.abs(z) < 1.96, slope > np.quantile(slope, 2 / 3)
    return (
        f"RMSE {np.sqrt(np.mean(errors**2)):.4g}, CRPS {crps.mean():.4g}, coverage "
        f"{inside.mean():.1%}, in the roughest third {inside[rough].mean():.1%}, least fill "
        f"{mean[hidden].min():.3g}"
    )


def filled(truth, hidden, gap_share=False):
    X, imputer = np.where(hidden, np.nan, truth), LatticeImputer(gap_share=gap_share)
    seconds, found = best_time(lambda: imputer.fit(X).fill(X), 1)
    return f"{scores(truth, hidden, found.filled, found.std)}; {imputer.name_}", seconds


def real_data(files, masks, gap_share):
    """A file has ``values`` and ``hidden``, or ``train`` and ``test``."""
    for file in files:
        data = np.load(file)
        hidden = data["hidden"] if "hidden" in data else np.isfinite(data["test"])
        truth = data["values"] if "values" in data else np.fmax(data["train"], data["test"])
        for seed in masks:
            scattered = np.random.default_rng([seed, 1]).random(truth.shape) < 0.05
            mask = clouds(truth.shape, 0.15, 3, seed) | scattered if seed else hidden
            text, seconds = filled(truth.astype(float), mask & np.isfinite(truth), gap_share)
            print(f"{Path(file).stem}, mask {seed}: {seconds:.0f} s, {text}", flush=True)


def rasters(files):
    """Matrices in CSV, or files as for ``scores``; and two of matplotlib's. At most 200 x 250."""
    for file in map(Path, files):
        data = (
            {"values": np.loadtxt(file, delimiter=",")} if file.suffix == ".csv" else np.load(file)
        )
        values = data["values"] if "values" in data else np.fmax(data["train"], data["test"])
        yield file.stem, values[:200, :250]
    yield "elevation", elevation(200)
    yield "topobathy", cbook.get_sample_data("topobathy.npz")["topo"]


def share_of_gaps(files):
    """The sea is the lowest fifth of the smoothed values. Only the clouds over land are scored."""
    warnings.simplefilter("ignore", ReliabilityWarning)
    for name, truth in rasters(files):
        truth, rng = truth.astype(float), np.random.default_rng(1)
        known = np.isfinite(truth)
        level = ndimage.gaussian_filter(np.where(known, truth, np.nanmean(truth)), 1)
        sea = level <= np.quantile(level, 0.2)
        noise = ndimage.gaussian_filter(rng.normal(size=truth.shape), 3)
        risk = noise / noise.std() + stats.norm.ppf(
            stats.rankdata(level).reshape(level.shape) / (level.size + 1)
        )
        designs = {
            "a coast and random clouds": (sea, clouds(truth.shape, 0.15, 3)),
            "clouds over high values": (np.zeros_like(sea), risk > np.quantile(risk, 0.85)),
        }
        for design, (coast, cloudy) in designs.items():
            X, scored = np.where(coast | cloudy, np.nan, truth), cloudy & known & ~coast
            imputers = {
                "default": LatticeImputer(),
                "without": LatticeImputer(gap_share=False),
                "with": LatticeImputer(gap_share=True, mask=coast),
            }
            if coast.any():
                imputers["with, unmasked"] = LatticeImputer(gap_share=True, fill_all=True)
            errors = {key: (one.fit_transform(X) - truth)[scored] for key, one in imputers.items()}
            found = (
                f"{k} {np.sqrt(np.mean(e**2)):.4g} ({e.mean():+.2g})" for k, e in errors.items()
            )
            print(f"{name}, {design}. RMSE (bias): {', '.join(found)}", flush=True)


def skewed_means(count):
    """The mean of the fills over that of the hidden values, pooled over fields of 50 x 50."""
    warnings.simplefilter("ignore", ReliabilityWarning)
    kinds = {
        "squared": lambda z: (z + 1.5).clip(0) ** 2,
        "lognormal": np.exp,
        "rain": lambda z: z.clip(0) ** 2,
    }
    for kind, transform in kinds.items():
        sums = np.zeros((count, 2))
        for seed in range(count):
            truth = transform(Matern(0.5).simulate((50, 50), [4.0], random_state=seed))
            hidden = clouds(truth.shape, 0.25, 1.5, 1000 + seed)
            fills = LatticeImputer().fit_transform(np.where(hidden, np.nan, truth))
            sums[seed] = fills[hidden].sum(), truth[hidden].sum()
        ratio = np.divide(*sums.sum(axis=0))
        error = stats.sem(sums @ [1, -ratio]) / sums[:, 1].mean()
        print(f"{kind}: {ratio:.3f}, with a standard error of {error:.3f}", flush=True)


def against_inpainting(sides):
    from skimage.restoration import inpaint_biharmonic

    for side in sides:
        truth, hidden = elevation(side).astype(float), clouds((side, side), 0.2, 8)
        text, ours = filled(truth, hidden)
        theirs, peer = best_time(lambda: inpaint_biharmonic(truth * ~hidden, hidden), 1)  # noqa: B023
        print(
            f"{side} x {side}: {ours:.1f} s, {ours / theirs:.1f} times the inpainting, whose RMSE "
            f"is {np.sqrt(np.mean((peer - truth)[hidden] ** 2)):.4g}. {text}",
            flush=True,
        )


def command(source, output):
    subprocess.run(
        [sys.executable, "-m", "skspatial_spec", "fill", source, "-o", output], check=True
    )
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{used.ru_utime + used.ru_stime:.0f} s, at most {used.ru_maxrss / 2**20:.2f} GB")


def raster(side, folder):
    import rasterio

    truth, hidden = elevation(side), clouds((side, side), 0.1, 24)
    place = {"crs": "EPSG:32616", "transform": rasterio.Affine(10, 0, 6e5, 0, -10, 41e5)}
    with rasterio.open(
        folder / "in.tif",
        "w",
        "GTiff",
        side,
        side,
        1,
        dtype="uint16",
        nodata=0,
        compress="deflate",
        **place,
    ) as out:
        out.write((truth * ~hidden).astype("uint16"), 1)
    command(folder / "in.tif", folder / "out.tif")
    part = np.s_[:3000, :3000]
    with rasterio.open(folder / "out.tif") as mean, rasterio.open(folder / "out_std.tif") as std:
        print(f"{np.sum(mean.read(1) == 0)} cells are left. In the first 3000 rows and columns:")
        print(scores(1.0 * truth[part], hidden[part], mean.read(1)[part], std.read(1)[part]))


def cube(shape, folder):
    import xarray as xr

    model = Separable(Matern(1.5), ARMA(1, 0), time_axis=0)
    days = np.datetime64("2021-01-01", "ns") + np.arange(shape[0]) * np.timedelta64(1, "D")
    local = Matern(0.5).simulate(shape[1:], [5.0], n_samples=2, random_state=1)
    season = (5 + local[0]) * np.sin(2 * np.pi * np.arange(shape[0]) / 365)[:, None, None]
    truth = model.simulate(shape, [6.0, 0.6], random_state=0) + local[1] + season
    hidden = clouds(shape, 0.1, 4)
    values = np.where(hidden, np.nan, truth).astype("float32")
    xr.DataArray(values, {"time": days}, ["time", "y", "x"], "t").to_netcdf(folder / "in.nc")
    command(folder / "in.nc", folder / "out.nc")
    with xr.open_dataset(folder / "out.nc") as out:
        print(scores(truth, hidden, out.t.to_numpy(), out.t_std.to_numpy()))


def on_dask():
    import joblib
    from distributed import Client

    X = np.where(clouds((1300, 1300), 0.03, 8), np.nan, elevation(1300))
    imputer = LatticeImputer().fit(X)
    serial = imputer.impute(X, True)
    with (
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None),
        joblib.parallel_config("dask"),
    ):
        spread = imputer.set_params(n_jobs=2).impute(X, True)
    print(f"Fills and errors differ by {np.abs(np.subtract(serial, spread)).max()} at most.")


def against_gaussian_process():
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    model = Matern(1.5, nugget=True)
    field = 10 + model.simulate((41, 50), [6.0, 0.1], random_state=0)
    cells = np.random.default_rng(0).permutation(np.argwhere(np.isfinite(field)))
    X, y, new = cells[:2000], field[tuple(cells[:2000].T)], cells[2000:]
    seconds, ours = best_time(lambda: LatticeRegressor(model).fit(X, y), 1)
    start = 1.0 * kernels.Matern(3.0, nu=1.5) + kernels.WhiteKernel(0.3)
    peer, theirs = best_time(lambda: GaussianProcessRegressor(start, normalize_y=True).fit(X, y), 1)
    found = ours.estimator_.params_
    print(f"Fit: {seconds:.2f} s against {peer:.1f} s, {peer / seconds:.0f} times as fast.")
    print(f"Estimates: {found} against {theirs.kernel_}.")
    scale, nugget = found["sigma2"], found["nugget"]
    same = scale * (1 - nugget) * kernels.Matern(found["range"], nu=1.5)
    # A wide prior on the mean stands for its estimate.
    same += kernels.WhiteKernel(scale * nugget) + 1e5
    expected = GaussianProcessRegressor(same, optimizer=None).fit(X, y).predict(new, True)
    gaps = np.abs(np.subtract(ours.predict(new, True), expected)).max(axis=1)
    print(f"Under one kernel, means differ by {gaps[0]:.1g} and errors by {gaps[1]:.1g} at most.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "job",
        choices=["scores", "gaps", "skewed", "elevation", "raster", "cube", "dask", "regressor"],
    )
    parser.add_argument("inputs", nargs="*")
    parser.add_argument("--masks", type=int, nargs="+", default=[0], help="0 is the file's own")
    parser.add_argument("--gap-share", action="store_true", help="for scores")
    given = parser.parse_args()
    sizes = () if given.job in ("scores", "gaps") else tuple(map(int, given.inputs))
    with tempfile.TemporaryDirectory() as folder:
        {
            "scores": lambda: real_data(given.inputs, given.masks, given.gap_share),
            "gaps": lambda: share_of_gaps(given.inputs),
            "skewed": lambda: skewed_means(sizes[0]),
            "elevation": lambda: against_inpainting(sizes),
            "raster": lambda: raster(sizes[0], Path(folder)),
            "cube": lambda: cube(sizes, Path(folder)),
            "dask": on_dask,
            "regressor": against_gaussian_process,
        }[given.job]()
