"""The specification tests of Hidalgo and Seo."""

from typing import Any

import numpy as np

from ..._checks import check_choice
from ..._estimators.choice import Preference
from ..._field.field import Field
from ..._summary import Block
from ..directions import check_side
from ..procedure import Case, Procedure
from ..runner import Result
from .procedure import STATISTICS, CumulativeProcedure, LatticeOptions, half_space
from .symmetric import SymmetricProcedure, SymmetricScores, symmetric_frequencies


class LatticeSpecTest(LatticeOptions):
    """Test whether a model's spectrum is right, by how far the periodogram strays from it.

    The test is that of Hidalgo and Seo, for any number of axes. Their statistics cumulate from one
    corner of the frequencies, so on a field they depend on its orientation. The default there is a
    statistic without a corner, which also has far more power. ``score`` returns the statistic, so
    greater is worse: searches need a scorer from :mod:`skspatial_spec.model_selection`.

    :class:`BaseSpecTest` says more about the calibration, and lists the common attributes.

    Parameters
    ----------
    model : SpectralModel, kernel or estimator, optional
        White noise by default. A bare model is fitted by :class:`LikelihoodEstimator` on a small
        field, and wherever gaps, smoothness, seasons, differences or many terms in the trend would
        weaken the periodogram. Otherwise it is fitted by Whittle's method. The published test
        takes ``WhittleEstimator(model, "hann")`` and ``bootstrap="iid"``.
    process : {"auto", "symmetric", "martingale", "tp"}, default="auto"
        ``"symmetric"`` sums the squared residual correlations, with Bartlett's weights on every
        axis. ``"tp"`` is Bartlett's cumulated periodogram, which needs the bootstrap, and
        ``"martingale"`` is its martingale transform. ``"auto"`` is ``"symmetric"`` on a field. It
        is ``"martingale"`` on a series, with a named Whittle estimator, or with a ``statistic``
        other than ``"cvm"``.
    statistic : {"cvm", "ks", "smooth", "directional"}, default="cvm"
        The process's mean square, its supremum, the sum of its first squared components, or
        its projection on the drift that ``alternative`` would give it.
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
        How replicates are re-estimated after a Whittle fit. A likelihood fit is not repeated.
    n_components : int or tuple of int, optional
        Components on each axis. The smooth test takes 3 by default (2 from three axes up), and
        the directional test takes all.
    alternative : SpectralModel or callable, optional
        For the directional test: a model, as in :class:`PortmanteauTest`, or the departure of
        the log spectrum as a function of frequencies of shape (n, ndim).
    side : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of that departure. The two-sided statistic is a square.

    Attributes
    ----------
    method_ : str
        The process that was used.
    process_ : ndarray
        The process, on the mesh of ``frequencies_``. The symmetric one is a smoothed residual
        spectrum, and is positive where the model's spectrum is too low.
    frequencies_ : list of ndarray
        The frequencies along each axis, in radians.
    components_ : ndarray or None
        For the smooth statistic, the terms whose squares it sums, with ``n_components`` along
        each axis. Those of the martingale process are about independent and standard normal if
        the model is right and the variance even. Later ones answer to finer detail in the spectrum.

    References
    ----------
    Hidalgo, J. and Seo, M. H. (2015). Specification tests for lattice processes.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> LatticeSpecTest(n_bootstrap=99, random_state=0).fit(load_wheat().data).pvalue_
    0.01
    """

    _title = "Lattice specification test"

    def _process(self, ndim: int) -> str:
        process = check_choice("process", self.process, ("auto", "symmetric", "martingale", "tp"))
        if process == "auto":
            whittle = self._named is not None and not self._named.fits_trend
            published = ndim == 1 or whittle or self.statistic != "cvm"
            return "martingale" if published else "symmetric"
        if process == "symmetric" and self.statistic != "cvm":
            raise ValueError(
                f"process='symmetric' has only statistic='cvm'; got {self.statistic!r}. Use "
                "process='auto'."
            )
        return process

    def _preference(self, field: Field) -> Preference:
        return "power" if self._process(field.ndim) == "symmetric" else "periodogram"

    def _procedure(self, case: Case) -> Procedure:
        process = self._process(case.field.ndim)
        if process != "symmetric":
            return CumulativeProcedure(self, case, process)
        if self.alternative is not None or check_side(self.side):
            raise ValueError("Only statistic='directional' takes alternative= or side=.")
        if case.exact and self._has_scores(case):
            return SymmetricScores(self, case, case.exact)
        return SymmetricProcedure(self, case)

    def _report(self, result: Result) -> None:
        self.process_, shape = result.details["process"][0], result.field.shape
        self.components_ = result.details["components"][0] if self.statistic == "smooth" else None
        self.method_ = self._process(len(shape))
        half = [2 * np.pi * k / n for k, n in zip(half_space(shape), shape, strict=True)]
        self.frequencies_ = symmetric_frequencies(shape) if self.method_ == "symmetric" else half

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "process_" in state:
            state.setdefault("method_", state["process"])
        super().__setstate__(state)

    def _hypotheses(self) -> tuple[str, str]:
        return f"the spectrum is that of {self._model_name()}.", "it has some other shape."

    def _summary_rows(self) -> list[tuple[str, object]]:
        return [("Method", f"{STATISTICS[self.statistic]} statistic of the {self.method_} process")]

    def _summary_blocks(self) -> list[Block]:
        blocks = super()._summary_blocks()
        if self.method_ == "symmetric" or self.process_.ndim == 1:
            return blocks
        note = (
            "This statistic depends on the orientation of the field: flipping or transposing it "
            "can change the verdict. That of process='symmetric' does not."
        )
        return [note, *blocks]
