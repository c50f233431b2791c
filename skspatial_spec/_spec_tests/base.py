"""What all the tests share."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_integer, check_level, warn_unreliable
from .._lattice.field import (
    Field,
    as_field,
    as_field_like,
    as_field_to_fit,
    read_exog,
    remember_width,
)
from .._lattice.removed import Removed
from .._resampling.engine import (
    batch_size,
    bootstrap_critical_value,
    bootstrap_pvalue,
    check_n_jobs,
    run_batches,
)
from .._summary import Block, Heading, Summary, Table, render
from .._typing import Array, Seed
from .procedure import Outcome, Procedure, Replicates
from .trends import Detrend, Trend, detrending

LEVELS = (0.1, 0.05, 0.01)
#: Above this many cells, calibration="auto" takes the large-sample law where it can be trusted.
LARGE_LATTICE = 100_000


class BaseSpecTest(TransformerMixin, BaseEstimator):
    """The parameters, methods and fitted attributes of all the tests.

    Parameters
    ----------
    calibration : {"auto", "bootstrap", "asymptotic"}, default="auto"
        ``"auto"`` takes the bootstrap, except for methods that are asymptotic by nature and for
        complete lattices of over 100,000 cells for which it would give no warning.
    n_bootstrap : int, default=999
        The p-value is ``(k + 1) / (n_bootstrap + 1)``, where k replicates are at least as extreme.
    detrender : transformer, optional
        Applied to ``X``, and refitted in each replicate. Detrending twice does no harm, so give
        it even if an earlier Pipeline step has detrended the field. Without it, the test
        recognises removed row, column and seasonal means and polynomials, but not covariates.
    n_jobs : int, optional
        Workers for the bootstrap. The result does not depend on it, or on joblib's backend.
    random_state : int, Generator or RandomState, optional
    verbose : bool or int, default=0
        Whether to show the bootstrap's progress on stderr.

    Attributes
    ----------
    statistic_, pvalue_ : float
    critical_values_ : dict
        For each of the levels 0.1, 0.05 and 0.01, the value above which the test rejects.
    calibration_ : str
        The calibration that was used.
    null_distribution_ : ndarray
        The replicates' statistics. It is empty after asymptotic calibration.
    null_law_ : object or None
        After asymptotic calibration, the law, with the methods ``sf`` and ``isf``.
    n_failed_ : int
        Replicates that did not converge, or gave no statistic and so counted as extreme.
    estimator_ : estimator
        The fitted estimator.
    """

    __metadata_request__fit = {"exog": True}
    # Pipeline.score always offers sample_weight, and fails unless some step has heard of it.
    __metadata_request__score = {"exog": True, "sample_weight": None}

    calibration: str
    n_bootstrap: int
    detrender: Any
    n_jobs: int | None
    random_state: Seed
    verbose: int
    estimator_: Any
    _title: str
    _exog: Any = None
    _leaky = False

    def _store(
        self,
        calibration: str,
        n_bootstrap: int,
        detrender: Any,
        n_jobs: int | None,
        random_state: Seed,
        verbose: int,
    ) -> None:
        self.calibration = calibration
        self.n_bootstrap = n_bootstrap
        self.detrender = detrender
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _procedure(self, field: Field, exog: Any) -> Procedure:
        """Check the parameters against a field, and set up the statistic."""
        raise NotImplementedError

    def _fit_estimator(self, field: Field, procedure: Any) -> tuple[Array, Any]:
        """Set ``estimator_``. Return the field as the procedure takes it, and its fit."""
        raise NotImplementedError

    def _fitted(self, field: Field, procedure: Any) -> tuple[Array, Any]:
        """The same for another field, under the model that is already fitted."""
        raise NotImplementedError

    def _report(self, field: Field, procedure: Any, details: dict[str, Any]) -> None:
        """Set the test's own attributes, and give its warnings."""

    def _hypotheses(self) -> tuple[str, str]:
        raise NotImplementedError

    def _doubt_about_asymptotics(self, field: Field, procedure: Any) -> str | None:
        """After the fit: why the large-sample law should not be trusted here, if so."""
        return None

    def _values(self, field: Field, procedure: Any) -> Array:
        return field.standardised()[0]

    def _detrending(self, field: Field, exog: Any) -> Detrend | None:
        return detrending(self.detrender, field, exog)

    def _leaks(self, field: Field, exog: Any) -> bool:
        """Whether the detrended field is a series too smooth for the test as published."""
        return False

    def _errors(self, field: Field, procedure: Any) -> Field:
        """The detrended field, less any regression that is fitted together with the model."""
        return field

    def _detrended(self, fields: Sequence[Field], exog: Any) -> tuple[list[Field], Detrend | None]:
        """Check the common parameters, and detrend fields that share a lattice and its gaps."""
        check_choice("calibration", self.calibration, ("auto", "bootstrap", "asymptotic"))
        check_integer("n_bootstrap", self.n_bootstrap, 1)
        check_n_jobs(self.n_jobs)
        detrend = self._detrending(fields[0], exog)
        if detrend is None:
            return list(fields), None
        residuals = detrend(np.array([np.nan_to_num(field.values) for field in fields]))
        pairs = [
            (f, replace(f, values=f.with_gaps(r))) for f, r in zip(fields, residuals, strict=True)
        ]
        return [replace(new, earlier=Removed.of(old, new)) for old, new in pairs], detrend

    def _prepare(
        self, given: Field, exog: Any, leaky: bool | None = None
    ) -> tuple[Field, Detrend | None, Procedure]:
        """Detrend one field and set up its test. ``leaky`` repeats what a fit has found."""
        (field,), detrend = self._detrended([given], exog)
        if self._leaks(field, exog) if leaky is None else leaky:
            field = replace(field, leaky=True)
        procedure = self._procedure(field, exog)
        return self._errors(field, procedure), detrend, procedure

    def _choose_calibration(self, procedure: Procedure, field: Field, doubt: str | None) -> str:
        obstacles = {"asymptotic": procedure.no_asymptotics, "bootstrap": procedure.no_bootstrap}
        choice = self.calibration
        if choice == "auto":
            large = field.n_observed > LARGE_LATTICE and doubt is None
            wanted = large or procedure.prefers_asymptotics or procedure.no_bootstrap
            choice = "asymptotic" if wanted and not procedure.no_asymptotics else "bootstrap"
        if obstacles[choice]:
            other = "bootstrap" if choice == "asymptotic" else "asymptotic"
            remedy = (
                f"Nor can {other!r}: {obstacles[other]}."
                if obstacles[other]
                else f"Use calibration={other!r}."
            )
            raise ValueError(
                f"calibration={choice!r} cannot be used: {obstacles[choice]}. {remedy}"
            )
        return choice

    def fit(self, X: Any, y: Any = None, exog: Any = None) -> Self:
        """Test the field ``X``. The covariates ``exog`` are regressed out, with any detrender."""
        given, exog = as_field_to_fit(X), read_exog(exog, X)
        field, detrend, procedure = self._prepare(given, exog)
        self._choose_calibration(procedure, field, None)
        values, fit = self._fit_estimator(field, procedure)
        outcome = procedure.measure(values[None], fit, detailed=True)
        self.statistic_ = _finite(outcome)
        trend = Trend(field, detrend)
        doubt = trend.doubt(procedure) or self._doubt_about_asymptotics(field, procedure)
        self.calibration_ = self._choose_calibration(procedure, field, doubt)
        if self.calibration_ == "asymptotic":
            self.null_law_ = law = procedure.law(outcome, 0)
            self.null_distribution_, self.n_failed_ = np.empty(0), 0
            self.pvalue_ = law.sf(self.statistic_)
            self.critical_values_ = {alpha: law.isf(alpha) for alpha in LEVELS}
            if doubt:
                remedy = "" if procedure.no_bootstrap else " Use calibration='bootstrap'."
                warn_unreliable(f"The asymptotic p-value is not reliable: {doubt}.{remedy}")
        else:
            scheme, start = procedure.null_model(values, fit, 0)
            self._bootstrap(Replicates(procedure, scheme, start, trend.for_replicates(procedure)))
        self._report(field, procedure, outcome.details)
        self._digest, self._leaky = given.digest(), field.leaky
        self._exog = copy.deepcopy(exog)
        remember_width(self, field, X)
        return self

    def _bootstrap(self, task: Replicates) -> None:
        label = f"{type(self).__name__} bootstrap" if self.verbose else None
        size = batch_size(task.scheme.cells)
        null, converged = run_batches(
            task, self.n_bootstrap, size, self.random_state, self.n_jobs, label
        ).T
        broken = ~np.isfinite(null)
        self.null_distribution_ = null = np.where(
            broken, null[~broken].max(initial=self.statistic_), null
        )
        self.null_law_ = None  # type: ignore[assignment]
        self.pvalue_ = float(bootstrap_pvalue(self.statistic_, null))
        self.critical_values_ = {alpha: bootstrap_critical_value(null, alpha) for alpha in LEVELS}
        self.n_failed_ = int(np.sum(broken | (converged == 0)))
        if self.n_failed_:
            warnings.warn(
                f"Of {len(null)} replicates, {broken.sum()} gave no statistic and count as "
                f"extreme, and {self.n_failed_ - broken.sum()} did not converge and count as they "
                "stood. Try a smaller model, or a larger max_iter in the estimator.",
                ConvergenceWarning,
                stacklevel=3,
            )

    def _covariates(self, field: Field, exog: Any) -> Any:
        """The covariates of a field: those that are given, else the fitted field's own."""
        if exog is not None or self._exog is None:
            return exog
        if field.digest() == self._digest:
            return self._exog
        warn_unreliable(
            "The test was fitted with covariates, but this other field has none, so their effect "
            "is left in it. Pass exog= to score, or in a search use cv=WholeField()."
        )
        return None

    def _residuals(self, X: Any) -> Any:
        """``X`` as the fitted test sees it: without its trend and the covariates' effect."""
        field = as_field(X)
        exog = self._covariates(field, None)
        if self.detrender is None and exog is None:
            return X
        residuals = self._prepare(field, exog, self._leaky)[0]
        return field.restore(residuals.values, X)

    def score(self, X: Any, y: Any = None, exog: Any = None) -> float:
        """Return the test statistic of ``X`` under the fitted model. **Greater is worse.**

        scikit-learn's searches maximise ``score``, so give them one of the scorers in
        :mod:`skspatial_spec.model_selection` instead. For the fitted field, ``exog`` may be left
        out.
        """
        check_is_fitted(self)
        given, exog = as_field_like(self, X), read_exog(exog, X)
        field, _, procedure = self._prepare(given, self._covariates(given, exog), self._leaky)
        values, fit = self._fitted(field, procedure)
        return _finite(procedure.measure(values[None], fit, detailed=True))

    def transform(self, X: Any) -> Any:
        """Return ``X`` unchanged, so that several tests can stand in one Pipeline."""
        check_is_fitted(self)
        self._check_gaps(as_field_like(self, X))
        return X if hasattr(X, "shape") else np.asarray(X)

    def _check_gaps(self, field: Field) -> None:
        """Refuse missing cells if the test cannot take them."""

    def _summary_rows(self) -> list[tuple[str, Any]]:
        return []

    def _summary_blocks(self) -> list[Block]:
        return []

    def summary(self, alpha: float = 0.05) -> Summary:
        """State the hypotheses, the result, and the verdict at level ``alpha``.

        The summary is text; notebooks show it as HTML, as does ``.to_html()``.
        """
        check_is_fitted(self)
        alpha = check_level(alpha)
        null, alternative = self._hypotheses()
        count = len(self.null_distribution_)
        failed = f", {self.n_failed_} failed" if self.n_failed_ else ""
        rows = [
            ("Statistic", self.statistic_),
            ("p-value", self.pvalue_),
            ("Calibration", f"bootstrap, {count} replicates{failed}" if count else "asymptotic"),
            (
                "Critical values",
                ", ".join(f"{v:.4g} ({a:.0%})" for a, v in self.critical_values_.items()),
            ),
            *self._summary_rows(),
        ]
        level = f"{100 * alpha:g}%"
        if self.pvalue_ <= alpha:
            verdict = f"The null hypothesis is rejected at the {level} level."
        elif count and (count + 1) * alpha < 1:
            verdict = (
                f"There are too few replicates to reject at the {level} level. Raise n_bootstrap."
            )
        else:
            verdict = f"The null hypothesis is not rejected at the {level} level."
        return render(
            Heading(self._title),
            f"Null hypothesis: {null}",
            f"Alternative: {alternative}",
            Table(rows),
            verdict,
            *self._summary_blocks(),
        )


def _finite(outcome: Outcome) -> float:
    if not np.isfinite(outcome.statistic[0]):
        raise ValueError(
            "The statistic is undefined, because X has no variation at the frequencies that the "
            "test looks at. Check for constant rows or columns, or an exactly periodic pattern."
        )
    return float(outcome.statistic[0])
