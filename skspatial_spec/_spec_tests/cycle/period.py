"""The period of a series' own cycle, whatever model is being tested.

The spectrum is taken as a monotone background and one peak: a line, which is a sinusoid, or the
broader peak of a cycle whose phase drifts. Frequencies here are in cycles per series.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, optimize, special

from ..._families.family import Coefficient, Family
from ..._lattice.lags import adjacent_pairs, power
from ..._linalg import damped_inverse
from ..._optimiser import Region, minimise
from ..._spectral.objective import WhittleObjective
from ..._typing import Array
from .sinusoids import MIN_CYCLES, strongest, tries

#: A peak stands out if chance would give one as high less often than this.
_LEVEL = 0.02
#: The highest harmonic that is traced back to its fundamental.
_HARMONICS = 6
#: The least half-width of a peak that is not a line.
_NARROWEST = 0.5
#: No period is estimated from fewer values.
_FEWEST_VALUES = 8


@dataclass(frozen=True)
class Period:
    """In steps of the series, with a 95% interval."""

    value: float
    stderr: float
    interval: tuple[float, float]
    #: "sinusoid", "stochastic", or None if no cycle stands out.
    kind: str | None


@dataclass(frozen=True)
class _Peak:
    cycles: float
    stderr: float
    #: In log-likelihood, over the background alone.
    gain: float
    kind: str
    #: The periodogram over the fitted spectrum, once the peak is allowed for.
    ratios: Array


class _Bridges:
    """Fills gaps as a first-order autoregression would predict them.

    Zeros in a persistent series' regular gaps, such as weekends, would make a cycle of their own.
    """

    def __init__(self, observed: Array, rho: float):
        self.gaps, seen = np.flatnonzero(~observed), np.flatnonzero(observed)
        position = np.searchsorted(seen, self.gaps)
        self.before, self.after = seen[position - 1], seen[position]
        back, ahead = rho ** (self.gaps - self.before), rho ** (self.after - self.gaps)
        both = 1 - (back * ahead) ** 2
        self.weights = back * (1 - ahead**2) / both, ahead * (1 - back**2) / both
        #: The share of the series' variance that is left once it is filled.
        explained = self.weights[0] @ back + self.weights[1] @ ahead
        self.share = float(len(seen) + explained) / len(observed)

    def __call__(self, series: Array) -> Array:
        filled = series.copy()
        filled[..., self.gaps] = (
            self.weights[0] * series[..., self.before] + self.weights[1] * series[..., self.after]
        )
        return filled


def _spectrum(theta: Array, cycles: Array, n: int) -> tuple[Array, Array]:
    """A power law with a corner and a floor, with any peak; and the gradient of its log.

    The coefficients are the exponent, and the logs of the corner and the floor. The peak is that
    of a second-order autoregression. It adds its centre, and the logs of its variance and of its
    half-width over that centre.
    """
    exponent, corner, floor, *peak = theta.T[:, :, None]
    base = np.exp(2 * corner) + np.sin(np.pi * cycles / n) ** 2
    slope = base**-exponent
    spectrum = slope + np.exp(floor)
    parts = [
        -np.log(base) * slope,
        -2 * exponent * slope * np.exp(2 * corner) / base,
        np.exp(floor),
    ]
    if peak:
        centre, width = peak[0], np.pi / n * peak[0] * np.exp(peak[2])
        angles = np.pi / n * np.array([centre - cycles, centre + cycles])
        factors = width**2 + np.sin(angles) ** 2
        bump = np.exp(peak[1]) / factors.prod(axis=0)
        widening = -2 * bump * (width**2 / factors).sum(axis=0)
        moving = -np.pi / n * bump * (np.sin(2 * angles) / factors).sum(axis=0)
        spectrum = spectrum + bump
        parts += [moving + widening / centre, bump, widening]
    return spectrum, np.stack(np.broadcast_arrays(*parts), axis=1) / spectrum[:, None]


class _Search:
    """The fits to one centred series, which starts and ends with an observed value."""

    def __init__(self, values: Array, observed: Array):
        self.n = n = len(values)
        self.rho = min(max(adjacent_pairs(values, observed)[0], 0.0), 1 - 1e-6)
        self.fill = _Bridges(observed, self.rho)
        self.cycles = np.arange(1, n // 2 + 1)
        self.filter = (1 - self.rho * np.exp(-2j * np.pi * self.cycles / n)) * math.sqrt(n)
        #: The share of the ordinates that gaps and eight coefficients leave as degrees of freedom.
        self.freedom = max(1 - 8 / int(observed.sum()), 0.1) * self.fill.share
        self.transform = self._transform(values)
        self.ordinates = power(self.transform) + 1e-20
        corner = math.log(0.5 / n)
        self.coefficients = [
            Coefficient("exponent", 0.0, -1.5, 3.0),
            Coefficient("corner", 0.0, corner - 1, 1.0),
            Coefficient("floor", 0.0, -12.0, 30.0),
        ]
        self.starts = np.array([[1, corner / 2, -2], [0.4, corner, -2], [-0.5, -1, -2.0]])
        self.theta, self.value, self.background, _ = self._fit(self.ordinates, self.starts, 0)

    def _transform(self, series: Array) -> Array:
        """Whitening first and colouring again keeps the jump between the ends from leaking."""
        steps = self.fill(series)
        steps[..., 1:] -= self.rho * steps[..., :-1]
        steps[..., 0] *= math.sqrt(1 - self.rho**2)
        return fft.rfft(steps)[..., 1:] / self.filter

    def _unevenness(self, spectrum: Array) -> float:
        """By how much an uneven variance inflates that of the correlations at short lags."""
        squares = fft.irfft(np.append(0, self.transform / np.sqrt(spectrum)), self.n) ** 2
        products = [np.mean(squares[k:] * squares[:-k]) for k in range(1, min(self.n // 2, 20))]
        return max(float(np.mean(products) / squares.mean() ** 2), 1.0)

    def _fit(
        self, ordinates: Array, starts: Array, focus: float, extra: tuple[Coefficient, ...] = ()
    ) -> tuple[Array, float, Array, Array]:
        """The coefficients, minus the log-likelihood, the spectrum and the information.

        Ordinates are pooled far from zero and from the focus, so a long series costs little more.
        """
        distance = np.minimum(self.cycles, np.abs(self.cycles - focus))
        bins = np.cumsum(1 / np.maximum(distance / 16, 1)).astype(int) - 1
        counts = np.bincount(bins)
        means, at = (np.bincount(bins, x) / counts for x in (ordinates, self.cycles))
        whittle = WhittleObjective(
            means[None], lambda theta: _spectrum(theta, at, self.n), counts / counts.sum()
        )
        region = Region(Family(1, [*self.coefficients, *extra]), (self.n,))
        # Parts of a flat background are unidentified. Damping keeps the steps in them short.
        damping = np.diag([name != "centre" for name in region.family.names]) / (4 * len(ordinates))

        def objective(theta: Array, rows: Array) -> tuple[Array, Array, Array]:
            value, gradient, information = whittle(theta, rows)
            return value, gradient, information + damping

        tolerance = 0.01 / len(ordinates)
        solution = minimise(objective, region.clip(starts), region, 60, tolerance, tolerance)
        theta = solution.theta[[solution.value.argmin()]]
        information = objective(theta, np.zeros(1, int))[2][0] * len(ordinates)
        spectrum = _spectrum(theta, self.cycles, self.n)[0][0]
        spectrum *= np.mean(ordinates / spectrum)
        return theta[0], float(np.log(spectrum).sum()), spectrum, information

    def _regress(self, cycles: float, spectrum: Array) -> tuple[float, Array]:
        """The weighted sum of squares that a wave leaves, and the transform that it leaves."""
        angles = 2 * np.pi * cycles / self.n * np.arange(self.n)
        # Detrending has taken a line out of the wave, too.
        terms = self._transform(np.array([np.cos(angles), np.sin(angles), angles / angles[-1]]))
        weighted = terms.conj() / spectrum
        slopes = np.linalg.lstsq(
            (weighted @ terms.T).real, (weighted @ self.transform).real, rcond=1e-13
        )[0]
        left = self.transform - slopes[:2] @ terms[:2]
        return float(np.sum(power(left - slopes[2] * terms[2]) / spectrum)), left

    def line(self, low: float, high: float) -> _Peak:
        whitened = fft.irfft(np.append(0, self.transform / np.sqrt(self.background)), self.n)
        cycles = float(strongest(whitened[None], low, high)[0])
        spectrum, starts = self.background, np.vstack([self.theta, self.starts])
        for _ in range(2):
            bounds = max(cycles - 0.4, low), min(cycles + 0.4, high)
            cycles = optimize.minimize_scalar(
                lambda x, f=spectrum: self._regress(x, f)[0], bounds=bounds
            ).x
            ordinates = power(self._regress(cycles, spectrum)[1]) + 1e-20
            theta, value, spectrum, _ = self._fit(ordinates, starts, 0)
            starts = theta[None]
        below, at, above = (self._regress(cycles + x, spectrum)[0] for x in (-0.05, 0, 0.05))
        curvature = max((below - 2 * at + above) / 0.05**2, 1.0)
        stderr, gain = 1 / math.sqrt(self.freedom * curvature), self.freedom * (self.value - value)
        return _Peak(cycles, stderr, gain, "sinusoid", ordinates / spectrum)

    def bump(self, low: float, high: float) -> tuple[_Peak, float]:
        """The best broad peak, and its gain before any allowance for uneven variance.

        It starts from the run of ordinates, of any length, that is most clearly too high.
        """
        ratios = self.ordinates / self.background
        totals = np.append(0, np.cumsum(ratios))
        best = -1.0, (low + high) / 2, 1, 1.0
        for length in (2**k for k in range(len(ratios).bit_length())):
            means = np.maximum((totals[length:] - totals[:-length]) / length, 1)
            centres = np.arange(len(means)) + (length + 1) / 2
            allowed = (centres >= max(low - 0.5, length)) & (centres <= high + 0.5)
            gains = np.where(allowed, length * (means - 1 - np.log(means)), -1)
            k = gains.argmax()
            best = max(best, (gains[k], centres[k], length, means[k]))
        _, centre, length, excess = best
        share = math.log(min(_NARROWEST / centre, 0.25))
        extra = (
            Coefficient("centre", 0.0, low - 0.01, high + 0.01),
            Coefficient("variance", 0.0, -90.0, 90.0),
            Coefficient("width", 0.0, share, math.log(0.5)),
        )
        starts = []
        for theta in (self.theta, self.starts[0]):
            level = _spectrum(theta[None], np.array([centre]), self.n)[0][0, 0]
            # The peak either stands on the background, or takes its place.
            for width, lift in ((max(length / 4, _NARROWEST), 1), (length, 30)):
                factors = (np.pi * width / self.n) ** 2 + np.sin(
                    [0, 2 * np.pi * centre / self.n]
                ) ** 2
                variance = lift * excess * level * factors.prod()
                starts.append([*theta, centre, math.log(variance), math.log(width / centre)])
        theta, value, spectrum, information = self._fit(
            self.ordinates, np.array(starts), centre, extra
        )
        inflation, gain = self._unevenness(spectrum), self.freedom * (self.value - value)
        stderr = math.sqrt(damped_inverse(information[None])[0, 3, 3] * inflation / self.fill.share)
        cycles = min(max(theta[3], low), high)
        return _Peak(
            cycles, stderr, gain / inflation, "stochastic", self.ordinates / spectrum
        ), gain

    def peak(self, low: float, high: float) -> _Peak:
        line, (bump, gain) = self.line(low, high), self.bump(low, high)
        # The line's amplitude and phase are fitted, where the bump's are random. Integrating
        # them out makes the two likelihoods comparable.
        lead = line.gain - math.log1p(max(line.gain, 0)) - 1 - gain
        if lead <= 0:
            return bump
        # A line's error is far the smaller, so it must allow for the chance that it is no line.
        doubt = special.expit(-lead)
        otherwise = bump.stderr**2 + (bump.cycles - line.cycles) ** 2
        return replace(line, stderr=math.sqrt((1 - doubt) * line.stderr**2 + doubt * otherwise))

    def fundamental(self, peak: _Peak, low: float) -> _Peak:
        """The cycle of which a peak is a harmonic, if that stands out too.

        Only a peak that a sinusoid explains is traced back. A cycle that drifts has harmonics far
        weaker than itself, and the slow changes in its height would pass for a fundamental.
        """
        own = max(peak.cycles - 1, low), min(peak.cycles + 1, self.n / 2)
        if peak.kind != "sinusoid" and self.line(*own).gain < peak.gain:
            return peak
        for order in range(_HARMONICS, 1, -1):
            centre, reach = peak.cycles / order, 0.5 + 2 * peak.stderr / order
            band = max(centre - reach, low), centre + reach
            near = np.abs(self.cycles - centre) <= reach + 0.5
            needed = math.log(_HARMONICS * tries(*band) / _LEVEL) if centre >= low else math.inf
            if peak.ratios[near].sum() > needed and (found := self.peak(*band)).gain > needed:
                return found
        return peak


def estimate_period(series: Array, shortest: float = 2.0, longest: float = math.inf) -> Period:
    """The period of the clearest cycle, within the limits, in a detrended series with NaN gaps.

    If none stands out the period is infinite, and the interval is the whole range.
    """
    shortest = max(shortest, 2.0)
    seen = np.flatnonzero(~np.isnan(series))
    series = series[seen[0] : seen[-1] + 1]
    n, observed = len(series), ~np.isnan(series)
    low, high = max(n / longest, MIN_CYCLES), n / shortest
    if low > high or len(seen) < _FEWEST_VALUES:
        return Period(math.inf, math.inf, (shortest, longest), None)
    values = np.where(observed, series - np.nanmean(series), 0)
    search = _Search(values / values.std(), observed)
    peak = search.peak(low, high)
    if peak.gain < math.log(tries(low, high) / _LEVEL):
        return Period(math.inf, math.inf, (shortest, longest), None)
    if shortest == longest:
        return Period(longest, 0.0, (shortest, longest), peak.kind)
    peak = search.fundamental(peak, low)
    cycles, half = float(peak.cycles), 1.96 * peak.stderr
    interval = max(n / (cycles + half), 2.0), n / (cycles - half) if cycles > half else math.inf
    return Period(n / cycles, n * peak.stderr / cycles**2, interval, peak.kind)
