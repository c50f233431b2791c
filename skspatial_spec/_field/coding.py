"""From named columns and terms to the rows of a regression, and to the levels of random terms."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np
from scipy import sparse

from .._typing import Array
from .covariates import MAX_DESIGN, as_formula, level_order, named_columns
from .field import Field
from .formula import Term, term_name


@dataclass(frozen=True)
class Factor:
    """A column of levels, or a random term. The levels that were observed come first."""

    name: str
    levels: list[object]
    #: For each cell of the flattened lattice, its level's position, or -1 if it has none.
    codes: Array
    n_seen: int

    def marks(self, cells: Array) -> Array:
        """A row for each level, which marks it among the cells in a mask."""
        return 1.0 * (self.codes[cells.reshape(-1)] == np.arange(len(self.levels))[:, None])

    def incidence(self, cells: Array) -> sparse.csr_array:
        """The same as a sparse matrix."""
        codes = self.codes[cells.reshape(-1)]
        at = np.flatnonzero(codes >= 0)
        shape = len(self.levels), len(codes)
        return sparse.csr_array((np.ones(len(at)), (codes[at], at)), shape)


RandomTerm: TypeAlias = Factor


@dataclass(frozen=True)
class FixedTerm:
    """Its rows mark combinations of its factors' levels, and are multiplied by its covariates."""

    name: str
    factors: Term
    slopes: Term
    #: For each of its rows, the level of each factor.
    levels: Array
    rows: range
    #: Whether the model has the terms of one order less, so that the factors are crossed.
    crossed: bool


@dataclass(frozen=True)
class Covariates:
    """Flat rows, with NaN where a value is missing or its level was never observed."""

    names: list[str]
    rows: Array
    factors: dict[str, Factor]
    #: The mean of each numeric column, over the observed cells.
    centres: dict[str, float]
    fixed: list[FixedTerm]
    random: list[RandomTerm]

    @classmethod
    def of(cls, exog: object, field: Field) -> "Covariates":
        formula = as_formula(exog, field)
        seen = (
            np.ones(field.values.size, bool) if field.observed is None else field.observed.ravel()
        )
        used = dict.fromkeys(itertools.chain(*formula.fixed, *formula.random))
        columns = named_columns({name: formula[name] for name in used}, field)
        columns = {name: values.reshape(-1) for name, values in columns.items()}
        for name, values in columns.items():
            known = (
                np.not_equal(values, np.array(None))
                if values.dtype == object
                else np.isfinite(values)
            )
            if count := np.count_nonzero(seen & ~known):
                raise ValueError(
                    f"exog is missing or infinite where X is observed: {name!r} at {count} cells. "
                    "Set those cells of X to NaN."
                )

        def factor(name: str) -> Factor:
            return as_factor(name, columns[name], seen, level_order(formula[name]))

        fixed = dict.fromkeys(itertools.chain(*formula.fixed))
        factors = {name: factor(name) for name in fixed if columns[name].dtype == object}
        factors = {name: _observed_only(own) for name, own in factors.items()}
        centres = {name: float(columns[name][seen].mean()) for name in fixed if name not in factors}
        names: list[str] = []
        rows, terms = [np.empty((0, len(seen)))], []
        present = {frozenset(), *map(frozenset, formula.fixed)}
        for term in formula.fixed:
            own = [factors[name] for name in term if name in factors]
            crossed = all(frozenset(term) - {f.name} in present for f in own)
            levels, marks = _marks(term, own, crossed, seen)
            slopes = tuple(name for name in term if name in centres)
            rows.append(marks * np.prod([columns[name] for name in slopes], axis=0))
            span = range(len(names), len(names) + len(levels))
            for row in levels:
                spelt = {f.name: f"{f.name}[{f.levels[k]}]" for f, k in zip(own, row, strict=True)}
                names.append(":".join(spelt.get(name, name) for name in term))
            terms.append(
                FixedTerm(
                    term_name(term), tuple(f.name for f in own), slopes, levels, span, crossed
                )
            )
        random = [interaction([factor(name) for name in term], seen) for term in formula.random]
        if sum(len(term.levels) for term in random) * len(seen) > MAX_DESIGN:
            raise ValueError(
                f"The random terms' levels times the cells may not pass {MAX_DESIGN:,}. Check that "
                "none of them is a plot number, or fit a part of the data."
            )
        return cls(names, np.vstack(rows), factors, centres, terms, random)


def as_factor(name: str, values: Array, seen: Array, order: list[object]) -> Factor:
    """Flat values, of which None and NaN are missing, as levels in this order or else sorted."""
    cells = values.tolist()
    if values.dtype != object:
        cells = [None if math.isnan(v) else int(v) if v.is_integer() else v for v in cells]
    observed = set(itertools.compress(cells, seen)) - {None}
    levels = [level for level in order if level in observed]
    for more in (observed - set(levels), set(cells) - observed - {None}):
        levels += sorted(more, key=lambda v: (isinstance(v, str), v))
    position = {level: k for k, level in enumerate(levels)}
    return Factor(name, levels, np.array([position.get(v, -1) for v in cells]), len(observed))


def interaction(factors: list[Factor], seen: Array) -> Factor:
    """A level for each combination that occurs."""
    if len(factors) == 1:
        return factors[0]
    rows = zip(*(factor.codes.tolist() for factor in factors), strict=True)
    cells = np.fromiter((None if -1 in row else row for row in rows), object, len(seen))
    joint = as_factor(term_name(tuple(factor.name for factor in factors)), cells, seen, [])
    spelt: list[object] = [
        ":".join(str(f.levels[k]) for f, k in zip(factors, cast(tuple, row), strict=True))
        for row in joint.levels
    ]
    return replace(joint, levels=spelt)


def _observed_only(factor: Factor) -> Factor:
    codes = np.where(factor.codes < factor.n_seen, factor.codes, -1)
    return replace(factor, levels=factor.levels[: factor.n_seen], codes=codes)


def _marks(term: Term, factors: list[Factor], crossed: bool, seen: Array) -> tuple[Array, Array]:
    """Crossed factors leave out their first levels, as in R. Nested ones mark what was observed."""
    if not factors:
        return np.zeros((1, 0), int), np.ones((1, len(seen)))
    codes = np.column_stack([factor.codes for factor in factors])
    observed = np.unique(codes[seen], axis=0)
    count = math.prod(f.n_seen - 1 for f in factors) if crossed else len(observed)
    if len(observed) > seen.sum() - 2 or count * len(seen) > MAX_DESIGN:
        raise ValueError(
            f"The {'factor' if len(term) == 1 else 'term'} {term_name(term)!r} has "
            f"{len(observed):,} levels for {seen.sum():,} observed cells, which is too many: a "
            "level for every cell leaves no degrees of freedom, and levels times cells may not "
            f"pass {MAX_DESIGN:,}. Check that it is not a plot number, or numbers stored as text."
        )
    levels = observed
    if crossed:
        levels = 1 + np.indices([f.n_seen - 1 for f in factors]).reshape(len(factors), -1).T
    marks = (codes == levels[:, None]).all(axis=2)
    return levels, np.where((codes >= 0).all(axis=1) & (crossed | marks.any(axis=0)), marks, np.nan)
