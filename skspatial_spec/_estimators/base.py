"""What the three parametric estimators share."""

import warnings
from typing import Any, Self

import numpy as np
from scipy import stats
from sklearn.base import TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_integer, check_level, make_generator, warn_unreliable
from .._families.family import Family
from .._field.field import (
    Field,
    as_field,
    as_field_like,
    as_field_to_fit,
    present,
    remember_width,
    squeeze_shape,
)
from .._lattice.autoregression import ends_jump
from .._linalg import keep_freed_memory
from .._spectral.fitter import Estimate, Fitter
from .._spectral.kriging import Kriging
from .._spectral.objective import Ratios
from .._spectral.residuals import excess_kurtosis, innovations
from .._stored import Stored
from .._summary import Block, Heading, Summary, Table, describe_shape, one_line, render
from .._trend.removed import kept_ordinates
from .._typing import Array, Seed, Shape
from ..models import SpectralModel, WhiteNoise
from ..models._base import check_model
from .uncertainty import COVARIANCES, whittle_covariance

_KURTOSIS_CELLS = 2**15


def normal_intervals(estimate: Array, stderr: Array, alpha: float) -> Array:
    half = stats.norm.isf(check_level(alpha) / 2) * stderr
    return np.stack([estimate - half, estimate + half], axis=-1)


def coefficient_table(names: list[str], estimate: Array, stderr: Array) -> Table:
    intervals = normal_intervals(estimate, stderr, 0.05)
    rows = [
        (name, value, error, low, high) if error else (name, value, "fixed", "", "")
        for name, value, error, (low, high) in zip(names, estimate, stderr, intervals, strict=True)
    ]
    return Table(rows, ("", "estimate", "std. error", "2.5%", "97.5%"))


