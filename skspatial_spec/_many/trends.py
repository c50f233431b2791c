"""The REML trend of many series with AR(1) errors, each with gaps of its own.

The solvers are set up for one mask. Here the mask varies along the batch, which only AR(1) makes
cheap: whatever the gaps, each value depends on the past through the last one observed.
"""

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from .._estimators.common import as_model
from .._estimators.likelihood import LikelihoodEstimator
from .._field.field import as_field
from .._lattice.frequencies import fourier_grid, fourier_weights
from .._linalg import dot, inverse_root, matvec, orthonormal
from .._optimiser import Region, minimise
from .._trend.design import Design
from .._trend.removed import Removed
from .._typing import Array, Shape
from ..models import ARMA
from .whittle import Batch

#: The fewest values to which the estimator fits AR(1).
FEWEST = 10
#: A series with terms that its gaps leave this collinear gets a single fit.
_COLLINEAR = 1e-8


def takes(last: BaseEstimator, shape: Shape) -> bool:
    if type(last) is not LikelihoodEstimator or len(shape) > 1:
        return False
    usual = LikelihoodEstimator(ARMA(1, 0), detrender=last.detrender, variance=last.variance)
    others = (name for name in usual.get_params(deep=False) if name != "model")
    return as_model(last) == usual.model and all(
        getattr(last, name) is getattr(usual, name) or getattr(last, name) == getattr(usual, name)
        for name in others
    )


class _Series:
    """Rows of terms and then the data, for each series, with zeros in its gaps."""

    def __init__(self, rows: Array, observed: Array):
        self.rows, self.observed, time = rows, observed, np.arange(observed.shape[1])
        latest = np.maximum.accumulate(np.where(observed, time, -1), axis=1)
        self.before = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        #: The steps since the last observed value. The first value has none, and gets zero.
        self.steps = np.where(self.before < 0, 0, time - self.before)
        self.lagged = np.take_along_axis(rows, self.before[:, None], axis=2)
        self.dof = observed.sum(axis=1) - rows.shape[1] + 1

    def filter(self, rho: Array, which: Array) -> tuple[Array, Array]:
        """The weight of the last observed value, and one over the deviation of what it leaves."""
        steps = self.steps[which]
        powers = np.cumprod(np.repeat(rho[:, None], steps.max(), axis=1), axis=1)
        weights = np.take_along_axis(np.pad(powers, ((0, 0), (1, 0))), steps, axis=1)
        return weights, np.sqrt((1 - rho[:, None] ** 2) / (1 - weights**2))

    def white(self, rho: Array, which: Array) -> tuple[Array, Array]:
        """The whitened rows, and the log determinant of the covariance."""
        weights, gains = self.filter(rho, which)
        seen = self.observed[which]
        white = (self.rows[which] - weights[:, None] * self.lagged[which]) * (gains * seen)[:, None]
        return white, -2 * np.sum(np.log(gains) * seen, axis=1)

    def deviance(self, rho: Array, which: Array) -> Array:
        white, logdet = self.white(rho, which)
        logs = 2 * np.log(np.einsum("bii->bi", np.linalg.cholesky(white @ white.swapaxes(1, 2))))
        return np.asarray(self.dof[which] * logs[:, -1] + logdet + logs[:, :-1].sum(axis=1))

    def objective(self, theta: Array, which: Array) -> tuple[Array, Array, Array]:
        rho, dof = theta[:, 0], self.dof[which]
        step = 1e-4 * np.sqrt(1 - rho**2) * np.minimum(1, 1e3 * (1 - rho**2))
        down, up = (self.deviance(rho + k * step, which) / dof for k in (-1, 1))
        slope, information = (up - down) / (2 * step), 2 / (1 - rho**2)
        return (up + down) / 2, slope[:, None], information[:, None, None]

    def curvature(self, rho: Array) -> Array:
        """The observed one where it is positive, and else Whittle's, as in ``Solver.settled``."""
        every, size = np.arange(len(rho)), (self.observed.shape[1] + 1,)
        scores = ARMA(1, 0)._bind(1).evaluate(rho[:, None], fourier_grid(size))[1][:, 0]
        weights = fourier_weights(size)
        rough = self.dof * ((scores - (scores @ weights)[:, None]) ** 2 @ weights)
        step = 5e-3 / np.sqrt(rough + 1)
        step = np.where(rho + 4 * step < 1, step, -step / 2)
        here, once, twice = (self.deviance(rho + k * step, every) for k in range(3))
        observed = (twice - 2 * once + here) / step**2
        return np.where(observed > 0, observed, rough)

    def change(self, rho: Array, root: Array, basis: Array) -> tuple[Array, Array, Array]:
        """The covariance's derivative in rho, whitened: ``basis`` times it, and its first traces.

        With the filter W that matrix is ``-(G + G')``, for ``G = dW / W``. G takes innovations to
        ``own`` times themselves, less ``past`` times the last value that they have built up.
        """
        every, r = np.arange(len(rho)), rho[:, None]
        weights, gains = self.filter(rho, every)
        slopes = self.steps * r ** np.maximum(self.steps - 1, 0) * self.observed
        own = (weights * slopes / (1 - weights**2) - r / (1 - r**2)) * self.observed
        past = gains * slopes
        pulls = np.ascontiguousarray((past[:, None] * basis).transpose(2, 1, 0))
        total, pending = np.zeros((2, *pulls.shape[1:]))
        for t, seen in reversed(list(enumerate(self.observed.T))):
            total = total + pending * seen
            pending, pulls[t] = np.where(seen, pulls[t], pending), total * seen
            total = total * rho
        pushed = past[:, None] * (root @ self.lagged[:, :-1]) - 2 * own[:, None] * basis
        pushed += pulls.transpose(2, 1, 0) / gains[:, None]
        return pushed, -2 * own.sum(axis=1), 4 * dot(own, own) + 2 * dot(past, past) / (1 - rho**2)


