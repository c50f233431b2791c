"""How often ``misfit_bound_`` lies above the true misfit."""

import numpy as np
from common import grid, repeat, scattered, table, within
from designs import Uneven, even_noise, patchy_noise
from scipy import optimize

from skspatial_spec import LatticeSpecTest
from skspatial_spec.models import ARMA, SAR, SMA, Exponential, SeparableAR, WhiteNoise

REPLICATIONS = 200
DESIGNS = [
    # The truth, the fitted model, the interval of its coefficient, the lattice, and a note.
    (SMA(), [0.1], SAR(), (0, 0.24), (12, 12), ""),
    (SMA(), [0.2], SAR(), (0, 0.24), (12, 12), ""),
    (SMA(), [0.2], SAR(), (0, 0.24), (20, 20), "10% gaps"),
    (SMA(), [0.2], SAR(), (0, 0.24), (20, 20), "patchy"),
    (SMA(), [0.2], SAR(), (0, 0.24), (60, 60), ""),
    (SAR(), [0.2], WhiteNoise(), None, (12, 12), ""),
    (SAR(), [0.1], WhiteNoise(), None, (20, 20), "10% gaps"),
    (SeparableAR(), [0.6, 0.3], Exponential(), (0.1, 10), (16, 16), ""),
    (ARMA(0, 1), [0.6], ARMA(1, 0), (0, 0.9), (200,), ""),
    (ARMA(1, 0), [0.5], WhiteNoise(), None, (200,), ""),
    # These had no part in the making of the bound.
    (SAR(), [0.18], SMA(), (0, 0.24), (18, 22), "10% gaps"),
    (SeparableAR(), [0.5, 0.2], SAR(), (0, 0.24), (64, 64), ""),
    (Exponential(), [1.5], SAR(), (0, 0.24), (24, 30), ""),
    (ARMA(2, 0), [0.5, -0.3], ARMA(1, 0), (0, 0.9), (1000,), "10% gaps"),
    (SAR(), [0.05], WhiteNoise(), None, (7, 8, 9), ""),
]


def true_misfit(truth, coef, model, interval, ndim):
    """The Kullback-Leibler divergence per cell from the truth to the nearest model."""
    axis = 2 * np.pi * (np.arange(100) + 0.5) / 100 - np.pi
    points = np.stack(np.meshgrid(*[axis] * ndim), axis=-1).reshape(-1, ndim)
    spectrum = truth.spectral_density(points, coef)

    def divergence(*own):
        ratios = spectrum / model.spectral_density(points, list(own))
        return (np.log(ratios.mean()) - np.log(ratios).mean()) / 2

    if interval is None:
        return divergence()
    return optimize.minimize_scalar(divergence, bounds=interval, method="bounded").fun


def coverage():
    rows = []
    for truth, coef, model, interval, shape, note in DESIGNS:
        observed = scattered(shape, 0.1) if "gaps" in note else None
        draw = Uneven(
            truth, coef, shape, patchy_noise if note == "patchy" else even_noise, observed
        )

        def once(rng, draw=draw, model=model):
            return (
                LatticeSpecTest(model, n_bootstrap=1, random_state=rng).fit(draw(rng)).misfit_bound_
            )

        name = f"{type(truth).__name__}({', '.join(map(str, coef))})"
        bounds = repeat((name, shape, note), once, REPLICATIONS)
        misfit = true_misfit(truth, coef, model, interval, len(shape))
        figures = (
            f"{misfit:.3f}",
            f"{np.median(bounds):.3f}",
            within(np.mean(bounds >= misfit), 90, 100),
        )
        rows.append([name, type(model).__name__, grid(shape), note, *figures])
    header = ["truth", "fitted as", "grid", "", "true misfit", "median bound", "covered, %"]
    return table(f"The bound on the misfit, {REPLICATIONS} replications", header, rows)


TABLES = [coverage]
