"""The statistics of ``MarginalTest``."""

import math
from typing import Any

import numpy as np
from scipy import fft, optimize, special, stats
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from ..._checks import ReliabilityWarning
from ..._estimators.local import LocalWhittleEstimator
from ..._field.field import Field, present
from ..._lattice.frequencies import lattice_axes
from ..._lattice.lags import lag_products, padded_shape, unwrap
from ..._lattice.periodograms import Periodogram
from ..._linalg import dot
from ..._notes import collecting, pass_on
from ..._resampling.schemes import PhaseScheme
from ..._spectral.low_frequencies import LowFrequencies
from ..._typing import Array
from ..laws import Normal, NormalRatio, NullLaw
from ..misfit import from_law
from ..procedure import Case, Outcome, Procedure, Refitted, Replicates
from .weights import Weight, cell_averages

#: A density that is this much higher at an extreme quantile than anywhere else is unbounded.
_STILL_RISING = 1.1


class StandardLaw:
    """A continuous scipy.stats distribution, shifted and scaled to mean 0 and variance 1."""

    def __init__(self, dist: Any):
        if isinstance(dist, BaseEstimator):
            raise ValueError(
                "The first argument of MarginalTest is the distribution. To test a model's "
                f"innovations, write MarginalTest(model={dist!r})."
            )
        law: Any = getattr(stats, dist, None) if isinstance(dist, str) else dist
        family: Any = getattr(law, "dist", law)
        if not isinstance(family, stats.rv_continuous) or (law is family and family.numargs):
            raise ValueError(
                "dist must be a continuous scipy.stats distribution: its name, or frozen with "
                f"its shape parameters as in stats.t(8); got {dist!r}."
            )
        self.law, self.name = law, family.name
        self.mean, variance = (
            (0.0, 1.0) if law is stats.norm else map(float, law.stats(moments="mv"))
        )
        if not np.isfinite([self.mean, variance]).all():
            raise ValueError(
                f"dist must have a finite variance, which this {self.name} law has not."
            )
        self.std = math.sqrt(variance)

    def cdf(self, x: Array) -> Array:
        return special.ndtr(x) if self.name == "norm" else self.law.cdf(self.mean + self.std * x)

    def peak(self) -> float:
        """The largest value of the density."""
        if self.name == "norm":
            return 1 / math.sqrt(2 * math.pi)
        points = self.law.ppf(
            np.concatenate([[1e-12], np.linspace(1e-6, 1 - 1e-6, 1001), [1 - 1e-12]])
        )
        density = self.law.pdf(points)
        k = int(density.argmax())
        bounds = points[max(k - 1, 0)], points[min(k + 1, len(points) - 1)]
        best = optimize.minimize_scalar(lambda x: -self.law.pdf(x), bounds=bounds, method="bounded")
        if not np.isfinite(density[k]) or max(density[0], density[-1]) > _STILL_RISING * max(
            density[1:-1]
        ):
            raise ValueError(
                f"The {self.name} density is unbounded, but the test needs its maximum."
            )
        return max(float(density[k]), -float(best.fun)) * self.std


def standardise(fields: Array, observed: Array | None) -> Array:
    """Each field's observed values, with mean 0 and variance 1."""
    values = fields.reshape(len(fields), -1) if observed is None else fields[:, observed]
    values = values - values.mean(axis=1, keepdims=True)
    values /= np.sqrt(dot(values, values) / values.shape[1])[:, None]
    return values


def no_refit(fields: Array) -> tuple[None, Array]:
    return None, np.ones(len(fields), bool)


class MarginalProcedure(Procedure[None]):
    """The Anderson-Darling statistic of the standardised values."""

    method = "surrogate"
    no_asymptotics: str | None = "the surrogate statistic's law depends on the dependence"

    def __init__(self, field: Field, law: StandardLaw, estimator: LocalWhittleEstimator):
        self.shape, self.observed, self.standard = field.shape, field.observed, law
        self.estimator = estimator
        if law.name != "norm":
            self.no_bootstrap = (
                "phase-randomised copies are Gaussian, so they serve only dist='norm'"
            )

    def estimate(self, fields: Array) -> None:
        return None

    def fit_estimator(
        self, field: Field, fitted: BaseEstimator | None
    ) -> tuple[BaseEstimator, None]:
        with collecting() as notes:
            fitted = fitted or self.estimator.fit(field.standardised()[0].reshape(field.full_shape))
        # The test gives its own warnings about the memory, if it uses d at all.
        moot = {ReliabilityWarning, *[ConvergenceWarning] * (self.method == "surrogate")}
        pass_on(note for note in notes if note.category not in moot)
        return fitted, None

    def misfit(self, values: Array, fit: None, outcome: Outcome) -> float:
        known = self.method == "known"
        z = present(values, self.observed) if known else standardise(values[None], self.observed)[0]
        return from_law(self.standard.cdf(z))

    def replicates(self, case: Case, values: Array, fit: None, row: int) -> Replicates:
        return Refitted(
            self, PhaseScheme(values, self.observed), case.residuals.for_replicates(), no_refit
        )

    def measure(self, fields: Array, fit: None, detailed: bool = False) -> Outcome:
        z = np.sort(standardise(fields, self.observed), axis=1)
        n = z.shape[1]
        tail = np.maximum(special.ndtr(-np.abs(z)), 1e-300)
        odd = 2.0 * np.arange(n) + 1
        outer = np.where(z < 0, odd, odd[::-1])
        total = (outer * np.log(tail) + (2 * n - outer) * np.log1p(-tail)).sum(axis=1)
        return Outcome(-n - total / n)


