"""The adjusted means of each factor and interaction, and which of them differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import stats

from ..._estimators.effects import adjusted_means
from ..._estimators.pairs import pair_pvalues
from ..._field.covariates import as_formula, named_columns
from ..._lattice.boxcox import BoxCox
from ..._summary import Block, Heading, Table, some
from ..._trend.design import REMOVED_MEANS
from ...results import AdjustedMeansResult
from ..level_plot import draw_kinds, draw_levels
from ..pictures import Fitted, Picture
from ..plan import Plan
from .anova import Anova
from .base import Content, Finding, Section, Study, best_model
from .design import TrialDesign

#: Quasi standard errors describe the differences if none of their errors is off by more than this.
_QUASI_TOLERANCE = 0.1
#: A sentence names at most so many levels.
_NAMED = 12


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
    #: After a transformation, the means on the data's scale.
    back_transformed: list[float] | None = None
    #: Where the quasi standard errors fail an interaction, the error of each kind of difference.
    sed_by_kind: dict[str, float] | None = None
    #: The control, and Dunnett's p-value for each level against it.
    control: str | None = None
    control_pvalues: list[float] | None = None


@dataclass(frozen=True)
class AdjustedMeans(Finding):
    adjusted_means: Sequence[FactorMeans] = ()

    section, failure = Section.TABLES, "There are no adjusted means."

    @classmethod
    def find(cls, study: Study) -> Self:
        if (model := best_model(study.ranking)) is None or TrialDesign.forbids_comparisons(study):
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
                levels, control, against = list(map(str, found.levels)), study.plan.control, None
                if control in levels and not trial.withholds(name):
                    pvalues = adjusted_means(model, name, control=control).pvalues
                    against = pvalues[levels.index(control)].tolist()
                tables.append(
                    FactorMeans(
                        name,
                        levels,
                        found.means.tolist(),
                        found.quasi_stderr.tolist(),
                        found.sed.tolist(),
                        found.average_sed,
                        found.stderr.tolist(),
                        found.df.tolist(),
                        None if trial.withholds(name) else found.pvalues.tolist(),
                        None if model.scale.power == 1 else found.back_transformed.tolist(),
                        _kinds_if_needed(found),
                        control if against else None,
                        against,
                    )
                )
        return cls(sorted(tables, key=lambda table: (table.pvalues is not None, len(table.levels))))

    def advice(self, content: Content) -> list[str]:
        tests = {row.term: row.pvalue for row in content.get(Anova).anova}
        return [
            sentence
            for found in self.adjusted_means
            if (pvalue := tests.get(found.factor)) is not None
            and (found.control or (pvalue <= content.alpha and ":" not in found.factor))
            for sentence in _which_differ(found, content.alpha, 4)
        ]

    def words(self, content: Content) -> Iterator[Block]:
        for found in self.adjusted_means:
            order, compared = _best_first(found), found.df is None or found.pvalues is not None
            columns: dict[str, list[object]] = {"mean": [f"{x:.5g}" for x in found.means]}
            if compared and not found.sed_by_kind:
                columns["std. error"] = list(found.stderr)
            if found.back_transformed:
                columns["back-transformed"] = [f"{x:.5g}" for x in found.back_transformed]
            if found.control_pvalues:
                columns[f"p against {found.control}"] = [
                    "" if level == found.control else f"{p:.3g}"
                    for level, p in zip(found.levels, found.control_pvalues, strict=True)
                ]
            rows = [(found.levels[k], *(own[k] for own in columns.values())) for k in order]
            yield Heading(f"Adjusted means for {found.factor}")
            yield Table(rows, (found.factor, *columns))
            if found.back_transformed:
                scale = BoxCox(content.power, content.power_shift)
                yield (
                    f"The means and errors are those of {scale.description}. A back-transformed "
                    "mean estimates a median on the data's own scale."
                )
            if not compared:
                yield (
                    f"The levels of {found.factor} are not compared. Each has one patch of ground, "
                    "or other fixed terms use up its units, so a difference between them cannot be "
                    "told from one in the soil."
                )
                continue
            if found.sed_by_kind:
                kinds = list(found.sed_by_kind.items())
                yield Table(kinds, ("two means with", "std. error of their difference"))
            if len(order) > 1:
                yield " ".join(_comparison(found, content))

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        return shown + [_picture(row) for row in self.adjusted_means if row.pvalues is not None]


def check_control(plan: Plan) -> None:
    """Refuse a control that is no fixed level, before anything is fitted."""
    if plan.control is None:
        return
    fixed = {name for term in as_formula(plan.exog, plan.field).fixed for name in term}
    columns = [own for name, own in named_columns(plan.exog, plan.field).items() if name in fixed]
    levels = {str(x) for own in columns if own.dtype == object for x in own.flat if x is not None}
    if plan.control not in levels and not set(plan.control.split(":")) <= levels:
        raise ValueError(
            f"The control {plan.control!r} is not a level of a fixed factor. Those levels are: "
            f"{some(sorted(levels)) if levels else 'none'}."
        )


def _kinds_if_needed(found: AdjustedMeansResult) -> dict[str, float] | None:
    pairs = np.triu_indices(len(found.sed), 1)
    implied = np.hypot(found.quasi_stderr[pairs[0]], found.quasi_stderr[pairs[1]])
    poor = np.any(np.abs(implied / found.sed[pairs] - 1) > _QUASI_TOLERANCE)
    return found.sed_by_kind if poor and found.sed_by_kind else None


def _picture(row: FactorMeans) -> Picture:
    shown = f"Means for {row.factor}", row.levels, row.means
    if row.sed_by_kind:
        return Picture(
            "Each adjusted mean, and the standard error of each kind of difference (SED).",
            partial(draw_kinds, *shown, row.sed_by_kind),
        )
    return Picture(
        "Each adjusted mean, within one standard error. Bars that overlap show no difference.",
        partial(draw_levels, *shown, row.stderr),
    )


def _best_first(found: FactorMeans) -> list[int]:
    """A negative power reverses the order, so it is that of the data's own scale."""
    return list(np.argsort(-np.array(found.back_transformed or found.means), kind="stable"))


