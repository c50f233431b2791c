"""Box and Cox's (1964) power transformations, and the way back to the data's scale."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from .._field.field import Field
from .._typing import Array

POWER_NAMES = {-1.0: "reciprocal", 0.0: "logarithm", 0.5: "square root", 2.0: "square"}
#: The powers that are applied unasked. The others can send a prediction to infinity, or fold it.
SAFE_POWERS = (0.0, 0.5)
#: A power is chosen if it gains this much log-likelihood in all (the 0.1% point of the likelihood
#: ratio test), and per cell.
_CLEAR_GAIN, _USEFUL_GAIN = 5.4, 0.01
#: Fewer distinct values are scores or classes, for which a power means nothing.
_DISTINCT = 8
#: The Gauss-Hermite nodes for a mean that has no formula.
_NODES = 48


class Predictive(NamedTuple):
    """What is reported of a prediction's law, on the data's scale."""

    mean: Array
    #: Half the width of the central 68%, which is a normal law's deviation.
    std: Array
    lower: Array
    upper: Array
    median: Array


@dataclass(frozen=True)
class BoxCox:
    """``(y + shift) ** power / power``, or the logarithm. A power of 1 changes nothing.

    Box and Cox also subtract ``1 / power``. That only moves the mean, and would cost the digits of
    data in very large or small units.
    """

    power: float = 1.0
    shift: float = 0.0

    @classmethod
    def for_data(cls, y: Array, power: object) -> Self:
        """Zeros are taken as amounts too small to be seen, where the power cannot take them."""
        if not isinstance(power, Real) or isinstance(power, bool) or not abs(float(power)) <= 3:
            raise ValueError(f"power must be 'auto' or a number from -3 to 3; got {power!r}.")
        if power == 1:
            return cls()
        y = y[~np.isnan(y)]
        if y.min() < 0 or y.max() == 0:
            raise ValueError(
                f"A power of {float(power):g} needs values that are not negative, and some above "
                f"zero, but the least is {y.min():.6g}. Add a constant, or do not transform."
            )
        shift = 0.0 if y.min() > 0 else float(y[y > 0].min()) / 2
        return cls(float(power), shift)

    @property
    def name(self) -> str:
        return POWER_NAMES.get(self.power, f"power {self.power:g}")

    @property
    def description(self) -> str:
        return f"the {self.name} of the values" + f" plus {self.shift:.3g}" * bool(self.shift)

    def forward(self, y: Array) -> Array:
        if self.power == 1:
            return y
        moved = y + self.shift
        if np.any(moved < 0) or (self.power <= 0 and np.any(moved == 0)):
            raise ValueError(
                f"The {self.name} cannot be taken of {np.nanmin(y):.6g}, a value of X."
            )
        return np.log(moved) if self.power == 0 else moved**self.power / self.power

    def of(self, field: Field) -> Field:
        return field if self.power == 1 else field.holding(self.forward(field.values))

    def inverse(self, z: Array) -> Array:
        """What no value is transformed to becomes the nearest end of the range, 0 or infinity."""
        if self.power == 1:
            return z
        with np.errstate(divide="ignore", over="ignore"):
            y = np.maximum(self.power * z, 0) ** (1 / self.power) if self.power else np.exp(z)
        return np.maximum(y - self.shift, 0)

    def log_jacobian(self, y: Array) -> float:
        """What makes a log-likelihood of the transformed values one of ``y``."""
        return (
            0.0 if self.power == 1 else (self.power - 1) * float(np.nansum(np.log(y + self.shift)))
        )

    def mean(self, centre: Array, spread: Array) -> Array:
        """The mean on the data's scale of a normal law on the transformed one."""
        if self.power == 1:
            return centre
        unshifted = BoxCox(self.power).inverse
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            if self.power == 0:
                mean = np.exp(centre + spread**2 / 2)
            elif self.power == 0.5:
                # The second moment of a normal variable whose negative part counts as zero.
                z = centre / np.maximum(spread, 1e-300)
                density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
                mean = ((centre**2 + spread**2) * special.ndtr(z) + centre * spread * density) / 4
            elif self.power > 0:
                nodes, weights = special.roots_hermitenorm(_NODES)
                pairs = zip(nodes, weights / weights.sum(), strict=True)
                mean = sum(weight * unshifted(centre + node * spread) for node, weight in pairs)
            else:
                # The law reaches infinity and has no mean, so take the second-order expansion.
                ratio = spread / (self.power * centre)
                mean = unshifted(centre) * (1 + (1 - self.power) / 2 * ratio**2)
        return np.asarray(np.maximum(mean - self.shift, 0))

    def back(
        self, centre: Array, variance: Array, level: float = 0.95, dof: float = np.inf
    ) -> Predictive:
        """A normal law on the transformed scale. A finite ``dof`` gives Student's limits."""
        spread, share = np.sqrt(np.maximum(variance, 0)), (1 + level) / 2
        half = spread * (special.ndtri(share) if dof == np.inf else special.stdtrit(dof, share))
        std = spread
        if self.power != 1:
            std = (self.inverse(centre + spread) - self.inverse(centre - spread)) / 2
        lower, upper, median = (self.inverse(centre + step) for step in (-half, half, 0.0))
        return Predictive(self.mean(centre, spread), std, lower, upper, median)


#: The data as they are.
UNTRANSFORMED = BoxCox()


def lower_bound(y: Array) -> float:
    """Zero for data that never go below it, and so presumably cannot."""
    return 0.0 if np.nanmin(y) >= 0 else -np.inf


def power_gains(
    y: Array, squares: Callable[[Array], Array], dof: int, powers: tuple[float, ...] = SAFE_POWERS
) -> dict[BoxCox, float]:
    """The log-likelihood that each power of the observed values gains, Jacobian included.

    ``squares`` gives each row's residual sum of squares under a model, with ``dof`` degrees of
    freedom. The result is empty if the data can take no power.
    """
    if y.min() < 0 or len(np.unique(y)) < _DISTINCT:
        return {}
    scales = [BoxCox.for_data(y, power) for power in powers]
    # Over their geometric mean, the values have a Jacobian of one.
    y = (y + scales[0].shift) / stats.gmean(y + scales[0].shift)
    rows = np.array([special.boxcox(y, power) for power in (1.0, *powers)])
    sums = squares(rows - rows.mean(axis=1, keepdims=True))
    # A scale on which the trend is exact leaves nothing to model.
    usable = (pair for pair in zip(scales, sums[1:], strict=True) if pair[1] > 1e-14 * sums[0])
    return {scale: dof / 2 * float(np.log(sums[0] / left)) for scale, left in usable}


def choose_power(gains: dict[BoxCox, float], cells: int) -> BoxCox:
    """The best of :func:`power_gains` if its gain is clear, and else the data's own scale."""
    best = max(gains, key=gains.__getitem__, default=None)
    return best if best and gains[best] > max(_CLEAR_GAIN, _USEFUL_GAIN * cells) else BoxCox()
