"""The portmanteau statistic of a likelihood fit, which gaps and smoothness do not weaken."""

from functools import partial

import numpy as np
from sklearn.base import BaseEstimator

from ..._field.field import Field
from ..._lattice.frequencies import Frequencies
from ..._linalg import inverse_root
from ..._precision.forms import Forms
from ..._resampling.exact import pilot_forms
from ..._resampling.innovations import choose_resampler
from ..._resampling.schemes import Scheme
from ..._typing import Array
from ..directions import Direction, check_side, require_df
from ..laws import chi_square_minus_log_p
from ..procedure import Case, Outcome, Procedure, Replicates
from ..whitening import Whitened
from .options import PortmanteauOptions, lag_radii, whitened_lags

#: The replicates that standardise the statistic: at least so many, and so many for each form.
#: On a large lattice the forms are nearly normal, and each replicate is costly.
_PILOT, _LARGE_PILOT, _LARGE = (400, 12), (100, 4), 10_000
#: A sum of forms is a direction of its own if it keeps this share of its terms' variances.
_NEW = 1e-6


class WhitenedProcedure(Procedure[None]):
    """The scores for the lags that the model lacks, less their regression on its own scores.

    That regression stands in for a refit. It and the scores' covariance come from pilot
    replicates, so they allow for the gaps, the trend and, with sign flips, uneven variance.
    """

    no_asymptotics = "the statistic of a likelihood fit is standardised by simulation"

    def __init__(self, options: PortmanteauOptions, case: Case, exact: Whitened):
        self.exact, self.side = exact, check_side(options.side)
        self.shape, posterior = case.field.shape, exact.posterior
        family, self.aimed = posterior.solver.family, options.alternative is not None
        self.radii = lag_radii(
            options, self.shape, len(family.free), "frequency" if len(self.shape) > 1 else "time"
        )
        self.lags = whitened_lags(options, self.radii, self.shape)
        lengths = (self.lags**2).sum(axis=1)
        self.counts = np.array([np.sum(lengths <= r**2 + 1e-9) for r in self.radii])
        aims = (
            None
            if options.alternative is None
            else partial(_aims, Direction(options.alternative, family), posterior.theta)
        )
        self.forms = Forms(posterior, self.lags, aims)
        self.n_scores = self.forms.n_scores
        self.draws = exact.model.replicates(choose_resampler(options.bootstrap))
        width = len(self.forms.symbols) - 1 + len(self.forms.random) + len(self.lags)
        least, each = _LARGE_PILOT if case.field.n_observed > _LARGE else _PILOT
        pilot = pilot_forms(self.draws, self.forms, max(least, each * width))
        self.mean, self.spread = pilot.mean(axis=0), np.atleast_2d(np.cov(pilot.T))
        self.first_lag = width - len(self.lags)
        tested = (
            np.arange(self.n_scores, self.first_lag)
            if self.aimed
            else np.arange(self.first_lag, width)
        )
        if self.side and len(tested) != 1:
            raise ValueError(
                f"A one-sided test needs a single direction, but there are {len(tested)}. Use "
                "side='two-sided', or an alternative with one free coefficient."
            )
        self.components = self._components(tested)
        self.dfs = np.cumsum(self.components.any(axis=1))[[-1] if self.aimed else self.counts - 1]
        require_df(self.dfs[-1])

    def _components(self, tested: Array) -> Array:
        """Each tested form less its regression on the scores and the earlier ones, standardised.

        A model's score can be all but a sum of lags. What is left of such a form takes huge
        weights and is mostly rounding error, so it is dropped.
        """
        used = np.append(np.arange(self.n_scores), tested)
        rows, variances = np.zeros((len(used), len(self.mean))), np.diag(self.spread)
        for k, form in enumerate(used):
            row = -rows[:k].T @ (rows[:k] @ self.spread[form])
            row[form] += 1
            row -= rows[:k].T @ (rows[:k] @ (self.spread @ row))
            left = row @ self.spread @ row
            if left > _NEW * (row**2 @ variances):
                rows[k] = row / np.sqrt(left)
        return rows[self.n_scores :]

    def estimate(self, fields: Array) -> None:
        return None

    def fit_estimator(
        self, field: Field, fitted: BaseEstimator | None
    ) -> tuple[BaseEstimator, None]:
        return self.exact.estimator, None

    def statistics(self, forms: Array) -> Outcome:
        components = (forms - self.mean) @ self.components.T
        if self.aimed:
            statistic = self.side * components[:, 0] if self.side else (components**2).sum(axis=1)
            return Outcome(statistic, {"df": self.dfs})
        squares = np.cumsum(components**2, axis=1)[:, self.counts - 1]
        if len(self.counts) == 1:
            return Outcome(squares[:, 0], {"df": self.dfs})
        minus_log_p = chi_square_minus_log_p(squares, self.dfs)
        choice = minus_log_p.argmax(axis=1)
        return Outcome(minus_log_p.max(axis=1), {"choice": choice, "df": self.dfs[choice]})

    def measure(self, fields: Array, fit: None, detailed: bool = False) -> Outcome:
        forms = self.forms(self.exact.posterior.dual[None])
        outcome, centred = self.statistics(forms), forms[0] - self.mean
        lags = np.arange(self.first_lag, len(self.mean))
        root = inverse_root(self.spread[: self.n_scores, : self.n_scores])
        shared, whole = root @ self.spread[: self.n_scores, lags], np.diag(self.spread)[lags]
        left = whole - (shared**2).sum(axis=0)
        errors = centred[lags] - root @ centred[: self.n_scores] @ shared
        new = left > _NEW * whole
        zscores = new * errors / np.sqrt(np.where(new, left, 1.0))
        outcome.details.update(
            lags=self.lags, radii=np.array(self.radii), zscores=zscores, correlations=centred[lags]
        )
        return outcome

    def misfit(self, values: Array, fit: None, outcome: Outcome) -> float:
        return self.exact.misfit()

    def replicates(self, case: Case, values: Array, fit: None, row: int) -> Replicates:
        return _Flipped(self)


def _aims(direction: Direction, theta: Array, grid: Frequencies) -> Array:
    aims = direction(grid, theta[None])[0].copy()
    # Frequency zero is lost with the mean, and may be a pole.
    aims[:, 0] = aims[:, 1]
    return aims


class _Flipped:
    scheme: Scheme

    def __init__(self, procedure: WhitenedProcedure):
        self.whitened, self.scheme = procedure, procedure.draws

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        procedure = self.whitened
        statistic = procedure.statistics(
            procedure.forms(procedure.draws.duals(rng, count))
        ).statistic
        return np.column_stack([statistic, np.ones(count)])
