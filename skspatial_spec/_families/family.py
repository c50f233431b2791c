"""The numerical side of a model, once the number of axes is known.

Coefficients come in batches of shape (batch, n_coef). Spectra are scaled so that white noise of
variance one has spectrum one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._checks import warn_unreliable
from .._lattice.frequencies import Frequencies, fourier_grid, lattice_axes
from .._lattice.lags import mirror, reach_of, resize, unwrap
from .._typing import Array, Shape


@dataclass(frozen=True)
class Coefficient:
    """A name, a neutral value and bounds. A search stops ``edge`` short of the bounds."""

    name: str
    default: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf
    edge: float = 1e-4
    #: Whether the lower bound is itself admissible.
    closed: bool = False
    #: Whether it is found by a scan over the Fourier frequencies rather than by Newton steps.
    scanned: bool = False
    fixed: bool = False
    #: Whether it is a distance, which may lie far beyond the lattice.
    length: bool = False


@dataclass(frozen=True)
class LagRequest:
    """Which autocovariances are wanted. ``precise`` buys a far larger FFT grid, if need be."""

    limit: Shape
    gradient: bool = False
    precise: bool = False


class Family:
    """A parametric spectrum. A subclass gives ``evaluate``, and more where it knows better."""

    #: Whether ``autocovariance`` is a formula rather than a transform of the spectrum.
    closed_form = False
    long_memory = False
    #: Whether one evaluation of the spectrum is dear enough to be worth interpolating.
    costly = False
    #: Whether the likelihood may have several optima, so that every start must be followed.
    multimodal = False
    #: Whether there is a spectral density, with no lines or peaks as sharp. If not, ``evaluate``
    #: is only a rough guide.
    has_density = True
    #: A series' lag polynomial of unit roots. All else then describes the differences.
    differences: Array = np.ones(1)

    def __init__(self, ndim: int, coefficients: Sequence[Coefficient] = ()):
        self.ndim = ndim
        self.coefficients = list(coefficients)
        #: The longest lag that the model names, on each axis.
        self.extent: Shape = (0,) * ndim

    @property
    def names(self) -> list[str]:
        return [c.name for c in self.coefficients]

    @property
    def default(self) -> Array:
        return np.array([c.default for c in self.coefficients], dtype=float)

    @property
    def free(self) -> Array:
        """The positions of the coefficients that Newton steps estimate."""
        return np.flatnonzero([not (c.fixed or c.scanned) for c in self.coefficients])

    @property
    def n_estimated(self) -> int:
        return sum(not c.fixed for c in self.coefficients)

    @property
    def n_lost(self) -> int:
        """How many values of a series its differences use up."""
        return len(self.differences) - 1

    def with_fixed(self, theta: Array) -> Array:
        """Set the fixed coefficients of each row to their values."""
        return np.where([c.fixed for c in self.coefficients], self.default, theta)

    def redefine(self, position: int, coefficient: Coefficient) -> None:
        self.coefficients[position] = coefficient

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        """The spectrum, (batch, size), and the gradient of its log, (batch, n_coef, size).

        The gradient may have a batch axis of one if it does not depend on the coefficients.
        """
        raise NotImplementedError

    def phase(self, theta: Array, grid: Frequencies) -> Array | None:
        """The phase of the filter that colours the innovations, or None if that is symmetric."""
        return None

    def with_phase(self, modulus: Array, theta: Array, grid: Frequencies) -> Array:
        """Give a gain the phase of the filter, at one row of coefficients."""
        phase = self.phase(theta[None], grid)
        return modulus if phase is None else modulus * np.exp(1j * phase.reshape(modulus.shape))

    def transfer(self, theta: Array, grid: Frequencies) -> Array:
        """The filter that colours the innovations, at one row of coefficients."""
        return self.with_phase(np.sqrt(self.evaluate(theta[None], grid)[0][0]), theta, grid)

    def slack(self, theta: Array) -> Array:
        """Constraints beyond the bounds, (batch, any): admissible above 0, searched above 1."""
        return np.empty((len(theta), 0))

    def starts(self, correlation: Array) -> Array:
        """Starting points for a search, given the lag-one correlation on each axis.

        The search sets the fixed coefficients itself.
        """
        return self.default[None]

    def search_limits(self, shape: Shape) -> Array:
        """Upper bounds beyond which a lattice of this shape cannot tell values apart."""
        return np.array([c.upper for c in self.coefficients], dtype=float)

    def components(self, theta: Array) -> list[tuple["Family", Array, float]]:
        """The independent summands of one process, with their coefficients and variances."""
        return [(self, theta, 1.0)]

    def nugget(self, theta: Array) -> float:
        """The variance of the white noise that is added to the rest."""
        return 0.0

    def polynomials(self, theta: Array) -> tuple[Array, Array] | None:
        """The autoregressive and moving-average lag polynomials, if this is an ARMA series."""
        return None

    def kronecker_factors(self) -> list["Family"] | None:
        """The families on consecutive runs of axes, if their covariances multiply to this one.

        Their coefficients, in that order, are this family's.
        """
        return None

    def canonical(self, theta: Array) -> Array:
        """Where several rows of coefficients give one spectrum, the one to report."""
        return theta

    def admissible(self, theta: Array) -> Array:
        inside = np.asarray(np.isfinite(theta).all(axis=1))
        for column, c in zip(theta.T, self.coefficients, strict=True):
            above = column >= c.lower if c.closed else column > c.lower
            inside &= above & (column <= c.upper if c.scanned else column < c.upper)
        if inside.any():
            inside[inside] = (self.slack(theta[inside]) > 0).all(axis=1)
        return inside

    def autocovariance(self, theta: Array, request: LagRequest) -> Array:
        """Boxes of shape (batch, 1 or 1 + n_coef, ...): the values, then their gradient.

        They stop short of the limit where the rest is negligible.
        """
        quadrant = self.quadrant(theta, request)
        if quadrant is None:
            return _transformed_spectrum(self, theta, request)
        return mirror(quadrant, self.ndim)

    def box(self, theta: Array, limit: Shape, precise: bool = False) -> Array:
        """The autocovariance alone, at one row of coefficients."""
        return self.autocovariance(theta[None], LagRequest(limit, precise=precise))[0, 0]

    def at_lags(self, theta: Array, lags: Array, gradient: bool = False) -> Array:
        """The autocovariance at lags (n, ndim), then its gradient in the free coefficients."""
        limit = np.abs(lags).max(axis=0)
        boxes = self.autocovariance(theta[None], LagRequest(tuple(limit.tolist()), gradient))[0]
        reach = np.array(reach_of(boxes, self.ndim))
        values = boxes[(slice(None), *(np.clip(lags, -reach, reach) + reach).T)]
        return (values * (np.abs(lags) <= reach).all(axis=1))[self.rows(gradient)]

    def rows(self, gradient: bool) -> list[int]:
        """Which rows of an autocovariance and its gradient a search needs."""
        return [0, *(1 + self.free if gradient else ())]

    def quadrant(self, theta: Array, request: LagRequest) -> Array | None:
        """The autocovariance at non-negative lags, if it has a formula that is even in each."""
        return None

    def differentiate(self, function: Callable[[Array], Array], theta: Array) -> Array:
        """Stack a function and its central differences in the free coefficients on axis 1."""
        value = function(theta)
        out = np.zeros((len(theta), 1 + theta.shape[1], *value.shape[1:]))
        out[:, 0] = value
        for k in self.free:
            c = self.coefficients[k]
            step = 1e-5 * np.maximum(np.abs(theta[:, k]), min(1.0, c.upper - c.lower) / 10)
            up, down = theta.copy(), theta.copy()
            up[:, k] += np.minimum(step, (c.upper - theta[:, k]) / 50)
            down[:, k] -= np.minimum(step, (theta[:, k] - c.lower) / 50)
            width = (up - down)[:, k].reshape(-1, *(1,) * (value.ndim - 1))
            out[:, 1 + k] = (function(up) - function(down)) / width
        return out

    def numerical_scores(
        self, spectrum: Callable[[Array], Array], theta: Array
    ) -> tuple[Array, Array]:
        both = self.differentiate(spectrum, theta)
        return both[:, 0], both[:, 1:] / both[:, :1]

    def numerical_gradient(
        self, box: Callable[[Array], Array], theta: Array, request: LagRequest
    ) -> Array:
        return self.differentiate(box, theta) if request.gradient else box(theta)[:, None]


def stack_boxes(boxes: Sequence[Array], ndim: int, axis: int = 0) -> Array:
    reach = [max(one) for one in zip(*(reach_of(box, ndim) for box in boxes), strict=True)]
    return np.concatenate([resize(box, reach) for box in boxes], axis=axis)


def _transformed_spectrum(family: Family, theta: Array, request: LagRequest) -> Array:
    """Invert the spectrum on a grid that doubles until the autocovariance has died out on it."""
    ndim = family.ndim
    side = round((2**24 if request.precise or ndim == 1 else 2**16) ** (1 / ndim))
    first = {1: 256, 2: 48, 3: 24}.get(ndim, 12)
    size = [fft.next_fast_len(max(first, 6 * lag), real=True) for lag in family.extent]
    caps = [
        fft.next_fast_len(max(side, n, min(3 * m, 2**24)), real=True)
        for n, m in zip(size, request.limit, strict=True)
    ]
    while True:
        if len(theta) > 1 and theta.size * math.prod(size) > 2**22:
            halves = np.array_split(theta, 2)
            return stack_boxes([_transformed_spectrum(family, t, request) for t in halves], ndim)
        values, decay = _periodic_autocovariance(family, theta, tuple(size), request.gradient)
        short = [a for a in range(ndim) if decay[a] >= 3 * size[a] // 8]
        growing = [a for a in short if size[a] < caps[a]]
        if not growing:
            break
        for a in growing:
            size[a] = min(2 * size[a], caps[a])
    if request.precise:
        _warn_if_aliased(values, short)
    reach = zip(decay, size, request.limit, strict=True)
    return unwrap(values, [min(m, (n - 1) // 2, limit) for m, n, limit in reach])


def _periodic_autocovariance(
    family: Family, theta: Array, size: Shape, gradient: bool
) -> tuple[Array, list[int]]:
    """The autocovariance on a torus, and the last lag on each axis at which it still counts."""
    grid, axes = fourier_grid(size), lattice_axes(family.ndim)
    spectrum, scores = family.evaluate(theta, grid)
    stacked = spectrum[:, None]
    if gradient:
        stacked = np.concatenate([stacked, stacked * scores], axis=1)
    values = fft.irfftn(stacked.reshape(*stacked.shape[:2], *grid.shape), size, axes)
    magnitude = np.abs(values[..., : size[-1] // 2 + 1])
    peak = magnitude.max(axis=axes)
    # An error shows most where the spectrum is least.
    tolerance = 1e-7 * peak
    tolerance[:, 0] = np.maximum(1e-7 * spectrum.min(axis=1), 1e-14 * peak[:, 0])
    counts = (magnitude > tolerance.reshape(*peak.shape, *(1,) * family.ndim)).any(axis=(0, 1))
    lags = np.nonzero(counts)
    return values, [
        int(np.minimum(k, n - k).max(initial=0)) for k, n in zip(lags, size, strict=True)
    ]


def _warn_if_aliased(values: Array, axes: list[int]) -> None:
    variance = values[:, 0].reshape(len(values), -1)[:, 0].min()
    for axis in axes:
        middle = values[:, 0].take(values.shape[2 + axis] // 2, axis=1 + axis)
        error = np.abs(middle).max() / variance
        if error > 1e-3:
            warn_unreliable(
                "The model is so near the edge of stationarity that its autocovariances may be "
                f"wrong by {error:.1%} of the variance. Move the coefficients inwards."
            )
            return
