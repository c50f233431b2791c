"""A bounded search among the further models that the data point to."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from ..._summary import one_line
from ..candidates import field, series
from ..candidates.proposal import Proposal
from ..content import DECISIVE
from ..ranking import LARGE, TEST_ALL_CELLS, Entry
from .base import Content, Finding, Section, Study, listed
from .transformation import Transformation
from .unit_root import UnitRoot

#: The search fits at most so many models, in so many rounds: on small, middling and large lattices.
_MOST_FITS, _ROUNDS = (14, 6, 4), (3, 2, 1)
#: With fewer cells for each coefficient, BIC's penalty is too small to stop overfitting.
_CELLS_PER_COEFFICIENT = 10
#: A field's model with more coefficients than this could not be read.
_READABLE = 8


@dataclass(frozen=True)
class Attempt:
    feature: str
    name: str
    gain: float | None


@dataclass(frozen=True)
class Search(Finding):
    """Extends the ranking. Some features are tried on any sign of them, and all if nothing fits."""

    tried: Sequence[Attempt] = ()

    section, failure = Section.SEARCH, "The search was cut short."
    gaussian = True

    @classmethod
    def find(cls, study: Study) -> Self:
        plan, ranking, cells = study.plan, study.ranking, study.plan.field.n_observed
        scale = (cells > TEST_ALL_CELLS) + (cells > LARGE)
        tried: list[Attempt] = []
        seen = {one_line(candidate.model) for candidate in ranking.candidates}
        for _ in range(_ROUNDS[scale] if plan.search else 0):
            leader, survivor = ranking.candidates[0], ranking.survivor if ranking.settled else None
            bar = leader.bic if survivor is None else survivor.bic - DECISIVE
            # A mend that did not help one model is not tried on the next.
            helped = {row.feature for row in tried if (row.gain or 0) > 0}
            useless = {row.feature for row in tried} - helped
            batches: Iterable[Iterable[Proposal]]
            if plan.field.ndim == 1:
                # What is proposed for a series depends on the fits before it, though not on tests.
                lazy = series.proposals(ranking, plan.terms, study.get(UnitRoot).unit_root)
                batches = ([proposal] for proposal in lazy)
            else:
                batches = [field.proposals(ranking, [name for name, _ in plan.labels])]
            for batch in batches:
                features, entries = list[str](), list[Entry]()
                for feature, name, model in batch:
                    size = model._bind(plan.field.ndim).n_estimated
                    large = size * _CELLS_PER_COEFFICIENT > cells or (
                        plan.field.ndim > 1 and size > _READABLE
                    )
                    full = len(tried) + len(entries) == _MOST_FITS[scale]
                    if one_line(model) in seen or full or large or feature in useless:
                        continue
                    seen.add(one_line(model))
                    # An integrated model is kept in view, since a unit root cannot be ruled out.
                    limit = leader.bic + DECISIVE if feature == "differences" else bar
                    features.append(feature)
                    near = ranking.estimate_within(model)
                    entries.append(Entry(name, model, True, limit, feature != "differences", near))
                for feature, entry, found in zip(
                    features, entries, ranking.fit_all(entries), strict=True
                ):
                    gain = leader.bic - found.bic if found else None
                    tried.append(Attempt(feature, entry.name, gain))
            ranking.test_leaders()
            if ranking.candidates[0].bic > leader.bic - DECISIVE or ranking.settled:
                break
        return cls(tried)

    def words(self, content: Content) -> Iterator[str]:
        if content.get(Transformation).mended:
            return
        features = dict.fromkeys(row.feature for row in self.tried)
        if outcomes := [f"{feature} ({self._outcome(feature)})" for feature in features]:
            added = any(row.added for row in content.models)
            marks = " The models that it added are marked (+)." * added
            yield f"Beyond the default models, the search tried {listed(outcomes)}.{marks}"

    def _outcome(self, feature: str) -> str:
        gains = [row.gain for row in self.tried if row.feature == feature and row.gain is not None]
        if not gains:
            return "not fitted"
        return f"better by {max(gains):.0f} in BIC" if max(gains) >= 1 else "no better"
