"""What a diagnosis is to fit. Findings may revise it before the candidates are ranked."""

from dataclasses import dataclass

from .._field.field import Field
from .._lattice.boxcox import UNTRANSFORMED, BoxCox
from .._trend.terms import TrendTerms
from .._typing import Array
from ..models import SpectralModel
from .fitting import Fitting, choose_fitting


@dataclass(frozen=True)
class Plan:
    #: The data as the user gave them, and as a field with the name and labels of each axis.
    X: object
    field: Field
    labels: list[tuple[str, Array]]
    method: str
    detrender: object
    exog: object
    candidates: dict[str, SpectralModel]
    #: Whether the user named the candidates, and whether terms and models may be added.
    own_models: bool
    search: bool
    #: Whether the user named the trend, whether a trial's design may be read, and whether one was.
    own_trend: bool = True
    read_design: bool = True
    trial: bool = False
    time_axis: int = -1
    #: The power that was asked for, and the transformation that is applied.
    power: float | str | None = None
    scale: BoxCox = UNTRANSFORMED
    #: Whether that transformation is only advised, so that the user's results must do without it.
    advised: bool = False
    #: Whether a Gaussian model suits such values at all.
    suited: bool = True
    #: The level with which the others are compared.
    control: str | None = None

    @property
    def scaled(self) -> Field:
        return self.scale.of(self.field)

    @property
    def terms(self) -> TrendTerms | None:
        """The detrender, if its terms are known."""
        return self.detrender if isinstance(self.detrender, TrendTerms) else None

    def displaces(self, terms: TrendTerms) -> bool:
        """Whether these terms would explain a covariate of the user's, which would then be lost."""
        if self.exog is None:
            return False
        bare, full = (own._design_for(self.field, self.exog) for own in (TrendTerms(0), terms))
        return bool(set(full.aliased) & set(bare.names) - set(bare.aliased))

    def fitting(self) -> Fitting:
        return choose_fitting(
            self.method, self.field, self.detrender, self.exog, self.scale, self.time_axis
        )
