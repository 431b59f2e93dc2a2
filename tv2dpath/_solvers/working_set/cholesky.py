"""A Cholesky factor ``R'R`` of the active atoms' Gram matrix, updated as atoms come and go."""

from typing import Any, NamedTuple

import numpy as np

from ..._maths.compiled import (
    Floats,
    Ints,
    inner_kernel,
    inner_reduction_kernel,
    reduction_kernel,
    signed,
    unsigned,
)
from ..._maths.lanes import LANES, load, multiply_add, spread, store, times, total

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
"""A candidate for the active set."""
Entrants = np.ndarray[Any, Any]


class Weighting(NamedTuple):
    """What the Gram matrix needs to know of the weights."""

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
    upper: Floats

    @classmethod
    def allocate(cls, capacity: int) -> "Active":
        rows, cols = np.zeros((2, capacity), dtype=np.int64)
        signs, values, gradient, forward = np.zeros((4, capacity))
        # A row has room for lanes that run past its end. An odd length keeps a column of the factor
        # from landing in one cache set.
        upper = np.empty((capacity, (capacity + LANES) | 1))
        return cls(rows, cols, signs, values, gradient, forward, upper)


@inner_kernel
def _step_product(a: int, b: int, length: int) -> float:
    """The inner product of two centred steps, times their length, which spares a division."""
    x, y = np.float64(np.int32(a)), np.float64(np.int32(b))  # 64-bit integers would not vectorise
    return float(
        length * length if a == 0 else (x if x < y else y) * (length - (y if x < y else x))
    )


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
    product = 0.0
    for i in range(3):
        j = rows[i]
        product += down[i] * (
            p * q * sums[j, 0] - q * sums[j, cols[1]] + (1 - p) * sums[j, cols[2]]
        )
    return product


@inner_kernel
def solve_forward(upper: Floats, size: int, x: Floats) -> None:
    """Replace x by ``R'^-1 x``, four rows of R to a pass over x."""
    width, whole = upper.shape[1], size - size % LANES
    for i in range(0, whole, LANES):
        a, b, c, d = unsigned(i), unsigned(i + 1), unsigned(i + 2), unsigned(i + 3)
        # A product with the inverse need not wait for the division, as the next step would.
        p = x[a] * (1 / upper[a, a])
        q = (x[b] - p * upper[a, b]) * (1 / upper[b, b])
        r = (x[c] - p * upper[a, c] - q * upper[b, c]) * (1 / upper[c, c])
        s = (x[d] - p * upper[a, d] - q * upper[b, d] - r * upper[c, d]) * (1 / upper[d, d])
        x[a], x[b], x[c], x[d] = p, q, r, s
        for k in range(i + LANES, whole, LANES):
            at = i * width + k
            rest = multiply_add(spread(-p), load(upper, at), load(x, k))
            rest = multiply_add(spread(-q), load(upper, at + width), rest)
            rest = multiply_add(spread(-r), load(upper, at + 2 * width), rest)
            store(x, k, multiply_add(spread(-s), load(upper, at + 3 * width), rest))
        for k in range(unsigned(whole), unsigned(size)):
            x[k] -= p * upper[a, k] + q * upper[b, k] + r * upper[c, k] + s * upper[d, k]
    for i in range(unsigned(whole), unsigned(size)):
        for k in range(unsigned(whole), i):
            x[i] -= x[k] * upper[k, i]
        x[i] /= upper[i, i]


@inner_kernel
def _solve_backward(upper: Floats, first: int, last: int, size: int, x: Floats) -> None:
    """Continue the back substitution ``R^-1 x``, known from `last` on, up to the row `first`.

    It takes four rows at a time, so the number of known rows must be a multiple of four.
    """
    width = upper.shape[1]
    for stop in range(last, first, -LANES):
        top = max(stop - LANES, first)
        a, b, c, d = top, min(top + 1, stop - 1), min(top + 2, stop - 1), stop - 1
        p = q = r = s = spread(0.0)
        for k in range(stop, size, LANES):
            known = load(x, k)
            p = multiply_add(load(upper, a * width + k), known, p)
            q = multiply_add(load(upper, b * width + k), known, q)
            r = multiply_add(load(upper, c * width + k), known, r)
            s = multiply_add(load(upper, d * width + k), known, s)
        sums = total(p), total(q), total(r), total(s)
        for i in range(stop - 1, top - 1, -1):
            row = unsigned(i)
            rest = x[row] - sums[i - top]
            for k in range(stop - 1, i, -1):
                rest -= upper[row, unsigned(k)] * x[unsigned(k)]
            x[row] = rest * (1 / upper[row, row])


