"""How often the default diagnosis reaches the right conclusion."""

import time

import numpy as np
from common import count, repeat, seed_of, table
from designs import Uneven, even_noise, patchy_noise

from skspatial_spec import diagnose
from skspatial_spec.datasets import load_wheat
from skspatial_spec.models import ARIMA, SAR, AxisEffects, Matern

SHAPE = (16, 16)


def _report(X, rng):
    return diagnose(X, n_bootstrap=199, random_state=rng).to_dict()


def _best(report):
    models = report["models"]
    return next((row for row in models if row["verdict"] == "survives"), models[0])


def conclusions():
    clean, patchy = (
        Uneven(SAR(), [0.15], SHAPE, even_noise),
        Uneven(SAR(), [0.15], (20, 20), patchy_noise),
    )

    def outlier(rng):
        X, cell = clean(rng), rng.integers(SHAPE).tolist()
        X[tuple(cell)] = X.mean() + rng.choice([-10, 10]) * X.std()
        return [cell in [row["cell"] for row in _report(X, rng)["outliers"]]]

    def uneven(rng):
        report = _report(patchy(rng), rng)
        (true,) = (row for row in report["models"] if row["name"] == "SAR")
        return [true["verdict"] == "survives", "variance" in report["stationarity"]["changes"]]

    def rotated(rng):
        X = Matern(1.5, rotated=True).simulate(SHAPE, [4.0, 2.0, np.pi / 4], random_state=rng)
        return ["angle" in _best(_report(X, rng))["params"]]

    def rows(rng):
        X = (SAR() + AxisEffects(0)).simulate(SHAPE, [0.15, 1.0], random_state=rng)
        return ["row effects" in _best(_report(X, rng))["name"]]

    designs = [
        ("SAR(0.15), 16 x 16, one value 10 deviations out", ["it is named"], outlier),
        (
            "the same, clean",
            ["some value is named"],
            lambda rng: [bool(_report(clean(rng), rng)["outliers"])],
        ),
        (
            "a random walk of 200",
            ["a unit root is possible"],
            lambda rng: [_report(ARIMA(d=1).simulate(200, random_state=rng), rng)["unit_root"]],
        ),
        ("SAR(0.15), 20 x 20, patchy", ["SAR survives", "the variance is uneven"], uneven),
        (
            "Matern 3/2, 16 x 16, ranges 4 and 2 on the diagonals",
            ["the best model is rotated"],
            rotated,
        ),
        ("SAR(0.15), 16 x 16, row effects of variance 1", ["the best model has row effects"], rows),
    ]
    lines = []
    for name, findings, once in designs:
        shares = repeat(name, once, 200).mean(axis=0)
        lines += [
            [name, finding, f"{100 * x:.1f}"] for finding, x in zip(findings, shares, strict=True)
        ]
        print(lines[-1], flush=True)
    return table(
        "Conclusions of diagnose, 200 fields each, with 199 replicates",
        ["data", "finding", "%"],
        lines,
    )


def small_field(rng):
    """4 to 15 cells a side, with gaps, ties and outliers."""
    shape = tuple(rng.integers(4, 16, size=2))
    X = SAR().simulate(shape, [rng.uniform(-0.1, 0.24)], random_state=rng)
    if rng.random() < 0.4:
        X = np.round(X / rng.choice([0.5, 2, 4]))
    if rng.random() < 0.4:
        X.flat[rng.integers(X.size, size=rng.integers(1, 4))] += rng.choice([10, 1000])
    return np.where(rng.random(shape) < rng.uniform(0, 0.7), np.nan, X)


def robustness():
    def seconds(X):
        start = time.process_time()
        try:
            str(diagnose(X))
        except ValueError as error:
            if not any(cause in str(error) for cause in ("Too few cells", "is constant")):
                raise
            return time.process_time() - start, True
        return time.process_time() - start, False

    wheat, rng = seconds(load_wheat().data)[0], np.random.default_rng(seed_of("small fields"))
    times, refused = np.array([seconds(small_field(rng)) for _ in range(count(300))]).T
    header = ["reports", "refusals: too few cells, or constant", "longest, over the wheat's time"]
    row = [int((1 - refused).sum()), int(refused.sum()), f"{times.max() / wheat:.1f}"]
    return table("300 random small fields with gaps, ties and outliers", header, [row])


TABLES = [conclusions, robustness]
