"""The covariance V of an ARMA series after its autoregression has been applied (Ansley 1979).

The first p values are left as they are, and the rest are then a moving average. So V is banded,
and holds few distinct numbers.
"""

import numpy as np

from .._typing import Array
from .solver import SingularCovariance


class FilteredCovariance:
    """A table of V's distinct entries, for batches of lag polynomials of the orders p and q."""

    def __init__(self, p: int, q: int):
        self.p, self.q, self.width = p, q, max(p, q + 1)
        self.size = 2 * (max(p, q) + 1) + p + 1
        # Places in the polynomials, to which a zero is appended.
        h, j = np.arange(max(p, q) + 1)[:, None], np.arange(q + 1)
        self._shifted = np.minimum(h + j, q + 1)
        self._recursion = np.where(h >= j, np.minimum(h - j, p + 1), p + 1)[: q + 1]
        k, m = np.arange(p + 1)[:, None], np.arange(p + 1)
        self._ahead = np.minimum(k + m, p + 1)
        self._behind = np.where((k >= m) & (m > 0), k - m, p + 1)

    def places(self, lag: Array | int, time: Array) -> Array:
        """Where the table holds ``V[time, time + lag]``."""
        part = (time < self.p).astype(int) + (time + lag < self.p)
        return part * len(self._shifted) + lag

    def table(self, ar: Array, ma: Array) -> Array:
        """By lag: the moving average's autocovariance, its covariance with the series, and the
        series' own autocovariance.
        """
        zero = np.zeros((len(ar), 1))
        ar, shifted = np.hstack([ar, zero]), np.hstack([ma, zero])[:, self._shifted]
        try:
            crossed = shifted @ np.linalg.solve(ar[:, self._recursion], ma[..., None])
            yule_walker = ar[:, self._ahead] + ar[:, self._behind]
            own = np.linalg.solve(yule_walker, crossed[:, : self.p + 1])
        except np.linalg.LinAlgError:
            raise SingularCovariance from None
        return np.hstack([shifted @ ma[..., None], crossed, own])[..., 0]
