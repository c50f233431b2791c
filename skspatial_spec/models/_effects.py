"""Random row and column effects."""

from .._checks import is_integer
from .._families.effects import EffectsFamily
from .._families.family import Family
from .._typing import parameters
from ._base import Fixed, SpectralModel


@parameters
class AxisEffects(SpectralModel):
    """An independent random level for each index of an axis, to add to another model.

    In ``model + AxisEffects(0)`` all cells of a row share one level, and ``ratio`` is the levels'
    variance over the model's ``sigma2``.

    Parameters
    ----------
    axis : int, default=0
        The axis whose positions each have a random effect.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    Examples
    --------
    >>> AxisEffects(0).autocovariance([(0, 5), (1, 0)]).tolist()
    [1.0, 0.0]
    """

    axis: int = 0
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        if ndim < 2 or not is_integer(self.axis) or not -ndim <= self.axis < ndim:
            raise ValueError(
                f"AxisEffects needs a field, and one of its axes; got axis={self.axis!r} for data "
                f"of dimension {ndim}."
            )
        return EffectsFamily(ndim, self.axis % ndim)
