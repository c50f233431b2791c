"""Filling a lattice tile by tile, in bounded memory."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._calls import public
from .._progress import ProgressBar
from .._typing import Array, Shape
from .._workers import count_workers, map_in_order
from ..results import FillResult
from .errors import Z95
from .lattice import Index, Lattice
from .limits import NO_TREND, REASONS, Limits, Reach, sort_gaps
from .neighbourhoods import CUBE_MARGIN, MARGIN, OVERVIEW, TIMES, Level
from .outline import warn_of_outline
from .predictors import Piece
from .trial import Filler

_CUBE_MARGINS = (2 * TIMES, CUBE_MARGIN, CUBE_MARGIN)
#: So many tiles for each worker are read at a time.
_AHEAD = 3
#: How a cell that was predicted is counted, beside those that were left.
FILLED = "filled"


@dataclass(frozen=True)
class Filled:
    values: Array
    std: Array
    median: Array
    #: How many gaps were filled, and how many were left for each reason.
    counts: Counter[str]

    @property
    def n_filled(self) -> int:
        return self.counts[FILLED]

    @property
    def left(self) -> dict[str, int]:
        return {reason: self.counts[reason] for reason in REASONS if self.counts[reason]}

    def arrays(self, bounds: tuple[float, float]) -> dict[str, Array]:
        """The values, their errors, and their 95% limits within the bounds."""
        lower, upper = (
            np.where(self.std > 0, np.clip(self.values + z * self.std, *bounds), self.values)
            for z in (-Z95, Z95)
        )
        parts = {"filled": self.values, "std": self.std, "lower": lower, "upper": upper}
        return parts | {"mean": self.values.copy(), "median": self.median}

    def result(
        self,
        bounds: tuple[float, float],
        restore: Callable[[Array], Any],
        model: str,
        hold_out: dict[str, dict[str, float]],
        power: float,
    ) -> FillResult:
        """``restore`` gives an array the caller's shape and container."""
        return FillResult(
            **{key: restore(x) for key, x in self.arrays(bounds).items()},
            n_filled=self.n_filled,
            n_unknown=sum(self.left.values()),
            left=self.left,
            model=model,
            hold_out=hold_out,
            weights={model: 1.0},
            power=power,
            method=model,
        )


@dataclass(frozen=True, repr=False)
class Job:
    """All that a worker needs for one tile, apart from its values."""

    filler: Filler
    #: The tile with its margin, and where the tile itself lies in that.
    outer: Index
    core: Index
    excluded: dict[str, Array]
    coarse: list[Level]
    reach: Reach
    bounds: tuple[float, float]

    def __call__(self, values: Array) -> Filled:
        kinds = sort_gaps(values, self.excluded, self.reach)
        own, wanted = kinds[self.core], np.zeros(values.shape, bool)
        cells = wanted[self.core] = own == 0
        filled, std = values[self.core].copy(), np.where(own < 0, 0.0, np.nan)
        median = filled.copy()
        if cells.any():
            origin = tuple(side.start for side in self.outer[-2:])
            piece = Piece(values, kinds == 0, wanted, origin, self.coarse)
            filled[cells], std[cells], median[cells] = self.filler(piece, self.bounds)
        own[cells & np.isnan(filled)] = 1 + REASONS.index(NO_TREND)
        counts = np.bincount(own[own >= 0], minlength=1 + len(REASONS)).tolist()
        return Filled(
            filled, std, median, +Counter(dict(zip((FILLED, *REASONS), counts, strict=True)))
        )


@dataclass
class Tiling:
    lattice: Lattice
    filler: Filler
    limits: Limits
    n_jobs: int | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        #: What the tiles and their margins are read from.
        self._wide, self._wide_limits = self.lattice, self.limits
        if seam := self.lattice.seam:
            self._wide, self._wide_limits = self.lattice.unrolled(seam), self.limits.unrolled(seam)
        if self.limits.outside and self.limits.reach == Reach():
            warn_of_outline(self.limits.outside)

    def cuts(self) -> list[list[slice]]:
        local = self.filler.predictor.local
        return self.lattice.cuts() if local else [[side] for side in self.lattice.whole]

    def _margins(self) -> Shape:
        if not self.filler.predictor.local:
            return self._wide.shape
        margins = _CUBE_MARGINS if self.lattice.ndim == 3 else (MARGIN,) * self.lattice.ndim
        return tuple(margin + self.limits.reach.margin(k) for k, margin in enumerate(margins))

    def job(self, tile: Index) -> Job:
        tile = self.lattice.seam.shifted(tile) if self.lattice.seam else tile
        outer, limits = self._wide.widened(tile, self._margins()), self._wide_limits
        core = tuple(
            slice(own.start - wide.start, own.stop - wide.start)
            for own, wide in zip(tile, outer, strict=True)
        )
        low, high = [side.start for side in outer[-2:]], [side.stop for side in outer[-2:]]
        near = [
            level.around(low, high, k) for k, level in enumerate(self._wide.survey.coarse, OVERVIEW)
        ]
        coarse = [replace(level, cells=level.cells[outer[:-2]]) for level in near]
        return Job(
            self.filler,
            outer,
            core,
            limits.excluded(outer),
            coarse,
            limits.reach,
            limits.bounds,
        )

    def run(self) -> Iterator[tuple[Index, Filled]]:
        """Each tile in turn. Only a few for each worker are read ahead."""
        tiles = list(itertools.product(*self.cuts()))
        step = _AHEAD * count_workers(self.n_jobs)
        with ProgressBar(len(tiles), self.verbose) as bar:
            for done in range(0, len(tiles), step):
                batch = tiles[done : done + step]
                tasks = [(job, self._wide.read(job.outer)) for job in map(self.job, batch)]
                results = list(map_in_order(_run, tasks, self.n_jobs, heavy=True))
                bar.advance(len(batch), "filling")
                yield from zip(batch, results, strict=True)

    def gather(self) -> Filled:
        """The whole lattice in memory, with the axes of its source."""
        values, std, median = (np.empty(self.lattice.shape) for _ in range(3))
        counts: Counter[str] = Counter()
        for tile, part in self.run():
            values[tile], std[tile], median[tile] = part.values, part.std, part.median
            counts += part.counts
        restore = self.lattice.restore
        return Filled(restore(values), restore(std), restore(median), counts)

    def lazily(self) -> tuple[Any, Any]:
        """The fills and the errors of a source that is a Dask array, as Dask arrays."""
        import dask
        import dask.array

        lattice, cuts = self.lattice, self.cuts()
        blocks = np.empty([len(along) for along in cuts], object)
        for place, tile in zip(np.ndindex(blocks.shape), itertools.product(*cuts), strict=True):
            job = self.job(tile)
            both = dask.delayed(_run_on_chunk)(
                dask.delayed(job, traverse=False),
                self._wide.source[self._wide.in_source(job.outer)],
                lattice.first,
            )
            shape = (2, *(side.stop - side.start for side in tile))
            blocks[place] = dask.array.from_delayed(both, shape, float)
        values, std = dask.array.block(blocks.tolist())
        return lattice.restore(values), lattice.restore(std)


def _run(task: tuple[Job, Array]) -> Filled:
    return task[0](task[1])


@public
def _run_on_chunk(job: Job, chunk: Array, first: int) -> Array:
    part = Lattice(chunk, first)
    found = job(part.read(part.whole))
    return np.stack([found.values, found.std])
