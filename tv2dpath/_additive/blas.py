"""Limiting BLAS to one thread. Its idle threads spin, and slow the passes over the rows."""

import threading
from typing import Any

from threadpoolctl import threadpool_limits


class _OneThread:
    """A context manager that limits BLAS to one thread.

    The limit applies to the whole process, so among concurrent fits the last to end lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = threadpool_limits(1, "blas")
            self._users += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneThread()
