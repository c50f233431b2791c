"""The exponential and Matern models."""

from collections.abc import Sequence
from dataclasses import KW_ONLY

import numpy as np

from .._families.coefficients import hold
from .._families.family import Family
from .._families.matern import MaternFamily
from .._families.rotated import RotatedFamily
from .._field.field import to_floats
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
        Coefficients to hold at given values, by name.
    rotated : bool, default=False
        On two axes, a long range in any direction: ``range_major`` at ``angle`` radians from
        axis 0 towards axis 1, and ``range_minor`` across it.
    spacing : float or sequence of float, optional
        The size of a cell on each axis. Ranges are then in its units.

    Examples
    --------
    >>> Exponential().autocovariance([(3, 4)], {"range": 5, "sigma2": 2}).round(4).tolist()
    [0.7358]
    """

    isotropic: bool = True
    nugget: bool = False
    fixed: Fixed = None
    _: KW_ONLY
    rotated: bool = False
    spacing: float | Sequence[float] | None = None

    def _family(self, ndim: int) -> Family:
        return _family(self, ndim)


@parameters
class Matern(SpectralModel):
    """The Matern correlation ``2^(1 - nu) / Gamma(nu) * x^nu * K_nu(x)``.

    Here ``x = sqrt(2 nu) * distance / range``, as in scikit-learn's kernel, so ``nu=0.5`` is
    :class:`Exponential`. The range is in cells, and ``sigma2`` is the variance of the field.

    Parameters
    ----------
    nu : float, optional
        The smoothness, between 0.05 and 10. By default it is estimated.
    isotropic : bool, default=True
        If False, each axis has its own range.
    nugget : bool, default=False
        If True, the coefficient ``nugget`` is the share of the variance that is white noise.
    fixed : dict, optional
        Coefficients to hold at given values, by name.
    rotated : bool, default=False
        On two axes, a long range in any direction: ``range_major`` at ``angle`` radians from
        axis 0 towards axis 1, and ``range_minor`` across it.
    spacing : float or sequence of float, optional
        The size of a cell on each axis. Ranges are then in its units.

    Examples
    --------
    >>> Matern(isotropic=False, nugget=True).coef_names(2)
    ['range_axis0', 'range_axis1', 'nu', 'nugget']
    """

    nu: float | None = None
    isotropic: bool = True
    nugget: bool = False
    fixed: Fixed = None
    _: KW_ONLY
    rotated: bool = False
    spacing: float | Sequence[float] | None = None

    def _family(self, ndim: int) -> Family:
        family = _family(self, ndim)
        if self.nu is not None:
            hold(family, "nu", self.nu)
        return family


def _family(model: Exponential | Matern, ndim: int) -> Family:
    if not isinstance(model.nugget, bool | np.bool_):
        raise ValueError(
            f"nugget must be True or False; got {model.nugget!r}. To hold its value, add "
            "fixed={'nugget': share}."
        )
    spacing = to_floats(1 if model.spacing is None else model.spacing, "spacing")
    if spacing.shape not in ((), (ndim,)) or not np.all((spacing > 0) & np.isfinite(spacing)):
        raise ValueError(
            f"spacing must be a positive size, or one for each of the {ndim} axes longer than "
            f"one; got {model.spacing!r}."
        )
    rest = spacing * np.ones(ndim), bool(model.nugget), isinstance(model, Exponential)
    if not model.rotated:
        names = ["range"] if model.isotropic else [f"range_axis{a}" for a in range(ndim)]
        return MaternFamily(names, *rest)
    if ndim != 2:
        raise ValueError(
            f"A rotated model has dimension 2, but the data have {ndim} axes longer than one. Use "
            "isotropic=False."
        )
    return RotatedFamily(*rest)
