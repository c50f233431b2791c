"""The separable autoregression that field trials are commonly analysed with."""

from .._families.family import Family
from .._families.separable import SeparableFamily
from ._base import Fixed, SpectralModel


class SeparableAR(SpectralModel):
    """A first-order autoregression along each axis in turn: AR1 x AR1 on a field.

    The correlation at a lag is the product of ``ar_axis0 ** |lag[0]|`` and its like. Add
    ``WhiteNoise()`` for a nugget.

    Parameters
    ----------
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> SeparableAR().autocovariance([(0, 0), (1, -2)], [0.6, 0.0]).tolist()
    [1.5625, 0.0]
    """

    def __init__(self, fixed: Fixed = None):
        self.fixed = fixed

    def _family(self, ndim: int) -> Family:
        return SeparableFamily(ndim)
