"""The portmanteau statistic of a likelihood fit."""

from functools import partial

import numpy as np

from ..._lattice.frequencies import Frequencies
from ..._precision.moments import Moments
from ..._typing import Array
from ..directions import Direction, aimed_law, check_side, require_df
from ..laws import NestedChiSquare, NullLaw, chi_square_minus_log_p
from ..procedure import Case, Outcome
from ..scores import Projected, ScoreProcedure
from ..whitening import Whitened
from .options import PortmanteauOptions, lag_radii, whitened_lags

#: A combination of forms is a direction of its own if the model's scores leave it this share of
#: its variance. A score can be all but a sum of lags.
_NEW = 1e-4


class WhitenedProcedure(ScoreProcedure):
    """The scores for the lags that the model lacks, squared in the metric of their covariance."""

    standardises = True

    def __init__(self, options: PortmanteauOptions, case: Case, exact: Whitened):
        shape, family = case.field.shape, exact.model.family
        self.side, self.aimed = check_side(options.side), options.alternative is not None
        self.radii = lag_radii(
            options, shape, len(family.free), "frequency" if len(shape) > 1 else "time"
        )
        lags, aims = whitened_lags(options, self.radii, shape), None
        if options.alternative is not None:
            direction = Direction(options.alternative, family, options._time_axis_for(case))
            aims = partial(_aims, direction, exact.model.theta)
        super().__init__(options, exact, shape, lags, aims)
        lengths = (lags**2).sum(axis=1)
        self.counts = [int(np.sum(lengths <= r**2 + 1e-9)) for r in self.radii]
        if self.aimed:
            self.tested = np.arange(self.forms.n_scores, self.first_lag)
            self.counts = [len(self.tested)]
        if self.side and len(self.tested) != 1:
            raise ValueError(
                f"A one-sided test needs a single direction, but there are {len(self.tested)}. Use "
                "side='two-sided', or an alternative with one free coefficient."
            )

    def statistics(self, forms: Array, moments: Moments) -> Outcome:
        values, covariance = _on_unit_scale(forms, moments, self.tested)
        squares, dfs = np.empty((len(forms), len(self.counts))), np.empty(len(self.counts), int)
        for k, count in enumerate(self.counts):
            variances, vectors = np.linalg.eigh(covariance[:count, :count])
            kept = variances > _NEW
            squares[:, k] = np.square(values[:, :count] @ vectors[:, kept]) @ (1 / variances[kept])
            dfs[k] = kept.sum()
        require_df(dfs[-1])
        if self.side:
            return Outcome(self.side * values[:, 0] / np.sqrt(covariance[0, 0]), {"df": dfs})
        if len(self.counts) == 1:
            return Outcome(squares[:, 0], {"df": dfs})
        minus_log_p = chi_square_minus_log_p(squares, dfs)
        choice = minus_log_p.argmax(axis=1)
        return Outcome(minus_log_p.max(axis=1), {"choice": choice, "df": dfs[choice], "dfs": dfs})

    def details(self, forms: Array) -> dict[str, Array]:
        lags = self.first_lag + np.arange(len(self.lags))
        values, covariance = _on_unit_scale(forms, self.moments, lags)
        left = np.diag(covariance)
        details = {
            "lags": self.lags,
            "radii": np.array(self.radii),
            "zscores": (left > _NEW) * values[0] / np.sqrt(np.maximum(left, _NEW)),
            "correlations": (forms[0] - self.moments.mean)[lags],
        }
        if self.sample is not None and len(self.shape) > 1:
            details["leads"] = self.exact.rough_zscores(self.lags)
        return details

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        if len(self.counts) > 1:
            return NestedChiSquare(tuple(outcome.details["dfs"].tolist()))
        return aimed_law(outcome.details["df"][0], self.side)


def _on_unit_scale(forms: Array, moments: Moments, tested: Array) -> tuple[Array, Array]:
    """The projected forms and their covariance, over each form's deviation before projection."""
    projected, variances = Projected.of(moments, tested), np.diag(moments.covariance)[tested]
    # A lag at which no two cells are observed has no variance.
    scales = np.maximum(variances, 1e-8 * variances.max(initial=1e-200)) ** -0.5
    return projected(forms) * scales, projected.covariance() * np.outer(scales, scales)


def _aims(direction: Direction, theta: Array, grid: Frequencies) -> Array:
    aims = direction(grid, theta[None])[0].copy()
    # Frequency zero is lost with the mean, and may be a pole.
    aims[:, 0] = aims[:, 1]
    return aims
