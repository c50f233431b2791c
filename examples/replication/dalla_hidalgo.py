"""The readable cells of Dalla and Hidalgo's Tables 4.1 to 4.3, and sizes for every scheme."""

import numpy as np
from common import beside, study, table, within

from skspatial_spec import CycleTest
from skspatial_spec.models import ARFIMA, ARMA, GARMA

NULLS = {
    "white noise": (ARMA(), []),
    "AR(0.5)": (ARMA(1, 0), [0.5]),
    "MA(0.5)": (ARMA(0, 1), [0.5]),
}
SCHEMES = ("data", "spectral", "time")


def size():
    rows = []
    for name, (model, coef) in NULLS.items():
        for n in (64, 128):
            tests = [
                CycleTest(model, "lm", resampling=scheme, bootstrap="iid", n_bootstrap=99)
                for scheme in SCHEMES
            ]
            tests += [
                CycleTest(model, method, bootstrap="iid", n_bootstrap=19)
                for method in ("wald", "lr")
            ]
            rows.append(
                [name, n, *(within(study((name, n), test, model, n, coef).rate) for test in tests)]
            )
    return table(
        "Size", ["null", "n", *(f"LM, {scheme}" for scheme in SCHEMES), "Wald", "LR"], rows
    )


def power():
    designs = [
        ("lm", "white noise", ARFIMA(), 64, [5.0, None, None, None, 81.15]),
        ("lm", "white noise", ARFIMA(), 128, [None, 15.05, 57.55, None, 98.95]),
        ("lm", "MA(0.5)", ARFIMA(0, 1), 128, [4.8, 11.65, 45.6, 81.55, 97.55]),
        ("lm", "AR(0.5)", GARMA(1, 0, pole=np.pi / 2), 128, [None, 18.1, 62.65, 94.95, None]),
        ("wald", "white noise", ARFIMA(), 64, [10.1, 11.4, 15.2, 39.3, 68.45]),
        ("wald", "white noise", ARFIMA(), 128, [5.15, 7.95, 34.4, 75.3, 96.6]),
        ("lr", "white noise", ARFIMA(), 128, [None] * 5),
    ]
    memory = (0, 0.1, 0.2, 0.3, 0.4)
    rows = []
    for method, name, truth, n, published in designs:
        null, coef = NULLS[name]
        test = CycleTest(null, method, bootstrap="iid", n_bootstrap=199 if method == "lm" else 99)
        results = (study((truth, n, d), test, truth, n, [*coef, d]) for d in memory)
        pole = "pi / 2" if isinstance(truth, GARMA) else "0"
        rows.append(
            [
                method,
                name,
                pole,
                n,
                *(beside(r, p, points=5) for r, p in zip(results, published, strict=True)),
            ]
        )
    return table(
        "Power", ["test", "short memory", "pole", "n", *(f"d = {d}" for d in memory)], rows
    )


TABLES = [size, power]
