"""What all the tests share."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY
from functools import partial
from typing import Any, Self, cast

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import check_choice, check_level, warn, warn_unreliable
from .._estimators.common import BaseModelEstimator
from .._estimators.likelihood import LikelihoodEstimator
from .._field.covariates import Recall, read_exog
from .._field.field import Field, as_field, as_field_like, as_field_to_fit, remember_width
from .._field.output import FieldTransformerMixin
from .._field.searches import warn_of_broken_folds, warn_of_default_scoring
from .._fitted.model import FittedModel
from .._resampling.engine import (
    Task,
    bootstrap_critical_value,
    bootstrap_pvalue,
    check_draws,
    check_n_jobs,
    entropy_of,
    run_batches,
)
from .._resampling.innovations import Resampler, choose_resampler
from .._stored import Stored
from .._summary import Block, Heading, Summary, Table, render
from .._trend.trend import Trend
from .._typing import Array, Seed, parameters
from .misfit import in_words
from .procedure import Case, Procedure
from .runner import Calibrator, Result, run_test

LEVELS = (0.1, 0.05, 0.01)


@parameters
class BaseSpecTest(FieldTransformerMixin, Stored):
    """The parameters, methods and fitted attributes of all the tests.

    Parameters
    ----------
    calibration : {"auto", "bootstrap", "asymptotic"}, default="auto"
        ``"auto"`` takes the bootstrap, except for methods that are asymptotic by nature and for
        complete lattices of over 100,000 cells for which it would give no warning. On those, the
        portmanteau and lattice tests' laws allow for uneven variance, unless ``bootstrap="iid"``.
    bootstrap : {"auto", "wild", "iid"} or callable, default="auto"
        How a replicate's innovations are made from the residuals. ``"wild"`` keeps each one's size
        in its place and gives it a random sign, which holds the test's size under uneven variance.
        ``"iid"`` draws them with replacement, as the papers do. ``"auto"`` is ``"wild"`` for the
        portmanteau, lattice and cycle tests. A function ``(residuals, rng, count)`` must return
        an array of shape ``(count, *residuals.shape)``. Phase-randomised copies do not use it.
    n_bootstrap : int, default=999
        The p-value is ``(k + 1) / (n_bootstrap + 1)``, where k replicates are at least as extreme.
        The limit is 10,000,000.
    detrender : transformer, optional
        Applied to ``X``, and refitted in each replicate. Detrending twice does no harm, so give
        it even if an earlier Pipeline step has detrended the field. Without it, the test
        recognises removed row, column and seasonal means and polynomials, but not covariates.
    n_jobs : int, optional
        Workers for the bootstrap. The result does not depend on it, or on joblib's backend.
    random_state : int, Generator or RandomState, optional
        The seed or source of the random numbers.
    verbose : bool or int, default=0
        Whether to show the bootstrap's progress on stderr.

    Attributes
    ----------
    statistic_, pvalue_ : float
    misfit_ : float
        How large the departure is: the log-likelihood per cell that allowing for it would gain. On
        much data every model is rejected, and this says whether it matters. A gain of 0.01 makes
        prediction errors 1% smaller.
    misfit_bound_ : float
        On the portmanteau and lattice tests, an approximate upper 95% bound for the true misfit at
        short lags. It says how wrong a model that is not rejected could still be.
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
    smooth_ : bool
        Whether ``X`` was a series too smooth for an untapered periodogram.
    """

    __metadata_request__fit = {"exog": True}
    # Pipeline.score always offers sample_weight, and fails unless some step has heard of it.
    __metadata_request__score = {"exog": True, "sample_weight": None}

    _title = "Test"

    _: KW_ONLY
    calibration: str = "auto"
    bootstrap: str | Resampler = "auto"
    n_bootstrap: int = 999
    detrender: object = None
    n_jobs: int | None = None
    random_state: Seed = None
    verbose: int = 0

    def _procedure(self, case: Case) -> Procedure:
        """Check the parameters against a field, and set up the statistic."""
        raise NotImplementedError

    def _report(self, result: Result) -> None:
        """Set the test's own attributes, and give its warnings."""

    def _hypotheses(self) -> tuple[str, str]:
        raise NotImplementedError

    def _trend(self, field: Field, exog: object) -> Trend:
        return Trend(self.detrender, field, exog)

    def _cases(self, fields: Sequence[Field], exog: object) -> list[Case]:
        """Detrend fields that share a lattice and its gaps, and decide how each is fitted."""
        return [Case(residuals) for residuals in self._trend(fields[0], exog).detrend(fields)]

    def _run(
        self, cases: Sequence[Case], draw: Callable[[Task, int, int], Array], study: bool = False
    ) -> list[Result]:
        """Test these cases with replicates from ``draw``, and set no attribute."""
        return run_test(cases, self._procedure, self._calibration(draw), study)

    def _calibration(self, draw: Callable[[Task, int, int], Array]) -> Calibrator:
        check_n_jobs(self.n_jobs)
        choose_resampler(self.bootstrap)
        choice = check_choice("calibration", self.calibration, ("auto", "bootstrap", "asymptotic"))
        return Calibrator(choice, check_draws("n_bootstrap", self.n_bootstrap), draw)

    @public
    def fit(self, X: Any, y: Any = None, exog: Any = None) -> Self:
        """Test the field ``X``. The covariates ``exog`` are regressed out, with any detrender.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        y : None
            Ignored. It is there for scikit-learn's interface.
        exog : array-like or dict, optional
            Covariates in the shape of the field, with an extra last axis for several, or a dict of
            such arrays by name.

        Returns
        -------
        self
            The fitted object.
        """
        field, exog = as_field_to_fit(X, y), read_exog(exog, X)
        warn_of_broken_folds(field.full_shape[0])
        return self._fit(self._cases([field], exog)[0])

    def _fit(self, case: Case) -> Self:
        label = f"{type(self).__name__} bootstrap" if self.verbose else None
        entropy = entropy_of(self.random_state)
        draw = partial(run_batches, entropy=entropy, n_jobs=self.n_jobs, progress=label)
        (result,) = self._run([case], draw)
        self._entropy = entropy
        self.estimator_: BaseEstimator = result.estimator
        self.statistic_ = result.statistic
        self.misfit_ = result.misfit
        if result.misfit_bound is not None:
            self.misfit_bound_ = result.misfit_bound
        self.null_law_, self.smooth_ = result.law, case.smooth
        self.calibration_ = "asymptotic" if result.law else "bootstrap"
        if result.replicates is not None:
            self._rank(*result.replicates.T)
        elif law := result.law:
            self.null_distribution_, self.n_failed_ = np.empty(0), 0
            self.pvalue_ = law.sf(self.statistic_)
            self.critical_values_ = {alpha: law.isf(alpha) for alpha in LEVELS}
            if result.doubt:
                remedy = "" if result.procedure.no_bootstrap else " Use calibration='bootstrap'."
                warn_unreliable(f"The asymptotic p-value is not reliable: {result.doubt}.{remedy}")
        self._report(result)
        trend = case.residuals.trend
        self._recall = Recall(trend.field.digest(), copy.deepcopy(trend.exog))
        remember_width(self, trend.field)
        return self

    def _rank(self, null: Array, converged: Array) -> None:
        broken = ~np.isfinite(null)
        null = np.where(broken, null[~broken].max(initial=self.statistic_), null)
        self.null_distribution_ = null
        self.pvalue_ = float(bootstrap_pvalue(self.statistic_, null))
        self.critical_values_ = {alpha: bootstrap_critical_value(null, alpha) for alpha in LEVELS}
        self.n_failed_ = int(np.sum(broken | (converged == 0)))
        if self.n_failed_:
            warn(
                f"Of {len(null)} replicates, {broken.sum()} gave no statistic and count as "
                f"extreme, and {self.n_failed_ - broken.sum()} did not converge and count as they "
                "stood. Try a smaller model, or a larger max_iter in the estimator.",
                ConvergenceWarning,
            )

    def _covariates(self, field: Field, exog: object) -> object:
        """The covariates of a field: those that are given, else the fitted field's own."""
        if exog is not None or self._recall.exog is None:
            return exog
        if self._recall.knows(field):
            return self._recall.exog
        warn_unreliable(
            "The test was fitted with covariates, but this other field has none, so their effect "
            "is left in it. Pass exog= to score, or in a search use cv=WholeField()."
        )
        return None

    def _under_fit(self, field: Field, exog: object) -> Case:
        """A field as the fitted test takes it."""
        (residuals,) = self._trend(field, self._covariates(field, exog)).detrend([field])
        return Case(residuals, self.smooth_, self.estimator_)

    def _residuals_of(self, X: Any) -> Field:
        """Return ``X`` as the fitted test sees it: without its trend and the covariates' effect."""
        case = self._under_fit(as_field(X), None)
        return case.exact.model.detrended() if case.exact else self._procedure(case).errors(case)

    def _fitted_model(self, field: Field) -> FittedModel:
        """The tested model applied to a field, as its estimator takes that."""
        check_is_fitted(self)
        fit = self.estimator_
        if not isinstance(fit, BaseModelEstimator):
            raise ValueError(f"This {type(self).__name__} fits no model. Give it one.")
        if not fit.fits_trend:
            return fit._fitted_model(self._residuals_of(field))
        if self._covariates(field, None) is self._recall.exog:
            return fit._fitted_model(field)
        # This other field lacks the fit's covariates, so its trend does too.
        family, exact = fit._family_for(field), cast(LikelihoodEstimator, fit)
        return exact._model_at(family, fit.coef_, fit.sigma2_, field, None)

    def _ranked_model(self, field: Field) -> FittedModel:
        return self._fitted_model(field)

    @public
    def aic(self, X: Any) -> float:
        """Return Akaike's criterion of the tested model on ``X``. Smaller is better.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.

        Returns
        -------
        float
            The criterion. Smaller is better.
        """
        return self._ranked_model(as_field_like(self, X)).likelihood().aic

    @public
    def bic(self, X: Any) -> float:
        """Return the Bayesian information criterion of the tested model on ``X``.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.

        Returns
        -------
        float
            The criterion. Smaller is better.
        """
        return self._ranked_model(as_field_like(self, X)).likelihood().bic

    @public
    def pvalue(self, X: Any) -> float:
        """Return ``pvalue_`` for the fitted field, and test any other afresh.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.

        Returns
        -------
        float
            The p-value.
        """
        check_is_fitted(self)
        if self._recall.knows(field := as_field(X)):
            return float(self.pvalue_)
        return float(clone(self).fit(X, exog=self._covariates(field, None)).pvalue_)

    @public
    def score(self, X: Any, y: Any = None, exog: Any = None) -> float:
        """Return the test statistic of ``X`` under the fitted model. Greater is worse.

        scikit-learn's searches maximise ``score``, so give them one of the scorers in
        :mod:`skspatial_spec.model_selection` instead. For the fitted field, ``exog`` may be left
        out.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        y : None
            Ignored. It is there for scikit-learn's interface.
        exog : array-like or dict, optional
            Covariates in the shape of the field, with an extra last axis for several, or a dict of
            such arrays by name.

        Returns
        -------
        float
            The test statistic.
        """
        check_is_fitted(self)
        warn_of_default_scoring()
        field, entropy = as_field_like(self, X), getattr(self, "_entropy", None)
        if entropy is None and exog is None and self._recall.knows(field):
            # The test was pickled without its seed, and its statistic cannot be drawn again.
            return self.statistic_
        case = self._under_fit(field, read_exog(exog, X))
        # A statistic that is standardised by its replicates gets those of the fit.
        entropy = entropy or entropy_of(self.random_state)
        calibration = self._calibration(partial(run_batches, entropy=entropy, n_jobs=self.n_jobs))
        return run_test([case], self._procedure, calibration, calibrate=False)[0].statistic

    @public
    def transform(self, X: Any) -> Any:
        """Return ``X`` unchanged, so that several tests can stand in one Pipeline.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.

        Returns
        -------
        array-like
            ``X`` itself.
        """
        check_is_fitted(self)
        self._check_gaps(as_field_like(self, X))
        return X if hasattr(X, "shape") else np.asarray(X)

    def _check_gaps(self, field: Field) -> None:
        """Refuse missing cells if the test cannot take them."""

    def _misfit_rows(self, alpha: float) -> list[tuple[str, object]]:
        """Without a bound, the size of a misfit that was not detected would be a guess."""
        bound = getattr(self, "misfit_bound_", None)
        if not hasattr(self, "misfit_") or (bound is None and self.pvalue_ > alpha):
            return []
        return [("Size of the misfit", in_words(self.misfit_, bound))]

    def _summary_rows(self) -> list[tuple[str, object]]:
        return []

    def _summary_blocks(self) -> list[Block]:
        return []

    @public
    def summary(self, alpha: float = 0.05) -> Summary:
        """State the hypotheses, the result, and the verdict at level ``alpha``.

        The summary is text; notebooks show it as HTML, as does ``.to_html()``.

        Parameters
        ----------
        alpha : float, default=0.05
            The significance level. An interval has coverage ``1 - alpha``.

        Returns
        -------
        Summary
            Text that can also be shown as HTML.
        """
        check_is_fitted(self)
        alpha = check_level(alpha)
        null, alternative = self._hypotheses()
        count = len(self.null_distribution_)
        failed = f", {self.n_failed_} failed" if self.n_failed_ else ""
        rows = [
            ("Statistic", self.statistic_),
            ("p-value", self.pvalue_),
            *self._misfit_rows(alpha),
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
