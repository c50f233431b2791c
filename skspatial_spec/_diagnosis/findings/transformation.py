"""The Box-Cox power that suits the best model, if it is not 1."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special, stats

from ..._linalg import weighted_sum
from ..._precision.posterior import Posterior
from .base import Content, Finding, Section, Study, best_posterior

#: A power is advised if it gains this much log-likelihood in all (the 0.1% point of the
#: likelihood ratio test), and per cell.
_CLEAR_GAIN, _USEFUL_GAIN = 5.4, 0.01
_POWERS = {"reciprocal": -1.0, "logarithm": 0.0, "square root": 0.5, "square": 2.0}
#: Fewer distinct values are scores or classes, for which a power means nothing.
_DISTINCT = 8


@dataclass(frozen=True)
class Scale:
    name: str
    power: float
    shift: float
    gain: float


@dataclass(frozen=True)
class Transformation(Finding):
    transformation: Scale | None = None

    section, failure = Section.DISTRIBUTION, "No transformation was sought."

    @classmethod
    def find(cls, study: Study) -> Self:
        # One wrong value can make a logarithm look good.
        posterior = best_posterior(study.cleaned or study.ranking)
        return cls(None if posterior is None else _better_scale(posterior))

    def words(self, content: Content) -> Iterator[str]:
        if scale := self.transformation:
            plus = f" plus {scale.shift:.3g}" if scale.shift else ""
            yield (
                f"Analyse the {scale.name} of the values{plus}: that scale gains "
                f"{scale.gain:.2g} in log-likelihood per cell."
            )


def _better_scale(posterior: Posterior) -> Scale | None:
    regression = posterior.regression
    y = regression.field.values.reshape(-1)[regression.seen]
    if y.min() < 0 or len(np.unique(y)) < _DISTINCT:
        return None
    # Zeros are counts too small to be seen, and would otherwise rule out every power.
    shift = 0.0 if y.min() > 0 else float(y[y > 0].min()) / 2
    y = (y + shift) / stats.gmean(y + shift)
    rows = np.array([special.boxcox(y, power) for power in (1.0, *_POWERS.values())])
    rows -= rows.mean(axis=1, keepdims=True)
    squares = weighted_sum(rows, posterior.project(posterior.factor.solve(rows)))
    gains = regression.problem.dof / 2 * np.log(squares[0] / squares[1:])
    best = int(gains.argmax())
    if not gains[best] > max(_CLEAR_GAIN, _USEFUL_GAIN * len(y)):
        return None
    name = list(_POWERS)[best]
    return Scale(name, _POWERS[name], shift, float(gains[best] / len(y)))
