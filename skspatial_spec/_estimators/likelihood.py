"""The estimator by the exact likelihood."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import check_choice, noting, warn_unreliable
from .._families.family import Family
from .._field.covariates import read_exog
from .._field.field import Field, as_field, as_field_to_fit, remember_width
from .._field.searches import warn_of_broken_folds
from .._fitted.likelihood import LikelihoodModel
from .._lattice.boxcox import BoxCox, choose_power
from .._linalg import damped_inverse, keep_freed_memory
from .._precision.accuracy import TOLERATED_SHIFT, top_level
from .._precision.dense import MAX_DENSE
from .._precision.fit import LikelihoodFit, Settings, Shortcut, fit_likelihood, set_up
from .._precision.intervals import profile_interval
from .._precision.neighbours import NEIGHBOURS
from .._precision.posterior import Posterior
from .._precision.search import LikelihoodRegion
from .._precision.solver import Solver
from .._resampling.exact import robust_covariance
from .._spectral.residuals import excess_kurtosis
from .._summary import Block, Table
from .._trend.terms import TrendTerms
from .._typing import Array, parameters
from ..models import SpectralModel
from .common import as_model
from .effects import EffectsMixin
from .reliability import warn_of_unit_root
from .trend import TrendMixin


@parameters
class LikelihoodEstimator(TrendMixin, EffectsMixin):
    """The Gaussian likelihood of the observed cells, with the trend estimated alongside the model.

    Use it for data with gaps, covariates or factors, for smooth or seasonal data, and for
    integrated series. It works on ``X`` as observed, so predictions include the trend. It has the
    attributes of :class:`BaseWhittleEstimator`, and those below. Its ``leakage_`` is 1.

    Parameters
    ----------
    model : SpectralModel or kernel, optional
        White noise by default. A stationary scikit-learn kernel has its lengths in cells.
    method : {"reml", "ml"}, default="reml"
        The restricted likelihood is that of the contrasts that are free of the trend, and is the
        less biased. Only the full one can compare trends.
    detrender : OLSDetrender, optional
        Names the trend's terms. By default there is only a mean.
    solver : {"auto", "banded", "kronecker", "mirror", "diagonal", "dense", "neighbours"}
        The default, ``"auto"``, takes the cheapest exact solver: banded for ARMA and ARIMA models,
        Kronecker for separable ones, mirror for any on a box with few gaps, diagonal for white
        noise, or dense. If every exact solver would be too slow, each cell is conditioned on its
        nearest neighbours, and on more of them if that would move the estimate.
    terms, random : list of str, optional
        The fixed and the random terms, over the names in ``exog``: ``"gen"``, an interaction
        ``"gen:nitro"``, ``"a*b"`` for a, b and a:b, or ``"rep/block"`` for rep and rep:block. By
        default each column that no random term names is a fixed main effect. In a random term
        every column is a factor.
    covariance : {"auto", "robust"}, default="auto"
        The inverse of the information, or a sandwich that allows for uneven variance.
    power : float or "auto", default=1
        The Box-Cox power of the values that is modelled: 0 is the logarithm. ``"auto"`` takes the
        logarithm or the square root if the likelihood clearly prefers it. Criteria include the
        Jacobian, and predictions and draws are on the data's scale. The trend and the variances
        are those of ``y ** power / power``; adjusted means and BLUPs, of the plain power.
    variance : {"even", "local"}, default="even"
        With ``"local"``, the errors of predictions and conditional draws are scaled by the squared
        leave-one-out residuals nearby, so that they are larger where the data are rough. The
        estimates and the medians of the predictions are the same.
    time_axis : int or "auto", default="auto"
        The axis of forecasts, seasons and shifts: by default one of dates, and else the last.
    max_iter : int, default=200
        The greatest number of steps in the search for the estimate.
    verbose : bool or int, default=0
        Whether to show the search's progress on stderr.

    Attributes
    ----------
    solver_ : str
        The solver that was used.
    power_ : float
        The Box-Cox power that was applied.
    variance_components_, variance_components_stderr_ : dict
        The variance of each random term, in the data's units, and its standard error.
    trend_terms_ : list of str
        The names of the trend's terms.
    trend_coef_, trend_stderr_ : ndarray of shape (n_terms,)
        Their coefficients, by generalised least squares, and standard errors.
    trend_covariance_ : ndarray of shape (n_terms, n_terms)
        The covariance of those coefficients.
    trend_ : array-like
        The trend, in the shape of ``X``. Where a covariate is missing, its mean stands in.
    aliased_terms_ : list of str
        The terms that were left out, since earlier ones explain them or differences remove them.

    References
    ----------
    Patterson, H. D. and Thompson, R. (1971). Recovery of inter-block information when block sizes
    are unequal. Biometrika 58, 545-554.

    Vecchia, A. V. (1988). Estimation and model identification for continuous spatial processes.
    Journal of the Royal Statistical Society B 50, 297-312.

    Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations. Journal of the Royal
    Statistical Society B 26, 211-252.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SeparableAR
    >>> LikelihoodEstimator(SeparableAR()).fit(load_wheat().data).coef_.round(2).tolist()
    [0.51, 0.23]
    """

    __metadata_request__fit = {"exog": True}
    __metadata_request__transform = {"exog": True}
    __metadata_request__score = {"exog": True, "sample_weight": None}

    fits_trend = True
    # A test's estimator_ may be of either kind, so this has what programs read of Whittle's.
    taper, residuals = None, "auto"
    #: Whether a kernel's limits kept the scale from its best value.
    _limited = False

    model: SpectralModel | Kernel | None = None
    method: str = "reml"
    detrender: TrendTerms | None = None
    solver: str = "auto"
    _: KW_ONLY
    terms: Sequence[str] | None = None
    random: Sequence[str] | None = None
    covariance: str = "auto"
    power: float | str = 1
    variance: str = "even"
    time_axis: int | str = "auto"
    max_iter: int = 200
    verbose: int = 0

    @property
    def _title(self) -> str:  # type: ignore[override]
        return (
            "Restricted likelihood estimate"
            if self.method == "reml"
            else "Maximum likelihood estimate"
        )

    @public
    def fit(self, X: Any, y: Any = None, exog: Any = None) -> Self:
        """Fit the model and the trend.

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
        y : None
            Ignored.
        exog : array-like or dict, optional
            Covariates: an array in the shape of ``X``, with one more axis for several, or a
            dict, DataFrame, Dataset or structured array of them by name. Text and categories are
            factors.

        Returns
        -------
        LikelihoodEstimator
            This estimator, fitted.
        """
        field = as_field_to_fit(X, y)
        warn_of_broken_folds(field.full_shape[0])
        self._latest = self._fit_field(field, read_exog(exog, X), limited=True)
        posterior = self._latest.posterior
        self._warn_of_trend(posterior, exog)
        warn_of_unit_root(
            self._latest.field,
            posterior.solver.family,
            self.coef_,
            lambda: posterior.regression.design,
        )
        return self

    @public
    def fit_transform(self, X: Any, y: Any = None, exog: Any = None) -> Any:  # type: ignore[override]
        """Fit the model and the trend, and return the whitened residuals.

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
        y : None
            Ignored.
        exog : array-like or dict, optional
            Covariates: an array in the shape of ``X``, with one more axis for several, or a
            dict, DataFrame, Dataset or structured array of them by name. Text and categories are
            factors.

        Returns
        -------
        array-like
            The residuals, in the shape and container of ``X``. Missing cells stay missing.
        """
        return self.fit(X, y, exog).transform(X)

    def _search(
        self, field: Field, exog: object, settings: Settings
    ) -> tuple[LikelihoodFit, Posterior]:
        """The fit, and its posterior in the simplest family that holds the estimate."""
        check_choice("variance", self.variance, ("even", "local"))
        check_choice("covariance", self.covariance, ("auto", "robust"))
        family, wider = self._bound(field), as_model(self.model)._bind_differences()
        design = self._design(field, exog)
        if wider is None:
            fit = fit_likelihood(family, field, design, settings)
            return fit, fit.posterior
        # The restricted likelihood passes smoothly through d = 0.5, where the variance ends.
        fit = fit_likelihood(wider, field, design, replace(settings, restricted=True))
        theta = fit.posterior.theta
        stationary = bool((LikelihoodRegion(family, field.shape).slack(theta[None]) > 1).all())
        if not settings.restricted:
            fit = fit_likelihood(
                family if stationary else wider, field, design, settings, fit.optimum.theta
            )
        elif stationary:
            level, ratios = fit.posterior.solver.level, [s for _, s in fit.posterior.solver.random]
            return fit, Posterior(*set_up(family, field, design, settings, level, ratios), theta)
        return fit, fit.posterior

    def _best_scale(self, field: Field, exog: object, gains: dict[BoxCox, float]) -> BoxCox:
        """The power to take, from each one's gain at the coefficients of the untransformed fit.

        Those coefficients favour a mild power, so a root must also beat the logarithm in a refit.
        """
        best = choose_power(gains, field.n_observed)
        if best.power != 0.5:
            return best
        with noting([]):
            refits = (clone(self).set_params(power=power) for power in (0.5, 0))
            models = [refit._fit_field(field, exog, refine=False) for refit in refits]
        return max(models, key=LikelihoodModel.log_likelihood).scale

    def _fit_field(
        self,
        field: Field,
        exog: object,
        refine: bool = True,
        shortcut: Shortcut | None = None,
        limited: bool = False,
    ) -> LikelihoodModel:
        """Set the fitted attributes, and hand over the fitted model without keeping its factor.

        Without ``refine``, an approximate solver stays at its first level of accuracy. Without
        ``limited`` the scale is free whatever a kernel says, as tests and rankings assume.
        """
        keep_freed_memory()
        settings = replace(self._settings(), refined=refine, shortcut=shortcut, limited=limited)
        auto = isinstance(self.power, str) and self.power == "auto"
        self._scale = BoxCox.for_data(field.values, 1 if auto else self.power)
        self._placed = self._terms()._with_positions(field)
        fit, posterior = self._search(self._scale.of(field), exog, settings)
        if auto:
            self._scale = self._best_scale(field, exog, posterior.power_gains())
            if self._scale.power != 1:
                fit, posterior = self._search(self._scale.of(field), exog, settings)
        solver, regression, optimum = posterior.solver, posterior.regression, fit.optimum
        family, theta = solver.family, posterior.theta
        self._differenced = (
            bool(family.n_lost) and as_model(self.model)._bind_differences() is not None
        )
        # Levels of accuracy differ by more than close models do, so all are judged at one level.
        judged = top_level(field.n_observed) if refine and not solver.exact else solver.level
        model = LikelihoodModel.of(posterior, judged).of_transformed(field, self._scale)
        self._limited = fit.scale is not None
        model.sigma2 = fit.scale.sigma2 if fit.scale else model.sigma2
        self._set_estimate(field, family, theta, model.sigma2)
        self._keep(model, exog)
        self.solver_ = solver.name
        known = judged == solver.level
        self._log_likelihood = model.log_likelihood() if known else None
        self.n_iter_, self.converged_ = max(1, optimum.n_iter), optimum.converged
        region = LikelihoodRegion(fit.posterior.solver.family, field.shape)
        self.at_edge_ = fit.scale.at_bound if fit.scale else region.in_trouble(theta)
        names = np.array(family.names, object)[family.free]
        self._zeros, self._far = (
            names[which(theta)].tolist() for which in (region.at_zero, region.far)
        )
        self.kurtosis_ = excess_kurtosis(posterior.innovations())
        matrix = fit.covariance.copy()
        if self.covariance == "robust" and len(matrix) > 1:
            self._require_free_scale("covariance='robust'")
            matrix = robust_covariance(fit.posterior, matrix)
        matrix[0, 0] += bool(matrix[0, 0]) * self.kurtosis_ / regression.problem.dof
        own = 1 + len(family.free)
        self._set_covariance(family, matrix[:own, :own], fit.poles)
        self._set_components(solver, matrix)
        self._set_trend(posterior)
        remember_width(self, field)
        # Only near an edge or along a ridge can the information be nearly singular harmlessly.
        ordinary = self._zeros or self._far or not len(family.free)
        self._warn(np.empty((0, 0)) if ordinary else damped_inverse(fit.covariance[1:own, 1:own]))
        if fit.shift > TOLERATED_SHIFT:
            warn_unreliable(
                "The nearest-neighbour approximation is rough for this model: the exact likelihood "
                f"may move the estimates by {fit.shift:.1f} standard errors. If that matters, "
                f"use solver='dense', on the whole or on a part of up to {MAX_DENSE:,} cells."
            )
        return model

    def _require_free_scale(self, what: str) -> None:
        if self._limited:
            raise ValueError(
                f"{what} needs a free scale, but the kernel fixes a variance, or holds one at a "
                "bound. Give each of its terms a ConstantKernel, with wide bounds."
            )

    def _set_components(self, solver: Solver, covariance: Array) -> None:
        """From the covariance of (log sigma2, the free coefficients, the variance ratios)."""
        self.variance_components_: dict[str, float] = {}
        self.variance_components_stderr_: dict[str, float] = {}
        self._joint_covariance = covariance[1:, 1:]
        for k, (term, ratio) in enumerate(solver.random, len(covariance) - len(solver.random)):
            gradient = np.array([ratio, 1.0])
            variance = gradient @ covariance[np.ix_([0, k], [0, k])] @ gradient
            self.variance_components_[term.name] = self.sigma2_ * ratio
            self.variance_components_stderr_[term.name] = self.sigma2_ * math.sqrt(max(variance, 0))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "coef_" in state:
            state = {"variance_components_": {}, "variance_components_stderr_": {}} | state
        super().__setstate__({"terms": None, "random": None} | state)

    @property
    def log_likelihood_(self) -> float:
        """The log-likelihood at the estimate, with its 2 pi term."""
        check_is_fitted(self)
        if self._log_likelihood is None:
            self._log_likelihood = self._fitted_model().likelihood().value
        return self._log_likelihood

    @property
    def power_(self) -> float:
        """The Box-Cox power that was applied."""
        check_is_fitted(self)
        return self._scale.power

    @property
    def leakage_(self) -> float:
        """The leakage of the periodogram, which is 1 since none is used."""
        check_is_fitted(self)
        return 1.0

    @public
    def score(self, X: Any, y: Any = None, exog: Any = None) -> float:
        """Return the log-likelihood of ``X`` per observed cell.

        The coefficients are the fitted ones, and the trend is estimated from ``X``.

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
        y : None
            Ignored.
        exog : array-like or dict, optional
            The covariates and factors of ``X``, in the form that ``fit`` took. For the fitted
            data they may be left out.

        Returns
        -------
        float
            The log-likelihood per cell. Greater is better.
        """
        return self._likelihood(X, exog).per_cell

    @public
    def conf_int(self, alpha: float = 0.05, method: str = "auto") -> Array:
        """Return confidence intervals for ``coef_``.

        Parameters
        ----------
        alpha : float, default=0.05
            The intervals are at level ``1 - alpha``.
        method : {"auto", "normal", "profile"}, default="auto"
            Profile intervals follow the likelihood, at the cost of several fits for each
            coefficient. ``"auto"`` takes them within five standard errors of a bound (ten for a
            range), and normal intervals elsewhere. With robust errors it always takes normal ones,
            since the likelihood does not hold.

        Returns
        -------
        ndarray of shape (n_coef, 2)
            The lower and upper limit of each coefficient.
        """
        intervals = super().conf_int(alpha)
        check_choice("method", method, ("auto", "normal", "profile"))
        field = as_field(self._X)
        family = self._family_for(field)
        if self.method == "reml":
            family = as_model(self.model)._bind_differences() or family
        chosen = family.free if method == "profile" else family.free[:0]
        if method == "auto" and self.covariance != "robust" and not self._limited:
            chosen = family.free[_near_a_bound(family, self.coef_, self.stderr_)]
        if len(chosen):
            self._require_free_scale("method='profile'")
            design = self._design(field, self._exog)
            solver, regression = set_up(family, field, design, self._settings(), self._level)
            theta, covariance = np.append(self.coef_, self._ratios), self.covariance_
            if self._ratios:
                covariance = np.zeros((len(theta), len(theta)))
                covariance[np.ix_(solver.family.free, solver.family.free)] = self._joint_covariance
            for k in chosen:
                intervals[k] = profile_interval(
                    solver, regression.problem, theta, covariance, k, stats.norm.isf(alpha / 2)
                )
        return intervals

    def _facts(self) -> list[tuple[str, object]]:
        solver = f"{self.solver_} (exact)"
        if self.solver_ == "neighbours":
            solver = (
                f"neighbours (approximate; accuracy level {self._level + 1} of {len(NEIGHBOURS)})"
            )
        scale = [("Scale", self._scale.description)] * (self._scale.power != 1)
        return [*scale, ("Log-likelihood", f"{self.log_likelihood_:.2f}"), ("Solver", solver)]

    def _blocks(self) -> list[Block]:
        blocks = super()._blocks()
        family = self._family_for(as_field(self._X))
        near = [
            family.names[k] for k in family.free[_near_a_bound(family, self.coef_, self.stderr_)]
        ]
        if components := self.variance_components_:
            errors = self.variance_components_stderr_
            rows = [
                (name, x, errors[name] if x else "not needed") for name, x in components.items()
            ]
            blocks.append(Table(rows, ("random term", "variance", "std. error")))
        if self._zeros:
            blocks.append(
                f"The data do not call for {' or '.join(self._zeros)}: the estimate is zero."
            )
        if self._far:
            blocks.append(
                f"The {' and '.join(self._far)} lies far beyond the lattice, so only the ratio of "
                "variance to range is well determined. Predictions depend on little else."
            )
        if near and not self._limited:
            blocks.append(
                f"For {', '.join(near)}, which a bound may skew, conf_int() gives better intervals."
            )
        return blocks + self._trend_blocks()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _near_a_bound(family: Family, theta: Array, stderr: Array) -> Array:
    """For each free coefficient. A range's law is skewed even far from zero."""
    reach = stderr * [10 if c.length else 5 for c in family.coefficients]
    steps = np.diag(reach)[family.free]
    return ~(family.admissible(theta + steps) & family.admissible(theta - steps))
