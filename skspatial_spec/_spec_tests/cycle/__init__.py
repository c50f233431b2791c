"""The test for cycles: Dalla and Hidalgo's for a pole, joined with one for a sinusoid."""

import math
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np

from ..._estimators.choice import is_seasonal
from ..._estimators.common import as_model
from ..._typing import parameters
from ..model_test import ModelTest
from ..procedure import Case
from ..runner import Result
from .period import estimate_period
from .procedure import CycleProcedure, read_periods


@parameters
class CycleTest(ModelTest):
    """Test a series for a strong cycle at any frequency: a pole in its spectrum, or a sinusoid.

    The test for a pole is Dalla and Hidalgo's. A pole at frequency zero is ordinary long memory.
    The test is always calibrated by the bootstrap. ``score`` returns the statistic, so greater
    is worse: searches need a scorer from :mod:`skspatial_spec.model_selection`.

    :class:`BaseSpecTest` says more about the calibration, and lists the common attributes.

    Parameters
    ----------
    model : SpectralModel, kernel or estimator, optional
        The short-memory null model. White noise by default.
    method : {"auto", "lm", "wald", "lr"}, default="auto"
        ``"auto"`` is the larger of ``"lm"`` and the likelihood ratio for a sinusoid, put on the
        same scale. The others, of which the first two are published, can miss a sinusoid: the
        largest, over the poles, of the standardised score, of the estimate of ``alpha = 2 d``,
        or of the likelihood ratio. The last two take series of up to 2,048 values. Above 255
        values they take the largest over a screened set of poles, which with a rich null model
        can fall short of the peak of ``scan_``.
    calibration : {"auto", "bootstrap", "asymptotic"}, default="auto"
        Whether the p-value comes from resampling or from the large-sample law.
    bootstrap : {"auto", "wild", "iid"} or callable, default="auto"
        How a replicate's innovations are made from the residuals.
    n_bootstrap : int, default=999
        The number of replicates.
    detrender : transformer, optional
        Removes a trend from the field, and is refitted in each replicate.
    n_jobs : int, optional
        The number of workers. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed or source of the random numbers.
    verbose : bool or int, default=0
        Whether to show progress.
    refit : {"one-step", "full"}, default="one-step"
        How the null model is re-estimated in replicates.
    periods : tuple (shortest, longest), optional
        Search only these periods, in steps of the series. ``longest`` may be None, and
        ``(12, 12)`` states one period.
    resampling : {"time", "spectral", "data"}, default="time"
        Resample the residuals and run them through the model (their Section 4), resample them
        and colour them at the Fourier frequencies (Section 7), or do that with the standardised
        data (Section 3). The last two draw with replacement, and so need an even variance.

    Attributes
    ----------
    period_ : float
        The period of the clearest cycle in the detrended data, within ``periods``. It does not
        depend on the null model or the method. If no cycle stands out (``cycle_`` is None), it is
        only ``2 pi / pole_``, which is infinite at frequency zero.
    period_stderr_ : float
        Infinite if no cycle stands out, and zero for a stated period.
    period_interval_ : tuple of float
        A 95% interval. If no cycle stands out, it is the whole range that was searched.
    cycle_ : {"sinusoid", "stochastic"} or None
        Whether that cycle keeps its phase, or drifts as the sunspots do. None if none stands out.
    pole_ : float
        The frequency, in radians, of the statistic: where the null model fits worst. A model that
        imitates the cycle may fit worst somewhere else.
    frequencies_, scan_ : ndarray
        The poles that were tried, and the published statistic at each.
    sinusoid_ : tuple of float, or None
        The frequency of the best sinusoid and its statistic, if one was sought.

    References
    ----------
    Dalla, V. and Hidalgo, J. (2005). A parametric bootstrap test for cycles.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_sunspots
    >>> from skspatial_spec.models import ARMA
    >>> test = CycleTest(ARMA(1, 0), n_bootstrap=99, random_state=0).fit(load_sunspots().data)
    >>> test.pvalue_, round(test.period_), test.cycle_
    (0.01, 11, 'stochastic')
    """

    _title = "Test for a strong cycle"

    method: str = "auto"
    _: KW_ONLY
    periods: Any = None
    resampling: str = "time"

    def _procedure(self, case: Case) -> CycleProcedure:
        if not case.exact:
            case.field.require_complete(
                "CycleTest", "Give it a LikelihoodEstimator, or use PortmanteauTest."
            )
        return CycleProcedure(self, case, self.method, self.resampling, self.periods)

    def _fit(self, case: Case) -> Self:
        super()._fit(case)
        series = case.field
        # Under a seasonal null the innovations stand in, or the season itself would be reported.
        if case.exact and not is_seasonal(as_model(self.model)):
            series = case.exact.model.detrended()
        period = estimate_period(series.values, *read_periods(self.periods))
        self.period_, self.period_stderr_ = period.value, period.stderr
        self.period_interval_, self.cycle_ = period.interval, period.kind
        if self.cycle_ is None and self.pole_:
            self.period_ = float(np.clip(2 * math.pi / self.pole_, *period.interval))
        return self

    def _report(self, result: Result) -> None:
        details, step = result.details, 2 * np.pi / result.field.shape[0]
        self.scan_ = details["scan"][0]
        self.frequencies_ = 2 * np.pi * details["poles"] / result.field.shape[0]
        self.pole_ = float(self.frequencies_[details["peak"][0]])
        self.sinusoid_ = None
        if "sinusoid" in details:
            self.sinusoid_ = float(step * details["cycles"][0]), float(details["sinusoid"][0])
            if self.sinusoid_[1] > self.scan_.max():
                self.pole_ = self.sinusoid_[0]

    def _hypotheses(self) -> tuple[str, str]:
        wave = "" if self.sinusoid_ is None else ", or it holds a sinusoid"
        return (
            f"the series follows {self._model_name()}, with no strong cycle.",
            f"its spectrum also has a pole at some frequency{wave}.",
        )

    def _summary_rows(self) -> list[tuple[str, object]]:
        method = "sup-LM and sinusoid" if self.method == "auto" else f"sup-{self.method.upper()}"
        where = f"period {2 * math.pi / self.pole_:.4g}" if self.pole_ else "long memory"
        return [
            ("Method", method),
            ("Worst misfit", f"{self.pole_:.4g} radians ({where})"),
            ("Cycle in the data", self._describe_period()),
        ]

    def _describe_period(self) -> str:
        if not hasattr(self, "cycle_"):
            return "not estimated in this stored test; fit it again"
        if self.cycle_ is None:
            return "none stands out"
        if not self.period_stderr_:
            return f"{self.cycle_}, at the stated period of {self.period_:g}"
        digits = min(max(1 - math.floor(math.log10(self.period_stderr_)), 0), 6)
        period, low, high = (f"{x:.{digits}f}" for x in (self.period_, *self.period_interval_))
        return f"{self.cycle_}, period {period} (95% interval {low} to {high})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "scan_" in state:
            state.setdefault("sinusoid_", None)
        super().__setstate__(state)
