"""Sharing work between threads: the two halves of an image, or any list of independent parts.

Numba's own thread pools are unsafe after a fork (OpenMP) or under concurrent calls (workqueue).
The kernels release the GIL, so plain Python threads do the job. No sum is split in a way that
depends on the number of threads, so no result depends on it.
"""

import itertools
import os
import queue
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from .._maths.checks import whole
from .._model import sizes

_Part = TypeVar("_Part")
_Result = TypeVar("_Result")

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
    """As `limit_threads`, but `count` is called each time that the limit is needed."""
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
    """Whether two threads pay off on this many cells, or entries of a Cholesky factor."""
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


def _helpers(count: int) -> list[_Helper]:
    """The calling thread's helpers, started as needed. Those from before a fork are gone."""
    helpers = [each for each in getattr(_local, "helpers", ()) if each.process == os.getpid()]
    _local.helpers = helpers = helpers + [_Helper() for _ in range(count - len(helpers))]
    return helpers[:count]


def on_halves(threaded: bool, function: Callable[..., None], *arguments: Any) -> None:
    """Call ``function(half, *arguments)`` for halves 0 and 1."""
    if not threaded:
        function(0, *arguments)
        function(1, *arguments)
        return
    done: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    _helpers(1)[0].tasks.put((function, arguments, done))
    function(0, *arguments)
    if (error := done.get()) is not None:
        raise error


def on_threads(
    threads: int, function: Callable[[_Part], _Result], parts: Sequence[_Part]
) -> list[_Result]:
    """The function's result for each part, in order. Each thread takes the next part that is left.

    If several parts fail, the first one's error is raised, as it would be with one thread.
    """
    if (threads := min(threads, len(parts))) <= 1:
        return list(map(function, parts))
    results: list[Any] = [None] * len(parts)
    errors: dict[int, BaseException] = {}
    places = itertools.count()

    def work(_: int) -> None:
        with varying_limit(lambda: 1):
            while not errors and (place := next(places)) < len(parts):
                try:
                    results[place] = function(parts[place])
                except BaseException as error:
                    errors[place] = error

    done: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    for helper in _helpers(threads - 1):
        helper.tasks.put((work, (), done))
    work(0)
    for _ in range(threads - 1):
        done.get()
    if errors:
        raise errors[min(errors)]
    return results
