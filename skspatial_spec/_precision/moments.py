"""The mean and covariance of ``Forms`` when the innovations' signs are drawn at random.

Let r = F'e be the precision times the data, for innovations e with the squared sizes v. A form
``r' T r`` is ``e' A e`` with ``A = F T F'``. With ``K = F' diag(v) F`` and ``P = F'F``:

    mean            tr(T K)
    covariance      2 tr(T_a K T_b K) - 2 sum_i A_a,ii A_b,ii v_i^2
    information     2 tr(T_a P T_b P)

The information says how an error in the coefficients moves the forms, whatever the sizes.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .._lattice.lags import difference, unwrap
from .._linalg import inverse_root
from .._typing import Array
from .forms import Forms
from .posterior import Posterior
from .solver import spread

#: The side of the tiles in which matrices are multiplied entry by entry, to stay in the cache.
_TILE = 48


@dataclass(frozen=True)
class Moments:
    mean: Array
    #: Of every form with each of the model's scores.
    information: Array
    #: Of the first forms, as many as were asked for.
    covariance: Array

    @classmethod
    def without_each(cls, folds: list[Array], n_scores: int, controls: Array) -> list["Moments"]:
        """For each fold of replicates, the moments of all the other folds."""
        centre = folds[0].mean(axis=0)
        # With a column of ones, one product holds a fold's count, sums and sums of products.
        rows = (np.column_stack([fold - centre, np.ones(len(fold))]) for fold in folds)
        products, found = np.array([own.T @ own for own in rows]), []
        for others in products.sum(axis=0) - products:
            count, sums = others[-1, -1], others[-1, :-1]
            covariance = (others[:-1, :-1] - np.outer(sums, sums) / count) / (count - 1)
            found.append(cls._controlled(centre + sums / count, covariance, n_scores, controls))
        return found

    @classmethod
    def _controlled(
        cls, mean: Array, covariance: Array, n_scores: int, controls: Array
    ) -> "Moments":
        """From a sample's moments, whose covariance stands in for the information.

        The sample's last columns are control variates: uncorrelated, of mean zero, and with the
        variances ``controls``. What the sample gets wrong in them is taken out of the forms.
        """
        own, known = slice(len(mean) - len(controls)), slice(len(mean) - len(controls), None)
        root = inverse_root(covariance[known, known])
        slopes = covariance[own, known] @ root.T @ root
        error = covariance[known, known] - np.diag(controls)
        covariance = covariance[own, own] - slopes @ error @ slopes.T
        return cls(mean[own] - slopes @ mean[known], covariance[:, :n_scores], covariance)


class _Matrices:
    """Each form's matrix T over the cells. The first is the covariance without random terms."""

    def __init__(self, forms: Forms):
        shape, lost = np.array(forms.shape), len(forms.differences) - 1
        self.used = np.ones(forms.shape, bool) if lost else forms.observed
        reach = shape - 1 + np.abs(forms.lags).max(axis=0, initial=0)
        strides = np.cumprod([1, *(2 * reach[:0:-1] + 1)])[::-1]
        self.tables = unwrap(forms.covariances(), reach.tolist()).reshape(len(forms.symbols), -1)
        self.codes, self.shifts = np.argwhere(self.used) @ strides, forms.lags @ strides
        self.centre, self.n_own = self.tables.shape[1] // 2, 1 + forms.n_scores - len(forms.random)
        self.places = self._places(self.codes)
        marks = [spread(m.toarray(), forms.observed) for m, _ in forms.random]
        marks = [difference(m, forms.differences)[:, self.used] for m in marks]
        self.random = [m.T @ m for m in marks]

    def _places(self, codes: Array) -> Array:
        return (codes + self.centre)[:, None] - self.codes

    def dense(self, count: int) -> list[Array]:
        """Those of the scores and then of the aims, up to this number."""
        own = [table.take(self.places) for table in self.tables[1 : 1 + count]]
        return [*own[: self.n_own - 1], *self.random, *own[self.n_own - 1 :]][:count]

    def traces(self, matrix: Array) -> Array:
        """``tr(T matrix)`` for every form, from the sums of a symmetric matrix by lag."""
        sums = np.bincount(self.places.ravel(), matrix.ravel(), self.tables.shape[1])
        own, held = self.tables @ sums, np.flatnonzero(sums)
        lagged = self.tables[0].take(held + self.shifts[:, None]) @ sums[held]
        random = [np.vdot(m, matrix) for m in self.random]
        return np.concatenate([own[: self.n_own], random, own[self.n_own :], lagged])

    def products(self, matrix: Array, count: int) -> Array:
        """``tr(T_a matrix T_b matrix)`` for the first forms.

        A lag's T is the mean of two shifts of the covariance, so one product serves all the lags.
        """
        dense, n = self.dense(count - 1), len(matrix)
        shifts = np.append(0, self.shifts[: count - 1 - len(dense)])
        shifted = self.codes + np.multiply.outer([1, -1], shifts)[..., None]
        codes, where = np.unique(shifted, return_inverse=True)
        stack = np.vstack([self.tables[0].take(self._places(codes)), *dense]) @ matrix
        rows = np.insert(
            where.reshape(shifted.shape),
            [1] * len(dense),
            len(codes) + np.arange(len(dense) * n).reshape(-1, n),
            axis=1,
        )
        tiles = [slice(k, k + _TILE) for k in range(0, n, _TILE)]
        columns = [np.ascontiguousarray(stack[:, tile]) for tile in tiles]

        def tile_of(i: int, j: int) -> Array:
            values = columns[j].take(rows[0][:, tiles[i]], axis=0)
            values += columns[j].take(rows[1][:, tiles[i]], axis=0)
            return values

        total = np.zeros((count, count))
        for i, j in itertools.combinations_with_replacement(range(len(tiles)), 2):
            left, right = tile_of(i, j), tile_of(j, i).swapaxes(1, 2)
            total += (1 + (i != j)) * left.reshape(count, -1) @ right.reshape(count, -1).T
        return (total + total.T) / 8


