"""Size, power and coverage when the innovations' variance is uneven."""

from functools import partial

import numpy as np
from common import grid, repeat, study, table, within
from designs import Uneven, even_noise, garch_noise, patchy_noise, skewed_noise, tripled_noise
from whitened import rates

from skspatial_spec import (
    CycleTest,
    DebiasedWhittleEstimator,
    LatticeSpecTest,
    PortmanteauTest,
    WhittleEstimator,
)
from skspatial_spec.models import ARMA, SAR, SMA, LatticeARMA

NOISES = {
    "Gaussian": even_noise,
    "exponential": skewed_noise,
    "tripled in one half": tripled_noise,
    "patchy": patchy_noise,
    "patchy and exponential": partial(patchy_noise, noise=skewed_noise),
    "GARCH(0.15, 0.83)": garch_noise,
    "GARCH(0.1, 0.85)": partial(garch_noise, alpha=0.1, beta=0.85),
}
MODELS = {"SAR": SAR(), "SMA": SMA(), "AR": ARMA(1, 0)}
HEADER = ["model", "grid", "innovations"]
FIELD_TESTS = [PortmanteauTest, LatticeSpecTest]


def _truth(name, coef, shape, noise):
    return Uneven(MODELS[name], [coef], shape, NOISES[noise])


def _describe(name, coef, shape, noise):
    return [f"{name}({coef})", grid(shape), noise]


def _size(title, designs, kinds, replications=2000):
    """The papers' scheme is there for contrast, so it gets an eighth of the replications."""
    rows = []
    for design in designs:
        cells, truth = [], _truth(*design)
        for kind in kinds:
            test = kind(MODELS[design[0]], n_bootstrap=19)
            default = study(design, test, truth, replications=replications).rate
            test.set_params(bootstrap="iid")
            papers = study(design, test, truth, replications=replications // 8).rate
            cells.append(f"{within(default, 3, 7)} ({100 * papers:.0f})")
        rows.append([*_describe(*design), *cells])
    return table(title, [*HEADER, *(k.__name__ for k in kinds)], rows)


def fields():
    designs = [
        ("SAR", 0.15, (30, 30), "tripled in one half"),
        ("SAR", 0.15, (30, 30), "patchy"),
        ("SAR", 0.15, (20, 20), "exponential"),
        ("SAR", 0.15, (20, 20), "patchy and exponential"),
    ]
    rows = [
        [*_describe(*d), *(within(x, 3, 7) for x in rates(d, SAR(), _truth(*d), 1000))]
        for d in designs
    ]
    return table("Size on fields", [*HEADER, *(k.__name__ for k in FIELD_TESTS)], rows)


def series():
    noises = ("GARCH(0.15, 0.83)", "tripled in one half", "exponential")
    designs = [("AR", 0.5, 500, noise) for noise in noises]
    return _size("Size on series", designs, [*FIELD_TESTS, CycleTest])


def large():
    designs = [
        ("SAR", 0.15, (320, 320), "tripled in one half"),
        ("SAR", 0.15, (320, 320), "patchy"),
        ("AR", 0.5, 102_400, "GARCH(0.1, 0.85)"),
    ]
    return _size("Size where the calibration is asymptotic", designs, FIELD_TESTS, 400)


def power():
    second = LatticeARMA(ar_lags=[[(2, 0), (-2, 0), (0, 2), (0, -2)]])
    rows = []
    for name, truth, coef, fitted in (
        ("SMA(0.2)", SMA(), 0.2, "SAR"),
        ("SAR(0.2)", SAR(), 0.2, "SMA"),
        ("lag-2 SAR(0.1)", second, 0.1, "SAR"),
    ):
        field = Uneven(truth, [coef], (20, 20), even_noise)
        found = rates(name, MODELS[fitted], field, 400, draws=199)
        rows.append([name, fitted, *(f"{100 * x:.1f}" for x in found)])
    header = ["truth", "fitted as", *(kind.__name__ for kind in FIELD_TESTS)]
    return table("Power at 20 x 20, 400 replications of 199 replicates", header, rows)


def _covered(estimators, truth, rng):
    X = truth(rng)
    intervals = np.array([estimator.fit(X).conf_int()[0] for estimator in estimators])
    return (intervals[:, 0] <= truth.coef[0]) & (truth.coef[0] <= intervals[:, 1])


def coverage():
    rows = []
    for kind, *design in [
        (DebiasedWhittleEstimator, "SAR", 0.15, (30, 30), "patchy"),
        (DebiasedWhittleEstimator, "SAR", 0.15, (30, 30), "Gaussian"),
        (WhittleEstimator, "AR", 0.5, 500, "GARCH(0.1, 0.85)"),
        (WhittleEstimator, "AR", 0.5, 500, "tripled in one half"),
    ]:
        estimators = [kind(MODELS[design[0]], covariance=c) for c in ("auto", "robust")]
        usual, robust = repeat(design, partial(_covered, estimators, _truth(*design)), 1000).mean(0)
        rows.append([*_describe(*design), f"{100 * usual:.1f}", within(robust, 92, 97)])
    return table(
        "Coverage of 95% intervals", ["model", "grid", "innovations", "auto", "robust"], rows
    )


TABLES = [fields, series, large, power, coverage]
