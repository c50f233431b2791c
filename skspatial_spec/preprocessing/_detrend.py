"""Removing a trend by least squares."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import warn_unreliable
from .._estimators.common import BaseModelEstimator, as_model, coefficient_table, normal_intervals
from .._field.covariates import Recall, read_exog
from .._field.field import Field, as_field, as_field_like, as_field_to_fit, remember_width
from .._field.output import FieldTransformerMixin
from .._lattice.lags import Convolution
from .._summary import Heading, Summary, Table, one_line, render
from .._trend.design import Design, warn_if_aliased
from .._trend.removed import are_many, removed_groups
from .._trend.terms import TrendTerms
from .._typing import Array

HIDDEN_MEANS = "Row, column or seasonal means had been removed from X"

#: Covariates that take this share of the cells shrink a residual correlation by about as much.
_MANY_COVARIATES = 0.05


def _warn_if_many(design: Design, field: Field) -> None:
    count = int(np.sum(design.kept >= len(design.terms)))
    if count > _MANY_COVARIATES * field.n_observed and are_many(count, field.n_observed):
        warn_unreliable(
            f"The covariates take {count} of the {field.n_observed} degrees of freedom, so a model "
            "that is fitted to these residuals understates the dependence and its standard errors. "
            "Fit both together, by LikelihoodEstimator(model, detrender=...).fit(X, exog=...)."
        )


def _warn_if_hiding(field: Field, residuals: Field) -> None:
    found = removed_groups(field, residuals)
    before = [groups for groups in found if are_many(groups.count - 1, field.n_observed)]
    if before and not residuals.is_constant and set(before) - set(removed_groups(residuals)):
        warn_unreliable(
            f"{HIDDEN_MEANS}, and this regression hides that from later steps, which may take it "
            "for negative correlation. Remove those means in this step or after it, or pass X "
            "straight to a test with detrender=."
        )


class OLSDetrender(FieldTransformerMixin, TrendTerms):
    """Remove a polynomial surface, row and column effects, seasons, shifts and covariates.

    An array does not say where it lies, so ``transform`` removes the trend of the field that it is
    given, not the one that was fitted. Missing cells stay missing. A term that earlier ones
    already explain (a slope across rows, given row effects) is left out.

    Parameters
    ----------
    degree : int, default=1
        The polynomial's total degree, in coordinates x0, x1, ... that run from -1 to 1.
    row_effects, col_effects : bool, default=False
        A separate level for each index of axis 0, or of axis 1, relative to the first.
    seasonal : float or list of float, optional
        Periods in cells, such as 12. Each adds sines and cosines.
    n_harmonics : int or list of int, optional
        The harmonics of each period. By default all, which for a whole period is the same as a
        level for each season.
    shifts : list, optional
        Where each new level starts: a position counted from 0, or a date. Any other label, such
        as a year, is given as text.
    per_cell : bool, default=False
        Give each pixel of a cube its own mean and seasons. The other terms are common to all.
    time_axis : int or "auto", default="auto"
        The axis of the seasons and shifts: by default one of dates, and else the last.
    seasonal_axis : int, optional
        An older name for ``time_axis``.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
    terms_ : list of str
        The names of the terms in ``coef_``. At a degree so high that powers cannot be told
        apart, ``P3(x0)`` and the like are orthogonal polynomials.
    aliased_terms_ : list of str
        Those that were left out.
    trend_ : array-like
        The fitted trend, in the shape of ``X`` and with its labels.

    References
    ----------
    Hidalgo, J. and Seo, M. H. (2015). Specification tests for lattice processes.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> OLSDetrender(degree=2).fit(load_wheat().data).terms_
    ['intercept', 'x0', 'x1', 'x0^2', 'x0 x1', 'x1^2']
    """

    __metadata_request__fit = {"exog": True}
    __metadata_request__transform = {"exog": True}

    def _fit(self, X: Any, y: Any, exog: Any) -> tuple[Field, Design, Array]:
        field, exog = as_field_to_fit(X, y), read_exog(exog, X)
        design = self._design_for(field, exog)
        coef, residuals = design.fit(np.nan_to_num(field.values)[None])
        self.terms_ = [design.names[k] for k in design.kept]
        self.aliased_terms_ = design.aliased
        warn_if_aliased(design)
        _warn_if_hiding(field, field.holding(residuals[0]))
        self.coef_ = design.uncentred(coef[0])
        self.trend_ = field.restore(design.synthesise(coef), X)
        self._observed = field.observed
        self._recall = Recall(None if exog is None else field.digest(), copy.deepcopy(exog))
        remember_width(self, field)
        return field, design, residuals[0]

    @public
    def fit(self, X: Any, y: Any = None, exog: Any = None) -> Self:
        """Fit the trend.

        ``exog`` has the shape of ``X``, with an extra last axis for several covariates. It may also
        be a dict of such arrays by name, in which text and categories are factors.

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
        self._fit(X, y, exog)
        return self

    @public
    def fit_transform(self, X: Any, y: Any = None, exog: Any = None) -> Any:  # type: ignore[override]
        """Fit the trend, and return ``X`` without it.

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
        array-like
            The residuals, in the shape of ``X``.
        """
        field, design, residuals = self._fit(X, y, exog)
        _warn_if_many(design, field)
        if self.per_cell:
            warn_unreliable(
                f"Each pixel's terms take {len(design.kept) / field.n_observed:.1%} of the degrees "
                "of freedom, which leaves about that much negative correlation in time. A later "
                "test may reject a right model for it, so give the test detrender= instead."
            )
        return field.restore(field.with_gaps(residuals), X)

    @public
    def transform(self, X: Any, exog: Any = None) -> Any:
        """Return ``X`` less its own trend. For the fitted field, ``exog`` may be left out.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        exog : array-like or dict, optional
            Covariates in the shape of the field, with an extra last axis for several, or a dict of
            such arrays by name.

        Returns
        -------
        array-like
            The residuals, in the shape of ``X``.
        """
        check_is_fitted(self)
        field, exog = as_field_like(self, X), read_exog(exog, X)
        if exog is None and self._recall.exog is not None:
            if not self._recall.knows(field):
                raise ValueError(
                    "The trend has covariates, so a new field needs its own: pass exog=. The "
                    "scorers cannot, so in a search use them with cv=WholeField()."
                )
            exog = self._recall.exog
        residuals = self._design_for(field, exog)(np.nan_to_num(field.values)[None])
        return field.restore(field.with_gaps(residuals[0]), X)

    @public
    def inverse_transform(self, X: Any) -> Any:
        """Add the fitted trend to residuals, such as those with gaps filled.

        Parameters
        ----------
        X : array-like
            Residuals, in the shape of the fitted field.

        Returns
        -------
        array-like
            The residuals plus the trend.
        """
        check_is_fitted(self)
        field, trend = as_field(X), as_field(self.trend_)
        if field.shape != trend.shape:
            raise ValueError(
                f"The trend was fitted on a lattice of shape {trend.full_shape}, but X has "
                f"{field.full_shape}. To carry a trend on, use LikelihoodEstimator's forecast."
            )
        return field.restore(field.values + trend.values, X)

    @public
    def covariance(self, estimator: BaseEstimator) -> Array:
        """Return the covariance of ``coef_`` under the dependence that ``estimator`` has fitted.

        ``estimator`` is an estimator or test that was fitted to the detrended field. This is the
        finite-sample form of Hidalgo and Seo's Proposition 1.

        Parameters
        ----------
        estimator : estimator
            An estimator or test that was fitted to the detrended field.

        Returns
        -------
        ndarray of shape (n_terms, n_terms)
            The covariance matrix.
        """
        check_is_fitted(self)
        estimator = getattr(estimator, "estimator_", estimator)
        if not isinstance(estimator, BaseModelEstimator):
            raise ValueError("Pass a fitted Whittle estimator, or a fitted test of a model.")
        check_is_fitted(estimator)
        if estimator._family_for(as_field(self.trend_)).n_lost:
            raise ValueError("Under an integrated model, use LikelihoodEstimator's trend_stderr_.")
        field = replace(as_field(self.trend_), observed=self._observed)
        design = self._design_for(field, self._recall.exog)
        limit = tuple(n - 1 for n in field.shape)
        box = estimator._family_for(field).box(estimator.coef_, limit, precise=True)
        covariance = Convolution(estimator.sigma2_ * box, field.shape)
        weights = design.solve(design.uncentre())
        mask = 1.0 if field.observed is None else field.observed
        return (
            np.vstack(
                [design.analyse(covariance(design.synthesise(row[None]) * mask)) for row in weights]
            )
            @ weights.T
        )

    @public
    def stderr(self, estimator: BaseEstimator) -> Array:
        """Return the standard errors of ``coef_``; see :meth:`covariance`.

        Parameters
        ----------
        estimator : estimator
            An estimator or test that was fitted to the detrended field.

        Returns
        -------
        ndarray of shape (n_terms,)
            The standard error of each term.
        """
        return np.sqrt(np.maximum(np.diag(self.covariance(estimator)), 0))

    @public
    def conf_int(self, estimator: BaseEstimator, alpha: float = 0.05) -> Array:
        """Return normal intervals for ``coef_``, of shape (n_terms, 2); see :meth:`covariance`.

        Parameters
        ----------
        estimator : estimator
            An estimator or test that was fitted to the detrended field.
        alpha : float, default=0.05
            The significance level. An interval has coverage ``1 - alpha``.

        Returns
        -------
        ndarray of shape (n_terms, 2)
            The lower and upper ends for each term.
        """
        stderr = self.stderr(estimator)
        return normal_intervals(self.coef_, stderr, alpha)

    @public
    def summary(self, estimator: BaseEstimator | None = None) -> Summary:
        """Return the coefficients as text and HTML, with standard errors if given an estimator.

        Parameters
        ----------
        estimator : estimator, optional
            An estimator or test that was fitted to the detrended field.

        Returns
        -------
        Summary
            Text that can also be shown as HTML.
        """
        check_is_fitted(self)
        heading = Heading("Least-squares trend")
        if estimator is None:
            return render(
                heading, Table(list(zip(self.terms_, self.coef_, strict=True)), ("", "estimate"))
            )
        table = coefficient_table(self.terms_, self.coef_, self.stderr(estimator))
        model = one_line(as_model(getattr(estimator, "estimator_", estimator).model))
        return render(heading, table, f"The standard errors allow for errors that follow {model}.")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
