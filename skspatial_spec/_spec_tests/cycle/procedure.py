"""The statistics of ``CycleTest``."""

import math
from typing import Any

import numpy as np

from ..._checks import check_choice
from ..._families.simulation import Pool
from ..._resampling.schemes import CircularScheme, Scheme, residual_pool
from ..._typing import Array
from ..model_test import Fit, ModelProcedure, ModelTest
from ..procedure import Case, Outcome
from .scans import FittedScan, MultiplierScan

#: The longest series that the Wald and likelihood-ratio scans accept.
MAX_QUADRATIC_LENGTH = 2048


def _band(periods: Any, n: int) -> Array:
    """The Fourier indices whose periods lie in the band."""
    poles = np.arange(n // 2 + 1)
    if periods is None:
        return poles
    try:
        shortest, longest = (math.inf if period is None else float(period) for period in periods)
    except (TypeError, ValueError):
        shortest = longest = math.nan
    if not 0 < shortest <= longest:
        raise ValueError(
            f"periods must be (shortest, longest), in steps of the series; got {periods!r}."
        )
    poles = poles[(poles >= n / longest - 1e-9) & (poles <= n / shortest + 1e-9)]
    if not len(poles):
        raise ValueError(
            f"No Fourier period of a series of {n} lies within {periods!r}. Widen the band."
        )
    return poles


class CycleProcedure(ModelProcedure):
    no_asymptotics = "the supremum's limit depends on the model and is reached too slowly"

    def __init__(self, test: ModelTest, case: Case, method: str, resampling: str, periods: object):
        field, self.method = case.field, check_choice("method", method, ("lm", "wald", "lr"))
        self.resampling = check_choice("resampling", resampling, ("time", "spectral", "data"))
        if field.ndim > 1:
            raise ValueError(
                f"CycleTest is for series, but X has dimension {field.ndim}. Test one row or "
                "column at a time, or use PortmanteauTest."
            )
        if method != "lm" and field.n_observed > MAX_QUADRATIC_LENGTH:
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
        if method != "lm" and fitter.periodogram.truncated:
            raise ValueError("The truncated periodogram can be negative, so it needs method='lm'.")
        self.poles = _band(periods, fitter.shape[0])
        self.scan = MultiplierScan(fitter) if method == "lm" else FittedScan(fitter, method == "lr")

    def scheme(self, values: Array, theta: Array) -> Scheme:
        if self.resampling == "time":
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
        if not detailed:
            return Outcome(contenders.max(axis=1))
        height = scan
        if self.method == "wald":
            # Several poles may reach the bound on alpha; the score tells them apart.
            scores = MultiplierScan(self.fitter)(fit, self.poles)
            height = np.where(scan == scan.max(axis=1, keepdims=True), scores, -np.inf)
        details = {"scan": scan, "poles": self.poles, "peak": height.argmax(axis=1)}
        return Outcome(contenders.max(axis=1), details)
