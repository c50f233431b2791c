"""Volatility clustering: calm and turbulent spells in a series."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._spec_tests.portmanteau.volatility import garch_deviations
from ..._typing import Array
from .base import Content, Finding, Section, Study
from .stationarity import Stationarity

#: Fewer innovations do not determine a GARCH model.
_FEWEST = 60
#: Innovations are cut at so many deviations, so that two wild values do not make a spell.
_CAP = 4


@dataclass(frozen=True)
class Clustering:
    #: The log-likelihood that GARCH(1,1) gains, and its largest variance over its least.
    gain: float
    ratio: float


@dataclass(frozen=True)
class Volatility(Finding):
    volatility_clustering: Clustering | None = None

    section, failure = Section.STATIONARITY, "No volatility clustering was sought."
    feature, gaussian = "volatility clustering", True

    @classmethod
    def find(cls, study: Study) -> Self | None:
        errors = study.fitted.innovations
        if errors is None or errors.ndim > 1 or len(errors := errors[~np.isnan(errors)]) < _FEWEST:
            return None
        # The gain is that of a Gaussian likelihood, but the permutation test allows for any tails.
        if (test := study.get(Stationarity).stationarity) is None or "variance" not in test.changes:
            return cls()
        errors = np.clip(errors / errors.std(), -_CAP, _CAP)
        squares, variances = errors**2 / np.mean(errors**2), garch_deviations(errors) ** 2
        gain = float(np.sum(squares - np.log(variances) - squares / variances)) / 2
        # BIC must prefer it to an even variance, and it must beat one that changes for good.
        if gain <= max(math.log(len(errors)), _lasting_gain(squares)):
            return cls()
        return cls(Clustering(gain, float(variances.max() / variances.min())))

    def found(self, content: Content) -> bool:
        return self.volatility_clustering is not None

    def absence(self, content: Content) -> str:
        return "calm and turbulent spells"

    def words(self, content: Content) -> Iterator[str]:
        if found := self.volatility_clustering:
            yield (
                "The series shows volatility clustering: calm and turbulent spells alternate. "
                f"Under GARCH(1,1), which gains {found.gain:.0f} in log-likelihood, the variance "
                f"varies by a factor of {found.ratio:.0f}. Prediction intervals are for an average "
                "spell, and so too narrow in a turbulent one."
            )


def _lasting_gain(squares: Array) -> float:
    """The log-likelihood gained by the best single break, or steady growth, in their mean of 1."""
    n = len(squares)
    before = np.arange(n // 20, n - n // 20)
    sums = np.clip(np.cumsum(squares)[before - 1], 1e-12, n - 1e-9)
    broken = before * np.log(sums / before) + (n - before) * np.log((n - sums) / (n - before))
    time = np.linspace(-0.5, 0.5, n)
    growing = [n * math.log(np.mean(squares * np.exp(rate * time))) for rate in range(-8, 9)]
    return -min(float(broken.min()), *growing) / 2
