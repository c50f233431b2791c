"""The tests' size under uneven variance, with each solver's own innovations."""

from functools import partial

from common import scattered, table, within
from designs import Uneven, patchy_noise, skewed_noise, tripled_noise
from whitened import rates

from skspatial_spec import LikelihoodEstimator
from skspatial_spec.models import SAR, SeparableAR, WhiteNoise

SHAPE, REPLICATIONS = (18, 20), 800
NOISES = {
    "patchy and exponential": partial(patchy_noise, noise=skewed_noise),
    "tripled in one half": tripled_noise,
}


def size():
    designs = [
        ("mirror", "SAR(0.2)", SAR(), [0.2], "patchy and exponential"),
        ("mirror", "AR1 x AR1 (0.8, 0.5)", SeparableAR(), [0.8, 0.5], "tripled in one half"),
        ("kronecker", "AR1 x AR1 (0.8, 0.5)", SeparableAR(), [0.8, 0.5], "patchy and exponential"),
        (
            "kronecker",
            "the same, with a nugget of 1",
            SeparableAR() + WhiteNoise(),
            [0.8, 0.5, 1.0],
            "patchy and exponential",
        ),
    ]
    rows = []
    for solver, name, model, coef, noise in designs:
        truth = Uneven(model, coef, SHAPE, NOISES[noise], scattered(SHAPE, 0.05))
        estimator = LikelihoodEstimator(model, solver=solver)
        found = rates((solver, name, noise), estimator, truth, REPLICATIONS)
        rows.append([solver, name, noise, *(within(rate, 3, 7) for rate in found)])
    header = ["solver", "true model", "innovations", "PortmanteauTest", "LatticeSpecTest"]
    return table(f"Size at 18 x 20 with 5% gaps, {REPLICATIONS} replications", header, rows)


TABLES = [size]
