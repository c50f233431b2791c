"""The tests' size under uneven variance, where the symmetric root is not the model's own filter."""

from functools import partial

from common import scattered, table, within
from designs import Uneven, patchy_noise, skewed_noise, tripled_noise
from whitened import rates

from skspatial_spec.models import SAR, SeparableAR, WhiteNoise

SHAPE, REPLICATIONS = (18, 20), 500
NOISES = {
    "patchy and exponential": partial(patchy_noise, noise=skewed_noise),
    "tripled in one half": tripled_noise,
}


def size():
    designs = [
        ("SAR(0.2)", SAR(), [0.2], "patchy and exponential"),
        ("AR1 x AR1 (0.8, 0.5)", SeparableAR(), [0.8, 0.5], "tripled in one half"),
        ("AR1 x AR1 (0.8, 0.5)", SeparableAR(), [0.8, 0.5], "patchy and exponential"),
        (
            "the same, with a nugget of 1",
            SeparableAR() + WhiteNoise(),
            [0.8, 0.5, 1.0],
            "patchy and exponential",
        ),
    ]
    rows = []
    for name, model, coef, noise in designs:
        truth = Uneven(model, coef, SHAPE, NOISES[noise], scattered(SHAPE, 0.05))
        found = rates((name, noise), model, truth, REPLICATIONS)
        rows.append([name, noise, *(within(rate, 3, 7) for rate in found)])
    header = ["true model", "innovations", "PortmanteauTest", "LatticeSpecTest"]
    return table(f"Size at 18 x 20 with 5% gaps, {REPLICATIONS} replications", header, rows)


TABLES = [size]
