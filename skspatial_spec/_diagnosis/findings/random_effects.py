"""The variance of each random term, and the BLUPs of random treatments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ..._estimators.effects import named_unit, random_effects
from ..._lattice.boxcox import BoxCox
from ..._summary import Block, Heading, Table
from ..level_plot import draw_levels
from ..pictures import Fitted, Picture
from .base import Content, Finding, Section, Study, best_model
from .design import TrialDesign

#: The gain is quoted for selecting this share of the levels.
_SELECTED = 0.1


@dataclass(frozen=True)
class Blups:
    term: str
    variance: float
    levels: list[str]
    effects: list[float]
    stderr: list[float]
    heritability: float
    #: Whether it is a treatment, such as varieties, and not a grouping of the plots.
    treatment: bool


@dataclass(frozen=True)
class RandomEffects(Finding):
    random_effects: Sequence[Blups] = ()

    section, failure = Section.TABLES, "There are no BLUPs."

    @classmethod
    def find(cls, study: Study) -> Self:
        model, trial, rows = best_model(study.ranking), study.get(TrialDesign).design, []
        if model is None or TrialDesign.forbids_comparisons(study):
            return cls()
        for term, ratio in model.solver.random:
            if term.n_seen == model.solver.n_observed:
                continue
            found, levels = random_effects(model, term.name), term.levels[: term.n_seen]
            values = found.effects.tolist(), found.stderr.tolist(), found.heritability
            treatment = trial is not None and term.name in trial.treatments
            variance = ratio * model.sigma2 * named_unit(model) ** 2
            rows.append(Blups(term.name, variance, list(map(str, levels)), *values, treatment))
        return cls(rows)

    def advice(self, content: Content) -> list[str]:
        scale = " on the data's scale" * _is_reversed(content)
        return [
            f"The highest BLUP for {row.term}{scale} is that of {row.levels[k]} "
            f"({row.effects[k]:+.4g}), and the heritability is {row.heritability:.2f}."
            for row in self.random_effects
            if row.treatment and row.variance
            for k in _best_first(row, content)[:1]
        ]

    def words(self, content: Content) -> Iterator[Block]:
        if self.random_effects:
            yield Heading("Variance components")
            rows = [(row.term, len(row.levels), row.variance) for row in self.random_effects]
            yield Table(rows, ("random term", "levels", "variance"))
            if content.power != 1 and content.format_version > 3:
                scale = BoxCox(content.power, content.power_shift)
                yield f"These variances, and any BLUPs, are those of {scale.description}."
        for row in (row for row in self.random_effects if row.treatment):
            yield Heading(f"BLUPs for {row.term}")
            if not row.variance:
                yield "Its variance is estimated at zero, so the data do not tell its levels apart."
                continue
            order = _best_first(row, content)
            table = [(row.levels[k], row.effects[k], row.stderr[k]) for k in order]
            yield Table(table, (row.term, "effect", "std. error"))
            best = order[: max(round(_SELECTED * len(order)), 1)]
            yield (
                "A BLUP is a level's predicted departure from the mean, shrunk for luck. The "
                f"heritability (Cullis's) is {row.heritability:.2f}. Selecting the best "
                f"{len(best)} is expected to gain {np.take(row.effects, best).mean():.3g}."
            )

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        return shown + [
            Picture(
                "Each level's predicted effect, within one standard error.",
                partial(draw_levels, f"BLUPs for {row.term}", row.levels, row.effects, row.stderr),
            )
            for row in self.random_effects
            if row.treatment and row.variance
        ]


def _is_reversed(content: Content) -> bool:
    """A negative power reverses the order. Formats before 4 divide their effects by it."""
    return content.power < 0 and content.format_version > 3


def _best_first(row: Blups, content: Content) -> list[int]:
    sign = 1 if _is_reversed(content) else -1
    return list(np.argsort(sign * np.array(row.effects), kind="stable"))
