"""The adjusted means of each factor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from ..._estimators.likelihood import LikelihoodEstimator
from ..._summary import Block, Heading, Table
from ..._trend.design import REMOVED_MEANS
from .base import Content, Finding, Section, Study, best_posterior


@dataclass(frozen=True)
class FactorMeans:
    factor: str
    levels: list[str]
    means: list[float]
    stderr: list[float]
    sed: list[list[float]]
    average_sed: float


@dataclass(frozen=True)
class AdjustedMeans(Finding):
    adjusted_means: Sequence[FactorMeans] = ()

    section, failure = Section.TABLES, "There are no adjusted means."

    @classmethod
    def find(cls, study: Study) -> Self:
        if (posterior := best_posterior(study.ranking)) is None:
            return cls()
        estimator = cast(LikelihoodEstimator, study.ranking.best.estimator)
        factors, tables = posterior.regression.design.factors, []
        for name in sorted(factors, key=lambda name: len(factors[name].levels)):
            if not name.startswith(REMOVED_MEANS):
                with study.ranking.guarded(f"There are no adjusted means for {name}."):
                    found = estimator.adjusted_means(name)
                    levels = [str(level) for level in found.levels]
                    lists = {key: found[key].tolist() for key in ("means", "stderr", "sed")}
                    tables.append(FactorMeans(name, levels, **lists, average_sed=found.average_sed))
        return cls(tables)

    def words(self, content: Content) -> Iterator[Block]:
        for found in self.adjusted_means:
            order = np.argsort(-np.array(found.means), kind="stable")
            rows = [(found.levels[k], f"{found.means[k]:.5g}", found.stderr[k]) for k in order]
            yield Heading(f"Adjusted means for {found.factor}")
            yield Table(rows, (found.factor, "mean", "std. error"))
            if len(seds := np.array(found.sed)[np.triu_indices(len(order), 1)]):
                yield (
                    f"The standard error of a difference is {found.average_sed:.4g} on average, "
                    f"and from {seds.min():.4g} to {seds.max():.4g}. Two means differ at the 5% "
                    f"level if they are about {1.96 * found.average_sed:.3g} apart, with no "
                    "allowance for the many pairs."
                )
