"""Cells that are far from what the others predict, and the ranking without them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage, stats

from ..._field.field import as_field
from ..._typing import Array
from ...plotting._display import RED, positions
from ..pictures import Fitted, Picture
from ..ranking import TEST_ALL_CELLS, Entry, Ranking
from .base import Content, Finding, Section, Study, format_label, listed

#: So many are kept in the dict, and so many named in the text.
_KEPT, _NAMED = 20, 5
#: A cell's local variance is taken over about so many cells, with their squares capped so that the
#: outliers do not inflate it. Only a variance above the last number excuses a cell.
_WINDOW, _SQUARE_CAP, _UNEVEN = 100, 16, 1.5
#: An outlier looks like a nugget, so the ranking may change without it. Up to so many cells, so
#: many leading candidates are fitted again.
_REFITS = {1000: 5, TEST_ALL_CELLS: 3}


@dataclass(frozen=True)
class Outlier:
    cell: list[int]
    z: float
    label: str
    value: float


@dataclass(frozen=True)
class Refit:
    """The best model without the outliers, and the former best's verdict and estimates then."""

    best: str
    survives: bool
    verdict: str
    params: dict[str, float]


@dataclass(frozen=True)
class Outliers(Finding):
    outliers: Sequence[Outlier] = ()
    n_outliers: int = 0
    without_outliers: Refit | None = None

    section, failure = Section.OUTLIERS, "The residuals were not examined."

    @classmethod
    def find(cls, study: Study) -> Self:
        ranking, values = study.ranking, study.plan.field.values
        ranking.say("Looking at the residuals")
        study.fitted.innovations, left_out = ranking.fitting.model_of(
            ranking.best.estimator
        ).standardised()
        found, rows, refit = find_outliers(left_out, ~np.isnan(values), ranking.alpha), [], None
        for cell, z in found[:_KEPT]:
            axes = zip(cell, study.plan.labels, strict=True)
            label = ", ".join(f"{name} = {format_label(at[k])}" for k, (name, at) in axes)
            rows.append(Outlier(list(cell), z, label, float(values[cell])))
        if found and ranking.fitting.method == "likelihood":
            with ranking.guarded(cls.failure):
                study.cleaned = again = _rank_without(study, [cell for cell, _ in found])
                same = next(c for c in again.candidates if c.name == ranking.best.name)
                survives = again.survivor is not None
                refit = Refit(again.best.name, survives, same.verdict, same.estimator.params_)
        return cls(rows, len(found), refit)

    def words(self, content: Content) -> Iterator[str]:
        count, best, again = self.n_outliers, content.best, self.without_outliers
        named = [f"{o.label} (value {o.value:.6g}, z = {o.z:+.1f})" for o in self.outliers[:_NAMED]]
        far = f"{count} values are far from what their neighbours predict"
        if count > _NAMED:
            advice = "So many suggest heavy tails rather than mistakes."
            yield f"{far}, the worst: {listed(named)}. {advice}"
        elif count > 1:
            yield f"{far}: {listed(named)}. Check them."
        elif count:
            yield f"One value is far from what its neighbours predict: {named[0]}. Check it."
        if again is None:
            return
        alike = [row.name for row in (best, *content.contenders)]
        if again.best in alike and again.verdict == best.verdict:
            outcome = "the verdict stands"
        elif again.survives:
            outcome = f"the verdict changes: the best model that survives is {again.best}"
        else:
            outcome = f"the verdict changes: no model survives, and the least bad is {again.best}"
        moved = [
            f"{key} from {value:.3g} to {again.params[key]:.3g}"
            for key, value in best.params.items()
            if abs(again.params[key] - value) > best.stderr[key] > 0
        ]
        moves = (
            f"These estimates of {best.name} move by over a standard error: {listed(moved)}."
            if moved
            else "No estimate moves by a standard error."
        )
        yield f"Without {'it' if count == 1 else 'them'}, {outcome}. {moves}"

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        if not self.outliers or fitted.data.ndim > 2:
            return shown
        cells = np.array([row.cell for row in self.outliers]).T
        at = [positions(labels)[k] for (_, labels), k in zip(fitted.labels, cells, strict=True)]
        x, y = (at[0], fitted.scale.forward(fitted.data)[cells[0]]) if len(at) == 1 else at[::-1]
        ring = {"markersize": 11, "markerfacecolor": "none", "color": RED, "markeredgewidth": 1.5}
        data = shown[0].marked("Rings mark outlying values.", lambda ax: ax.plot(x, y, "o", **ring))
        return [data, *shown[1:]]


def find_outliers(z: Array, observed: Array, alpha: float) -> list[tuple[tuple[int, ...], float]]:
    """Cells whose leave-one-out residual is too large for the lattice and for its surroundings.

    The bound is Bonferroni's, at half of ``alpha``. A wrong value drags its neighbours' residuals
    the other way, so of cells close together only the worst is named.
    """
    n = int(np.count_nonzero(z))
    if n < 10:
        return []
    # Take each cell's own square out of the scale.
    t = z * np.sqrt((n - 1) / np.maximum(n - z**2, 1e-6 * n))
    side = 2 * round(_WINDOW ** (1 / z.ndim) / 2) + 1
    counted = ndimage.uniform_filter(1.0 * (observed & (z != 0)), side, mode="constant")
    local = ndimage.uniform_filter(np.minimum(z**2, _SQUARE_CAP), side, mode="constant")
    sizes = np.abs(t) / np.sqrt(np.maximum(local / np.maximum(counted, 1e-9) / _UNEVEN, 1))
    peaks = (sizes > stats.t.isf(alpha / 4 / n, n - 1)) & (
        np.abs(z) == ndimage.maximum_filter(np.abs(z), 5, mode="constant")
    )
    cells = np.argwhere(peaks)[np.argsort(-np.abs(t[peaks]), kind="stable")]
    return [(tuple(cell), float(t[tuple(cell)])) for cell in cells.tolist()]


def _rank_without(study: Study, cells: list[tuple[int, ...]]) -> Ranking:
    """Rank the leading candidates again, with these cells missing."""
    ranking, given = study.ranking, study.plan.field
    values = given.values.copy()
    values[tuple(np.array(cells).T)] = np.nan
    field = as_field(values.reshape(given.full_shape))
    plan = replace(study.plan, X=field, field=field, method=ranking.fitting.method)
    other = replace(ranking, fitting=plan.fitting(), candidates=[], notes=[])
    count = next((count for most, count in _REFITS.items() if given.n_observed <= most), 0)
    best, leaders = ranking.best, (ranking.best, *ranking.candidates[:count])
    entries = {
        c.name: Entry(c.name, c.model, at_once=c is best, near=c.estimator.coef_) for c in leaders
    }
    other.fit_all(sorted(entries.values(), key=lambda e: e.model._bind(given.ndim).n_estimated))
    for candidate in other.candidates:
        decided = other.survivor is not None and other.survivor.bic < candidate.bic
        if not candidate.tried and (candidate.name == best.name or not decided):
            other.test(candidate)
    return other
