"""The design of a trial, which sets the random terms and how much else may be fitted."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._field.covariates import as_formula
from ..._field.timing import dated_axis
from ..._trend import layout
from ..._trend.terms import TrendTerms
from ..._typing import Array
from ...models import ARMA, SeparableAR, SpectralModel, WhiteNoise
from ..plan import Plan
from ..ranking import LARGE
from ..strata import NestedFactors, Strata, Stratum
from .base import Content, Finding, Section, Study

#: The residual degrees of freedom that bear an autoregression along each axis, a nugget beside it,
#: and the default models and search. With fewer, choosing among those models makes equal
#: varieties differ too often; see the study in docs/trials.md.
_FOR_AUTOREGRESSION, _FOR_NUGGET, _FOR_ALL = 20, 60, 100
#: Whole numbers may be scores if they go no higher than the first, and small counts if their median
#: is at most the second, below which Poisson's law is far from normal.
_SCORES, _SMALL_COUNT = 10, 20
_TIME = re.compile(r"t|time|date|datetime|year|quarter|month|week|day|hour", re.IGNORECASE)


@dataclass(frozen=True)
class Trial:
    residual_df: int
    #: Whether the candidates were cut down to suit those degrees of freedom.
    limited: bool
    treatments: Sequence[str]
    strata: Sequence[Stratum]
    nested: Sequence[NestedFactors]
    #: The factors whose levels are not compared: they group plots, or no level has two units.
    withheld: Sequence[str]
    #: The fixed factors of which most levels have a single plot.
    unreplicated: Sequence[str]
    #: What the values look like, if they are small whole numbers.
    discrete: str | None
    #: The random terms that were left out, since each of their levels has a single plot.
    inseparable: Sequence[str] = ()


@dataclass(frozen=True)
class TrialDesign(Finding):
    design: Trial | None = None
    #: Why a trial's design could not be read.
    unread_design: str | None = None

    section, before_ranking = Section.DESIGN, True
    failure = "The design was not read, so nothing is compared."

    @classmethod
    def find(cls, study: Study) -> Self:
        plan, field = study.plan, study.plan.field
        if not (
            plan.read_design and study.ranking.fitting.method == "likelihood" and is_trial(plan)
        ):
            return cls()
        study.plan = replace(plan, trial=True)
        strata = _strata(plan)
        declared = list(strata.formula.fixed)
        try:
            strata.complete()
            df = strata.residual_df()
            changes = _affordable(plan, df)
            study.replan(exog=strata.formula, **changes)
        except ValueError as error:
            return cls(unread_design=str(error))
        single = [
            name
            for name in strata.treatments
            if (name,) in declared and np.median(_replication(strata, name)) == 1
        ]
        return cls(
            Trial(
                df,
                bool(changes) and df < _FOR_ALL and not plan.own_models,
                [name for name in strata.treatments if name in strata.factors],
                strata.added,
                strata.nested,
                list(dict.fromkeys(strata.blocks + strata.unreplicated)),
                single,
                _discrete(field.values[~np.isnan(field.values)]),
                strata.inseparable,
            )
        )

    @classmethod
    def forbids_comparisons(cls, study: Study) -> bool:
        """Whether the data are a trial whose errors are unknown."""
        return study.plan.trial and study.get(cls).design is None

    def advice(self, content: Content) -> list[str]:
        if self.unread_design is None:
            lost = self.design.inseparable if self.design else ()
            return [f"No level of {term} is replicated, so there are no BLUPs." for term in lost]
        return [
            f"{self.failure} {self.unread_design}",
            "Name the blocks and any whole plots with random=.",
        ]

    def withholds(self, term: str) -> bool:
        """Whether a term is made only of factors that have no replicated units."""
        withheld = self.design.withheld if self.design else ()
        names = set(term.split(":"))
        return names <= set(withheld) or any(names == set(own.split(":")) for own in withheld)

    def words(self, content: Content) -> Iterator[str]:
        if self.unread_design:
            # An earlier cause may have taken its place in the opening.
            yield f"There are no F tests, since the design was not read. {self.unread_design}"
        if (trial := self.design) is None:
            return
        for term in trial.inseparable:
            yield (
                f"Each level of {term} has a single plot, so its effect cannot be told from that "
                "plot's error. The term was left out: it has no variance, BLUPs or heritability."
            )
        for nesting in trial.nested:
            yield (
                f"The {nesting.labels} labels of {nesting.factor} are used again in different "
                f"parts of the trial, so they were taken as {nesting.blocks} blocks: the term "
                f"{nesting.term}."
            )
        for stratum in trial.strata:
            yield (
                f"The levels of {stratum.factor} lie in {stratum.units} runs of neighbouring "
                "plots, so they were given to whole plots or strips. Those units were added as a "
                f"random term, and {stratum.factor} is judged against their variation."
                if stratum.factor
                else f"The plots form {stratum.units} complete replicates, which were added as a "
                "random term."
            )
        if trial.limited:
            yield (
                f"The trial has {trial.residual_df} residual degrees of freedom, so only simple "
                "models were fitted. Choosing among more would make the comparisons too sure."
            )
        for name in trial.unreplicated:
            yield (
                f"Most levels of {name} have a single plot, so the best means owe much to luck. To "
                f"select among them, make {name} random (random=[{name!r}]), "
                "and use their BLUPs."
            )
        if trial.discrete:
            yield (
                f"The values look like {trial.discrete}, but the analysis takes them as Gaussian "
                "with one variance. Treat its p-values as approximate, most of all for means near "
                "an end of the scale."
            )


def _strata(plan: Plan) -> Strata:
    trend = plan.terms if plan.own_trend else None
    return Strata(as_formula(plan.exog, plan.field), plan.field, trend or TrendTerms(0))


def is_trial(plan: Plan) -> bool:
    """In one line, a factor that comes round in order or marks a regime belongs to a series."""
    field = plan.field
    small = field.ndim < 3 and field.n_observed <= LARGE and dated_axis(plan.labels) is None
    if plan.exog is None or plan.method == "whittle" or not small:
        return False
    strata = _strata(plan)
    if plan.field.ndim > 1:
        return bool(strata.factors)
    own = (strata.plans[name] for name in strata.treatments if name in strata.factors)
    shuffled = any(layout.count(codes) > 2 and not layout.is_periodic(codes) for codes in own)
    plots = re.fullmatch("plot|row|col|column|range|bed", plan.labels[0][0], re.IGNORECASE)
    timed = _TIME.fullmatch(plan.labels[0][0]) or (plan.terms and plan.terms.seasonal is not None)
    return bool(strata.factors) and not timed and (shuffled or bool(plots))


def _replication(strata: Strata, name: str) -> Array:
    counts = np.bincount(strata.plans[name][strata.seen])
    return counts[counts > 0]


def _affordable(plan: Plan, df: int) -> dict[str, object]:
    """The changes to the plan, for so many residual degrees of freedom."""
    line = plan.field.ndim == 1
    if df >= _FOR_ALL and not line:
        return {}
    models: dict[str, SpectralModel] = {"white noise": WhiteNoise()}
    if df >= _FOR_AUTOREGRESSION:
        models |= {"ARMA(1,0)": ARMA(1, 0)} if line else {"separable AR": SeparableAR()}
    if df >= _FOR_NUGGET:
        noisy = SeparableAR() + WhiteNoise()
        models |= {"ARMA(1,1)": ARMA(1, 1)} if line else {"separable AR + noise": noisy}
    return {} if plan.own_models else {"candidates": models, "search": False}


def _discrete(values: Array) -> str | None:
    if values.min() < 0 or np.any(values != np.round(values)):
        return None
    if values.max() <= _SCORES:
        return "scores or small counts"
    return "counts" if np.median(values) <= _SMALL_COUNT else None
