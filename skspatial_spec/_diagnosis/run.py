"""From a field to its diagnosis."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from sklearn.base import clone

from .._checks import check_choice, check_level, make_generator, noting
from .._estimators.likelihood import LikelihoodEstimator
from .._field.covariates import named_columns, read_exog
from .._field.field import as_field
from .._field.labels import Labelled, axis_labels, check_labels
from .._resampling.engine import check_draws, check_n_jobs
from .._spec_tests.unit_root import UnitRootTest
from .._summary import one_line
from .._trend.terms import TrendTerms
from .._typing import Array, Seed
from .._version import __version__
from ..models import SpectralModel
from ..preprocessing import OLSDetrender
from .candidates import Search, default_models, is_futile, read_models
from .examination import examine
from .findings import find_season
from .pictures import Fitted
from .ranking import Ranking
from .report import FORMAT_VERSION, Diagnosis
from .ways import choose_way

#: A whole period up to this gets a level for each season, and a longer one a few harmonics.
_MOST_SEASONS, _HARMONICS = 24, 4


def diagnose(
    X: Any,
    *,
    exog: Any = None,
    models: Mapping[str, SpectralModel] | Sequence[SpectralModel] | None = None,
    detrender: Any = "auto",
    method: str = "auto",
    search: bool | None = None,
    alpha: float = 0.05,
    n_bootstrap: int = 499,
    name: str | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> Diagnosis:
    """Look at a field, rank and test models for it, and report in plain words.

    Candidates are ranked by BIC. One survives if neither :class:`PortmanteauTest` nor
    :class:`LatticeSpecTest` rejects it at half of ``alpha``. The report also names outlying cells,
    uneven variance, a unit root, a season or cycle, and a transformation that would help. Warnings,
    and any candidate's failure, go into the report.

    Parameters
    ----------
    X : array-like
        A series, field or cube, with or without gaps.
    exog : array or dict, optional
        Covariates and factors, as for :class:`LikelihoodEstimator`. The report ends with each
        factor's adjusted means.
    models : list or dict of SpectralModel, optional
        The candidates, by name if a dict. The default suits the number of axes.
    detrender : "auto", transformer or None, default="auto"
        By default the trend is a line for a series, and a quadratic surface for a field.
    method : {"auto", "likelihood", "whittle"}, default="auto"
        Fit each candidate with the trend by restricted likelihood, or to the least-squares
        residuals by Whittle's method. ``"auto"`` takes the second only for a complete lattice of
        over 250,000 cells, a trend of hundreds of terms, or a detrender of your own.
    search : bool, optional
        Whether to add seasonal terms, and try the further models that the data point to. By
        default that is done unless ``models`` is given.
    alpha : float, default=0.05
    n_bootstrap : int, default=499
    name : str, optional
        What to call the data in the report.
    n_jobs, random_state, verbose
        As for the tests, but seeded by default.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SAR, WhiteNoise
    >>> report = diagnose(load_wheat().data, models=[WhiteNoise(), SAR()], n_bootstrap=99)
    >>> report.survivors
    []
    """
    field, alpha = as_field(X), check_level(alpha)
    field.require_cells(15, "diagnose")
    field.standardised()
    check_choice("method", method, ("auto", "likelihood", "whittle"))
    check_n_jobs(n_jobs)
    if (check_draws("n_bootstrap", n_bootstrap) + 1) * alpha < 2 - 1e-9:
        raise ValueError(
            f"With n_bootstrap={n_bootstrap} no model could fail at alpha={alpha}. Use at least "
            f"{int(np.ceil(2 / alpha)) - 1}."
        )
    if isinstance(detrender, str) and detrender == "auto":
        detrender = OLSDetrender(1 if field.ndim == 1 else 2)
    candidates = default_models(field) if models is None else read_models(models)
    search = models is None if search is None else search
    seed = int(make_generator(random_state).integers(2**31))
    options = {"n_bootstrap": n_bootstrap, "n_jobs": n_jobs, "random_state": seed}
    labels, notes = [_renamed(*axis) for axis in axis_labels(X)], cast(list[str], [])
    with noting(notes):
        check_labels(X)
        exog = read_exog(exog, X)
        way = choose_way(method, X, field, detrender, exog)
        # Refuse an exact trend once, and not for each model.
        way.residuals.standardised()
    ranking = Ranking(way, alpha, options, verbose, notes=notes)

    content: dict[str, Any] = dict.fromkeys(
        ["season", "normality", "cycle", "stationarity", "transformation", "without_outliers"]
    )
    with ranking.guarded("No season was sought."):
        given = detrender.seasonal if isinstance(detrender, TrendTerms) else None
        content["season"] = season = find_season(way.residuals, labels, given)
        if season and search and isinstance(detrender, TrendTerms) and detrender.seasonal is None:
            few = season["period"] <= _MOST_SEASONS and season["period"].is_integer()
            terms = clone(detrender).set_params(
                seasonal=season["period"], n_harmonics=None if few else _HARMONICS
            )
            ranking.way, detrender = choose_way(method, X, field, terms, exog), terms
            season["added"] = True
    for label, model in candidates.items():
        if models is not None or not is_futile(model, ranking):
            ranking.enter(ranking.fit(label, model))
    if not ranking.candidates:
        raise ValueError(" ".join(["No candidate could be fitted.", *notes]))
    ranking.test_leaders()
    if field.ndim == 1:
        content |= _unit_root(ranking, detrender, exog)
    axes = [label for label, _ in labels]
    content["tried"] = []
    if search:
        with ranking.guarded("The search was cut short."):
            finder = Search(ranking, axes, content.get("unit_root", False), _full_period(detrender))
            content["tried"] = finder.run()

    fitted = Fitted(
        field.values.copy(),
        Labelled(ranking.way.residuals.values.reshape(field.full_shape).copy(), labels),
        labels,
        {},
        {},
        None,
    )
    content |= examine(
        ranking, fitted, partial(choose_way, ranking.way.name, detrender=detrender, exog=exog)
    )
    fitted.estimators = {c.name: c.estimator for c in ranking.candidates}
    for estimator in fitted.estimators.values():
        if isinstance(estimator, LikelihoodEstimator):
            estimator._label(X)
    fitted.tests = {c.name: c.portmanteau for c in ranking.candidates if c.portmanteau}
    fitted.detrender, fitted.exog = detrender, exog
    # A DataFrame has no name of its own, but may have a column that is called so.
    if name is None and not hasattr(X, "columns"):
        name = getattr(X, "name", None)
    header = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "name": "the data" if name is None else str(name),
        "shape": list(field.shape),
        "axes": axes,
        "n_missing": field.values.size - field.n_observed,
        "detrender": None if detrender is None else one_line(detrender),
        "trend": detrender._in_words() if isinstance(detrender, TrendTerms) else None,
        "covariates": list(named_columns(exog, field)),
        "method": ranking.way.name,
        "alpha": alpha,
        "n_bootstrap": int(n_bootstrap),
        "models": [candidate.to_dict(alpha) for candidate in ranking.candidates],
    }
    return Diagnosis(header | content | {"notes": list(dict.fromkeys(notes))}, fitted)


def _renamed(name: str, at: Array) -> tuple[str, Array]:
    """Dates that were joined from years and months keep the first column's name."""
    return "date" if name.lower() == "year" and at.dtype.kind == "M" else name, at


def _full_period(detrender: object) -> float | None:
    """The period for which the trend has a level in every season."""
    if (
        isinstance(detrender, TrendTerms)
        and detrender.seasonal is not None
        and detrender.n_harmonics is None
    ):
        return float(np.max(detrender.seasonal))
    return None


def _unit_root(ranking: Ranking, detrender: object, exog: object) -> dict[str, Any]:
    ranking.say("Testing for a unit root")
    with ranking.guarded("No unit root was tested for.", []):
        terms = (
            detrender
            if isinstance(detrender, TrendTerms)
            else TrendTerms(int(detrender is not None))
        )
        test = UnitRootTest(detrender=terms, **ranking.options).fit(ranking.way.given, exog=exog)
        return {"unit_root": test.pvalue_ > ranking.alpha, "unit_root_pvalue": test.pvalue_}
    return {"unit_root": True, "unit_root_pvalue": None}
