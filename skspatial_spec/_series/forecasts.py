"""The forecast of a series by a mixture of a few simple models.

One best model is too sure of itself, and carries its line on for ever. So a local level, a damped
trend and a season that drifts get equal weights. A rival, such as an autoregression, takes from
them the weight that its BIC earns. Each model is itself averaged over its coefficients.
"""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg, special
from sklearn.base import clone

from .._checks import warn_unreliable
from .._families.family import Family
from .._field.field import Field, as_field, interpolated
from .._lattice.boxcox import BoxCox, Predictive
from .._precision.fit import Settings, fit_likelihood, mask_of
from .._trend.terms import TrendTerms, shift_name
from .._typing import Array
from ..models import ARIMA, ARMA, SpectralModel
from .grid import LOCAL_LEVEL, CoefficientGrid

#: The shortest series that is forecast.
FEWEST = 8
#: Exponential smoothing's weights for the level and, as a share of that, for the slope; and the
#: damping. The last pair lets a line that is beyond doubt go on.
_LEVELS = (1.2, 1, 0.7, 0.4, 0.15)
_SLOPES = ((0.03, 0.9), (0.15, 0.9), (0.5, 0.9), (0.1, 0.998))
#: The damped trend as an ARIMA(1,1,2).
_DAMPED = [(p, a + p * a * b - 1 - p, (1 - a) * p) for a in _LEVELS for b, p in _SLOPES]
_AIRLINE = list(product((0.1, -0.25, -0.6, -0.88), (-0.3, -0.6, -0.85)))
#: A season's pattern may drift if it has been seen so often, and is no longer than this.
_DRIFT_CYCLES, _LONGEST_DRIFT = 3, 400
#: A line whose t statistic is this is as likely to stop as to go on.
_EVEN_ODDS = 2.0
#: So many rows of coefficients predict for a model, if they have this share of the best's weight.
_ROWS, _NEGLIGIBLE = 4, 0.1
#: In fewer values, a stationary model about a line often beats a random walk by chance.
_RIVAL_VALUES = 40
#: A member with less weight is left out.
_LEAST_WEIGHT = 0.02
#: Beyond so many steps, the errors come from this many draws.
_DRAWS = 1000


@dataclass(frozen=True)
class Forecast:
    """The predictions on the data's scale, and what made them."""

    law: Predictive
    weights: dict[str, float]
    scale: BoxCox

    def within(self, low: float, high: float = math.inf) -> "Forecast":
        held = Predictive(*(np.clip(x, low, high) for x in self.law))._replace(std=self.law.std)
        if count := np.count_nonzero(held.median != self.law.median):
            warn_unreliable(
                f"{count} forecasts were held between {low:g} and {high:g}, as the data are. The "
                "model does not know of that bound, so doubt it there."
            )
        return replace(self, law=held)

    @property
    def method(self) -> str:
        named = [f"{name} ({weight:.0%})" for name, weight in self.weights.items()]
        models = (
            f"{', '.join(named[:-1])} and {named[-1]}" if named[1:] else next(iter(self.weights))
        )
        return models + f", fitted to {self.scale.description}" * (self.scale.power != 1)


@dataclass(frozen=True)
class _Member:
    name: str
    family: Family
    thetas: Iterable[object]
    #: Whether the rows stand for the estimate's law, and so are not to be weighted by likelihood.
    spread: bool = False


