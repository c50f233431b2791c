"""Large-sample null distributions."""

import itertools
import json
import math
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from .._typing import Array

#: On a longer axis, a taper's correlation between neighbouring frequencies is left out of the law.
_MOST_CORRELATED = 400


class NullLaw:
    """The law of a statistic whose large values speak against the null hypothesis."""

    def sf(self, x: float) -> float:
        """Return the probability of a value above ``x``."""
        raise NotImplementedError

    def isf(self, alpha: float) -> float:
        """Return the value that is exceeded with probability ``alpha``."""
        return _invert(self, alpha)


@lru_cache(maxsize=1024)
def _invert(law: NullLaw, alpha: float) -> float:
    low, high = 0.0, 1.0
    while law.sf(high) > alpha:
        low, high = high, 2 * high
    return float(optimize.brentq(lambda x: law.sf(x) - alpha, low, high, rtol=1e-8))


@dataclass(frozen=True)
class ChiSquare(NullLaw):
    df: int

    def sf(self, x: float) -> float:
        return float(special.chdtrc(self.df, max(x, 0)))

    def isf(self, alpha: float) -> float:
        return float(special.chdtri(self.df, alpha))


@dataclass(frozen=True)
class Normal(NullLaw):
    """The standard normal, or with ``sides=2`` its absolute value."""

    sides: int = 1

    def sf(self, x: float) -> float:
        return min(1.0, self.sides * float(special.ndtr(-x)))

    def isf(self, alpha: float) -> float:
        return float(-special.ndtri(alpha / self.sides))


@dataclass(frozen=True)
class Scaled(NullLaw):
    """A multiple of a variable with another law."""

    law: NullLaw
    factor: float

    def sf(self, x: float) -> float:
        return self.law.sf(x / self.factor)

    def isf(self, alpha: float) -> float:
        return self.factor * self.law.isf(alpha)


@dataclass(frozen=True)
class NormalRatio(NullLaw):
    """The absolute ratio of two correlated normals: (1.15) of Koul, Mimoto and Surgailis."""

    correlation: float

    def sf(self, x: float) -> float:
        spread = math.sqrt(max(1 - self.correlation**2, 0))
        return (
            sum(math.atan2(spread, x + shift) for shift in (self.correlation, -self.correlation))
            / math.pi
        )


def chi_square_minus_log_p(x: Array, df: Array) -> Array:
    """``-log`` of the chi-square p-value, which stays finite where that underflows."""
    tail = special.chdtrc(np.maximum(df, 1), np.maximum(x, 0))
    minus_log_p = -np.log(np.maximum(tail, 1e-300))
    far = tail < 1e-300
    if far.any():
        a, half = np.broadcast_to(df, x.shape)[far] / 2, x[far] / 2
        minus_log_p[far] = half - a * np.log(half) + special.gammaln(a) + np.log(half - a + 1)
    return np.where(df > 0, minus_log_p, 0.0)


@dataclass(frozen=True)
class NestedChiSquare(NullLaw):
    """``-log`` of the least p-value of chi-squares that each add independent terms to the last.

    If the terms do not in truth have variance one, ``variances`` gives them in order.
    """

    dfs: tuple[int, ...]
    variances: tuple[float, ...] | None = None

    def sf(self, x: float) -> float:
        least = math.exp(-max(x, 0))
        dfs = sorted({df for df in self.dfs if df > 0})
        if self.variances and dfs and least < 1:
            least = max(least, 1e-300)
        elif len(dfs) < 2 or not 1e-250 < least < 1:
            return min(1.0, least * max(len(dfs), 1))
        # Carry forward the law of the sums that have not yet crossed their thresholds.
        bins = 1000
        thresholds = special.chdtri(dfs, least)
        width = thresholds[-1] / (bins - 1)
        points = width * np.arange(bins)
        mass, total = np.ones(1), 0.0
        for (start, stop), threshold in zip(itertools.pairwise([0, *dfs]), thresholds, strict=True):
            # Satterthwaite's chi-square, which has the added terms' mean and variance.
            added = np.array(self.variances[start:stop] if self.variances else [1] * (stop - start))
            scale = added @ added / added.sum()
            extra, room = added.sum() / scale, np.maximum(threshold - points[: len(mass)], 0)
            total += mass @ special.chdtrc(extra, room / scale)
            increment = -np.diff(special.chdtrc(extra, (points + width / 2) / scale), prepend=1.0)
            mass = np.convolve(mass, increment)[:bins] * np.clip(
                (threshold - points) / width + 0.5, 0, 1
            )
        if self.variances:
            return min(float(total), 1.0)
        return min(max(float(total), least), len(dfs) * least, 1.0)


