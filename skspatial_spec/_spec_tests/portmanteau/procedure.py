"""The statistics of ``PortmanteauTest``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._estimators.base import BaseWhittleEstimator
from ..._estimators.common import BaseModelEstimator, as_model
from ..._field.field import Field, to_floats
from ..._linalg import gram, inverse_root, matvec, orthonormal
from ..._spectral.residuals import prediction_errors, prediction_weights
from ..._trend.regression import regression_errors
from ..._typing import Array
from ..directions import (
    aimed_law,
    aimed_statistic,
    check_side,
    require_df,
    whitened_statistic,
)
from ..laws import NestedChiSquare, NullLaw, Scaled, WeightedChiSquare, chi_square_minus_log_p
from ..model_test import Fit, ModelProcedure
from ..procedure import Case, Outcome
from .correlations import FrequencyDomain, LagVectors, TimeDomain, lags_within
from .options import (
    CLASSICAL,
    PortmanteauOptions,
    choose_residuals,
    given_coefficients,
    lag_radii,
    robust_bandwidth,
)
from .projection import (
    Split,
    lag_weights,
    nested_statistics,
    project_off,
    robust_statistic,
    standardised_correlations,
)
from .volatility import garch_deviations, read_volatility

#: At ten lags an MA(1) passes this at 0.9, which is where Ljung-Box begins to reject too often.
_MAX_WEIGHT_BEYOND = 0.3


class PortmanteauProcedure(ModelProcedure):
    bounds_misfit = True

    def __init__(self, options: PortmanteauOptions, case: Case):
        super().__init__(options, case)
        self.side = check_side(options.side)
        # The LM statistic relies on the estimating equations' being solved.
        self.full_refit |= options.method == "lm"
        self.options, self.smooth, fitter = options, case.smooth, self.fitter
        self.trend = case.residuals.trend
        self.regressors, self.theta = self.trend.regressors, None
        if case.exact:
            if options.mean is not None:
                raise ValueError(
                    "mean= cannot be used with a likelihood fit or an integrated model."
                )
            # The classical statistics are those of the innovations as they stand.
            self.theta = fitter.family.default[None] if options.method in CLASSICAL else None
        elif (given := given_coefficients(options, fitter.family)) is not None:
            self.theta = given[None]
        # The taper that a smooth series gets by default serves the estimate alone.
        bare = case.exact is not None or not isinstance(options.model, BaseModelEstimator)
        self.residuals = choose_residuals(options, case, fitter.periodogram.raw or bare)
        self.aimed = options.alternative is not None or options.weights is not None
        self.radii = lag_radii(options, fitter.shape, len(fitter.family.free), self.residuals)
        self.searching = len(self.radii) > 1 and not self.aimed
        self.domain: TimeDomain | FrequencyDomain
        if self.residuals == "frequency":
            self.lags = lags_within(self.radii[-1], fitter.shape)
            self.domain = FrequencyDomain(fitter, self.lags)
        else:
            self.lags = np.arange(1, int(self.radii[-1]) + 1)[:, None]
            self.domain = TimeDomain(
                fitter, self.lags, self.residuals, self.regressors, self._volatility(case)
            )
        lengths = (self.lags**2).sum(axis=1)
        self.counts = [int(np.sum(lengths <= r**2 + 1e-9)) for r in self.radii]
        if options.alternative is not None:
            self.direction = self.aim(options.alternative)
        elif options.weights is not None:
            self.own_weights = self._read_weights(options.weights)
        self.prefers_asymptotics = options.method in CLASSICAL
        scaled = options.volatility is not None
        self.adapts_law = not (options.robust or scaled or options.method in CLASSICAL)
        self.bandwidth = robust_bandwidth(options, fitter.shape[0])
        if options.robust:
            self.no_bootstrap = (
                f"robust={options.robust!r} has its own law for heteroskedasticity (without it, "
                "the default bootstrap allows for that)"
            )
        elif scaled:
            self.no_bootstrap = "resampling the residuals would part them from their volatility"
        elif self.regressors is not None:
            self.no_bootstrap = (
                "resampling the residuals would destroy any feedback to the regressors"
            )

    def _volatility(self, case: Case) -> Callable[[Array], Array] | None:
        if self.options.volatility is None:
            return None
        skipped = case.exact.skipped if case.exact else 0
        given = read_volatility(self.options.volatility, case.field.shape[0] + skipped)
        return garch_deviations if given is None else lambda _: given[skipped:]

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

    def errors(self, case: Case) -> Field:
        if self.regressors is None or not self.fitter.family.names:
            return case.field
        return case.field.holding(
            regression_errors(case.field.values, self.regressors, self._whiten)
        )

    def _whiten(self, errors: Array, rows: Array) -> Array:
        theta = self.estimate(errors[None] / errors.std()).theta
        weights = prediction_weights(self.fitter.family, theta, len(errors))
        return prediction_errors(weights, rows, self.smooth)

    def values(self, field: Field) -> Array:
        values, mean, scale = field.standardised()
        return values if self.options.mean is None else values + (mean - self.options.mean) / scale

    def estimate(self, fields: Array) -> Fit:
        return super().estimate(fields) if self.theta is None else self.at(fields, self.theta)

    def fit_estimator(
        self, field: Field, fitted: BaseWhittleEstimator | None
    ) -> tuple[BaseModelEstimator, Fit]:
        if self.theta is not None and fitted is None and not self.exact:
            fixed = dict(zip(self.fitter.family.names, self.theta[0].tolist(), strict=True))
            self.estimator.set_params(model=as_model(self.estimator).set_params(fixed=fixed))
            fitted = self.estimator.fit(field)
        return super().fit_estimator(field, fitted)

    def measure(self, fields: Array, fit: Fit, detailed: bool = False) -> Outcome:
        vectors = self.domain.vectors(fields, fit)
        outcome = self._aimed(vectors, fit) if self.aimed else None
        if outcome is not None and detailed:
            outcome.details["nuisance"] = vectors.nuisance.copy()
        heads = self.domain.split(vectors.data), self.domain.split(vectors.nuisance)
        split = Split(*heads, vectors.data, vectors.nuisance)
        if outcome is None:
            statistics, dfs = self._by_radius(split, vectors)
            outcome = Outcome(
                statistics[:, 0], {"df": dfs[:, 0], "dfs": dfs, "choice": np.zeros(len(dfs), int)}
            )
            if self.searching:
                minus_log_p = chi_square_minus_log_p(statistics, dfs)
                choice = minus_log_p.argmax(axis=1)
                outcome.statistic = minus_log_p.max(axis=1)
                outcome.details.update(choice=choice, df=dfs[np.arange(len(dfs)), choice])
        if detailed:
            require_df(outcome.details["df"][0])
            outcome.details.update(lags=self.lags, radii=np.array(self.radii))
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
                        robust_statistic(lag_weights(split, row, count), errors, 0, self.bandwidth)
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

    def _weights(self, theta: Array) -> Array:
        if self.options.alternative is None:
            return self.own_weights
        return self.domain.by_lag(self.direction(self.domain.grid, theta))

    def _aimed(self, vectors: LagVectors, fit: Fit) -> Outcome:
        options, weights = self.options, self._weights(fit.theta)
        projected = project_off(weights, vectors.nuisance)
        floor = 1e-20 * (weights**2).sum(axis=-1)
        outcome = aimed_statistic(projected, vectors.data, floor, self.side)
        if options.method == "lm":
            unit = 1 / np.sqrt(np.maximum(floor * 1e20, 1e-300))[..., None]
            return _multiplier(
                gram(projected * unit), matvec(weights * unit, vectors.data), self.side
            )
        if options.robust:
            assert vectors.residuals is not None
            bases = np.broadcast_to(
                orthonormal(projected, floor), (len(vectors.data), *projected.shape[1:])
            )
            pairs = zip(bases, vectors.residuals, strict=True)
            outcome.statistic = np.array(
                [robust_statistic(*pair, self.side, self.bandwidth)[0] for pair in pairs]
            )
        return outcome

    def doubt(self, estimator: BaseWhittleEstimator) -> str | None:
        method = self.options.method
        family = self.exact.posterior.solver.family if self.exact else self.fitter.family
        if method in CLASSICAL and len(family.free):
            if self.smooth:
                return "the series is too persistent for the classical degrees of freedom"
            weights = prediction_weights(family, estimator.coef_[None], self.fitter.shape[0])
            if np.abs(weights[0, len(self.lags) + 1 :]).max(initial=0) > _MAX_WEIGHT_BEYOND:
                return (
                    "the model's predictions reach far beyond max_lag, as near a moving average's "
                    "unit root, so the classical degrees of freedom are too few"
                )
        if self.smooth and self.residuals == "time":
            return "the series is so smooth that residuals='time' begins with outliers"
        if method == "lm" and self.residuals != "frequency" and len(family.free):
            return "the LM statistic of time-domain residuals can be far from chi-square"
        if method == "lm" and self.fitter is not self.estimating:
            return "the LM statistic needs an estimate that minimises Whittle's objective"
        return super().doubt(estimator)

    def law(self, outcome: Outcome, row: int) -> NullLaw:
        if self.searching:
            return NestedChiSquare(tuple(outcome.details["dfs"][row].tolist()))
        return aimed_law(outcome.details["df"][row], self.side)

    def uneven_law(self, outcome: Outcome, row: int, theta: Array, variances: Array) -> NullLaw:
        details = outcome.details
        if self.aimed:
            nuisance = details["nuisance"][min(row, len(details["nuisance"]) - 1)]
            weights = self._weights(theta[None])
            basis = orthonormal(project_off(weights, nuisance[None]), 1e-20 * (weights**2).sum(-1))
            spread = np.sqrt(variances[tuple(self.domain.all_lags()[0].T)])
            terms = np.linalg.eigvalsh(gram(basis[0] * spread))[::-1][: details["df"][row]]
        else:
            # Where the scores absorb some of the lags, those are the shortest.
            own, dfs = variances[tuple(self.lags.T)], details["dfs"][row].tolist()
            terms = np.empty(0)
            for count, df in zip(self.counts, dfs, strict=True):
                terms = np.append(terms, own[count - max(df - len(terms), 0) : count])
        terms = np.maximum(terms, 1e-12)
        if self.searching:
            return NestedChiSquare(tuple(dfs), tuple(terms.tolist()))
        if require_df(len(terms)) == 1:
            return Scaled(self.law(outcome, row), float(terms[0] ** (0.5 if self.side else 1)))
        return WeightedChiSquare(tuple(terms.tolist()))


def _multiplier(variance: Array, score: Array, side: int) -> Outcome:
    """The LM statistic: the unprojected score against the projected weights' variance."""
    values, vectors = np.linalg.eigh(variance)
    kept = values > 1e-10
    root = (kept / np.sqrt(np.where(kept, values, 1.0)))[..., None] * vectors.swapaxes(1, 2)
    return whitened_statistic(root, score, side)
