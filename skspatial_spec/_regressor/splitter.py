"""Cross-validation by blocks of a table's grid."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from scipy import spatial
from sklearn.model_selection import BaseCrossValidator

from .._checks import check_integer, make_generator
from .._field.tables import get_column
from .._typing import Array, Seed, parameters
from .placing import as_table, coordinate_keys, fit_rulers

#: By default each fold has about so many blocks.
_BLOCKS_PER_FOLD = 4


@parameters
class BlockSplit(BaseCrossValidator):
    """Hold out rectangular blocks of a table's rows, by their coordinates.

    A shuffled ``KFold`` leaves each test row its neighbours, so it only tells how well single
    cells are filled. Choose blocks as large as the gaps that you mean to predict.

    Parameters
    ----------
    coords : column or list of columns, default=(0, 1)
        The coordinates, by name or position. In a Pipeline, they are columns of the table before
        its first step.
    n_splits : int, default=5
        The number of folds.
    size : int or list of int, optional
        A block's side in cells, for all coordinates or for each. By default each fold has about
        four blocks.
    gap : int, default=0
        Rows within this number of cells of a test row are left out of its training rows.
    random_state : int, Generator or RandomState, default=0
        The seed for dealing the blocks to the folds. Each row is tested once.

    Examples
    --------
    >>> X = np.argwhere(np.ones((2, 4)))
    >>> sorted(test.tolist() for _, test in BlockSplit(n_splits=2, size=2).split(X))
    [[0, 1, 4, 5], [2, 3, 6, 7]]
    """

    coords: Any = (0, 1)
    n_splits: int = 5
    _: KW_ONLY
    size: Any = None
    gap: int = 0
    random_state: Seed = 0

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the training rows and the test rows of each split.

        Parameters
        ----------
        X : table or array-like of shape (n_samples, n_features)
            A table that has the columns ``coords``.
        y, groups : None
            Ignored.

        Yields
        ------
        train : ndarray of int
            The positions of the training rows.
        test : ndarray of int
            The positions of the test rows.
        """
        table, count, gap = as_table(X), self.get_n_splits(), check_integer("gap", self.gap, 0)
        columns = {key: get_column(table, key) for key in coordinate_keys(table, self.coords)}
        rulers = fit_rulers(columns, None, snap=True)
        points = np.column_stack([ruler.locate(columns[ruler.key]) for ruler in rulers])
        blocks = np.unique(self._blocks(points), axis=0, return_inverse=True)[1].reshape(-1)
        if blocks.max() + 1 < count:
            raise ValueError(
                f"The rows lie in {blocks.max() + 1} blocks, too few for {count} splits. Give a "
                "smaller size."
            )
        folds = make_generator(self.random_state).permutation(blocks.max() + 1)[blocks] % count
        for fold in range(count):
            test = np.flatnonzero(folds == fold)
            train = np.flatnonzero(spatial.cKDTree(points[test]).query(points, p=np.inf)[0] > gap)
            if not len(train):
                raise ValueError(f"A gap of {gap} leaves no row to train on. Give a smaller one.")
            yield train, test

    def _blocks(self, points: Array) -> Array:
        shape = points.max(axis=0) + 1
        if self.size is None:
            each = (_BLOCKS_PER_FOLD * self.get_n_splits()) ** (1 / max(np.sum(shape > 1), 1))
            return np.asarray(points * np.minimum(math.ceil(each), shape) // shape)
        sides = list(self.size) if np.iterable(self.size) else [self.size] * len(shape)
        if len(sides) != len(shape):
            raise ValueError(f"size must be one side, or one for each of {len(shape)} coordinates.")
        return np.asarray(points // [check_integer("size", side, 1) for side in sides])

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits.

        Parameters
        ----------
        X, y, groups : None
            Ignored.

        Returns
        -------
        int
            The parameter ``n_splits``.
        """
        return check_integer("n_splits", self.n_splits, 2)
