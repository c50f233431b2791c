"""A fit by the likelihood, with a trend that is estimated from the field in hand."""

import math
from functools import cached_property

import numpy as np

from .._families.kernel import KernelFamily
from .._field.field import Field
from .._lattice.boxcox import BoxCox
from .._lattice.periodograms import Periodogram
from .._lattice.roughness import variance_factors
from .._precision.kenward_roger import KenwardRoger
from .._precision.posterior import Posterior
from .._precision.regression import Regression
from .._precision.solver import Profile, Solver, spread
from .._precision.symmetric import symmetric
from .._resampling.exact import ExactDraws, known_innovations
from .._resampling.innovations import Resampler
from .._spectral.fitter import Fitter
from .._summary import some
from .._trend.removed import kept_ordinates
from .._typing import Array
from .criteria import Basis, Likelihood
from .model import FittedModel


class LikelihoodModel(FittedModel):
    """``judged`` is the level of accuracy at which an approximate likelihood is reported."""

    def __init__(
        self, solver: Solver, regression: Regression, theta: Array, sigma2: float, judged: int = 0
    ):
        super().__init__(regression.field, solver.family, theta, sigma2)
        self.solver, self.regression, self.judged = solver, regression, judged
        #: The field before any transformation.
        self.given = self.field
        #: Whether prediction errors follow the local roughness.
        self.local = False

    def of_transformed(self, given: Field, scale: BoxCox) -> "LikelihoodModel":
        """Say that this model's field is a transformation of the one given."""
        self.given, self.scale = given, scale
        return self

    @classmethod
    def of(cls, posterior: Posterior, judged: int = 0) -> "LikelihoodModel":
        """With the scale that suits the posterior's own field."""
        sigma2 = posterior.regression.sigma2(posterior.profile)
        model = cls(posterior.solver, posterior.regression, posterior.theta, sigma2, judged)
        model.posterior = posterior
        return model

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.solver, self.regression, self.theta)

    @cached_property
    def symmetric(self) -> Posterior:
        """The posterior whose innovations, on a field, have no starting corner."""
        return symmetric(self.posterior)

    @cached_property
    def judged_profile(self) -> Profile:
        solver = self.solver.at_level(self.judged)
        if solver is self.solver:
            return self.posterior.profile
        return Posterior(solver, self.regression, self.theta).profile

    @cached_property
    def kenward_roger(self) -> KenwardRoger:
        return KenwardRoger(self.posterior)

    def _on_lattice(self, values: Array) -> Array:
        return spread(values[None], self.solver.observed)[0]

    def detrended(self) -> Field:
        return self.posterior.detrended()

    def trend_errors(self) -> Array:
        return self.posterior.trend_errors().reshape(-1, *self.field.shape)

    def innovations(self) -> Array:
        return self.field.with_gaps(self._on_lattice(self.posterior.innovations()))

    def leave_one_out(self) -> Array:
        return self._on_lattice(self.posterior.leave_one_out()) / math.sqrt(self.sigma2)

    def standardised(self) -> tuple[Array, Array]:
        errors, known = known_innovations(self.symmetric)
        return np.where(known, errors, np.nan), self.leave_one_out()

    def replicates(self, resampler: Resampler) -> ExactDraws:
        return ExactDraws(self.posterior, resampler)

    def fitter(self, field: Field) -> Fitter:
        periodogram = Periodogram(field.shape, field.observed)
        return Fitter(self.family, periodogram, True, 1, kept_ordinates(field))

    def log_likelihood(self) -> float:
        # The Jacobian is that of the contrasts, or the best power would depend on the units.
        share = self.regression.problem.dof / self.field.n_observed
        value = self.regression.log_likelihood(self.judged_profile, self.sigma2)
        return value + share * self.scale.log_jacobian(self.given.values)

    def likelihood(self) -> Likelihood:
        regression, problem, value = self.regression, self.regression.problem, self.log_likelihood()
        count = self.family.n_estimated + 1 + len(regression.kept) - problem.restricted
        count += len(self.solver.random)
        if isinstance(self.family, KernelFamily):
            count -= self.family.hyperparameters.fix(self.sigma2)
        exact = self.solver.exact if self.family.names and self.field.ndim > 1 else None
        basis = Basis("exact", regression.contrasts(), self.given.digest(), exact=exact)
        return Likelihood(value, value / self.field.n_observed, problem.dof, count, basis)

    def predictable(self) -> Array:
        cells = np.arange(self.field.values.size)
        return self.regression.predictable(cells).reshape(self.field.shape)

    def predict(
        self, wanted: Array, n_draws: int, rng: np.random.Generator | None
    ) -> tuple[Array, Array]:
        self._require_trend(np.flatnonzero(wanted))
        among = np.flatnonzero(wanted[~self.solver.observed])
        variance = self.posterior.variance(among, n_draws, rng) if rng else np.zeros(len(among))
        return self.posterior.predict()[among], variance * (self._scales(wanted) if rng else 0)

    def _scales(self, cells: Array) -> Array | float:
        """What stands for ``sigma2`` in the errors at the cells of a mask."""
        if not self.local:
            return self.sigma2
        return self.sigma2 * variance_factors(self.leave_one_out(), self.solver.observed)[cells]

    def draw_gaps(self, rng: np.random.Generator, count: int) -> Array:
        """Rows over the gaps, from their law given the observed cells."""
        mean = self.predict(~self.solver.observed, 0, None)[0]
        return mean + np.sqrt(self._scales(~self.solver.observed)) * self.posterior.errors(
            rng, count
        )

    def noise(self) -> tuple[Array, Array]:
        noise, variance = self.posterior.noise()
        return noise, self.sigma2 * variance

    def _require_trend(self, cells: Array) -> None:
        design, unknown = self.regression.design, ~self.regression.predictable(cells)
        if not unknown.any():
            return
        lacking = design.lacking[:, cells].any(axis=1)
        names = np.array(design.names[len(design.terms) :], object)[lacking]
        cause = f"no observed cell tells the effect of {some(design.aliased)}. Drop that term"
        if covariates := list(dict.fromkeys(name.partition("[")[0] for name in names)):
            cause = (
                f"the covariate {some(covariates)} is missing there, or has a level that was never "
                "observed. Supply exog at those cells"
            )
        first = tuple(int(k) for k in np.unravel_index(cells[unknown][0], self.field.shape))
        raise ValueError(
            f"{unknown.sum()} cells cannot be predicted, the first at {first}: {cause}, or leave "
            "them out with impute(X, where=...)."
        )
