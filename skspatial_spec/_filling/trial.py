"""Judging predictors by how they fill observed cells that are hidden in the pattern of the gaps.

The likelihood is ruled by the shortest distances, so among wrong models the likeliest may be far
from the best in a wide gap.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._typing import Array
from .errors import ErrorModel, calibrate, cross_validated, signed_root
from .kriging import Prediction
from .predictors import Piece, Predictor
from .seam import Seam

#: With fewer hidden cells than this, a trial says less than the likelihood does.
_FEWEST = 100
#: One round hides between these shares of the observed cells. A small window has several rounds.
_LEAST_SHARE, _MOST_SHARE, _ROUNDS = 0.05, 0.3, 4
#: By the number of axes: how many cells are scored, and the sides of the parts they are taken in.
_SCORED = {2: (20_000, (64, 64)), 3: (5_000, (1, 32, 32))}


def _some_parts(cells: Array, most: float, sides: Sequence[int], rng: np.random.Generator) -> Array:
    """The cells within as many randomly chosen boxes as hold about ``most`` of them."""
    if np.count_nonzero(cells) <= most:
        return cells
    boxes = tuple(at // side for at, side in zip(np.nonzero(cells), sides, strict=True))
    box = np.unique(np.ravel_multi_index(boxes, cells.shape), return_inverse=True)[1]
    ranks = rng.permutation(box.max() + 1)[box]
    kept = cells.copy()
    kept[cells] = ranks <= np.cumsum(np.bincount(ranks)).searchsorted(most)
    return kept


def hide(observed: Array, gaps: Array, turn: int, rng: np.random.Generator) -> Array:
    """Observed cells under mirrored and shifted copies of the gaps, or scattered ones.

    A mirror image comes first, since it keeps a gap at the edge on an edge. A cube is mirrored and
    shifted in time, since some places are cloudier than others.
    """
    count, hidden = np.count_nonzero(observed), np.zeros_like(observed)
    axes = tuple(range(observed.ndim))
    mirrors = [axes, (0,), (1,)] if observed.ndim == 2 else [(0,)]
    for copy in range(_ROUNDS * 10):
        if copy == 0 and turn < len(mirrors):
            moved = np.flip(gaps, mirrors[turn])
        else:
            along = axes[:1] if copy == 0 and observed.ndim > 2 else axes
            moved = np.roll(gaps, [rng.integers(gaps.shape[a]) for a in along], along)
        hidden |= moved & observed
        if np.count_nonzero(hidden) >= _LEAST_SHARE * count:
            break
    else:
        hidden |= observed & (rng.random(observed.shape) < _LEAST_SHARE)
    if np.count_nonzero(hidden) <= _MOST_SHARE * count or not gaps.any():
        return hidden
    # Where gaps abound, only some parts are hidden, each about as wide as a gap. Among
    # scattered samples they shrink to single cells, or the gaps would be far wider than they are.
    depth = np.quantile(ndimage.distance_transform_edt(~observed)[gaps], 0.9)
    width = float(4 * observed.mean() * depth)
    sides = [max(min(round(width), n // 4), 1) for n in observed.shape]
    return _some_parts(hidden, _MOST_SHARE * count, sides, rng)


@dataclass(frozen=True)
class Filler:
    """A predictor, with the errors that it was found to make."""

    name: str
    predictor: Predictor
    calibration: ErrorModel = field(default_factory=ErrorModel)

    def __call__(self, piece: Piece, bounds: tuple[float, float]) -> tuple[Array, Array, Array]:
        """The mean, the standard error and the median of each wanted cell."""
        found = self.predictor.predict(
            piece.mapped(signed_root) if self.calibration.root else piece
        )
        return *self.calibration(found, bounds), self.calibration.median(found, bounds)


def _piece(values: Array, gaps: Array, wanted: Array, hidden: Array, seam: Seam | None) -> Piece:
    """A window that goes round the globe is predicted across its seam, as the gaps will be."""
    if seam and values.shape[seam.axis] >= seam.period:
        values, gaps, hidden = map(seam.unrolled, (values, gaps, hidden))
        wanted = seam.padded(wanted)
    return Piece(values, gaps, wanted, hidden=hidden)


class HoldOut:
    """``windows`` are pieces whose ``gaps`` give the pattern to hide."""

    def __init__(
        self,
        windows: Sequence[Piece],
        bounds: tuple[float, float],
        rng: np.random.Generator,
        seam: Seam | None = None,
    ):
        self.bounds = bounds
        self.pieces: list[Piece] = []
        self.scores: dict[str, dict[str, float]] = {}
        self._entries: dict[str, tuple[Predictor, Prediction, Array, bool]] = {}
        ndim = windows[0].values.ndim
        most, sides = _SCORED.get(ndim, (5_000, (64,) * ndim))
        truths: list[Array] = []
        for turn in range(_ROUNDS):
            for window in windows:
                hidden = hide(~np.isnan(window.values), window.gaps, turn, rng)
                if (wanted := _some_parts(hidden, most / len(windows), sides, rng)).any():
                    values = np.where(hidden, np.nan, window.values)
                    self.pieces.append(_piece(values, window.gaps | hidden, wanted, hidden, seam))
                    truths.append(window.values[wanted])
            if sum(map(len, truths)) >= most / 2:
                break
        self.truth = np.concatenate([np.empty(0), *truths])
        self.possible = len(self.truth) >= _FEWEST

    @cached_property
    def _rooted(self) -> list[Piece]:
        return [piece.mapped(signed_root) for piece in self.pieces]

    def on_scale(self, root: bool) -> list[Piece]:
        return self._rooted if root else self.pieces

    def predict(self, predictor: Predictor, root: bool) -> Prediction:
        parts = [astuple(predictor.predict(piece)) for piece in self.on_scale(root)]
        return Prediction(*np.hstack(parts))

    def enter(self, name: str, predictor: Predictor, root: bool = False) -> dict[str, float]:
        """Score a predictor of the values or, with ``root``, of their square roots."""
        found = self.predict(predictor, root)
        known = found.variance > 0
        if np.count_nonzero(known) < _FEWEST / 2:
            raise ValueError("Too few of the hidden cells could be predicted.")
        self._entries[name] = predictor, found[known], self.truth[known], root
        self.scores[name] = cross_validated(found[known], self.truth[known], root, self.bounds)
        return self.scores[name]

    def filler(self, name: str) -> Filler:
        """An entry, calibrated on all the hidden cells."""
        predictor, found, truth, root = self._entries[name]
        return Filler(name, predictor, calibrate(found, truth, root, self.bounds))
