"""Information criteria that know what they can be compared with."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

from .._checks import warn_unreliable


@dataclass(frozen=True)
class Basis:
    """Which likelihood, of which contrasts of which data."""

    likelihood: str
    contrasts: Hashable
    data: Hashable = None
    #: How many terms of the trend are fitted to those data, and not charged for.
    unpaid: int = 0
    #: Whether a field's solver is exact; None where nearest neighbours lose next to nothing.
    exact: bool | None = None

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
        if {self.exact, other.exact} == {True, False}:
            return (
                "one likelihood is exact and the other approximate, which favours the exact one. "
                "Fit both with solver='neighbours'"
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


@dataclass(frozen=True)
class Likelihood:
    """A log-likelihood, with the sample size and the parameters that its criteria count."""

    value: float
    per_cell: float
    cells: float
    n_parameters: float
    basis: Basis

    @property
    def aic(self) -> Criterion:
        return Criterion(-2 * self.value + 2 * self.n_parameters, self.basis)

    @property
    def bic(self) -> Criterion:
        return Criterion(-2 * self.value + math.log(self.cells) * self.n_parameters, self.basis)
