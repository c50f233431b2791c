"""The specification tests of Hidalgo and Seo."""

import numpy as np

from ..procedure import Case
from ..runner import Result
from .procedure import STATISTICS, CumulativeProcedure, LatticeOptions, half_space


class LatticeSpecTest(LatticeOptions):
    """Test whether a model's spectrum is right, by cumulative sums over the frequencies.

    The method is that of Hidalgo and Seo, for any number of axes. The statistic depends on the
    order of the axes; :class:`PortmanteauTest` does not, and usually has more power. ``score``
    returns the statistic, so greater is worse: searches need a scorer from
    :mod:`skspatial_spec.model_selection`.

    Parameters
    ----------
    model : SpectralModel or estimator, optional
        White noise by default. A bare model is fitted by debiased Whittle on fields and by
        Whittle on series, or by :class:`LikelihoodEstimator` where the periodogram would lose, as
        with gaps, smooth data, seasons, differences or many terms in the trend.
        The published test takes ``WhittleEstimator(model, "hann")``
        and ``bootstrap="iid"``.
    process : {"martingale", "tp"}, default="martingale"
        Bartlett's Tp process needs the bootstrap; its martingale transform does not.
    statistic : {"cvm", "ks", "smooth", "directional"}, default="cvm"
        The process's mean square, its supremum, the sum of its first squared components, or
        its projection on the drift that ``alternative`` would give it.
    n_components : int or tuple of int, optional
        Components on each axis. The smooth test takes 3 by default (2 from three axes up), and
        the directional test takes all.
    alternative : SpectralModel or callable, optional
        For the directional test: a model, as in :class:`PortmanteauTest`, or the departure of
        the log spectrum as a function of frequencies of shape (n, ndim).
    side : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of that departure. The two-sided statistic is a square.
    refit : {"one-step", "full"}, default="one-step"
        How replicates are re-estimated.
    calibration, bootstrap, n_bootstrap, detrender, n_jobs, random_state, verbose
        See :class:`BaseSpecTest`, which also lists the common attributes.

    Attributes
    ----------
    process_ : ndarray
        The process, on the mesh of ``frequencies_``.
    frequencies_ : list of ndarray
        The frequencies along each axis, in radians.
    components_ : ndarray or None
        For the smooth statistic, the terms whose squares it sums, with ``n_components`` along
        each axis. Those of the martingale process are about independent and standard normal if
        the model is right and the variance even. Later ones answer to finer detail in the spectrum.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> LatticeSpecTest(n_bootstrap=99, random_state=0).fit(load_wheat().data).pvalue_
    0.01
    """

    _title = "Lattice specification test"

    def _procedure(self, case: Case) -> CumulativeProcedure:
        return CumulativeProcedure(self, case)

    def _report(self, result: Result) -> None:
        self.process_, shape = result.details["process"][0], result.field.shape
        self.components_ = result.details["components"][0] if self.statistic == "smooth" else None
        self.frequencies_ = [
            2 * np.pi * k / n for k, n in zip(half_space(shape), shape, strict=True)
        ]

    def _hypotheses(self) -> tuple[str, str]:
        return f"the spectrum is that of {self._model_name()}.", "it has some other shape."

    def _summary_rows(self) -> list[tuple[str, object]]:
        return [("Method", f"{STATISTICS[self.statistic]} statistic of the {self.process} process")]
