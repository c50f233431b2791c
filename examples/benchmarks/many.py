"""EachField against a loop of single fits, and the size and power of its trend test.

Usage: python many.py [series] [trends] [rates] [cubes]. A loop is timed on its first few samples.
"""

import sys
import tempfile
import warnings
from importlib.util import find_spec

from timing import best_time  # isort: skip

import numpy as np
from releases import HERE, run
from scipy import stats
from sklearn.base import clone

import skspatial_spec as ss
from skspatial_spec._many.features import features_of
from skspatial_spec._many.trends import portmanteau
from skspatial_spec.models import ARFIMA, ARMA

TREND = ss.LikelihoodEstimator(ARMA(1, 0), detrender=ss.OLSDetrender(1))
LOOPED = 60


def each_time(function, X):
    function(X[0])
    return best_time(lambda: [function(x) for x in X[:LOOPED]], 1)[0] / LOOPED


def compare(name, estimator, X, peers=()):
    each = ss.EachField(estimator).fit(X)
    names = each.get_feature_names_out().tolist()
    ours = best_time(lambda: each.transform(X), 1)[0] / len(X)
    loops = {"our own fit": lambda x: features_of(clone(estimator).fit(x), names), **dict(peers)}
    ratios = (f"{who} {each_time(fit, X) / ours:.0f}" for who, fit in loops.items())
    print(f"{name}: {1e6 * ours:.0f} microseconds each; faster than a loop of", ", ".join(ratios))


def series():
    long, short, memory = {}, {}, ARFIMA().simulate(512, [0.3], n_samples=10_000, random_state=0)
    if find_spec("whittlehurst"):
        from whittlehurst import whittle

        long["whittlehurst"] = lambda x: whittle(x, "arfima")
    if find_spec("statsmodels"):
        from statsmodels.tsa.arima.model import ARIMA

        short["statsmodels"] = lambda x: ARIMA(x, order=(1, 0, 1)).fit()
    compare("ARFIMA(0,d,0)", ss.WhittleEstimator(ARFIMA()), memory, long)
    compare("with its test", ss.PortmanteauTest(ARFIMA(), calibration="asymptotic"), memory)
    X = ARMA(1, 1).simulate(512, [0.6, 0.3], n_samples=10_000, random_state=0)
    compare("ARMA(1,1)", ss.WhittleEstimator(ARMA(1, 1)), X, short)


def pixels(count, times, rho):
    X = ARMA(1, 0).simulate(times, [rho], n_samples=count, random_state=times)
    return np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)


def trends():
    compare("a trend in 40 values with 5% gaps", TREND, pixels(100_000, 40, 0.5))


def mann_kendall(X):
    """Its p-values, from the normal approximation with the continuity correction."""
    score = sum(np.nansum(np.sign(X[:, k:] - X[:, :-k]), axis=1) for k in range(1, X.shape[1]))
    n = np.sum(~np.isnan(X), axis=1)
    return 2 * stats.norm.sf((np.abs(score) - 1) / np.sqrt(n * (n - 1) * (2 * n + 5) / 18))


def rates():
    """With a trend, the mean rises by 1.5 standard deviations of the noise over the whole span."""
    each = ss.EachField(TREND).set_output(transform="pandas")
    for times, rho in ((120, 0), (120, 0.5), (120, 0.8), (40, 0), (40, 0.5)):
        X, cells = pixels(2000, times, rho), []
        for rise in (0, 1.5 / np.sqrt(1 - rho**2)):
            Y = X + rise * np.linspace(0, 1, times)
            pvalues = each.fit_transform(Y).x0_pvalue, mann_kendall(Y)
            cells += [f"{100 * np.mean(p <= 0.05):.1f}" for p in pvalues]
        wrong = portmanteau(TREND, X, each.transform(X).ar1.to_numpy()) <= 0.05
        print(f"| {times} | {rho} |", " | ".join(cells), f"| {100 * wrong.mean():.1f} |")


def cubes():
    """The command on monthly NetCDF cubes of 120 times. It needs Linux and 0.6 GB of disk."""
    from netCDF4 import Dataset

    for rows in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            with Dataset(f"{folder}/cube.nc", "w") as file:
                for name, n in {"time": 120, "y": rows, "x": 1000}.items():
                    file.createDimension(name, n)
                    file.createVariable(name, "f8", name)[:] = np.arange(n)
                file["time"][:] = 30 * np.arange(120)
                file["time"].setncatts({"units": "days since 2000-01-01", "calendar": "360_day"})
                values = file.createVariable("value", "f4", ("time", "y", "x"))
                values[:] = np.tile(pixels(10_000, 120, 0.5).T.astype("f4"), rows // 10).reshape(
                    120, rows, 1000
                )
            command = (
                "-m",
                "skspatial_spec",
                "pixels",
                f"{folder}/cube.nc",
                "-o",
                f"{folder}/maps.nc",
            )
            usage = run(HERE, *command, "-q")[1]
        seconds = usage.ru_utime + usage.ru_stime
        print(f"120 x {rows} x 1000: {seconds:.0f} s, peak {usage.ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.stdout.reconfigure(line_buffering=True)
    sections = {f.__name__: f for f in (series, trends, rates, cubes)}
    for section in sys.argv[1:] or sections:
        sections[section]()
