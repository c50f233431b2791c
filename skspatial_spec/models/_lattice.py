"""Models defined by their neighbours, on any number of axes."""

from typing import Any

from .._checks import check_integer
from .._families.algebra import multiply
from .._families.family import Family
from .._families.filters import AUTOREGRESSIVE, CONDITIONAL, MOVING_AVERAGE, Filter, Flat, LogLinear
from .._families.nearest import NearestNeighbour
from .._families.neighbours import lag_name, opposite, read_groups, rings
from .._lattice.frequencies import Groups, Lag
from .._typing import parameters
from ._base import Fixed, SpectralModel


class WhiteNoise(SpectralModel):
    """No dependence. The model has no coefficients, and ``sigma2`` is the variance.

    Parameters
    ----------
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> WhiteNoise().autocovariance([0, 1]).tolist()
    [1.0, 0.0]
    """

    def __init__(self, fixed: Fixed = None):
        self.fixed = fixed

    def _family(self, ndim: int) -> Family:
        return Flat(ndim)


@parameters
class _NeighbourModel(SpectralModel):
    _stem = "rho"
    _power = 0

    order: int = 1
    isotropic: bool = True
    neighbours: Any = "rook"
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        order = check_integer("order", self.order, 1)
        if not isinstance(self.neighbours, str):
            groups = read_groups("neighbours", self.neighbours, ndim, symmetric=True)
            if order != 1 or not self.isotropic or not groups:
                raise ValueError(
                    "Explicit neighbours need at least one group, and replace order= and "
                    "isotropic=: list one group for each coefficient."
                )
            return Filter(self._numbered(groups), groups, self._power)
        groups = rings(ndim, order, self.neighbours)
        nearest = order == 1 and self.neighbours == "rook" and self._power < 0 and ndim > 1
        kind = NearestNeighbour if nearest else Filter
        if self.isotropic:
            return kind(self._numbered(groups), groups, self._power)
        mirrored: dict[Lag, list[Lag]] = {}
        for lag in (lag for lags in groups for lag in lags):
            mirrored.setdefault(tuple(map(abs, lag)), []).append(lag)
        names = [
            f"{self._stem}_axis{key.index(1)}" if sum(key) == 1 else f"{self._stem}_{lag_name(key)}"
            for key in mirrored
        ]
        return kind(names, tuple(map(tuple, mirrored.values())), self._power)

    def _numbered(self, groups: Groups) -> list[str]:
        return [self._stem + (str(k + 1) if len(groups) > 1 else "") for k in range(len(groups))]


class SAR(_NeighbourModel):
    """Simultaneous autoregression: ``x = rho * (sum of the neighbours of x) + e``.

    Parameters
    ----------
    order : int, default=1
        The number of rings of neighbours. Each ring has its own coefficient.
    isotropic : bool, default=True
        If False, only lags that mirror each other in the axes share a coefficient. For the
        nearest neighbours that gives one for each axis, in axis order.
    neighbours : "rook", "queen" or list, default="rook"
        Rings by city-block or chessboard distance, or explicit groups of lags such as
        ``[[(2, 0), (0, 2)]]``. Each group gets one coefficient, and the opposites of its lags.
    fixed : dict, optional
        Coefficients to hold, by name.

    Examples
    --------
    >>> SAR(isotropic=False).coef_names(2)
    ['rho_axis0', 'rho_axis1']
    >>> SAR().bounds(2)
    {'rho': (-0.25, 0.25)}
    """

    _power = AUTOREGRESSIVE


class SMA(_NeighbourModel):
    """Spatial moving average: ``x = e + theta * (sum of the neighbours of e)``.

    Parameters
    ----------
    order : int, default=1
        The number of rings of neighbours. Each ring has its own coefficient.
    isotropic : bool, default=True
        If False, only lags that mirror each other in the axes share a coefficient. For the
        nearest neighbours that gives one for each axis, in axis order.
    neighbours : "rook", "queen" or list, default="rook"
        Rings by city-block or chessboard distance, or explicit groups of lags such as
        ``[[(2, 0), (0, 2)]]``. Each group gets one coefficient, and the opposites of its lags.
    fixed : dict, optional
        Coefficients to hold, by name.

    Examples
    --------
    >>> SMA().autocovariance([(0, 0), (1, 0)], [0.2]).round(6).tolist()
    [1.16, 0.4]
    """

    _stem = "theta"
    _power = MOVING_AVERAGE


class CAR(_NeighbourModel):
    """Conditional autoregression: ``E(x | the rest) = rho * (sum of the neighbours of x)``.

    ``sigma2`` is the conditional variance.

    Parameters
    ----------
    order : int, default=1
        The number of rings of neighbours. Each ring has its own coefficient.
    isotropic : bool, default=True
        If False, only lags that mirror each other in the axes share a coefficient. For the
        nearest neighbours that gives one for each axis, in axis order.
    neighbours : "rook", "queen" or list, default="rook"
        Rings by city-block or chessboard distance, or explicit groups of lags such as
        ``[[(2, 0), (0, 2)]]``. Each group gets one coefficient, and the opposites of its lags.
    fixed : dict, optional
        Coefficients to hold, by name.

    Examples
    --------
    >>> CAR(isotropic=False).is_admissible([0.4, 0.15], ndim=2)
    False
    """

    _power = CONDITIONAL


@parameters
class LatticeARMA(SpectralModel):
    """``x[t] = sum(ar * x[t - lag]) + e[t] + sum(ma * e[t - lag])``, for any lags.

    Parameters
    ----------
    ar_lags, ma_lags : list
        Each item is a lag (a tuple with one integer for each axis), or a list of lags that
        share a coefficient. The coefficients are ``ar1``, ``ar2``, ... in the order of the items.
        A lag and its opposite, left untied, may not be identified from the spectrum.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> LatticeARMA([(1, 0), [(0, 1), (0, -1)]], [(1, 1)]).coef_names(2)
    ['ar1', 'ar2', 'ma1']
    """

    ar_lags: Any = ()
    ma_lags: Any = ()
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        factors = []
        for stem, lags, power in (
            ("ar", self.ar_lags, AUTOREGRESSIVE),
            ("ma", self.ma_lags, MOVING_AVERAGE),
        ):
            if groups := read_groups(f"{stem}_lags", lags, ndim):
                factors.append(
                    Filter([f"{stem}{k + 1}" for k in range(len(groups))], groups, power)
                )
        return multiply(ndim, factors)


@parameters
class Cepstral(SpectralModel):
    """Bloomfield's exponential model: ``log f = constant + 2 * sum(c * cos(lag . frequency))``.

    Every set of coefficients is admissible.

    Parameters
    ----------
    order : int, default=1
        The greatest city-block length of a lag. Each pair of opposite lags has a coefficient.
    isotropic : bool, default=False
        If True, all lags of one length share a coefficient.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> Cepstral(2).coef_names(1), Cepstral(1).coef_names(2)
    (['c1', 'c2'], ['c1_0', 'c0_1'])
    """

    order: int = 1
    isotropic: bool = False
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        groups = rings(ndim, check_integer("order", self.order, 0), "rook")
        if not groups:
            return Flat(ndim)
        if self.isotropic:
            return LogLinear([f"c{k + 1}" for k in range(len(groups))], groups)
        lags = [lag for lags in groups for lag in lags if lag > opposite(lag)]
        pairs = tuple((lag, opposite(lag)) for lag in lags)
        return LogLinear([f"c{lag_name(lag)}" for lag in lags], pairs)
