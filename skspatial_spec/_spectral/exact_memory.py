"""The two-step exact local Whittle estimate of a series' memory (Shimotsu 2010)."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, optimize

from .._lattice.lags import power
from .._typing import Array
from .low_frequencies import MEMORY_BOUNDS
from .residuals import causal_filter

#: The second step looks this many of the first step's standard errors to each side.
_REACH = 2.576


def without_polynomial(series: Array, degree: int) -> Array:
    time = np.arange(len(series))
    return series - np.polynomial.Legendre.fit(time, series, degree)(time)


def _least(objective: Callable[[float], float], low: float, high: float) -> float:
    options = {"xatol": 1e-9}
    return float(optimize.minimize_scalar(objective, bounds=(low, high), options=options).x)


def tapered_memory(series: Array, count: int) -> float:
    """Hurvich and Chen's estimate, from the tapered differences. No mean or line affects it."""
    steps = np.diff(series)
    n = len(steps)
    taper = 1 - np.exp(2j * np.pi * (np.arange(n) + 0.5) / n)
    ordinates = np.maximum(power(fft.fft(steps * taper.conj())[1 : count + 1]), 1e-30)
    logs = np.log(2 * np.sin(np.pi * (np.arange(1, count + 1) + 0.5) / n))
    logs -= logs.mean()
    return _least(lambda d: math.log(ordinates @ np.exp(2 * (d - 1) * logs)), *MEMORY_BOUNDS)


def exact_objective(residuals: Array, count: int, d: float) -> float:
    """The local Whittle objective of the detrended series' d-th difference.

    The sample mean is a good estimate of the level up to d = 1/2, and the first value is from
    3/4. In between they are blended.
    """
    share = (1 - math.cos(4 * math.pi * min(max(d - 0.5, 0), 0.25))) / 2
    lags = np.arange(1, len(residuals))
    weights = np.append(1.0, np.cumprod((lags - 1 - d) / lags))
    differenced = causal_filter(weights, residuals - share * residuals[0])
    level = max(float(power(fft.rfft(differenced)[1 : count + 1]).mean()), 1e-300)
    return math.log(level) - 2 * d * float(np.log(2 * np.pi * lags[:count] / len(residuals)).mean())


def exact_memory(residuals: Array, count: int) -> float:
    """The least of the exact objective near the tapered estimate.

    The objective can have a false minimum far from the truth, and a second one where the level's
    estimates are blended, so the search is local but starts on a grid.
    """

    def objective(d: float) -> float:
        return exact_objective(residuals, count, d)

    low, high = MEMORY_BOUNDS
    # The taper raises the variance from 1 / (4 m) by a half.
    reach = _REACH * math.sqrt(1.5 / (4 * count))
    grid = np.unique(
        np.clip(tapered_memory(residuals, count) + np.linspace(-reach, reach, 21), low, high)
    )
    values = [objective(d) for d in grid]
    best, value, step = float(grid[np.argmin(values)]), min(values), reach / 10
    # From an end of the grid, go on downhill.
    for move in (-step, step):
        while low <= best + move <= high and (trial := objective(best + move)) < value:
            best, value = best + move, trial
    return _least(objective, max(best - step, low), min(best + step, high))
