"""The portmanteau tests of Delgado and Velasco, on series and lattices."""

import re
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from .._checks import check_choice
from .._estimators.base import BaseWhittleEstimator
from .._estimators.fitter import Fitter
from .._lattice.field import Field
from .._summary import Block, Table, format_lag, one_line
from .._typing import Array, Seed
from ..models._coefficients import check_coef
from .directions import check_side
from .model_test import ModelTest
from .portmanteau_procedure import CLASSICAL, Options, PortmanteauProcedure
from .procedure import Fit
from .regression import least_squares_errors, read_regressors, regression_errors
from .trends import Detrend

#: At ten lags an MA(1) passes this at 0.9, which is where Ljung-Box begins to reject too often.
_MAX_WEIGHT_BEYOND = 0.3


def _our_names(coef: Any, period: int) -> Any:
    """Translate the labels of statsmodels' and R's fits, and drop their mean."""
    if not hasattr(coef, "items"):
        return coef
    named = {}
    for label, value in coef.items():
        if match := re.fullmatch(r"(ar|ma)\.(S\.)?L(\d+)", str(label)):
            kind, seasonal, lag = match.groups()
            label = f"s{kind}{int(lag) // period}" if seasonal else f"{kind}{lag}"
        if label not in ("const", "intercept", "mean"):
            named[label] = value
    return named


