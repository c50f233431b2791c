"""What the marginal and stationarity tests share: a field's innovations, cell by cell.

A solver's own innovations depend on the order in which it takes the cells. These do not.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from .._estimators.choice import Preference
from .._estimators.common import BaseModelEstimator
from .._field.field import Field
from .._fitted.likelihood import LikelihoodModel
from .._lattice.frequencies import fourier_grid, half_shape, lattice_axes
from .._lattice.lags import apply_filter, padded_shape, unwrap, wrap
from .._precision.mixed import MixedFactor
from .._precision.posterior import Posterior
from .._precision.solver import spread
from .._resampling.engine import batch_size
from .._spectral.corners import corners, mirrored
from .._trend.trend import Detrended, Trend
from .._typing import Array
from .model_test import ModelTest
from .procedure import Case

#: Fewer cells than this are too few to be compared among themselves.
_STRATUM = 10
#: A filter's weight is dropped below this share of its least gain.
_FAINT = 1e-3
#: Single precision leaves four digits if the filter's gains lie within this ratio.
_SINGLE_RANGE = 1e3
#: An innovation is scaled up as if at least this share of its variance had been recovered.
_LEAST_LEFT = 0.01


@dataclass(frozen=True)
class FieldCase(Case):
    """A field less the trend and the random effects of a likelihood fit."""

    posterior: Posterior = field(kw_only=True)

    def observed(self) -> Array:
        """The cells that have an innovation.

        A plot with a term to itself has only its neighbours' prediction for a residual.
        """
        shared = np.square(self.posterior.regression.problem.rows[:-1]).sum(axis=0) < 1 - 1e-9
        return spread(shared[None], self.posterior.solver.observed)[0]


class CellTest(ModelTest):
    """A test whose innovations have the shape of ``X``."""

    _keeps_start = True

    def _preference(self, field: Field) -> Preference:
        return "power"

    def _case_of(self, fitted: BaseModelEstimator, model: LikelihoodModel, trend: Trend) -> Case:
        if model.field.ndim == 1:
            return super()._case_of(fitted, model, trend)
        residuals = Detrended(model.detrended(), trend)
        return FieldCase(residuals, fitted=fitted, posterior=model.posterior)


class ExpectedInnovations:
    """The innovations' means given the data, under each filter that the model may have.

    If ``y = H e``, they are ``H' P y``, where P is the precision of the trend's contrasts. The
    filters are those of every corner. A sum of models takes the phase of each part in turn.
    """

    def __init__(self, posterior: Posterior):
        self.posterior, self.observed = posterior, posterior.solver.observed
        family, shape = posterior.solver.family, self.observed.shape
        # The margin is wide enough for the weights to die out before they wrap round.
        torus = padded_shape(shape, [max(n, 64 if len(shape) == 2 else 8) for n in shape])
        grid, axes = fourier_grid(torus), lattice_axes(len(shape))
        modulus = np.abs(family.transfer(posterior.theta, grid)).reshape(half_shape(torus))
        #: Whether single precision is enough for replicates.
        self.rough = bool(modulus.max() < _SINGLE_RANGE * modulus.min())
        gains, symmetric = [], False
        for part, theta, _ in family.components(posterior.theta):
            gain = part.with_phase(modulus, theta, grid)
            if np.iscomplexobj(gain):
                turn = np.exp(-1j * np.angle(gain))
                gains += [modulus * mirrored(turn, own, len(shape)) for own in corners(part, theta)]
            else:
                symmetric = True
        weights = fft.irfftn(np.array(gains + [modulus] * symmetric), torus, axes)
        felt = np.nonzero((np.abs(weights) >= _FAINT * modulus.min()).any(axis=0))
        reach = [
            min(int(np.minimum(k, m - k).max()), n - 1)
            for k, m, n in zip(felt, torus, shape, strict=True)
        ]
        self.size, weights = padded_shape(shape, reach), unwrap(weights, reach)
        for axis, n in zip(axes, self.size, strict=True):
            weights = wrap(weights, axis, n)
        self.gains = fft.rfftn(weights, axes=axes)[:, None]

    def __call__(self, duals: Array) -> Array:
        """From ``P y`` on the lattice to innovations, by filter and field."""
        gains = self.gains.astype(np.result_type(duals, np.complex64), copy=False)
        return apply_filter(duals, gains, self.size, self.observed.shape)

    def _squares(self, rows: Array) -> Array:
        """By filter, the sum of the squared innovations of these products with the precision."""
        total, step = np.zeros((len(self.gains), *self.observed.shape)), batch_size(self.cells)
        for start in range(0, len(rows), step):
            total += np.square(self(spread(rows[start : start + step], self.observed))).sum(axis=1)
        return total

    def variances(self) -> Array:
        """By filter, the diagonal of ``H' P H``. It costs as much as a replicate for each cell."""
        posterior = self.posterior
        root = posterior.project(posterior.factor.unwhiten(np.eye(posterior.solver.n_observed)))
        return np.maximum(self._squares(root), _LEAST_LEFT)

    def left_by_trend(self) -> Array:
        """The same, but for what edges and gaps take. It costs a replicate for each effect."""
        rows, factor = self.posterior.dual_terms, self.posterior.factor
        if isinstance(factor, MixedFactor):
            rows = np.vstack([rows, factor.dual])
        return np.maximum(1 - self._squares(rows), _LEAST_LEFT)

    @property
    def cells(self) -> int:
        return len(self.gains) * math.prod(self.size)


def strata(observed: Array) -> list[Array]:
    """The flat positions of the observed cells, grouped by which neighbours they lack.

    Beside an edge or a gap, less of an innovation can be recovered. Rare groups are pooled, and
    if they are still too few they join the largest.
    """
    padded, pattern = np.pad(observed, 1), np.zeros(observed.shape, int)
    inner = (slice(1, -1),) * observed.ndim
    for axis in range(observed.ndim):
        for step in (-1, 1):
            pattern = 2 * pattern + np.roll(padded, step, axis)[inner]
    _, labels, counts = np.unique(pattern[observed], return_inverse=True, return_counts=True)
    rare = counts[labels] < _STRATUM
    if 0 < rare.sum() < _STRATUM:
        rare |= counts[labels] == counts.max()
    labels[rare] = -1
    cells = np.flatnonzero(observed)
    return [cells[labels == label] for label in np.unique(labels)]
