"""The pictures of a diagnosis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._estimators.common import BaseModelEstimator
from .._field.field import as_field
from .._field.labels import Labelled
from .._lattice.boxcox import UNTRANSFORMED, BoxCox
from .._spec_tests.marginal import MarginalTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._spec_tests.stationarity import StationarityTest
from .._typing import Array
from ..plotting import (
    FieldDisplay,
    ResidualCorrelationDisplay,
    SpectrumDisplay,
    VariogramDisplay,
)


@dataclass
class Fitted:
    """What the pictures and predictions need, and the dict leaves out."""

    data: Array
    residuals: Labelled
    labels: list[tuple[str, Array]]
    estimators: dict[str, BaseModelEstimator]
    tests: dict[str, PortmanteauTest]
    marginal: MarginalTest | None
    innovations: Array | None = None
    stationarity: StationarityTest | None = None
    detrender: object = None
    exog: object = None
    time_axis: int = -1
    #: The power that was asked for, if any, and the transformation that was applied.
    power: float | str | None = None
    scale: BoxCox = UNTRANSFORMED
    #: Whether the user named the candidates.
    own_models: bool = True
    #: Whether the user named the trend.
    own_trend: bool = True
    #: A copy of labelled or masked data, for a fill that is to keep their container.
    container: Any = None

    @property
    def labelled(self) -> Labelled:
        return Labelled(self.data.reshape(self.residuals.values.shape), self.labels)


@dataclass(frozen=True)
class Picture:
    caption: str
    #: Draws on one matplotlib axes.
    draw: Callable[[Any], object]

    def marked(self, caption: str, mark: Callable[[Any], object]) -> "Picture":
        """This picture, with something drawn over it."""
        return Picture(f"{self.caption} {caption}", lambda ax: (self.draw(ax), mark(ax)))


def pictures(fitted: Fitted, name: str) -> list[Picture]:
    """The data, their trend and residuals, and then the checks of the model of this name."""
    estimator = fitted.estimators[name]
    X = fitted.labelled
    given = X if estimator.fits_trend else fitted.residuals
    field = FieldDisplay(
        fitted.scale.forward(fitted.data), as_field(fitted.residuals).values, fitted.labels
    )
    scaled = f", as {fitted.scale.description}" * (fitted.scale.power != 1)
    found = [
        Picture(f"The data{scaled}.", partial(field.draw, "Data")),
        Picture("The trend, with any covariates and factors.", partial(field.draw, "Trend")),
        Picture("What the trend leaves for the model.", partial(field.draw, "Residuals")),
        Picture(
            "How values differ with distance (points), and the model (lines).",
            lambda ax: VariogramDisplay.from_estimator(estimator, given, ax=ax),
        ),
        Picture(
            "The variance at each frequency (points), and what the model expects (lines).",
            lambda ax: SpectrumDisplay.from_estimator(estimator, given, ax=ax),
        ),
    ]
    if name in fitted.tests:
        found.append(
            Picture(
                "Correlation that the model leaves, by lag. Beyond 3 is more than chance.",
                lambda ax: ResidualCorrelationDisplay.from_estimator(fitted.tests[name], X, ax=ax),
            )
        )
    return found
