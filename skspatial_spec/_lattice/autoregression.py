"""A short autoregression, fitted to a series to learn how smooth it is, whatever its model."""

import math

import numpy as np
from scipy import linalg, signal

from .._field.field import Field
from .._linalg import dot
from .._typing import Array

_MAX_ORDER = 8
_PIECES, _PIECE = 32, 128
# The FFT joins a series' ends, and the jump there acts like an outlier among the innovations. These
# limits are in roots of the length. Untapered tests lose their size from an expected jump of 2.
_EXPECTED_JUMP = 1.5
_JUMP = 3.0


def _partial_autocorrelations(pieces: Array) -> tuple[Array, Array]:
    """For a batch of series, each in pieces: Burg's estimates, and how many of them BIC keeps.

    A jump between a series' ends does not disturb them.
    """
    n, forward, backward = pieces[0].size, pieces[..., 1:], pieces[..., :-1]
    partial = np.zeros((len(pieces), min(_MAX_ORDER, n // 5)))
    for column in partial.T:
        energy = np.maximum(dot(forward, forward) + dot(backward, backward), 1e-300)
        column[:] = np.clip(2 * dot(forward, backward) / energy, 1e-6 - 1, 1 - 1e-6)
        slope = column[:, None, None]
        forward, backward = (
            (forward - slope * backward)[..., 1:],
            (backward - slope * forward)[..., :-1],
        )
    costs = np.cumsum(n * np.log1p(-(partial**2)) + math.log(n), axis=1)
    return partial, np.pad(costs, ((0, 0), (1, 0))).argmin(axis=1)


class Autoregression:
    """The fit to a centred series, with the order chosen by BIC.

    ``careful`` is for a filter that will make copies of the series. It uses all of a long series,
    not evenly spread pieces, and restores the variance that is lost with the sample mean.
    """

    def __init__(self, series: Array, careful: bool = False):
        sample = series[None]
        if len(series) > _PIECES * _PIECE and not careful:
            starts = np.linspace(0, len(series) - _PIECE, _PIECES).astype(int)
            sample = series[starts[:, None] + np.arange(_PIECE)]
        partials, orders = _partial_autocorrelations(sample[None])
        n, self.order = sample.size, int(orders[0])
        partial = partials[0, : self.order]
        #: The variance of the innovations.
        self.variance = max(float(np.vdot(sample, sample) / n * np.prod(1 - partial**2)), 1e-300)
        if careful and self.order:
            # The mean takes a share of about (integral time scale / n). The factor was chosen by
            # simulation, for the size of the surrogate test.
            scale = np.prod((1 + partial) / (1 - partial))
            partial[0] = 1 - max((1 - partial[0]) / (1 + 4 * scale / n), 1e-6)
        #: The weights of the lag polynomial, from lag zero.
        self.polynomial = np.ones(1)
        # The first values have a shorter past, and so predictors of their own.
        self._start = np.zeros((self.order, self.order))
        for t, value in enumerate(partial):
            self._start[t, : t + 1] = self.polynomial[::-1] * np.sqrt(np.prod(1 - partial[t:] ** 2))
            padded = np.append(self.polynomial, 0)
            self.polynomial = padded - value * padded[::-1]

    def whiten(self, series: Array) -> Array:
        """The prediction errors, all scaled to the innovations' variance."""
        errors = signal.lfilter(self.polynomial, 1, series)
        errors[..., : self.order] = series[..., : self.order] @ self._start.T
        return errors

    def colour(self, errors: Array) -> Array:
        """The inverse of ``whiten``."""
        if not self.order:
            return errors
        first = linalg.solve_triangular(self._start, errors[..., : self.order].T, lower=True).T
        errors = errors.copy()
        errors[..., : self.order] = signal.lfilter(self.polynomial, 1, first)
        return signal.lfilter([1.0], self.polynomial, errors)

    def _across_the_join(self) -> Array:
        """The matrix that takes the last values to their share of the errors at the first."""
        ahead = np.arange(self.order) - np.arange(self.order)[:, None]
        return np.where(ahead >= 0, self.polynomial[:0:-1][ahead], 0)

    def jump(self, series: Array) -> float:
        """What joining the series' ends adds to its squared errors, in innovation variances."""
        p = self.order
        if not p:
            return 0.0
        joined = np.convolve(np.append(series[-p:], series[:p]), self.polynomial, "valid")
        return float(joined @ joined) / self.variance - p

    def expected_jump(self) -> float:
        """The mean of ``jump`` over long series from this autoregression."""
        if not self.order:
            return 0.0
        # The true past is replaced by an independent one, which doubles the variance of its share.
        share = np.linalg.solve(self._start.T, self._across_the_join().T)
        return 2 * float(np.sum(share**2))


def ends_jump(values: Array) -> bool:
    """Whether the jump between a centred series' ends biases its scale by two standard errors."""
    return Autoregression(values).jump(values) > _JUMP * math.sqrt(len(values))


def leaks(field: Field) -> bool:
    """Whether a series is so smooth that a test needs a taper, or its ends jump all the same."""
    values = field.standardised()[0]
    fit, root = Autoregression(values), math.sqrt(len(values))
    return fit.expected_jump() > _EXPECTED_JUMP * root or fit.jump(values) > _JUMP * root


def may_leak(series: Array) -> Array:
    """For a batch of standardised series, False where an upper bound shows that none ``leaks``."""
    count, n = series.shape
    if not count or n > _PIECES * _PIECE or n < 5:
        return np.ones(count, bool)
    partial, order = _partial_autocorrelations(series[:, None])
    places = np.arange(partial.shape[1]) < order[:, None]
    partial *= places
    # No prediction error exceeds the sum of the filter's sizes times the largest value near by.
    reach, ratio = np.prod(1 + np.abs(partial), axis=1), 1 / np.prod(1 - partial**2, axis=1)
    ends = np.maximum(series[:, : places.shape[1]] ** 2, series[:, ::-1][:, : places.shape[1]] ** 2)
    expected = 2 * order * (reach - 1) ** 2 * ratio
    jump = order * (reach**2 * np.max(ends * places, axis=1) * ratio - 1)
    return np.asarray((expected > _EXPECTED_JUMP * math.sqrt(n)) | (jump > _JUMP * math.sqrt(n)))
