"""A user's own model, from one function."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._families.custom import FromCovariance, FromSpectrum, Function
from .._families.family import Coefficient, Family
from .._typing import parameters
from ._base import Fixed, SpectralModel


@parameters
class CustomModel(SpectralModel):
    """A model given by its spectral shape or by its covariance. The rest is derived numerically.

    Parameters
    ----------
    spectrum : callable, optional
        ``spectrum(frequencies, **coef)`` maps radians of shape (n, ndim) to n positive values,
        and is even. The constant 1 is white noise of variance ``sigma2``.
    covariance : callable, optional
        ``covariance(lags, **coef)`` maps lags in cells, of shape (n, ndim), to n values. Give
        this or ``spectrum``. Leave out the overall scale, which is ``sigma2``.
    coefficients : dict, optional
        ``{name: (lower, upper)}`` or ``{name: (lower, upper, start)}``.
    margin : callable, optional
        For a region that is not a box: ``margin(**coef)`` is continuous, of order one, and
        positive exactly where the coefficients are admissible.
    ndim : int, optional
        The only number of axes that the function takes.
    fixed : dict, optional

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

    @property
    def _ndim(self) -> int | None:  # type: ignore[override]
        return self.ndim

    def _family(self, ndim: int) -> Family:
        function = self.spectrum or self.covariance
        if not callable(function) or (self.spectrum and self.covariance):
            raise ValueError("CustomModel needs exactly one function: spectrum= or covariance=.")
        coefficients = [_coefficient(*item) for item in (self.coefficients or {}).items()]
        kind = FromSpectrum if self.spectrum else FromCovariance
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