def exact_moments(
    posterior: Posterior, forms: Forms, squares: Array, flipped: bool, count: int
) -> Moments:
    """The moments of the forms over the scale's, with the covariance of the first ``count``.

    ``squares`` are the innovations' squared sizes. They keep their places if ``flipped``, and are
    otherwise drawn with replacement. The work grows as the cube of the number of cells.
    """
    matrices, n_scores = _Matrices(forms), forms.n_scores
    duals = posterior.project(posterior.factor.unwhiten(np.eye(len(squares))))
    rows = forms.on_lattice(duals)[:, matrices.used]
    if flipped:
        excess = -2 * squares**2
    else:
        drawn = squares[squares > 0] / squares[squares > 0].mean()
        squares, excess = np.ones(len(squares)), np.full(len(squares), np.mean(drawn**2) - 3)
    weighted = rows * np.sqrt(squares)[:, None]
    precision, sized = rows.T @ rows, weighted.T @ weighted
    # The scale's form is that of the whole covariance, random terms included.
    mixing = np.eye(1 + forms.width)
    mixing[0, matrices.n_own : 1 + n_scores] = [ratio for _, ratio in forms.random]
    means = mixing @ matrices.traces(sized)
    pushed = [precision, *(precision @ m @ precision for m in matrices.dense(n_scores))]
    information = 2 * mixing @ np.column_stack([matrices.traces(m) for m in pushed])
    information = information - np.outer(information[:, 0], information[0]) / information[0, 0]
    covariance = np.zeros((0, 0))
    if count:
        first = slice(1 + count)
        mixing, diagonals = mixing[first, first], forms.unscaled(duals)[:, first]
        covariance = 2 * mixing @ matrices.products(sized, 1 + count) @ mixing.T
        covariance += diagonals.T * excess @ diagonals
        ratios = np.column_stack([-means[1 : 1 + count] / means[0], np.eye(count)])
        covariance = ratios @ covariance @ ratios.T
    scale = means[0]
    return Moments(means[1:] / scale, information[1:, 1:] / scale**2, covariance / scale**2)