def _which_differ(found: FactorMeans, alpha: float, most: int) -> list[str]:
    """Against the control if there is one, and else against the highest mean."""
    if found.pvalues is None or found.df is None or len(order := _best_first(found)) < 2:
        return []

    def named(which: list[int]) -> str:
        return some([found.levels[k] for k in which], most) if which else "none"

    if found.control is not None and (pvalues := found.control_pvalues):
        at = order.index(found.levels.index(found.control))
        above, below = ([k for k in own if pvalues[k] <= alpha] for own in (order[:at], order[at:]))
        return [
            f"Clearly above the control {found.control} (Dunnett): {named(above)}; clearly below "
            f"it: {named(below)}."
        ]
    means, sed = np.array(found.means), np.array(found.sed)
    t = (means[:, None] - means) / (sed + np.eye(len(sed)))
    holm = pair_pvalues(t, np.array(found.df), "holm")[order[0]]
    return [
        f"The highest mean for {found.factor} is that of {found.levels[order[0]]}; clearly below "
        f"it (Holm): {named([k for k in order if holm[k] <= alpha])}."
    ]


def _comparison(found: FactorMeans, content: Content) -> Iterator[str]:
    pairs, means, sed = (
        np.triu_indices(len(found.means), 1),
        np.array(found.means),
        np.array(found.sed),
    )
    least, most = f"{sed[pairs].min():.4g}", f"{sed[pairs].max():.4g}"
    spread = f" on average, and from {least} to {most}" * (least != most)
    yield f"The standard error of a difference is {found.average_sed:.4g}{spread}."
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
        f"pairs differ; allowing for their number (Holm), {holm} do."
    )
    if not found.sed_by_kind:
        yield "The errors in the table leave out what all the means share."
    yield from _which_differ(found, alpha, _NAMED)
    for row in content.get(Anova).anova:
        matters = row.pvalue is not None and row.pvalue <= alpha
        if matters and set(found.factor.split(":")) < set(row.term.split(":")):
            yield f"Since {row.term} matters, these means average over real differences."
