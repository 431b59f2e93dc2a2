"""A count of finished fits, shown on a terminal while long work runs."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

_bars: list[Any] = []
_unseen: ContextVar[list[int] | None] = ContextVar("unseen", default=None)


@contextmanager
def show_progress(label: str = "fitting", *, total: int | None = None) -> Iterator[None]:
    """Within this block, count finished fits on standard error, if that is a terminal.

    Nothing shows for work that takes less than a second.

    Parameters
    ----------
    label
        Shown before the count.
    total
        How many fits to expect, if that is known.

    Returns
    -------
    context manager

    Examples
    --------
    >>> from tv2dpath import datasets, fit_path
    >>> with show_progress():
    ...     print(len(fit_path(datasets.square(8))))
    50
    """
    with shown(label, "fits", total):
        yield


@contextmanager
def shown(label: str, unit: str, total: int | None = None) -> Iterator[None]:
    """As `show_progress`, for whatever `advance` counts within this block."""
    from tqdm import tqdm

    options: dict[str, Any] = {"disable": None, "delay": 1.0, "leave": False, "miniters": 0}
    with tqdm(desc=label, total=total, unit=f" {unit}", **options) as bar:
        _bars.append(bar)
        try:
            yield
        finally:
            _bars.remove(bar)


def counting() -> AbstractContextManager[None]:
    """`show_progress`, unless a caller has a bar already."""
    return nullcontext() if _bars else show_progress()


def advance(fits: int = 1) -> None:
    """Count finished fits. Zero only keeps the clock moving."""
    if _bars:
        _bars[-1].update(fits)
    elif fits and (counts := _unseen.get()) is not None:
        counts.append(fits)


@contextmanager
def unseen() -> Iterator[list[int]]:
    """Collect the counts that reach no bar, for a task to take back to the process that has one."""
    counts: list[int] = []
    token = _unseen.set(counts)
    try:
        yield counts
    finally:
        _unseen.reset(token)
