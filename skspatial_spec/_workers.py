"""Spreading independent pieces of work over ``n_jobs`` workers.

Threads share Python's lock, which scipy's LAPACK holds, and a new process takes over a second to
import its libraries. A fork has neither cost. So heavy work is forked where that is safe, and all
else goes to joblib, as does everything once the user has named one of its backends.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import wait
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend

from ._threads import one_blas_thread

T = TypeVar("T")
R = TypeVar("R")

#: In a forked worker, the calls that it inherited.
_inherited: list[Callable[[], object]] = []


def count_workers(n_jobs: int | None) -> int:
    """Inside another worker the cores are already spoken for, so there it is one."""
    return 1 if _inherited or get_active_backend()[0].nesting_level else effective_n_jobs(n_jobs)


def workers_are_threads() -> bool:
    """Whether the user has named a backend whose workers share Python's state, such as warnings."""
    return bool(getattr(get_active_backend("processes")[0], "uses_threads", False))


def map_in_order(
    function: Callable[[T], R], items: Sequence[T], n_jobs: int | None, prefer: str, heavy: bool
) -> Iterator[R]:
    """The results as they come. ``prefer`` is joblib's hint; ``heavy`` work is worth a fork."""
    calls = [partial(_call, function, item) for item in items]
    workers = min(count_workers(n_jobs), len(calls))
    if workers <= 1:
        return (call() for call in calls)
    if heavy and _may_fork():
        return _forked(calls, workers)
    streams = getattr(get_active_backend(prefer)[0], "supports_return_generator", False)
    parallel = Parallel(n_jobs, prefer=prefer, return_as="generator" if streams else "list")
    return iter(parallel(delayed(_call)(function, item) for item in items))


@one_blas_thread
def _call(function: Callable[[T], R], item: T) -> R:
    return function(item)


def _may_fork() -> bool:
    """A fork copies one thread, so no other may hold a lock. Only on Linux are libraries safe."""
    # Only a backend that the user has named overrides both hints.
    named = len({type(get_active_backend(hint)[0]) for hint in ("threads", "processes")}) == 1
    alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and alone and not named


def _forked(calls: Sequence[Callable[[], R]], workers: int) -> Iterator[R]:
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(workers, context, _start_worker, (calls,)) as pool:
        try:
            for future in [pool.submit(_run_inherited, k) for k in range(len(calls))]:
                result, warned = future.result()
                for warning in warned:
                    warnings.warn(warning, stacklevel=2)
                yield result
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _start_worker(calls: Sequence[Callable[[], object]]) -> None:
    _inherited[:] = calls
    # An interrupt is for the parent, which then ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        wait([parent.sentinel])
        os._exit(1)


def _run_inherited(index: int) -> Any:
    """The result and its warnings. It may hold a user's own function, which pickle refuses."""
    with warnings.catch_warnings(record=True) as caught:
        result = _inherited[index]()
    return wrap_non_picklable_objects((result, [w.message for w in caught]), keep_wrapper=False)
