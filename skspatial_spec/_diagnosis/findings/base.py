"""What a finding is, what it is found from, and the report that holds the findings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from typing import ClassVar, Self, TypeVar, cast

import numpy as np

from ..._fitted.likelihood import LikelihoodModel
from ..._series.shifts import ShiftSearch
from ..._summary import Block
from ..._trend.terms import TrendTerms
from ..._typing import Array
from ..content import Overview
from ..pictures import Fitted, Picture
from ..plan import Plan
from ..ranking import Ranking

FindingT = TypeVar("FindingT", bound="Finding")


class Section(IntEnum):
    """Where a finding's words go. Those before SEARCH stand under "What the data show".

    They are in the order of their consequence: what comes earlier changes what comes later.
    """

    VALUES = auto()
    SCALE = auto()
    DESIGN = auto()
    TIME = auto()
    OUTLIERS = auto()
    STATIONARITY = auto()
    DISTRIBUTION = auto()
    SEARCH = auto()
    TABLES = auto()


@dataclass(frozen=True)
class Finding:
    """Its fields are keys of the report's dict, and their defaults say that nothing was found."""

    section: ClassVar[Section]
    #: The note if ``find`` raises.
    failure: ClassVar[str]
    #: Whether it is sought before any candidate is fitted, and so may call ``Study.replan``.
    before_ranking: ClassVar[bool] = False
    #: What it looks for, if that is something which data may lack.
    feature: ClassVar[str | None] = None
    #: Whether it would only be a symptom, on values that a Gaussian model does not suit.
    gaussian: ClassVar[bool] = False

    @classmethod
    def find(cls, study: "Study") -> Self | None:
        """None says that it does not apply to such data."""
        raise NotImplementedError

    def settled(self, study: "Study") -> Self:
        """This finding in the light of the final ranking, if it was made before that."""
        return self

    def found(self, content: "Content") -> bool:
        """Whether the report states that the data have the feature. A mere lead does not count."""
        return False

    def absence(self, content: "Content") -> str | None:
        """Its words in the list of what was not found."""
        return self.feature

    def advice(self, content: "Content") -> list[str]:
        """Up to three sentences to open the report, if the user should first act on this."""
        return []

    def words(self, content: "Content") -> Iterator[Block]:
        """What was found, with its size. Nothing, if nothing was."""
        raise NotImplementedError

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        """These pictures, of which the first is the data, with the finding's own."""
        return shown


@dataclass(frozen=True, kw_only=True)
class Content(Overview):
    findings: Sequence[Finding] = ()

    def get(self, kind: type[FindingT]) -> FindingT:
        return _one_of(kind, self.findings)


@dataclass
class Study:
    """A diagnosis under way."""

    plan: Plan
    ranking: Ranking
    fitted: Fitted
    findings: list[Finding]
    #: The features that were looked for.
    sought: list[str] = field(default_factory=list)
    #: What the search for a curve found of shifts in level.
    shifts: ShiftSearch | None = None

    def get(self, kind: type[FindingT]) -> FindingT:
        return _one_of(kind, self.findings)

    def replan(self, **changes: object) -> None:
        """Change fields of the plan, such as ``detrender`` or ``candidates``."""
        plan = replace(self.plan, **changes)  # type: ignore[arg-type]
        self.plan, self.ranking.fitting = plan, plan.fitting()

    def extend(self, terms: TrendTerms) -> bool:
        """Take this trend if the search may, and if it leaves the user's covariates alone."""
        if taken := bool(self.plan.search and self.plan.terms and not self.plan.displaces(terms)):
            self.replan(detrender=terms)
        return taken

    def seek(self, kind: type[Finding]) -> None:
        found, plan = None, self.plan
        in_a_line = plan.trial and plan.field.ndim == 1 and kind.section is Section.TIME
        if not in_a_line and (plan.suited or not kind.gaussian):
            with self.ranking.guarded(kind.failure):
                found = kind.find(self)
        if found is not None and kind.feature:
            self.sought.append(kind.feature)
        self.findings.append(found or kind())

    def settle(self) -> None:
        for k, found in enumerate(self.findings):
            with self.ranking.guarded("A finding was left incomplete.", []):
                self.findings[k] = found.settled(self)


def _one_of(kind: type[FindingT], findings: Sequence[Finding]) -> FindingT:
    return next((found for found in findings if isinstance(found, kind)), kind())


def best_model(ranking: Ranking) -> LikelihoodModel | None:
    """The best model on the data, if it was fitted by the likelihood."""
    fit = ranking.best.estimator
    return cast(LikelihoodModel, ranking.fitting.model_of(fit)) if fit.fits_trend else None


def format_label(label: Array | np.generic) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return f"{label:.7g}" if isinstance(label, float | np.floating) else str(label)


def format_pvalue(pvalue: float) -> str:
    return "p < 1e-12" if pvalue < 1e-12 else f"p = {pvalue:.3g}"


def listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{'; '.join(items[:-1])}; and {items[-1]}"
