"""A box of cells from the middle of a large lattice, to stand in for the whole."""

import numpy as np

from .._typing import Array
from .solver import Problem, spread


def central_window(observed: Array, problem: Problem, cells: int) -> tuple[Array, Problem]:
    """About so many cells round the middle one observed, or all if they are at most twice that.

    A window may miss a factor's levels, so it takes the least-squares residuals, with a mean.
    """
    points = np.argwhere(observed)
    if len(points) <= 2 * cells:
        return observed, problem
    sample = points[:: 1 + len(points) // 2**16]
    centre = sample[np.abs(sample - np.median(sample, axis=0)).max(axis=1).argmin()]
    half = int(np.partition(np.abs(points - centre).max(axis=1), cells)[cells])
    window = tuple(slice(max(k - half, 0), k + half + 1) for k in centre)
    data = spread(problem.rows[-1:], observed)[0][window][observed[window]]
    return observed[window], Problem(np.vstack([np.ones(len(data)), data]), 1, len(data) - 1)
