"""The rank of a set of atoms on the observed cells: the degrees of freedom with holes.

A combination of the active atoms that vanishes on every observed cell is an image that lives on
the holes and has no coefficient outside the active set. The rank is the number of active atoms
less the dimension of those images, which is found on the holes alone.
"""

from typing import Any

import numpy as np

from .compiled import Ints, Mask, kernel
from .masks import corners

MIXED_SIGNS = np.array([1, -1, -1, 1])
"""The signs of a mixed difference, on its cells in reading order."""

_PRIME = 2**31 - 1  # so that a product fits in 64 bits


def observed_rank(active: Mask, missing: Mask) -> int:
    """The rank of the active atoms on the observed cells.

    `active` marks coefficients, in the layout of `basis`; `missing` marks cells.
    """
    unknown = missing.copy()
    _peel(active, unknown)
    if not (count := int(unknown.sum())):
        return int(active.sum())
    from scipy import sparse

    number = np.cumsum(unknown).reshape(unknown.shape) - 1
    rows, cols = np.nonzero((corners(unknown) & ~active)[1:, 1:])
    around = rows[:, None] + np.arange(4) // 2, cols[:, None] + np.arange(4) % 2
    conditions = [few_per_row(number[around].clip(0), MIXED_SIGNS * unknown[around], count)]
    for lines, jumps in zip(np.nonzero(unknown), (active[1:, 0], active[0, 1:]), strict=True):
        entries = np.ones(count, dtype=np.int64), (lines, np.arange(count))
        sums = sparse.csr_array(entries, shape=(len(jumps) + 1, count))
        conditions.append((sums[1:] - sums[:-1])[np.flatnonzero(~jumps)])
    return int(active.sum()) - count + sparse_rank(sparse.vstack(conditions, format="csr"))


def few_per_row(columns: Ints, values: Ints, width: int) -> Any:
    """A sparse matrix from each row's columns and values, which add up where a column repeats."""
    from scipy import sparse

    ends = np.arange(len(columns) + 1) * columns.shape[1]
    values = np.broadcast_to(values, columns.shape)
    return sparse.csr_array((values.flatten(), columns.flatten(), ends), (len(columns), width))


def sparse_rank(matrix: Any) -> int:
    """The rank of an integer CSR matrix, which is exact unless a large prime divides a minor."""
    parts = (part.astype(np.int64) for part in (matrix.indptr, matrix.indices, matrix.data))
    ends, columns, values = parts
    room = 2 * len(values) + matrix.shape[1]
    while (rank := _eliminate(ends, columns, values % _PRIME, matrix.shape[1], room)) < 0:
        room *= 4
    return rank


@kernel
def _eliminate(ends: Ints, columns: Ints, values: Ints, width: int, room: int) -> int:
    """The rank modulo the prime, by sparse Gaussian elimination.

    Each row is reduced from its last column down, until it ends where no earlier row does.
    A kept row is scaled to end in 1, which is not stored. Returns -1 if `room` runs out.
    """
    kept_columns, kept_values = np.empty(room, np.int64), np.empty(room, np.int64)
    starts, stops, row = (
        np.empty(width, np.int64),
        np.empty(width, np.int64),
        np.zeros(width, np.int64),
    )
    for column in range(width):
        starts[column] = -1
    used = rank = 0
    for index in range(len(ends) - 1):
        low, last = width, -1
        for e in range(ends[index], ends[index + 1]):
            row[columns[e]] = (row[columns[e]] + values[e]) % _PRIME
            if values[e]:
                low, last = min(low, columns[e]), max(last, columns[e])
        while last >= low and (row[last] == 0 or starts[last] >= 0):
            factor, row[last] = row[last], 0
            if factor:
                for e in range(starts[last], stops[last]):
                    column = kept_columns[e]
                    row[column] = (row[column] + (_PRIME - factor) * kept_values[e]) % _PRIME
                    low = min(low, column)
            last -= 1
        if last < low:
            continue
        inverse, base, power = 1, row[last], _PRIME - 2  # by Fermat's little theorem
        while power and base != 1:
            inverse = inverse * base % _PRIME if power % 2 else inverse
            base, power = base * base % _PRIME, power // 2
        if used + last - low > room:
            return -1
        starts[last], row[last] = used, 0
        for column in range(low, last):
            if row[column]:
                kept_columns[used], kept_values[used] = column, row[column] * inverse % _PRIME
                row[column], used = 0, used + 1
        stops[last], rank = used, rank + 1
    return rank


@kernel
def _peel(active: Mask, unknown: Mask) -> None:
    """Clear each hole that must be zero: the only unknown at a corner that is not a knot."""
    n1, n2 = unknown.shape
    changed, backwards = True, False
    while changed:
        changed = False
        for i in range(1, n1):
            a = n1 - i if backwards else i
            for j in range(1, n2):
                b = n2 - j if backwards else j
                around = unknown[a - 1, b - 1] + unknown[a - 1, b] + unknown[a, b - 1]
                if around + unknown[a, b] == 1 and not active[a, b]:
                    unknown[a - 1, b - 1] = unknown[a - 1, b] = False
                    unknown[a, b - 1] = unknown[a, b] = False
                    changed = True
        backwards = not backwards
