"""The family of a stationary scikit-learn kernel."""

import copy
import itertools

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel

from .._checks import warn_unreliable
from .._lattice.frequencies import Frequencies, along, fourier_grid
from .._lattice.lags import lag_ranges, reach_of, transform_boxes
from .._typing import Array, Shape
from .custom import FromCovariance
from .family import Coefficient, LagRequest
from .hyperparameters import Hyperparameters, covariances, dies_out, is_periodic, with_values

#: A transform's rounding error is about this share of its peak.
_FLOOR = 1e-13
#: Spectra whose logarithms are this close at every frequency are the same in practice.
_SAME = 1e-3


class KernelFamily(FromCovariance):
    """The coefficients are the free hyperparameters, with amplitudes as ratios to ``sigma2``."""

    hyperparameters: Hyperparameters

    def __init__(self, ndim: int, hyperparameters: Hyperparameters):
        self.hyperparameters = own = hyperparameters
        given = own.split(own.values)[0]
        coefficients = [self._coefficient(int(k), x) for k, x in zip(own.shape, given, strict=True)]
        super().__init__(ndim, coefficients, covariances, None)
        self.has_density = not is_periodic(own.kernel) and dies_out(own.kernel)
        self._entries = [own.entries[k] for k in own.shape]
        self._lengths = [
            k for k, (name, _) in enumerate(self._entries) if name.endswith("length_scale")
        ]

    def _coefficient(self, k: int, value: float) -> Coefficient:
        own = self.hyperparameters
        name, axis = own.entries[k]
        name = name if axis is None else f"{name}_axis{axis}"
        if own.powers[k]:
            # Its bounds are in the data's units, so they can be applied only with the scale.
            return Coefficient(f"{name}_ratio", min(value, 1e15), 0.0, 1e16, 1e-10, closed=True)
        lower, upper = float(own.lower[k]), float(own.upper[k])
        edge = 1e-5 * min(value, upper - lower, 1.0)
        value = min(max(value, lower + 10 * edge), upper - 10 * edge)
        return Coefficient(name, value, lower, upper, edge, length=True)

    def _kernel(self, theta: Array) -> Kernel:
        own = self.hyperparameters
        return own.at(own.join(theta, own.unit))

    def _call(self, theta: Array, points: Array) -> Array:
        values = np.array([covariances(self._kernel(row), points) for row in theta])
        if not np.isfinite(values).all():
            row = theta[np.isfinite(values).all(axis=1).argmin()]
            raise ValueError(f"The kernel {self._kernel(row)} is not finite. Narrow its bounds.")
        return values / self.hyperparameters.unit

    def at_lags(self, theta: Array, lags: Array, gradient: bool = False) -> Array:
        points, request = lags.astype(float), LagRequest((), gradient)
        both = self.numerical_gradient(lambda t: self._call(t, points), theta[None], request)
        return both[0, self.rows(gradient)]

    def nugget(self, theta: Array) -> float:
        kernel, origin = self._kernel(theta), np.zeros((1, self.ndim))
        white = kernel(origin)[0, 0] - kernel(origin, origin.copy())[0, 0]
        return max(float(white), 0.0) / self.hyperparameters.unit

    def evaluate(self, theta: Array, grid: Frequencies) -> tuple[Array, Array]:
        """A covariance with a long tail is eased to zero, well beyond the lattice.

        That leaves the spectrum as it is, except at the lowest frequencies.
        """
        least, most = (round(2 ** (power / self.ndim)) // 2 for power in (13, 22))
        sides = [round(1 / r) if grid.mesh else 2 * least for r in grid.resolution]
        request = LagRequest(tuple(min(max(2 * n, least), most) for n in sides), gradient=True)
        both = np.array([self._transform(row, request, grid) for row in theta])
        return both[:, 0], both[:, 1:] / both[:, :1]

    def _transform(self, theta: Array, request: LagRequest, grid: Frequencies) -> Array:
        boxes = self.autocovariance(theta[None], request)[0]
        for axis, lags in enumerate(lag_ranges(reach_of(boxes, self.ndim))):
            x = np.clip(1.25 * np.abs(lags) / request.limit[axis] - 0.25, 1e-3, 1 - 1e-3)
            boxes *= along((1 + np.tanh((1 / x - 1 / (1 - x)) / 2)) / 2, axis, self.ndim)
        both = transform_boxes(boxes, grid)
        floor = max(self.nugget(theta) / 2, _FLOOR * np.abs(boxes[0]).sum())
        both[1:, both[0] < floor] = 0
        both[0] = np.maximum(both[0], floor)
        return both

    def search_limits(self, shape: Shape) -> Array:
        limits = super().search_limits(shape)
        for k in self._lengths:
            limits[k] = min(limits[k], 2 * max(*shape, self.coefficients[k].lower))
        return limits

    def starts(self, correlation: Array) -> Array:
        """The kernel's own values, and lengths and shares of noise that suit the data."""
        own, decay = self.hyperparameters, -np.log(np.clip(correlation, 0.05, 0.9999))
        ratios = np.flatnonzero(own.powers[own.shape])
        white = np.array([own.amplitudes[self._entries[k][0]].white for k in ratios], bool)
        # The terms that sigma2 measures may be the noise.
        silent = self.default
        silent[ratios] = 0
        by_noise = self.nugget(silent) > 0.5 * self.at_lags(silent, np.zeros((1, self.ndim)))[0, 0]
        names = list(dict.fromkeys(self._entries[k][0] for k in self._lengths))
        smooth, starts = 1 / np.sqrt(2 * decay), [self.default]
        guesses = (0.02, smooth), (0.1, 1 / decay), (0.3, 2 * smooth), (0.6, 5 * smooth)
        # Equal lengths in two terms would never part, and either may be the longer.
        for (share, lengths), step in itertools.product(guesses, (3, 1 / 3)):
            starts.append(point := self.default)
            odds = share / (1 - share)
            point[ratios] = np.where(white, odds, 1 / odds if by_noise else 1.0)
            for k in self._lengths:
                name, axis = self._entries[k]
                factor = step ** (names.index(name) - (len(names) - 1) / 2)
                point[k] = factor * (lengths.mean() if axis is None else lengths[axis])
        return np.array(list(dict.fromkeys(map(tuple, starts))))

    def fitted_kernel(self, theta: Array, sigma2: float) -> Kernel:
        """The user's kernel at an estimate. It warns if that breaks the kernel's limits."""
        own = self.hyperparameters
        scale = own.unit if own.pivot is None else sigma2
        values = own.join(theta, scale)
        inside, kept = np.clip(values, own.lower, own.upper), self.allows(theta, sigma2)
        # An amplitude of zero has no logarithm, which is what a Gaussian process works with.
        values = np.maximum(inside if kept else values, 1e-12 * scale**own.powers)
        kernel = copy.deepcopy(with_values(own.given, own.named(values)))
        if kept:
            return kernel
        kernel = kernel if own.pivot is not None else ConstantKernel(sigma2 / scale) * kernel
        warn_unreliable(
            "The kernel fixes or bounds its variance, but this fit leaves the overall scale free, "
            f"and found {kernel}. Only LikelihoodEstimator.fit keeps to such limits. To allow any "
            "scale, give each term a ConstantKernel with wide bounds."
        )
        return kernel

    def warn_of_limits(self) -> None:
        """For a fit of the correlations alone."""
        if names := self.hyperparameters.limited_amplitudes():
            warn_unreliable(
                f"This fit is of the correlations alone, so it does not keep to the fixed value or "
                f"the bounds of {', '.join(names)}. Use LikelihoodEstimator to keep to them."
            )

    def allows(self, theta: Array, sigma2: float) -> bool:
        """Whether an estimate keeps to the kernel's limits, or as good as does.

        So noise of variance zero passes for that at its lower bound, if it is as negligible.
        """
        own = self.hyperparameters
        if own.pivot is None and not own.fix(sigma2):
            return False
        values = own.join(theta, sigma2)
        inside = np.clip(values, own.lower, own.upper)
        if np.allclose(values, inside, 1e-9, 0):
            return True
        grid, estimates = fourier_grid((8,) * self.ndim), [(theta, sigma2), own.split(inside)]
        a, b = (scale * self.evaluate(row[None], grid)[0] for row, scale in estimates)
        return bool(np.abs(np.log(a / b)).max() < _SAME)
