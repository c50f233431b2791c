"""Models for series."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from numbers import Real
from typing import Any

import numpy as np

from .._checks import check_integer, is_integer
from .._families.algebra import multiply
from .._families.causal import CausalAutoregression
from .._families.coefficients import hold
from .._families.family import Family
from .._families.filters import MOVING_AVERAGE, Filter
from .._families.neighbours import check_size
from .._families.poles import Fractional, Gegenbauer, SelfSimilar
from .._typing import parameters
from ._base import Fixed, SpectralModel
from ._lattice import Cepstral

_MAX_DIFFERENCES, _MAX_PERIOD = 3, 100_000


def _lags(name: str, order: Any) -> list[int]:
    if is_integer(order) and order >= 0:
        return list(range(1, check_size(name, order) + 1))
    lags: list[Any] = list(order) if np.iterable(order) else [None]
    if not all(is_integer(k) and k > 0 for k in lags) or len(set(lags)) < len(lags):
        raise ValueError(
            f"{name} must be an order of at least 0, or a list of distinct positive lags; got "
            f"{order!r}."
        )
    return sorted(map(int, lags))


@parameters
class ARMA(SpectralModel):
    """``(1 - ar1 B - ...) x = (1 + ma1 B + ...) e``, with the signs of statsmodels and R.

    Parameters
    ----------
    p, q : int or list of int, default=0
        The orders, or the lags to include: ``p=[1, 12]`` gives ``ar1`` and ``ar12``.
    seasonal : tuple (P, Q, period), optional
        Multiplicative factors in ``B ** period``, with coefficients ``sar1``, ..., ``sma1``, ....
        P and Q may be lists too.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> ARMA(1, [1, 3], seasonal=(0, 1, 12)).coef_names()
    ['ar1', 'ma1', 'ma3', 'sma1']
    """

    _ndim = 1

    p: Any = 0
    q: Any = 0
    seasonal: Any = None
    fixed: Fixed = None

    def _factors(self) -> list[Family]:
        parts = [("ar", _lags("p", self.p), 1), ("ma", _lags("q", self.q), 1)]
        if self.seasonal is not None:
            if not np.iterable(self.seasonal) or len(tuple(self.seasonal)) != 3:
                raise ValueError(f"seasonal must be (P, Q, period); got {self.seasonal!r}.")
            ar, ma, period = self.seasonal
            period = check_integer("The seasonal period", period, 2, _MAX_PERIOD)
            parts += [("sar", _lags("P", ar), period), ("sma", _lags("Q", ma), period)]
        factors: list[Family] = []
        for stem, lags, step in parts:
            names, groups = [f"{stem}{k}" for k in lags], tuple(((k * step,),) for k in lags)
            if lags and stem.endswith("ar"):
                factors.append(CausalAutoregression(names, groups))
            elif lags:
                factors.append(Filter(names, groups, MOVING_AVERAGE))
        return factors

    def _family(self, ndim: int) -> Family:
        return multiply(1, self._factors())


@parameters
class ARFIMA(ARMA):
    """An :class:`ARMA` model for ``(1 - B)^d x``, with d estimated in (-0.5, 1.5).

    From d = 0.5 on the series is not stationary, and the model is that of its differences.

    Parameters
    ----------
    p, q : int or list of int, default=0
        The orders, or the lags to include: ``p=[1, 12]`` gives ``ar1`` and ``ar12``.
    seasonal : tuple (P, Q, period), optional
        Multiplicative factors in ``B ** period``, with coefficients ``sar1``, ..., ``sma1``, ....
        P and Q may be lists too.
    fixed : dict, optional
        Coefficients to hold at given values, by name.
    stationary : bool, default=False
        If True, d stays below 0.5. So it does in a sum or product of models.

    Examples
    --------
    >>> ARFIMA(1, 0).coef_names()
    ['ar1', 'd']
    """

    _: KW_ONLY
    stationary: bool = False

    def _of_differences(self) -> Family:
        family = multiply(1, [*super()._factors(), Fractional(["d"], taken=1)])
        family.differences = np.array([1.0, -1.0])
        return family

    def _family(self, ndim: int) -> Family:
        d = self.fixed.get("d") if isinstance(self.fixed, Mapping) else None
        if isinstance(d, Real) and float(d) >= 0.5 and not self.stationary:
            return self._of_differences()
        return multiply(1, [*super()._factors(), Fractional(["d"])])

    def _bind_differences(self) -> Family | None:
        if self.stationary or "d" in (self.fixed or {}):
            return None
        return self._holding(self._of_differences())


@parameters
class ARIMA(SpectralModel):
    """An :class:`ARMA` model for the differences ``(1 - B)^d (1 - B^period)^D x``.

    Differences remove the mean. For a drift, fit with ``detrender=OLSDetrender(1)``.

    Parameters
    ----------
    p : int or list of int, default=0
        The orders, or the lags to include: ``p=[1, 12]`` gives ``ar1`` and ``ar12``.
    d : int, default=0
        The number of differences.
    q : int or list of int, default=0
        The orders, or the lags to include: ``p=[1, 12]`` gives ``ar1`` and ``ar12``.
    seasonal : tuple (P, D, Q, period), optional
        The seasonal orders, and the period in steps.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12)).coef_names()  # the airline model
    ['ma1', 'sma1']
    """

    _ndim = 1

    p: Any = 0
    d: int = 0
    q: Any = 0
    seasonal: Any = None
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        seasonal, steps = None, [1] * check_integer("d", self.d, 0, _MAX_DIFFERENCES)
        if self.seasonal is not None:
            if not np.iterable(self.seasonal) or len(tuple(self.seasonal)) != 4:
                raise ValueError(f"seasonal must be (P, D, Q, period); got {self.seasonal!r}.")
            ar, order, ma, period = self.seasonal
            seasonal = ar, ma, period
            steps += [period] * check_integer("D", order, 0, _MAX_DIFFERENCES)
        family = ARMA(self.p, self.q, seasonal)._family(1)
        for step in steps:
            padded = np.pad(family.differences, (0, step))
            family.differences = padded - np.roll(padded, step)
        return family


class GARMA(ARMA):
    """An :class:`ARMA` model for ``(1 - 2 cos(pole) B + B^2)^d x``: a persistent cycle.

    The period is ``2 pi / pole``. Stationarity needs d < 0.5, or d < 0.25 at a pole of 0 or pi.

    Parameters
    ----------
    p, q : int or list of int, default=0
        The orders, or the lags to include: ``p=[1, 12]`` gives ``ar1`` and ``ar12``.
    pole : float or list, optional
        A known pole in radians, or one entry for each factor, with None where it is unknown.
        An unknown pole is sought among the Fourier frequencies, with d >= 0.
    n_factors : int, optional
        The number of Gegenbauer factors: by default one, or the length of ``pole``. Several have
        the coefficients ``d1``, ``pole1``, ``d2``, ....
    seasonal : tuple (P, Q, period), optional
        Multiplicative factors in ``B ** period``, with coefficients ``sar1``, ..., ``sma1``, ....
        P and Q may be lists too.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> GARMA(1, 0).coef_names()
    ['ar1', 'd', 'pole']
    """

    def __init__(
        self,
        p: Any = 0,
        q: Any = 0,
        pole: Any = None,
        n_factors: int | None = None,
        seasonal: Any = None,
        fixed: Fixed = None,
    ):
        super().__init__(p, q, seasonal, fixed)
        self.pole = pole
        self.n_factors = n_factors

    def _factors(self) -> list[Family]:
        poles = list(self.pole) if np.iterable(self.pole) else [self.pole]
        count = check_integer(
            "n_factors", len(poles) if self.n_factors is None else self.n_factors, 1, 50
        )
        if len(poles) > count:
            raise ValueError(f"pole has {len(poles)} entries, but n_factors is {count}.")
        poles += [None] * (count - len(poles))
        family = Gegenbauer([pole is not None for pole in poles])
        for name, pole in zip(family.names[1::2], poles, strict=True):
            if pole is not None:
                hold(family, name, pole)
        return [*super()._factors(), family]


class FractionalGaussianNoise(SpectralModel):
    """The increments of fractional Brownian motion.

    The coefficient ``hurst`` lies in (0, 1) and equals d + 1/2. ``sigma2`` is the variance.

    Parameters
    ----------
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> FractionalGaussianNoise().autocovariance([1], [0.75]).round(4).tolist()
    [0.4142]
    """

    _ndim = 1

    def __init__(self, fixed: Fixed = None):
        self.fixed = fixed

    def _family(self, ndim: int) -> Family:
        return SelfSimilar()


@parameters
class FractionalBloomfield(SpectralModel):
    """A :class:`Cepstral` model of the given order for ``(1 - B)^d x``.

    Parameters
    ----------
    order : int, default=1
        The number of cepstral coefficients.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> FractionalBloomfield(2).coef_names()
    ['c1', 'c2', 'd']
    """

    _ndim = 1

    order: int = 1
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        return multiply(1, [Cepstral(self.order)._bind(1), Fractional(["d"])])