_EIGENVALUES = 100


@dataclass(frozen=True)
class WeightedChiSquare(NullLaw):
    """``shift + sum(weights * Z^2)``. The shift stands for a multitude of tiny weights."""

    weights: tuple[float, ...]
    shift: float = 0.0

    def sf(self, x: float) -> float:
        """Invert the moment generating function along a ray from its saddle point.

        That keeps the relative error small however far out in the tail x lies.
        """
        weights = 2 * np.array(self.weights)
        x = (x - self.shift) / weights.max()
        weights /= weights.max()
        if x <= 1e-6:
            return 1.0

        def slope(s: float) -> float:
            return float(np.sum(weights / (1 - weights * s)) / 2 - x - 1 / s)

        saddle = optimize.brentq(slope, 1e-9, 1 - 1e-15)
        steps = min(saddle, 1 - saddle) * np.exp(
            np.arange(-18, 10 - min(math.log(x), 0), 0.125) + 1.2j
        )
        s = saddle + steps
        real, imaginary = 1 - s.real[:, None] * weights, -s.imag[:, None] * weights
        logs = np.log(real**2 + imaginary**2).sum(axis=1) / 2 + 1j * np.arctan2(
            imaginary, real
        ).sum(axis=1)
        exponent = -logs / 2 - s * x
        return min(max(float((np.exp(exponent) * steps / s).imag.sum() * 0.125 / np.pi), 0.0), 1.0)


def _walk_eigenvalues(steps: int, correlation: Array | None) -> tuple[Array, float]:
    """The leading eigenvalues of the mean square of a scaled random walk, and the sum of all."""
    if correlation is None or steps > _MOST_CORRELATED:
        odd = 2 * np.arange(min(steps, _EIGENVALUES)) + 1
        return (2 * steps * np.sin(odd * np.pi / (4 * steps + 2))) ** -2.0, (steps + 1) / (
            2 * steps
        )
    covariance = linalg.toeplitz(correlation[:steps]).cumsum(axis=0).cumsum(axis=1) / steps**2
    return np.maximum(np.linalg.eigvalsh(covariance)[::-1], 0), float(np.trace(covariance))


def sheet_mean_square(
    shape: tuple[int, ...], tapers: list[Array] | None = None
) -> WeightedChiSquare:
    """The law of the mean square of a Brownian sheet that is seen on a grid of this shape.

    With tapers, its increments are correlated as a tapered periodogram's ordinates are.
    """
    weights, mean = np.ones(1), 1.0
    for axis, steps in enumerate(shape):
        correlation = None
        if tapers is not None:
            correlation = np.abs(np.fft.fft(tapers[axis] ** 2)) ** 2
            correlation /= correlation.sum()
        values, total = _walk_eigenvalues(steps, correlation)
        weights = -np.sort(-np.outer(weights, values).ravel())[:_EIGENVALUES]
        mean *= total
    return WeightedChiSquare(tuple(weights.tolist()), max(mean - float(weights.sum()), 0.0))


MAX_SUPREMUM_AXES = 4


@lru_cache(maxsize=1)
def _supremum_table() -> dict[str, Any]:
    """The quantiles that examples/replication/sheet_supremum.py simulates, on two grids each."""
    return json.loads(files(__package__).joinpath("sheet_supremum.json").read_text("utf-8"))


@dataclass(frozen=True)
class SheetSupremum(NullLaw):
    """The supremum of the absolute Brownian sheet on a grid.

    A grid lowers the supremum in proportion to its ``coarseness``, the sum over the axes of one
    over the root of their lengths.
    """

    ndim: int
    coarseness: float = 0.0

    def sf(self, x: float) -> float:
        if self.ndim == 1:
            # Siegmund's correction is -zeta(1/2) / sqrt(2 pi).
            x, k = max(x + 0.5826 * self.coarseness, 0.15), np.arange(60)
            return min(1.0, float(4 * (-1.0) ** k @ special.ndtr(-(2 * k + 1) * x)))
        table = _supremum_table()
        sides, quantiles = zip(*table[str(self.ndim)].items(), strict=True)
        (coarse, fine), (low, high) = (
            self.ndim / np.sqrt(np.array(sides, float)),
            np.array(quantiles),
        )
        points = high + (low - high) * (min(self.coarseness, 1.3 * coarse) - fine) / (coarse - fine)
        tails = np.array(table["tails"])
        if x > points[-1]:
            # Far out, the tail is a multiple of the normal one.
            return float(tails[-1] * special.ndtr(-x) / special.ndtr(-points[-1]))
        return float(special.ndtr(np.interp(x, [0, *points], [9, *special.ndtri(tails)])))
