"""Turning whatever the user passes as ``X`` into a checked field."""

import dataclasses
import hashlib
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._checks import TooFewCells, warn_unreliable
from .._typing import Array, Shape
from .labels import Labelled, axis_labels, axis_names, check_labels, library_of, like
from .packing import decoded

#: The work of most methods doubles or trebles with each axis.
MAX_AXES = 8


@dataclass(frozen=True)
class Field:
    """A realisation without its axes of length one. ``values`` is a read-only view."""

    values: Array
    observed: Array | None
    full_shape: Shape
    #: What the user passed, whose labels a fit's outputs take. It does not travel to workers.
    source: object = dataclasses.field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": None}

    @property
    def shape(self) -> Shape:
        return self.values.shape

    @property
    def ndim(self) -> int:
        return self.values.ndim

    @cached_property
    def labels(self) -> list[tuple[str, Array]]:
        """The name and coordinates of each axis. Without the user's, they are positions."""
        return axis_labels(self.source if self.is_labelled else self.values)

    @property
    def is_labelled(self) -> bool:
        return isinstance(self.source, Labelled) or bool(library_of(self.source))

    @property
    def n_observed(self) -> int:
        return self.values.size if self.observed is None else int(self.observed.sum())

    @property
    def is_complete_series(self) -> bool:
        return self.ndim == 1 and self.observed is None

    def centred(self, mean: float | None = None) -> tuple[Array, float]:
        """Return a copy less its mean, with zeros in the gaps, and that mean."""
        if mean is None:
            mean = float(present(self.values, self.observed).mean())
        deviations = self.values - mean
        if self.observed is not None:
            deviations[~self.observed] = 0.0
        return deviations, mean

    @cached_property
    def _standardised(self) -> tuple[Array, float, float]:
        deviations, mean = self.centred()
        flat = deviations.reshape(-1)
        with np.errstate(over="ignore"):
            scale = float(np.sqrt(flat @ flat / self.n_observed))
        if not np.isfinite(scale):
            raise ValueError("The values of X are too large to square. Change their units.")
        # The mean of equal values is not exact, so a tiny spread needs a second look.
        if scale <= 1e-12 * abs(mean) and np.ptp(present(self.values, self.observed)) <= (
            1e-15 * abs(mean)
        ):
            scale = 0.0
        if scale:
            deviations *= 1 / scale
        deviations.flags.writeable = False
        return deviations, mean, scale

    @property
    def is_constant(self) -> bool:
        return self._standardised[2] == 0

    def standardised(self) -> tuple[Array, float, float]:
        """Return the values with mean 0 and variance 1, and the mean and deviation removed.

        All callers share the array, so it is read-only.
        """
        if self.is_constant:
            raise ValueError(
                "X is constant, so it has no dependence to model. Check the column that was "
                "read, and that detrending has not removed everything."
            )
        return self._standardised

    def with_gaps(self, values: Array) -> Array:
        """Put NaN in this field's gaps, in another field or in each of a batch."""
        return values if self.observed is None else np.where(self.observed, values, np.nan)

    def holding(self, values: Array) -> "Field":
        """This lattice and its gaps, with other values."""
        return Field(self.with_gaps(values), self.observed, self.full_shape, self.source)

    def restore(self, values: Array, X: Any) -> Any:
        """Give values for this field's cells the shape and labels of ``X``, its source."""
        return like(X, values.reshape(self.full_shape))

    def digest(self) -> str:
        """A fingerprint by which a fitted estimator can know its own field again."""
        return hashlib.sha256(self.values.data).hexdigest()

    def require_cells(self, minimum: int, purpose: str) -> None:
        if self.n_observed < minimum:
            raise TooFewCells(
                f"Too few cells: X has {self.n_observed} observed (n_samples="
                f"{self.full_shape[0]}), and {purpose} needs at least {minimum}. "
                "Use more data or a smaller model."
            )

    def require_complete(self, method: str, remedy: str) -> None:
        if self.observed is not None:
            raise ValueError(
                f"X has {self.values.size - self.n_observed} missing cells (NaN or masked), "
                f"which {method} cannot take. {remedy}"
            )


def interpolated(series: Array, observed: Array) -> Array:
    """A series with straight lines across its gaps."""
    time = np.arange(len(series))
    return np.interp(time, time[observed], series[observed])


def present(values: Array, observed: Array | None) -> Array:
    """The observed cells of one field, or of each in a batch, along one last axis."""
    return values.reshape(-1) if observed is None else values[..., observed]


