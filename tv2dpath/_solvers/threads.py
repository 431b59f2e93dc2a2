"""Running the two halves of an image on two cores.

Numba's own thread pools are unsafe after a fork (OpenMP) or under concurrent calls (workqueue).
The kernels release the GIL, so plain Python threads do the job. The halves are the same with one
thread as with two, and so is every result. Further cores go to folds and channels.
"""

import os
import queue
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .._maths.checks import whole
from .._model import sizes

_limit: ContextVar[Callable[[], int] | None] = ContextVar("limit", default=None)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Within this block, work started from the calling thread uses at most `count` threads.

    Parameters
    ----------
    count
        At least 1.

    Returns
    -------
    context manager

    Examples
    --------
    >>> from tv2dpath import datasets, fit
    >>> with limit_threads(1):
    ...     print(fit(datasets.square(8), 1 / 128).n_knots)
    4
    """
    count = whole(count, "count")
    with varying_limit(lambda: count):
        yield


@contextmanager
def varying_limit(count: Callable[[], int]) -> Iterator[None]:
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def available_threads() -> int:
    if (limit := _limit.get()) is not None:
        return limit()
    # joblib and Dask set these in their workers, to share out the cores.
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(1, int(os.environ[name]))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def worth_two_threads(cells: int) -> bool:
    """For work on this many cells, or entries of a factor."""
    return cells > sizes.IMAGE and available_threads() > 1


class _Helper:
    """A daemon thread that serves one caller, and ends when that caller does."""

    def __init__(self) -> None:
        self.process = os.getpid()
        self.tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(self.tasks,), name="tv2dpath", daemon=True).start()
        weakref.finalize(self, self.tasks.put, None)


def _serve(tasks: "queue.SimpleQueue[Any]") -> None:
    while (task := tasks.get()) is not None:
        try:
            task[0](1, *task[1])
        except BaseException as error:
            task[2].put(error)
        else:
            task[2].put(None)
        del task  # do not keep its images alive while idle


_local = threading.local()


def on_halves(threaded: bool, function: Callable[..., None], *arguments: Any) -> None:
    """Call ``function(half, *arguments)`` for halves 0 and 1."""
    if not threaded:
        function(0, *arguments)
        function(1, *arguments)
        return
    if not hasattr(_local, "helper") or _local.helper.process != os.getpid():  # none, or forked
        _local.helper = _Helper()
    done: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    _local.helper.tasks.put((function, arguments, done))
    function(0, *arguments)
    if (error := done.get()) is not None:
        raise error
