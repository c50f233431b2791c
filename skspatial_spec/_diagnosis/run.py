"""Ranking and testing candidate models."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator, clone

from .._checks import check_integer, check_level, make_generator, noting
from .._estimators.base import BaseWhittleEstimator
from .._estimators.whittle import default_estimator
from .._field.field import Field, as_field
from .._field.labels import Labelled, axis_labels, check_labels
from .._lattice.autoregression import leaks
from .._spec_tests.cycle import CycleTest
from .._spec_tests.lattice import LatticeSpecTest
from .._spec_tests.lattice.procedure import half_space
from .._spec_tests.marginal import MarginalTest
from .._spec_tests.model_test import ModelTest
from .._spec_tests.portmanteau import PortmanteauTest
from .._spec_tests.procedure import Case
from .._summary import one_line
from .._trend.removed import remove, removed_groups
from .._trend.trend import Trend
from .._typing import Seed
from .._version import __version__
from ..models import (
    ARFIMA,
    ARMA,
    CAR,
    GARMA,
    SAR,
    SMA,
    Cepstral,
    Exponential,
    SeparableAR,
    SpectralModel,
    WhiteNoise,
)
from ..models._base import check_model
from ..preprocessing import OLSDetrender
from ..preprocessing._detrend import HIDDEN_MEANS
from .report import FORMAT_VERSION, Diagnosis, Fitted

#: On a larger lattice than this, only the best few models are tested.
_TEST_ALL_CELLS, _BEST_FEW = 5000, 3


def default_models(field: Field) -> dict[str, SpectralModel]:
    models: dict[str, SpectralModel] = {"white noise": WhiteNoise()}
    if field.ndim == 1:
        models |= {
            f"ARMA({p},{q})": ARMA(p, q)
            for p, q in ((1, 0), (0, 1), (2, 0), (1, 1), (3, 0), (2, 1))
        }
        models |= {"ARFIMA(0,d,0)": ARFIMA(), "ARFIMA(1,d,0)": ARFIMA(1, 0)}
        return models | ({"GARMA(1,0)": GARMA(1, 0)} if field.n_observed >= 50 else {})
    models |= {
        "SAR": SAR(),
        "SAR by axis": SAR(isotropic=False),
        "CAR by axis": CAR(isotropic=False),
        "SMA by axis": SMA(isotropic=False),
        "separable AR": SeparableAR(),
        "separable AR + noise": SeparableAR() + WhiteNoise(),
        "exponential + nugget": Exponential(isotropic=False, nugget=True),
    }
    return models | ({"cepstral, order 2": Cepstral(2)} if field.ndim == 2 else {})


def _detrended(X: Any, given: Field, detrender: BaseEstimator) -> Field:
    """Any group means that ``X`` lacks are taken from its residuals too, so that fits see that."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", HIDDEN_MEANS)
        field = as_field(detrender.fit_transform(X))
    groups = removed_groups(given, field) if given.shape == field.shape else ()
    return field.holding(remove([], groups, field.observed, np.nan_to_num(field.values)))


class _Run:
    def __init__(self, X: Any, given: Field, alpha: float, options: dict[str, Any], verbose: int):
        self.alpha, self.options, self.verbose = alpha, options, verbose
        detrender = options["detrender"]
        self.field = field = given if detrender is None else _detrended(X, given, clone(detrender))
        self.residuals = Labelled(field.values.reshape(field.full_shape).copy(), axis_labels(X))
        # Refuse a constant field once, and not for each model.
        field.standardised()
        # All models get the same taper, so that their criteria can be compared.
        smooth = field.is_complete_series and leaks(field)
        self.case = Case(Trend(detrender, field).detrend([field])[0], smooth)
        self.estimators: dict[str, BaseWhittleEstimator] = {}
        self.tests: dict[str, PortmanteauTest] = {}

    def run(self, kind: type[ModelTest], name: str) -> ModelTest:
        """Test a model under the fit that ranked it. White noise needs no taper."""
        estimator = self.estimators[name]
        case = (
            replace(self.case, fitted=estimator)
            if estimator.coef_names_
            else Case(self.case.residuals)
        )
        return kind(**self.options | {"model": estimator.model})._fit(case, self.residuals)

    def say(self, text: str) -> None:
        if self.verbose:
            print(text, file=sys.stderr, flush=True)

    def fit(self, name: str, model: SpectralModel) -> dict[str, Any]:
        self.say(f"Fitting {name}")
        estimator = default_estimator(model, self.field, self.case.smooth)
        notes: list[str] = []
        with noting(notes):
            self.estimators[name] = estimator.fit(self.field)
        return {
            "name": name,
            "model": one_line(model),
            "bic": estimator.bic(self.field),
            "params": estimator.params_,
            "stderr": dict(
                zip(
                    estimator.params_,
                    [*estimator.stderr_.tolist(), estimator.sigma2_stderr_],
                    strict=True,
                )
            ),
            "at_edge": estimator.at_edge_,
            "verdict": "not tested",
            "pvalues": {},
            "lags": [],
            "warnings": notes,
        }

    def test(self, row: dict[str, Any]) -> None:
        self.say(f"Testing {row['name']}")
        estimator = self.estimators[row["name"]]
        kinds: dict[str, type[ModelTest]] = {"portmanteau": PortmanteauTest}
        if np.prod([len(k) for k in half_space(self.field.shape)]) > len(estimator.coef_) + 4:
            kinds["lattice"] = LatticeSpecTest
        with noting(row["warnings"]):
            tests = {key: self.run(kind, row["name"]) for key, kind in kinds.items()}
        self.tests[row["name"]] = test = tests["portmanteau"]
        row["pvalues"] = {key: fitted.pvalue_ for key, fitted in tests.items()}
        row["verdict"] = (
            "fails" if min(row["pvalues"].values()) <= self.alpha / len(tests) else "survives"
        )
        threshold = stats.norm.isf(self.alpha / 2 / len(test.zscores_))
        row["lags"] = [
            {
                "lag": test.lags_[k].tolist(),
                "correlation": float(test.correlations_[k]),
                "z": float(test.zscores_[k]),
            }
            for k in np.argsort(-np.abs(test.zscores_), kind="stable")
            if abs(test.zscores_[k]) > threshold
        ]

    def marginal(self) -> tuple[MarginalTest, dict[str, Any]]:
        self.say("Testing normality")
        notes: list[str] = []
        with noting(notes):
            test = MarginalTest(**self.options)._fit(Case(self.case.residuals), self.residuals)
        return test, {"pvalue": test.pvalue_, "warnings": notes}

    def cycle(self, ranking: list[dict[str, Any]]) -> dict[str, Any] | None:
        short = [
            row["name"]
            for row in ranking
            if not self.estimators[row["name"]]._model()._bind(self.field.ndim).long_memory
        ]
        if not self.field.is_complete_series or not short:
            return None
        self.say("Testing for a cycle")
        notes: list[str] = []
        with noting(notes):
            test = self.run(CycleTest, short[0])
        period = test.period_ if test.pole_ else None
        return {"null": short[0], "pvalue": test.pvalue_, "period": period, "warnings": notes}


