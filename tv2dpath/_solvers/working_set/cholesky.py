"""A Cholesky factor ``R'R`` of the active atoms' Gram matrix, updated as atoms come and go."""

from typing import Any, NamedTuple

import numpy as np

from ..._maths.compiled import (
    Floats,
    Ints,
    inner_kernel,
    inner_reduction_kernel,
    reduction_kernel,
    unsigned,
)

ENTRANT = np.dtype(
    [
        ("row", np.int64),
        ("col", np.int64),
        ("sign", np.float64),
        ("value", np.float64),
        ("slope", np.float64),  # gradient - P sign
        ("least_slope", np.float64),
    ]
)
"""An atom that asks to be admitted."""
Entrants = np.ndarray[Any, Any]


class Weighting(NamedTuple):
    equal: bool
    sums: Floats
    """For unequal weights, their summed-area table from the bottom right."""


class Active(NamedTuple):
    """Buffers for the active atoms; the first `size` entries are in use."""

    rows: Ints
    cols: Ints
    signs: Floats
    """The sign that a coefficient must keep; 0 for a free one."""
    values: Floats
    gradient: Floats
    """Each atom's correlation with the residuals, as of the last scan."""
    forward: Floats
    """``R'^-1 (gradient - P signs)``: the Newton step is ``R^-1 forward``."""
    factor: Floats

    @classmethod
    def allocate(cls, capacity: int) -> "Active":
        rows, cols = np.zeros((2, capacity), dtype=np.int64)
        signs, values, gradient, forward = np.zeros((4, capacity))
        # An odd row length keeps a column of the factor from landing in one cache set.
        return cls(rows, cols, signs, values, gradient, forward, np.empty((capacity, capacity | 1)))


@inner_kernel
def _step_product(a: int, b: int, length: int) -> float:
    """Times the length, which spares a division."""
    return float(length * length if a == 0 else min(a, b) * (length - max(a, b)))


@inner_kernel
def _weighted_product(a: int, b: int, c: int, d: int, sums: Floats) -> float:
    """The weighted inner product of atoms (a, b) and (c, d), from the summed-area table.

    The product of two centred steps is a combination of three plain ones.
    """
    n1, n2 = sums.shape
    rows, cols = (0, min(a, c), max(a, c)), (0, min(b, d), max(b, d))
    p, q = (n1 - rows[1]) % n1 / n1, (n1 - rows[2]) % n1 / n1
    down = (p * q, -q, 1 - p)
    p, q = (n2 - cols[1]) % n2 / n2, (n2 - cols[2]) % n2 / n2
    total = 0.0
    for i in range(3):
        j = rows[i]
        total += down[i] * (p * q * sums[j, 0] - q * sums[j, cols[1]] + (1 - p) * sums[j, cols[2]])
    return total


@inner_kernel
def solve_forward(factor: Floats, size: int, x: Floats) -> None:
    """Replace x by ``R'^-1 x``, four rows of R to a pass over x."""
    for i in range(0, size - 3, 4):
        p = x[i] / factor[i, i]
        q = (x[i + 1] - p * factor[i, i + 1]) / factor[i + 1, i + 1]
        r = (x[i + 2] - p * factor[i, i + 2] - q * factor[i + 1, i + 2]) / factor[i + 2, i + 2]
        s = x[i + 3] - p * factor[i, i + 3] - q * factor[i + 1, i + 3] - r * factor[i + 2, i + 3]
        s /= factor[i + 3, i + 3]
        x[i], x[i + 1], x[i + 2], x[i + 3] = p, q, r, s
        for k in range(unsigned(i + 4), unsigned(size)):
            x[k] -= (
                p * factor[i, k]
                + q * factor[i + 1, k]
                + r * factor[i + 2, k]
                + s * factor[i + 3, k]
            )
    for i in range(size - size % 4, size):
        x[i] /= factor[i, i]
        for k in range(i + 1, size):
            x[k] -= x[i] * factor[i, k]


