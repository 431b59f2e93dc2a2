"""The factorisation ``U' D^-1 U`` that a `Plan` describes, with solves and a part of the inverse.

These are kernels of our own, and not LAPACK's, because they release the GIL and give the same bits
for any number of threads.
"""

import numpy as np

from ..._maths.compiled import Floats, inner_kernel, kernel, reduction_kernel, unsigned
from .dissection import PADDING, Plan

_PANEL = 32  # pivots at a time: their rows stay in cache while the rest of the front passes by


@inner_kernel
def _front(plan: Plan, node: int, work: Floats) -> Floats:
    size = plan.fronts[node + 1] - plan.fronts[node]
    width = (size + PADDING - 1) // PADDING * PADDING
    return work[plan.slots[node] : plan.slots[node] + size * width].reshape(size, width)


@kernel
def factorise(
    start: int, stop: int, plan: Plan, values: Floats, least: Floats, work: Floats, factor: Floats
) -> None:
    """For a range of nodes. Rounding may not bring a pivot below `least`, whose sign it has."""
    inverse = np.zeros(_PANEL + 8)
    for node in range(start, stop):
        front, first = _front(plan, node, work), plan.pivots[node]
        (size, width), count = front.shape, plan.pivots[node + 1] - first
        for i in range(size):
            for j in range(unsigned(i - i % PADDING), unsigned(width)):
                front[i, j] = 0.0
        for e in range(plan.entries[node], plan.entries[node + 1]):
            front[unsigned(plan.rows[e]), unsigned(plan.cols[e])] += values[e]
        for child in (plan.first_child[node], node - 1):
            if plan.first_child[node] >= 0:
                update, places = _front(plan, child, work), plan.places[plan.fronts[child] :]
                for i in range(plan.pivots[child + 1] - plan.pivots[child], len(update)):
                    row = unsigned(places[i])
                    for j in range(unsigned(i), unsigned(len(update))):
                        front[row, unsigned(places[j])] += update[i, j]
        for top in range(0, count, _PANEL):
            bottom = min(top + _PANEL, count)
            # Rows below the panel go in fours, which loads each pivot's row a quarter as often.
            fours = range(
                min(-(-bottom // PADDING) * PADDING, size), size - size % PADDING, PADDING
            )
            for i in range(top, size):
                if fours.start <= i < fours.stop:
                    if i % PADDING == 0:
                        _subtract_from_four(front, i, top, bottom, inverse)
                    continue
                _subtract(front, i, top, min(i, bottom), inverse)
                if i < bottom:
                    if not front[i, i] / least[first + i] > 1:
                        front[i, i] = least[first + i]
                    inverse[i - top] = 1 / front[i, i]
        for i in range(count):
            row = unsigned(plan.panels[node] + i * size)
            for j in range(unsigned(i), unsigned(size)):
                factor[row + j] = front[i, j]


@inner_kernel
def _subtract(front: Floats, i: int, top: int, bottom: int, inverse: Floats) -> None:
    """Take the pivots from `top` to `bottom` out of row i, four to a pass."""
    start, stop = unsigned(i - i % PADDING), unsigned(front.shape[1])
    for k in range(top, bottom - 3, 4):
        a, b = front[k, i] * inverse[k - top], front[k + 1, i] * inverse[k - top + 1]
        c, d = front[k + 2, i] * inverse[k - top + 2], front[k + 3, i] * inverse[k - top + 3]
        if a == 0 and b == 0 and c == 0 and d == 0:
            continue
        for j in range(start, stop):
            front[i, j] -= (
                a * front[k, j] + b * front[k + 1, j] + c * front[k + 2, j] + d * front[k + 3, j]
            )
    for k in range(bottom - (bottom - top) % 4, bottom):
        a = front[k, i] * inverse[k - top]
        for j in range(start, stop):
            front[i, j] -= a * front[k, j]


@inner_kernel
def _subtract_from_four(front: Floats, i: int, top: int, bottom: int, inverse: Floats) -> None:
    last = bottom - (bottom - top) % 4
    for k in range(top, last, 4):
        a, b = (
            _shares(front, k, i, inverse[k - top :]),
            _shares(front, k, i + 1, inverse[k - top :]),
        )
        c, d = (
            _shares(front, k, i + 2, inverse[k - top :]),
            _shares(front, k, i + 3, inverse[k - top :]),
        )
        for j in range(unsigned(i), unsigned(front.shape[1])):
            p, q, r, s = front[k, j], front[k + 1, j], front[k + 2, j], front[k + 3, j]
            front[i, j] = front[i, j] - a[0] * p - a[1] * q - a[2] * r - a[3] * s
            front[i + 1, j] = front[i + 1, j] - b[0] * p - b[1] * q - b[2] * r - b[3] * s
            front[i + 2, j] = front[i + 2, j] - c[0] * p - c[1] * q - c[2] * r - c[3] * s
            front[i + 3, j] = front[i + 3, j] - d[0] * p - d[1] * q - d[2] * r - d[3] * s
    for row in range(i, i + 4):
        _subtract(front, row, last, bottom, inverse[last - top :])


@inner_kernel
def _shares(front: Floats, k: int, i: int, inverse: Floats) -> tuple[float, float, float, float]:
    first, second = front[k, i] * inverse[0], front[k + 1, i] * inverse[1]
    return first, second, front[k + 2, i] * inverse[2], front[k + 3, i] * inverse[3]


@reduction_kernel
def substitute(start: int, stop: int, plan: Plan, factor: Floats, x: Floats, up: bool) -> None:
    """In place. A solve goes up the tree, which also changes the nodes above these, then down."""
    local = np.empty(len(x))
    for turn in range(stop - start):
        node = start + turn if up else stop - 1 - turn
        members = plan.members[plan.fronts[node] : plan.fronts[node + 1]]
        size, count = len(members), plan.pivots[node + 1] - plan.pivots[node]
        for j in range(size):
            local[j] = x[unsigned(members[j])]
        for step in range(count):
            i = step if up else count - 1 - step
            row = unsigned(plan.panels[node] + i * size)
            if up:
                share = local[i] / factor[row + unsigned(i)]
                for j in range(unsigned(i + 1), unsigned(size)):
                    local[j] -= share * factor[row + j]
            else:
                total = 0.0
                for j in range(unsigned(i + 1), unsigned(size)):
                    total += factor[row + j] * local[j]
                local[i] = (local[i] - total) / factor[row + unsigned(i)]
        for j in range(size if up else count):
            x[unsigned(members[j])] = local[j]


@reduction_kernel
def inverse_entries(
    start: int, stop: int, plan: Plan, factor: Floats, work: Floats, out: Floats
) -> None:
    """Takahashi's recurrence, from the root down: it needs the inverse only within the fronts.

    `out` gets the inverse wherever the matrix has an entry.
    """
    for node in range(stop - 1, start - 1, -1):
        inverse, count = _front(plan, node, work), plan.pivots[node + 1] - plan.pivots[node]
        size, places = len(inverse), plan.places[plan.fronts[node] :]
        above = _front(plan, max(plan.parent[node], node), work)
        for i in range(count, size):
            for j in range(count, size):
                inverse[i, j] = above[unsigned(places[i]), unsigned(places[j])]
        for i in range(count - 1, -1, -1):
            row = unsigned(plan.panels[node] + i * size)
            pivot, rest = factor[row + unsigned(i)], 1.0
            for k in range(unsigned(i + 1), unsigned(size)):
                total = 0.0
                for j in range(unsigned(i + 1), unsigned(size)):
                    total += factor[row + j] * inverse[k, j]
                inverse[i, k] = inverse[k, i] = -total / pivot
                rest += factor[row + k] * total / pivot
            inverse[i, i] = rest / pivot
        for e in range(plan.entries[node], plan.entries[node + 1]):
            out[e] = inverse[unsigned(plan.rows[e]), unsigned(plan.cols[e])]
