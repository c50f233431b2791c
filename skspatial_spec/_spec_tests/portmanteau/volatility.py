"""The conditional standard deviations by which a series' errors are scaled."""

import numpy as np
from scipy import optimize, signal

from ..._checks import check_choice
from ..._field.field import to_floats
from ..._typing import Array

#: Pairs of GARCH's persistence, alpha + beta, and alpha's share of it.
_STARTS = [(total, share) for total in (0.3, 0.8, 0.95, 0.99) for share in (0.05, 0.2, 0.7)]


def read_volatility(volatility: object, n: int) -> Array | None:
    """The user's own deviations of n values, or None if they are to be fitted."""
    if isinstance(volatility, str):
        check_choice("volatility", volatility, ("garch",))
        return None
    values = np.squeeze(to_floats(volatility, "volatility"))
    if values.shape != (n,) or not np.all(np.isfinite(values) & (values > 0)):
        raise ValueError(
            "volatility must be 'garch', or a positive standard deviation for each of the "
            f"{n} values; got shape {values.shape}. Check it for zeros and NaN too."
        )
    return values / values.mean()


def garch_deviations(errors: Array) -> Array:
    """Fit GARCH(1, 1) by Gaussian likelihood, with the errors' mean square as its long-run level.

    The deviations are relative to that level, at which they start.
    """
    squares = errors**2 / np.mean(errors**2)

    def variances(point: Array) -> Array:
        alpha, beta = point[0] * point[1], point[0] * (1 - point[1])
        return 1 + signal.lfilter([0, alpha], [1, -beta], squares - 1)

    def deviance(point: Array) -> float:
        h = variances(point)
        return float(np.mean(np.log(h) + squares / h))

    start = min(np.array(_STARTS), key=deviance)
    return np.sqrt(variances(optimize.minimize(deviance, start, bounds=[(0, 0.999), (0, 1)]).x))
