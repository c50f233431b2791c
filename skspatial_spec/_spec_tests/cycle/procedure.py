"""The statistics of ``CycleTest``."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..._checks import check_choice
from ..._families.simulation import Pool
from ..._resampling.schemes import CircularScheme, Scheme, residual_pool
from ..._typing import Array
from ..model_test import Fit, ModelProcedure, ModelTest
from ..procedure import Case, Outcome
from .scans import FittedScan, MultiplierScan
from .sinusoids import MIN_CYCLES, SinusoidRatio, tries

#: The longest series that the Wald and likelihood-ratio scans accept.
MAX_QUADRATIC_LENGTH = 2048
#: The scan over all poles has about the 5% point of the largest of so many independent normals.
_POLE_TRIES = 25
#: A sinusoid's p-value counts so many times over, which leaves most of the level to the poles.
_SINUSOID_HANDICAP = 2


def read_periods(periods: Any) -> tuple[float, float]:
    """The shortest and the longest period to search."""
    if periods is None:
        return 2.0, math.inf
    try:
        shortest, longest = (math.inf if period is None else float(period) for period in periods)
    except (TypeError, ValueError):
        shortest = longest = math.nan
    if not 0 < shortest <= longest:
        raise ValueError(
            f"periods must be (shortest, longest), in steps of the series; got {periods!r}."
        )
    return shortest, longest


class CycleProcedure(ModelProcedure):
    no_asymptotics = "the supremum's limit depends on the model and is reached too slowly"

    def __init__(self, test: ModelTest, case: Case, method: str, resampling: str, periods: object):
        field, self.method = (
            case.field,
            check_choice("method", method, ("auto", "lm", "wald", "lr")),
        )
        self.resampling = check_choice("resampling", resampling, ("time", "spectral", "data"))
        if resampling != "time" and test.bootstrap not in ("auto", "iid"):
            raise ValueError(
                f"resampling={resampling!r} draws with replacement, so it cannot take "
                f"bootstrap={test.bootstrap!r}. Use resampling='time'."
            )
        if field.ndim > 1:
            raise ValueError(
                f"CycleTest is for series, but X has dimension {field.ndim}. Test one row or "
                "column at a time, or use PortmanteauTest."
            )
        fitted = method in ("wald", "lr")
        if fitted and field.n_observed > MAX_QUADRATIC_LENGTH:
            raise ValueError(
                f"The cost of method={method!r} grows with the square of the length, so it takes "
                f"at most {MAX_QUADRATIC_LENGTH:,} values; X has {field.n_observed:,}. Use the LM "
                "test, method='lm'."
            )
        super().__init__(test, case)
        fitter = self.fitter
        field.require_cells(10, "CycleTest")
        if fitter.family.long_memory:
            raise ValueError("CycleTest needs a short-memory null model, such as ARMA or Cepstral.")
        if fitted and fitter.periodogram.truncated:
            raise ValueError("The truncated periodogram can be negative, so it needs method='lm'.")
        self.scan = FittedScan(fitter, method == "lr") if fitted else MultiplierScan(fitter)
        (n,), (shortest, longest) = fitter.shape, read_periods(periods)
        poles = np.arange(n // 2 + 1)
        self.poles = poles[(poles >= n / longest - 1e-9) & (poles <= n / shortest + 1e-9)]
        low, high = max(n / longest, MIN_CYCLES), min(n / shortest, n / 2)
        self.sinusoid = (
            SinusoidRatio(fitter, low, high) if method == "auto" and low <= high else None
        )
        if not len(self.poles):
            if self.sinusoid is None:
                raise ValueError(
                    f"No Fourier period of a series of {n} lies within {periods!r}. Widen the band."
                )
            self.poles = np.array([min(round((low + high) / 2), n // 2)])

    def scheme(self, values: Array, theta: Array) -> Scheme:
        if self.resampling == "time" or self.exact:
            return super().scheme(values, theta)
        family = self.fitter.family
        pool = (
            Pool(values)
            if self.resampling == "data"
            else residual_pool(family, theta, values, None)
        )
        return CircularScheme(family, theta, pool, len(values))

    def measure(self, fields: Array, fit: Fit, detailed: bool = False) -> Outcome:
        if isinstance(self.scan, MultiplierScan):
            contenders = scan = self.scan(fit, self.poles)
        else:
            contenders, scan = self.scan(fit, self.poles, detailed)
        statistic, details = contenders.max(axis=1), {}
        if self.sinusoid is not None:
            gain, cycles = self.sinusoid(fields, fit)
            details = {"sinusoid": self._as_score(gain, self.sinusoid), "cycles": cycles}
            statistic = np.maximum(statistic, details["sinusoid"])
        if not detailed:
            return Outcome(statistic)
        height = scan
        if self.method == "wald":
            # Several poles may reach the bound on alpha; the score tells them apart.
            scores = MultiplierScan(self.fitter)(fit, self.poles)
            height = np.where(scan == scan.max(axis=1, keepdims=True), scores, -np.inf)
        details |= {"scan": scan, "poles": self.poles, "peak": height.argmax(axis=1)}
        return Outcome(statistic, details)

    def _as_score(self, gain: Array, sinusoid: SinusoidRatio) -> Array:
        """The height of the LM scan that would be about as surprising as a sinusoid's gain.

        This only shares the level between the two. The bootstrap calibrates the larger.
        """
        poles = 1 + _POLE_TRIES * (len(self.poles) - 1) / (sinusoid.n // 2)
        odds = _SINUSOID_HANDICAP * tries(sinusoid.low, sinusoid.high) / poles
        # A short series has fewer degrees of freedom than ordinates, as in the F test.
        share = max(1 - (len(self.fitter.family.free) + 3) / sinusoid.n, 0.5)
        return -special.ndtri_exp(-np.logaddexp(0, share * gain - math.log(odds)))