def _terms(last: LikelihoodEstimator, length: int) -> tuple[Design, Array]:
    design = last._terms()._design_for(as_field(np.arange(length, dtype=float)))
    return design, design.columns()[design.kept]


def _rows(terms: Array, samples: Array) -> tuple[Array, Array, Array]:
    """The terms and then each standardised series, with zeros in its gaps; its mean and scale."""
    observed = ~np.isnan(samples)
    means = np.nansum(samples, axis=1) / np.maximum(observed.sum(axis=1), 1)
    values = np.where(observed, samples - means[:, None], 0)
    scales = np.sqrt(np.sum(values**2, axis=1) / np.maximum(observed.sum(axis=1), 1))
    values /= np.where(scales > 0, scales, 1)[:, None]
    return np.concatenate([terms * observed[:, None], values[:, None]], axis=1), means, scales


def batch(last: LikelihoodEstimator, samples: Array) -> Batch:
    (design, terms), observed = _terms(last, samples.shape[1]), ~np.isnan(samples)
    rows, means, scales = _rows(terms, samples)
    plain = observed.sum(axis=1) >= max(FEWEST, len(terms) + 4)
    plain &= np.linalg.eigvalsh(rows @ rows.swapaxes(1, 2))[:, 0] > _COLLINEAR * len(terms[0])
    # Where an earlier step has removed more than these terms, a single fit allows for that.
    for k in np.flatnonzero(plain & (np.abs(means) < 1e-3 * scales)).tolist():
        removed = Removed.of(as_field(samples[k]))
        plain[k] = not removed.groups and removed.degree <= design.degree
    if not plain.any():
        return np.flatnonzero(plain), {}
    series, means, scales = _Series(rows[plain], observed[plain]), means[plain], scales[plain]
    every, region = np.arange(plain.sum()), Region(ARMA(1, 0)._bind(1), samples.shape[1:])
    starts = np.linspace(-0.8, 0.8, 5)
    first = np.argmin([series.deviance(np.full(len(every), x), every) for x in starts], axis=0)
    solution = minimise(series.objective, starts[first][:, None], region, last.max_iter, 1e-9)
    rho = solution.theta[:, 0]
    curvature = series.curvature(rho)
    coef, errors, pvalues, sigma2 = _inference(series, rho)
    coef, errors = coef * scales[:, None], errors * scales[:, None]
    coef[:, 0] += means
    found = {"ar1": rho, "ar1_stderr": np.sqrt(2 / curvature), "sigma2": sigma2 * scales**2}
    found |= {"converged": solution.converged, "at_edge": region.at_edge(solution.theta)}
    for k, name in enumerate(design.names[j] for j in design.kept):
        found[name], found[f"{name}_stderr"] = coef[:, k], errors[:, k]
        inflation, df = (x[:, k] for x in pvalues)
        found[f"{name}_pvalue"] = special.fdtrc(1, df, (coef[:, k] / errors[:, k]) ** 2 / inflation)
    # At the edge these formulas lose the information about rho to rounding.
    inside = ~found["at_edge"]
    return np.flatnonzero(plain)[inside], {name: x[inside] for name, x in found.items()}


