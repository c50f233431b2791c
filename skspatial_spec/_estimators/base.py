"""What the three parametric estimators share."""

import math
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import check_choice, warn_unreliable
from .._families.family import Family
from .._field.field import (
    Field,
    as_field_to_fit,
    present,
    remember_width,
    squeeze_shape,
)
from .._field.searches import warn_of_broken_folds
from .._fitted.model import FittedModel
from .._fitted.whittle import WhittleModel
from .._lattice.autoregression import ends_jump
from .._lattice.lags import integrate
from .._linalg import keep_freed_memory
from .._spectral.differencing import differences_of, whittle_family
from .._spectral.fitter import Estimate, Fitter, Solved
from .._spectral.residuals import excess_kurtosis, innovations
from .._trend.removed import Removed, kept_ordinates
from .._trend.terms import TrendTerms
from .._typing import Array, Seed, Shape
from .common import BaseModelEstimator, as_model
from .reliability import doubt_about_whittle, warn_of_unit_root
from .uncertainty import COVARIANCES, whittle_covariance

_KURTOSIS_CELLS = 2**15
#: The middle of a large field stands for it only if at least this share is observed there.
_LEAST_OBSERVED = 0.25


class BaseWhittleEstimator(BaseModelEstimator):
    """The methods and fitted attributes of the parametric Whittle estimators.

    Attributes
    ----------
    coef_, stderr_ : ndarray of shape (n_coef,)
        The shape coefficients and their standard errors, which are zero where fixed.
    coef_names_ : list of str
    covariance_ : ndarray of shape (n_coef, n_coef)
    sigma2_, sigma2_stderr_ : float
        The scale, and its standard error.
    full_covariance_ : ndarray of shape (n_coef + 1, n_coef + 1)
        The covariance of all of ``params_``, with ``sigma2`` last.
    params_ : dict
        The coefficients and ``sigma2``, by name.
    kernel_ : kernel
        Only if the model is a scikit-learn kernel: a copy at the estimate, with its variances in
        the data's units and its lengths in cells.
    mean_ : float
        For an integrated model, the mean of the differences.
    kurtosis_ : float
        The excess kurtosis of the residuals (of the central 32,768 cells, on a larger lattice).
    leakage_ : float
        The largest ratio of a coefficient's variance to its large-sample value. Well above 1,
        large-sample theory does not yet hold on this lattice.
    n_iter_ : int
    converged_ : bool
    at_edge_ : bool
        Whether the estimate lies on the edge of the admissible region.
    shape_ : tuple of int
    n_observed_ : int
    """

    covariance: str
    residuals: str
    _takes_gaps = False

    def _make_fitter(self, family: Family, field: Field, kept: Array | None) -> Fitter:
        raise NotImplementedError

    def _check_gaps(self, field: Field) -> None:
        if not self._takes_gaps:
            field.require_complete(
                type(self).__name__, "Use DebiasedWhittleEstimator, or LikelihoodEstimator."
            )

    def _fitter_for(
        self, field: Field, kept: Array | None = None, family: Family | None = None
    ) -> Fitter:
        """Check the parameters against a field, and set up its fit to the ordinates kept."""
        check_choice("covariance", self.covariance, COVARIANCES)
        check_choice("residuals", self.residuals, ("auto", "circular", "padded"))
        self._check_gaps(field)
        family = family or self._bound(field)
        if not family.has_density:
            raise ValueError(
                f"{type(self).__name__} needs a smooth spectral density, and a kernel with a "
                "periodic or constant part has none. Use LikelihoodEstimator."
            )
        return self._make_fitter(family, field, kept)

    @public
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the field ``X``, which has one array axis for each lattice axis.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        y : None
            Ignored. It is there for scikit-learn's interface.

        Returns
        -------
        self
            The fitted object.
        """
        field = as_field_to_fit(X, y)
        warn_of_broken_folds(field.full_shape[0])
        self._fit_any(field)
        remember_width(self, field)
        return self

    def _fit_any(self, field: Field) -> None:
        """Fit the field or, for an integrated model, its differences."""
        self._check_gaps(field)
        stated = self._bound(field)
        family = whittle_family(self._oriented(field), field)
        self._differenced = family.n_lost > stated.n_lost
        steps = differences_of(field, family)
        fitter = self._fitter_for(steps, kept_ordinates(steps), family)
        self._fit_with(steps, fitter)
        self.shape_, self.n_observed_ = field.full_shape, field.n_observed
        if doubt := doubt_about_whittle(steps, fitter, self.coef_, self.leakage_):
            warn_unreliable(f"{doubt} Use LikelihoodEstimator, which is exact.")
        warn_of_unit_root(
            field,
            family,
            self.coef_,
            lambda: TrendTerms(Removed.of(field).degree)._design_for(field, None),
        )

    def _fit_with(self, field: Field, fitter: Fitter) -> Solved:
        """Set the fitted attributes, and return the standardised field at its estimate."""
        keep_freed_memory()
        remember_width(self, field)
        family = fitter.family
        values, self.mean_, scale = field.standardised()
        ordinates = fitter.periodogram(values[None])
        estimate = fitter.estimate(values[None], ordinates)
        solution = estimate.solution
        solved = fitter.at_solution(ordinates, estimate)
        level = solved.scale if estimate.scale is None else float(estimate.scale[0])
        self._set_estimate(field, family, solution.theta[0], level * scale**2)
        self.n_iter_ = max(1, int(solution.n_iter[0]))
        self.converged_ = bool(solution.converged[0])
        self.at_edge_ = bool(fitter.region.at_edge(solution.theta)[0])
        self._report(fitter, estimate)
        self.kurtosis_ = self._kurtosis(fitter, self.coef_, values, field.observed)
        matrix, self.leakage_ = whittle_covariance(
            self.covariance, fitter, values, self.coef_, solved, self.kurtosis_
        )
        self._set_covariance(family, matrix, estimate.pole_variances)
        self._warn(solved.information)
        untapered = field.is_complete_series and fitter.periodogram.window is None
        if untapered and family.names and ends_jump(values):
            warn_unreliable(
                "The series is smooth and ends far from where it begins. That jump leaks into "
                "every frequency, and biases the estimates and any test. Use LikelihoodEstimator, "
                "remove a trend, or use WhittleEstimator(model, taper=('tukey', 0.2))."
            )
        return solved

    def _report(self, fitter: Fitter, estimate: Estimate) -> None:
        """Set the estimator's own attributes."""

    def _kurtosis(
        self, fitter: Fitter, theta: Array, values: Array, observed: Array | None
    ) -> float:
        block = list(values.shape)
        while np.prod(block) > _KURTOSIS_CELLS:
            longest = int(np.argmax(block))
            block[longest] = 2 ** int(np.log2(block[longest] - 1))
        middle = tuple(
            slice((n - m) // 2, (n + m) // 2) for n, m in zip(values.shape, block, strict=True)
        )
        if observed is None or observed[middle].mean() > _LEAST_OBSERVED:
            values, observed = values[middle], None if observed is None else observed[middle]
        wrap = self.residuals != "padded"
        residuals = innovations(fitter.family, theta, values, observed, wrap)
        if values.ndim == 1 and observed is None and fitter.periodogram.tapers:
            # The taper keeps the jump at a series' ends out of the fit, so keep it out of this.
            margin = len(values) // 10
            residuals = residuals[margin : len(values) - margin]
        return excess_kurtosis(present(residuals, observed))

    def _fitted_model(self, field: Field, exog: object = None) -> WhittleModel:
        if exog is not None:
            raise ValueError(
                f"{type(self).__name__} has no covariates. Use LikelihoodEstimator, or remove "
                "them with OLSDetrender."
            )
        stated = as_model(self.model)._bind(field.ndim).differences
        estimate = self._family_for(field), self.coef_, self.sigma2_, self.mean_
        return WhittleModel(field, *estimate, self.residuals, self._likelihood_fitter, stated)

    def _applied(self, X: Any, exog: Any = None) -> FittedModel:
        model = super()._applied(X, exog)
        self._check_gaps(model.field)
        return model

    def _likelihood_fitter(self, family: Family, field: Field) -> Fitter:
        return self._make_fitter(family, field, kept_ordinates(field))

    @public
    def score(self, X: Any, y: Any = None) -> float:
        """Return the Whittle log-likelihood of ``X`` per cell. Greater is better.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.
        y : None
            Ignored. It is there for scikit-learn's interface.

        Returns
        -------
        float
            The log-likelihood per cell.
        """
        return self._likelihood(X).per_cell

    @public
    def transform(self, X: Any) -> Any:
        """Return the whitened residuals of ``X``, in its shape. Missing cells stay missing.

        For a series they are by default its one-step errors, scaled to equal variance. Those that
        differences use up are zero.

        Parameters
        ----------
        X : array-like
            The field, with one array axis for each lattice axis. NaN marks a missing cell.

        Returns
        -------
        array-like
            The residuals, in the shape of ``X``.
        """
        model = self._applied(X)
        return model.field.restore(model.innovations(), X)

    @public
    def sample(
        self,
        shape: Shape | int | None = None,
        *,
        n_samples: int | None = None,
        random_state: Seed = None,
    ) -> Array:
        """Draw a Gaussian field from the fitted model, by default in the shape that was fitted.

        Parameters
        ----------
        shape : int or tuple of int, optional
            The number of cells along each axis of a simulated field.
        n_samples : int, optional
            The number of fields, which are stacked on a new first axis. By default one, without
            that axis.
        random_state : int, Generator or RandomState, optional
            The seed or source of the random numbers.

        Returns
        -------
        ndarray
            The field, or ``n_samples`` fields along a new first axis.
        """
        check_is_fitted(self)
        fields = self._simulate(shape, n_samples, random_state)
        family = as_model(self.model)._bind_at(len(squeeze_shape(self.shape_)), self.coef_)[0]
        one = fields.shape[n_samples is not None :]
        mean = integrate(np.full(math.prod(one), self.mean_), family.differences)
        return fields + mean.reshape(one)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_gaps
        return tags
