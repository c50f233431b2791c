"""Where the variance or the dependence differs from the rest of the lattice."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from ..._checks import noting
from ..._spec_tests.stationarity import StationarityTest
from ...plotting import StationarityDisplay
from ..pictures import Fitted, Picture
from .base import Content, Finding, Section, Study, format_label, format_pvalue


@dataclass(frozen=True)
class Change:
    pvalue: float
    where: str
    inside: float
    outside: float


@dataclass(frozen=True)
class Evenness:
    pvalue: float
    misfit: float
    changes: dict[str, Change]
    warnings: list[str]


@dataclass(frozen=True)
class Stationarity(Finding):
    stationarity: Evenness | None = None

    section, failure = Section.STATIONARITY, "Stationarity was not tested."
    feature, gaussian = "uneven variance or dependence", True

    @classmethod
    def find(cls, study: Study) -> Self:
        warned: list[str] = []
        with noting(warned):
            test = study.ranking.run(StationarityTest, study.ranking.best)
        study.fitted.stationarity, changes = test, {}
        for kind in test.changes_:
            sides = zip(test.regions_[kind], test.variance_map_.shape, strict=True)
            axes = zip((side for side, n in sides if n > 1), study.plan.labels, strict=True)
            where = ", ".join(
                f"{name} = {format_label(at[side.start])} to {format_label(at[side.stop - 1])}"
                for side, (name, at) in axes
            )
            changes[kind] = Change(test.pvalues_[kind], where, *map(float, test.contrasts_[kind]))
        return cls(Evenness(test.pvalue_, test.misfit_, changes, warned))

    def found(self, content: Content) -> bool:
        return self.stationarity is not None and self.stationarity.pvalue <= content.alpha

    def absence(self, content: Content) -> str | None:
        found = self.stationarity
        return None if found is None else f"{self.feature} ({format_pvalue(found.pvalue)})"

    def words(self, content: Content) -> Iterator[str]:
        if (found := self.stationarity) is None or not self.found(content):
            return
        overall = format_pvalue(found.pvalue)
        if change := found.changes.get("variance"):
            yield (
                f"The variance is uneven ({format_pvalue(change.pvalue)}): it is "
                f"{change.inside:.2g} times the average at {change.where}, and "
                f"{change.outside:.2g} times elsewhere. The tests allow for that, but the standard "
                "errors do not. For the model's coefficients use covariance='robust'."
            )
        if change := found.changes.get("dependence"):
            stronger = "stronger" if change.inside > change.outside else "weaker"
            yield (
                f"The dependence is uneven ({format_pvalue(change.pvalue)}): it is {stronger} at "
                f"{change.where} than elsewhere, so the estimates are an average over the lattice."
            )
        if not found.changes:
            yield f"The variance or the dependence is uneven ({overall})."
        yield from found.warnings

    def draw(self, shown: list[Picture], fitted: Fitted) -> list[Picture]:
        if (test := fitted.stationarity) is None:
            return shown
        variance = Picture(
            "The local variance of the whitened residuals, over their average.",
            lambda ax: StationarityDisplay._of(test, fitted.labelled).draw("variance", ax),
        )
        return [*shown, variance]
