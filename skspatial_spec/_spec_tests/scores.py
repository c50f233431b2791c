"""Tests of a likelihood fit by its scores for lags, which gaps and smoothness do not weaken."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from .._checks import check_choice
from .._field.field import Field
from .._lattice.frequencies import Frequencies
from .._lattice.lags import pair_shares, products_at
from .._linalg import inverse_root
from .._precision.forms import Forms
from .._precision.moments import Moments, exact_moments
from .._resampling.exact import ExactDraws, known_innovations
from .._resampling.innovations import choose_resampler, iid, wild
from .._resampling.schemes import Scheme
from .._typing import Array
from .misfit import Correlations, corrected, misfit_lags
from .model_test import REFITS, ModelTest
from .procedure import Case, Outcome, Procedure, Simulate
from .whitening import Whitened

#: Up to this number of observed cells the moments are exact, at about the cost of the bootstrap.
EXACT_CELLS = 600
#: Simulated moments rest on at least the first number of replicates, and the second for each form
#: that is standardised. Control variates need the third for each.
_LEAST_REPLICATES, _REPLICATES_PER_FORM, _PER_CONTROL = 100, 3, 7
_FOLDS = 10
#: A combination of the model's scores with a smaller share of their variance is rounding error.
_COLLINEAR = 1e-7


@dataclass(frozen=True)
class Projected:
    """The tested forms, less their mean and less what a refit of the model would take from them."""

    moments: Moments
    #: From the centred forms to the tested ones.
    weights: Array

    @classmethod
    def of(cls, moments: Moments, tested: Array) -> "Projected":
        n_scores = moments.information.shape[1]
        root = inverse_root(moments.information[:n_scores], tolerance=_COLLINEAR)
        weights = np.eye(len(moments.mean))[tested]
        weights[:, :n_scores] -= moments.information[tested] @ root.T @ root
        return cls(moments, weights)

    def __call__(self, forms: Array) -> Array:
        return (forms - self.moments.mean) @ self.weights.T

    def covariance(self) -> Array:
        weights = self.weights[:, : len(self.moments.covariance)]
        return weights @ self.moments.covariance @ weights.T


@dataclass(eq=False, repr=False)
class _Replicates:
    scheme: Scheme
    draws: ExactDraws
    forms: Forms
    #: The lags at which the innovations' own products follow the forms, and the cells that count.
    lags: Array | None = None
    known: Array | None = None

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        if self.lags is None:
            return self.forms(self.draws.duals(rng, count))
        noise = self.draws.noise(rng, count)
        forms = self.forms(self.draws.duals_of(noise))
        return np.hstack([forms, products_at(noise * self.known, self.lags)])


class ScoreProcedure(Procedure[None]):
    """A subclass turns the forms into its statistic, given their moments.

    The moments are exact on a small lattice. On a larger one they are those of the bootstrap's
    own replicates, so their error falls with ``n_bootstrap``.
    """

    #: The positions of the forms that the statistic is made of.
    tested: Array
    #: Whether the statistic needs their covariance. Its large-sample law always does.
    standardises = False

    def __init__(
        self,
        test: ModelTest,
        exact: Whitened,
        shape: tuple[int, ...],
        lags: Array,
        aims: Callable[[Frequencies], Array] | None = None,
    ):
        check_choice("refit", test.refit, REFITS)
        self.exact, self.posterior = exact, exact.model.symmetric
        self.shape, self.lags = shape, lags
        self.resampler, self.count = choose_resampler(test.bootstrap), test.n_bootstrap
        if test.calibration != "asymptotic":
            self.no_asymptotics = "the bootstrap costs no more than the law does"
        # The misfit may need lags that the test does not. They come last.
        self.misfit_lags = misfit_lags(shape)
        places = dict.fromkeys(map(tuple, np.vstack([lags, self.misfit_lags]).tolist()))
        self.forms = Forms(self.posterior, np.array(list(places)).reshape(-1, len(shape)), aims)
        self.first_lag = self.forms.width - len(places)
        positions = {lag: self.first_lag + k for k, lag in enumerate(places)}
        self.for_misfit = [positions[tuple(lag)] for lag in self.misfit_lags.tolist()]
        self.tested = self.first_lag + np.arange(len(lags))
        self.sample: Array | None = None

    def statistics(self, forms: Array, moments: Moments) -> Outcome:
        raise NotImplementedError

    def details(self, forms: Array) -> dict[str, Array]:
        """What the test reports of the data's forms."""
        raise NotImplementedError

    def prepare(self, simulate: Simulate) -> None:
        solver = self.posterior.solver
        needed = self.standardises or self.no_asymptotics is None
        count = (self.first_lag + len(self.lags)) * needed
        if solver.exact and solver.n_observed <= EXACT_CELLS:
            squares = known_innovations(self.posterior)[0][solver.observed] ** 2
            flipped = self.resampler is not iid
            self.moments = exact_moments(self.posterior, self.forms, squares, flipped, count)
        else:
            least = max(_LEAST_REPLICATES, _REPLICATES_PER_FORM * count)
            task, controls = self._replicates(), np.empty(0)
            brief = self.count < _LEAST_REPLICATES
            if count and not brief and solver.exact and self.resampler is wild:
                # The innovations' products nearly equal the forms, and have known moments.
                least = max(least, _PER_CONTROL * len(self.lags))
                errors, task.known = known_innovations(self.posterior)
                kept, task.lags = errors[task.known], self.lags
                squares = ((errors - kept.mean()) / kept.std() * task.known) ** 2
                controls = products_at(squares[None], self.lags)[0]
            self.sample = simulate(task, least)
            # The data and each replicate are measured by as many replicates, and never by their
            # own. Moments from fewer would give larger statistics.
            folds = [self.sample[fold::_FOLDS] for fold in range(_FOLDS)]
            self.without = Moments.without_each(folds, self.forms.n_scores, controls)
            self.moments = self.without[0]

    def _replicates(self) -> _Replicates:
        draws = ExactDraws(self.posterior, self.resampler)
        return _Replicates(draws, draws, self.forms)

    def bootstrap(
        self, case: Case, values: Array, fit: None, row: int, simulate: Simulate
    ) -> Array:
        if self.sample is None:
            statistics = self.statistics(simulate(self._replicates(), 1), self.moments).statistic
        else:
            statistics = np.empty(self.count)
            for fold, others in enumerate(self.without[: self.count]):
                own = self.sample[fold : self.count : _FOLDS, : self.forms.width]
                statistics[fold::_FOLDS] = self.statistics(own, others).statistic
        return np.column_stack([statistics, np.ones(len(statistics))])

    def estimate(self, fields: Array) -> None:
        return None

    def fit_estimator(
        self, field: Field, fitted: BaseEstimator | None
    ) -> tuple[BaseEstimator, None]:
        return self.exact.estimator, None

    def measure(self, fields: Array, fit: None, detailed: bool = False) -> Outcome:
        forms = self.forms(self.posterior.dual[None])
        outcome = self.statistics(forms, self.moments)
        outcome.details.update(self.details(forms), forms=forms[0])
        return outcome

    def correlations(self, fit: None, outcome: Outcome) -> Correlations:
        """Edges and gaps leave fewer pairs of cells, which shrinks a form and its variance."""
        seen = self.posterior.solver.observed
        shares = pair_shares(seen, self.misfit_lags)
        raw, mean = outcome.details["forms"][self.for_misfit], self.moments.mean[self.for_misfit]
        values = corrected(self.shape, raw, (raw - mean) / np.sqrt(np.maximum(shares, 0.1)))
        cells = self.posterior.regression.problem.dof
        share = max(float(shares.mean()), 0.1) if len(shares) else 1.0
        return Correlations(self.shape, values, cells, self.forms.n_scores, share)
