"""The default tests on data with gaps, smoothness, varieties and unit roots."""

import numpy as np
from common import repeat, scattered, study, table, within
from designs import Uneven, even_noise, patchy_noise, skewed_noise, tripled_noise

from skspatial_spec import CycleTest, LatticeSpecTest, OLSDetrender, PortmanteauTest, UnitRootTest
from skspatial_spec._field.field import as_field
from skspatial_spec.models import ARIMA, ARMA, SAR, SMA, Exponential, Matern

KINDS, SHAPE = (PortmanteauTest, LatticeSpecTest), (24, 24)
GAPS = scattered(SHAPE, 0.1)


def rates(label, model, truth, replications, kinds=KINDS, draws=19, **options):
    """The share of rejections at 5% by each kind of test. They share each field's fit."""

    def once(rng):
        X, exog = sample if isinstance(sample := truth(rng), tuple) else (sample, None)
        tests = [kind(model, n_bootstrap=draws, **options) for kind in kinds]
        cases, rejected = tests[0]._cases([as_field(X)], exog), []
        for test in tests:
            (result,) = test._run(cases, lambda task, total, size: task(rng, total), study=True)
            larger = np.sum(result.replicates[:, 0] >= result.statistic)
            rejected.append((larger + 1) / (draws + 1) <= 0.05)
        return rejected

    found = repeat(label, once, replications).mean(axis=0)
    print(label, found, flush=True)
    return found


def _with_varieties(rng, field=Uneven(Exponential(), [4.0], SHAPE, even_noise)):  # noqa: B008
    codes = rng.permutation(np.repeat(np.arange(192), 3)).reshape(SHAPE)
    return field(rng) + rng.normal(size=192)[codes], {"variety": codes.astype(str)}


def size():
    smooth = Matern(1.5)
    designs = [
        ("Matern 3/2, range 6, gaps", smooth, Uneven(smooth, [6.0], SHAPE, even_noise, GAPS)),
        ("the same, patchy", smooth, Uneven(smooth, [6.0], SHAPE, patchy_noise, GAPS)),
        ("exponential, range 4, 192 varieties", Exponential(), _with_varieties),
    ]
    rows = [
        [name, *(within(x, 3, 7) for x in rates(name, model, truth, 500))]
        for name, model, truth in designs
    ]
    header = ["true model", "PortmanteauTest", "LatticeSpecTest"]
    return table("Size at 24 x 24, 500 replications", header, rows)


def power():
    rotated = Matern(1.5, rotated=True), [6 * 1.15, 6 / 1.15, np.pi / 4]
    designs = [
        ("Matern nu = 1, range 6, gaps", "exponential", Exponential(), Matern(1), [6.0], GAPS),
        (
            "Matern 3/2, range 6, nugget 0.005, gaps",
            "no nugget",
            Matern(1.5),
            Matern(1.5, nugget=True),
            [6.0, 0.005],
            GAPS,
        ),
        (
            "Matern 3/2, ranges 6.9 and 5.2 on the diagonals",
            "isotropic",
            Matern(1.5),
            *rotated,
            None,
        ),
        ("SMA(0.2), gaps", "SAR", SAR(), SMA(), [0.2], GAPS),
    ]
    rows = []
    for name, fitted, model, truth, coef, gaps in designs:
        found = rates(name, model, Uneven(truth, coef, SHAPE, even_noise, gaps), 200, draws=199)
        rows.append([name, fitted, *(f"{100 * x:.1f}" for x in found)])
    header = ["truth", "fitted as", "PortmanteauTest", "LatticeSpecTest"]
    return table("Power at 24 x 24, 200 replications of 199 replicates", header, rows)


def large():
    shape, rows = (160, 160), []
    for name, model, coef in (
        ("exponential, range 8", Exponential(), [8.0]),
        ("Matern 3/2, range 6", Matern(1.5), [6.0]),
        ("exponential, range 8, nugget 0.5", Exponential(nugget=True), [8.0, 0.5]),
    ):
        truth = Uneven(model, coef, shape, even_noise, scattered(shape))
        rows.append([name, *(within(x, 2.5, 8) for x in rates(name, model, truth, 100))])
    header = ["true model", "PortmanteauTest", "LatticeSpecTest"]
    return table("Size at 160 x 160 with 20% gaps, 100 replications", header, rows)


def closer():
    """The large design that rejects too often, on other fields."""
    shape, model = (160, 160), Exponential(nugget=True)
    truth = Uneven(model, [8.0, 0.5], shape, even_noise, scattered(shape))
    found = [within(x, 2.5, 8) for x in rates("closer", model, truth, 200)]
    return table("The last of those, on 200 other fields", [k.__name__ for k in KINDS], [found])


def series():
    airline, rows = ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12)), []
    kinds = PortmanteauTest, LatticeSpecTest, CycleTest
    for name, model, coef, noise, gaps in (
        ("airline (-0.4, -0.6), 10% gaps", airline, [-0.4, -0.6], even_noise, scattered(200, 0.1)),
        ("ARIMA(1,1,0), deviation tripled", ARIMA(1, 1), [0.5], tripled_noise, None),
        ("AR(1), skewed, 20% gaps", ARMA(1), [0.5], skewed_noise, scattered(200)),
    ):
        found = rates(name, model, Uneven(model, coef, 200, noise, gaps), 1000, kinds)
        rows.append([name, *(within(x, 3, 7) for x in found)])
    header = ["true model", *(kind.__name__ for kind in kinds)]
    return table("Size on series of 200, 1,000 replications", header, rows)


def unit_root():
    test, rows = UnitRootTest(detrender=OLSDetrender(1), n_bootstrap=99), []
    for name, model, coef, noise in (
        ("random walk", ARIMA(0, 1), [], even_noise),
        ("random walk, deviation tripled", ARIMA(0, 1), [], tripled_noise),
        ("ARIMA(1,1,0), 0.5", ARIMA(1, 1), [0.5], even_noise),
        ("ARIMA(0,1,1), -0.5", ARIMA(0, 1, 1), [-0.5], even_noise),
        ("ARIMA(0,1,1), -0.8", ARIMA(0, 1, 1), [-0.8], even_noise),
        ("AR(1), 0.9", ARMA(1), [0.9], even_noise),
        ("AR(1), 0.8", ARMA(1), [0.8], even_noise),
    ):
        rate = study(name, test, Uneven(model, coef, 200, noise), replications=1000).rate
        rows.append([name, within(rate) if isinstance(model, ARIMA) else f"{100 * rate:.1f}"])
        print(rows[-1], flush=True)
    title = "UnitRootTest with a line, n = 200, 1,000 replications"
    return table(title, ["truth", "rejected"], rows)


TABLES = [size, power, large, closer, series, unit_root]