class BaseWhittleEstimator(TransformerMixin, Stored):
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

    # Pipeline.score always offers sample_weight, and fails unless some step has heard of it.
    __metadata_request__score = {"sample_weight": None}

    model: SpectralModel | None
    covariance: str
    residuals: str
    max_iter: int
    _title: str
    _takes_gaps = False

    def _make_fitter(self, family: Family, field: Field, kept: Array | None) -> Fitter:
        raise NotImplementedError

    def _model(self) -> SpectralModel:
        return WhiteNoise() if self.model is None else check_model(self.model)

    def _check_gaps(self, field: Field) -> None:
        if not self._takes_gaps:
            field.require_complete(type(self).__name__, "Use DebiasedWhittleEstimator.")

    def _fitter(self, field: Field, kept: Array | None = None) -> Fitter:
        """Check the parameters against a field, and set up its fit to the ordinates kept."""
        check_choice("covariance", self.covariance, COVARIANCES)
        check_choice("residuals", self.residuals, ("circular", "padded"))
        check_integer("max_iter", self.max_iter, 1)
        self._check_gaps(field)
        family = self._model()._bind(field.ndim)
        field.require_cells(
            5 * (family.n_estimated + 1), f"this {type(self._model()).__name__} model"
        )
        if any(lag >= n for lag, n in zip(family.extent, field.shape, strict=True)):
            raise ValueError(
                f"Too few cells: the model reaches lags {family.extent}, but the lattice has shape "
                f"{field.shape}. Use shorter lags."
            )
        return self._make_fitter(family, field, kept)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the field ``X``, which has one array axis for each lattice axis."""
        field = as_field_to_fit(X)
        self._fit(field, self._fitter(field, kept_ordinates(field)))
        remember_width(self, field, X)
        return self

    def _fit(self, field: Field, fitter: Fitter) -> Ratios:
        """Set the fitted attributes, and return the ratios of the standardised field."""
        keep_freed_memory()
        family = fitter.family
        values, self.mean_, scale = field.standardised()
        ordinates = fitter.periodogram(values[None])
        estimate = fitter.estimate(values[None], ordinates)
        solution = estimate.solution
        ratios, information = fitter.at_solution(ordinates, estimate)
        self.coef_ = solution.theta[0]
        self.coef_names_ = family.names
        level = ratios.scale if estimate.scale is None else estimate.scale
        self.sigma2_ = float(level[0]) * scale**2
        self.params_ = dict(
            zip(family.names, self.coef_.tolist(), strict=True), sigma2=self.sigma2_
        )
        self.n_iter_ = max(1, int(solution.n_iter[0]))
        self.converged_ = bool(solution.converged[0])
        self.at_edge_ = bool(fitter.region.at_edge(solution.theta)[0])
        self._report(fitter, estimate)
        self.shape_, self.n_observed_ = field.full_shape, field.n_observed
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
                "every frequency, and biases the estimates and any test. Remove a trend, or use "
                "WhittleEstimator(model, taper=('tukey', 0.2))."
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
        wrap = self.residuals == "circular"
        residuals = innovations(fitter.family, self.coef_, values, observed, wrap)
        if values.ndim == 1 and observed is None and fitter.periodogram.tapers:
            # The taper keeps the jump at a series' ends out of the fit, so keep it out of this.
            margin = len(values) // 10
            residuals = residuals[margin : len(values) - margin]
        return excess_kurtosis(present(residuals, observed))

    def _set_covariance(self, family: Family, matrix: Array, poles: dict[int, float]) -> None:
        size = len(self.coef_)
        positions = np.concatenate([[size], family.free]).astype(int)
        units = np.concatenate([[self.sigma2_], np.ones(len(matrix) - 1)])
        self.full_covariance_ = np.zeros((size + 1, size + 1))
        self.full_covariance_[np.ix_(positions, positions)] = matrix * np.outer(units, units)
        for position, variance in poles.items():
            self.full_covariance_[position, position] = variance
        self.covariance_ = self.full_covariance_[:size, :size]
        self.stderr_ = np.sqrt(np.diag(self.covariance_))
        self.sigma2_stderr_ = self.sigma2_ * float(np.sqrt(max(matrix[0, 0], 0)))

    def _warn(self, information: Array) -> None:
        found = ", ".join(
            f"{name}={value:.4g}" for name, value in zip(self.coef_names_, self.coef_, strict=True)
        )
        if self.at_edge_:
            message = (
                f"The estimate ({found}) lies at the edge of the admissible (stationary) region, "
                "so its standard errors are not reliable. Try removing a trend with "
                "OLSDetrender, differencing, or another model (a smaller one, if a coefficient "
                "is at zero)."
            )
        elif not self.converged_:
            message = (
                f"The fit did not converge in {self.n_iter_} iterations ({found}). Try a larger "
                "max_iter, a smaller model, or fixing some coefficients."
            )
        elif _weakly_identified(information, self.n_observed_):
            message = (
                f"The coefficients ({found}) are barely identified, as when autoregressive and "
                "moving-average roots nearly cancel, so their standard errors are not reliable. "
                "Try a smaller model."
            )
        else:
            return
        warnings.warn(message, ConvergenceWarning, stacklevel=4)

    def _family_for(self, field: Field) -> Family:
        fitted_axes = len(squeeze_shape(self.shape_))
        if field.ndim != fitted_axes:
            raise ValueError(
                f"The model was fitted in dimension {fitted_axes}, but X has {field.ndim} axes "
                "longer than one. Pass a field with the same axes."
            )
        return self._model()._bind(field.ndim)

    def _read(self, X: Any) -> tuple[Field, Family]:
        check_is_fitted(self)
        field = as_field_like(self, X)
        self._check_gaps(field)
        return field, self._family_for(field)

    def _likelihood_fitter(self, family: Family, field: Field) -> Fitter:
        return self._make_fitter(family, field, kept_ordinates(field))

    def _likelihood(self, X: Any) -> tuple[float, float, float]:
        """The log-likelihood per cell, the number of cells, and the effective parameters."""
        field, family = self._read(X)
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
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Return the Whittle log-likelihood of ``X`` per cell. Greater is better."""
        return self._likelihood(X)[0]

    def aic(self, X: Any) -> float:
        """Return Akaike's criterion on ``X``. Smaller is better."""
        score, cells, parameters = self._likelihood(X)
        return -2 * cells * score + 2 * parameters

    def bic(self, X: Any) -> float:
        """Return the Bayesian information criterion on ``X``. Smaller is better."""
        score, cells, parameters = self._likelihood(X)
        return -2 * cells * score + float(np.log(cells)) * parameters

    def transform(self, X: Any) -> Any:
        """Return the whitened residuals of ``X``, in its shape. Missing cells stay missing."""
        field, family = self._read(X)
        deviations = field.centred(self.mean_)[0]
        residuals = innovations(
            family, self.coef_, deviations, field.observed, self.residuals == "circular"
        )
        return field.restore(field.with_gaps(residuals), X)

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
        shape = self.shape_ if shape is None else shape
        return self.mean_ + self._model().simulate(
            shape, self.params_, n_samples=n_samples, random_state=random_state
        )

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return normal intervals for ``coef_`` at level ``1 - alpha``, of shape (n_coef, 2)."""
        check_is_fitted(self)
        return normal_intervals(self.coef_, self.stderr_, alpha)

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
            times all cells is at most 2**24. Beyond that they come from ``n_draws`` simulated
            fields, and have a relative error of ``1 / sqrt(2 * n_draws)``.
        """
        check_is_fitted(self)
        check_integer("n_draws", n_draws, 1)
        field = as_field(X)
        family = self._family_for(field)
        filled, std = field.values.copy(), np.zeros(field.shape)
        if field.observed is not None:
            kriging = Kriging(family, self.coef_, field.observed)
            prediction = kriging.predict(field.centred(self.mean_)[0][None])[0]
            filled = np.where(field.observed, filled, self.mean_ + prediction)
            if return_std:
                std = np.sqrt(
                    self.sigma2_ * kriging.error_variance(n_draws, make_generator(random_state))
                )
        filled = field.restore(filled, X)
        return (filled, field.restore(std, X)) if return_std else filled

    def _summary_blocks(self) -> list[Block]:
        facts = [
            ("Model", one_line(self._model())),
            ("Lattice", f"{describe_shape(self.shape_)}, {self.n_observed_} cells observed"),
            ("Mean", self.mean_),
            ("Excess kurtosis", self.kurtosis_),
        ]
        stderr = np.append(self.stderr_, self.sigma2_stderr_)
        blocks: list[Block] = [
            Heading(self._title),
            Table(facts),
            coefficient_table(list(self.params_), np.array(list(self.params_.values())), stderr),
        ]
        if self.at_edge_ or not self.converged_:
            trouble = (
                "lies at the edge of the admissible region"
                if self.at_edge_
                else "has not converged"
            )
            blocks.append(f"The estimate {trouble}, so the standard errors are not reliable.")
        return blocks

    def summary(self) -> Summary:
        """Return the estimates as text; notebooks show it as HTML, as does ``.to_html()``."""
        check_is_fitted(self)
        return render(*self._summary_blocks())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_gaps
        return tags


def _weakly_identified(information: Array, cells: int) -> bool:
    if not len(information):
        return False
    scale = np.sqrt(np.maximum(np.diag(information), 0))
    if scale.min() < 1e-12:
        return True
    least = np.linalg.eigvalsh(information / np.outer(scale, scale))[0]
    return bool(least < min(0.01, 4 / cells))