def to_floats(X: Any, name: str = "X") -> Array:
    """Convert to float64, with NaN for ``pd.NA``, ``None`` and masked cells."""
    if sparse.issparse(X):
        raise ValueError(f"{name} is sparse, and sparse input is not supported. Use .toarray().")
    try:
        values = _with_mask(decoded(X) if library_of(X) == "xarray" else X)
    except ValueError as error:
        raise ValueError(
            f"{name} is ragged: its rows differ in length. Pad them with NaN."
        ) from error
    hidden = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else None
    values = np.asarray(values)
    if values.dtype.names:
        raise ValueError(f"{name} has named columns. For a long table, use TableToLattice.")
    if values.dtype.kind == "c" or (
        values.dtype == object and any(isinstance(value, complex) for value in values.flat)
    ):
        raise ValueError(
            f"Complex data not supported: {name} must be real. Pass its real part or modulus."
        )
    if values.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates. For a table with dates, use TableToLattice.")
    if values.dtype == object and "pandas" in sys.modules:
        values = np.where(sys.modules["pandas"].isna(values), np.nan, values)
    try:
        values = values.astype(np.float64, order="C", copy=False)
    except ValueError as error:
        remedy = "For a long table, use TableToLattice."
        raise ValueError(f"{name} must hold numbers only ({error}). {remedy}") from error
    return values if hidden is None else np.where(hidden, np.nan, values)


def _with_mask(X: Any) -> Array:
    """An array that keeps the masks of ``X``, or of the rows that it lists."""
    if isinstance(X, list | tuple) and not set(map(type, X)) <= {float, int, np.float64}:
        rows = [_with_mask(row) for row in X]
        return np.ma.stack(rows) if any(map(np.ma.isMaskedArray, rows)) else np.array(rows)
    return np.asanyarray(X)


def check_axes(shape: Shape) -> None:
    if (count := len(squeeze_shape(shape))) > MAX_AXES:
        raise ValueError(
            f"The data have {count} axes, which is over the limit of {MAX_AXES}. Each axis must be "
            "a direction of the lattice, so check how they were reshaped."
        )


def as_field(X: Any) -> Field:
    if isinstance(X, Field):
        return X
    check_axes(getattr(X, "shape", ()))
    values = to_floats(X)
    check_axes(values.shape)
    if values.ndim == 0:
        raise ValueError("X is a single value. Pass an array with one axis for each lattice axis.")
    if values.size == 0:
        raise ValueError(
            f"X is empty: it has 0 feature(s) (shape={values.shape}) while a minimum of 1 is "
            "required. Check how it was read or sliced."
        )
    full_shape = values.shape
    values = values.reshape(squeeze_shape(full_shape))
    values.flags.writeable, observed = False, None
    if not np.isfinite(values).all():
        if np.isinf(values).any():
            raise ValueError(
                f"X has {np.isinf(values).sum()} infinite values. Correct them, or set them "
                "to NaN to treat them as missing."
            )
        observed = ~np.isnan(values)
        if not observed.any():
            raise ValueError("X is empty: every cell is missing (NaN). Check how it was read.")
    return Field(values, observed, full_shape, X)


def as_field_to_fit(X: Any, y: object = None) -> Field:
    field = as_field(X)
    check_labels(X)
    if y is not None:
        warn_unreliable(
            "y is ignored: X itself is the field that is modelled. For a regression, pass the "
            "response as X and the covariates as exog, as in LikelihoodEstimator(model).fit(y, "
            "exog=X)."
        )
    return field


def squeeze_shape(shape: Shape) -> Shape:
    return tuple(n for n in shape if n != 1) or (1,)


def remember_width(estimator: BaseEstimator, field: Field) -> None:
    """Set the attributes by which scikit-learn knows an estimator's input."""
    X, estimator.n_features_in_ = field.source, _width(field)
    estimator._axis_names = axis_names(X)
    columns = list(getattr(X, "columns", ()))
    if columns and all(isinstance(column, str) for column in columns):
        estimator.feature_names_in_ = np.array(columns, dtype=object)
    elif hasattr(estimator, "feature_names_in_"):
        del estimator.feature_names_in_


def as_field_for(estimator: BaseEstimator, X: Any) -> Field:
    """Read a field for a fitted estimator, whose coefficients belong to axes in one order."""
    fitted, given = getattr(estimator, "_axis_names", []), axis_names(X)
    if fitted != given and sorted(fitted) == sorted(given):
        warn_unreliable(
            f"X has the axes {given}, but the fit was to {fitted}, and only their order counts. "
            "Transpose X to match."
        )
    return as_field(X)


def as_field_like(estimator: BaseEstimator, X: Any) -> Field:
    """The same, where scikit-learn ties the estimator to one number of columns."""
    field = as_field_for(estimator, X)
    if _width(field) != estimator.n_features_in_:
        raise ValueError(
            f"X has {_width(field)} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. Reshape your data, or fit again, "
            "so that the number of columns is the same."
        )
    return field


def _width(field: Field) -> int:
    return field.full_shape[1] if len(field.full_shape) > 1 else 1
