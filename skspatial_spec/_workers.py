"""Spreading independent pieces of work over joblib's workers.

A backend that the user has chosen gets all the work. Otherwise the first pieces are timed here,
since threads share Python's lock and a new process takes seconds to import its libraries. The
results do not depend on where the pieces ran.
"""

from collections.abc import Callable, Iterator, Sequence
from time import perf_counter
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from ._notes import Note, collecting, pass_on
from ._threads import one_blas_thread

T = TypeVar("T")
R = TypeVar("R")

#: The seconds of work that repay threads, and those that repay starting processes.
_FOR_THREADS, _FOR_PROCESSES = 0.25, 4.0


def count_workers(n_jobs: int | None) -> int:
    """Inside another worker the cores are already spoken for, so there it is one."""
    return 1 if get_active_backend()[0].nesting_level else effective_n_jobs(n_jobs)


def _is_chosen() -> bool:
    """Whether ``parallel_config`` names a backend, or asks for threads."""
    return type(get_active_backend()[0]) is type(get_active_backend("threads")[0])


def map_in_order(
    function: Callable[[T], R], items: Sequence[T], n_jobs: int | None, heavy: bool = False
) -> Iterator[R]:
    """The results as they come. ``heavy`` work is known to be worth processes."""
    alone, prefer, done = min(count_workers(n_jobs), len(items)) <= 1, None, 0
    spent, timed = 0.0, not (alone or heavy or _is_chosen())
    while (alone or timed) and done < len(items):
        start = perf_counter()
        result = function(items[done])
        spent, done = spent + perf_counter() - start, done + 1
        yield result
        left = len(items) - done
        if timed and left > 1 and spent / done * left > _FOR_THREADS:
            timed, prefer = False, "threads" if spent / done * left < _FOR_PROCESSES else None
    if done == len(items):
        return
    hint = {"prefer": prefer} if prefer else {}
    streams = getattr(get_active_backend(**hint)[0], "supports_return_generator", False)
    parallel = Parallel(n_jobs, return_as="generator" if streams else "list", **hint)
    config = get_config()
    for result, notes in parallel(delayed(_call)(function, item, config) for item in items[done:]):
        pass_on(notes)
        yield result


def _call(function: Callable[[T], R], item: T, config: dict[str, Any]) -> tuple[R, list[Note]]:
    """scikit-learn's own ``delayed`` also carries its settings, but resets the warning filters."""
    with config_context(**config), collecting() as notes, one_blas_thread():
        return function(item), notes
