"""Tables 1 and 2 of Delgado and Velasco, and the tests of their Sections 3 and 5."""

from functools import partial

import numpy as np
from common import beside, numbers, repeat, study, table, within
from scipy import optimize, signal, stats

from skspatial_spec import LatticeSpecTest, PortmanteauTest
from skspatial_spec.models import ARFIMA, ARMA

AR, MA, FRACTIONAL = ARMA(1, 0), ARMA(0, 1), ARFIMA(stationary=True)
# The coefficient, then CvM, LM, efficient, transformed at 1, 2, 3, 5 lags, Ljung-Box at 5, 10, 20,
# 30. Their moving-average coefficient has the opposite sign to ours.
SIZES = {
    200: numbers("""
-0.8 4.7  3.4 3.4  4.9 4.8 4.6 -    5.5 5.5 6.0 6.6
-0.5 4.4  3.2 3.3  4.8 4.7 4.5 -    5.1 5.2 5.7 6.3
 0.0 4.1  2.5 2.5  5.0 4.6 4.4 -    4.9 5.0 5.7 6.3
 0.5 3.6  1.1 0.7  4.9 4.7 4.5 -    4.8 5.1 5.6 6.3
 0.8 3.1  4.9 3.0  4.8 4.6 4.6 -    5.0 5.2 5.8 6.3
-0.8 4.2  3.5 3.3  4.5 4.4 4.2 4.1  6.7 6.3 6.4 7.0
-0.5 4.2  3.0 3.1  4.5 4.5 4.4 -    5.1 5.1 5.7 6.3
 0.0 4.1  2.3 2.3  4.7 4.4 4.4 -    4.8 5.0 5.6 6.2
 0.5 3.6  3.3 0.6  4.6 4.4 4.2 -    4.8 5.0 5.5 6.2
 0.8 3.1 24.5 3.6  4.6 4.4 4.3 4.3  6.3 5.9 6.1 6.6
 0.0 3.5  4.9 4.3  4.3 3.8 3.5 3.4  5.0 5.2 5.7 6.4
 0.2 3.5  4.9 4.3  4.3 3.8 3.4 -    5.0 5.2 5.7 6.3
 0.4 3.6  5.1 4.2  4.2 3.7 3.4 3.2  5.0 5.1 5.6 6.2
"""),
    500: numbers("""
-0.8 5.1  4.3 4.3  5.1 5.0 5.0 -    5.4 5.3 5.5 5.8
-0.5 5.0  4.1 4.1  5.0 5.0 4.9 -    5.1 4.9 5.4 5.7
 0.0 4.6  3.6 3.6  5.0 5.1 4.8 -    5.1 4.9 5.4 5.6
 0.5 4.5  2.0 2.1  5.0 5.0 4.9 -    5.1 5.0 5.3 5.7
 0.8 4.3  4.2 3.8  5.1 4.8 5.0 -    5.3 5.1 5.4 5.7
-0.8 4.9  4.3 4.2  5.0 4.8 4.8 4.6  6.1 5.6 5.7 6.0
-0.5 4.9  4.0 4.1  4.9 5.0 4.8 -    5.2 5.0 5.4 5.7
 0.0 4.6  3.5 3.5  4.8 5.0 4.8 -    5.0 4.9 5.3 5.7
 0.5 4.5  3.2 1.8  4.9 4.8 4.8 -    5.0 5.0 5.3 5.6
 0.8 4.3 17.4 3.8  4.9 4.7 4.8 4.7  5.8 5.4 5.5 5.8
 0.0 4.5  5.0 4.7  4.7 4.4 4.3 4.1  5.3 5.1 5.4 5.7
 0.2 4.5  4.9 4.6  4.6 4.4 4.3 -    5.2 5.1 5.4 5.7
 0.4 4.6  5.3 4.5  4.5 4.3 4.2 -    5.3 5.1 5.4 5.7
"""),
}
POWER = numbers("""
-0.8  100 99.8 99.8  99.8  100  100  100   100 99.6 94.9 -
-0.5 80.8 83.6 80.6  80.6 78.9 71.4 59.9  66.7 49.9 38.3 -
 0.2  7.1 12.9  9.7   9.7  8.0  7.1  6.1   7.3  6.7  6.9 -
 0.5 70.8 75.9 80.8  80.8 79.2 73.0 61.8  68.7 51.7    - -
 0.8 99.6 99.5 99.8  99.8  100  100  100   100 99.6 95.2 -
-0.8  100  100  100   100  100  100  100   100  100  100 -
-0.5 84.4 78.1 81.2  81.2 82.3 77.3 69.7  74.2 61.9 50.4 -
 0.2  7.2 25.0  6.9   6.9  6.1  5.6  4.9   5.9  5.6  6.1 -
 0.5 77.1 86.9 81.5  81.5 80.4 75.1 66.9  72.1 59.3 48.2 -
 0.8  100  100  100   100  100  100  100   100  100  100 -
 0.2 11.3 37.2 34.3  34.3 23.2  6.1 13.0  17.5 14.3 12.5 -
 0.5 26.8 79.8 77.7  77.7 68.3 56.8 43.7  47.4 41.2 31.7 -
 0.8  9.8 55.4 51.4  51.4 46.4 36.7 24.4  24.4 26.4 21.4 -
 0.2 11.1 36.7 34.2  34.2 23.1 17.1 13.0  17.4 14.3 12.5 -
 0.5 26.7 79.1 77.7  77.7 68.2 56.8 43.6  47.3 41.2 31.6 -
 0.8  9.6 61.1 53.7  53.7 49.4 40.6 28.3  24.8 26.6 21.5 -
 0.1  8.2 10.2  8.7   8.4  8.1  7.8  7.1   8.0  7.5  7.5 -
 0.2 19.9 29.9 26.5  22.4 21.8    -    -     - 18.4    - -
 0.3 36.0 47.5 42.5     - 42.3    - 37.8     - 35.0    - -
 0.4 48.8 46.1 38.8  60.5    - 57.6 53.7  49.1 48.4 41.8 -
 0.1  3.6  2.7  1.0   5.0  4.8  4.6  4.3   5.0  5.1  5.8 -
 0.2  3.3  4.7  1.5   5.5  5.3  5.2  5.3   5.5  5.7  6.2 -
 0.3  3.6  8.3  2.6   7.8  6.9  6.8  6.5   7.0  6.8  7.1 -
 0.4  5.7 16.2  7.1  14.8 11.6 10.9  9.9  11.7  9.6  8.9 -
""")
HEADER = [
    "CvM",
    "LM",
    "efficient",
    *(f"T({m})" for m in (1, 2, 3, 5)),
    *(f"LB({m})" for m in (5, 10, 20, 30)),
]


