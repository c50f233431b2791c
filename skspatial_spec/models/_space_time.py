"""Models that tell space from time."""

from dataclasses import KW_ONLY

from .._checks import is_integer
from .._families.algebra import SpaceTimeFamily
from .._families.family import Family
from .._typing import parameters
from ._base import Fixed, SpectralModel, check_part


@parameters
class Separable(SpectralModel):
    """The covariance of a field times that of a series.

    Every pixel follows the model ``time``, and every time slice the model ``space``. A sum of two
    such models lets wide patterns last longer than small ones, which one alone cannot.

    Parameters
    ----------
    space : SpectralModel or kernel
        For all the axes but time. Its nugget lasts as long as the rest of it does. For noise that
        is new at each time, add ``WhiteNoise()`` to the whole.
    time : SpectralModel or kernel
        A stationary model of a series.
    fixed : dict, optional
        Names that both models use get the prefixes ``left_`` (space) and ``right_`` (time).
    time_axis : int or "auto", default="auto"
        Among the axes that are longer than one. By default the axis of dates, or else the last.

    Examples
    --------
    >>> from skspatial_spec.models import ARMA, Matern
    >>> Separable(Matern(), ARMA(1, 0)).coef_names()
    ['range', 'nu', 'ar1']
    """

    space: SpectralModel
    time: SpectralModel
    fixed: Fixed = None
    _: KW_ONLY
    time_axis: int | str = "auto"

    def _bind(self, ndim: int | None) -> Family:
        return super()._bind(ndim or check_part(self.space)._bind(None).ndim + 1)

    def _family(self, ndim: int) -> Family:
        if ndim < 2:
            raise ValueError(
                "Separable needs axes of space and one of time, but the data have dimension 1. "
                "Use its model of time alone."
            )
        axis = -1 if self.time_axis == "auto" else self.time_axis
        if isinstance(axis, str) or not is_integer(axis) or not -ndim <= axis < ndim:
            raise ValueError(f"time_axis={axis!r} is neither 'auto' nor one of {ndim} axes.")
        space, time = check_part(self.space)._bind(ndim - 1), check_part(self.time)._bind(1)
        return SpaceTimeFamily(space, time, axis % ndim)
