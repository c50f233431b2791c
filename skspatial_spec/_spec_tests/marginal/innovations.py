"""The marginal test of a model's innovations."""

import math
from dataclasses import dataclass

import numpy as np

from ..._families.simulation import Embedding
from ..._spectral.completion import Completion
from ..._spectral.residuals import whiten
from ..._typing import Array
from ..misfit import from_law
from ..model_test import Fit, ModelProcedure, ModelTest
from ..procedure import Case, Outcome
from .procedure import StandardLaw, standardise

#: With fewer interior cells than this, those at the edge are tested too.
_FEWEST_INTERIOR = 10


@dataclass
class LawScheme:
    """Draw innovations from the null law, and colour them."""

    law: StandardLaw
    embedding: Embedding

    def __post_init__(self) -> None:
        self.cells = math.prod(self.embedding.size)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        noise = self.law.law.rvs(size=(count, *self.embedding.size), random_state=rng)
        return self.embedding.colour((noise - self.law.mean) / self.law.std)


class InnovationsProcedure(ModelProcedure):
    """The Anderson-Darling statistic of the whitened field, against draws from the fitted model.

    Replicates are refitted and whitened as the data are, so they share what the estimate, the
    edges and the gaps do to the residuals.
    """

    method = "innovations"
    has_estimation_effect = False

    def __init__(self, test: ModelTest, case: Case, law: StandardLaw):
        super().__init__(test, case)
        if case.exact and case.field.ndim > 1 and law.name != "norm":
            raise ValueError(
                "On a field, the innovations of a likelihood fit are mixtures of the model's own, "
                "so only dist='norm' can be tested. Use a Whittle estimator for another law."
            )
        self.no_asymptotics = "the statistic's law depends on the model and on dist"
        self.standard, self.observed = law, case.field.observed
        family, shape = self.fitter.family, case.field.shape
        #: The cells that count: not the outermost, whose neighbours were not seen.
        self.kept = np.zeros(shape, bool)
        reach = [max(lag, 1) * bool(family.names) for lag in family.extent]
        margins = [min(m, n // 4) for m, n in zip(reach, shape, strict=True)]
        self.kept[tuple(slice(m, n - m) for m, n in zip(margins, shape, strict=True))] = True
        if self.observed is not None:
            self.kept &= self.observed
            if self.kept.sum() < _FEWEST_INTERIOR:
                self.kept = self.observed
        self.completion = None if self.observed is None else Completion(family, self.observed)

    def scheme(self, values: Array, theta: Array) -> LawScheme:
        embedding = Embedding(self.fitter.family, theta, values.shape)
        embedding.warn_if_inexact()
        return LawScheme(self.standard, embedding)

    def innovations(self, fields: Array, theta: Array) -> Array:
        family = self.fitter.family
        if not family.names:
            return fields
        fields = self.fitter.periodogram.centre(fields)
        if self.completion is not None:
            return self.completion.innovations(fields, theta)
        rows = zip(np.broadcast_to(theta, (len(fields), theta.shape[1])), fields, strict=True)
        return np.array([whiten(family, *row, wrap=False) for row in rows])

    def misfit(self, values: Array, fit: Fit, outcome: Outcome) -> float:
        return from_law(
            self.standard.cdf(standardise(outcome.details["innovations"], self.kept)[0])
        )

    def measure(self, fields: Array, fit: Fit, detailed: bool = False) -> Outcome:
        residuals = self.innovations(fields, fit.theta)
        z = np.sort(standardise(residuals, self.kept), axis=1)
        n = z.shape[1]
        # Errors of estimation can put a residual just outside a bounded law's support.
        below = np.clip(self.standard.cdf(z), n**-2.0, 1 - n**-2.0)
        odd = 2.0 * np.arange(n) + 1
        statistic = -n - (np.log(below) @ odd + np.log1p(-below) @ odd[::-1]) / n
        details = {"innovations": np.where(self.kept, residuals, np.nan)} if detailed else {}
        return Outcome(statistic, details)
