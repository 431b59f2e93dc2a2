"""Dividing work on the rows: into chunks for the cache, and between two threads."""

from .._solvers.threads import available_threads

_CHUNK_ROWS, _CHUNK_CELLS = 2**15, 2**19
_THREADED_WORK = 2**19


def row_chunks(n_rows: int, width: int = 1) -> list[slice]:
    """So few rows at a time that temporary arrays of this width stay in the cache."""
    size = min(max(_CHUNK_CELLS // width, 1), _CHUNK_ROWS)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def threaded(work: float) -> bool:
    return work > _THREADED_WORK and available_threads() > 1