class _Future:
    """A series with its future as gaps, and its trend with and without the polynomial."""

    def __init__(self, past: Field, terms: TrendTerms, steps: int):
        self.past, self.steps = past, steps
        self.field = as_field(np.pad(past.values, (0, steps), constant_values=np.nan))
        self.shifts = {shift_name(cell) for cell in terms.shifts or ()}
        self.design = terms._design_for(self.field)
        self.flat = (
            clone(terms).set_params(degree=0)._design_for(self.field) if terms.degree else None
        )

    def grid(self, member: _Member, line: bool = True) -> CoefficientGrid:
        design = self.design if line else self.flat or self.design
        return CoefficientGrid(self.field, design, member.family, member.thetas)

    def with_and_without_line(self, member: _Member, full: CoefficientGrid) -> list["_Part"]:
        if self.flat is None:
            return [_Part(member.name, member, full, 1.0)]
        row = int(full.deviances.argmin())
        line = np.linspace(-1, 1, len(self.field.values))[mask_of(self.field)]
        flat = CoefficientGrid(self.field, self.flat, member.family, member.thetas, line)
        dof = full.regression.problem.dof
        stops = _EVEN_ODDS**2 / (_EVEN_ODDS**2 + dof * math.expm1(flat.gains[row] / dof))
        return [
            _Part(f"{member.name} with a line", member, full, 1 - stops),
            _Part(member.name, member, flat, stops),
        ]

    def moments(self, part: "_Part") -> tuple[Array, Array]:
        weights = part.grid.weights
        if part.member.spread:
            rows, weights = np.arange(len(weights)), np.ones(len(weights))
        else:
            rows = np.argsort(-weights)[:_ROWS]
            rows = rows[weights[rows] > _NEGLIGIBLE * weights.max()]
        gaps = len(self.field.values) - self.field.n_observed
        ahead, rng, found = np.arange(gaps - self.steps, gaps), np.random.default_rng(0), []
        for posterior in map(part.grid.posterior, rows.tolist()):
            regression = posterior.regression
            variance = regression.sigma2(posterior.profile) * posterior.variance(ahead, _DRAWS, rng)
            # The level may shift again, as often and as far as it has.
            shifts = [regression.design.names[k] in self.shifts for k in regression.kept]
            sizes = posterior.coef[len(regression.null) :][np.array(shifts, bool)]
            variance += np.arange(1, self.steps + 1) * np.sum(sizes**2) / len(self.past.values)
            found.append((posterior.predict()[ahead], variance))
        return _mixed(found, weights[rows])


@dataclass(frozen=True)
class _Part:
    name: str
    member: _Member
    grid: CoefficientGrid
    weight: float


def _mixed(moments: list[tuple[Array, Array]], weights: Array) -> tuple[Array, Array]:
    """The mean and variance of a mixture, which includes its parts' disagreement."""
    (means, variances), weights = np.swapaxes(moments, 0, 1), weights / weights.sum()
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2)


def forecast_series(
    past: Field,
    terms: TrendTerms,
    steps: int,
    scale: BoxCox,
    level: float = 0.95,
    rival: tuple[str, SpectralModel] | None = None,
) -> Forecast:
    """``rival`` is a named model to take the place of the autoregression."""
    future = _Future(scale.of(past), terms, steps)
    parts = _parts(future, terms, rival)
    parts = [part for part in parts if part.weight >= _LEAST_WEIGHT]
    cells = len(past.values) + np.arange(steps)
    if not parts[0].grid.regression.predictable(cells).all():
        warn_unreliable("Some seasons were never observed, so their forecasts are only a guess.")
    weights = np.array([part.weight for part in parts])
    mean, variance = _mixed([future.moments(part) for part in parts], weights)
    dof = min(part.grid.regression.problem.dof for part in parts)
    shares: dict[str, float] = {}
    for k in np.argsort(-weights, kind="stable"):
        shares[parts[k].name] = shares.get(parts[k].name, 0) + float(weights[k] / weights.sum())
    return Forecast(scale.back(mean, variance, level, dof), shares, scale)


