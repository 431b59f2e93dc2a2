"""The factorisation ``U' D^-1 U`` that a `Plan` describes, with solves and a part of the inverse.

These are kernels of our own, and not LAPACK's, because they release the GIL, give the same bits
for any number of threads, and are quick on small fronts. All work on *blocks* of four rows. The
factor holds each block of pivots from its own first column on, with the inverse pivots on its
diagonal, and zeros in the rows that fill it up.
"""

import numpy as np

from ..._maths.compiled import Floats, Ints, inner_kernel, kernel, unsigned
from ..._maths.lanes import LANES, load, multiply_add, spread, store, total
from .dissection import Plan

_PANEL = 64  # pivots at a time: their rows stay in cache while the rest of the front passes by


@inner_kernel
def _padded(size: int) -> int:
    return (size + LANES - 1) // LANES * LANES


@inner_kernel
def _add_rows(
    work: Floats, block: int, width: int, length: int, rows: Ints, shares: Floats, count: int
) -> None:
    """To `length` entries of a block, add `count` rows, which start at `rows`, in shares."""
    one, two, three = block + width, block + 2 * width, block + 3 * width
    for j in range(0, length - LANES, 2 * LANES):
        m = j + LANES
        a, b, c, d = (
            load(work, block + j),
            load(work, one + j),
            load(work, two + j),
            load(work, three + j),
        )
        e, f, g, h = (
            load(work, block + m),
            load(work, one + m),
            load(work, two + m),
            load(work, three + m),
        )
        for k in range(count):
            row, at = rows[unsigned(k)], LANES * k
            left, right = load(work, row + j), load(work, row + m)
            share = spread(shares[unsigned(at)])
            a, e = multiply_add(share, left, a), multiply_add(share, right, e)
            share = spread(shares[unsigned(at + 1)])
            b, f = multiply_add(share, left, b), multiply_add(share, right, f)
            share = spread(shares[unsigned(at + 2)])
            c, g = multiply_add(share, left, c), multiply_add(share, right, g)
            share = spread(shares[unsigned(at + 3)])
            d, h = multiply_add(share, left, d), multiply_add(share, right, h)
        (
            store(work, block + j, a),
            store(work, one + j, b),
            store(work, two + j, c),
            store(work, three + j, d),
        )
        (
            store(work, block + m, e),
            store(work, one + m, f),
            store(work, two + m, g),
            store(work, three + m, h),
        )
    if length % (2 * LANES):
        j = length - LANES
        a, b, c, d = (
            load(work, block + j),
            load(work, one + j),
            load(work, two + j),
            load(work, three + j),
        )
        for k in range(count):
            left, at = load(work, rows[unsigned(k)] + j), LANES * k
            a = multiply_add(spread(shares[unsigned(at)]), left, a)
            b = multiply_add(spread(shares[unsigned(at + 1)]), left, b)
            c = multiply_add(spread(shares[unsigned(at + 2)]), left, c)
            d = multiply_add(spread(shares[unsigned(at + 3)]), left, d)
        (
            store(work, block + j, a),
            store(work, one + j, b),
            store(work, two + j, c),
            store(work, three + j, d),
        )


@inner_kernel
def _add_row(work: Floats, target: int, source: int, length: int, share: float) -> None:
    for j in range(0, length, LANES):
        store(
            work,
            target + j,
            multiply_add(spread(share), load(work, source + j), load(work, target + j)),
        )


