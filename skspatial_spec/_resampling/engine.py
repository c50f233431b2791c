"""Running a random task many times, in batches, with a result that depends on the seed alone."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import check_integer, is_integer, make_generator
from .._linalg import keep_freed_memory
from .._typing import Array, Seed
from .._workers import count_workers, map_in_order

#: From a generator and a count to an array with that many rows.
Task = Callable[[np.random.Generator, int], Array]

_BATCH_CELLS = 2**18
#: The most replicates or replications. All their statistics are kept in memory.
MAX_DRAWS = 10**7


def batch_size(cells: int) -> int:
    """Enough replicates to hide Python's overhead, and few enough to stay in the cache."""
    return min(max(1, _BATCH_CELLS // cells), 256)


# joblib's Dask backend takes the function's hash and its repr, and hangs if either fails.
@dataclass(eq=False, repr=False)
class _Job:
    """Runs some batches. Threads cannot be killed, so they share it and watch ``stopped``."""

    task: Task
    entropy: list[int]
    size: int
    total: int
    stopped: bool = False

    def __call__(self, batches: range) -> Array:
        keep_freed_memory()
        results = []
        for index in batches:
            if self.stopped:
                return np.empty(0)
            rng = np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(index,)))
            results.append(self.task(rng, min(self.size, self.total - index * self.size)))
        return np.concatenate(results)


def check_draws(name: str, value: object) -> int:
    count = check_integer(name, value, 1)
    if count > MAX_DRAWS:
        raise ValueError(
            f"{name}={count:,} is over the limit of {MAX_DRAWS:,}. With 9,999 a probability "
            "near 0.05 is already known to within 0.005."
        )
    return count


def check_n_jobs(n_jobs: int | None) -> None:
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")


def entropy_of(random_state: Seed) -> list[int]:
    """Numbers that fix a run's draws, and that any version of numpy can store."""
    return list(make_generator(random_state).integers(2**63, size=2).tolist())


def run_batches(
    task: Task,
    total: int,
    size: int,
    entropy: list[int],
    n_jobs: int | None = None,
    progress: str | None = None,
) -> Array:
    """Stack ``total`` rows from ``task``, made ``size`` at a time.

    Each batch has its own stream of random numbers, fixed by the entropy and its position, so it
    does not matter which worker runs it, or how often. ``progress`` labels a count on stderr.
    """
    count = math.ceil(total / size)
    workers, job = count_workers(n_jobs), _Job(task, entropy, size, total)
    parts = _split(range(count), 16 * workers if progress or workers > 1 else 1)
    results, done = [], 0
    try:
        for rows in map_in_order(job, parts, n_jobs):
            results.append(rows)
            done += len(rows)
            if progress:
                end = "\n" if done == total else ""
                print(f"\r{progress}: {done}/{total}", end=end, file=sys.stderr, flush=True)
    except BaseException:
        job.stopped = True
        raise
    return np.concatenate(results)


def _split(items: range, parts: int) -> list[range]:
    parts = min(parts, len(items))
    return [items[len(items) * k // parts : len(items) * (k + 1) // parts] for k in range(parts)]


def bootstrap_pvalue(statistic: Array | float, null: Array) -> Array:
    """(k + 1) / (B + 1), where k replicates are as large as the statistic, up to rounding."""
    below = np.searchsorted(np.sort(null, axis=None), statistic - 1e-9 * np.abs(statistic))
    return (null.size - below + 1) / (null.size + 1)


def bootstrap_critical_value(null: Array, alpha: float) -> float:
    """The value above which the p-value is at most alpha; infinite with too few replicates."""
    rank = math.floor(alpha * (len(null) + 1) + 1e-9)
    return float(np.sort(null)[-rank]) if rank else math.inf
