"""The result of ``diagnose``."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, Self

from .._calls import FormerNames, public
from .._checks import check_integer
from .._estimators.common import BaseModelEstimator
from .._summary import Block, Summary, render
from ..plotting._display import literal, new_figure
from ..results import FillResult
from .content import read
from .filling import fill_gaps, in_container
from .findings import FINDINGS
from .findings.base import Content
from .forecasting import MOST_STEPS, with_forecast
from .page import page
from .pictures import Fitted, Picture, pictures
from .wording import cautions, details, opening, results

FORMAT_VERSION = 4


class Diagnosis(FormerNames):
    """The report of :func:`diagnose`. ``str`` gives it as text, and notebooks show it as HTML.

    Parameters
    ----------
    content : dict
        The findings, as :meth:`to_dict` gives them.
    fitted : object, optional
        The data and fitted models, which :func:`diagnose` supplies. Plots and fills need them.
    """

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
        max_gap: int | None = None,
        bounds: Any = "auto",
        fill_all: bool = False,
        check_angles: bool = True,
        keep_labels: bool = False,
    ) -> FillResult:
        """Predict the gaps, and optionally forecast beyond the end of the time axis.

        The best model fills the gaps. If none survives, the four leading ones first predict
        observed cells that are hidden in the pattern of the gaps. The one with the least continuous
        ranked probability score is used, with the errors that it made there.

        Parameters
        ----------
        steps : int, default=0
            The number of steps to forecast.
        combine : bool, optional
            Whether a series is forecast as by :func:`forecast`, with the best model among those
            combined, or by that model alone. By default it is, unless the candidates were given.
        mask : array-like of bool, optional
            True where no gap is to be filled. It has the shape of the data, or of one time of a
            cube.
        max_distance : float, optional
            Leave the gaps that are more than this number of cells from an observed one.
        max_gap : int, optional
            Leave whole each run of more than this number of missing times, of a series or a pixel.
        bounds : "auto", None or (lower, upper), default="auto"
            No prediction lies beyond them, and None is no limit. ``"auto"`` keeps data that are
            never negative so, and keeps them at most 1 or 100 if that is their greatest value.
        fill_all : bool, default=False
            Whether to fill a cube's pixels that are missing at every time.
        check_angles : bool, default=True
            Whether to refuse values that look like angles, such as directions of the wind.
        keep_labels : bool, default=False
            Whether data from pandas or xarray keep their container and labels, as they do in
            :meth:`LatticeImputer.fill`. Otherwise the arrays have no axes of length one.

        Returns
        -------
        FillResult
            The arrays ``filled``, ``mean``, ``median``, ``std``, ``lower`` and ``upper``, and an
            account of the fill. ``filled`` has the mean in a gap and the median in a forecast.
        """
        fitted, steps = self._require_fitted(), check_integer("steps", steps, 0, MOST_STEPS)
        if steps and fitted.exog is not None:
            raise ValueError(
                "A forecast needs the covariates' future values. Add those cells to the data, with "
                "their covariates and no value, and fill them as gaps."
            )
        limits = {"mask": mask, "max_distance": max_distance, "bounds": bounds}
        limits |= {"max_gap": max_gap, "check_angles": check_angles}
        found = fill_gaps(fitted, self.best, bool(self.survivors), fill_all=fill_all, **limits)
        if steps:
            combine = not fitted.own_models if combine is None else combine
            found = with_forecast(found, fitted, self.best, steps, combine, bounds)
        return in_container(found, fitted, steps) if keep_labels else found

    def add_notes(self, notes: Iterable[str]) -> None:
        """Add to the report's notes, such as how its file was read.

        Parameters
        ----------
        notes : iterable of str
            The sentences to add.
        """
        self._content["notes"] += notes

    def _cautions(self) -> list[Block]:
        """The paragraphs that someone who wants only the predictions should still read."""
        return cautions(self._read())

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as plain values for JSON, with a ``format_version``.

        Returns
        -------
        dict
            A copy of the findings.
        """
        return copy.deepcopy(self._content)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """Read what :meth:`to_dict` wrote. The result has text and HTML, but no plots.

        Parameters
        ----------
        content : dict
            The findings, as :meth:`to_dict` gives them.
        """
        version = content.get("format_version") if isinstance(content, dict) else None
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"The report's format_version is {version!r}, but this release reads up to version "
                f"{FORMAT_VERSION}. If it came from a later release, upgrade skspatial_spec."
            )
        return cls(copy.deepcopy(content))

    @public
    def to_html(self) -> str:
        """Return a self-contained page, with the pictures if matplotlib is installed.

        Returns
        -------
        str
            The page.
        """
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
        """Draw the data and the checks of the best model, and return the matplotlib figure.

        Parameters
        ----------
        figure : matplotlib Figure, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib Figure
            The figure that was drawn on.
        """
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
        return render(*opening(content), *results(content), *details(content))

    def __str__(self) -> str:
        return str.__str__(self._summary())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._summary().to_html()
