"""Models for series."""

from typing import Any

import numpy as np

from .._checks import check_integer, is_integer
from .._families.algebra import multiply
from .._families.causal import CausalAutoregression
from .._families.coefficients import hold
from .._families.family import Family
from .._families.filters import MOVING_AVERAGE, Filter
from .._families.poles import Fractional, Gegenbauer, SelfSimilar
from .._typing import parameters
from ._base import Fixed, SpectralModel
from ._lattice import Cepstral


def _lags(name: str, order: Any) -> list[int]:
    if is_integer(order) and order >= 0:
        return list(range(1, order + 1))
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
            period = check_integer("The seasonal period", period, 2)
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


class ARFIMA(ARMA):
    """An :class:`ARMA` model for ``(1 - B)^d x``, with d estimated in (-0.5, 0.5).

    The parameters are those of :class:`ARMA`.

    Examples
    --------
    >>> ARFIMA(1, 0).coef_names()
    ['ar1', 'd']
    """

    def _factors(self) -> list[Family]:
        return [*super()._factors(), Fractional(["d"])]


class GARMA(ARMA):
    """An :class:`ARMA` model for ``(1 - 2 cos(pole) B + B^2)^d x``: a persistent cycle.

    The period is ``2 pi / pole``. Stationarity needs d < 0.5, or d < 0.25 at a pole of 0 or pi.

    Parameters
    ----------
    p, q, seasonal, fixed
        As for :class:`ARMA`.
    pole : float or list, optional
        A known pole in radians, or one entry for each factor, with None where it is unknown.
        An unknown pole is sought among the Fourier frequencies, with d >= 0.
    n_factors : int, optional
        The number of Gegenbauer factors: by default one, or the length of ``pole``. Several have
        the coefficients ``d1``, ``pole1``, ``d2``, ....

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
            "n_factors", len(poles) if self.n_factors is None else self.n_factors, 1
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
