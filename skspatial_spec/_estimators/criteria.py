"""Information criteria that know what they can be compared with."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import joblib

from .._checks import warn_unreliable
from .._field.searches import running_search, scored_data


@dataclass(frozen=True)
class Basis:
    """Which likelihood, of which contrasts of which data."""

    likelihood: str
    contrasts: Hashable
    data: Hashable = None
    #: How many terms of the trend are fitted to those data, and not charged for.
    unpaid: int = 0

    def conflict(self, other: "Basis") -> str | None:
        if self.likelihood != other.likelihood:
            return "one comes from Whittle's approximation and one from the exact likelihood"
        if self.data != other.data:
            return (
                "they are likelihoods of different data, as after different transformations or "
                "detrenders, or with different gaps. To choose a trend, give it to "
                "LikelihoodEstimator(method='ml')"
            )
        if self.unpaid != other.unpaid:
            return (
                "score fits the trend to the very data that it scores, and so prefers the largest. "
                "Use method='ml' with neg_bic_scorer and cv=WholeField()"
            )
        if self.contrasts != other.contrasts:
            return (
                "they are likelihoods of different contrasts of the data, as with REML under "
                "different trends (use method='ml'), REML against ML, or different differences"
            )
        return None

    def check(self, other: "Basis") -> None:
        if reason := self.conflict(other):
            warn_unreliable(f"These criteria are not comparable: {reason}.")

    def check_within_search(self, kind: str) -> None:
        """Warn if a running search has scored the same data on another basis."""
        search, X = running_search(), scored_data()
        if search is None or X is None:
            return
        if _latest.setdefault("search", search) != search or len(_latest) > 1000:
            _latest.clear()
            _latest["search"] = search
        _latest.setdefault((kind, joblib.hash(X)), self).check(self)


#: For the latest search: its identity, and the basis of its first score of each kind and field.
_latest: dict[Hashable, Any] = {}


class Criterion(float):
    """A float that warns when it is ranked against one of another basis."""

    basis: Basis

    def __new__(cls, value: float, basis: Basis) -> Self:
        self = super().__new__(cls, value)
        self.basis = basis
        return self

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return float, (float(self),)

    def __sub__(self, other: float) -> float:
        if isinstance(other, Criterion):
            self.basis.check(other.basis)
        return float(self) - (float(other) if isinstance(other, Criterion) else other)

    def __lt__(self, other: float) -> bool:
        return self - other < 0

    def __gt__(self, other: float) -> bool:
        return self - other > 0

    def __le__(self, other: float) -> bool:
        return self - other <= 0

    def __ge__(self, other: float) -> bool:
        return self - other >= 0
