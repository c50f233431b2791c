"""The numerical side of a test: one statistic on one lattice, for a batch of fields at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._estimators.fitter import Anchor, Fitter
from .._estimators.likelihood import Ratios
from .._resampling.schemes import ResidualScheme, Scheme
from .._typing import Array
from .laws import NullLaw


@dataclass
class Outcome:
    """Statistics, and whatever else is known about each field, by name."""

    statistic: Array
    details: dict[str, Any] = field(default_factory=dict)


@dataclass
class Fit:
    """Coefficients for a batch of fields (one row may serve them all), and their ratios."""

    theta: Array
    ratios: Ratios


class Procedure:
    """One test, set up for one lattice. What the fields hold in their gaps is ignored."""

    #: Why each calibration cannot be used, if it cannot.
    no_asymptotics: str | None = None
    no_bootstrap: str | None = None
    prefers_asymptotics = False
    full_refit = False
    #: How many removed terms the statistic is blind to, since it skips their ordinates.
    n_skipped = 0

    def estimate(self, fields: Array) -> Any:
        """Whatever must be fitted before ``measure``."""
        return None

    def measure(self, fields: Array, fit: Any, detailed: bool = False) -> Outcome:
        raise NotImplementedError

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        raise NotImplementedError

    def null_model(self, values: Array, fit: Any, row: int) -> tuple[Scheme, Any]:
        """How to draw replicates of one field, and what their refits start from."""
        raise NotImplementedError

    def refit(self, fields: Array, start: Any) -> tuple[Any, Array]:
        """The fit of replicates, and which converged."""
        return None, np.ones(len(fields), bool)


class ModelProcedure(Procedure):
    """A statistic of the periodogram's ratios to a fitted spectrum."""

    def __init__(self, fitter: Fitter, full_refit: bool):
        self.fitter = fitter
        self.full_refit = full_refit
        size = fitter.periodogram.size
        # Large-sample laws do not allow for the loss of more than a few of the ordinates.
        if fitter.periodogram.raw and fitter.n_frequencies > 0.9 * size:
            self.n_skipped = size - 1 - fitter.n_frequencies
        if fitter.periodogram.observed is not None:
            self.no_asymptotics = "X has missing cells (NaN)"

    def at(self, fields: Array, theta: Array) -> Fit:
        return Fit(theta, self.fitter.ratios(self.fitter.periodogram(fields), theta))

    def estimate(self, fields: Array) -> Fit:
        ordinates = self.fitter.periodogram(fields)
        theta = self.fitter.estimate(fields, ordinates).theta
        return Fit(theta, self.fitter.ratios(ordinates, theta))

    def scheme(self, values: Array, theta: Array) -> Scheme:
        return ResidualScheme(self.fitter.family, theta, values, self.fitter.periodogram.observed)

    def null_model(self, values: Array, fit: Fit, row: int) -> tuple[Scheme, Anchor]:
        theta = fit.theta[min(row, len(fit.theta) - 1)]
        return self.scheme(values, theta), self.fitter.anchor(theta)

    def refit(self, fields: Array, start: Anchor) -> tuple[Fit, Array]:
        theta, ratios, converged = self.fitter.refit(fields, start, self.full_refit)
        return Fit(theta, ratios), converged


@dataclass
class Replicates:
    """The bootstrap's task: each row holds a replicate's statistic, and whether it converged."""

    procedure: Procedure
    scheme: Scheme
    start: Any
    detrend: Callable[[Array], Array] | None

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        fields = self.scheme(rng, count)
        if self.detrend is not None:
            fields = self.detrend(fields)
        if fields.ndim == 2:
            # Only the time-domain residuals of a series do not remove the mean themselves.
            fields = fields - fields.mean(axis=1, keepdims=True)
        # Resampling few distinct values can give a constant field. The caller counts those.
        with np.errstate(divide="ignore", invalid="ignore"):
            fit, converged = self.procedure.refit(fields, self.start)
            return np.column_stack([self.procedure.measure(fields, fit).statistic, converged])
