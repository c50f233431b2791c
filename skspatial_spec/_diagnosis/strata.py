"""Completing a trial's terms from its plan, so that each comparison has the right error."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from .._field.coding import as_factor
from .._field.covariates import named_columns
from .._field.field import Field
from .._field.formula import Formula, Term, term_name
from .._trend import layout
from .._trend.terms import TrendTerms
from .._typing import Array

#: The names of a grouping whose labels are commonly used again in each replicate.
_BLOCK = re.compile(r"bl(oc|oq|ok|k)|^(row|col|column|range)$", re.IGNORECASE)
_REPLICATE = re.compile(r"rep(s|l.*)?", re.IGNORECASE)
#: A covariate with at most so many values may be a treatment, such as a dose, on whole plots.
_DOSES = 10


@dataclass(frozen=True)
class Stratum:
    """A random term that was added: the units of a term or, with none, complete replicates."""

    term: str
    factor: str | None
    units: int


@dataclass(frozen=True)
class NestedFactors:
    """A block factor whose labels were used again, and the term that took its place."""

    factor: str
    term: str
    labels: int
    blocks: int


class Strata:
    """Reads the plan, and revises ``formula``."""

    def __init__(self, formula: Formula, field: Field, trend: TrendTerms):
        self.trend = trend
        self.formula = Formula.of(formula, list(formula.fixed), list(formula.random))
        self.field, self.seen = field, ~np.isnan(field.values).reshape(len(field.values), -1)
        self.plans: dict[str, Array] = {}
        drawn = {name for term in formula.random for name in term}
        fixed = {name for term in formula.fixed for name in term}
        used = drawn | fixed
        #: The columns that are not numbers.
        self.factors: list[str] = []
        for name, values in named_columns(
            {k: formula[k] for k in formula if k in used}, field
        ).items():
            factor = as_factor(name, values.ravel(), self.seen.ravel(), [])
            self.factors += [name] * (values.dtype == object or name in drawn)
            if factor.n_seen > 1 and (name in self.factors or factor.n_seen <= _DOSES):
                self.plans[name] = factor.codes.reshape(self.seen.shape)
        self.units = {name: layout.units(plan) for name, plan in self.plans.items()}
        # A treatment whose units were declared has them, wherever its levels happen to lie.
        declared = {n for n in fixed & drawn if not (_BLOCK.search(n) or _REPLICATE.fullmatch(n))}
        declared &= {name for term in formula.random if len(term) > 1 for name in term}
        #: Those with one patch for each level, which have no replicates and so only group plots.
        self.blocks = [
            name
            for name, units in self.units.items()
            if units is not None
            and name not in declared
            and layout.count(units) == layout.count(self.plans[name])
        ]
        self.added: list[Stratum] = []
        self.nested: list[NestedFactors] = []
        #: The factors whose whole plots leave no degrees of freedom for a comparison.
        self.unreplicated = list(self.blocks)
        self.blocks += [
            name
            for name in self.plans
            if name not in self.blocks and self.units[name] is not None and _BLOCK.search(name)
        ]
        alone = {*fixed, *self.blocks, *(term[0] for term in formula.random if len(term) == 1)}
        self.blocks += [name for name in self.plans if name not in alone]
        #: The random terms with a level for each plot, which cannot be told from its error.
        self.inseparable: list[str] = []

    @property
    def treatments(self) -> list[str]:
        return [name for name in self.plans if name not in self.blocks]

    def complete(self) -> None:
        for name in [name for name in self.blocks if name not in self.unreplicated]:
            self._nest(name)
        for term in list(self.formula.random):
            if layout.count(np.where(self.seen, self._plan_of(term), -1)) == self.seen.sum():
                self.formula.random.remove(term)
                self.inseparable.append(term_name(term))
        whole = {name: units for name in self.treatments if (units := self.units[name]) is not None}
        replicates = self._replicates(list(whole.values()))
        # The units of any term are where those of its factors meet, within a replicate.
        strata = [
            (term, layout.renumbered(*(whole[name] for name in term), *replicates))
            for size in range(1, len(whole) + 1)
            for term in itertools.combinations(whole, size)
        ]
        for term, units in sorted(strata, key=lambda stratum: layout.count(stratum[1])):
            self._add_units(term, units)

    def residual_df(self) -> int:
        """What the trend, the fixed terms and the random groupings of plots leave."""
        design, cells = self.trend._design_for(self.field, self.formula), self.field.n_observed
        marks = [
            term.marks(np.ones_like(self.seen))
            for term in design.random
            if term.name not in self.treatments and 2 * term.n_seen <= cells
        ]
        if not marks:
            return cells - len(design.kept)
        left = design(np.vstack(marks).reshape(-1, *self.field.shape)).reshape(-1, self.seen.size)
        return cells - len(design.kept) - int(np.linalg.matrix_rank(left @ left.T, 1e-6, True))

    def _plan_of(self, term: Term) -> Array:
        return layout.renumbered(*(self.plans.get(name, 0 * self.seen) for name in term))

    def _column(self, name: str, plan: Array) -> Term:
        self.plans[name] = plan
        self.blocks.append(name)
        labels = np.char.zfill((plan + 1).astype(str), len(str(plan.max() + 1))).astype(object)
        self.formula[name] = np.where(plan >= 0, labels, np.array(None)).reshape(self.field.shape)
        return (name,)

    def _is_fixed(self, plan: Array) -> bool:
        return self.trend._design_for(self.field, self.formula).explains(plan)

    def _nest(self, name: str) -> None:
        units, formula = self.units[name], self.formula
        if units is None or (name,) not in formula.fixed + formula.random:
            return
        nested = ((outer, name) for outer in self.unreplicated)
        fitting: list[Term] = [t for t in nested if layout.is_within(self._plan_of(t), units)]
        term = fitting[0] if fitting else self._column(f"{name} by position", units)
        for terms in (formula.fixed, formula.random):
            if (name,) in terms:
                terms.remove((name,))
                if not any(set(term) == set(other) for other in formula.fixed + formula.random):
                    terms.append(term)
        sizes = layout.count(self.plans[name]), layout.count(self._plan_of(term))
        self.nested.append(NestedFactors(name, term_name(term), *sizes))

    def _add(self, name: str, factor: str | None, plan: Array) -> None:
        self.formula.random.append(self._column(name, plan))
        self.added.append(Stratum(name, factor, layout.count(np.where(self.seen, plan, -1))))

    def _replicates(self, whole: list[Array]) -> list[Array]:
        """The complete replicates. They are sought, and added, only if none were declared."""
        if not (names := tuple(self.treatments)):
            return []
        single = np.arange(self.seen.size).reshape(self.seen.shape)
        treatments = self._plan_of(names)
        own = (single if (units := self.units[name]) is None else units for name in names)
        plots = layout.renumbered(treatments, *own)
        terms = self.formula.fixed + self.formula.random
        groups = (self._plan_of(term) for term in terms if set(term) <= set(self.blocks))
        declared = [
            plan
            for plan in groups
            if layout.is_complete(plan, treatments, layout.renumbered(plots, plan))
        ]
        if declared:
            return declared
        found = layout.replicates(treatments, plots, whole)
        for plan in found:
            same = (layout.is_same(plan, self._plan_of(term)) for term in self.formula.random)
            if not any(same) and not self._is_fixed(plan):
                self._add("replicates" + f" {len(self.added) + 1}" * bool(self.added), None, plan)
        return found

    def _add_units(self, term: Term, units: Array) -> None:
        levels, size = self._plan_of(term), layout.count(units)
        if layout.count(np.where(self.seen, units, -1)) == self.seen.sum():
            return
        for other in self.formula.random:
            plan = self._plan_of(other)
            if not set(other) <= set(term) and layout.is_within(plan, levels):
                # With twice as many levels it is one of the subplots, unless chance lined them up.
                more = layout.count(plan) - size
                if more < size or layout.chance_alike(levels) ** more > layout.CHANCE:
                    return
        if self._is_fixed(units):
            self.unreplicated.append(term_name(term))
        elif not any(layout.is_same(units, self._plan_of(t)) for t in self.formula.random):
            self._add(f"units of {' x '.join(term)}", term_name(term), units)
