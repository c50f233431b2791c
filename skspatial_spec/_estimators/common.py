"""What all estimators of a model share, however they fit it."""

from typing import Any, ClassVar

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import TooFewCells, check_integer, check_level, make_generator, warn
from .._families.family import Family
from .._families.kernel import KernelFamily
from .._field.covariates import read_exog
from .._field.field import Field, as_field_for, as_field_like, squeeze_shape
from .._field.kinds import full_turn, refuse_angles
from .._field.labels import aligned
from .._field.output import FieldTransformerMixin
from .._field.timing import find_time_axis
from .._fitted.criteria import Likelihood
from .._fitted.model import FittedModel
from .._stored import Stored
from .._summary import Block, Heading, Summary, Table, describe_shape, one_line, render
from .._typing import Array, Seed, Shape
from ..models import SpectralModel, WhiteNoise
from ..models._base import check_model

#: The least eigenvalue of the scaled information is suspect below the lesser of these: a constant,
#: and a number over the cells.
_WEAK_EIGENVALUE, _WEAK_CELLS = 0.01, 4


def as_model(model: object) -> SpectralModel:
    """The model that an estimator's or a test's parameter ``model`` stands for."""
    model = model.model if isinstance(model, BaseModelEstimator) else model
    return WhiteNoise() if model is None else check_model(model)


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


def _weakly_identified(information: Array, cells: int) -> bool:
    if not len(information):
        return False
    scale = np.sqrt(np.maximum(np.diag(information), 0))
    if scale.min() < 1e-12:
        return True
    least = np.linalg.eigvalsh(information / np.outer(scale, scale))[0]
    return bool(least < min(_WEAK_EIGENVALUE, _WEAK_CELLS / cells))


def _read_mask(where: object, field: Field) -> Array:
    mask = np.asarray(where, bool)
    if squeeze_shape(mask.shape) != field.shape:
        raise ValueError(f"where must have the shape of X, {field.full_shape}; got {mask.shape}.")
    return mask.reshape(field.shape)


