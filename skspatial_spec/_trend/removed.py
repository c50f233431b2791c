"""Recognising what an earlier step has subtracted from a field.

Least-squares residuals sum to zero against every term that was fitted, which chance all but
never brings about. So a Pipeline's later steps can tell, from the array alone, that row effects or
seasonal means are gone, and need not mistake their absence for negative correlation.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from sklearn.base import clone

from .._checks import warn_unreliable
from .._field.covariates import as_formula
from .._field.field import Field
from .._field.formula import Formula
from .._lattice.frequencies import along, half_shape
from .._typing import Array, Shape
from .design import REMOVED_MEANS, Design, Detrend
from .terms import TrendTerms

#: A sum counts as zero if its square is this share of what independent cells would give. That
#: leaves room for residuals that were saved with four digits.
_ZERO = 1e-6
_MAX_PERIOD = 366
_MAX_DEGREE = 8


def are_many(n_terms: float | Array, cells: int) -> Any:
    """Whether removing so many terms matters to a test.

    It shifts a standardised correlation by up to about ``n_terms / sqrt(cells)``.
    """
    return n_terms > 0.3 * math.sqrt(cells)


@dataclass(frozen=True)
class Grouping:
    """The cells whose indices along one axis agree modulo a period: on one line, or on all."""

    shape: Shape
    axis: int
    period: int
    per_line: bool

    @property
    def count(self) -> int:
        return self.period * (
            math.prod(self.shape) // self.shape[self.axis] if self.per_line else 1
        )

    def labels(self) -> Array:
        """Each cell's group, by number."""
        index = np.indices(self.shape)
        index[self.axis] %= self.period
        return np.ravel_multi_index(tuple(index), self.shape) if self.per_line else index[self.axis]

    def _totals(self, fields: Array) -> Array:
        ndim, n = len(self.shape), self.shape[self.axis]
        if not self.per_line:
            others = tuple(a - ndim for a in range(ndim) if a != self.axis)
            fields = fields.sum(axis=others, keepdims=True)
        lines = np.moveaxis(fields, self.axis - ndim, -1)
        lines = np.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(0, -n % self.period)])
        totals = lines.reshape(*lines.shape[:-1], -1, self.period).sum(axis=-2)
        return np.moveaxis(totals[..., np.arange(n) % self.period], -1, self.axis - ndim)

    def means(self, fields: Array, observed: Array | None) -> Array:
        """Each cell's group mean, for fields with zeros in their gaps."""
        seen = np.broadcast_to(1.0, self.shape) if observed is None else observed
        return self._totals(fields) / np.maximum(self._totals(seen), 1) * seen

    def emptied(self) -> Array:
        """The ordinates of the half grid that are zero once the groups' means are."""
        found = np.ones((1,) * len(self.shape), bool)
        for axis, length in enumerate(half_shape(self.shape)):
            index = along(np.arange(length), axis, len(self.shape))
            if axis == self.axis:
                found = found & (index * self.period % self.shape[axis] == 0)
            elif not self.per_line:
                found = found & (index == 0)
        return found


