"""From kriging variances to errors that hold on hidden cells, and the scores that judge them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from .._lattice.boxcox import BoxCox
from .._lattice.roughness import FLOOR
from .._typing import Array
from .kriging import Prediction

#: The half-width of a 95% interval, in standard errors.
Z95 = float(special.ndtri(0.975))
#: The exponents of the variance and the roughness are drawn towards 1 and this, by a penalty that
#: matters only with a few hundred hidden cells.
_LOCAL, _PENALTY = 0.7, 3.0
#: They are fitted to at most so many cells.
_FITTED_CELLS = 6000
#: Its values are twice those of ``signed_root``.
_ROOT = BoxCox(0.5)


def signed_root(values: Array) -> Array:
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))


def crps(errors: Array, std: Array) -> Array:
    """The continuous ranked probability score of normal laws (Gneiting and Raftery 2007)."""
    std = np.maximum(std, np.abs(errors) / 1e6 + 1e-300)
    z = errors / std
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray(errors * (2 * special.ndtr(z) - 1) + std * (2 * density - np.pi**-0.5))


def scores(errors: Array, std: Array) -> dict[str, float]:
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "crps": float(crps(errors, std).mean()),
        "coverage": float(np.mean(np.abs(errors) <= Z95 * std)),
    }


@dataclass(frozen=True)
class ErrorModel:
    """The error variance is ``scale * variance**depth * (roughness / usual + FLOOR)**local``.

    By default that is the model's own. With ``root``, predictions are of the square root.
    """

    root: bool = False
    scale: float = 1.0
    depth: float = 1.0
    local: float = 0.0
    usual: float = 1.0
    #: The factor that brings the 95% intervals to their coverage.
    widening: float = 1.0
    #: The roots' mean squared error over their variance. The least CRPS fits the bulk of
    #: heavy-tailed errors, but the mean of a square needs their whole variance.
    tails: float = 1.0

    def variance(self, found: Prediction) -> Array:
        """On the scale of the model."""
        roughness = found.roughness / self.usual + FLOOR
        return np.asarray(self.scale * found.variance**self.depth * roughness**self.local)

    def __call__(self, found: Prediction, bounds: tuple[float, float]) -> tuple[Array, Array]:
        """The mean and the standard error, on the data's scale."""
        mean, variance = found.mean, self.variance(found)
        if self.root:
            # The variance of a squared normal variable, which the hidden cells then scale.
            square = np.maximum(mean, 0) ** 2
            mean = _ROOT.mean(2 * mean, 2 * np.sqrt(self.tails * variance))
            variance = 4 * square * variance + 2 * variance**2
        return np.clip(mean, *bounds), self.widening * np.sqrt(variance)

    def median(self, found: Prediction, bounds: tuple[float, float]) -> Array:
        median = _ROOT.inverse(2 * found.mean) if self.root else found.mean
        return np.clip(median, *bounds)


#: The name in stored imputers.
Calibration = ErrorModel


def calibrate(
    found: Prediction, truth: Array, root: bool, bounds: tuple[float, float], tails: bool = True
) -> ErrorModel:
    """Minimise the CRPS, and then widen the intervals until they cover 95%."""
    start = ErrorModel(root, local=_LOCAL, usual=float(found.roughness.mean()) or 1.0)
    every = slice(None, None, -(-len(truth) // _FITTED_CELLS))
    sample, seen = found[every], truth[every]
    errors = (signed_root(seen) if root else seen) - sample.mean
    middle = float(np.exp(np.log(sample.variance).mean()))
    std = replace(start, root=False)(sample, bounds)[1]
    first = max(float(np.abs(errors).mean() / std.mean()) ** 2 * np.pi / 2, 1e-280)

    def at(x: Array) -> ErrorModel:
        scale = first * np.exp(x[0]) * middle ** (1 - x[1])
        return replace(start, scale=float(scale), depth=float(x[1]), local=float(x[2]))

    def loss(x: Array) -> float:
        mean, std = at(x)(sample, bounds)
        prior = _PENALTY * (4 * (x[1] - 1) ** 2 + (x[2] - _LOCAL) ** 2)
        return float(np.log(crps(seen - mean, std).mean() + 1e-300) + prior / len(seen))

    limits = [(-6, 6), (0.7, 1.3), (0, 1)]
    best = at(
        optimize.minimize(
            loss, [0, 1, _LOCAL], method="L-BFGS-B", bounds=limits, options={"eps": 1e-5}
        ).x
    )
    if root and tails:
        squares = (signed_root(truth) - found.mean) ** 2
        best = replace(best, tails=float(squares.sum() / best.variance(found).sum()))
    mean, std = best(found, bounds)
    sizes = np.abs(truth - mean) / np.maximum(std, 1e-300)
    # Where errors are large is where the intervals matter, so they must hold there too.
    rough = found.roughness >= np.quantile(found.roughness, 2 / 3)
    limit = max(np.quantile(sizes, 0.95), np.quantile(sizes[rough], 0.95))
    return replace(best, widening=float(limit / Z95) or 1.0)


def cross_validated(
    found: Prediction, truth: Array, root: bool, bounds: tuple[float, float]
) -> dict[str, float]:
    """The scores of each half of the hidden cells, under the calibration from the other half."""
    # Long runs keep a gap's cells, whose errors are alike, in one half.
    half = np.arange(len(truth)) * 8 // len(truth) % 2 == 0
    mean, std = np.empty((2, len(truth)))
    for own in (half, ~half):
        # A few cells rule the factor for the tails, which would only add noise to a ranking.
        model = calibrate(found[~own], truth[~own], root, bounds, tails=False)
        mean[own], std[own] = model(found[own], bounds)
    return scores(truth - mean, std)
