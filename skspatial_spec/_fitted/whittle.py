"""A fit by Whittle's method. Its predictions and residuals take the mean as known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._families.family import Family
from .._field.field import Field
from .._lattice.lags import difference, integrate
from .._precision.choice import choose_solver
from .._precision.fit import mask_of
from .._precision.neighbours import DENSE_CELLS
from .._precision.solver import spread
from .._resampling.innovations import Resampler
from .._resampling.schemes import ResidualScheme, Scheme
from .._spectral.differencing import differences_of
from .._spectral.fitter import Fitter
from .._spectral.kriging import Kriging, few_gaps
from .._spectral.residuals import innovations, prediction_errors, prediction_weights
from .._typing import Array
from .criteria import Basis, Likelihood
from .model import FittedModel

#: Up to this condition number, conjugate gradients need no better preconditioner than the FFT.
_WELL_CONDITIONED = 300


@dataclass(eq=False, repr=False)
class WhittleModel(FittedModel):
    #: That of the differences, for an integrated model.
    mean: float
    #: The estimator's parameter of this name.
    residuals: str
    make_fitter: Callable[[Family, Field], Fitter]
    #: The differences that the model's orders state, whatever the data decided.
    stated: Array

    def _deviations(self) -> tuple[Array, Array | float]:
        """The field less its mean, with zeros in the gaps, and that mean."""
        if not self.family.n_lost:
            return self.field.centred(self.mean)
        # The mean of the differences is a drift, and the level is arbitrary.
        mean = integrate(np.full(self.field.shape, self.mean), self.family.differences)
        mean += np.nanmean(self.field.values - mean)
        return np.nan_to_num(self.field.values - mean), mean

    def innovations(self) -> Array:
        field, family, deviations = self.field, self.family, self._deviations()[0]
        if family.n_lost or (field.ndim == 1 and self.residuals == "auto"):
            return field.with_gaps(self._one_step_errors(deviations))
        wrap = self.residuals != "padded"
        return field.with_gaps(innovations(family, self.theta, deviations, field.observed, wrap))

    def _one_step_errors(self, deviations: Array) -> Array:
        """Those of a series: exact, unless it is long and not ARMA, and then from backcasts."""
        family, theta, observed = self.family, self.theta, mask_of(self.field)
        if family.polynomials(theta) is not None or observed.sum() <= DENSE_CELLS:
            factor = choose_solver("auto", family, observed).factor(theta)
            return spread(factor.whiten(deviations[observed][None]), observed)[0]
        if not observed.all():
            deviations[~observed] = self._kriged(~observed, 0, None)[0]
        steps = difference(deviations[None], family.differences)
        weights = prediction_weights(family, theta[None], steps.shape[1])
        return np.pad(prediction_errors(weights, steps, True)[0], (family.n_lost, 0))

    def standardised(self) -> tuple[Array, Array]:
        """Without the leave-one-out residuals, the innovations of the inner cells stand in."""
        errors, kept = self.innovations(), np.full(self.field.shape, np.nan)
        inner = tuple(slice(1, -1) if n > 2 and kept.ndim > 1 else slice(None) for n in kept.shape)
        kept[inner] = errors[inner]
        return kept, np.nan_to_num(kept / np.nanstd(kept))

    def replicates(self, resampler: Resampler) -> Scheme:
        values = self.field.standardised()[0]
        return ResidualScheme(self.family, self.theta, values, self.field.observed, resampler)

    def fitter(self, field: Field) -> Fitter:
        return self.make_fitter(self.family, field)

    def likelihood(self) -> Likelihood:
        field = differences_of(self.field, self.family)
        field.require_cells(2, "a likelihood")
        fitter = self.fitter(field)
        periodogram = fitter.periodogram
        spectrum = self.sigma2 * fitter.spectrum(self.theta[None])[0][0]
        terms = np.log(2 * np.pi * spectrum) + periodogram(field.centred()[0][None])[0] / spectrum
        score = -0.5 * float(terms @ fitter.weights)
        cells = field.n_observed * (fitter.n_frequencies + 1) / periodogram.size
        # A taper inflates chance gains in likelihood, and the penalty must keep up with them.
        inflation = periodogram.inflation * field.n_observed / periodogram.size
        basis = Basis("whittle", self.stated.tobytes(), self.field.digest())
        count = inflation * (self.family.n_estimated + 1)
        return Likelihood(cells * score, score, cells, count, basis)

    def predict(
        self, wanted: Array, n_draws: int, rng: np.random.Generator | None
    ) -> tuple[Array, Array]:
        deviations, variance = self._kriged(wanted, n_draws, rng)
        mean = np.broadcast_to(self._deviations()[1], wanted.shape)[wanted]
        return mean + deviations, self.sigma2 * variance

    def _kriged(
        self, wanted: Array, n_draws: int, rng: np.random.Generator | None
    ) -> tuple[Array, Array]:
        observed, deviations = mask_of(self.field), self._deviations()[0]
        among = np.flatnonzero(wanted[~observed])
        variance = np.zeros(len(among))
        if self.family.ndim > 1 and observed.sum() > DENSE_CELLS:
            kriging = Kriging(self.family, self.theta, observed)
            exact = few_gaps(len(among), observed.size, n_draws)
            if kriging.condition < _WELL_CONDITIONED and (rng is None or exact):
                variance = kriging.error_variance(np.flatnonzero(wanted)) if rng else variance
                return kriging.predict(deviations[None])[0][wanted], variance
        factor = choose_solver("auto", self.family, observed).factor(self.theta)
        variance = factor.gap_variance(among, n_draws, rng) if rng else variance
        return factor.krige(deviations[observed][None])[0, among], variance