@reduction_kernel
def admit(
    active: Active, size: int, entrants: Entrants, n1: int, n2: int, weighting: Weighting
) -> int:
    """Append atoms, and return the new size.

    An atom is passed over if, given those before it, its slope in the direction of its sign is
    below its least one.
    """
    rows, cols, signs, values, _, forward, factor = active
    equal, sums = weighting
    column, per_cell = np.empty(size + len(entrants)), 1 / (n1 * n2)
    # With holes an atom can depend on the others. A tiny pivot then gives a long step along the
    # null direction, which ends where another atom leaves: a pivot of the simplex method.
    least_pivot = 1e-3 if equal else 1e-11 * sums[0, 0]
    for e in range(len(entrants)):
        entrant = entrants[e]
        a, b = entrant.row, entrant.col
        rows[size], cols[size] = a, b
        for i in range(size + 1 if equal else 0):
            column[i] = _step_product(a, rows[i], n1) * _step_product(b, cols[i], n2) * per_cell
        for i in range(0 if equal else size + 1):
            column[i] = _weighted_product(a, b, rows[i], cols[i], sums)
        solve_forward(factor, size, column)
        pivot, slope = column[size], entrant.slope
        for i in range(size):
            pivot -= column[i] * column[i]
            slope -= column[i] * forward[i]
        if slope * entrant.sign < entrant.least_slope:
            continue
        column[size] = np.sqrt(max(pivot, least_pivot))
        for i in range(size + 1):
            factor[i, size] = column[i]
        signs[size], values[size] = entrant.sign, entrant.value
        forward[size] = slope / column[size]
        size += 1
    return size


@inner_kernel
def _remove(active: Active, size: int, gone: int) -> None:
    """Drop a column of R, and rotate the rows below it back to a triangle."""
    rows, cols, signs, values, _, forward, factor = active
    one = unsigned(1)
    for i in range(gone):
        for k in range(unsigned(gone), unsigned(size - 1)):
            factor[i, k] = factor[i, k + one]
    carry = np.zeros(size)
    for k in range(gone + 1, size):
        carry[k] = factor[gone, k]
    carried = forward[gone]
    for i in range(gone + 1, size):
        length = np.sqrt(carry[i] ** 2 + factor[i, i] ** 2)
        cos, sin = carry[i] / length, factor[i, i] / length
        for k in range(unsigned(i), unsigned(size)):
            upper, lower = carry[k], factor[i, k]
            factor[i - 1, k - one] = cos * upper + sin * lower
            carry[k] = cos * lower - sin * upper
        forward[i - 1], carried = cos * carried + sin * forward[i], cos * forward[i] - sin * carried
        rows[i - 1], cols[i - 1] = rows[i], cols[i]
        signs[i - 1], values[i - 1] = signs[i], values[i]


@inner_reduction_kernel
def descend(active: Active, size: int, most_removals: int) -> tuple[int, bool]:
    """Move to the minimum over the active atoms, dropping each one whose value reaches zero.

    Returns the new size, and whether the minimum was reached within `most_removals`.
    """
    signs, values, forward, factor = active.signs, active.values, active.forward, active.factor
    step, free = np.zeros(size), 0
    while free < size and signs[free] == 0:
        free += 1
    for _ in range(most_removals):
        reach, blocker = 1.0, size  # none
        for i in range(size - 1, -1, -1):
            # The leading free atoms cannot block, so they wait for the last step and only keep
            # account of the others' moves. They can be the bulk of the factor.
            waiting = i < free and blocker < size
            total = 0.0
            for k in range(unsigned(free if waiting else i + 1), unsigned(size)):
                total += factor[i, k] * step[k]
            if waiting:
                forward[i] -= reach * total
                continue
            step[i] = (forward[i] - total) / factor[i, i]
            if signs[i] * step[i] < 0 and abs(values[i]) < reach * abs(step[i]):
                reach, blocker = abs(values[i] / step[i]), i
        for i in range(0 if blocker == size else free, size):
            values[i] += reach * step[i]
            forward[i] *= 1 - reach
        if blocker == size:
            return size, True
        _remove(active, size, blocker)
        size -= 1
    return size, False
