"""The test for strong cycles of Dalla and Hidalgo."""

import math
from typing import Any

import numpy as np

from .._checks import check_choice
from .._estimators.fitter import Fitter
from .._lattice.field import Field
from .._resampling.schemes import CircularScheme, Scheme, residual_pool
from .._typing import Array, Seed
from ..models._simulation import Pool
from .cycle_scans import FittedScan, MultiplierScan
from .model_test import ModelTest
from .procedure import Fit, ModelProcedure, Outcome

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
    def __init__(
        self, fitter: Fitter, full_refit: bool, method: str, resampling: str, periods: Any
    ):
        super().__init__(fitter, full_refit)
        self.resampling = resampling
        self.poles = _band(periods, fitter.shape[0])
        self.scan = MultiplierScan(fitter) if method == "lm" else FittedScan(fitter, method == "lr")
        self.no_asymptotics = "the supremum's limit depends on the model and is reached too slowly"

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
        return Outcome(contenders.max(axis=1), {"scan": scan})


class CycleTest(ModelTest):
    """Test a series for a strong cycle, a pole in its spectrum, at any frequency.

    The method is that of Dalla and Hidalgo. A pole at frequency zero is ordinary long memory.
    The test is always calibrated by the bootstrap. ``score`` returns the statistic, so greater
    is worse: searches need a scorer from :mod:`skspatial_spec.model_selection`.

    Parameters
    ----------
    model : SpectralModel or estimator, optional
        The short-memory null model. White noise by default.
    method : {"lm", "wald", "lr"}, default="lm"
        The largest, over the poles, of the standardised score, of the estimate of ``alpha = 2 d``,
        or of the likelihood ratio. The last two take series of up to 2,048 values. Above 255
        values they take the largest over a screened set of poles, which with a rich null model
        can fall short of the peak of ``scan_``.
    periods : tuple (shortest, longest), optional
        Search only these periods, in steps of the series. ``longest`` may be None.
    resampling : {"time", "spectral", "data"}, default="time"
        Resample the residuals and run them through the model (their Section 4), resample them
        and colour them at the Fourier frequencies (Section 7), or do that with the standardised
        data (Section 3).
    refit : {"one-step", "full"}, default="one-step"
        How the null model is re-estimated in replicates.
    calibration, n_bootstrap, detrender, n_jobs, random_state, verbose
        See :class:`BaseSpecTest`, which also lists the common attributes.

    Attributes
    ----------
    pole_ : float
        The frequency, in radians, at which the scan peaks.
    period_ : float
        ``2 pi / pole_``, which is infinite at frequency zero.
    frequencies_, scan_ : ndarray
        The poles that were tried, and the statistic at each.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_sunspots
    >>> from skspatial_spec.models import ARMA
    >>> test = CycleTest(ARMA(1, 0), n_bootstrap=99, random_state=0).fit(load_sunspots().data)
    >>> test.pvalue_, round(test.period_, 1)
    (0.01, 10.3)
    """

    _title = "Test for a strong cycle"

    def __init__(
        self,
        model: Any = None,
        method: str = "lm",
        *,
        periods: Any = None,
        resampling: str = "time",
        refit: str = "one-step",
        calibration: str = "auto",
        n_bootstrap: int = 999,
        detrender: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ):
        self.model = model
        self.method = method
        self.periods = periods
        self.resampling = resampling
        self.refit = refit
        self._store(calibration, n_bootstrap, detrender, n_jobs, random_state, verbose)

    def _check_gaps(self, field: Field) -> None:
        field.require_complete(
            "CycleTest", "Use PortmanteauTest, or fit GARMA with DebiasedWhittleEstimator."
        )

    def _procedure(self, field: Field, exog: Any) -> CycleProcedure:
        method = check_choice("method", self.method, ("lm", "wald", "lr"))
        resampling = check_choice("resampling", self.resampling, ("time", "spectral", "data"))
        self._check_gaps(field)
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
        fitter, full_refit = self._fitting(field)
        field.require_cells(10, "CycleTest")
        if fitter.family.long_memory:
            raise ValueError("CycleTest needs a short-memory null model, such as ARMA or Cepstral.")
        if method != "lm" and fitter.periodogram.truncated:
            raise ValueError("The truncated periodogram can be negative, so it needs method='lm'.")
        return CycleProcedure(fitter, full_refit, method, resampling, self.periods)

    def _report(self, field: Field, procedure: CycleProcedure, details: dict[str, Any]) -> None:
        self.scan_ = details["scan"][0]
        self.frequencies_ = 2 * np.pi * procedure.poles / field.shape[0]
        height = self.scan_
        if self.method == "wald" and np.sum(height == height.max()) > 1:
            # Several poles reach the bound on alpha; the score tells them apart.
            fit = procedure.at(field.standardised()[0][None], self.estimator_.coef_[None])
            scores = MultiplierScan(procedure.fitter)(fit, procedure.poles)[0]
            height = np.where(height == height.max(), scores, -np.inf)
        self.pole_ = float(self.frequencies_[height.argmax()])
        self.period_ = 2 * math.pi / self.pole_ if self.pole_ else math.inf

    def _hypotheses(self) -> tuple[str, str]:
        return (
            f"the series follows {self._model_name()}, with no strong cycle.",
            "its spectrum also has a pole at some frequency.",
        )

    def _summary_rows(self) -> list[tuple[str, Any]]:
        period = self.period_ if self.pole_ else "none (long memory at frequency zero)"
        return [
            ("Method", f"sup-{self.method.upper()}"),
            ("Pole (radians)", self.pole_),
            ("Period", period),
        ]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags
