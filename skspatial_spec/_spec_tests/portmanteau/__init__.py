"""The portmanteau tests of Delgado and Velasco, on series and lattices."""

from typing import Any, Self, cast

import numpy as np

from ..._calls import public
from ..._estimators.common import as_model
from ..._field.field import Field
from ..._summary import Block, Table, format_lag, one_line
from ..._trend.trend import Trend
from ..procedure import Case
from ..runner import Result
from .options import PortmanteauOptions
from .procedure import PortmanteauProcedure
from .slopes import likelihood_slopes, removed_slopes
from .whitened import WhitenedProcedure


class PortmanteauTest(PortmanteauOptions):
    """Test whether correlation is left in the residuals, and show at which lags.

    This is the test to try first. It is Delgado and Velasco's, extended to any number of axes:
    the weights of the residual correlations are projected off the model's scores, so estimation
    does not distort it. ``score`` returns the statistic, so greater is worse: searches need a
    scorer from :mod:`skspatial_spec.model_selection`.

    :class:`BaseSpecTest` says more about the calibration, and lists the common attributes.

    Parameters
    ----------
    model : SpectralModel, kernel or estimator, optional
        White noise by default. A bare model is fitted by :class:`LikelihoodEstimator` on a small
        field, and wherever gaps, smoothness, seasons, differences or many terms in the trend would
        weaken the periodogram. Otherwise it is fitted by Whittle's method.
        For a fully specified null, fix all its coefficients.
    max_lag : "auto" or float, default="auto"
        The longest lag, in Euclidean length. ``"auto"`` tries 1.5, 2, 3 and 4 on a field, and 1,
        2, 4, 8 and 16 (up to n / 4) on a series. The statistic is then minus the log of the
        least chi-square p-value, and the calibration allows for the search. For the two
        classical methods it means 10 lags (at most n / 5, at least 3 more than the coefficients).
    method : {"transformed", "lm", "ljung-box", "box-pierce"}, default="transformed"
        The last two are for complete series, and lose a degree of freedom for each coefficient.
    calibration : {"auto", "bootstrap", "asymptotic"}, default="auto"
        Whether the p-value comes from resampling or from the large-sample law.
    bootstrap : {"auto", "wild", "iid"} or callable, default="auto"
        How a replicate's innovations are made from the residuals.
    n_bootstrap : int, default=999
        The number of replicates.
    detrender : transformer, optional
        Removes a trend from the field, and is refitted in each replicate.
    n_jobs : int, optional
        The number of workers. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The seed or source of the random numbers.
    verbose : bool or int, default=0
        Whether to show progress.
    refit : {"one-step", "full"}, default="one-step"
        How replicates are re-estimated after a Whittle fit. A likelihood fit is not repeated.
    alternative : SpectralModel, optional
        A model to aim at, which gives the efficient test. If it can give all the null model's
        spectra and more, what it adds is tested: ``ARFIMA(1, 0)`` against ``ARMA(1, 0)``
        tests d. Otherwise it is a model of the residuals.
    weights : array or callable, optional
        Weights of your own instead: a function of the lags, of shape (n,) for a series or
        (n, ndim), or for a series an array whose rows are the lags 1, 2, .... Each column is one
        weighted sum.
    side : {"two-sided", "greater", "less"}, default="two-sided"
        With a single direction, the sign of the departure to look for.
    robust : bool or "long-run", default=False
        For a series, an asymptotic test that allows for conditional heteroskedasticity such as
        GARCH. The default bootstrap allows for it too. ``"long-run"`` also allows for errors
        that are uncorrelated, yet can be predicted from their past in some nonlinear way.
    bandwidth : int, optional
        The number of autocovariances in that long-run variance, at most n / 4. The default is
        the whole part of ``4 * (n / 100) ** (2 / 9)``.
    volatility : "garch" or array of shape (n,), optional
        For a series, an asymptotic test of the errors divided by their conditional standard
        deviations: those of a fitted GARCH(1, 1), or your own, each of which may depend on
        earlier values only. If they may be wrong, add ``robust=True``.
    residuals : {"auto", "time", "exact", "frequency"}, default="auto"
        Correlations of the truncated filter's errors (as in the paper), of the exact one-step
        errors (as in R's ``arima``), or from the periodogram. ``"auto"`` takes ``"time"`` for a
        complete series, but starts a very smooth one from backcasts, and is exact near a moving
        average's unit root. It takes ``"frequency"`` otherwise, and for a tapered estimator.
    coef : array or dict, optional
        Coefficients that were estimated elsewhere from the same data, to test in place of a new
        fit. The labels of statsmodels' ``ARIMA`` results are understood.
    mean : float, optional
        The mean that was estimated with them, for the time-domain residuals.

    Attributes
    ----------
    lags_ : ndarray of shape (n_lags, ndim)
        One of each pair of opposite lags, shortest first.
    correlations_, zscores_ : ndarray of shape (n_lags,)
        The residual correlations, and the same standardised for the effect of estimation. The
        latter are about standard normal if the model is right and the errors are homoskedastic.
    max_lag_ : float
        The lag length with the least p-value.
    df_ : int
        The degrees of freedom there.
    slope_names_ : list of str
        The columns of ``exog``, with one for each level of a factor but the first.
    slopes_ : ndarray of shape (n_slopes,)
        Their coefficients in the regression whose errors were tested, in units of ``X`` per unit
        of each. A column that the other terms explain has NaN. Both are empty without ``exog``,
        and with a detrender from another library.

    References
    ----------
    Delgado, M. A. and Velasco, C. (2009). Distribution-free tests for time series models
    specification.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SAR
    >>> test = PortmanteauTest(SAR(), random_state=0).fit(load_wheat().data)
    >>> test.pvalue_ < 0.01
    True
    """

    _title = "Portmanteau test"

    @public
    def fit(self, X: Any, y: Any = None, exog: Any = None) -> Self:
        """Test the field ``X``.

        For a complete series, ``exog`` of shape (n, k) holds predetermined regressors, which may
        include lags of ``X``. The regression is fitted together with the model, and its errors
        are tested. Otherwise, and with a likelihood fit, ``exog`` holds fixed covariates.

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
        return super().fit(X, y, exog)

    def _trend(self, field: Field, exog: object) -> Trend:
        series = exog is not None and field.is_complete_series
        named = self._named
        exact = (named and named.fits_trend) or (series and as_model(self.model)._bind(1).n_lost)
        if series and not exact:
            return Trend(self.detrender, field, exog, predetermined=True)
        return super()._trend(field, exog)

    def _procedure(self, case: Case) -> PortmanteauProcedure | WhitenedProcedure:
        self._check()
        if case.exact and self._is_plain() and self._has_scores(case):
            return WhitenedProcedure(self, case, case.exact)
        return PortmanteauProcedure(self, case)

    def _report(self, result: Result) -> None:
        details = result.details
        self.lags_, self.df_ = details["lags"], int(details["df"][0])
        self.correlations_, self.zscores_ = details["correlations"], details["zscores"]
        # A search for a better model follows these, which have no simulation error on a field.
        self._leads = details.get("leads", self.zscores_)
        self.max_lag_ = details["radii"][details.get("choice", [-1])[0]].item()
        procedure = cast(PortmanteauProcedure | WhitenedProcedure, result.procedure)
        if procedure.exact:
            self.slope_names_, self.slopes_ = likelihood_slopes(procedure.exact.posterior)
        else:
            trend = cast(PortmanteauProcedure, procedure).trend
            self.slope_names_, self.slopes_ = removed_slopes(trend, result.field)

    def _hypotheses(self) -> tuple[str, str]:
        null = f"the residuals of {self._model_name()} are uncorrelated."
        if self.alternative is None and self.weights is None:
            return null, "they are correlated at some of the lags examined."
        aim = "the given weights" if self.alternative is None else one_line(self.alternative)
        return null, f"they are correlated in the direction of {aim} ({self.side})."

    def _summary_rows(self) -> list[tuple[str, object]]:
        method = [self.method]
        if self.robust:
            method.append("long-run variance" if self.robust == "long-run" else "robust")
        if self.volatility is not None:
            method.append("scaled by volatility")
        rows: list[tuple[str, object]] = [("Method", ", ".join(method))]
        if self.alternative is None and self.weights is None:
            rows.append(
                (
                    "Longest lag",
                    f"{self.max_lag_:g}" + (" (chosen)" if self.max_lag == "auto" else ""),
                )
            )
        return [*rows, ("Degrees of freedom", self.df_)]

    def _summary_blocks(self) -> list[Block]:
        largest = np.argsort(-np.abs(self.zscores_), kind="stable")[:5]
        rows = [
            (format_lag(self.lags_[k]), self.correlations_[k], f"{self.zscores_[k]:+.2f}")
            for k in largest
        ]
        table = Table(rows, ("lag", "correlation", "z"))
        return ["The largest residual correlations:", table, *super()._summary_blocks()]
