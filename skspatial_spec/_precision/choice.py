"""Which solver suits a model and a lattice."""

import numpy as np

from .._families.family import Family
from .._typing import Array
from .banded import BandedSolver
from .dense import DenseSolver
from .neighbours import NeighbourSolver
from .solver import Solver

SOLVERS = ("auto", "dense", "banded", "neighbours")
#: Up to this many observed cells, a dense step takes under a second.
DENSE_CELLS = 2600


def choose_solver(name: str, family: Family, observed: Array, level: int = 0) -> Solver:
    banded = family.polynomials(family.default) is not None
    if name == "banded" or (name == "auto" and banded):
        return BandedSolver(family, observed)
    if family.n_lost and not np.array_equal(family.differences, [1, -1]):
        raise ValueError(f"solver={name!r} cannot take these differences. Use solver='auto'.")
    if name == "dense" or (name == "auto" and observed.sum() <= DENSE_CELLS):
        return DenseSolver(family, observed)
    return NeighbourSolver(family, observed, level)
