"""Which solver suits a model and a lattice."""

import numpy as np

from .._checks import check_choice
from .._families.family import Family
from .._families.matern import MaternFamily
from .._typing import Array
from .banded import BandedSolver
from .dense import DenseSolver
from .diagonal import DiagonalSolver
from .kronecker import KroneckerSolver
from .mirror import MirrorSolver
from .neighbours import NeighbourSolver
from .solver import Solver

SOLVERS: list[type[Solver]] = [
    DenseSolver,
    BandedSolver,
    DiagonalSolver,
    KroneckerSolver,
    MirrorSolver,
    NeighbourSolver,
]


def choose_solver(name: str, family: Family, observed: Array, level: int = 0) -> Solver:
    """The solver of this name or, for ``"auto"``, the one of least cost."""
    named = {kind.name: kind for kind in SOLVERS}
    check_choice("solver", name, ("auto", *named))
    kind = named.get(name) or cheapest(family, observed)
    plain = not family.n_lost or np.array_equal(family.differences, [1, -1])
    if not (plain or kind.takes_differences):
        raise ValueError(f"solver={name!r} cannot take these differences. Use solver='auto'.")
    return kind(family, observed).at_level(level)


def cheapest(family: Family, observed: Array) -> type[Solver]:
    return min(SOLVERS, key=lambda kind: kind.cost(family, observed))


def cheapest_exact(family: Family, observed: Array) -> type[Solver]:
    return min((k for k in SOLVERS if k.exact), key=lambda kind: kind.cost(family, observed))


def is_exact_for_most(observed: Array) -> bool:
    """Whether ``"auto"`` is exact on this field for every model that is even along each axis."""
    even = MaternFamily(["range"], np.ones(observed.ndim), False, True)
    exact = cheapest_exact(even, observed)
    return exact.cost(even, observed) <= NeighbourSolver.cost(even, observed)
