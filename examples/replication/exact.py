"""The errors and the intervals of LikelihoodEstimator, on fields and on series."""

import warnings

import numpy as np
from common import repeat, scattered, table, within

from skspatial_spec import DebiasedWhittleEstimator, LikelihoodEstimator, OLSDetrender
from skspatial_spec.models import ARFIMA, ARIMA, Exponential, Matern, SeparableAR


def _covers(intervals, truth):
    return (intervals[..., 0] <= truth) & (truth <= intervals[..., 1])


def _percent(hits, low=92):
    return within(np.mean(hits), low, 97)


def smooth_field():
    model, observed = Matern(1.5), scattered((24, 24), 0.1)
    draw = model._simulator((24, 24), [6.0], None, None)

    def once(rng):
        X = np.where(observed, draw(rng, 1)[0], np.nan)
        dense, near = (LikelihoodEstimator(model, solver=s).fit(X) for s in ("auto", "neighbours"))
        whittle = DebiasedWhittleEstimator(model, covariance="asymptotic").fit(X)
        errors = [np.log(fit.coef_[0] / 6) for fit in (dense, near, whittle)]
        return (
            *errors,
            _covers(dense.conf_int()[0], 6),
            _covers(dense.conf_int(method="normal")[0], 6),
        )

    found = repeat("smooth field", once, 500)
    rmse = [f"{x:.3f}" for x in np.sqrt((found[:, :3] ** 2).mean(axis=0))]
    rows = [
        ["default (dense REML)", rmse[0], _percent(found[:, 3], 93)],
        ["the same, with normal intervals", "", _percent(found[:, 4], 93)],
        ["neighbours", rmse[1], ""],
        ["debiased Whittle", rmse[2], ""],
    ]
    title = "Matern 3/2, range 6, 24 x 24 with 10% gaps, 500 replications"
    return table(title, ["fit", "RMSE of the log range", "coverage"], rows)


def nuggets():
    model, rows = Exponential(nugget=True), []
    for nugget in (0.0, 0.05, 0.2):
        draw = model._simulator((16, 16), [4.0, nugget], None, None)

        def once(rng, draw=draw, truth=nugget):
            fit = LikelihoodEstimator(model).fit(draw(rng, 1)[0])
            return fit.coef_[1] == 0, _covers(fit.conf_int()[1], truth)

        zero, covered = repeat(("nugget", nugget), once, 1000).mean(axis=0)
        rows.append([nugget, f"{100 * zero:.0f}", _percent(covered, 93)])
    title = "Exponential, range 4, 16 x 16, 1,000 replications"
    return table(title, ["nugget", "estimates of zero, %", "coverage"], rows)


def varieties():
    draw, levels = SeparableAR()._simulator((24, 18), [0.5, 0.7], None, None), np.arange(144)

    def once(rng):
        codes = np.concatenate([rng.permutation(levels) for _ in range(3)]).reshape(24, 18)
        effects = rng.normal(size=144)
        fit = LikelihoodEstimator(SeparableAR()).fit(
            draw(rng, 1)[0] + effects[codes], exog={"variety": np.char.zfill(codes.astype(str), 3)}
        )
        found = fit.adjusted_means("variety")
        errors, pairs = found.means - effects, np.triu_indices(144, 1)
        return *fit.coef_, np.mean((np.abs(errors[:, None] - errors) < 1.96 * found.sed)[pairs])

    first, second, covered = repeat("varieties", once, 300).mean(axis=0)
    return table(
        "144 varieties in three blocks on 24 x 18 plots, AR1 x AR1 of 0.5 and 0.7, 300 "
        "replications",
        ["mean estimates", "coverage of differences"],
        [[f"{first:.3f}, {second:.3f}", _percent(covered, 93)]],
    )


def solvers():
    rows = []
    for name, model, coef in (
        ("exponential, range 8", Exponential(), [8.0]),
        ("exponential, range 10, nugget 0.8", Exponential(nugget=True), [10.0, 0.8]),
        ("Matern 5/2, range 6", Matern(2.5), [6.0]),
    ):

        def once(rng, model=model, coef=coef):
            X = np.where(
                scattered((44, 44), 0.1), model.simulate((44, 44), coef, random_state=rng), np.nan
            )
            dense = LikelihoodEstimator(model, solver="dense").fit(X)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                near = LikelihoodEstimator(model, solver="neighbours").fit(X)
            warned = any("approximation" in str(w.message) for w in caught)
            free = dense.stderr_ > 0
            return np.max(np.abs(near.coef_ - dense.coef_)[free] / dense.stderr_[free]), warned

        shifts, warned = repeat(name, once, 50).T
        unwarned = shifts[warned == 0].max(initial=0)
        rows.append([name, f"{np.median(shifts):.2f}", f"{unwarned:.2f}", int(warned.sum())])
    title = (
        "The neighbour solver's distance from the dense fit, in standard errors: 44 x 44, 50 fields"
    )
    return table(title, ["model", "median", "largest without a warning", "warned"], rows)


def series():
    airline, rows = ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12)), []
    for name, model, n, coef in (
        ("airline, sma1 -0.6", airline, 131, [-0.4, -0.6]),
        ("airline, sma1 -0.85", airline, 131, [-0.4, -0.85]),
        ("ARFIMA, d 0.7", ARFIMA(), 500, [0.7]),
        ("ARFIMA, d 1.2", ARFIMA(), 500, [1.2]),
    ):
        draw = model._simulator((n,), coef, None, None)

        def once(rng, model=model, draw=draw, truth=coef[-1]):
            fit = LikelihoodEstimator(model).fit(draw(rng, 1)[0])
            return fit.coef_[-1], _covers(fit.conf_int()[-1], truth)

        mean, covered = repeat(name, once, 1000).mean(axis=0)
        rows.append([name, n, f"{mean:.3f}", _percent(covered)])

    def walk(rng):
        x = np.cumsum(0.3 + rng.normal(size=220))
        ahead = (
            LikelihoodEstimator(ARIMA(0, 1, 0), detrender=OLSDetrender(1)).fit(x[:200]).forecast(20)
        )
        return (ahead.lower <= x[200:]) & (x[200:] <= ahead.upper)

    covered = repeat("walk", walk, 2000).mean(axis=0)
    rows += [[f"walk with drift, step {k}", 200, "", _percent(covered[k - 1])] for k in (1, 8, 20)]
    title = "95% intervals for series: 1,000 replications, and 2,000 for the forecasts"
    return table(title, ["design", "n", "mean estimate", "coverage"], rows)


TABLES = [smooth_field, nuggets, varieties, solvers, series]