@kernel
def factorise(
    start: int, stop: int, plan: Plan, values: Floats, least: Floats, work: Floats, factor: Floats
) -> None:
    """For a range of nodes. Rounding may not bring a pivot below `least`, whose sign it has."""
    first_child, _, pivots, fronts, _, places, panels, slots, entries, down, across = plan
    inverse, shares = np.zeros(_PANEL), np.zeros(LANES * _PANEL)
    rows = np.zeros(_PANEL, np.int64)
    for node in range(start, stop):
        front, first, width = slots[node], pivots[node], _padded(fronts[node + 1] - fronts[node])
        count, kept = pivots[node + 1] - first, panels[node]
        for i in range(width):
            for j in range(i - i % LANES, width, LANES):
                store(work, front + i * width + j, spread(0.0))
        for e in range(unsigned(entries[node]), unsigned(entries[node + 1])):
            work[unsigned(front + down[e] * width + across[e])] += values[e]
        for turn in range(2 if first_child[node] >= 0 else 0):
            child = node - 1 if turn else first_child[node]
            size, own = fronts[child + 1] - fronts[child], unsigned(fronts[child])
            for i in range(pivots[child + 1] - pivots[child], size):
                target = front + places[own + unsigned(i)] * width
                source = unsigned(slots[child] + i * _padded(size))
                for j in range(unsigned(i), unsigned(size)):
                    work[unsigned(target + places[own + j])] += work[source + j]
        for top in range(0, count, _PANEL):
            bottom = min(top + _PANEL, count)
            for i in range(top, width, LANES):
                block, length, used = front + i * width + i, width - i, 0
                for k in range(top, min(i, bottom)):
                    rows[unsigned(used)] = row = front + k * width + i
                    own_shares = load(work, row)
                    scale = spread(-inverse[unsigned(k - top)])
                    store(shares, LANES * used, multiply_add(scale, own_shares, spread(0.0)))
                    used += (
                        total(multiply_add(own_shares, own_shares, spread(0.0))) != 0
                    )  # leaves are sparse
                _add_rows(work, block, width, length, rows, shares, used)
                for r in range(LANES if i < bottom else 0):
                    row, saved = block + r * width, kept + r * length
                    if i + r >= count:
                        for j in range(0, length, LANES):
                            store(factor, saved + j, spread(0.0))
                        continue
                    pivot, floor = work[unsigned(row + r)], least[unsigned(first + i + r)]
                    inverse[unsigned(i + r - top)] = scale_r = 1 / (
                        pivot if pivot / floor > 1 else floor
                    )
                    for s in range(r + 1, LANES):
                        _add_row(
                            work, block + s * width, row, length, -scale_r * work[unsigned(row + s)]
                        )
                    for j in range(0, length, LANES):
                        store(factor, saved + j, load(work, row + j))
                    factor[unsigned(saved + r)] = scale_r
                if i < bottom:
                    kept += LANES * length


@kernel
def substitute(start: int, stop: int, plan: Plan, factor: Floats, x: Floats, up: bool) -> None:
    """In place. A solve goes up the tree, which also changes the nodes above these, then down."""
    _, _, pivots, fronts, members, _, panels, _, _, _, _ = plan
    local = np.empty(len(x) + LANES)
    for turn in range(stop - start):
        node = start + turn if up else stop - 1 - turn
        size, count = fronts[node + 1] - fronts[node], pivots[node + 1] - pivots[node]
        own, width = unsigned(fronts[node]), _padded(size)
        store(local, max(width - LANES, 0), spread(0.0))
        for j in range(unsigned(size)):
            local[j] = x[unsigned(members[own + j])]
        if up:
            _forward(factor, panels[node], count, width, local)
        else:
            _backward(factor, panels[node + 1], count, width, local)
        for j in range(unsigned(size if up else count)):
            x[unsigned(members[own + j])] = local[j]


@inner_kernel
def _forward(factor: Floats, block: int, count: int, width: int, x: Floats) -> None:
    for i in range(0, count, LANES):
        length = width - i
        one, two, three = block + length, block + 2 * length, block + 3 * length
        p = -x[i] * factor[block]
        x[i + 1] += p * factor[block + 1]
        q = -x[i + 1] * factor[one + 1]
        x[i + 2] += p * factor[block + 2] + q * factor[one + 2]
        r = -x[i + 2] * factor[two + 2]
        x[i + 3] += p * factor[block + 3] + q * factor[one + 3] + r * factor[two + 3]
        s = -x[i + 3] * factor[three + 3]
        for j in range(LANES, length, LANES):
            value = multiply_add(spread(p), load(factor, block + j), load(x, i + j))
            value = multiply_add(spread(q), load(factor, one + j), value)
            value = multiply_add(spread(r), load(factor, two + j), value)
            store(x, i + j, multiply_add(spread(s), load(factor, three + j), value))
        block += LANES * length


