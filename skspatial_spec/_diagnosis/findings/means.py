"""The adjusted means of each factor and interaction, and which of them differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import stats

from ..._estimators.effects import adjusted_means
from ..._estimators.pairs import pair_pvalues
from ..._summary import Block, Heading, Table
from ..._trend.design import REMOVED_MEANS
from ..level_plot import draw_levels
from ..pictures import Fitted, Picture
from .anova import Anova
from .base import Content, Finding, Section, Study, best_model
from .design import TrialDesign


@dataclass(frozen=True)
class FactorMeans:
    factor: str
    levels: list[str]
    means: list[float]
    #: From format 3 on, the quasi standard errors.
    stderr: list[float]
    sed: list[list[float]]
    average_sed: float
    #: Each mean's whole error, with that of the field's level. Earlier formats have none of these.
    total_stderr: list[float] | None = None
    df: list[list[float]] | None = None
    #: None if the comparison is withheld.
    pvalues: list[list[float]] | None = None


@dataclass(frozen=True)
class AdjustedMeans(Finding):
    adjusted_means: Sequence[FactorMeans] = ()

    section, failure = Section.TABLES, "There are no adjusted means."

    @classmethod
    def find(cls, study: Study) -> Self:
        if (model := best_model(study.ranking)) is None:
            return cls()
        design, trial, tables = model.regression.design, study.get(TrialDesign), []
        # A grouping's label means nothing outside the term that it is nested in.
        terms = [term.name for term in design.fixed]
        names = [name for name in design.factors if name in terms or not trial.withholds(name)]
        joint = [term.name for term in design.fixed if len(term.factors) > 1 and not term.slopes]
        for name in [*names, *(name for name in joint if not trial.withholds(name))]:
            if name.startswith(REMOVED_MEANS):
                continue
            with study.ranking.guarded(f"There are no adjusted means for {name}."):
                found = adjusted_means(model, name)
                tables.append(
                    FactorMeans(
                        name,
                        [str(level) for level in found.levels],
                        found.means.tolist(),
                        found.quasi_stderr.tolist(),
                        found.sed.tolist(),
                        found.average_sed,
                        found.stderr.tolist(),
                        found.df.tolist(),
                        None if trial.withholds(name) else found.pvalues.tolist(),
                    )
                )
        return cls(sorted(tables, key=lambda table: (table.pvalues is not None, len(table.levels))))

    def words(self, content: Content) -> Iterator[Block]:
        for found in self.adjusted_means:
            order = np.argsort(-np.array(found.means), kind="stable")
            rows = [(found.levels[k], f"{found.means[k]:.5g}", found.stderr[k]) for k in order]
            yield Heading(f"Adjusted means for {found.factor}")
            if found.df is not None and found.pvalues is None:
                yield Table([row[:2] for row in rows], (found.factor, "mean"))
                yield (
                    f"The levels of {found.factor} are not compared. Each has one patch of ground, "
                    "or other fixed terms use up its units, so a difference between them cannot be "
                    "told from one in the soil."
                )
                continue
            yield Table(rows, (found.factor, "mean", "std. error"))
            if len(order) > 1:
                yield " ".join(_comparison(found, content))

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        return shown + [
            Picture(
                "Each adjusted mean, within one standard error. Bars that overlap show no "
                "difference.",
                partial(draw_levels, f"Means for {row.factor}", row.levels, row.means, row.stderr),
            )
            for row in self.adjusted_means
            if row.pvalues is not None
        ]


def _comparison(found: FactorMeans, content: Content) -> Iterator[str]:
    pairs, means, sed = (
        np.triu_indices(len(found.means), 1),
        np.array(found.means),
        np.array(found.sed),
    )
    yield (
        f"The standard error of a difference is {found.average_sed:.4g} on average, and from "
        f"{sed[pairs].min():.4g} to {sed[pairs].max():.4g}."
    )
    if found.df is None:
        yield (
            f"Two means differ at the 5% level if they are about {1.96 * found.average_sed:.3g} "
            "apart, with no allowance for the many pairs."
        )
        return
    df, alpha = np.array(found.df), content.alpha
    least = stats.t.isf(alpha / 2, df[pairs]) * sed[pairs]
    low, high = (f"{x:.3g}" for x in (least.min(), least.max()))
    t = (means[:, None] - means) / (sed + np.eye(len(sed)))
    plain, holm = (np.sum(pair_pvalues(t, df, how)[pairs] <= alpha) for how in ("none", "holm"))
    yield (
        f"The least significant difference at the {100 * alpha:g}% level is "
        f"{low if low == high else f'from {low} to {high}'}. By it, {plain} of the {len(least)} "
        f"pairs differ; allowing for their number (Holm), {holm} do. The errors in the table leave "
        "out what all the means share."
    )
    for row in content.get(Anova).anova:
        matters = row.pvalue is not None and row.pvalue <= alpha
        if matters and set(found.factor.split(":")) < set(row.term.split(":")):
            yield f"Since {row.term} matters, these means average over real differences."
