"""The result of ``diagnose``."""

import base64
import copy
import io
from dataclasses import dataclass
from html import escape
from importlib.util import find_spec
from typing import Any, Self

from .._estimators.base import BaseWhittleEstimator
from .._field.field import as_field
from .._field.labels import Labelled
from .._spec_tests.marginal import MarginalTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._summary import render
from .._typing import Array
from ..plotting import FieldDisplay, QQDisplay, ResidualCorrelationDisplay, SpectrumDisplay
from ..plotting._display import literal, new_figure
from .wording import best_model, blocks

FORMAT_VERSION = 1

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #ddd; }}
img {{ max-width: 100%; }}
</style>
</head>
<body>
{body}
</body>
</html>
"""


@dataclass
class Fitted:
    """What the plots need, and the dict leaves out."""

    data: Array
    residuals: Labelled
    labels: list[tuple[str, Array]]
    estimators: dict[str, BaseWhittleEstimator]
    tests: dict[str, PortmanteauTest]
    marginal: MarginalTest


class Diagnosis:
    """The report of :func:`diagnose`. ``str`` gives it as text, and notebooks show it as HTML."""

    def __init__(self, content: dict[str, Any], fitted: Fitted | None = None):
        self._content = content
        self._fitted = fitted

    @property
    def survivors(self) -> list[str]:
        """The names of the models that passed the tests, best first."""
        return [row["name"] for row in self._content["models"] if row["verdict"] == "survives"]

    @property
    def estimators(self) -> dict[str, BaseWhittleEstimator]:
        """The estimators, fitted to the detrended field, by name."""
        return self._require_fitted().estimators

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as plain values for JSON, with a ``format_version``."""
        return copy.deepcopy(self._content)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """Read what :meth:`to_dict` wrote. The result has text and HTML, but no plots."""
        version = content.get("format_version") if isinstance(content, dict) else None
        if version != FORMAT_VERSION:
            raise ValueError(
                f"The report's format_version is {version!r}, but this release reads version "
                f"{FORMAT_VERSION}. If it came from a later release, upgrade skspatial_spec."
            )
        return cls(copy.deepcopy(content))

    def to_html(self) -> str:
        """Return a self-contained page, with the plots if matplotlib is installed."""
        body = self._repr_html_()
        if self._fitted is not None and find_spec("matplotlib"):
            from matplotlib.figure import Figure

            image = io.BytesIO()
            self.plot(Figure(figsize=(12, 7), layout="constrained")).savefig(
                image, format="png", dpi=110
            )
            source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
            body += (
                f'\n<img alt="The data, their trend, and checks of the best model" src="{source}">'
            )
        return _PAGE.format(title=escape(f"Diagnosis of {self._content['name']}"), body=body)

    def plot(self, figure: Any = None) -> Any:
        """Draw the data and the checks of the best model, and return the matplotlib figure."""
        fitted = self._require_fitted()
        name = best_model(self._content)["name"]
        figure = new_figure(figsize=(12, 7)) if figure is None else figure
        top, bottom = figure.subplots(2, 3)
        FieldDisplay(fitted.data, as_field(fitted.residuals).values, fitted.labels).plot(top)
        SpectrumDisplay.from_estimator(fitted.estimators[name], fitted.residuals, ax=bottom[0])
        ResidualCorrelationDisplay.from_estimator(
            fitted.tests[name], fitted.residuals, ax=bottom[1]
        )
        QQDisplay.from_estimator(fitted.marginal, fitted.residuals, ax=bottom[2])
        verdict = "survives" if self.survivors else "fails"
        figure.suptitle(literal(f"{self._content['name']}: {name} {verdict}"))
        return figure

    def _require_fitted(self) -> Fitted:
        if self._fitted is None:
            raise ValueError(
                "A report that was read from a dict holds no data. Run diagnose again."
            )
        return self._fitted

    def __str__(self) -> str:
        return str.__str__(render(*blocks(self._content)))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return render(*blocks(self._content)).to_html()
