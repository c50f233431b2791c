"""What the three parametric estimators share."""

import math
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_integer, make_generator, warn_unreliable
from .._families.family import Family
from .._field.field import (
    Field,
    as_field_for,
    as_field_like,
    as_field_to_fit,
    present,
    remember_width,
    squeeze_shape,
)
from .._field.searches import warn_of_broken_folds
from .._lattice.autoregression import ends_jump
from .._lattice.lags import integrate
from .._linalg import keep_freed_memory
from .._precision.fit import mask_of
from .._precision.known_mean import fill, one_step_errors
from .._spectral.differencing import differences_of, needs_differences
from .._spectral.fitter import Estimate, Fitter
from .._spectral.objective import Ratios
from .._spectral.residuals import excess_kurtosis, innovations
from .._trend.removed import Removed, kept_ordinates
from .._trend.terms import TrendTerms
from .._typing import Array, Seed, Shape
from .common import BaseModelEstimator
from .criteria import Basis, Criterion
from .trust import doubt_about_whittle, warn_of_unit_root
from .uncertainty import COVARIANCES, whittle_covariance

_KURTOSIS_CELLS = 2**15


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

    def _fitter(
        self, field: Field, kept: Array | None = None, family: Family | None = None
    ) -> Fitter:
        """Check the parameters against a field, and set up its fit to the ordinates kept."""
        check_choice("covariance", self.covariance, COVARIANCES)
        check_choice("residuals", self.residuals, ("auto", "circular", "padded"))
        self._check_gaps(field)
        return self._make_fitter(family or self._bound(field), field, kept)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the field ``X``, which has one array axis for each lattice axis."""
        field = as_field_to_fit(X)
        warn_of_broken_folds(field.full_shape[0])
        self._fit_any(field)
        remember_width(self, field, X)
        return self

    def _fit_any(self, field: Field) -> None:
        """Fit the field or, for an integrated model, its differences."""
        self._check_gaps(field)
        family = self._bound(field)
        wider = self._model().bind_differences()
        self._differenced = wider is not None and needs_differences(wider, field)
        family = wider if wider and self._differenced else family
        steps = differences_of(field, family)
        fitter = self._fitter(steps, kept_ordinates(steps), family)
        self._fit(steps, fitter)
        self.shape_, self.n_observed_ = field.full_shape, field.n_observed
        if doubt := doubt_about_whittle(steps, fitter, self.coef_, self.leakage_):
            warn_unreliable(f"{doubt} Use LikelihoodEstimator, which is exact.")
        warn_of_unit_root(
            field,
            family,
            self.coef_,
            lambda: TrendTerms(Removed.of(field).degree).design(field, None),
        )

    def _fit(self, field: Field, fitter: Fitter) -> Ratios:
        """Set the fitted attributes, and return the ratios of the standardised field."""
        keep_freed_memory()
        family = fitter.family
        values, self.mean_, scale = field.standardised()
        ordinates = fitter.periodogram(values[None])
        estimate = fitter.estimate(values[None], ordinates)
        solution = estimate.solution
        ratios, information = fitter.at_solution(ordinates, estimate)
        level = ratios.scale if estimate.scale is None else estimate.scale
        self._set_estimate(field, family, solution.theta[0], float(level[0]) * scale**2)
        self.n_iter_ = max(1, int(solution.n_iter[0]))
        self.converged_ = bool(solution.converged[0])
        self.at_edge_ = bool(fitter.region.at_edge(solution.theta)[0])
        self._report(fitter, estimate)
        self.kurtosis_ = self._kurtosis(fitter, values, field.observed)
        matrix, self.leakage_ = whittle_covariance(
            self.covariance, fitter, values, self.coef_, ratios, information, self.kurtosis_
        )
        self._set_covariance(family, matrix, estimate.pole_variances)
        self._warn(information)
        untapered = field.is_complete_series and fitter.periodogram.window is None
        if untapered and family.names and ends_jump(values):
            warn_unreliable(
                "The series is smooth and ends far from where it begins. That jump leaks into "
                "every frequency, and biases the estimates and any test. Use LikelihoodEstimator, "
                "remove a trend, or use WhittleEstimator(model, taper=('tukey', 0.2))."
            )
        return ratios

    def _report(self, fitter: Fitter, estimate: Estimate) -> None:
        """Set the estimator's own attributes."""

    def _kurtosis(self, fitter: Fitter, values: Array, observed: Array | None) -> float:
        block = list(values.shape)
        while np.prod(block) > _KURTOSIS_CELLS:
            longest = int(np.argmax(block))
            block[longest] = 2 ** int(np.log2(block[longest] - 1))
        middle = tuple(
            slice((n - m) // 2, (n + m) // 2) for n, m in zip(values.shape, block, strict=True)
        )
        if observed is None or observed[middle].mean() > 0.25:
            values, observed = values[middle], None if observed is None else observed[middle]
        wrap = self.residuals != "padded"
        residuals = innovations(fitter.family, self.coef_, values, observed, wrap)
        if values.ndim == 1 and observed is None and fitter.periodogram.tapers:
            # The taper keeps the jump at a series' ends out of the fit, so keep it out of this.
            margin = len(values) // 10
            residuals = residuals[margin : len(values) - margin]
        return excess_kurtosis(present(residuals, observed))

    def _read(self, X: Any) -> tuple[Field, Family]:
        check_is_fitted(self)
        field = as_field_like(self, X)
        self._check_gaps(field)
        return field, self._family_for(field)

    def _likelihood_fitter(self, family: Family, field: Field) -> Fitter:
        return self._make_fitter(family, field, kept_ordinates(field))

    def _likelihood(self, X: Any) -> tuple[float, float, float, Basis]:
        """The log-likelihood per cell, the number of cells, and the effective parameters."""
        field, family = self._read(X)
        basis = Basis(
            "whittle", self._model().bind(field.ndim).differences.tobytes(), field.digest()
        )
        field = differences_of(field, family)
        field.require_cells(2, "a likelihood")
        fitter = self._likelihood_fitter(family, field)
        periodogram = fitter.periodogram
        spectrum = self.sigma2_ * fitter.spectrum(self.coef_[None])[0][0]
        terms = np.log(2 * np.pi * spectrum) + periodogram(field.centred()[0][None])[0] / spectrum
        # A taper inflates chance gains in likelihood, and the penalty must keep up with them.
        inflation = periodogram.inflation * field.n_observed / periodogram.size
        return (
            -0.5 * float(terms @ fitter.weights),
            field.n_observed * (fitter.n_frequencies + 1) / periodogram.size,
            inflation * (family.n_estimated + 1),
            basis,
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Return the Whittle log-likelihood of ``X`` per cell. Greater is better."""
        score, _, _, basis = self._likelihood(X)
        basis.check_within_search("score")
        return score

    def aic(self, X: Any) -> float:
        """Return Akaike's criterion on ``X``. Smaller is better."""
        score, cells, count, basis = self._likelihood(X)
        return Criterion(-2 * cells * score + 2 * count, basis)

    def bic(self, X: Any) -> float:
        """Return the Bayesian information criterion on ``X``. Smaller is better."""
        score, cells, count, basis = self._likelihood(X)
        return Criterion(-2 * cells * score + float(np.log(cells)) * count, basis)

    def transform(self, X: Any) -> Any:
        """Return the whitened residuals of ``X``, in its shape. Missing cells stay missing.

        For a series they are by default its one-step errors, scaled to equal variance. Those that
        differences use up are zero.
        """
        field, family = self._read(X)
        deviations = self._deviations(field, family)[0]
        if family.n_lost or (field.ndim == 1 and self.residuals == "auto"):
            residuals = one_step_errors(family, self.coef_, deviations, mask_of(field))
        else:
            wrap = self.residuals != "padded"
            residuals = innovations(family, self.coef_, deviations, field.observed, wrap)
        return field.restore(field.with_gaps(residuals), X)

    def _deviations(self, field: Field, family: Family) -> tuple[Array, Array | float]:
        """The field less its mean, with zeros in the gaps, and that mean."""
        if not family.n_lost:
            return field.centred(self.mean_)
        # The mean of the differences is a drift, and the level is arbitrary.
        mean = integrate(np.full(field.shape, self.mean_), family.differences)
        mean += np.nanmean(field.values - mean)
        return np.nan_to_num(field.values - mean), mean

    def sample(
        self,
        shape: Shape | int | None = None,
        *,
        n_samples: int | None = None,
        random_state: Seed = None,
    ) -> Array:
        """Draw a Gaussian field from the fitted model, by default in the shape that was fitted.

        With ``n_samples``, so many fields are stacked on a new first axis.
        """
        check_is_fitted(self)
        fields = self._simulate(shape, n_samples, random_state)
        family = self._model().bind_at(len(squeeze_shape(self.shape_)), self.coef_)[0]
        one = fields.shape[n_samples is not None :]
        mean = integrate(np.full(math.prod(one), self.mean_), family.differences)
        return fields + mean.reshape(one)

    def impute(
        self, X: Any, return_std: bool = False, *, n_draws: int = 200, random_state: Seed = 0
    ) -> Any:
        """Fill the missing cells of ``X`` with their best linear predictions.

        To forecast, append NaN to the data. The fitted coefficients and mean are taken as known.

        Parameters
        ----------
        X : array-like
            Any shape with the fitted number of axes.
        return_std : bool, default=False
            Also return each cell's root mean squared prediction error, zero where observed.
        n_draws, random_state
            The errors are exact for up to ``n_draws`` missing cells, and also while missing cells
            times all cells is at most 2**24. Beyond that they come from ``n_draws`` conditional
            draws, and have a relative error of at most ``1 / sqrt(2 * n_draws)``.
        """
        check_is_fitted(self)
        check_integer("n_draws", n_draws, 1)
        field = as_field_for(self, X)
        family = self._family_for(field)
        filled, std = field.values.copy(), np.zeros(field.shape)
        if field.observed is not None:
            deviations, mean = self._deviations(field, family)
            rng = make_generator(random_state) if return_std else None
            prediction, variance = fill(
                family, self.coef_, deviations, field.observed, n_draws, rng
            )
            filled = np.where(field.observed, filled, mean + prediction)
            std = np.sqrt(self.sigma2_ * variance)
        filled = field.restore(filled, X)
        return (filled, field.restore(std, X)) if return_std else filled

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_gaps
        return tags
