"""Kenward and Roger's (1997) small-sample inference on a trend, in its linear form.

Contrasts are rows over the posterior's orthonormal terms, whose plain covariance is the identity.
All is at ``sigma2 = 1``. ``V_i`` is the covariance's derivative in a variance parameter, and W the
inverse of the expected information ``tr(P V_i P V_j) / 2``.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import special

from .._families.family import LagRequest
from .._lattice.lags import Convolution, integrate
from .._linalg import inverse_root, orthonormal
from .._typing import Array
from .posterior import Posterior
from .solver import spread

#: The information is exact up to so many cells. Beyond, its traces come from random signs of a
#: fixed seed: as many rows as cost the same, and at least so many. A stratum with r degrees of
#: freedom then has them to within the share ``sqrt(2 / (r * rows))``.
_EXACT_CELLS, _LEAST_ROWS = 1000, 50


def _convolved(box: Array, posterior: Posterior, duals: Array) -> Array:
    observed, differences = posterior.solver.observed, posterior.solver.family.differences
    fields, lost = spread(duals, observed), len(differences) - 1
    if not lost:
        return Convolution(box, observed.shape)(fields)[:, observed]
    # A dual sums to zero against what the differences remove, so it is a difference itself.
    steps = integrate(fields[:, ::-1], differences)[:, ::-1][:, lost:]
    steps = Convolution(box, steps.shape[1:])(steps)
    return integrate(np.pad(steps, ((0, 0), (lost, 0))), differences)[:, observed]


def _derivatives(posterior: Posterior) -> Iterator[Callable[[Array], Array]]:
    """Products with each ``V_i``. A variance that ended at zero stays among them."""
    solver, family = posterior.solver, posterior.solver.family
    request = LagRequest(tuple(n - 1 for n in solver.observed.shape), gradient=True)
    for box in family.autocovariance(posterior.theta[None], request)[0][family.rows(True)]:
        yield partial(_convolved, box, posterior)
    for term, _ in solver.random:
        marks = term.incidence(solver.observed)
        yield lambda duals, marks=marks: duals @ marks.T @ marks  # type: ignore[misc]


class KenwardRoger:
    def __init__(self, posterior: Posterior):
        factor, duals, n = posterior.factor, posterior.dual_terms, posterior.solver.n_observed
        derivatives, count = list(_derivatives(posterior)), max(_EXACT_CELLS**2 // n, _LEAST_ROWS)

        def contrasts(rows: Array) -> Array:
            """Whiten, and project off the trend: products of the results are those through P."""
            white = factor.whiten(rows)
            return white - white @ posterior.white_terms.T @ posterior.white_terms

        if n <= _EXACT_CELLS:
            probes = np.eye(n)
        else:
            probes = np.random.default_rng(0).choice([-1, 1], (count, n)) / np.sqrt(count)
        probes = posterior.project(factor.unwhiten(probes))
        moved = np.array([contrasts(times(probes)).ravel() for times in derivatives])
        # The information is scaled before it is inverted, so no unit matters. Its root turns the
        # parameters into uncorrelated ones of variance one, for which W is the identity.
        root = inverse_root(moved @ moved.T / 2)
        pushed = np.tensordot(root, [times(duals) for times in derivatives], 1)
        #: The derivatives of the terms' plain covariance in those parameters.
        self.changes = pushed @ duals.T
        #: The adjusted covariance.
        self.covariance = np.eye(len(duals))
        for left in map(contrasts, pushed):
            self.covariance += 2 * left @ left.T

    def pair_df(self, rows: Array) -> Array:
        """The degrees of freedom of the difference of each pair of rows, and one's own between."""
        spreads = sum(pair_variances(rows @ change @ rows.T) ** 2 for change in self.changes)
        return 2 * pair_variances(rows @ rows.T) ** 2 / np.maximum(spreads, 1e-300)

    def test(self, rows: Array, estimates: Array) -> tuple[float, int, float, float]:
        """F, its two degrees of freedom and its p-value, that these independent rows are zero."""
        basis, rank = orthonormal(rows), len(rows)
        changes = basis @ self.changes @ basis.T
        a1, a2 = float((np.einsum("kii->k", changes) ** 2).sum()), float((changes**2).sum())
        scale, df = _moments(a1, a2, rank)
        wald = estimates @ np.linalg.solve(rows @ self.covariance @ rows.T, estimates)
        statistic = float(scale * wald / rank)
        return statistic, rank, df, float(special.fdtrc(rank, df, statistic))


def pair_variances(covariance: Array) -> Array:
    """The variance of each difference, and on the diagonal that of each variable itself."""
    own = np.diag(covariance)
    return own + own[:, None] - 2 * covariance + np.diag(own)


def _moments(a1: float, a2: float, rank: int) -> tuple[float, float]:
    """The scale and the denominator's degrees of freedom that match F's mean and variance.

    With few degrees of freedom those moments do not exist. The statistic is then left unscaled,
    with ``2 rank / a2`` degrees of freedom, which is exact in a balanced design.
    """
    b = (a1 + 6 * a2) / (2 * rank)
    g = ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
    c1, c2, c3 = np.array([g, rank - g, rank + 2 - g]) / (3 * rank + 2 * (1 - g))
    if min(1 - a2 / rank, 1 + c1 * b, 1 - c2 * b, 1 - c3 * b) > 1e-9:
        ratio = (1 + c1 * b) / (1 - c3 * b) * ((1 - a2 / rank) / (1 - c2 * b)) ** 2
        if ratio > 1:
            df = float(4 + (rank + 2) / (ratio - 1))
            return df * (1 - a2 / rank) / (df - 2), df
    return 1.0, 2 * rank / a2
