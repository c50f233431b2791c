"""The size and power of StationarityTest, and whether it names the right change."""

from functools import partial

import numpy as np
from common import grid, repeat, scattered, study, table, within
from designs import Uneven, even_noise, garch_noise, patchy_noise, skewed_noise, tripled_noise

from skspatial_spec import OLSDetrender, StationarityTest
from skspatial_spec.models import ARFIMA, ARMA, SAR, Exponential, Matern, SeparableAR

AR = ARMA(1, 0)


def _one_half(shape):
    observed = scattered(shape, 0.4)
    observed[shape[0] // 2 :] = True
    return observed


GAPS = {"20% missing": scattered, "40% missing in one half": _one_half}
NULLS = [
    ("SAR(0.15)", SAR(), [0.15], (24, 24), ""),
    ("SAR(0.15)", SAR(), [0.15], (12, 12), "quadratic trend removed"),
    ("SAR(0.1)", SAR(), [0.1], (8, 8, 8), ""),
    ("exponential, range 4", Exponential(), [4.0], (24, 24), "40% missing in one half"),
    ("Matern 3/2, range 6", Matern(1.5), [6.0], (24, 24), ""),
    ("AR1 x AR1 (0.6, 0.5)", SeparableAR(), [0.6, 0.5], (15, 15), ""),
    ("AR(0.5)", AR, [0.5], (15,), ""),
    ("AR(0.9)", AR, [0.9], (200,), "20% missing"),
    ("ARFIMA(0.4)", ARFIMA(), [0.4], (200,), ""),
    ("SAR(0.15)", SAR(), [0.15], (72, 72), "asymptotic"),
]


def size():
    rows = []
    for name, model, coef, shape, note in NULLS:
        test = StationarityTest(
            model,
            n_bootstrap=19,
            detrender=OLSDetrender(2) if "trend" in note else None,
            calibration="asymptotic" if note == "asymptotic" else "auto",
        )
        observed = GAPS[note](shape) if note in GAPS else None
        rates = []
        # Uneven mirrors the innovations' sizes at the edges, which is no null for this test.
        for noise in (even_noise, skewed_noise):
            label = name, shape, noise.__name__
            options = {"observed": observed, "replications": 1000}
            found = study(label, test, model, shape, coef, innovations=noise, **options)
            rates.append(within(found.rate, 3, 7))
        rows.append([name, grid(shape), note, *rates])
        print(rows[-1], flush=True)
    return table("Size", ["model", "grid", "", "normal", "exponential"], rows)


def _halves(model, first, second, shape):
    """Independent halves, with one variance of the innovations."""
    half = (shape[0] // 2, *shape[1:])
    parts = [Uneven(model, [coef], half, even_noise) for coef in (first, second)]
    return lambda rng: np.concatenate([part(rng) for part in parts])


def power():
    skewed = partial(tripled_noise, noise=skewed_noise)
    garch, arch = (partial(garch_noise, alpha=a, beta=b) for a, b in ((0.1, 0.85), (0.3, 0)))
    designs = [
        ("SAR(0.15), patchy", SAR(), Uneven(SAR(), [0.15], (24, 24), patchy_noise), (24, 24)),
        (
            "the same, 10% missing",
            SAR(),
            Uneven(SAR(), [0.15], (24, 24), patchy_noise, scattered((24, 24), 0.1)),
            (24, 24),
        ),
        ("AR(0.5), skewed, deviation tripled", AR, Uneven(AR, [0.5], 200, skewed), 200),
        ("AR(0.5), GARCH(0.1, 0.85)", AR, Uneven(AR, [0.5], 500, garch), 500),
        ("AR(0.5), ARCH(0.3)", AR, Uneven(AR, [0.5], 500, arch), 500),
        ("AR(0.2), then AR(0.7)", AR, _halves(AR, 0.2, 0.7, (400,)), 400),
        ("SAR(0), then SAR(0.15)", SAR(), _halves(SAR(), 0.0, 0.15, (24, 24)), (24, 24)),
    ]
    rows = []
    for name, model, truth, shape in designs:

        def verdicts(rng, model=model, truth=truth):
            test = StationarityTest(model, n_bootstrap=99, random_state=rng).fit(truth(rng))
            return np.array([test.pvalue_, *test.pvalues_.values()]) <= 0.05

        rates = repeat(name, verdicts, 500).mean(axis=0)
        rows.append([name, grid(shape), *(f"{100 * rate:.1f}" for rate in rates)])
    return table("Power", ["truth", "grid", "rejected", "variance", "dependence"], rows)


TABLES = [size, power]
