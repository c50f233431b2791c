"""The result of ``diagnose``."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, Self

from sklearn.utils import Bunch

from .._calls import FormerNames, public
from .._checks import check_integer
from .._estimators.common import BaseModelEstimator
from .._summary import Block, Summary, render
from ..plotting._display import literal, new_figure
from .content import read
from .filling import fill_gaps
from .findings import FINDINGS
from .findings.base import Content
from .forecasting import MOST_STEPS, with_forecast
from .page import page
from .pictures import Fitted, Picture, pictures
from .wording import cautions, details, opening

FORMAT_VERSION = 4


class Diagnosis(FormerNames):
    """The report of :func:`diagnose`. ``str`` gives it as text, and notebooks show it as HTML."""

    def __init__(self, content: dict[str, Any], fitted: Fitted | None = None):
        # Only the dict is kept, so that pickles do not depend on the findings' classes.
        self._content = content
        self._fitted = fitted

    def _read(self) -> Content:
        findings = [read(kind, self._content) for kind in FINDINGS]
        return replace(read(Content, self._content), findings=findings)

    @property
    def survivors(self) -> list[str]:
        """The names of the models that passed the tests, best first."""
        return [row.name for row in self._read().survivors]

    @property
    def contenders(self) -> list[str]:
        """The survivors that BIC cannot separate: those within 6 of the best one, best first."""
        return [row.name for row in self._read().contenders]

    @property
    def estimators(self) -> dict[str, BaseModelEstimator]:
        """The fitted estimators by name. Whittle's were fitted to the detrended field."""
        return self._require_fitted().estimators

    @property
    def best(self) -> str:
        """The name of the best model that survives or, failing that, of the least bad."""
        return self._read().best.name

    @public
    def fill(
        self,
        steps: int = 0,
        *,
        combine: bool | None = None,
        mask: Any = None,
        max_distance: float | None = None,
        bounds: Any = "auto",
        fill_all: bool = False,
    ) -> Bunch:
        """Predict the gaps, and so many steps beyond the end of the time axis.

        The best model fills the gaps. If none survives, the four leading ones first predict
        observed cells that are hidden in the pattern of the gaps, and the one with the least CRPS
        is used. Its errors are then those found there. With ``combine``, a series is forecast as by
        :func:`forecast`, with the best model among those combined; that is the default unless the
        candidates were given. The other arguments are as for :class:`LatticeImputer`.

        Returns
        -------
        Bunch
            ``filled``, ``std`` and the 95% limits ``lower`` and ``upper``, arrays with one axis for
            each that is longer than one. ``n_unknown`` counts the cells that stay NaN, and ``left``
            does so by reason. ``model`` is the model's name, and ``hold_out`` has the RMSE, CRPS
            and 95% coverage of any trial. A forecast adds ``weights``, ``power`` and
            ``method``, which say what was combined.
        """
        fitted, steps = self._require_fitted(), check_integer("steps", steps, 0, MOST_STEPS)
        if steps and fitted.exog is not None:
            raise ValueError(
                "A forecast needs the covariates' future values. Add those cells to the data, with "
                "their covariates and no value, and fill them as gaps."
            )
        limits = {"mask": mask, "max_distance": max_distance, "bounds": bounds}
        found = fill_gaps(fitted, self.best, bool(self.survivors), fill_all=fill_all, **limits)
        if not steps:
            return found
        combine = not fitted.own_models if combine is None else combine
        return with_forecast(found, fitted, self.best, steps, combine, bounds)

    def add_notes(self, notes: Iterable[str]) -> None:
        """Add to the report's notes, such as how its file was read."""
        self._content["notes"] += notes

    def _cautions(self) -> list[Block]:
        """The paragraphs that someone who wants only the predictions should still read."""
        return cautions(self._read())

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as plain values for JSON, with a ``format_version``."""
        return copy.deepcopy(self._content)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """Read what :meth:`to_dict` wrote. The result has text and HTML, but no plots."""
        version = content.get("format_version") if isinstance(content, dict) else None
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"The report's format_version is {version!r}, but this release reads up to version "
                f"{FORMAT_VERSION}. If it came from a later release, upgrade skspatial_spec."
            )
        return cls(copy.deepcopy(content))

    @public
    def to_html(self) -> str:
        """Return a self-contained page, with the pictures if matplotlib is installed."""
        drawn = self._fitted is not None and find_spec("matplotlib")
        return page(self._read(), self._pictures() if drawn else [])

    def _pictures(self) -> list[Picture]:
        fitted, content = self._require_fitted(), self._read()
        shown = pictures(fitted, content.best.name)
        for finding in content.findings:
            shown = finding.draw(shown, fitted)
        return shown

    @public
    def plot(self, figure: Any = None) -> Any:
        """Draw the data and the checks of the best model, and return the matplotlib figure."""
        shown = self._pictures()
        rows = (len(shown) + 3) // 4
        figure = new_figure(figsize=(15, 3.5 * rows)) if figure is None else figure
        for k, picture in enumerate(shown):
            picture.draw(figure.add_subplot(rows, 4, k + 1))
        verdict = "survives" if self.survivors else "fails"
        if (count := len(self.contenders)) > 1:
            verdict = f"is one of {count} survivors that BIC cannot separate"
        figure.suptitle(literal(f"{self._read().name}: {self.best} {verdict}"))
        return figure

    def _require_fitted(self) -> Fitted:
        if self._fitted is None:
            raise ValueError(
                "A report that was read from a dict holds no data. Run diagnose again."
            )
        return self._fitted

    def _summary(self) -> Summary:
        content = self._read()
        return render(*opening(content), *details(content))

    def __str__(self) -> str:
        return str.__str__(self._summary())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._summary().to_html()