class PortmanteauTest(ModelTest):
    """Test whether correlation is left in the residuals, and show at which lags.

    This is the test to try first. It is Delgado and Velasco's, extended to any number of axes:
    the weights of the residual correlations are projected off the model's scores, so estimation
    does not distort it. ``score`` returns the statistic, so greater is worse: searches need a
    scorer from :mod:`skspatial_spec.model_selection`.

    Parameters
    ----------
    model : SpectralModel or estimator, optional
        White noise by default. A bare model is fitted by debiased Whittle on fields, and by
        Whittle on complete series. For a fully specified null, fix all its coefficients.
    max_lag : "auto" or float, default="auto"
        The longest lag, in Euclidean length. ``"auto"`` tries 1.5, 2, 3 and 4 on a field, and 1,
        2, 4, 8 and 16 (up to n / 4) on a series. The statistic is then minus the log of the
        least chi-square p-value, and the calibration allows for the search. For the two
        classical methods it means 10 lags (at most n / 5, at least 3 more than the coefficients).
    method : {"transformed", "lm", "ljung-box", "box-pierce"}, default="transformed"
        The last two are for complete series, and lose a degree of freedom for each coefficient.
    alternative : SpectralModel, optional
        A model to aim at, which gives the efficient test. If it has all of the null model's
        coefficients and more, the extra ones are tested: ``ARFIMA(1, 0)`` against ``ARMA(1, 0)``
        tests d. Otherwise it is a model of the residuals.
    weights : array or callable, optional
        Weights of your own instead: a function of the lags, of shape (n,) for a series or
        (n, ndim), or for a series an array whose rows are the lags 1, 2, .... Each column is one
        weighted sum.
    side : {"two-sided", "greater", "less"}, default="two-sided"
        With a single direction, the sign of the departure to look for.
    robust : bool, default=False
        For a series, allow for conditional heteroskedasticity such as GARCH.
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
    refit : {"one-step", "full"}, default="one-step"
        How replicates are re-estimated.
    calibration, n_bootstrap, detrender, n_jobs, random_state, verbose
        See :class:`BaseSpecTest`, which also lists the common attributes.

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

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SAR
    >>> test = PortmanteauTest(SAR(), random_state=0).fit(load_wheat().data)
    >>> test.pvalue_ < 0.01
    True
    """

    _title = "Portmanteau test"

    def __init__(
        self,
        model: Any = None,
        max_lag: Any = "auto",
        method: str = "transformed",
        *,
        alternative: Any = None,
        weights: Any = None,
        side: str = "two-sided",
        robust: bool = False,
        residuals: str = "auto",
        coef: Any = None,
        mean: float | None = None,
        refit: str = "one-step",
        calibration: str = "auto",
        n_bootstrap: int = 999,
        detrender: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ):
        self.model = model
        self.max_lag = max_lag
        self.method = method
        self.alternative = alternative
        self.weights = weights
        self.side = side
        self.robust = robust
        self.residuals = residuals
        self.coef = coef
        self.mean = mean
        self.refit = refit
        self._store(calibration, n_bootstrap, detrender, n_jobs, random_state, verbose)

    def fit(self, X: Any, y: Any = None, exog: Any = None) -> Self:
        """Test the field ``X``.

        For a complete series, ``exog`` of shape (n, k) holds predetermined regressors, which may
        include lags of ``X``. The regression is fitted together with the model, and its errors
        are tested. Otherwise ``exog`` holds fixed covariates, to be regressed out.
        """
        return super().fit(X, y, exog)

    def _procedure(self, field: Field, exog: Any) -> PortmanteauProcedure:
        fitter, full_refit = self._fitting(field)
        method = check_choice("method", self.method, ("transformed", "lm", *CLASSICAL))
        aims = (self.alternative is not None) + (self.weights is not None)
        side = check_side(self.side)
        if aims > 1 or (aims and method in CLASSICAL) or (side and not aims):
            raise ValueError(
                "Give at most one of alternative= and weights=, with method='transformed' or 'lm'. "
                "side= needs one of them."
            )
        if self.robust and method != "transformed":
            raise ValueError("robust=True needs method='transformed'.")
        regressors = read_regressors(exog, field.shape[0]) if _regresses(field, exog) else None
        theta = None
        if self.coef is not None:
            seasonal = getattr(self._new_estimator(field).model, "seasonal", None)
            theta = check_coef(
                fitter.family, _our_names(self.coef, seasonal[2] if seasonal else 1)
            )[0][None]
        residuals = self._domain(field, fitter, regressors is not None)
        options = Options(
            self.max_lag,
            method,
            self.alternative,
            self.weights,
            side,
            self.robust,
            residuals,
            regressors,
            theta,
        )
        return PortmanteauProcedure(fitter, full_refit, options)

    def _domain(self, field: Field, fitter: Fitter, regression: bool) -> str:
        choice = check_choice("residuals", self.residuals, ("auto", "time", "exact", "frequency"))
        if self.mean is not None and not (isinstance(self.mean, Real) and np.isfinite(self.mean)):
            raise ValueError(f"mean must be a finite number; got {self.mean!r}.")
        timed = {
            f"residuals={choice!r}": choice in ("time", "exact"),
            "robust=True": self.robust,
            "exog": regression,
            "mean=": self.mean is not None,
        }
        needs = [name for name, used in timed.items() if used]
        if needs and choice == "frequency":
            raise ValueError(f"{needs[0]} needs time-domain residuals. Use residuals='auto'.")
        for name in [*needs, *([f"method={self.method!r}"] if self.method in CLASSICAL else [])]:
            field.require_complete(name, "Use PortmanteauTest's defaults, which take gaps.")
            if field.ndim > 1:
                raise ValueError(
                    f"{name} is for series, but X has dimension {field.ndim}. Use the default."
                )
        if choice != "auto":
            return choice
        # The taper that a smooth series gets by default serves the estimate alone.
        ordinary = field.is_complete_series and (
            fitter.periodogram.raw or not isinstance(self.model, BaseWhittleEstimator)
        )
        if not (needs or self.method in CLASSICAL or ordinary):
            return "frequency"
        return "backcast" if field.leaky else "auto"

    def _detrending(self, field: Field, exog: Any) -> Detrend | None:
        if not _regresses(field, exog):
            return super()._detrending(field, exog)
        if self.detrender is not None:
            raise ValueError(
                "For a series, exog is fitted together with the model, so there can be no "
                "detrender. Add the trend's terms to exog as columns."
            )
        return None

    def _leaks(self, field: Field, exog: Any) -> bool:
        if _regresses(field, exog):
            errors = least_squares_errors(field.values, read_regressors(exog, field.shape[0]))
            field = replace(field, values=errors)
        return super()._leaks(field, None)

    def _errors(self, field: Field, procedure: PortmanteauProcedure) -> Field:
        options = procedure.options
        if options.regressors is None:
            return field
        errors = regression_errors(
            field.values, options.regressors, procedure.fitter, options.theta, field.leaky
        )
        return replace(field, values=errors)

    def _values(self, field: Field, procedure: Any) -> Array:
        values, mean, scale = field.standardised()
        return values if self.mean is None else values + (mean - self.mean) / scale

    def _fit_estimator(self, field: Field, procedure: PortmanteauProcedure) -> tuple[Array, Fit]:
        theta = procedure.options.theta
        if theta is None:
            values, fit = super()._fit_estimator(field, procedure)
            return values if self.mean is None else self._values(field, procedure), fit
        estimator = self._new_estimator(field)
        fixed = dict(zip(procedure.fitter.family.names, theta[0].tolist(), strict=True))
        estimator.set_params(model=estimator._model().set_params(fixed=fixed))
        self.estimator_ = estimator.fit(field.values.reshape(field.full_shape))
        return self._fitted(field, procedure)

    def _doubt_about_asymptotics(self, field: Field, procedure: Any) -> str | None:
        if self.method in CLASSICAL and len(procedure.fitter.family.free):
            if field.leaky:
                return "the series is too persistent for the classical degrees of freedom"
            if procedure.weight_beyond_lags(self.estimator_.coef_) > _MAX_WEIGHT_BEYOND:
                return (
                    "the model's predictions reach far beyond max_lag, as near a moving average's "
                    "unit root, so the classical degrees of freedom are too few"
                )
        if field.leaky and procedure.options.residuals == "time":
            return "the series is so smooth that residuals='time' begins with outliers"
        if (
            self.method == "lm"
            and procedure.options.residuals != "frequency"
            and len(procedure.fitter.family.free)
        ):
            return "the LM statistic of time-domain residuals can be far from chi-square"
        return super()._doubt_about_asymptotics(field, procedure)

    def _report(
        self, field: Field, procedure: PortmanteauProcedure, details: dict[str, Any]
    ) -> None:
        self.lags_ = procedure.lags
        self.correlations_, self.zscores_ = details["correlations"], details["zscores"]
        self.df_ = int(details["df"][0])
        self.max_lag_ = procedure.radii[details["choice"][0] if "choice" in details else -1]

    def _hypotheses(self) -> tuple[str, str]:
        null = f"the residuals of {self._model_name()} are uncorrelated."
        if self.alternative is None and self.weights is None:
            return null, "they are correlated at some of the lags examined."
        aim = "the given weights" if self.alternative is None else one_line(self.alternative)
        return null, f"they are correlated in the direction of {aim} ({self.side})."

    def _summary_rows(self) -> list[tuple[str, Any]]:
        rows: list[tuple[str, Any]] = [
            ("Method", self.method + (", robust" if self.robust else ""))
        ]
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


def _regresses(field: Field, exog: Any) -> bool:
    return exog is not None and field.is_complete_series
