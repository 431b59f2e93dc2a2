"""Dividing work on the rows: into chunks for the cache, and between threads."""

from collections.abc import Callable
from typing import Any

from .._solvers.threads import available_threads, on_threads

_CHUNK_ROWS, _CHUNK_CELLS = 2**15, 2**19  # the most rows, and array entries, in a chunk
_WORK_PER_THREAD = 2**18  # additions. With fewer, waking a thread takes longer than the work
_ADDITIONS_PER_ROW = 8  # the cost of NumPy's arithmetic on one row, in additions


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def row_chunks(n_rows: int, width: int = 1) -> list[slice]:
    """Slices of the rows, short enough that temporary arrays of this width stay in the cache."""
    return slices(n_rows, min(max(_CHUNK_CELLS // width, 1), _CHUNK_ROWS))


def threads_for(work: float) -> int:
    """How many threads to use for about this many additions."""
    wanted = int(work // _WORK_PER_THREAD)
    return min(wanted, available_threads()) if wanted > 1 else 1


def by_chunk(function: Callable[[slice], Any], n_rows: int) -> list[Any]:
    """The function's result for each chunk of the rows, in order."""
    return on_threads(threads_for(_ADDITIONS_PER_ROW * n_rows), function, row_chunks(n_rows))