def _inference(series: _Series, rho: Array) -> tuple[Array, Array, tuple[Array, Array], Array]:
    """The terms' estimates and errors, Kenward and Roger's factors and freedoms, and sigma2.

    The formulas are those of ``_precision.kenward_roger`` for one contrast, with the scale and rho.
    """
    white = series.white(rho, np.arange(len(rho)))[0]
    root = np.linalg.inv(np.linalg.cholesky(white[:, :-1] @ white[:, :-1].swapaxes(1, 2)))
    basis = root @ white[:, :-1]
    along = np.einsum("bpt,bt->bp", basis, white[:, -1])
    sigma2 = (np.sum(white[:, -1] ** 2, axis=1) - np.sum(along**2, axis=1)) / series.dof
    pushed, trace, of_square = series.change(rho, root, basis)
    within = pushed @ basis.swapaxes(1, 2)
    left = pushed - within @ basis
    across = left @ left.swapaxes(1, 2)
    information = np.empty((len(rho), 2, 2))
    information[:, 0, 0] = series.dof
    information[:, 0, 1] = trace - np.einsum("bii->b", within)
    information[:, 1, 0] = information[:, 0, 1]
    information[:, 1, 1] = (
        of_square - np.einsum("bij,bij->b", within, within) - 2 * np.einsum("bii->b", across)
    )
    half = inverse_root(information / 2)
    inverse, variances = half.swapaxes(1, 2) @ half, np.sum(root**2, axis=1)
    moved, extra = (
        np.einsum("bik,bij,bjk->bk", root, m, root) / variances for m in (within, across)
    )
    gradient = np.stack([np.ones_like(moved), moved], axis=1)
    df = 2 / np.einsum("bik,bij,bjk->bk", gradient, inverse, gradient)
    inflation = 1 + 2 * inverse[:, 1, 1, None] * extra
    coef = np.einsum("bik,bi->bk", root, along)
    return coef, np.sqrt(sigma2[:, None] * variances), (inflation, df), sigma2


def portmanteau(last: LikelihoodEstimator, samples: Array, rho: Array) -> Array:
    """The p-value of Ljung and Box's test of each series' innovations, or NaN where rho is.

    Each correlation is less the bias that the trend's terms give it, and over its number of pairs.
    """
    pvalues, terms = np.full(len(samples), np.nan), _terms(last, samples.shape[1])[1]
    lags, fitted = range(1, max(min(10, samples.shape[1] // 5), 2) + 1), np.flatnonzero(rho == rho)
    for which in np.array_split(fitted, 1 + fitted.size * terms.size // 2**18)[: len(fitted)]:
        seen = ~np.isnan(samples[which])
        series = _Series(_rows(terms, samples[which])[0], seen)
        white = series.white(rho[which], np.arange(len(which)))[0]
        basis = orthonormal(white[:, :-1])
        errors = white[:, -1] - np.einsum("bp,bpt->bt", matvec(basis, white[:, -1]), basis)
        errors *= np.sqrt(series.dof / dot(errors, errors))[:, None]
        statistic = sum(
            (dot(errors[:, h:], errors[:, :-h]) + dot(basis[..., h:], basis[..., :-h])) ** 2
            / np.maximum(np.sum(seen[:, h:] & seen[:, :-h], axis=1), 1)
            for h in lags
        )
        pvalues[which] = special.chdtrc(len(lags) - 1, statistic * (seen.sum(1) + 2) / series.dof)
    return pvalues
