"""The default CycleTest: its size, its power against sinusoids, and the period that it reports.

The last table needs statsmodels.
"""

import numpy as np
from common import repeat, study, table, within
from designs import Uneven, even_noise, garch_noise, skewed_noise, tripled_noise

from skspatial_spec import CycleTest, OLSDetrender
from skspatial_spec._spec_tests.cycle.period import estimate_period
from skspatial_spec.datasets import load_nile_minima, load_sunspots
from skspatial_spec.models import ARFIMA, ARMA, GARMA

AR = ARMA(1, 0)
NOISES = {
    "normal": even_noise,
    "exponential": skewed_noise,
    "GARCH(0.15, 0.83)": garch_noise,
    "deviation tripled": tripled_noise,
}


def _wave(n, amplitude, period, noise):
    angles = 2 * np.pi * np.arange(n) / period
    return lambda rng: amplitude * np.sin(angles + rng.uniform(0, 2 * np.pi)) + noise(rng)


def _process(model, coef, n):
    return Uneven(model, coef, n, even_noise)


def size():
    rows = []
    for name, model, coef, periods in [
        ("white noise", ARMA(), [], None),
        ("AR(0.5)", AR, [0.5], None),
        ("AR(0.5)", AR, [0.5], (12, 12)),
        ("AR(1.4, -0.7)", ARMA(2, 0), [1.4, -0.7], None),
    ]:
        test = CycleTest(model, periods=periods, n_bootstrap=19)
        results = (study((name, k), test, Uneven(model, coef, 200, f)) for k, f in NOISES.items())
        rows.append([name, periods or "all", *(within(r.rate, 3, 7) for r in results)])
    return table("Size at n = 200", ["null", "periods", *NOISES], rows)


def power():
    designs = [
        (f"sinusoid, amplitude {a}", name, null, n, _wave(n, a, 12, _process(ARMA(), [], n)))
        for a, name, null in [
            (3, "white noise", None),
            (3, "AR(2)", ARMA(2, 0)),
            (0.6, "white noise", None),
        ]
        for n in (240, 246)
    ]
    designs += [
        (
            "GARMA(0.2), period 12",
            "white noise",
            None,
            240,
            _process(GARMA(), [0.2, np.pi / 6], 240),
        ),
        ("ARFIMA(0.2)", "white noise", None, 128, _process(ARFIMA(), [0.2], 128)),
    ]
    rows = []
    for name, label, null, n, truth in designs:
        cells = []
        for periods in (None, (12, 12)):
            for method in ("auto", "lm"):
                test = CycleTest(null, method, periods=periods, n_bootstrap=99)
                # The published statistic has no pole between the Fourier frequencies.
                if periods and (n == 128 or (n % 12 and method == "lm")):
                    cells.append("")
                else:
                    cells.append(
                        f"{100 * study((name, n), test, truth, replications=500).rate:.1f}"
                    )
        rows.append([name, label, n, *cells])
    header = ["truth", "null", "n", "auto", "lm", "auto, period stated", "lm, period stated"]
    return table("Power", header, rows)


def period():
    n, angle = 240, 2 * np.pi / 11
    rows = []
    for name, true, truth in [
        ("sinusoid, amplitude 1, in AR(0.8)", 7, _wave(n, 1, 7, _process(AR, [0.8], n))),
        ("AR(2), modulus 0.95", 11, _process(ARMA(2, 0), [1.9 * np.cos(angle), -0.9025], n)),
        ("GARMA(0.4)", 11, _process(GARMA(), [0.4, angle], n)),
        ("ARFIMA(0.4)", np.inf, _process(ARFIMA(), [0.4], n)),
    ]:

        def estimate(rng, truth=truth):
            found = estimate_period(truth(rng))
            return [found.value, *found.interval]

        value, low, high = repeat(name, estimate, 500).T
        found = np.isfinite(value)
        rows.append([name, true if true < np.inf else "none", f"{100 * found.mean():.1f}", "", ""])
        if true < np.inf:
            covered = ((low <= true) & (true <= high))[found].mean()
            rows[-1][3:] = f"{np.median(value[found]):.2f}", within(covered, 92, 97)
    header = ["truth", "period", "a cycle stands out", "median period", "coverage"]
    return table(f"The period at n = {n}", header, rows)


def real():
    from statsmodels.datasets import co2, elnino

    series = {
        "sunspots, yearly": load_sunspots().data,
        "El Nino sea temperature, monthly": elnino.load_pandas().data.to_numpy()[:, 1:].ravel(),
        "Mauna Loa CO2, monthly from 1965": co2.load_pandas()
        .data.co2["1965":]
        .resample("MS")
        .mean()
        .to_numpy(),
        "Nile minima, yearly": load_nile_minima().data,
    }
    rows = []
    for name, x in series.items():
        test = CycleTest(ARMA(3, 0), detrender=OLSDetrender(1), random_state=0).fit(x)
        found = "{:.2f} ({:.2f} to {:.2f})".format(test.period_, *test.period_interval_)
        rows.append(
            [name, f"{test.pvalue_:.3f}", test.cycle_ or "none", found if test.cycle_ else ""]
        )
    return table("Real series, less a line", ["series", "p against AR(3)", "cycle", "period"], rows)


TABLES = [size, power, period, real]
