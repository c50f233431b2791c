"""A user's own model, from one function."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from .._families.custom import FromCovariance, FromSpectrum, FromTransfer, Function
from .._families.family import Coefficient, Family
from .._typing import parameters
from ._base import Fixed, SpectralModel


@parameters
class CustomModel(SpectralModel):
    """A model given by its spectral shape, covariance or filter. The rest is derived numerically.

    Parameters
    ----------
    spectrum : callable, optional
        ``spectrum(frequencies, **coef)`` maps radians of shape (n, ndim) to n positive values,
        and is even. The constant 1 is white noise of variance ``sigma2``.
    covariance : callable, optional
        ``covariance(lags, **coef)`` maps lags in cells, of shape (n, ndim), to n values. Leave
        out the overall scale, which is ``sigma2``.
    coefficients : dict, optional
        ``{name: (lower, upper)}`` or ``{name: (lower, upper, start)}``.
    margin : callable, optional
        For a region that is not a box: ``margin(**coef)`` is continuous, of order one, and
        positive exactly where the coefficients are admissible.
    ndim : int, optional
        The only number of axes that the function takes.
    fixed : dict, optional
        Coefficients to hold at given values, by name.
    transfer : callable, optional
        ``transfer(frequencies, **coef)`` gives the complex ``sum(w[k] * exp(-1j * frequencies @
        k))`` of the filter ``X[t] = sum(w[k] * innovations[t - k])``. Give exactly one of the three
        functions. The other two imply a symmetric filter. That has the same spectrum, but
        if the data are not Gaussian only the true filter recovers their innovations, for
        residuals, kurtosis and the bootstrap.

    Examples
    --------
    >>> import numpy as np
    >>> def gaussian(lags, width):
    ...     return np.exp(-(lags**2).sum(axis=1) / width**2)
    >>> model = CustomModel(covariance=gaussian, coefficients={"width": (0.2, 2.0)})
    >>> model.simulate((10, 10), [1.0], random_state=0).shape
    (10, 10)
    """

    spectrum: Function | None = None
    covariance: Function | None = None
    coefficients: Mapping[str, tuple[float, ...]] | None = None
    margin: Function | None = None
    ndim: int | None = None
    fixed: Fixed = None
    _: KW_ONLY
    transfer: Function | None = None

    @property
    def _ndim(self) -> int | None:  # type: ignore[override]
        return self.ndim

    def _family(self, ndim: int) -> Family:
        kinds = {
            FromSpectrum: self.spectrum,
            FromCovariance: self.covariance,
            FromTransfer: self.transfer,
        }
        given = [(kind, function) for kind, function in kinds.items() if function is not None]
        if len(given) != 1 or not callable(given[0][1]):
            raise ValueError(
                "CustomModel needs exactly one function: spectrum=, covariance= or transfer=."
            )
        coefficients = [_coefficient(*item) for item in (self.coefficients or {}).items()]
        ((kind, function),) = given
        return kind(ndim, coefficients, function, self.margin)


def _coefficient(name: str, values: Any) -> Coefficient:
    if name == "sigma2" or np.shape(values) not in ((2,), (3,)):
        raise ValueError(
            "coefficients must map each name, other than sigma2, to (lower, upper) or "
            f"(lower, upper, start); got {name!r}: {values!r}."
        )
    lower, upper = map(float, values[:2])
    coefficient = Coefficient(name, 0.0, lower, upper, 1e-4 * min(1.0, upper - lower))
    if len(values) == 3:
        start = float(values[2])
    elif lower < 0 < upper:
        start = 0.0
    else:
        step = min(1.0, (upper - lower) / 2)
        start = lower + step if lower >= 0 else upper - step
    if not lower < start < upper:
        raise ValueError(f"{name!r} needs lower < start < upper; got {values!r}.")
    return replace(coefficient, default=start)
