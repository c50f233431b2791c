"""The scale of the data: the Box-Cox power that is applied on request, or else advised.

On a plainly wrong scale, seasons drift and the variance follows the level, and the later findings
would report those symptoms. So they are sought on the advised scale. The user's own results, which
are the fitted models and a trial's tables, stay on the scale that the user gave.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special, stats

from ..._estimators.likelihood import LikelihoodEstimator
from ..._field.field import Field, as_field
from ..._lattice.boxcox import POWER_NAMES, SAFE_POWERS, BoxCox, choose_power
from ..._lattice.tails import l_skewness, skewed_log_likelihood, student_log_likelihood
from ..._notes import collecting
from ..._precision.posterior import Posterior
from ..._resampling.exact import known_innovations
from ..._trend.terms import TrendTerms
from ...models import ARMA, SeparableAR
from ..content import DECISIVE
from ..plan import Plan
from .base import Content, Finding, Section, Study, listed

#: A scale mends nothing if it leaves the innovations this L-skewness, which is gamma(5)'s.
_STILL_SKEWED = 0.15
#: A scale is plainly wrong if another gains this much log-likelihood per cell.
_PLAIN_GAIN = 0.05
#: Over a smaller ratio of the largest value to the least, every power is nearly a straight line.
_LEAST_RATIO = 1.25
#: A large field's scale is judged in a central window of about this number of cells.
_WINDOW = 5000
#: Fewer distinct values are scores or classes, for which a power means nothing.
_DISTINCT = 8


@dataclass(frozen=True)
class Scale:
    name: str
    power: float
    shift: float
    #: In log-likelihood per cell.
    gain: float


@dataclass(frozen=True)
class Mended:
    """What the analysis concludes on the advised scale."""

    best: str
    contenders: list[str]
    pvalues: dict[str, float]


@dataclass(frozen=True)
class Transformation(Finding):
    transformation: Scale | None = None
    mended: Mended | None = None

    section, failure, before_ranking = Section.SCALE, "No transformation was sought.", True
    feature, gaussian = "a better scale", True

    @classmethod
    def find(cls, study: Study) -> Self | None:
        plan, auto = study.plan, study.plan.power == "auto"
        y = plan.field.values[~np.isnan(plan.field.values)]
        if plan.scale.power != 1 or y.min() < 0 or len(np.unique(y)) < _DISTINCT:
            return cls()
        if y.max() < _LEAST_RATIO * y.min() or not (plan.terms or plan.detrender is None):
            return cls()
        posterior = _simple_fit(plan)
        safe = auto or y.min() == 0
        gains = _gains(posterior, SAFE_POWERS if safe else tuple(POWER_NAMES))
        # The reciprocal and the square can ruin a prediction, so they must beat the others clearly.
        charged = {s: gain - DECISIVE * (s.power not in SAFE_POWERS) for s, gain in gains.items()}
        best = choose_power(charged, posterior.solver.n_observed)
        if best.power == 1:
            return cls()
        scale = BoxCox.for_data(y, best.power)
        gain = gains[best] / posterior.solver.n_observed
        if auto or (plan.power is None and gain > _PLAIN_GAIN):
            study.replan(scale=scale, advised=not auto)
        return cls(None if auto else Scale(scale.name, scale.power, scale.shift, gain))

    def settled(self, study: Study) -> Self:
        if not study.plan.advised:
            return self
        best, names = study.ranking.best, [c.name for c in study.ranking.contenders]
        return replace(self, mended=Mended(best.name, names, best.pvalues))

    def found(self, content: Content) -> bool:
        return self.transformation is not None or content.power != 1

    def advice(self, content: Content) -> list[str]:
        if (scale := self.transformation) is None or (mended := self.mended) is None:
            return []
        return [
            f"Analyse {BoxCox(scale.power, scale.shift).description}, with power={scale.power:g}.",
            f"On that scale {mended.best} survives the tests."
            if mended.contenders
            else f"On that scale no model survives the tests, and {mended.best} is the least bad.",
            "The findings below hold on that scale, but the tables are of the values as given.",
        ]

    def words(self, content: Content) -> Iterator[str]:
        if content.power != 1:
            yield (
                f"The models are of {BoxCox(content.power, content.power_shift).description}. "
                "Their estimates are on that scale, and their BIC and predictions on the data's."
            )
        if scale := self.transformation:
            text = (
                f"Taking {BoxCox(scale.power, scale.shift).description} gains about "
                f"{scale.gain:.2g} in log-likelihood per cell."
            )
            if self.mended is None:
                text += f" To do so, give power={scale.power:g}."
            elif rivals := self.mended.contenders[1:]:
                text += f" There BIC cannot separate {self.mended.best} from {listed(rivals)}."
            yield text


def _simple_fit(plan: Plan) -> Posterior:
    """Under ARMA(1, 1) for a series, and an autoregression along each axis for a field."""
    field, terms = plan.field, plan.terms or TrendTerms(int(plan.field.ndim == 1))
    if field.ndim > 1 and plan.exog is None and field.n_observed > 2 * _WINDOW:
        field, terms = _window(field), TrendTerms(1)
    simple = LikelihoodEstimator(ARMA(1, 1) if field.ndim == 1 else SeparableAR(), detrender=terms)
    with collecting():
        return simple._fit_field(field, plan.exog, refine=False).symmetric


def _window(field: Field) -> Field:
    share = (_WINDOW / field.n_observed) ** (1 / field.ndim)
    margins = [min(round(n * (1 - share) / 2), max(n // 2 - 4, 0)) for n in field.shape]
    values = field.values[tuple(slice(m, -m or None) for m in margins)]
    return as_field(values) if np.sum(~np.isnan(values)) > _WINDOW / 4 else field


def _gains(posterior: Posterior, powers: tuple[float, ...]) -> dict[BoxCox, float]:
    """What each power gains in the innovations' likelihood under Student's t, with the Jacobian.

    Under a normal law, one wrong value could make a logarithm look good. A power is left out if
    skewed innovations on the data's own scale explain them better.
    """
    regression = posterior.regression
    y = regression.field.values.reshape(-1)[regression.seen]
    scales = [BoxCox.for_data(y, power) for power in powers]
    # Over their geometric mean, the values have a Jacobian of one.
    y = (y + scales[0].shift) / stats.gmean(y + scales[0].shift)
    rows = np.array([special.boxcox(y, power) for power in (1.0, *powers)])
    white, terms = posterior.factor.whiten(rows - rows.mean(axis=1)[:, None]), posterior.white_terms
    known = known_innovations(posterior)[1].reshape(-1)[regression.seen]
    white = (white - white @ terms.T @ terms)[:, known]
    values = student_log_likelihood(white, terms[:, known])
    share = regression.problem.dof / known.sum()
    # Less one for its further parameter, as in AIC.
    skewed = skewed_log_likelihood(white[0]) - 1
    return {
        scale: float(share * (value - values[0]))
        for scale, value, errors in zip(scales, values[1:], white[1:], strict=True)
        if value > skewed and abs(l_skewness(errors)) < _STILL_SKEWED
    }