@reduction_kernel
def admit(
    active: Active, size: int, entrants: Entrants, n1: int, n2: int, weighting: Weighting
) -> int:
    """Append atoms, and return the new size.

    An atom is skipped if, given those before it, its slope in the direction of its sign is
    below its `least_slope`.
    """
    rows, cols, signs, values, _, forward, upper = active
    equal, sums = weighting
    column, per_cell = np.zeros(size + len(entrants)), 1 / (n1 * n2)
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
        solve_forward(upper, size, column)
        pivot, slope = column[size], entrant.slope
        for i in range(size):
            pivot -= column[i] * column[i]
            slope -= column[i] * forward[i]
        if slope * entrant.sign < entrant.least_slope:
            continue
        column[size] = np.sqrt(max(pivot, least_pivot))
        for i in range(size + 1):
            upper[i, size] = column[i]
        signs[size], values[size] = entrant.sign, entrant.value
        forward[size] = slope / column[size]
        size += 1
    return size


@inner_kernel
def _remove(active: Active, size: int, gone: int) -> None:
    """Drop a column of R, and rotate the rows below it back to a triangle."""
    rows, cols, signs, values, _, forward, upper = active
    width, carry = upper.shape[1], np.zeros(size + LANES)
    for i in range(gone):
        for k in range(i * width + gone, i * width + size - 1, LANES):
            store(upper, k, load(upper, k + 1))
    for k in range(gone, size - 1, LANES):  # entries are stored at their new columns
        store(carry, k, load(upper, gone * width + k + 1))
    carried = forward[gone]
    for i in range(gone + 1, size):
        top, bottom = carry[i - 1], upper[i, i]
        inverse = 1 / np.sqrt(top * top + bottom * bottom)
        cos, sin = top * inverse, bottom * inverse
        # The SIMD lanes also rotate entries outside the triangle, which stay outside it.
        for k in range(i - 1 - (i - 1) % LANES, size - 1, LANES):
            above, below = load(carry, k), load(upper, i * width + k + 1)
            turned = multiply_add(spread(cos), above, times(spread(sin), below))
            store(upper, (i - 1) * width + k, turned)
            store(carry, k, multiply_add(spread(-sin), above, times(spread(cos), below)))
        forward[i - 1], carried = cos * carried + sin * forward[i], cos * forward[i] - sin * carried
        rows[i - 1], cols[i - 1] = rows[i], cols[i]
        signs[i - 1], values[i - 1] = signs[i], values[i]


@inner_reduction_kernel
def descend(active: Active, size: int, most_removals: int) -> tuple[int, bool]:
    """Move to the minimum over the active atoms, dropping each one whose value reaches zero.

    Returns the new size, and whether the minimum was reached within `most_removals`.
    """
    signs, values, forward, upper = active.signs, active.values, active.forward, active.upper
    step, free = np.zeros(size), signed(0)
    while free < size and signs[free] == 0:
        free += 1
    # The leading free atoms cannot block, so they move only in the last step. Until then `forward`
    # records how the others' moves affect them. They can be the bulk of the Cholesky factor.
    for _ in range(most_removals):
        for i in range(size):
            step[i] = forward[i]
        waiting = max(free - (free - size) % LANES, 0)
        _solve_backward(upper, waiting, size, size, step)
        reach, blocker = 1.0, size  # none
        for i in range(size - 1, free - 1, -1):
            if signs[i] * step[i] < 0 and abs(values[i]) < reach * abs(step[i]):
                reach, blocker = abs(values[i] / step[i]), i
        if blocker == size:
            _solve_backward(upper, signed(0), waiting, size, step)
        for i in range(0 if blocker == size else free):
            moved = 0.0
            for k in range(unsigned(free), unsigned(size)):
                moved += upper[i, k] * step[k]
            forward[i] -= reach * moved
        for i in range(0 if blocker == size else free, size):
            values[i] += reach * step[i]
            forward[i] *= 1 - reach
        if blocker == size:
            return size, True
        _remove(active, size, blocker)
        size -= 1
    return size, False
