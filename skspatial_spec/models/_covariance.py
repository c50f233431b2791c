"""The exponential and Matern models."""

import numpy as np

from .._families.coefficients import hold
from .._families.family import Family
from .._families.matern import MaternFamily
from .._typing import parameters
from ._base import Fixed, SpectralModel


@parameters
class Exponential(SpectralModel):
    """The correlation ``exp(-distance / range)``, with the range in cells.

    ``sigma2`` is the variance of the field.

    Parameters
    ----------
    isotropic : bool, default=True
        If False, each axis has its own range.
    nugget : bool, default=False
        If True, the coefficient ``nugget`` is the share of the variance that is white noise.
    fixed : dict, optional

    Examples
    --------
    >>> Exponential().autocovariance([(3, 4)], {"range": 5, "sigma2": 2}).round(4).tolist()
    [0.7358]
    """

    isotropic: bool = True
    nugget: bool = False
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        return MaternFamily(ndim, self.isotropic, _check_nugget(self.nugget), exponential=True)


@parameters
class Matern(SpectralModel):
    """The Matern correlation ``2^(1 - nu) / Gamma(nu) * x^nu * K_nu(x)``.

    Here ``x = sqrt(2 nu) * distance / range``, as in scikit-learn's kernel, so ``nu=0.5`` is
    :class:`Exponential`. The range is in cells, and ``sigma2`` is the variance of the field.

    Parameters
    ----------
    nu : float, optional
        The smoothness, between 0.05 and 10. By default it is estimated.
    isotropic, nugget, fixed
        As for :class:`Exponential`.

    Examples
    --------
    >>> Matern(isotropic=False, nugget=True).coef_names(2)
    ['range_axis0', 'range_axis1', 'nu', 'nugget']
    """

    nu: float | None = None
    isotropic: bool = True
    nugget: bool = False
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        family = MaternFamily(ndim, self.isotropic, _check_nugget(self.nugget), exponential=False)
        if self.nu is not None:
            hold(family, "nu", self.nu)
        return family


def _check_nugget(nugget: object) -> bool:
    if not isinstance(nugget, bool | np.bool_):
        raise ValueError(
            f"nugget must be True or False; got {nugget!r}. To hold its value, add "
            "fixed={'nugget': share}."
        )
    return bool(nugget)
