"""The Box-Cox power that is applied on request, or else advised."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, cast

from ..._estimators.likelihood import LikelihoodEstimator
from ..._lattice.boxcox import POWER_NAMES, BoxCox, choose_power, lower_bound
from ..._series.trend import gains_of_powers
from ..._trend.terms import TrendTerms
from ...models import SeparableAR
from .base import Content, Finding, Section, Study, best_posterior


@dataclass(frozen=True)
class Rescaling(Finding):
    """For ``power="auto"``, chooses the scale under one simple model. The overview records it."""

    section, failure, before_ranking = Section.DISTRIBUTION, "No transformation was chosen.", True

    @classmethod
    def find(cls, study: Study) -> None:
        plan = study.plan
        if plan.power != "auto" or lower_bound(plan.field.values) < 0:
            return
        if plan.field.ndim == 1:
            gains = gains_of_powers(plan.field, plan.terms or TrendTerms(1), plan.exog)
        else:
            simple = LikelihoodEstimator(SeparableAR(), detrender=plan.terms)
            gains = simple._fit_field(plan.field, plan.exog, refine=False).posterior.power_gains()
        study.replan(scale=choose_power(gains, plan.field.n_observed))

    def words(self, content: Content) -> Iterator[str]:
        if content.power != 1:
            yield (
                f"The models are of {BoxCox(content.power, content.power_shift).description}. "
                "Their estimates are on that scale, and their BIC and predictions on the data's."
            )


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
        ranking = study.cleaned or study.ranking
        posterior = best_posterior(ranking)
        if posterior is None or study.plan.scale.power != 1:
            return cls()
        gains, cells = posterior.power_gains(tuple(POWER_NAMES)), posterior.solver.n_observed
        fit = cast(LikelihoodEstimator, ranking.best.estimator)
        if (best := fit._best_scale(ranking.fitting.given, study.plan.exog, gains)).power == 1:
            return cls()
        return cls(Scale(best.name, best.power, best.shift, gains[best] / cells))

    def words(self, content: Content) -> Iterator[str]:
        if scale := self.transformation:
            how = f" To do so, give power={scale.power:g}, or --transform {scale.power:g}."
            least, how = ("at least ", how) if content.format_version > 2 else ("", "")
            yield (
                f"Analyse {BoxCox(scale.power, scale.shift).description}: that scale gains "
                f"{least}{scale.gain:.2g} in log-likelihood per cell.{how}"
            )
