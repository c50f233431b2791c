"""Long-memory fields."""

from .._checks import check_choice
from .._families.family import Family
from .._families.fractional_field import Aggregated, Causal, Isotropic
from .._families.poles import Fractional
from .._typing import parameters
from ._base import Fixed, SpectralModel


@parameters
class FractionalField(SpectralModel):
    """A long-memory field (Koul, Mimoto and Surgailis, Section 5).

    Parameters
    ----------
    kind : {"isotropic", "separable", "causal", "aggregated"}, default="isotropic"
        - ``"isotropic"``: ``(1 - L)^(d / 2) x = e``, where L averages the nearest neighbours, on
          any number of axes; ``0 <= d < ndim / 2``. The paper's tau is d / 2.
        - ``"separable"``: fractional integration of order ``d_axis0``, ... along each axis, each
          within (-0.5, 0.5).
        - ``"causal"``: ``(1 - p B0 - (1 - p) B1)^d x = e`` on two axes; ``0 <= d < 0.75``.
        - ``"aggregated"``: the causal filter averaged over p uniform on (0, 1); ``0 <= d < 1``.
    fixed : dict, optional
        Coefficients to hold at given values, by name.

    References
    ----------
    Koul, H. L., Mimoto, N. and Surgailis, D. A goodness-of-fit test for marginal distribution of
    linear random fields with long memory.

    Examples
    --------
    >>> FractionalField("isotropic").simulate((30, 30), [0.6], random_state=0).shape
    (30, 30)
    """

    kind: str = "isotropic"
    fixed: Fixed = None

    def _family(self, ndim: int) -> Family:
        kind = check_choice("kind", self.kind, ("isotropic", "separable", "causal", "aggregated"))
        if kind == "isotropic":
            return Isotropic(ndim)
        if kind == "separable":
            return Fractional([f"d_axis{a}" for a in range(ndim)])
        if ndim != 2:
            raise ValueError(
                f"The {kind} field has dimension 2, but the data have {ndim} axes longer than one. "
                "Use kind='isotropic' or 'separable'."
            )
        return Causal() if kind == "causal" else Aggregated()