def _cells(null, aim, truth, n, coef, figures, points):
    # The sizes of their tests against I(d) lie far below 5%, as those of one-sided tests do.
    side = "greater" if aim is FRACTIONAL else "two-sided"
    tests = [
        LatticeSpecTest(null),
        *(
            PortmanteauTest(null, method=m, alternative=aim, side=side)
            for m in ("lm", "transformed")
        ),
        *(PortmanteauTest(null, m) for m in (1, 2, 3, 5)),
        *(PortmanteauTest(null, m, "ljung-box") for m in (5, 10, 20, 30)),
    ]
    # A seed follows from the process, whatever bounds a fit puts on d.
    process = ARFIMA() if truth is FRACTIONAL else truth
    results = (
        study(
            (process, n, coef),
            t.set_params(calibration="asymptotic"),
            truth,
            n,
            coef,
            replications=5000,
        )
        for t in tests
    )
    return [
        beside(result, figure, points=points)
        for result, figure in zip(results, figures, strict=True)
    ]


def size():
    designs = (
        [("AR", AR, FRACTIONAL, 1)] * 5
        + [("MA", MA, FRACTIONAL, -1)] * 5
        + [("I", FRACTIONAL, AR, 1)] * 3
    )
    rows = [
        [f"{name}({value:g})", n, *_cells(null, aim, null, n, [sign * value], figures, 1.5)]
        for n, published in SIZES.items()
        for (name, null, aim, sign), (value, *figures) in zip(designs, published, strict=True)
    ]
    return table("Table 1: size", ["null", "n", *HEADER], rows)


