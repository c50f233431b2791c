"""What a fit offers, whichever way it was made."""

from dataclasses import dataclass

import numpy as np

from .._families.family import Family
from .._field.field import Field
from .._lattice.boxcox import BoxCox
from .._resampling.innovations import Resampler
from .._resampling.schemes import Scheme
from .._spectral.fitter import Fitter
from .._typing import Array
from .criteria import Likelihood


@dataclass(eq=False, repr=False)
class FittedModel:
    """Estimated coefficients, applied to one field. Arrays lie on its lattice, in its units."""

    field: Field
    family: Family
    theta: Array
    sigma2: float

    #: The transformation that made ``field`` of the user's data.
    scale = BoxCox()

    def detrended(self) -> Field:
        """The field less any trend that is estimated with the model."""
        return self.field

    def trend_errors(self) -> Array:
        """Fields whose powers add up to what that trend takes from the residuals."""
        return np.zeros((1, *self.field.shape))

    def innovations(self) -> Array:
        """The whitened residuals, with NaN in the gaps."""
        raise NotImplementedError

    def standardised(self) -> tuple[Array, Array]:
        """Innovations of even variance, NaN where unknown; and leave-one-out z-scores, or zero."""
        raise NotImplementedError

    def replicates(self, resampler: Resampler) -> Scheme:
        """Bootstrap draws of what the fit's tests look at: the field, or its innovations."""
        raise NotImplementedError

    def likelihood(self) -> Likelihood:
        raise NotImplementedError

    def fitter(self, field: Field) -> Fitter:
        """The periodogram of the detrended differences, and the spectrum to set against it."""
        raise NotImplementedError

    def predictable(self) -> Array:
        """Where the trend is known."""
        return np.ones(self.field.shape, bool)

    def predict(
        self, wanted: Array, n_draws: int, rng: np.random.Generator | None
    ) -> tuple[Array, Array]:
        """At the gaps in a mask, the predictions and, given a generator, their error variance."""
        raise NotImplementedError

    def noise(self) -> tuple[Array, Array]:
        """At the observed cells, the nugget's predicted share and its error variance."""
        raise ValueError("nugget=False needs LikelihoodEstimator.")