class BaseModelEstimator(FieldTransformerMixin, Stored):
    # Pipeline.score always offers sample_weight, and fails unless some step has heard of it.
    __metadata_request__score: dict[str, bool | None] = {"sample_weight": None}

    #: Whether it takes the data as observed, and estimates their trend together with the model.
    fits_trend: ClassVar[bool] = False

    model: SpectralModel | None
    max_iter: int
    _title: str
    coef_: Array
    sigma2_: float
    mean_: float
    kurtosis_: float
    n_iter_: int
    converged_: bool
    at_edge_: bool
    #: Whether the data decided that the model is one of their differences.
    _differenced = False
    #: The axis that was time in the fitted data.
    _time_axis = -1

    def _time_axis_of(self, field: Field) -> int:
        return find_time_axis(field.labels)

    def _oriented(self, field: Field | None = None) -> SpectralModel:
        """The model with its time axis: that of a field to fit, or else that of the fit."""
        axis = self._time_axis if field is None or field.ndim == 1 else self._time_axis_of(field)
        return as_model(self.model)._with_time_axis(axis)

    def _bound(self, field: Field) -> Family:
        """The model's family, checked against a field."""
        check_integer("max_iter", self.max_iter, 1)
        family = self._oriented(field)._bind(field.ndim)
        needed = 5 * (family.n_estimated + 1) + family.n_lost
        field.require_cells(needed, f"this {type(as_model(self.model)).__name__} model")
        if any(lag >= n - family.n_lost for lag, n in zip(family.extent, field.shape, strict=True)):
            raise TooFewCells(
                f"Too few cells: the model reaches lags {family.extent}, but the lattice has shape "
                f"{field.shape}. Use shorter lags."
            )
        return family

    def _fitted_model(self, field: Field, exog: object = None) -> FittedModel:
        """The estimate applied to a field. Tests, scorers, plots and reports work on this."""
        raise NotImplementedError

    def _family_for(self, field: Field) -> Family:
        """The numerical family of the estimate, checked against a field's axes."""
        fitted_axes = len(squeeze_shape(self.shape_))
        if field.ndim != fitted_axes:
            raise ValueError(
                f"The model was fitted in dimension {fitted_axes}, but X has {field.ndim} axes "
                "longer than one. Pass a field with the same axes."
            )
        model = self._oriented()
        return (self._differenced and model._bind_differences()) or model._bind(field.ndim)

    def _set_estimate(self, field: Field, family: Family, theta: Array, sigma2: float) -> None:
        self.coef_, self.coef_names_, self.sigma2_ = theta, family.names, sigma2
        self.params_ = dict(zip(family.names, theta.tolist(), strict=True), sigma2=sigma2)
        self.shape_, self.n_observed_ = field.full_shape, field.n_observed
        if isinstance(family, KernelFamily):
            self.kernel_ = family.fitted_kernel(theta, sigma2)
        elif hasattr(self, "kernel_"):
            del self.kernel_
        self._time_axis = self._time_axis_of(field) if field.ndim > 1 else -1

    def _simulate(self, shape: Shape | int | None, n_samples: int | None, seed: Seed) -> Array:
        shape = self.shape_ if shape is None else shape
        return self._oriented().simulate(
            shape, self.params_, n_samples=n_samples, random_state=seed
        )

    def _facts(self) -> list[tuple[str, object]]:
        return []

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
        if self.at_edge_ and hasattr(self, "kernel_"):
            message = (
                f"The estimate ({self.kernel_}) lies at a bound of the kernel or of the search, so "
                "its standard errors are not reliable. Try wider bounds, a trend (OLSDetrender), "
                "or another kernel."
            )
        elif self.at_edge_:
            message = (
                f"The estimate ({found}) lies at the edge of the admissible (stationary) region, "
                "so its standard errors are not reliable. Try a trend (OLSDetrender), another "
                "order of differences (ARIMA), or another model: a smaller one, if a coefficient "
                "is at zero."
            )
        elif not self.converged_:
            message = (
                f"The fit did not converge in {self.n_iter_} iterations ({found}). Try a larger "
                "max_iter, a smaller model, or fixing some coefficients."
            )
        elif _weakly_identified(information, self.n_observed_):
            message = (
                f"The coefficients ({found}) are barely identified: quite other values fit almost "
                "as well, so their standard errors are not reliable. Try a smaller model."
            )
        else:
            return
        warn(message, ConvergenceWarning)

    def _applied(self, X: Any, exog: Any = None) -> FittedModel:
        check_is_fitted(self)
        return self._fitted_model(as_field_like(self, X), read_exog(exog, X))

    def _likelihood(self, X: Any, exog: Any = None) -> Likelihood:
        return self._applied(X, exog).likelihood()

    @public
    def aic(self, X: Any, exog: Any = None) -> float:
        """Return Akaike's information criterion of the fitted model on ``X``.

        The terms of a trend count as parameters only in a fit by the full likelihood (ML).

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
        exog : array-like or dict, optional
            The covariates and factors of ``X``, in the form that ``fit`` took. For the fitted
            data they may be left out.

        Returns
        -------
        float
            Minus twice the log-likelihood, plus 2 for each parameter. Smaller is better.
        """
        return self._likelihood(X, exog).aic

    @public
    def bic(self, X: Any, exog: Any = None) -> float:
        """Return the Bayesian information criterion of the fitted model on ``X``.

        The terms of a trend count as parameters only in a fit by the full likelihood (ML).

        Parameters
        ----------
        X : array-like
            The lattice, with one array axis for each of its axes. NaN marks a missing cell.
        exog : array-like or dict, optional
            The covariates and factors of ``X``, in the form that ``fit`` took. For the fitted
            data they may be left out.

        Returns
        -------
        float
            Minus twice the log-likelihood, plus the logarithm of the sample size for each
            parameter. Smaller is better.
        """
        return self._likelihood(X, exog).bic

    @public
    def impute(
        self,
        X: Any,
        return_std: bool = False,
        *,
        exog: Any = None,
        where: Any = None,
        nugget: bool = True,
        n_draws: int = 200,
        random_state: Seed = 0,
        check_angles: bool = True,
    ) -> Any:
        """Fill the missing cells of ``X`` with their expected values (kriging).

        The model's coefficients are taken as known. Whittle's estimators take the fitted mean as
        known too, while :class:`LikelihoodEstimator` estimates the trend of ``X`` and allows for
        its errors. After a transformation, a fill is the mean on the data's scale. To forecast,
        append NaN to the data.

        Parameters
        ----------
        X : array-like
            A lattice of any shape with the fitted number of axes. NaN marks a missing cell.
        return_std : bool, default=False
            Whether to return standard errors too.
        exog : array-like or dict, optional
            The covariates of a likelihood fit, in the gaps too. For the fitted data they may be
            left out.
        where : array-like of bool, optional
            The cells to fill, in the shape of ``X``. Other gaps stay NaN.
        nugget : bool, default=True
            If False, a likelihood fit predicts the field without its white noise, which smooths
            the observed cells.
        n_draws : int, default=200
            On a large lattice with many gaps, the errors come from this number of conditional
            draws, and have a relative error of at most ``1 / sqrt(2 * n_draws)``.
        random_state : int, Generator or RandomState, default=0
            The seed of those draws.
        check_angles : bool, default=True
            Whether to refuse values that look like angles, such as directions of the wind.

        Returns
        -------
        filled : array-like
            The data with their gaps filled, in the shape and container of ``X``.
        std : array-like
            Only with ``return_std``. The root mean squared prediction errors, zero where observed.
            After a transformation, half the width of the central 68% interval.

        References
        ----------
        Cressie, N. (1993). Statistics for Spatial Data. Wiley. Chapter 3.
        """
        check_is_fitted(self)
        n_draws, field = check_integer("n_draws", n_draws, 1), as_field_for(self, X)
        refuse_angles(full_turn(field.values) if check_angles else None)
        model, gaps = self._fitted_model(field, read_exog(exog, X)), np.isnan(field.values)
        wanted = gaps if where is None else gaps & _read_mask(aligned(where, X, "where"), field)
        filled, variance = model.field.values.copy(), np.where(gaps, np.nan, 0.0)
        if wanted.any():
            # After a transformation, the mean depends on the variance.
            rng = make_generator(random_state) if return_std or model.scale.power != 1 else None
            filled[wanted], variance[wanted] = model.predict(wanted, n_draws, rng)
        if not nugget:
            noise, variance[~gaps] = model.noise()
            filled[~gaps] -= noise
            variance[wanted] -= self.sigma2_ * model.family.nugget(self.coef_)
        filled, std = model.scale.back(filled, variance)[:2]
        filled = field.restore(np.where(gaps, filled, field.values) if nugget else filled, X)
        return (filled, field.restore(std, X)) if return_std else filled

    @public
    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return normal confidence intervals for ``coef_``.

        Parameters
        ----------
        alpha : float, default=0.05
            The intervals are at level ``1 - alpha``.

        Returns
        -------
        ndarray of shape (n_coef, 2)
            The lower and upper limit of each coefficient.
        """
        check_is_fitted(self)
        return normal_intervals(self.coef_, self.stderr_, alpha)

    @public
    def summary(self) -> Summary:
        """Return the estimates and their standard errors as tables.

        Returns
        -------
        Summary
            The tables. ``str`` gives text, and ``to_html()`` or a notebook gives HTML.
        """
        check_is_fitted(self)
        return render(*self._blocks())

    def _blocks(self) -> list[Block]:
        """The paragraphs and tables of the summary, for a test to add to its own."""
        facts: list[tuple[str, object]] = [
            ("Model", one_line(as_model(self.model))),
            *([("Fitted kernel", one_line(self.kernel_))] if hasattr(self, "kernel_") else []),
            ("Lattice", f"{describe_shape(self.shape_)}, {self.n_observed_} cells observed"),
            ("Mean", self.mean_),
            ("Excess kurtosis", self.kurtosis_),
            *self._facts(),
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