def _screen(line: Array, periods: Array) -> list[int]:
    """The periods whose first two seasons each sum to about zero along a line."""
    if not len(periods):
        return []
    counts = -(-len(line) // periods)
    starts = np.cumsum(counts) - counts
    index = np.repeat(periods, counts) * (np.arange(counts.sum()) - np.repeat(starts, counts))
    limit = 100 * _ZERO * counts
    passed = np.add.reduceat(line[index], starts) ** 2 <= limit
    return [
        period
        for period, most in zip(periods[passed].tolist(), limit[passed], strict=True)
        if line[1 % period :: period].sum() ** 2 <= most
    ]


def _zero_sum_groups(values: Array, observed: Array | None) -> Iterator[Grouping]:
    """Screen each period of a standardised field on one line, then check all of its sums."""
    shape, ndim = values.shape, values.ndim
    # The line through the largest value is sure to hold data.
    cell = np.unravel_index(values.argmax(), shape) if ndim > 1 else ()
    for axis, n in enumerate(shape):
        lines = values.size // n
        others = tuple(a for a in range(ndim) if a != axis)
        probes = {False: values.sum(axis=others) / math.sqrt(lines) if others else values}
        if others:
            probes[True] = np.moveaxis(values, axis, -1)[cell[:axis] + cell[axis + 1 :]]
        for per_line, probe in probes.items():
            # A level for each index, or for each line. On two axes those are the same thing.
            levels = [1] * (ndim > 2) if per_line else [n] * (ndim > 1)
            seasons = np.arange(min(n // 2, _MAX_PERIOD), 1, -1)
            seasons = seasons[are_many(3 * seasons * (lines if per_line else 1), values.size)]
            found: list[int] = []
            for period in _screen(probe, np.append(levels, seasons).astype(int)):
                if any(old == n or old % period == 0 for old in found):
                    continue
                groups = Grouping(shape, axis, period, per_line)
                if np.sum(groups.means(values, observed) ** 2) <= _ZERO * groups.count:
                    found.append(period)
                    yield groups


@lru_cache(maxsize=8)
def _polynomials(n: int) -> Array:
    basis = legendre.legvander(np.linspace(-1, 1, n), min(_MAX_DEGREE + 1, n - 1))
    return basis / np.linalg.norm(basis, axis=0)


def _degree(values: Array) -> int:
    """The highest total degree up to which the field is orthogonal to every polynomial."""
    moments, degrees = values, np.zeros((), int)
    for n in values.shape:
        basis = _polynomials(n)
        moments = np.moveaxis(moments, 0, -1) @ basis
        degrees = np.add.outer(degrees, np.arange(basis.shape[1]))
    left = degrees[moments**2 > _ZERO]
    return max(min(int(left.min()) - 1, _MAX_DEGREE), 0) if left.size else 0


def _in_units_of(field: Field, residuals: Field | None) -> Array:
    """The centred field over its residuals' deviation, beside which no trend makes a sum zero."""
    values, _, scale = field.standardised()
    if residuals is None or residuals.is_constant:
        return values
    return values * (scale / residuals.standardised()[2])


def _has_no_mean(field: Field) -> bool:
    _, mean, scale = field.standardised()
    return field.n_observed * (mean / scale) ** 2 <= _ZERO


def removed_groups(field: Field, residuals: Field | None = None) -> tuple[Grouping, ...]:
    """The groupings whose means are gone."""
    if field.is_constant:
        return ()
    found = _zero_sum_groups(_in_units_of(field, residuals), field.observed)
    # Two groups are one sum, which is that small once in a thousand. They need a second sign.
    return tuple(groups for groups in found if groups.count > 2 or _has_no_mean(field))


def kept_ordinates(field: Field, known: Sequence[Grouping] | None = None) -> Array | None:
    """Which ordinates of a field's flat spectrum its removed means have left; None if all.

    On a series the emptied ordinates are few and evenly spread, and bias a fit little.
    """
    groupings = () if field.ndim == 1 else removed_groups(field) if known is None else known
    if not groupings:
        return None
    kept = np.ones(half_shape(field.shape), bool)
    for groups in groupings:
        kept &= ~groups.emptied()
        if groups.per_line and field.shape[groups.axis] % groups.period:
            warn_unreliable(
                f"Seasonal means of period {groups.period} were removed cell by cell, but axis "
                f"{groups.axis} does not hold whole periods, so the estimates are biased. Trim "
                "the data to whole periods before removing the means."
            )
    for axis, (index, n) in enumerate(zip(np.nonzero(kept), field.shape, strict=True)):
        if np.count_nonzero(np.bincount(np.minimum(index, n - index))) < 2:
            warn_unreliable(
                f"The means that were removed leave too little of axis {axis} to show its "
                "dependence, so the estimates are biased. Analyse the data with their means."
            )
            return None
    return kept.reshape(-1)


@dataclass(frozen=True)
class Removed:
    """The group means and the polynomial that a field lacks."""

    shape: Shape
    groups: tuple[Grouping, ...] = ()
    degree: int = 0

    @classmethod
    def of(cls, field: Field, residuals: Field | None = None) -> "Removed":
        sought = are_many(3 * math.comb(_MAX_DEGREE + field.ndim, field.ndim), field.n_observed)
        degree = _degree(_in_units_of(field, residuals)) if sought else 0
        groups = removed_groups(field, residuals)
        # One sum in a thousand is that small by chance, so a series' line needs a second sign.
        by_chance = degree == field.ndim == 1 and not (groups or _has_no_mean(field))
        return cls(field.shape, groups, 0 if by_chance else degree)

    def __or__(self, other: "Removed") -> "Removed":
        groups = tuple(dict.fromkeys(self.groups + other.groups))
        return Removed(self.shape, groups, max(self.degree, other.degree))

    @property
    def n_monomials(self) -> int:
        return math.comb(self.degree + len(self.shape), self.degree) - 1

    @property
    def n_terms(self) -> int:
        """Roughly how many terms there are, beyond the mean."""
        return self.n_monomials + sum(groups.count - 1 for groups in self.groups)

    def remover(self, field: Field, last: Detrend | None) -> Detrend:
        steps = [last] if last else []
        if self.degree > (last.degree if isinstance(last, Design) else 0):
            steps.insert(0, TrendTerms(self.degree)._design_for(field, None))
        return partial(remove, steps, self.groups, field.observed)


def remove(
    steps: list[Detrend], groups: Sequence[Grouping], observed: Array | None, fields: Array
) -> Array:
    """Subtract the same from a batch of replicates, one kind of term after another."""
    if observed is not None:
        fields = fields * observed
    for grouping in groups:
        fields = fields - grouping.means(fields, observed)
    for step in steps:
        fields = step(fields)
    return fields


def removed_terms(design: Design, field: Field) -> list[str]:
    """The terms, beyond the mean, whose least-squares fit has already been taken from a field."""
    if not _has_no_mean(field):
        return []
    values = field.standardised()[0]
    gone = design.analyse(values[None])[0] ** 2 <= _ZERO * (design.factor**2).sum(axis=1)
    return [design.names[k] for k in design.kept[gone] if k]


def design_with_removed(terms: TrendTerms, field: Field, exog: object) -> Design:
    """The terms that the user names, and any others that an earlier step has removed.

    A restricted likelihood is the same with or without terms that it integrates out.
    """
    design = terms._design_for(field, exog)
    removed = Removed.of(field, field.holding(design(np.nan_to_num(field.values)[None])[0]))
    if removed.degree > design.degree:
        higher = clone(terms).set_params(degree=removed.degree)
        # The guess gives way to any covariate of the user's that it would displace.
        if set((other := higher._design_for(field, exog)).aliased) <= set(design.aliased):
            terms, design = higher, other
    more: dict[str, Array] = {}
    for grouping in removed.groups:
        labels = grouping.labels()
        if not design.explains(labels):
            more[f"{REMOVED_MEANS} {len(more) + 1}"] = labels.astype(str)
    if not more:
        return design
    named = as_formula(exog, field)
    fixed = [*named.fixed, *((name,) for name in more)]
    return terms._design_for(field, Formula.of(named | more, fixed, named.random))
