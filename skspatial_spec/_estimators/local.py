"""Estimates of the memory parameter from the lowest frequencies alone."""

import math
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._calls import public
from .._checks import check_choice, check_integer, warn, warn_unreliable
from .._field.field import Field, as_field_to_fit, remember_width
from .._lattice.periodograms import Periodogram
from .._spectral.exact_memory import exact_memory, without_polynomial
from .._spectral.low_frequencies import MEMORY_BOUNDS, LowFrequencies
from .._stored import Stored
from .._summary import Heading, Summary, describe_shape, render
from .._trend.removed import kept_ordinates
from .._typing import Array, parameters
from .common import coefficient_table, normal_intervals

#: The plain estimates are asymptotically normal up to this d, and the exact one in this range.
_MOST_PLAIN, _EXACT_RANGE = 0.75, (-0.5, 1.75)


@parameters
class LocalWhittleEstimator(Stored):
    """Estimate d where the spectrum near zero is proportional to ``|frequency|^(-2 d)``.

    A field is stationary for d below half its number of axes.

    Parameters
    ----------
    bandwidth : int or float, optional
        For a series, the number m of Fourier frequencies. For a field, the radius of a disc of
        frequencies, in steps of ``2 pi / n``, where n is the geometric mean of the axes' lengths.
        A float in (0, 1) is the exponent in ``m = floor(n ** bandwidth)``; the default is 0.65.
    method : {"whittle", "log-periodogram", "exact"}, default="whittle"
        Which estimate is ``d_``. ``"exact"`` is Shimotsu's two-step exact local Whittle. It is
        for series, stationary or not, with d from -0.5 to 1.75 and an unknown mean and trend.
        The other two hold up to d = 0.75.
    degree : int, default=1
        That of the polynomial trend which ``"exact"`` removes; 0 is the mean alone. The other
        methods ignore it, and remove only the mean.

    Attributes
    ----------
    d_, stderr_ : float
        The standard error allows for the spread of the frequencies in use.
    asymptotic_stderr_ : float
        Its smaller large-sample value: ``1 / (2 sqrt(m))`` for local Whittle on a series.
    d_log_periodogram_, stderr_log_periodogram_ : float
        The regression estimate of Geweke and Porter-Hudak, and its standard error. Whatever the
        method, it holds only up to d = 0.75.
    bandwidth_ : int
    shape_ : tuple of int

    Examples
    --------
    >>> from skspatial_spec.datasets import load_nile_minima
    >>> round(LocalWhittleEstimator().fit(load_nile_minima().data).d_, 3)
    0.409
    >>> walk = np.random.default_rng(0).normal(0.5, size=1000).cumsum()
    >>> round(LocalWhittleEstimator(method="exact").fit(walk).d_, 1)
    1.0
    """

    bandwidth: float | None = None
    method: str = "whittle"
    _: KW_ONLY
    degree: int = 1

    @public
    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate d from the field ``X``.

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
        check_choice("method", self.method, ("whittle", "log-periodogram", "exact"))
        field = as_field_to_fit(X, y)
        field.require_complete(
            "LocalWhittleEstimator", "Use DebiasedWhittleEstimator with ARFIMA or FractionalField."
        )
        field.require_cells(8, "LocalWhittleEstimator")
        band = LowFrequencies(field, self.bandwidth, kept_ordinates(field))
        exact = self.method == "exact"
        values = self._detrended(field) if exact else field.standardised()[0]
        ordinates = Periodogram(field.shape)(values[None])
        self.bandwidth_, self.shape_ = band.bandwidth, field.full_shape
        stderr, penalty = 1 / math.sqrt(band.information), math.pi / math.sqrt(6)
        self.d_log_periodogram_ = float(band.log_periodogram(ordinates)[0])
        self.stderr_log_periodogram_ = penalty * stderr
        self.asymptotic_stderr_ = field.ndim / (2 * math.sqrt(band.count))
        if self.method != "log-periodogram":
            d = exact_memory(values, band.bandwidth) if exact else band.local_whittle(ordinates)[0]
            self.d_, self.stderr_ = float(d), stderr
            if band.region.at_edge(np.array([[self.d_]]))[0]:
                warn(
                    f"d = {self.d_:.3f} lies at the edge of the range searched, {MEMORY_BOUNDS}. "
                    "Try detrending or differencing the data, or a wider bandwidth.",
                    ConvergenceWarning,
                )
        else:
            self.d_, self.stderr_ = self.d_log_periodogram_, self.stderr_log_periodogram_
            self.asymptotic_stderr_ *= penalty
        if field.ndim == 1:
            self._warn_beyond_range()
        remember_width(self, field)
        return self

    def _detrended(self, field: Field) -> Array:
        degree = check_integer("degree", self.degree, 0)
        if field.ndim > 1:
            raise ValueError(
                f"method='exact' is for series, but X has dimension {field.ndim}. Use "
                "method='whittle'."
            )
        field.require_cells(4 * (degree + 1), f"a trend of degree {degree}")
        residuals = without_polynomial(field.standardised()[0], degree)
        if residuals.std() < 1e-12:
            raise ValueError(
                f"X is a polynomial of degree {degree} or less, so it is constant once that trend "
                "is removed. Check the column that was read."
            )
        return residuals / residuals.std()

    def _warn_beyond_range(self) -> None:
        if self.method != "exact":
            if self.d_ > _MOST_PLAIN:
                warn_unreliable(
                    f"d = {self.d_:.2f}. Above 0.75 the standard error does not hold, and above 1 "
                    "the estimate is pulled towards 1. Use method='exact', the two-step exact "
                    "local Whittle estimate, or estimate d from the differences and add 1."
                )
        elif not _EXACT_RANGE[0] < self.d_ < _EXACT_RANGE[1]:
            remedy = "differences, and add" if self.d_ > 0 else "cumulative sums, and subtract"
            warn_unreliable(
                f"d = {self.d_:.2f}, but the exact estimate and its standard error hold only from "
                f"-0.5 to 1.75. Estimate d from the {remedy} 1."
            )

    @public
    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the two ends of a normal interval for d at level ``1 - alpha``.

        Parameters
        ----------
        alpha : float, default=0.05
            The significance level. An interval has coverage ``1 - alpha``.

        Returns
        -------
        ndarray of shape (2,)
            The lower and upper ends.
        """
        check_is_fitted(self)
        return normal_intervals(np.array(self.d_), np.array(self.stderr_), alpha)

    @public
    def summary(self) -> Summary:
        """Return the estimates as text; notebooks show it as HTML, as does ``.to_html()``.

        Returns
        -------
        Summary
            Text that can also be shown as HTML.
        """
        check_is_fitted(self)
        rows = {f"d ({self.method})": (self.d_, self.stderr_)}
        trend = ""
        if self.method == "exact":
            trend = f" A trend of degree {self.degree} was removed."
        else:
            rows["d (log-periodogram)"] = self.d_log_periodogram_, self.stderr_log_periodogram_
        return render(
            Heading("Memory parameter"),
            f"Lattice {describe_shape(self.shape_)}, bandwidth {self.bandwidth_}.{trend}",
            coefficient_table(list(rows), *np.array(list(rows.values())).T),
        )