def _parts(
    future: _Future, terms: TrendTerms, rival: tuple[str, SpectralModel] | None
) -> list[_Part]:
    local = _Member("ARIMA(0,1,1)", ARIMA(0, 1, 1)._bind(1), LOCAL_LEVEL)
    drifting = future.grid(local)
    others = [_Member("damped ARIMA(1,1,2)", ARIMA(1, 1, 2)._bind(1), _DAMPED)]
    longest = min(len(future.past.values) / _DRIFT_CYCLES, _LONGEST_DRIFT)
    if s := max((int(p) for p, _ in terms._seasons() if p % 1 == 0 and p <= longest), default=0):
        airline = ARIMA(0, 1, 1, (0, 1, 1, s))._bind(1)
        others.append(_Member(f"ARIMA(0,1,1)(0,1,1){s}", airline, _AIRLINE))
    # The local level counts twice: with its drift and without.
    count, share, parts = 2 + len(others), 0.0, []
    # A rival that takes differences says nothing against the others, and so earns no more weight.
    earns = future.past.n_observed >= _RIVAL_VALUES and not (rival and rival[1]._bind(1).n_lost)
    if rival or earns:
        # A series may be too short for any model but the first.
        with contextlib.suppress(ValueError):
            member = _fitted(future, *rival) if rival else _autoregression(future)
            grid = future.grid(member)
            # Its prior is that of one more member, and a named one keeps at least that.
            earned = earns * float(special.expit((drifting.bic - grid.bic) / 2 - math.log(count)))
            if (share := max(earned, bool(rival) / (count + 1))) >= _LEAST_WEIGHT:
                parts += _scaled(future.with_and_without_line(member, grid), share)
    if (each := (1 - share) / count) >= _LEAST_WEIGHT or not parts:
        parts += _scaled(future.with_and_without_line(local, drifting), 2 * each)
        for member in others:
            with contextlib.suppress(ValueError):
                parts.append(_Part(member.name, member, future.grid(member, line=False), each))
    return parts


def _scaled(parts: list[_Part], factor: float) -> list[_Part]:
    return [replace(part, weight=part.weight * factor) for part in parts]


def _autoregression(future: _Future) -> _Member:
    """By least squares on the trend's residuals, of the order that BIC chooses."""
    observed = mask_of(future.past)
    residuals = future.design(np.nan_to_num(future.field.values)[None])[0, : len(observed)]
    series = interpolated(residuals, observed)
    most = min(int(2 * math.log(len(series))), len(series) // 8)
    lagged = np.lib.stride_tricks.sliding_window_view(series, most + 1)[:, ::-1]
    root = linalg.qr(np.roll(lagged, -1, axis=1), mode="r")[0][: most + 1]
    squares = np.cumsum(root[::-1, -1] ** 2)[::-1]
    n = len(lagged)
    p = int(np.argmin(n * np.log(squares + 1e-300) + np.arange(most + 1) * math.log(n)))
    name = f"ARMA({p},0)" if p else "white noise"
    if p and not observed.all():
        # Lines across the gaps inflate the correlations, so the likelihood gives the coefficients.
        return _fitted(future, name, ARMA(p, 0))
    inverse = np.linalg.inv(root[:p, :p])
    covariance = squares[p] / (n - p) * inverse @ inverse.T
    family = ARMA(p, 0)._bind(1)
    return _Member(name, family, _around(family, inverse @ root[:p, -1], covariance), True)


def _fitted(future: _Future, name: str, model: SpectralModel) -> _Member:
    family = model._bind_differences() or model._bind(1)
    settings = Settings(restricted=True, solver="auto", max_iter=60, refined=False)
    fit = fit_likelihood(family, future.field, future.design, settings)
    return _Member(name, family, _around(family, fit.posterior.theta, fit.covariance[1:, 1:]), True)


def _around(family: Family, theta: Array, covariance: Array) -> Array:
    """Sigma points, which have the estimate's variance in the two directions least well known."""
    variances, directions = (x[..., -2:] for x in np.linalg.eigh(covariance))
    steps = np.zeros((len(variances), len(theta)))
    steps[:, family.free] = (directions * np.sqrt(np.abs(variances) * (len(variances) + 0.5))).T
    points = theta + np.vstack([np.zeros(len(theta)), steps, -steps])
    if not (inside := family.admissible(points))[0]:
        raise ValueError("The estimate is not stationary.")
    return points[inside]
