"""Marginal means, and the hypothesis of each fixed term, as combinations of a design's terms."""

import itertools

import numpy as np

from .._field.coding import FixedTerm
from .._field.formula import Term
from .._typing import Array
from .design import Design


def _groups(design: Design) -> list[list[str]]:
    """The factors, with those that a nested term joins kept together."""
    groups = [[name] for name in design.factors]
    for term in design.fixed:
        if not term.crossed:
            joined = [name for group in groups if set(group) & set(term.factors) for name in group]
            groups = [group for group in groups if group[0] not in joined] + [joined]
    return groups


def marginal_means(
    design: Design, factors: Term, slopes: Term = (), equal: bool = True
) -> tuple[Array, Array]:
    """Each combination of these factors' levels, and its mean less that of the observed cells.

    Other factors' levels count equally, or as often as they were observed, and covariates stand at
    their means. With ``slopes``, it is the mean's derivative in those covariates.
    """
    seen = slice(None) if design.observed is None else design.observed.reshape(-1)
    tables = []
    for group in _groups(design):
        codes = np.column_stack([design.factors[name].codes[seen] for name in group])
        tables.append((group, *np.unique(codes, axis=0, return_counts=True)))
    ranges = (range(len(design.factors[name].levels)) for name in factors)
    cells = np.array(list(itertools.product(*ranges)), int)

    def matches(names: Term, levels: Array, group: list[str], rows: Array) -> Array:
        own = [k for k, name in enumerate(names) if name in group]
        return (levels[:, None, own] == rows[:, [group.index(names[k]) for k in own]]).all(axis=2)

    for group, rows, _ in tables:
        cells = cells[matches(factors, cells, group, rows).any(axis=1)]
    out = np.zeros((len(cells), len(design.means)))
    for term in design.fixed:
        if set(slopes) <= set(term.slopes):
            out[:, term.rows] = np.prod([design.centres[x] for x in term.slopes if x not in slopes])
    for group, rows, counts in tables:
        weights = matches(factors, cells, group, rows) * (1 if equal else counts)
        weights = weights / weights.sum(axis=1, keepdims=True)
        for term in design.fixed:
            if set(group) & set(term.factors):
                out[:, term.rows] *= weights @ matches(term.factors, term.levels, group, rows).T
    out -= 0 if slopes else design.means
    return cells, np.pad(out, ((0, 0), (len(design.terms), 0)))


def hypothesis(design: Design, term: FixedTerm, equal: bool = True) -> Array:
    """Rows that are zero if the term's marginal means follow from the terms within it."""
    cells, means = marginal_means(design, term.factors, term.slopes, equal)
    lower = [np.ones((len(cells), 0 if term.slopes else 1))]
    for other in design.fixed:
        if set(other.factors) < set(term.factors) and set(other.slopes) == set(term.slopes):
            own = cells[:, [term.factors.index(name) for name in other.factors]]
            lower.append((own[:, None] == own).all(axis=2))
    return complement(np.hstack(lower)) @ means


def complement(columns: Array) -> Array:
    """Orthonormal rows that are orthogonal to these columns, whose entries are of order one."""
    if not columns.size:
        return np.eye(len(columns))
    vectors, values, _ = np.linalg.svd(columns)
    return vectors[:, np.count_nonzero(values > 1e-6) :].T
