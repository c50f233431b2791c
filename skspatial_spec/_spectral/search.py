"""Finding the basin of the global optimum: several starts, and scans for poles."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._lattice.frequencies import Frequencies
from .._optimiser import Region, Solution, minimise
from .._typing import Array
from .objective import ModelSpectrum, Spectrum, WhittleObjective


def binned(ordinates: Array, n: int, bins: int) -> tuple[Array, Array, Frequencies]:
    """Average the periodogram of n values in bins that narrow towards frequency zero.

    There are up to twice ``bins`` of them. Also return their weights and their centres.
    """
    size = ordinates.shape[1]
    edges = np.unique(
        np.concatenate([np.geomspace(1, size, bins), np.linspace(1, size, bins)]).round()
    )
    edges = edges[edges < size].astype(int)
    counts = np.diff(edges, append=size)
    centres = 2 * np.pi / n * (edges + (counts - 1) / 2)
    means = np.add.reduceat(ordinates, edges, axis=1) / counts
    return means, counts / counts.sum(), Frequencies([centres], False, [1 / n])


def best_of_starts(
    ordinates: Array,
    spectrum: Spectrum,
    weights: Array,
    region: Region,
    starts: Array,
    max_iter: int,
    tolerance: float = 0.0,
) -> Solution:
    """Follow every start for each row of ordinates, and keep the best end."""
    count, repeats = len(ordinates), len(starts)
    objective = WhittleObjective(ordinates, spectrum, weights, repeats)
    if repeats == 1:
        return minimise(
            objective, np.tile(starts, (count, 1)), region, max_iter, max(tolerance, 1e-10)
        )
    solution = minimise(
        objective, np.tile(starts, (count, 1)), region, min(max_iter, 40), max(tolerance, 1e-8)
    )
    # Rounding must not choose between starts that reach the same optimum, or its mirror image.
    value = solution.value.reshape(count, repeats)
    best = (value <= value.min(axis=1, keepdims=True) + 1e-7).argmax(axis=1)
    return solution.take(np.arange(count) * repeats + best)


def scan_poles(
    ordinates: Array, spectrum: ModelSpectrum, weights: Array, region: Region, start: Array
) -> tuple[Array, dict[int, float]]:
    """Place each unknown pole of one series at its best Fourier frequency, in turn.

    Also return, by position, each pole's variance under its normalised profile likelihood.
    """
    family, frequencies = spectrum.family, spectrum.grid.axes[0]
    poles = [k for k, c in enumerate(family.coefficients) if c.scanned]
    unknown = [k for k in poles if not family.coefficients[k].fixed]
    objective = WhittleObjective(ordinates[None], spectrum, weights)
    theta, variances = start.copy(), {}
    for k in unknown * min(len(unknown), 2):
        # Each pole follows its own memory coefficient.
        memory = family.coefficients[k - 1]
        theta[k - 1] = memory.default if memory.fixed else 0.05
        taken = (
            np.abs(frequencies[:, None] - theta[[j for j in poles if j != k]]).min(
                axis=1, initial=1
            )
            < 1e-9
        )
        candidates = _likely_poles(ordinates, spectrum, theta, k)
        tried: dict[int, tuple[float, Array]] = {}
        while fresh := [j for j in candidates if j not in tried and not taken[j]]:
            trials = np.tile(theta, (len(fresh), 1))
            trials[:, k] = np.minimum(frequencies[fresh], np.pi)
            taken[fresh] = ~family.admissible(trials)
            usable = ~taken[fresh]
            if usable.any():
                solution = minimise(objective, trials[usable], region, 40, 1e-9)
                found = zip(solution.value, solution.theta, strict=True)
                tried.update(zip(np.array(fresh)[usable], found, strict=True))
            best = min(tried, key=lambda j: tried[j][0])
            candidates = np.arange(max(best - 6, 0), min(best + 7, len(frequencies)))
        theta = tried[best][1].copy()
        values = np.array([value for value, _ in tried.values()])
        likelihood = np.exp(-(len(weights) - 1) * (values - values.min()))
        spread = np.average((frequencies[list(tried)] - theta[k]) ** 2, weights=likelihood)
        variances[k] = float(spread + frequencies[1] ** 2 / 12)
    return theta, variances


def _likely_poles(ordinates: Array, spectrum: ModelSpectrum, theta: Array, k: int) -> Array:
    """Every frequency of a short series; else the peaks of the periodogram at several scales."""
    if len(ordinates) <= 400:
        return np.arange(len(ordinates))
    without = theta.copy()
    without[k - 1] = 0
    ratio = ordinates / spectrum(without[None])[0][0]
    peaks = [np.argsort(uniform_filter1d(ratio, width))[-10:] for width in (1, 5, 25, 125)]
    return np.unique(np.concatenate([[0, len(ratio) - 1], *peaks]))
