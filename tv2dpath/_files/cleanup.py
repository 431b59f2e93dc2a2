"""Clean-up actions to run if the process has to exit at once, without unwinding the stack."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_pending: list[Callable[[], Any]] = []


@contextmanager
def undone_by(undo: Callable[[], Any]) -> Iterator[None]:
    """Call `undo` at the end of the block, or from `undo_all` before that."""
    _pending.append(undo)
    try:
        yield
    finally:
        undo()
        _pending.remove(undo)


def undo_all() -> None:
    for undo in _pending[::-1]:
        with suppress(OSError):
            undo()
