"""The numerical side of a test: one statistic on one lattice, for a batch of fields at once."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeAlias, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from .._field.field import Field
from .._resampling.schemes import Scheme
from .._trend.design import Detrend
from .._trend.trend import Detrended
from .._typing import Array
from .laws import NullLaw
from .misfit import Correlations
from .whitening import Whitened

FitT = TypeVar("FitT")
#: Runs a bootstrap's task for the test's number of replicates, or the given number if greater.
Simulate: TypeAlias = Callable[["Replicates", int], Array]


@dataclass(frozen=True)
class Case:
    """One field as a test takes it, with all that has been decided about it."""

    residuals: Detrended
    #: Whether it is a series too smooth for an untapered periodogram.
    smooth: bool = False
    #: An estimator that is already fitted, to be used in place of a new fit.
    fitted: BaseEstimator | None = None
    #: The likelihood fit, if ``residuals`` holds its innovations.
    exact: Whitened | None = None

    @property
    def field(self) -> Field:
        return self.residuals.field


@dataclass
class Outcome:
    """Statistics, and whatever else is known about each field, by name."""

    statistic: Array
    details: dict[str, Array] = dataclasses.field(default_factory=dict)


class Procedure(Generic[FitT]):
    """One test, set up for one lattice. What the fields hold in their gaps is ignored."""

    #: Why each calibration cannot be used, if it cannot.
    no_asymptotics: str | None = None
    no_bootstrap: str | None = None
    prefers_asymptotics = False
    #: How many removed terms the statistic is blind to, since it skips their ordinates.
    n_skipped = 0

    def prepare(self, simulate: Simulate) -> None:
        """Draw any replicates that the statistic itself needs."""

    def errors(self, case: Case) -> Field:
        """The detrended field, less any regression that is fitted together with the model."""
        return case.field

    def values(self, field: Field) -> Array:
        return field.standardised()[0]

    def estimate(self, fields: Array) -> FitT:
        """Whatever must be fitted before ``measure``, without standard errors or warnings."""
        raise NotImplementedError

    def fit_estimator(
        self, field: Field, fitted: BaseEstimator | None
    ) -> tuple[BaseEstimator, FitT]:
        """The same for one field, with the public estimator, which may be fitted already."""
        raise NotImplementedError

    def measure(self, fields: Array, fit: FitT, detailed: bool = False) -> Outcome:
        raise NotImplementedError

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        raise NotImplementedError

    def large_law(self, outcome: Outcome, row: int, values: Array, fit: FitT) -> NullLaw:
        """The law on a large lattice, whose ``values`` can tell how uneven its variance is."""
        return self.law(outcome, row)

    def misfit(self, values: Array, fit: FitT, outcome: Outcome) -> float:
        """For one field, the log-likelihood per cell that the alternative would gain."""
        raise NotImplementedError

    def correlations(self, fit: FitT, outcome: Outcome) -> Correlations | None:
        """One field's residual correlations, if they measure the misfit in place of ``misfit``."""
        return None

    def doubt(self, estimator: BaseEstimator) -> str | None:
        """After the fit: why the large-sample law should not be trusted here, if so."""
        return None

    def replicates(self, case: Case, values: Array, fit: FitT, row: int) -> "Replicates":
        """The bootstrap of one field of the batch."""
        raise NotImplementedError

    def bootstrap(
        self, case: Case, values: Array, fit: FitT, row: int, simulate: Simulate
    ) -> Array:
        """Each row holds a replicate's statistic, and whether it converged."""
        return simulate(self.replicates(case, values, fit, row), 1)


class Replicates(Protocol):
    """The bootstrap's task: each row holds a replicate's statistic, and whether it converged."""

    scheme: Scheme

    def __call__(self, rng: np.random.Generator, count: int) -> Array: ...


@dataclass(eq=False, repr=False)
class Refitted(Generic[FitT]):
    """Replicates that are detrended and fitted as the data were."""

    procedure: Procedure[FitT]
    scheme: Scheme
    detrend: Detrend | None
    refit: Callable[[Array], tuple[FitT, Array]]

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        fields = self.scheme(rng, count)
        if self.detrend is not None:
            fields = self.detrend(fields)
        if fields.ndim == 2:
            # Only the time-domain residuals of a series do not remove the mean themselves.
            fields = fields - fields.mean(axis=1, keepdims=True)
        # Resampling few distinct values can give a constant field. The caller counts those.
        with np.errstate(divide="ignore", invalid="ignore"):
            fit, converged = self.refit(fields)
            return np.column_stack([self.procedure.measure(fields, fit).statistic, converged])
