"""Cells that are far from what the others predict, and the ranking without them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage, stats

from ..._field.field import as_field
from ..._lattice.tails import looks_normal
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
#: An outlier looks like a nugget, so the ranking may change without it. This number of leading
#: candidates is fitted again, and on a large lattice only the best.
_REFITS = 3
#: Outliers must stand apart even under tails that fall off as this power, as those of t(3) do,
#: unless the other values look normal.
_TAIL_INDEX = 3
#: The lead in log-likelihood that they need for that. Without its largest values, a sample of a
#: heavy-tailed law looks more nearly normal than the law is.
_LEAD = 3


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
    #: Values too far out for a normal law, but not for the tails that the others have.
    possible_outliers: Sequence[Outlier] = ()

    section, failure = Section.OUTLIERS, "The residuals were not examined."
    feature, gaussian = "outliers", True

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
        if found and not _stand_apart(left_out, found, ranking.alpha):
            return cls(possible_outliers=rows[:_NAMED])
        if found and ranking.fitting.method == "likelihood" and not study.plan.advised:
            with ranking.guarded(cls.failure):
                again = _rank_without(study, [cell for cell, _ in found])
                same = next(c for c in again.candidates if c.name == ranking.best.name)
                survives = again.survivor is not None
                refit = Refit(again.best.name, survives, same.verdict, same.estimator.params_)
        return cls(rows, len(found), refit)

    def found(self, content: Content) -> bool:
        return self.n_outliers > 0

    def absence(self, content: Content) -> str | None:
        return None if self.possible_outliers else self.feature

    def advice(self, content: Content) -> list[str]:
        if not 0 < self.n_outliers <= _NAMED:
            return []
        others = " and the other outliers below" * (self.n_outliers > 1)
        return [f"Check the value at {self.outliers[0].label}{others}."]

    def words(self, content: Content) -> Iterator[str]:
        for worst in self.possible_outliers[:1]:
            yield (
                f"The value furthest from what its neighbours predict is at {_named(worst)}. It "
                "may be wrong, but heavy tails would explain it too."
            )
        count, best, again = self.n_outliers, content.best, self.without_outliers
        named = list(map(_named, self.outliers[:_NAMED]))
        far = f"{count} values are far from what their neighbours predict"
        if count > _NAMED:
            advice = "So many suggest heavy tails rather than mistakes."
            yield f"{far}, the worst: {listed(named)}. {advice}"
        elif count > 1:
            yield f"{far}: {listed(named)}."
        elif count:
            yield f"One value is far from what its neighbours predict: {named[0]}."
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
            f"{key} from {content.as_named(key, value):.3g} to "
            f"{content.as_named(key, again.params[key]):.3g}"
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


def _named(row: Outlier) -> str:
    return f"{row.label} (value {row.value:.6g}, z = {row.z:+.1f})"


def _stand_apart(z: Array, found: list[tuple[tuple[int, ...], float]], alpha: float) -> bool:
    """Whether these cells are more than the far end of the others' own tails.

    Under a power-law tail of index a, the k-th largest size exceeds r times the next with the
    probability ``r ** -(a * k)``. The level is shared among the k in proportion to ``2 ** -k``.
    """
    marked = np.zeros(z.shape, bool)
    marked[tuple(np.array([cell for cell, _ in found]).T)] = True
    rest = z[~ndimage.maximum_filter(marked, 5, mode="constant") & (z != 0)]
    if len(rest) < 5 or not rest.std():
        return True
    sizes = np.append(np.sort(np.abs(z[marked]))[::-1], np.abs(rest).max())
    k = np.arange(1, len(sizes))
    chances = (sizes[1:] / sizes[:-1]) ** (_TAIL_INDEX * k) * 2.0 ** np.minimum(k, 100)
    # Many far values are a heavy tail, whatever gap their neighbours' removal leaves below them.
    return bool(chances[:_NAMED].min() < alpha / 2 or looks_normal(rest, _LEAD))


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
    count = _REFITS * (given.n_observed <= TEST_ALL_CELLS)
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
