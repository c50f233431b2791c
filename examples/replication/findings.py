"""How often the whole default report states each finding, on data that lack it.

The findings come from the report's own registry, so a new one is studied too.
"""

from functools import partial

import numpy as np
from common import count, marked, repeat, table
from designs import garch_noise, skewed_noise
from scipy import signal

from skspatial_spec import diagnose
from skspatial_spec._diagnosis.findings import FINDINGS
from skspatial_spec.models import SAR

REPLICATIONS, LENGTH, SHAPE = 50, 100, (12, 12)
KINDS = [kind for kind in FINDINGS if kind.feature]
TAILS, ROOT, UNEVEN = "non-Gaussian residuals", "a unit root", "uneven variance or dependence"


def normal(rng, shape):
    return rng.standard_normal(shape)


def heavy(rng, shape):
    return rng.standard_t(3, shape)


def floods(rng, shape):
    return (rng.random(shape) < 0.08) * rng.exponential(10, shape) + rng.normal(0, 0.2, shape)


def series(noise, rho, rng, n=LENGTH):
    """Positive, so that a transformation is possible."""
    x = signal.lfilter([1], [1, -rho], noise(rng, (n + 50,)))[50:]
    return x - x.min() + 3 * x.std()


def field(noise, rng):
    X = SAR().simulate(SHAPE, [0.15], innovations=noise, random_state=rng)
    return X - X.min() + 3 * X.std()


def curved(rng):
    return series(normal, 0.5, rng) + 10 * np.linspace(0, 1, LENGTH) ** 2


#: Each design, and the features that it truly has.
DESIGNS = {
    "white noise, 60 values": (partial(series, normal, 0, n=60), []),
    "AR(0.5)": (partial(series, normal, 0.5), []),
    "AR(0.5), t(3)": (partial(series, heavy, 0.5), [TAILS]),
    "AR(0.5), skewed": (partial(series, skewed_noise, 0.5), [TAILS]),
    "AR(0.5), GARCH": (partial(series, garch_noise, 0.5), [TAILS, UNEVEN, "volatility clustering"]),
    "floods that recede": (partial(series, floods, 0.7), [TAILS]),
    "a random walk": (partial(series, normal, 1), [ROOT]),
    "a random walk, t(4)": (partial(series, lambda r, s: r.standard_t(4, s), 1), [ROOT, TAILS]),
    "AR(0.5) about a curve": (curved, ["a curved trend"]),
    "counts of mean 2": (lambda rng: rng.poisson(2, LENGTH), ["unsuited values"]),
    # So few values cannot rule a unit root out, and the report says only that one is possible.
    "AR(0.5), 25 values": (partial(series, normal, 0.5, n=25), [ROOT]),
    "SAR(0.15)": (partial(field, normal), []),
    "SAR(0.15), t(3)": (partial(field, heavy), [TAILS]),
    "SAR(0.15), skewed": (partial(field, skewed_noise), [TAILS]),
    "a field of counts": (lambda rng: rng.poisson(2, SHAPE), ["unsuited values"]),
}


def _stated(draw, rng):
    content = diagnose(draw(rng), n_bootstrap=99, random_state=rng)._read()
    return [content.get(kind).found(content) for kind in KINDS]


def false_findings():
    rows = []
    for name, (draw, true) in DESIGNS.items():
        rates = 100 * repeat(name, partial(_stated, draw), REPLICATIONS).mean(axis=0)
        found = [(kind.feature, rate) for kind, rate in zip(KINDS, rates, strict=True) if rate]
        false = [marked(f"{what} {x:.0f}", x > 8) for what, x in found if what not in true]
        real = [f"{what} {x:.0f}" for what, x in found if what in true]
        rows.append([name, "; ".join(false) or "none", "; ".join(real)])
        print(rows[-1], flush=True)
    title = f"Findings, % of {count(REPLICATIONS)} reports with 99 replicates"
    return table(title, ["data", "stated falsely", "stated rightly"], rows)


TABLES = [false_findings]
