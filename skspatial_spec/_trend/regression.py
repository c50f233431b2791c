"""Regression with serially correlated errors, for Section 3 of Delgado and Velasco."""

from collections.abc import Callable, Mapping

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import TooFewCells, warn
from .._field.coding import Covariates
from .._field.field import Field, to_floats
from .._typing import Array


def read_regressors(exog: object, field: Field) -> Array:
    """The columns of ``exog`` that vary, as standardised rows."""
    named, n = isinstance(exog, Mapping), field.shape[0]
    values = Covariates.of(exog, field).rows.T if named else to_floats(exog, "exog")
    if values.ndim > 2 or values.shape[:1] != (n,) or not np.isfinite(values).all():
        raise ValueError(
            f"exog must be finite, with one row for each of the {n} values; got shape "
            f"{values.shape}. Drop the rows that lagging left empty, from X too."
        )
    rows = values.reshape(n, -1).T
    rows = rows[np.ptp(rows, axis=1) > 0]
    if n < 5 * (len(rows) + 1):
        raise TooFewCells(
            f"Too few cells: {n} values cannot carry {len(rows)} regressors. Use fewer."
        )
    return (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)


def least_squares_errors(series: Array, regressors: Array) -> Array:
    series = series - series.mean()
    errors = series - np.linalg.lstsq(regressors.T, series, rcond=None)[0] @ regressors
    if errors.std() <= 1e-12 * series.std():
        raise ValueError("exog explains X exactly, so the errors are constant. Check its columns.")
    return errors


def regression_errors(
    errors: Array, regressors: Array, whiten: Callable[[Array, Array], Array]
) -> Array:
    """Move least-squares errors to the joint optimum of the slopes and the errors' model.

    ``whiten(errors, rows)`` filters the rows by the model of those errors. Least squares alone is
    inconsistent when a lagged dependent regressor meets correlated errors.
    """
    design = np.vstack([np.ones(len(errors)), regressors])
    for _ in range(500):
        filtered = whiten(errors, np.vstack([design, errors]))
        change = np.linalg.lstsq(filtered[:-1].T, filtered[-1], rcond=None)[0] @ design
        errors = errors - change
        if change.std() < 1e-4 * errors.std():
            return errors
    warn(
        "The regression did not converge. Try fewer lagged regressors or a smaller error model.",
        ConvergenceWarning,
    )
    return errors
