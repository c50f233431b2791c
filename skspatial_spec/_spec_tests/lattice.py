"""The specification tests of Hidalgo and Seo."""

from typing import Any

import numpy as np

from .._lattice.field import Field
from .._typing import Seed
from .lattice_procedure import STATISTICS, CumulativeProcedure
from .model_test import ModelTest


class LatticeSpecTest(ModelTest):
    """Test whether a model's spectrum is right, by cumulative sums over the frequencies.

    The method is that of Hidalgo and Seo, for any number of axes. The statistic depends on the
    order of the axes; :class:`PortmanteauTest` does not, and usually has more power. ``score``
    returns the statistic, so greater is worse: searches need a scorer from
    :mod:`skspatial_spec.model_selection`.

    Parameters
    ----------
    model : SpectralModel or estimator, optional
        White noise by default. A bare model is fitted by debiased Whittle on fields, and by
        Whittle on complete series. The published test takes ``WhittleEstimator(model, "hann")``.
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
    calibration, n_bootstrap, detrender, n_jobs, random_state, verbose
        See :class:`BaseSpecTest`, which also lists the common attributes.

    Attributes
    ----------
    process_ : ndarray
        The process, on the mesh of ``frequencies_``.
    frequencies_ : list of ndarray
        The frequencies along each axis, in radians.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> LatticeSpecTest(n_bootstrap=99, random_state=0).fit(load_wheat().data).pvalue_
    0.01
    """

    _title = "Lattice specification test"

    def __init__(
        self,
        model: Any = None,
        process: str = "martingale",
        statistic: str = "cvm",
        *,
        n_components: Any = None,
        alternative: Any = None,
        side: str = "two-sided",
        refit: str = "one-step",
        calibration: str = "auto",
        n_bootstrap: int = 999,
        detrender: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ):
        self.model = model
        self.process = process
        self.statistic = statistic
        self.n_components = n_components
        self.alternative = alternative
        self.side = side
        self.refit = refit
        self._store(calibration, n_bootstrap, detrender, n_jobs, random_state, verbose)

    def _procedure(self, field: Field, exog: Any) -> CumulativeProcedure:
        return CumulativeProcedure(*self._fitting(field), self)

    def _report(
        self, field: Field, procedure: CumulativeProcedure, details: dict[str, Any]
    ) -> None:
        self.process_ = details["process"][0]
        self.frequencies_ = [
            2 * np.pi * k / n for k, n in zip(procedure.indices, field.shape, strict=True)
        ]

    def _hypotheses(self) -> tuple[str, str]:
        return f"the spectrum is that of {self._model_name()}.", "it has some other shape."

    def _summary_rows(self) -> list[tuple[str, Any]]:
        return [("Method", f"{STATISTICS[self.statistic]} statistic of the {self.process} process")]
