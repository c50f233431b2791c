"""Comparing many means: p-values that allow for the number of pairs, and quasi standard errors."""

import numpy as np
from scipy import special, stats

from .._checks import check_choice
from .._typing import Array

ADJUSTMENTS = ("none", "tukey", "holm", "fdr")
#: Dunnett's integral takes at most so many directions, and so many numbers, in so many groups.
_DIRECTIONS, _NUMBERS, _GROUPS = 200_000, 10**7, 1000


def pair_pvalues(t: Array, df: Array, adjust: str) -> Array:
    """A matrix of two-sided p-values, with ones on its diagonal."""
    check_choice("adjust", adjust, ADJUSTMENTS)
    upper = np.triu_indices(len(t), 1)
    sizes, df = np.abs(t[upper]), df[upper]
    p = 2 * stats.t.sf(sizes, df)
    if adjust == "tukey":
        p = np.clip(
            _studentised_range(np.sqrt(2) * sizes, len(t), df), p, np.minimum(len(p) * p, 1)
        )
    elif adjust == "fdr":
        p = stats.false_discovery_control(p)
    elif adjust == "holm":
        order = np.argsort(p)
        p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    out = np.ones(t.shape)
    out[upper] = out.T[upper] = p
    return out


def dunnett_pvalues(t: Array, df: Array, covariance: Array) -> Array:
    """The chance that the largest of these correlated t statistics passes each one in size.

    A normal vector is a length times a direction. The length is integrated exactly, and the
    directions are drawn with a fixed seed, which leaves an error of about 0.001 at most.
    """
    count, spread = len(t), np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    size = max(min(_DIRECTIONS, _NUMBERS // count) // _GROUPS, 5)
    draws = np.random.default_rng(0).standard_normal((size * _GROUPS, count))
    largest = np.sort(np.abs(draws @ root).max(axis=1) / np.linalg.norm(draws, axis=1))
    largest, df = largest.reshape(_GROUPS, size).mean(axis=1)[:, None], np.minimum(df, 1e6)
    plain = 2 * stats.t.sf(np.abs(t), df)
    p = special.fdtrc(count, df, (t / largest) ** 2 / count).mean(axis=0)
    return np.asarray(np.clip(p, plain, np.minimum(count * plain, 1)))


def _studentised_range(q: Array, count: int, df: Array) -> Array:
    """The upper tail. scipy's takes milliseconds for each value, and a trial has thousands.

    It is the mean, over the range R of so many normals, of ``P(chi-square(df) / df < (R / q)^2)``.
    """
    z, edges = np.linspace(-8, 8, 321), np.linspace(0, 12, 601)
    inside = (special.ndtr(z + edges[:, None]) - special.ndtr(z)) ** (count - 1)
    mass = np.diff(count * inside @ stats.norm.pdf(z) * (z[1] - z[0]))
    ranges, df, out = (edges[1:] + edges[:-1]) / 2, np.minimum(df, 1e4), np.zeros(len(q))
    for share, size in zip(mass[mass > 1e-12], ranges[mass > 1e-12], strict=True):
        out += share * special.chdtr(df, df * (size / np.maximum(q, 1e-9)) ** 2)
    return out


def quasi_stderr(sed: Array) -> Array:
    """An error for each mean, such that ``hypot`` of any two is about that of their difference.

    The squares minimise the squared relative errors of the differences' variances. They leave out
    what all the means share, such as the level of the whole field.
    """
    off = ~np.eye(len(sed), dtype=bool)
    inverse = off / np.where(off, sed**2, 1) * sed[off].mean() ** 2
    normal = inverse**2 + np.diag((inverse**2).sum(axis=1))
    # Two means give one equation, and share it equally.
    squares = np.linalg.solve(normal + 1e-9 * np.eye(len(sed)), inverse.sum(axis=1))
    floor = np.where(off, sed, np.inf).min(axis=1) / 10
    return np.maximum(np.sqrt(np.maximum(squares, 0)) * sed[off].mean(), floor)
