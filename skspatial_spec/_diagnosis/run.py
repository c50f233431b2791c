"""From a field to its diagnosis."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np
from sklearn.base import clone

from .._calls import public
from .._checks import check_choice, check_level, make_generator, noting
from .._field.covariates import as_formula, read_exog, with_terms
from .._field.field import as_field
from .._field.formula import term_name
from .._field.labels import Labelled, axis_labels, check_labels
from .._field.timing import find_time_axis
from .._lattice.boxcox import UNTRANSFORMED, BoxCox
from .._progress import ProgressBar
from .._resampling.engine import check_draws, check_n_jobs
from .._series.forecasts import FEWEST
from .._summary import one_line
from .._trend.terms import TrendTerms
from .._typing import Array, Seed
from .._version import __version__
from ..models import GARMA, SpectralModel
from ..preprocessing import OLSDetrender
from .candidates import default_models, read_models
from .candidates.series import FEWEST_TESTED, is_futile
from .content import Overview, RankedModel, read
from .filling import container_of
from .findings import FINDINGS
from .findings.base import Section, Study
from .findings.design import TrialDesign, is_trial
from .findings.means import check_control
from .pictures import Fitted
from .plan import Plan
from .ranking import FINDING_STEPS, Entry, Ranking
from .report import FORMAT_VERSION, Diagnosis

#: How many of the leading models are fitted again, if the scale was wrong.
_REFITTED = 2


@public
def diagnose(
    X: Any,
    *,
    exog: Any = None,
    terms: Sequence[str] | None = None,
    random: Sequence[str] | None = None,
    control: object = None,
    design: bool = True,
    models: Mapping[str, SpectralModel] | Sequence[SpectralModel] | None = None,
    detrender: Any = "auto",
    method: str = "auto",
    search: bool | None = None,
    power: float | str | None = None,
    time_axis: int | str = "auto",
    alpha: float = 0.05,
    n_bootstrap: int = 499,
    name: str | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> Diagnosis:
    """Look at a field, rank and test models for it, and report in plain words.

    The report looks for causes in order: the kind of values, their scale, the mean, the
    covariance, and the residuals. Candidates are ranked by BIC. One survives if neither
    :class:`PortmanteauTest` nor :class:`LatticeSpecTest` rejects it at half of ``alpha``. Warnings
    go into the report.

    Parameters
    ----------
    X : array-like of shape (n,) or (n1, n2, ...)
        A series, field or cube, with NaN in any gaps. With 8 to 14 values no model is tested.
    exog : array-like or dict, optional
        Covariates and factors, each in the shape of ``X``. A column of text or categories is a
        factor, and the report gives its adjusted means.
    terms : list of str, optional
        The fixed terms over the names in ``exog``, such as ``"gen*nitro"``. By default every
        column that no random term names is a main effect.
    random : list of str, optional
        The random terms, such as ``"block"``.
    control : str, optional
        A level of a fixed factor. The others are compared with it, by Dunnett's method.
    design : bool, default=True
        Whether to read a trial's design off its factors: to add the random terms of whole plots
        and replicates, and to fit no more than its residual degrees of freedom can bear.
    models : list or dict of SpectralModel or kernel, optional
        The candidates, by name if a dict. The default suits the number of axes.
    detrender : "auto", transformer or None, default="auto"
        By default the trend starts as a line for a series, and a quadratic surface for a field.
        A trial has only a mean, and no term is added that would explain a covariate.
    method : {"auto", "likelihood", "whittle"}, default="auto"
        Fit each candidate with the trend by restricted likelihood, or to the least-squares
        residuals by Whittle's method. ``"auto"`` takes the second only for a complete lattice of
        over 250,000 cells, a trend of hundreds of terms, or a detrender of your own.
    search : bool, optional
        Whether to add what is found in the mean to the trend, and try the further models that the
        data point to. By default that is done unless ``models`` is given.
    power : float or "auto", optional
        A Box-Cox power to apply: 0 is the logarithm. By default one is only advised, and
        :meth:`Diagnosis.fill` may choose one. With 1, it does not.
    time_axis : int or "auto", default="auto"
        The axis of seasons and forecasts: by default one of dates, and else the last.
    alpha : float, default=0.05
        The level of the tests.
    n_bootstrap : int, default=499
        The replicates of each test. A model that plainly fails gets fewer.
    name : str, optional
        What to call the data in the report.
    n_jobs : int, optional
        The workers among which the candidates are shared. The report does not depend on it.
    random_state : int or Generator, default=0
        The seed of the bootstraps.
    verbose : int, default=0
        Whether to show progress on stderr: a bar on a terminal if tqdm is installed, and otherwise
        a line for each step.

    Returns
    -------
    Diagnosis
        The report, with the fitted models.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SAR, WhiteNoise
    >>> report = diagnose(load_wheat().data, models=[WhiteNoise(), SAR()], n_bootstrap=99)
    >>> report.survivors
    []
    """
    field, alpha = as_field(X), check_level(alpha)
    field.require_cells(
        FEWEST if field.ndim == 1 or exog is not None else FEWEST_TESTED, "diagnose"
    )
    field.standardised()
    check_choice("method", method, ("auto", "likelihood", "whittle"))
    check_n_jobs(n_jobs)
    if (check_draws("n_bootstrap", n_bootstrap) + 1) * alpha < 2 - 1e-9:
        raise ValueError(
            f"With n_bootstrap={n_bootstrap} no model could fail at alpha={alpha}. Use at least "
            f"{int(np.ceil(2 / alpha)) - 1}."
        )
    own_trend = not (isinstance(detrender, str) and detrender == "auto")
    detrender = detrender if own_trend else OLSDetrender(1 if field.ndim == 1 else 2)
    axis = find_time_axis(field.labels, time_axis)
    if isinstance(detrender, TrendTerms):
        detrender = detrender._along(time_axis)
        detrender, axis = detrender._with_positions(field), detrender._axis_in(field)
    scale = BoxCox.for_data(field.values, 1 if power is None or power == "auto" else power)
    candidates = default_models(field) if models is None else read_models(models)
    search = models is None if search is None else search
    seed = int(make_generator(random_state).integers(2**31))
    options = {"n_bootstrap": n_bootstrap, "n_jobs": n_jobs, "random_state": seed}
    labels, notes = [_renamed(*axis) for axis in axis_labels(X)], cast(list[str], [])
    with noting(notes):
        check_labels(X)
        exog = with_terms(read_exog(exog, X), terms, random, field)
        plan = Plan(
            X,
            field,
            labels,
            method,
            detrender,
            exog,
            candidates,
            models is not None,
            search,
            own_trend,
            design,
            time_axis=axis,
            power=power,
            scale=scale,
            control=None if control is None else str(control),
        )
        check_control(plan)
        if not is_trial(plan):
            field.require_cells(FEWEST if field.ndim == 1 else FEWEST_TESTED, "diagnose")
        elif not own_trend:
            # A polynomial would take the degrees of freedom of blocks and whole plots.
            plan = replace(plan, detrender=OLSDetrender(0))
        while not own_trend and plan.terms and plan.terms.degree and plan.displaces(plan.terms):
            plan = replace(
                plan, detrender=clone(plan.terms).set_params(degree=plan.terms.degree - 1)
            )
        fitting = plan.fitting()
        # Refuse an exact trend once, and not for each model.
        fitting.residuals.standardised()
    fitted = Fitted(field.values.copy(), Labelled(field.values, labels), labels, {}, {}, None)
    # A search typically adds about a third as many models again.
    with ProgressBar(len(candidates) * (1 + search / 3) + FINDING_STEPS, bool(verbose)) as bar:
        ranking = Ranking(fitting, alpha, options, verbose and not bar.shown, notes=notes, bar=bar)
        ranking.named = () if models is None else list(candidates)
        study = Study(plan, ranking, fitted, [])
        _conduct(study)
        _keep_fits(study)
    # A DataFrame has no name of its own, but may have a column that is called so.
    if name is None and not hasattr(X, "columns"):
        name = getattr(X, "name", None)
    overview = _overview(study, "the data" if name is None else str(name))
    content = asdict(overview) | {"contenders": [row.name for row in overview.contenders]}
    for finding in study.findings:
        content |= asdict(finding)
    if field.ndim > 1:
        del content["unit_root"], content["unit_root_pvalue"]
    # Tuples become lists, as in a report that was stored.
    return Diagnosis(json.loads(json.dumps(content)), fitted)


def _conduct(study: Study) -> None:
    if (cells := study.plan.field.n_observed) < FEWEST_TESTED:
        study.seek(TrialDesign)
        study.ranking.notes.append(
            f"With only {cells} values the model of the errors was not tested."
            if study.plan.trial
            else f"With only {cells} values nothing was tested, and no season, shift or outlier "
            "sought."
        )
        _rank(study.plan, study.ranking, tested=False)
        for kind in FINDINGS:
            if kind.section is Section.TABLES and is_trial(study.plan):
                study.seek(kind)
            elif kind is not TrialDesign:
                study.findings.append(kind())
        return
    for kind in FINDINGS:
        if kind.before_ranking:
            study.seek(kind)
    _rank(study.plan, study.ranking)
    for kind in FINDINGS:
        if not kind.before_ranking and kind.section is not Section.TABLES:
            study.seek(kind)
    study.settle()
    if study.plan.advised:
        _rank_as_given(study)
    for kind in FINDINGS:
        if kind.section is Section.TABLES:
            study.seek(kind)


def _rank_as_given(study: Study) -> None:
    """Fit the user's models, or the leaders on the advised scale, to the values as they came."""
    plan, ranking = study.plan, study.ranking
    leaders = {c.name: c.model for c in (ranking.best, *ranking.candidates[:_REFITTED])}
    study.replan(
        scale=UNTRANSFORMED,
        advised=False,
        candidates=plan.candidates if plan.own_models else leaders,
    )
    ranking.candidates = []
    _rank(study.plan, ranking)


