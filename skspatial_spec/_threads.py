"""Holding BLAS to one thread while the package computes.

numpy and scipy each start a pool of BLAS threads. On our small matrices those only spin, against
each other, joblib's workers and other processes. With one thread, rounding does not depend on the
machine's cores either.
"""

import functools
import inspect
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
R = TypeVar("R")


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Call(threading.local):
    #: The user's number of threads, while a call on this Python thread holds the limit.
    users_threads: int | None = None


_call, _lock = _Call(), threading.Lock()
if hasattr(os, "register_at_fork"):
    # Another thread may hold the lock at a fork, and would not be there to release it.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@contextmanager
def _limit() -> Iterator[None]:
    """Only a call that lowers a library's limit restores it, so calls may overlap in any order."""
    with ExitStack() as restore:
        with _lock:
            counts = {lib["filepath"]: lib["num_threads"] or 1 for lib in _blas().info()}
            if many := [path for path, count in counts.items() if count > 1]:
                restore.enter_context(_blas().select(filepath=many).limit(limits=1))
        restore.callback(setattr, _call, "users_threads", None)
        _call.users_threads = min(counts.values(), default=1)
        yield


def one_blas_thread(function: Callable[P, R]) -> Callable[P, R]:
    """Run a function on one BLAS thread, and then restore the user's setting."""

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        if _call.users_threads:
            return function(*args, **kwargs)
        with _limit():
            return function(*args, **kwargs)

    return limited


class OneBlasThread:
    """Every public method that a subclass defines runs on one BLAS thread."""

    def __init_subclass__(cls, **kwargs: object) -> None:
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, one_blas_thread(member))
        super().__init_subclass__(**kwargs)


def users_blas_threads() -> AbstractContextManager[object]:
    """Give the user's threads back, for work on a matrix so large that they help."""
    count = _call.users_threads or 1
    return _blas().limit(limits=count) if count > 1 else nullcontext()
