"""Information criteria that know what they can be compared with."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

from .._checks import warn_unreliable


@dataclass(frozen=True)
class Basis:
    """Which likelihood, of which contrasts of the data."""

    likelihood: str
    contrasts: Hashable

    def conflict(self, other: "Basis") -> str | None:
        if self.likelihood != other.likelihood:
            return "one comes from Whittle's approximation and one from the exact likelihood"
        if self.contrasts != other.contrasts:
            return (
                "they are likelihoods of different contrasts of the data, as with REML under "
                "different trends (use method='ml'), REML against ML, or different differences"
            )
        return None

    def check(self, other: "Basis") -> None:
        if reason := self.conflict(other):
            warn_unreliable(f"These criteria are not comparable: {reason}.")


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
