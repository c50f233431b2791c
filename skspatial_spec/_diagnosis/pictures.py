"""The pictures of a diagnosis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._estimators.common import BaseModelEstimator
from .._estimators.likelihood import LikelihoodEstimator
from .._field.field import as_field
from .._field.labels import Labelled
from .._spec_tests.marginal import MarginalTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._spec_tests.stationarity import StationarityTest
from .._typing import Array
from ..plotting import (
    FieldDisplay,
    QQDisplay,
    ResidualCorrelationDisplay,
    SpectrumDisplay,
    StationarityDisplay,
    VariogramDisplay,
)
from ..plotting._display import RED, positions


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


@dataclass(frozen=True)
class Picture:
    caption: str
    #: Draws on one matplotlib axes.
    draw: Callable[[Any], object]


def pictures(fitted: Fitted, name: str, outliers: list[dict[str, Any]]) -> list[Picture]:
    """The data, their trend and residuals, and then the checks of the model of this name."""
    estimator = fitted.estimators[name]
    X = Labelled(fitted.data.reshape(fitted.residuals.values.shape), fitted.labels)
    given = X if isinstance(estimator, LikelihoodEstimator) else fitted.residuals
    field = FieldDisplay(fitted.data, as_field(fitted.residuals).values, fitted.labels)
    ringed = " Rings mark outlying values." if outliers and fitted.data.ndim < 3 else ""
    found = [
        Picture(f"The data.{ringed}", partial(_data, field, outliers)),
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
    if fitted.marginal is not None:
        values = fitted.residuals if fitted.innovations is None else fitted.innovations
        found.append(
            Picture(
                "The residuals against a normal law. They should stay within the band.",
                lambda ax: QQDisplay.from_estimator(fitted.marginal, values, ax=ax),
            )
        )
    if (stationarity := fitted.stationarity) is not None:
        found.append(
            Picture(
                "The local variance of the whitened residuals, over their average.",
                lambda ax: StationarityDisplay._of(stationarity, X).draw("variance", ax),
            )
        )
    return found


def _data(field: FieldDisplay, outliers: list[dict[str, Any]], ax: Any) -> None:
    field.draw("Data", ax)
    if outliers and field.data.ndim < 3:
        cells = np.array([row["cell"] for row in outliers]).T
        at = [positions(labels)[k] for (_, labels), k in zip(field.labels, cells, strict=True)]
        x, y = (at[0], field.data[cells[0]]) if len(at) == 1 else at[::-1]
        ax.plot(x, y, "o", markersize=11, markerfacecolor="none", color=RED, markeredgewidth=1.5)