@inner_kernel
def _backward(factor: Floats, block: int, count: int, width: int, x: Floats) -> None:
    """`block` starts as the end of the last one."""
    for i in range(_padded(count) - LANES, -1, -LANES):
        length = width - i
        block -= LANES * length
        one, two, three = block + length, block + 2 * length, block + 3 * length
        a = b = c = d = spread(0.0)
        for j in range(LANES, length, LANES):
            value = load(x, i + j)
            a = multiply_add(load(factor, block + j), value, a)
            b = multiply_add(load(factor, one + j), value, b)
            c = multiply_add(load(factor, two + j), value, c)
            d = multiply_add(load(factor, three + j), value, d)
        sums = total(a), total(b), total(c), total(d)
        for r in range(min(LANES, count - i) - 1, -1, -1):
            row, rest = block + r * length, x[unsigned(i + r)] - sums[r]
            for s in range(r + 1, LANES):
                rest -= factor[unsigned(row + s)] * x[unsigned(i + s)]
            x[unsigned(i + r)] = rest * factor[unsigned(row + r)]


@kernel
def inverse_entries(
    start: int, stop: int, plan: Plan, factor: Floats, work: Floats, out: Floats
) -> None:
    """Takahashi's recurrence, from the root down: it needs the inverse only within the fronts.

    `out` gets the inverse wherever the matrix has an entry.
    """
    _, parent, pivots, fronts, _, places, panels, slots, entries, down, across = plan
    shares, rows = np.zeros(LANES * _PANEL), np.zeros(_PANEL, np.int64)
    for node in range(stop - 1, start - 1, -1):
        size, count = fronts[node + 1] - fronts[node], pivots[node + 1] - pivots[node]
        front, width, kept = slots[node], _padded(size), panels[node + 1]
        above, own = max(parent[node], node), unsigned(fronts[node])
        for j in range(0, width * width, LANES):
            store(work, front + j, spread(0.0))
        for i in range(count, size):
            source = slots[above] + places[own + unsigned(i)] * _padded(
                fronts[above + 1] - fronts[above]
            )
            target = unsigned(front + i * width)
            for j in range(unsigned(count), unsigned(size)):
                work[target + j] = work[unsigned(source + places[own + j])]
        for i in range(_padded(count) - LANES, -1, -LANES):
            length, block, height = width - i, front + i * width + i, min(LANES, count - i)
            kept -= LANES * length
            for top in range(height, size - i, _PANEL):
                used = min(_PANEL, size - i - top)
                for k in range(used):
                    rows[k] = block + (top + k) * width
                    for r in range(LANES):
                        row = kept + r * length
                        share = factor[unsigned(row + top + k)] * factor[unsigned(row + r)]
                        shares[unsigned(LANES * k + r)] = -share
                _add_rows(work, block, width, length, rows, shares, used)
            for r in range(height - 1, -1, -1):
                row, target = kept + r * length, block + r * width
                scale = factor[row + r]
                for s in range(r + 1, height):
                    _add_row(work, target, block + s * width, length, -scale * factor[row + s])
                # The block's own columns were not there yet. Their rows are, by symmetry.
                for s in range(height - 1, r - 1, -1):
                    other, sums, rest = block + s * width, spread(0.0), 1.0 * (s == r)
                    for j in range(LANES, length, LANES):
                        sums = multiply_add(load(factor, row + j), load(work, other + j), sums)
                    for j in range(r + 1, LANES):
                        rest -= factor[row + j] * work[other + j]
                    work[target + s] = (rest - total(sums)) * scale
                for j in range(r + 1, length):
                    work[unsigned(block + j * width + r)] = work[unsigned(target + j)]
        for e in range(unsigned(entries[node]), unsigned(entries[node + 1])):
            out[e] = work[unsigned(front + down[e] * width + across[e])]
