"""The parts of a large lattice on which a model is chosen and fitted."""

import numpy as np
from scipy import ndimage

from .._typing import Array, Shape
from .lattice import SPAN, Index, Lattice, as_cube
from .limits import Limits, sort_gaps
from .neighbourhoods import OVERVIEW
from .predictors import Piece

#: A lattice of up to this many cells is its own window.
WHOLE_CELLS = 2**18
#: On a field: the number of windows, and their least and greatest side.
_COUNT, _SIDES = 6, (256, 768)
#: A window is this many times as wide as its gaps are deep.
_WIDTH = 8
#: On a cube: the number of windows, their least side, and about how many cells each has.
_CUBE_COUNT, _CUBE_SIDE, _CUBE_CELLS = 2, 24, 2**17
#: The cells of a sample on which a model is tested in seconds, and how many places are tried.
_SAMPLE_CELLS, _SAMPLES = 1024, 20


def gap_depth(missing: Array, gaps: Array) -> float:
    """How far all but the deepest tenth of the gaps lie from an observed cell of their time."""
    pairs = zip(as_cube(missing), as_cube(gaps), strict=True)
    depths = [ndimage.distance_transform_edt(m)[g] for m, g in pairs if g.any() and not m.all()]
    return float(np.quantile(np.concatenate(depths), 0.9)) if depths else 0.0


def _window_shape(lattice: Lattice, empty: Array) -> Shape:
    if lattice.ndim == 2:
        side = int(np.clip(_WIDTH * gap_depth(empty, empty) * 2**OVERVIEW, *_SIDES))
        return min(side, lattice.shape[0]), min(side, lattice.shape[1])
    times = min(lattice.shape[0], SPAN)
    side = max(_CUBE_SIDE, int(np.sqrt(_CUBE_CELLS / times)))
    return times, min(side, lattice.shape[1]), min(side, lattice.shape[2])


def _places(lattice: Lattice, rng: np.random.Generator) -> list[Index]:
    """Three times as many windows as are needed, spread evenly over the observed cells."""
    cells = lattice.survey.coarse[0].cells
    empty = np.isnan(cells[..., 2])
    shape = np.array(_window_shape(lattice, empty))
    seen = np.argwhere(~empty)
    count = 3 * (_COUNT if lattice.ndim == 2 else _CUBE_COUNT)
    chosen = seen[((np.arange(count) + rng.random(count)) / count * len(seen)).astype(int)]
    centres = np.column_stack([chosen[:, 0], cells[tuple(chosen.T)][:, :2]]).astype(int)
    corners = np.clip(centres[:, -lattice.ndim :] - shape // 2, 0, lattice.shape - shape)
    return [
        tuple(map(slice, low.tolist(), (low + shape).tolist()))
        for low in np.unique(corners, axis=0)
    ]


def read_window(lattice: Lattice, limits: Limits, index: Index) -> Piece:
    values = lattice.read(index)
    gaps = sort_gaps(values, limits.excluded(index), limits.reach) == 0
    return Piece(values, gaps, gaps)


def choose_windows(lattice: Lattice, limits: Limits, rng: np.random.Generator) -> list[Piece]:
    """The whole lattice if it is small, or else windows that have both gaps and observed cells."""
    if lattice.size <= WHOLE_CELLS or lattice.ndim not in (2, 3):
        return [read_window(lattice, limits, lattice.whole)]
    windows = [read_window(lattice, limits, index) for index in _places(lattice, rng)]
    merit = np.sqrt([(w.gaps.mean() + 1e-4) * np.mean(~np.isnan(w.values)) for w in windows])
    count = -(-len(windows) // 3)
    return [windows[k] for k in rng.choice(len(windows), count, False, merit / merit.sum())]


def sample_window(lattice: Lattice) -> Array:
    """Of some small windows, the one with the most distinct values, on which to test a model."""
    shape = np.ones(lattice.ndim, int)
    for axis in np.argsort(lattice.shape):
        side = (_SAMPLE_CELLS / shape.prod()) ** (1 / np.count_nonzero(shape == 1))
        shape[axis] = min(lattice.shape[axis], max(round(side), 2))
    rng = np.random.default_rng(0)
    corners = rng.integers(np.subtract(lattice.shape, shape) + 1, size=(_SAMPLES, lattice.ndim))
    windows = (lattice.read(tuple(map(slice, low, low + shape))) for low in corners)
    return max(windows, key=lambda values: len(np.unique(values[~np.isnan(values)])))
