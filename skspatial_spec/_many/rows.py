"""From samples to their rows of features: in batches where that is possible, and else singly."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._field.field import squeeze_shape
from .._field.labels import Labelled
from .._linalg import keep_freed_memory
from .._notes import collecting
from .._pipelines import fit_transformed, flat_steps
from .._progress import ProgressBar
from .._typing import Array, Shape
from .._workers import map_in_order
from . import trends, whittle
from .features import features_of

#: The cells in one batch, which then stays in the cache, and the single fits in one piece of work.
_BATCH_CELLS, _SINGLES = 2**16, 16
EMPTY, CONSTANT, EDGE = "no observed cell", "constant", "at the edge of the admissible region"
#: A sample has labels only if its fit needs them, and is then fitted singly.
Sample: TypeAlias = Array | Labelled


@dataclass(eq=False, repr=False)
class Rows:
    estimator: BaseEstimator
    names: list[str]

    def __call__(self, samples: Sequence[Sample] | Array) -> tuple[Array, Counter[str]]:
        """The features, and a count of the samples by what went wrong."""
        keep_freed_memory()
        table, causes = np.full((len(samples), len(self.names)), np.nan), Counter[str]()
        *earlier, last = flat_steps(self.estimator)
        with collecting(), np.errstate(all="ignore"):
            ready = _usable(samples, causes)
            for step in earlier:
                ready = _passed(step, ready, causes)
            for shape in {x.shape for x in ready.values() if isinstance(x, np.ndarray)}:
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
        ready: dict[int, Sample],
        shape: tuple[int, ...],
        table: Array,
        causes: Counter[str],
    ) -> None:
        """Fill in what a batch can do of the samples of this shape, and strike them off."""
        lattice = squeeze_shape(shape)
        for module in (m for m in (whittle, trends) if m.takes(last, lattice)):
            own = {k: x for k, x in ready.items() if isinstance(x, np.ndarray) and x.shape == shape}
            rows = np.array(list(own))
            try:
                done, found = module.batch(last, np.reshape(list(own.values()), (-1, *lattice)))
            except (ValueError, np.linalg.LinAlgError):
                # The single fits will tell which sample is at fault, and why.
                return
            if len(done):
                for column, name in enumerate(self.names):
                    table[rows[done], column] = found.get(name, np.nan)
                causes[EDGE] += int(found["at_edge"].sum())
                for k in rows[done].tolist():
                    del ready[k]

    def of_all(
        self, samples: Sequence[Sample] | Array, n_jobs: int | None = None, verbose: bool = False
    ) -> tuple[Array, Counter[str]]:
        last, shape = flat_steps(self.estimator)[-1], largest_shape(samples)
        plain, shape = isinstance(samples[0], np.ndarray), squeeze_shape(shape)
        batched = plain and (whittle.takes(last, shape) or trends.takes(last, shape))
        step = max(1, _BATCH_CELLS // math.prod(shape)) if batched else _SINGLES
        pieces = [samples[k : k + step] for k in range(0, len(samples), step)]
        tables, causes = [], Counter[str]()
        with ProgressBar(len(samples), verbose) as bar:
            for table, counts in map_in_order(self, pieces, n_jobs):
                tables.append(table)
                causes += counts
                bar.advance(len(table), "fitting")
        return np.vstack(tables), causes


def largest_shape(samples: Sequence[Sample] | Array) -> Shape:
    if isinstance(samples, np.ndarray):
        return samples.shape[1:]
    return max((x.shape for x in samples), key=math.prod)


def _usable(samples: Sequence[Sample] | Array, causes: Counter[str]) -> dict[int, Sample]:
    if isinstance(samples, np.ndarray):
        flat = samples.reshape(len(samples), -1)
        low, high = np.fmin.reduce(flat, axis=1), np.fmax.reduce(flat, axis=1)
    else:
        low, high = (
            np.array([f.reduce(np.asarray(x), None, initial=np.nan) for x in samples])
            for f in (np.fmin, np.fmax)
        )
    infinite = np.isinf(low) | np.isinf(high)
    causes.update({EMPTY: np.isnan(low).sum(), CONSTANT: np.sum((low == high) & ~infinite)})
    causes["infinite values"] += int(infinite.sum())
    return {k: samples[k] for k in np.flatnonzero((low < high) & ~infinite).tolist()}


def _passed(
    step: BaseEstimator, ready: dict[int, Sample], causes: Counter[str]
) -> dict[int, Sample]:
    passed: dict[int, Sample] = {}
    for k, sample in ready.items():
        try:
            out = fit_transformed(clone(step), sample)
            passed[k] = out if isinstance(out, Labelled) else np.asarray(out, float)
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