def power():
    designs = [
        *[("MA({}) as AR", AR, MA, MA, lambda v: [-v])] * 5,
        *[("AR({}) as MA", MA, AR, AR, lambda v: [v])] * 5,
        *[("AR({}) as I(d)", FRACTIONAL, AR, AR, lambda v: [v])] * 3,
        *[("AR({}), d 0.2 as I(d)", FRACTIONAL, AR, ARFIMA(1), lambda v: [v, 0.2])] * 3,
        *[("I({}) as AR", AR, FRACTIONAL, FRACTIONAL, lambda v: [v])] * 4,
        *[("AR(0.5), d {} as AR", AR, FRACTIONAL, ARFIMA(1), lambda v: [0.5, v])] * 4,
    ]
    rows = [
        [name.format(value), *_cells(null, aim, truth, 200, coef(value), figures, 4)]
        for (name, null, aim, truth, coef), (value, *figures) in zip(designs, POWER, strict=True)
    ]
    return table("Table 2: power at n = 200", ["truth, fitted as", *HEADER], rows)


def _as_in_the_paper(rng, coef, n=200):
    """P-values against an I(d) null, written out, with no log term and no bound on d."""
    x = ARFIMA(1).simulate(n, coef, random_state=rng)
    x -= x.mean()
    sines, lags = 2 * np.sin(np.pi * np.arange(1, n // 2 + 1) / n), np.arange(1, n)
    ordinates = np.abs(np.fft.rfft(x)[1:]) ** 2
    d = optimize.minimize_scalar(lambda d: ordinates @ sines ** (2 * d), bounds=(-1, 2)).x
    errors = np.convolve(x, np.cumprod([1, *((lags - 1 - d) / lags)]))[:n]
    errors -= errors.mean()
    r = np.correlate(errors, errors, "full")[n:] / (errors @ errors)
    score = 1 / lags / np.linalg.norm(1 / lags)
    pvalues = []
    for m in (1, 2, 3, 5):
        weights = np.eye(m, n - 1) - np.outer(score[:m], score)
        sums = weights @ r
        pvalues.append(stats.chi2.sf(n * sums @ np.linalg.solve(weights @ weights.T, sums), m))
    return [*pvalues, stats.chi2.sf(n * (n + 2) * np.sum(r[:5] ** 2 / (n - lags[:5])), 4)]


def their_estimator():
    rows = []
    for d, (ar, *figures) in zip([0] * 3 + [0.2] * 3, POWER[10:16], strict=True):
        pvalues = repeat((ar, d), partial(_as_in_the_paper, coef=[ar, d]), 5000)
        rates = (pvalues <= 0.05).mean(axis=0)
        cells = (
            beside(None, f, points=4, rate=r) for r, f in zip(rates, figures[3:], strict=False)
        )
        rows.append([f"AR({ar}), d {d}", *cells])
    title = "The I(d) rows of Table 2, with no log term and no bound on d"
    return table(title, ["truth", *HEADER[3:8]], rows)


def dynamic_regression(slope, error_ar):
    def draw(rng):
        z, e = rng.standard_normal((2, 701))
        y = signal.lfilter([1], [1, -slope], z + signal.lfilter([1], [1, -error_ar], e))
        return y[-500:], np.column_stack([y[-501:-1], z[-500:]])

    return draw


def garch(ar, alpha, beta, skewed=False):
    def draw(rng):
        shocks = rng.standard_exponential(700) - 1 if skewed else rng.standard_normal(700)
        errors, variance = shocks.tolist(), 1.0
        for t, shock in enumerate(errors):
            errors[t] = shock * variance**0.5
            variance = 1 - alpha - beta + alpha * errors[t] ** 2 + beta * variance
        return signal.lfilter([1], [1, -ar], errors)[-500:]

    return draw


def extensions():
    designs = [
        ("lagged y 0.5, white errors", None, dynamic_regression(0.5, 0), False),
        ("lagged y 0.9, white errors", None, dynamic_regression(0.9, 0), False),
        ("lagged y 0.5, AR(0.3) errors", AR, dynamic_regression(0.5, 0.3), False),
        ("GARCH(0.1, 0.85), robust", None, garch(0, 0.1, 0.85), True),
        ("AR(0.5), GARCH(0.1, 0.85), robust", AR, garch(0.5, 0.1, 0.85), True),
        ("AR(0.5), GARCH(0.3, 0.6), robust", AR, garch(0.5, 0.3, 0.6), True),
    ]
    rows = []
    for name, null, draw, robust in designs:
        tests = [PortmanteauTest(null, m, robust=robust) for m in ("auto", 1, 5)]
        tests += [PortmanteauTest(null, m, "ljung-box") for m in (2, 5)]
        rows.append(
            [name, *(within(study(name, test, draw, replications=3000).rate) for test in tests)]
        )
    return table("Size at n = 500", ["design", "T(auto)", "T(1)", "T(5)", "LB(2)", "LB(5)"], rows)


def uncorrelated(kind, ar):
    """Errors that are uncorrelated, but are not martingale differences."""

    def draw(rng):
        z = rng.standard_normal(702)
        if kind == "all-pass":
            errors = signal.lfilter([-0.5, 1], [1, -0.5], rng.uniform(-1, 1, 700))
        else:
            errors = z[1:-1] * z[:-2] * (z[:-2] + z[2:] + 1)
        return signal.lfilter([1], [1, -ar], errors)[-500:]

    return draw


def _section_five(title, designs, options, replications, cell):
    rows = []
    for name, null, draw in designs:
        tests = (
            PortmanteauTest(null, m, calibration="asymptotic", **own)
            for own in options.values()
            for m in ("auto", 1)
        )
        rates = (study(name, test, draw, replications=replications).rate for test in tests)
        rows.append([name, *map(cell, rates)])
    header = [f"{name}, T({m})" for name in options for m in ("auto", 1)]
    return table(title, ["design", *header], rows)


def _size(rate):
    return within(rate, 3, 7)


def long_run():
    designs = [
        ("Gaussian AR(0.5)", AR, garch(0.5, 0, 0)),
        ("all-pass", None, uncorrelated("all-pass", 0)),
        ("AR(0.5), all-pass", AR, uncorrelated("all-pass", 0.5)),
        ("nonlinear moving average", None, uncorrelated("nonlinear", 0)),
    ]
    options = {"robust": {"robust": True}, "long-run": {"robust": "long-run"}}
    return _section_five("Size with uncorrelated errors, n = 500", designs, options, 1000, _size)


def scaled():
    designs = [
        ("Gaussian AR(0.5)", AR, garch(0.5, 0, 0)),
        ("AR(0.5), GARCH(0.3, 0.6)", AR, garch(0.5, 0.3, 0.6)),
        ("AR(0.5), skewed GARCH(0.1, 0.85)", AR, garch(0.5, 0.1, 0.85, True)),
    ]
    options = {"scaled": {"volatility": "garch"}}
    return _section_five("Size with scaled errors, n = 500", designs, options, 1000, _size)


def scaled_power():
    designs = [("AR(0.15) as white, GARCH(0.3, 0.6)", None, garch(0.15, 0.3, 0.6))]
    options = {"robust": {"robust": True}, "scaled": {"volatility": "garch"}}
    return _section_five("Power at n = 500", designs, options, 300, lambda r: f"{100 * r:.1f}")


TABLES = [size, power, their_estimator, extensions, long_run, scaled, scaled_power]