def diagnose(
    X: Any,
    *,
    models: Mapping[str, SpectralModel] | Sequence[SpectralModel] | None = None,
    detrender: Any = "auto",
    alpha: float = 0.05,
    n_bootstrap: int = 499,
    name: str | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> Diagnosis:
    """Detrend a field, rank candidate models by BIC, test them, and report in plain words.

    A model survives if neither :class:`PortmanteauTest` nor :class:`LatticeSpecTest` rejects it at
    half of ``alpha``. Above 5,000 cells only the best three are tested. The values are also tested
    for normality, and a complete series for a strong cycle. Warnings go into the report.

    Parameters
    ----------
    X : array-like
        A series, field or cube, with or without gaps.
    models : list or dict of SpectralModel, optional
        The candidates, by name if a dict. The default suits the number of axes.
    detrender : "auto", transformer or None, default="auto"
        By default a line is removed from a series, and a quadratic surface from a field.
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
    >>> report = diagnose(load_wheat().data, models=[WhiteNoise(), SAR()], n_bootstrap=99)
    >>> report.survivors
    []
    """
    field, alpha = as_field(X), check_level(alpha)
    field.require_cells(15, "diagnose")
    if (check_integer("n_bootstrap", n_bootstrap, 1) + 1) * alpha < 2 - 1e-9:
        raise ValueError(
            f"With n_bootstrap={n_bootstrap} no model could fail at alpha={alpha}. Use at least "
            f"{int(np.ceil(2 / alpha)) - 1}."
        )
    if isinstance(detrender, str) and detrender == "auto":
        detrender = OLSDetrender(1 if field.ndim == 1 else 2)
    seed = int(make_generator(random_state).integers(2**31))
    options = {
        "n_bootstrap": n_bootstrap,
        "detrender": detrender,
        "n_jobs": n_jobs,
        "random_state": seed,
    }
    notes: list[str] = []
    with noting(notes):
        check_labels(X)
        run = _Run(X, field, alpha, options, verbose)

    ranking = []
    if run.case.smooth:
        notes.append("The series is very smooth, so its ends were tapered for the fits.")
    for label, model in _candidates(models, field).items():
        try:
            ranking.append(run.fit(label, model))
        except ValueError as error:
            notes.append(f"{label} was not fitted. {error}")
    if not ranking:
        raise ValueError(" ".join(["No candidate could be fitted.", *notes]))
    ranking.sort(key=lambda row: row["bic"])
    for row in ranking if field.values.size <= _TEST_ALL_CELLS else ranking[:_BEST_FEW]:
        run.test(row)
    marginal, normality = run.marginal()
    labels = run.residuals.labels
    # A DataFrame has no name of its own, but may have a column that is called so.
    if name is None and not hasattr(X, "columns"):
        name = getattr(X, "name", None)
    content = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "name": "the data" if name is None else str(name),
        "shape": list(field.shape),
        "axes": [label for label, _ in labels],
        "n_missing": field.values.size - field.n_observed,
        "detrender": None if detrender is None else one_line(detrender),
        "alpha": alpha,
        "n_bootstrap": int(n_bootstrap),
        "models": ranking,
        "normality": normality,
        "cycle": run.cycle(ranking),
        "notes": notes,
    }
    return Diagnosis(
        content,
        Fitted(field.values.copy(), run.residuals, labels, run.estimators, run.tests, marginal),
    )


def _candidates(models: Any, field: Field) -> Mapping[str, SpectralModel]:
    if models is None:
        return default_models(field)
    if isinstance(models, Mapping):
        return {str(name): clone(check_model(model)) for name, model in models.items()}
    return {
        one_line(model): clone(check_model(model))
        for model in (models if np.iterable(models) else [models])
    }