def _rank(plan: Plan, ranking: Ranking, tested: bool = True) -> None:
    entries = [Entry(name, model, at_once=tested) for name, model in plan.candidates.items()]
    # Whether a cycle's model is worth its cost depends on the other fits.
    last = [e for e in entries if isinstance(e.model, GARMA) and not plan.own_models]
    ranking.fit_all([entry for entry in entries if entry not in last])
    ranking.fit_all([entry for entry in last if not is_futile(entry.model, ranking)])
    if not ranking.candidates:
        raise ValueError(" ".join(["No candidate could be fitted.", *ranking.notes]))
    if tested:
        ranking.test_leaders()


def _keep_fits(study: Study) -> None:
    """Give the report what its pictures and predictions need."""
    plan, ranking, fitted = study.plan, study.ranking, study.fitted
    residuals = ranking.fitting.model_of(ranking.best.estimator).detrended()
    fitted.residuals = Labelled(residuals.values.reshape(plan.field.full_shape).copy(), plan.labels)
    fitted.estimators = {c.name: c.estimator for c in ranking.candidates}
    fitted.tests = {c.name: c.portmanteau for c in ranking.candidates if c.portmanteau}
    fitted.detrender, fitted.exog = plan.detrender, plan.exog
    fitted.time_axis, fitted.own_models = plan.time_axis, plan.own_models
    fitted.power, fitted.scale = plan.power, plan.scale
    fitted.own_trend, fitted.container = plan.own_trend, container_of(plan.field)


def _overview(study: Study, name: str) -> Overview:
    plan, ranking = study.plan, study.ranking
    return Overview(
        format_version=FORMAT_VERSION,
        package_version=__version__,
        name=name,
        shape=list(plan.field.shape),
        axes=[axis for axis, _ in plan.labels],
        n_missing=int(plan.field.values.size - plan.field.n_observed),
        detrender=None if plan.detrender is None else one_line(plan.detrender),
        trend=plan.terms._in_words() if plan.terms else None,
        covariates=list(map(term_name, as_formula(plan.exog, plan.field).fixed)),
        method=ranking.fitting.method,
        power=plan.scale.power,
        power_shift=plan.scale.shift,
        time_axis=plan.time_axis,
        alpha=ranking.alpha,
        n_bootstrap=int(ranking.options["n_bootstrap"]),
        models=[read(RankedModel, c.to_dict(ranking.alpha)) for c in ranking.candidates],
        notes=list(dict.fromkeys(ranking.notes)),
        sought=study.sought,
    )


def _renamed(name: str, at: Array) -> tuple[str, Array]:
    """Dates that were joined from years and months keep the first column's name."""
    return "date" if name.lower() == "year" and at.dtype.kind == "M" else name, at
