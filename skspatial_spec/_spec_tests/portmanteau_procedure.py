"""The statistics of ``PortmanteauTest``."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._estimators.fitter import Fitter
from .._estimators.residuals import fine_length, prediction_filter
from .._lattice.field import to_floats
from .._lattice.frequencies import fourier_grid
from .._linalg import gram, inverse_root, matvec, orthonormal
from .._typing import Array
from .correlations import FrequencyDomain, LagVectors, TimeDomain, lags_within
from .directions import Direction, aimed_law, aimed_statistic, require_df, whitened_statistic
from .laws import NestedChiSquare, NullLaw, chi_square_surprise
from .procedure import Fit, ModelProcedure, Outcome
from .projection import (
    Split,
    lag_weights,
    nested_statistics,
    project_off,
    robust_statistic,
    standardised_correlations,
)

CLASSICAL = ("ljung-box", "box-pierce")
_FIELD_RADII = (1.5, 2.0, 3.0, 4.0)
_SERIES_LAGS = (1, 2, 4, 8, 16)
#: The most cells in the box that holds a field's lags.
_MAX_BOX = 100_000


@dataclass
class Options:
    """The checked parameters of the test."""

    max_lag: Any
    method: str
    alternative: Any
    weights: Any
    side: int
    robust: bool
    residuals: str
    regressors: Array | None
    #: Coefficients that were estimated elsewhere.
    theta: Array | None


class PortmanteauProcedure(ModelProcedure):
    def __init__(self, fitter: Fitter, full_refit: bool, options: Options):
        # The LM statistic relies on the estimating equations' being solved.
        super().__init__(fitter, full_refit or options.method == "lm")
        self.options = options
        self.aimed = options.alternative is not None or options.weights is not None
        self.radii = self._radii()
        self.searching = len(self.radii) > 1 and not self.aimed
        self.domain: TimeDomain | FrequencyDomain
        if options.residuals == "frequency":
            self.lags = lags_within(self.radii[-1], fitter.shape)
            self.domain = FrequencyDomain(fitter, self.lags)
        else:
            self.lags = np.arange(1, int(self.radii[-1]) + 1)[:, None]
            self.domain = TimeDomain(fitter, self.lags, options.residuals, options.regressors)
        lengths = (self.lags**2).sum(axis=1)
        self.counts = [int(np.sum(lengths <= r**2 + 1e-9)) for r in self.radii]
        if options.alternative is not None:
            self.direction = Direction(options.alternative, fitter.family)
        elif options.weights is not None:
            self.own_weights = self._read_weights(options.weights)
        self.prefers_asymptotics = options.method in CLASSICAL
        if options.robust or options.regressors is not None:
            lost = (
                "conditional heteroskedasticity" if options.robust else "feedback to the regressors"
            )
            self.no_bootstrap = f"resampling the residuals would destroy any {lost}"

    def _radii(self) -> list[float]:
        shape, max_lag = self.fitter.shape, self.options.max_lag
        estimated = len(self.fitter.family.free)
        if isinstance(max_lag, str) and max_lag == "auto":
            if len(shape) > 1:
                return list(_FIELD_RADII)
            if self.options.method in CLASSICAL:
                return [max(min(10, shape[0] // 5), estimated + 3)]
            return [m for m in _SERIES_LAGS if m == 1 or 4 * m <= shape[0]]
        whole = len(shape) > 1 or (isinstance(max_lag, Real) and float(max_lag).is_integer())
        if (
            isinstance(max_lag, bool)
            or not isinstance(max_lag, Real)
            or not float(max_lag) >= 1
            or not whole
        ):
            raise ValueError(
                f"max_lag must be 'auto' or at least 1, and whole for a series; got {max_lag!r}."
            )
        radius = float(max_lag)
        most = max(shape) // 2 if self.options.residuals == "frequency" else shape[0] - 1
        if radius > most:
            raise ValueError(
                f"max_lag={max_lag} is too long for data of shape {shape}, which allow at most "
                f"{most}. Use a shorter lag, or 'auto'."
            )
        if len(shape) > 1 and math.prod(min(2 * radius + 1, n) for n in shape) > _MAX_BOX:
            raise ValueError(
                f"max_lag={max_lag} covers far too many lags for any power. Use a shorter one."
            )
        return [radius]

    def _read_weights(self, weights: Any) -> Array:
        lags, counted = self.domain.all_lags()
        series = lags.shape[1] == 1
        if callable(weights):
            given = to_floats(weights(lags[counted, 0] if series else lags[counted]), "weights")
            valid = given.shape[:1] == (counted.sum(),)
        else:
            given = np.atleast_1d(to_floats(weights, "weights"))
            valid = series and 0 < len(given) <= lags.max()
            if valid:
                padding = np.zeros((lags.max() - len(given), *given.shape[1:]))
                given = np.concatenate([given, padding])[lags[counted, 0] - 1]
        if not valid or given.ndim > 2 or not np.isfinite(given).all():
            raise ValueError(
                "weights must be a function that gives one finite row for each lag or, for a "
                "series, an array with a row for each of the lags 1, 2, ..., within the series' "
                "length."
            )
        out = np.zeros((1, given.size // len(given), len(lags)))
        out[0][:, counted] = given.reshape(len(given), -1).T
        return out

    def estimate(self, fields: Array) -> Fit:
        theta = self.options.theta
        return super().estimate(fields) if theta is None else self.at(fields, theta)

    def measure(self, fields: Array, fit: Fit, detailed: bool = False) -> Outcome:
        vectors = self.domain.vectors(fields, fit)
        outcome = self._aimed(vectors, fit) if self.aimed else None
        heads = self.domain.split(vectors.data), self.domain.split(vectors.nuisance)
        split = Split(*heads, vectors.data, vectors.nuisance)
        if outcome is None:
            statistics, dfs = self._by_radius(split, vectors)
            outcome = Outcome(
                statistics[:, 0], {"df": dfs[:, 0], "dfs": dfs, "choice": np.zeros(len(dfs), int)}
            )
            if self.searching:
                surprise = chi_square_surprise(statistics, dfs)
                choice = surprise.argmax(axis=1)
                outcome.statistic = surprise.max(axis=1)
                outcome.details.update(choice=choice, df=dfs[np.arange(len(dfs)), choice])
        if detailed:
            require_df(outcome.details["df"][0])
            outcome.details["correlations"] = split.data[0] * self.domain.to_correlation
            outcome.details["zscores"] = standardised_correlations(split)
        return outcome

    def _by_radius(self, split: Split, vectors: LagVectors) -> tuple[Array, Array]:
        options = self.options
        if options.method in CLASSICAL:
            n = self.fitter.periodogram.size
            squares = (split.data * self.domain.to_correlation) ** 2
            factors = n * (n + 2) / (n - self.lags[:, 0]) if options.method == "ljung-box" else n
            df = len(self.lags) - len(self.fitter.family.free)
            return (squares * factors).sum(axis=1, keepdims=True), np.full((len(squares), 1), df)
        if options.robust:
            assert vectors.residuals is not None
            results = np.array(
                [
                    [
                        robust_statistic(lag_weights(split, row, count), errors, 0)
                        for count in self.counts
                    ]
                    for row, errors in enumerate(vectors.residuals)
                ]
            )
            return results[..., 0], results[..., 1].astype(int)
        if options.method == "transformed":
            return nested_statistics(split, self.counts)
        basis = inverse_root(split.moments([0])[:, 0, :-1, :-1]) @ split.nuisance
        pairs = [
            _multiplier(np.eye(k) - gram(basis[..., :k].swapaxes(1, 2)), split.data[:, :k], 0)
            for k in self.counts
        ]
        return np.column_stack([p.statistic for p in pairs]), np.column_stack(
            [p.details["df"] for p in pairs]
        )

    def _aimed(self, vectors: LagVectors, fit: Fit) -> Outcome:
        options = self.options
        if options.alternative is None:
            weights = self.own_weights
        else:
            weights = self.domain.by_lag(self.direction(self.domain.grid, fit.theta))
        projected = project_off(weights, vectors.nuisance)
        floor = 1e-20 * (weights**2).sum(axis=-1)
        outcome = aimed_statistic(projected, vectors.data, floor, options.side)
        if options.method == "lm":
            unit = 1 / np.sqrt(np.maximum(floor * 1e20, 1e-300))[..., None]
            return _multiplier(
                gram(projected * unit), matvec(weights * unit, vectors.data), options.side
            )
        if options.robust:
            assert vectors.residuals is not None
            bases = np.broadcast_to(
                orthonormal(projected, floor), (len(vectors.data), *projected.shape[1:])
            )
            pairs = zip(bases, vectors.residuals, strict=True)
            outcome.statistic = np.array(
                [robust_statistic(*pair, options.side)[0] for pair in pairs]
            )
        return outcome

    def weight_beyond_lags(self, theta: Array) -> float:
        """The largest weight that a series' predictions give to a lag that is not tested."""
        (n,) = self.fitter.shape
        spectrum = self.fitter.family.evaluate(theta[None], fourier_grid((fine_length(n),)))[0]
        return float(np.abs(prediction_filter(spectrum, n)[0, len(self.lags) + 1 :]).max(initial=0))

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        if self.searching:
            return NestedChiSquare(tuple(outcome.details["dfs"][row].tolist()))
        return aimed_law(outcome.details["df"][row], self.options.side)


def _multiplier(variance: Array, score: Array, side: int) -> Outcome:
    """The LM statistic: the unprojected score against the projected weights' variance."""
    values, vectors = np.linalg.eigh(variance)
    kept = values > 1e-10
    root = (kept / np.sqrt(np.where(kept, values, 1.0)))[..., None] * vectors.swapaxes(1, 2)
    return whitened_statistic(root, score, side)
