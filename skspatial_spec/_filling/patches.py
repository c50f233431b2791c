"""A model's coefficients from the composite likelihood of small patches, at a fixed cost.

A patch has about as many cells at a spacing of 1, 2, 4, ... around its centre. So the distances
across a gap count as much as those between adjacent cells, which rule the full likelihood. Each
patch has a mean and a variance of its own, as each block has when it is kriged.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .._families.family import Family
from .._optimiser import minimise
from .._precision.search import LikelihoodRegion
from .._precision.solver import SingularCovariance
from .._typing import Array, Shape

#: The number of patches, and the cells of each, on a field and on a cube.
_DESIGN = {False: (160, 48), True: (100, 64)}
_TRIED_STARTS, _MAX_ITER = 12, 20
#: The search ends when a step would gain less deviance than this for each cell.
_TOLERANCE = 3e-4


def _offsets(levels: int, times: int, radius: int) -> Array:
    """The cells around a centre, in the order in which a patch takes those that are observed."""
    ranks: dict[Shape, float] = {}
    steps = range(-radius, radius + 1)
    for k, t, i, j in itertools.product(range(levels), range(-times, times + 1), steps, steps):
        # The irregular shift breaks ties.
        rank = np.hypot(i - 0.31, j - 0.17) + 0.45 * (t - 0.3) ** 2
        cell = (t, i << k, j << k)
        ranks[cell] = min(rank, ranks.get(cell, np.inf))
    return np.array(sorted(ranks, key=ranks.__getitem__))


class Patches:
    """Drawn from windows with the axes (time, row, column), with spacings below ``2**levels``."""

    def __init__(self, windows: Sequence[Array], levels: int, rng: np.random.Generator):
        count, size = _DESIGN[len(windows[0]) > 1]
        # Where few cells are observed, a patch has to look further to find its own.
        share = np.mean([np.mean(~np.isnan(window)) for window in windows])
        radius = int(np.clip(2.5 / np.sqrt(share), 4, 24))
        offsets = _offsets(levels, min(len(windows[0]) - 1, 2), radius)
        drawn = []
        for window in windows:
            seen = np.flatnonzero(~np.isnan(window))
            for cell in rng.choice(seen, min(len(seen), 4 * count // len(windows)), replace=False):
                points = offsets + np.unravel_index(cell, window.shape)
                inside = np.flatnonzero(((points >= 0) & (points < window.shape)).all(axis=1))
                values = window[tuple(points[inside].T)]
                kept = np.flatnonzero(~np.isnan(values))[:size]
                if np.ptp(values[kept]) > 0:
                    drawn.append((offsets[inside[kept]], values[kept]))
        if not drawn:
            raise ValueError(
                "No observed cell has a different value near it, so there is no dependence to "
                "model. Check the variable that was read, and its missing codes."
            )
        size = int(np.median([len(values) for _, values in drawn]))
        full = [k for k in rng.permutation(len(drawn)) if np.ptp(drawn[k][1][:size]) > 0]
        full = [k for k in full if len(drawn[k][1]) >= size][:count]
        points, values = (np.array([drawn[k][part][:size] for k in full]) for part in (0, 1))
        values -= values.mean(axis=1, keepdims=True)
        self.values = values / np.abs(values).max(axis=1, keepdims=True)
        lags = (points[:, :, None] - points[:, None]).reshape(-1, 3)
        reach = lags.max(axis=0)
        codes = np.ravel_multi_index(tuple((lags + reach).T), 2 * reach + 1)
        # A lag and its negative have one covariance.
        codes = np.minimum(codes, np.prod(2 * reach + 1) - 1 - codes)
        _, first, places = np.unique(codes, return_index=True, return_inverse=True)
        self.lags, self.places = lags[first], places.reshape(-1, size, size)
        self.shape = reach + 1

    def deviance(self, table: Array) -> tuple[float, Array, Array]:
        """For each cell, with its gradient and expected curvature (Harville 1977).

        ``table`` has the covariance at each of ``lags``, and then its gradient.
        """
        count, size = self.values.shape
        # Differences from the first cell are free of the patch's mean.
        matrices = table.take(self.places, axis=1)
        matrices = matrices[..., 1:, :] - matrices[..., :1, :]
        matrices = matrices[..., 1:] - matrices[..., :1]
        inverse, dof = matrices[0], size - 1
        for matrix in inverse:
            # Each works in place, on what LAPACK sees as the upper triangle.
            if lapack.dpotrf(matrix.T, 0, 1, 1)[1] or lapack.dtrtri(matrix.T, 0, 0, 1)[1]:
                return np.inf, np.zeros(len(table) - 1), np.eye(len(table) - 1)
        white = inverse @ (self.values[:, 1:] - self.values[:, :1])[..., None]
        squares = (white**2).sum(axis=(1, 2))
        value = dof * np.log(squares).sum() - 2 * np.log(np.einsum("bii->bi", inverse)).sum()
        changes = inverse @ matrices[1:] @ inverse.swapaxes(1, 2)
        traces = np.einsum("kbii->kb", changes)
        forms = (white * (changes @ white)).sum(axis=(2, 3))
        flat = changes.reshape(len(changes), count * dof * dof)
        gradient = (traces - dof * forms / squares).sum(axis=1)
        curvature = flat @ flat.T - traces @ traces.T / dof
        return value / (count * dof), gradient / (count * dof), curvature / (count * dof)

    def fit(self, family: Family, axes: Shape) -> Array:
        """``axes`` says which of (time, row, column) the family's axes are."""
        if not len(family.free):
            return family.default
        lags = self.lags[:, list(axes)]
        region = LikelihoodRegion(family, tuple(self.shape[list(axes)].tolist()))

        def objective(theta: Array, rows: Array) -> tuple[Array, Array, Array]:
            value, gradient, curvature = self.deviance(family.at_lags(theta[0], lags, True))
            stretch = region.stretch(theta[0])
            curvature = curvature * np.outer(stretch, stretch)
            return np.array([value]), (gradient * stretch)[None], curvature[None]

        starts = _starts(family, region)
        values = [self.deviance(family.at_lags(start, lags))[0] for start in starts]
        if not np.isfinite(values).any():
            raise SingularCovariance
        found = minimise(objective, starts[[np.argmin(values)]], region, _MAX_ITER, _TOLERANCE)
        return np.asarray(family.canonical(found.theta)[0])


def _starts(family: Family, region: LikelihoodRegion) -> Array:
    """The family's own, for weak and strong dependence, with unequal ranges in a sum's parts."""
    rng = np.random.default_rng(0)
    starts = np.vstack([family.starts(np.full(family.ndim, r)) for r in (0.5, 0.85)])
    starts = starts[np.resize(rng.permutation(len(starts)), _TRIED_STARTS)]
    lengths = np.array([c.length for c in family.coefficients])
    parts = np.cumsum(~lengths)
    factors = np.exp(rng.uniform(-0.7, 1.4, (len(starts), parts.max() + 1)))[:, parts]
    starts = region.clip(family.with_fixed(starts * np.where(lengths, factors, 1)))
    return np.unique(starts[family.admissible(starts)], axis=0)
