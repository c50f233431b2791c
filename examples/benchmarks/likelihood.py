"""LikelihoodEstimator beside its peers, and against itself at other sizes.

Usage: python likelihood.py section [raster.npz]. The sections are statsmodels, growth, gpboost,
models and raster. The last three take the satellite raster of Heaton et al. (2019), as arrays train
and test.
"""

import resource
import sys
import warnings

from timing import best_time  # isort: split

import numpy as np
from scipy import stats

from skspatial_spec import LikelihoodEstimator, OLSDetrender, PortmanteauTest, diagnose
from skspatial_spec.models import ARIMA, ARMA, SMA, Cepstral, Exponential, Matern


def statsmodels():
    import statsmodels.api as sm

    warnings.simplefilter("ignore")
    weekly = sm.datasets.co2.load_pandas().data["co2"]
    macro = sm.datasets.macrodata.load_pandas().data
    unemployment = macro["unemp"].to_numpy().copy()
    unemployment[100] = np.nan
    long = ARMA(1, 1).simulate(100_000, [0.7, 0.4], random_state=0)
    long[np.random.default_rng(0).random(len(long)) < 0.05] = np.nan
    growth = 400 * np.diff(np.log(macro[["realcons", "realdpi"]].to_numpy()), axis=0)
    jobs = [
        ("monthly CO2, airline", weekly.resample("MS").mean(), (0, 1, 1), (0, 1, 1, 12), "n", None),
        ("weekly CO2, AR(2) and a line", weekly, (2, 0, 0), None, "ct", None),
        ("unemployment with a gap, AR(2)", unemployment, (2, 0, 0), None, "c", None),
        ("consumption on income, ARMA(1,1)", growth[:-12, 0], (1, 0, 1), None, "c", growth[:, 1]),
        ("ARMA(1,1), 100,000 with 5% gaps", long, (1, 0, 1), None, "c", None),
    ]
    if len(sys.argv) > 2:
        production = np.log(np.loadtxt(sys.argv[2], delimiter=",", skiprows=1)[:, -1])
        jobs.append(("log production, ARIMA(1,1,1), drift", production, (1, 1, 1), None, "t", None))
    for name, x, order, seasonal, trend, z in jobs:
        past, future = (None, None) if z is None else (z[:-12], z[-12:])
        ours = LikelihoodEstimator(ARIMA(*order, seasonal), "ml", OLSDetrender(int("t" in trend)))
        peer = sm.tsa.ARIMA(np.asarray(x), past, order, seasonal or (0, 0, 0, 0), trend)
        seconds, fit = best_time(lambda e=ours, x=x, z=past: e.fit(x, exog=z))
        theirs, result = best_time(peer.fit, 3)
        # Its default search can stop short, so the comparison is with its own best.
        result = (
            peer.fit(result.params, method_kwargs={"method": "nm", "maxiter": 2000})
            if len(x) < 10**4
            else result
        )
        ahead, other = fit.forecast(12, future), result.get_forecast(12, exog=future)
        apart = np.abs(fit.coef_ - result.params[-1 - len(fit.coef_) : -1]).max()
        shift = np.max(np.abs(np.asarray(ahead.mean) - other.predicted_mean) / other.se_mean)
        print(
            f"{name}: {theirs:.3f} s against {seconds:.3f} s, ratio {theirs / seconds:.1f}; "
            f"coefficients {fit.coef_.round(4)} within {apart:.4f}, forecasts within {shift:.3f} "
            "errors"
        )


def _fit_and_fill(model, X, degree=0):
    return LikelihoodEstimator(model, detrender=OLSDetrender(degree)).fit(X).impute(X, True)


def growth():
    times = []
    for side in (320, 648, 1012, 2048):
        X = Exponential().simulate((side, side), [10.0], random_state=0)
        X[np.random.default_rng(0).random(X.shape) < 0.2] = np.nan
        times.append(best_time(lambda X=X: _fit_and_fill(Exponential(), X), 1)[0])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{side} x {side}, 20% gaps: {times[-1]:.1f} s, peak {peak:.2f} GB", flush=True)
    print(f"ten times the cells: ratios {times[2] / times[0]:.1f} and {times[3] / times[1]:.1f}")


def _scores(truth, mean, std):
    z = (truth - mean) / std
    crps = std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    rmse = np.sqrt(np.mean((truth - mean) ** 2))
    return f"RMSE {rmse:.3f}, CRPS {crps.mean():.3f}, coverage {np.mean(np.abs(z) < 1.96):.3f}"


def gpboost():
    import gpboost as gpb

    with np.load(sys.argv[2]) as raster:
        X, test = raster["train"].astype(float), raster["test"]
    seen, wanted = ~np.isnan(X), ~np.isnan(test)

    def peer():
        at, new = np.argwhere(seen).astype(float), np.argwhere(wanted).astype(float)
        line, new_line = (np.column_stack([np.ones(len(p)), p / 100]) for p in (at, new))
        model = gpb.GPModel(
            gp_coords=at, cov_function="exponential", gp_approx="vecchia", num_neighbors=20,
            num_parallel_threads=1,
        )  # fmt: skip
        model.fit(X[seen], line)
        return model.predict(gp_coords_pred=new, X_pred=new_line, predict_var=True)

    seconds, (mean, std) = best_time(lambda: _fit_and_fill(Exponential(nugget=True), X, 1), 3)
    print(f"ours: {seconds:.1f} s; {_scores(test[wanted], mean[wanted], std[wanted])}", flush=True)
    theirs, found = best_time(peer, 1)
    print(f"GPBoost: {theirs:.1f} s; {_scores(test[wanted], found['mu'], np.sqrt(found['var']))}")
    print(f"ratio {theirs / seconds:.0f}")


def models():
    with np.load(sys.argv[2]) as arrays:
        X, test = arrays["train"].astype(float), arrays["test"]
    rotated, wanted = Exponential(rotated=True), ~np.isnan(test)
    for model in (
        Exponential(nugget=True),
        rotated,
        rotated + Exponential(),
        rotated * SMA(isotropic=False),
        Matern(rotated=True),
        Matern(1.5, rotated=True) + rotated,
        rotated * Cepstral(2),
        rotated * Cepstral(2) + Exponential(),
    ):
        fit = LikelihoodEstimator(model, detrender=OLSDetrender(1)).fit(X)
        mean, std = (x[wanted] for x in fit.impute(X, True))
        print(f"{model}: BIC {fit.bic(X):,.0f}, {_scores(test[wanted], mean, std)}", flush=True)


def raster():
    with np.load(sys.argv[2]) as arrays:
        X = arrays["train"].astype(float)
    model = Exponential(nugget=True)
    fit = best_time(lambda: _fit_and_fill(model, X, 1), 1)[0]
    test = PortmanteauTest(model, detrender=OLSDetrender(1), random_state=0)
    seconds = best_time(lambda: test.fit(X), 1)[0]
    print(f"fit and fill {fit:.1f} s, test {seconds:.1f} s, ratio {seconds / fit:.1f}", flush=True)
    print(f"diagnose: {best_time(lambda: diagnose(X), 1)[0]:.0f} s")


if __name__ == "__main__":
    {f.__name__: f for f in (statsmodels, growth, gpboost, models, raster)}[sys.argv[1]]()