class EmpiricalProcedure(MarginalProcedure):
    """The Kolmogorov distance, scaled as in (1.16), (6.1) or (1.5) of the paper."""

    no_asymptotics, prefers_asymptotics = None, True

    def __init__(
        self,
        field: Field,
        law: StandardLaw,
        estimator: LocalWhittleEstimator,
        method: str,
        weights: tuple[Weight, ...],
        block: float,
        band: LowFrequencies,
    ):
        super().__init__(field, law, estimator)
        self.method, self.band, self.peak = method, band, law.peak()
        if method == "known":
            self.no_bootstrap = "phase-randomised copies all have the same mean"
        if field.observed is not None:
            self.no_asymptotics = "X has missing cells (NaN); method='surrogate' takes them"
        axis, ndim, cells = int(np.argmax(self.shape)), field.ndim, field.values.size
        # The block has the shape of the lattice, so that their variances differ by a power alone.
        side = cells ** (1 / ndim)
        share = (side**block if block < 1 else block) / side
        if not 0 < share < 1:
            raise ValueError(
                f"block must be an exponent in (0, 1) or a length below {side:g}; got {block!r}."
            )
        block_shape = tuple(
            max(round(n * share), min(n, 3 if a == axis else 1)) for a, n in enumerate(self.shape)
        )
        self.block_cells, self.reach = math.prod(block_shape), [q - 1 for q in block_shape]
        if method == "known":
            self.weights, small = np.zeros((1, cells)), np.ones((1, *block_shape))
        else:
            self.weights = np.array(
                [cell_averages(w, self.shape, axis).reshape(-1) for w in weights]
            )
            small = np.array([cell_averages(w, block_shape, axis) for w in weights])
        if field.observed is not None:
            self.weights = self.weights[:, field.observed.reshape(-1)]
        size, axes = padded_shape(block_shape, self.reach), lattice_axes(ndim)
        transforms = fft.rfftn(small, size, axes)
        overlaps = unwrap(
            fft.irfftn(transforms[:, None] * transforms.conj(), size, axes), self.reach
        )
        self.overlaps = overlaps.reshape(len(small), len(small), -1)
        if method == "delta" and np.corrcoef(small.reshape(2, -1))[0, 1] ** 2 > 1 - 1e-9:
            raise ValueError("The two weight functions are proportional. Use a pair that is not.")

    def values(self, field: Field) -> Array:
        values, law = field.standardised()[0], self.standard
        return field.centred(law.mean)[0] / law.std if self.method == "known" else values

    def measure(self, fields: Array, fit: None, detailed: bool = False) -> Outcome:
        z = standardise(fields, self.observed)
        count, cells = z.shape[1], math.prod(self.shape)
        shifts = z @ self.weights.T / count
        # With a known mean and scale the fields arrive in those units.
        residuals = fields.reshape(len(fields), -1) if self.method == "known" else z - shifts[:, :1]
        excess = np.arange(1, count + 1) / count - self.standard.cdf(np.sort(residuals, axis=1))
        distance = np.maximum(excess.max(axis=1), 1 / count - excess.min(axis=1)) / self.peak
        centred = Periodogram(self.shape, self.observed).centre(fields)
        autocovariance = lag_products(centred, self.reach).reshape(len(z), -1)
        autocovariance /= (
            count if self.method == "known" else autocovariance[:, [autocovariance.shape[1] // 2]]
        )
        variances = np.einsum("ijm,bm->bij", self.overlaps, autocovariance)
        if self.method == "delta":
            first, second = variances[:, 0, 0], variances[:, 1, 1]
            statistic = distance / np.maximum(np.abs(shifts[:, 1]), 1e-16) * np.sqrt(second / first)
            return Outcome(
                statistic,
                {
                    "correlation": variances[:, 0, 1] / np.sqrt(first * second),
                    "ratio": second / first,
                },
            )
        ordinates = Periodogram(self.shape)(centred)
        d = (
            self.band.local_whittle(ordinates)
            if self.estimator.method == "whittle"
            else self.band.log_periodogram(ordinates)
        )
        ndim = len(self.shape)
        shrinkage = (self.block_cells / cells) ** (1 - 2 * np.minimum(d, 0.49 * ndim) / ndim)
        variance = variances[:, 0, 0] / self.block_cells**2 * shrinkage
        if self.method == "known":
            # Removing the sample mean took this share out of the blocks' variance.
            variance /= 1 - shrinkage
        return Outcome(distance / np.sqrt(variance))

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        return (
            NormalRatio(float(outcome.details["correlation"][row]))
            if self.method == "delta"
            else Normal(2)
        )
