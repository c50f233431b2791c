"""Holding BLAS to one thread while the package computes.

numpy and scipy each start a pool of BLAS threads. On our small matrices those only spin, against
each other, joblib's workers and other processes. With one thread, rounding does not depend on the
machine's cores either.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Call(threading.local):
    #: The user's number of threads, while a call on this Python thread holds the limit.
    users_threads: int | None = None


_call, _lock = _Call(), threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Only a call that lowers a library's limit restores it, so calls may overlap in any order.

    It must do so on its own thread: some libraries keep a limit for each, and threadpoolctl lets
    only one thread control the others.
    """
    if _call.users_threads:
        yield
        return
    with ExitStack() as restore:
        with _lock:
            counts = {lib["filepath"]: lib["num_threads"] or 1 for lib in _blas().info()}
            if many := [path for path, count in counts.items() if count > 1]:
                restore.enter_context(_blas().select(filepath=many).limit(limits=1))
        restore.callback(setattr, _call, "users_threads", None)
        _call.users_threads = min(counts.values(), default=1)
        yield


def users_blas_threads() -> AbstractContextManager[object]:
    """Give the user's threads back, for work on a matrix so large that they help."""
    count = _call.users_threads or 1
    return _blas().limit(limits=count) if count > 1 else nullcontext()
