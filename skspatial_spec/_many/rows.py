"""From samples to their rows of features: in batches where that is possible, and else singly."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._field.field import squeeze_shape
from .._linalg import keep_freed_memory
from .._notes import collecting
from .._pipelines import fit_transformed, flat_steps
from .._progress import ProgressBar
from .._typing import Array
from .._workers import map_in_order
from . import trends, whittle
from .features import features_of

#: The cells in one batch, which then stays in the cache, and the single fits in one piece of work.
_BATCH_CELLS, _SINGLES = 2**15, 16
EMPTY, CONSTANT, EDGE = "no observed cell", "constant", "at the edge of the admissible region"


@dataclass(eq=False, repr=False)
class Rows:
    estimator: BaseEstimator
    names: list[str]

    def __call__(self, samples: Sequence[Array] | Array) -> tuple[Array, Counter[str]]:
        """The features, and a count of the samples by what went wrong."""
        keep_freed_memory()
        table, causes = np.full((len(samples), len(self.names)), np.nan), Counter[str]()
        *earlier, last = flat_steps(self.estimator)
        with collecting(), np.errstate(all="ignore"):
            ready = _usable(samples, causes)
            for step in earlier:
                ready = _passed(step, ready, causes)
            for shape in {x.shape for x in ready.values()}:
                self._in_batch(last, ready, shape, table, causes)
            for k, sample in ready.items():
                try:
                    fitted = clone(last).fit(sample)
                    table[k] = features_of(fitted, self.names)
                    causes[EDGE] += getattr(getattr(fitted, "estimator_", fitted), "at_edge_", 0)
                except (ValueError, np.linalg.LinAlgError) as error:
                    causes[_cause(error)] += 1
        return table, +causes

    def _in_batch(
        self,
        last: BaseEstimator,
        ready: dict[int, Array],
        shape: tuple[int, ...],
        table: Array,
        causes: Counter[str],
    ) -> None:
        """Fill in what a batch can do of the samples of this shape, and strike them off."""
        lattice = squeeze_shape(shape)
        for module in (m for m in (whittle, trends) if m.takes(last, lattice)):
            rows = np.array([k for k, sample in ready.items() if sample.shape == shape])
            try:
                done, found = module.batch(
                    last, np.reshape([ready[k] for k in rows], (-1, *lattice))
                )
            except (ValueError, np.linalg.LinAlgError):
                # The single fits will tell which sample is at fault, and why.
                return
            if len(done):
                table[rows[done]] = np.column_stack([found[name] for name in self.names])
                causes[EDGE] += int(found["at_edge"].sum())
                for k in rows[done].tolist():
                    del ready[k]

    def of_all(
        self, samples: Sequence[Array] | Array, n_jobs: int | None = None, verbose: bool = False
    ) -> tuple[Array, Counter[str]]:
        last, shape = flat_steps(self.estimator)[-1], squeeze_shape(samples[0].shape)
        batched = whittle.takes(last, shape) or trends.takes(last, shape)
        step = max(1, _BATCH_CELLS // math.prod(shape)) if batched else _SINGLES
        pieces = [samples[k : k + step] for k in range(0, len(samples), step)]
        tables, causes = [], Counter[str]()
        with ProgressBar(len(samples), verbose) as bar:
            for table, counts in map_in_order(self, pieces, n_jobs):
                tables.append(table)
                causes += counts
                bar.advance(len(table), "fitting")
        return np.vstack(tables), causes


def _usable(samples: Sequence[Array] | Array, causes: Counter[str]) -> dict[int, Array]:
    if isinstance(samples, np.ndarray):
        flat = samples.reshape(len(samples), -1)
        low, high = np.fmin.reduce(flat, axis=1), np.fmax.reduce(flat, axis=1)
    else:
        low, high = (np.array([f.reduce(x, None) for x in samples]) for f in (np.fmin, np.fmax))
    infinite = np.isinf(low) | np.isinf(high)
    causes.update({EMPTY: np.isnan(low).sum(), CONSTANT: np.sum((low == high) & ~infinite)})
    causes["infinite values"] += int(infinite.sum())
    return {k: samples[k] for k in np.flatnonzero((low < high) & ~infinite).tolist()}


def _passed(step: BaseEstimator, ready: dict[int, Array], causes: Counter[str]) -> dict[int, Array]:
    passed = {}
    for k, sample in ready.items():
        try:
            passed[k] = np.asarray(fit_transformed(clone(step), sample), float)
        except ValueError as error:
            causes[_cause(error)] += 1
    return passed


def _cause(error: Exception) -> str:
    """The message up to its first stop or colon, without the numbers that differ by sample."""
    return re.sub(r"\d[\d,.]*", "N", re.split(r"[.:]\s", str(error))[0]).rstrip(".")


def in_words(causes: Counter[str], total: int) -> str:
    failed = {cause: count for cause, count in causes.most_common() if cause != EDGE}
    listed = "; ".join(f"{cause}: {count:,}" for cause, count in failed.items())
    of_all = f"of {total:,} samples"
    first = f"{sum(failed.values()):,} {of_all} could not be fitted, and have NaN ({listed})."
    second = f"In {causes[EDGE]:,} {of_all} the estimate lies {EDGE}, so its errors are unreliable."
    return " ".join([first] * bool(failed) + [second] * bool(causes[EDGE]))
