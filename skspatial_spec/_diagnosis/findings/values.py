"""Values that no Gaussian model suits. Most other findings would only be their symptoms."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from ..._field.kinds import Unsuited, unsuited
from ..candidates import simple_models
from .base import Content, Finding, Section, Study

_REMEDIES = {
    "zeros": "Model whether a value is zero apart from its size, or add up over longer periods "
    "or larger cells.",
    "counts": "Use a model for counts, such as Poisson regression, or add up over longer periods "
    "or larger cells.",
    "angles": "Analyse their sine and their cosine instead.",
}


@dataclass(frozen=True)
class Values(Finding):
    unsuited: Unsuited | None = None

    section, failure, before_ranking = Section.VALUES, "The values were not examined.", True
    feature = "unsuited values"

    @classmethod
    def find(cls, study: Study) -> Self:
        plan = study.plan
        found = unsuited(plan.field.values)
        # The design of a trial has its own word on counts.
        if found is None or (plan.trial and found.kind == "counts"):
            return cls()
        own = plan.own_models or plan.trial
        study.replan(suited=False, candidates=plan.candidates if own else simple_models(plan.field))
        return cls(found)

    def found(self, content: Content) -> bool:
        return self.unsuited is not None

    def absence(self, content: Content) -> None:
        return None

    def advice(self, content: Content) -> list[str]:
        if (found := self.unsuited) is None:
            return []
        what = {
            "zeros": f"Most values are zero ({found.size:.0%})",
            "counts": f"The values look like small counts (their median is {found.size:g})",
            "angles": f"The values look like angles (they wrap round after {found.size:.4g})",
        }
        return [
            f"{what[found.kind]}, which the Gaussian models here do not suit.",
            _REMEDIES[found.kind],
            "Treat what follows as a rough description.",
        ]

    def words(self, content: Content) -> Iterator[str]:
        if self.unsuited:
            yield (
                "Such values would pass for outliers, shifts and uneven variance, so none of those "
                "was sought, and no transformation."
            )
