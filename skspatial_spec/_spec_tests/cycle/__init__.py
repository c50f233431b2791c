"""The test for strong cycles of Dalla and Hidalgo."""

import math
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from sklearn.utils import Tags

from ..._field.field import Field
from ..._typing import parameters
from ..model_test import ModelTest
from ..procedure import Case
from ..runner import Result
from .procedure import CycleProcedure


@parameters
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

    method: str = "lm"
    _: KW_ONLY
    periods: Any = None
    resampling: str = "time"

    def _check_gaps(self, field: Field) -> None:
        field.require_complete(
            "CycleTest", "Use PortmanteauTest, or fit GARMA with DebiasedWhittleEstimator."
        )

    def _procedure(self, case: Case) -> CycleProcedure:
        self._check_gaps(case.field)
        return CycleProcedure(self, case, self.method, self.resampling, self.periods)

    def _report(self, result: Result) -> None:
        self.scan_ = result.details["scan"][0]
        self.frequencies_ = 2 * np.pi * result.details["poles"] / result.field.shape[0]
        self.pole_ = float(self.frequencies_[result.details["peak"][0]])
        self.period_ = 2 * math.pi / self.pole_ if self.pole_ else math.inf

    def _hypotheses(self) -> tuple[str, str]:
        return (
            f"the series follows {self._model_name()}, with no strong cycle.",
            "its spectrum also has a pole at some frequency.",
        )

    def _summary_rows(self) -> list[tuple[str, object]]:
        period = self.period_ if self.pole_ else "none (long memory at frequency zero)"
        return [
            ("Method", f"sup-{self.method.upper()}"),
            ("Pole (radians)", self.pole_),
            ("Period", period),
        ]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags
