"""Best linear prediction of missing cells, by preconditioned conjugate gradients and FFT."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft
from sklearn.exceptions import ConvergenceWarning

from .._checks import warn
from .._families.family import Family
from .._lattice.lags import Convolution, apply_filter
from .._lattice.periodograms import Periodogram
from .._linalg import dot
from .._typing import Array, Shape

#: Prediction errors are exact while missing cells times all cells is at most this.
_EXACT_WORK = 2**24


def few_gaps(count: int, cells: int, n_draws: int = 0) -> bool:
    """Whether a solve for each of so many gaps is affordable."""
    return count <= max(n_draws, _EXACT_WORK // cells)


class Kriging:
    """``precondition`` maps fields to about their product with the observed cells' precision."""

    def __init__(
        self,
        family: Family,
        theta: Array,
        observed: Array,
        precondition: Callable[[Array], Array] | None = None,
    ):
        self.family, self.theta, self.observed = family, theta, observed
        self.shape = observed.shape
        box = family.box(theta, tuple(n - 1 for n in self.shape), precise=True)
        self.variance = float(box.max())
        self.covariance = Convolution(box, self.shape)
        self.precondition = precondition or self._circulant

    @cached_property
    def _nearest_circulant(self) -> tuple[Array, Shape]:
        # The expected periodogram is the spectrum of the nearest circulant matrix (T. Chan's
        # preconditioner). A margin keeps opposite edges from being treated as neighbours.
        size = tuple(fft.next_fast_len(n + 4, real=True) for n in self.shape)
        wide = Periodogram(size)
        spectrum = wide.expectation(self.family.box(self.theta, wide.max_lags))
        return 1 / np.maximum(spectrum, 1e-14 * spectrum.max()), size

    @property
    def condition(self) -> float:
        """Roughly the covariance's condition number."""
        inverse = self._nearest_circulant[0]
        return float(inverse.max() / inverse.min())

    def _circulant(self, fields: Array) -> Array:
        return apply_filter(fields, *self._nearest_circulant, self.shape) * self.observed

    def _dot(self, left: Array, right: Array) -> Array:
        return dot(left, right).reshape(-1, *(1,) * len(self.shape))

    def predict(self, fields: Array, tolerance: float = 1e-9, max_iter: int = 5000) -> Array:
        """Predict every cell of centred fields from their observed cells."""
        residual = fields * self.observed
        prediction, direction = np.zeros_like(residual), np.zeros_like(residual)
        goal = tolerance**2 * self._dot(residual, residual)
        previous = np.ones_like(goal)
        for _ in range(max_iter):
            if (self._dot(residual, residual) <= goal).all():
                return prediction
            smoothed = self.precondition(residual)
            size = self._dot(residual, smoothed)
            direction *= size / np.maximum(previous, 1e-300)
            direction += smoothed
            spread = self.covariance(direction)
            spread = spread * (size / np.maximum(self._dot(direction, spread), 1e-300))
            prediction += spread
            residual -= spread * self.observed
            previous = size
        if (self._dot(residual, residual) > max(1, (1e-6 / tolerance) ** 2) * goal).any():
            warn(
                "The prediction of the missing cells did not converge, because the fitted "
                "covariance is nearly singular. Try a model with a nugget.",
                ConvergenceWarning,
            )
        return prediction

    def error_variance(self, missing: Array) -> Array:
        """The mean squared error at these cells of the flattened lattice."""
        cells, out = np.arange(self.observed.size), []
        for chosen in np.array_split(
            missing, min(len(missing), 1 + len(missing) * len(cells) // 2**16)
        ):
            impulses = (1.0 * (cells == chosen[:, None])).reshape(-1, *self.shape)
            out.append(self.variance - dot(self.predict(self.covariance(impulses), 1e-7), impulses))
        return np.concatenate(out)
