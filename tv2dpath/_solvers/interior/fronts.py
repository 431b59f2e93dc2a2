"""The factorisation ``U' D^-1 U`` that a plan describes, with solves and a part of the inverse.

These are kernels of our own, and not LAPACK's, because they release the GIL, give the same bits
for any number of threads, and are quick on small fronts. All work on *blocks* of four rows. The
factor holds each block of pivots from its own first column on, with the inverse pivots on its
diagonal, and rows of inverse 0 to fill it up.
"""

from typing import Any

import numpy as np

from ..._maths.compiled import Floats, inner_kernel, kernel, unsigned
from ..._maths.lanes import LANES, load, multiply_add, spread, store, times, total
from .dissection import Elimination

_PANEL = 64  # pivots at a time: their rows stay in cache while the rest of the front passes by
# The row length of `shares`: at a power of two, its rows would all fall in a few cache sets.
_STRIDE = _PANEL + 2


@inner_kernel
def _padded(size: int) -> int:
    return (size + LANES - 1) // LANES * LANES


@inner_kernel
def _load_block(array: Floats, at: int, width: int) -> Any:
    """Four columns of four rows."""
    return (
        load(array, at),
        load(array, at + width),
        load(array, at + 2 * width),
        load(array, at + 3 * width),
    )


@inner_kernel
def _store_block(array: Floats, at: int, width: int, block: Any) -> None:
    store(array, at, block[0])
    store(array, at + width, block[1])
    store(array, at + 2 * width, block[2])
    store(array, at + 3 * width, block[3])


@inner_kernel
def _with_row(block: Any, shares: Floats, at: int, row: Any) -> Any:
    """Add to each row of the block its own multiple of `row`, taken from `shares`."""
    return (
        multiply_add(spread(shares[unsigned(at)]), row, block[0]),
        multiply_add(spread(shares[unsigned(at + 1)]), row, block[1]),
        multiply_add(spread(shares[unsigned(at + 2)]), row, block[2]),
        multiply_add(spread(shares[unsigned(at + 3)]), row, block[3]),
    )


@inner_kernel
def _add_rows(
    work: Floats,
    block: int,
    width: int,
    length: int,
    rows: int,
    count: int,
    shares: Floats,
    at: int,
) -> None:
    """To `length` entries of a block, add `count` rows from `rows` on, in the shares from `at`."""
    for j in range(0, length - LANES, 2 * LANES):
        left, right = (
            _load_block(work, block + j, width),
            _load_block(work, block + j + LANES, width),
        )
        for k in range(count):
            left = _with_row(left, shares, at + LANES * k, load(work, rows + k * width + j))
            right = _with_row(
                right, shares, at + LANES * k, load(work, rows + k * width + j + LANES)
            )
        _store_block(work, block + j, width, left)
        _store_block(work, block + j + LANES, width, right)
    if length % (2 * LANES):
        j = length - LANES
        left = _load_block(work, block + j, width)
        for k in range(count):
            left = _with_row(left, shares, at + LANES * k, load(work, rows + k * width + j))
        _store_block(work, block + j, width, left)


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
    start: int,
    stop: int,
    plan: Elimination,
    values: Floats,
    least: Floats,
    work: Floats,
    cholesky: Floats,
) -> None:
    """Factorise the fronts of the nodes from `start` to `stop`.

    Each pivot has the sign of its entry in `least`, and is kept at least that large in size.
    """
    first_child, _, pivots, fronts, _, places, panels, slots, entries, down, across = plan
    widest = 0
    for node in range(start, stop):
        widest = max(widest, fronts[node + 1] - fronts[node])
    shares = np.empty(_padded(widest) * _STRIDE)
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
                block, length, done = front + i * width + i, width - i, min(i, bottom) - top
                rows, at = front + top * width + i, i * _STRIDE
                _add_rows(work, block, width, length, rows, done, shares, at)
                if i < bottom:
                    inverses, links = _pivots(work, block, width, least, first + i, count - i)
                    for j in range(0, length, LANES):
                        found = _eliminated(_load_block(work, block + j, width), links)
                        _store_block(work, block + j, width, found)
                        _store_block(cholesky, kept + j, length, found)
                        place = at + j * _STRIDE + LANES * done
                        _store_block(shares, place, LANES, _scaled(found, inverses))
                    for r in range(LANES):
                        cholesky[unsigned(kept + r * length + r)] = inverses[r]
                    kept += LANES * length


@inner_kernel
def _pivots(work: Floats, block: int, width: int, least: Floats, first: int, height: int) -> Any:
    """The inverse pivots of a block's rows a to d, and the share of each that a later one gains.

    Beyond `height`, a row only fills the block up, and its inverse is 0.
    """

    def entry(row: int, col: int) -> float:
        return work[unsigned(block + row * width + col)]

    def inverse(row: int, pivot: float) -> float:
        floor = least[unsigned(first + min(row, height - 1))]
        return 1 / (pivot if pivot / floor > 1 else floor) if row < height else 0.0

    a, a1, a2, a3 = inverse(0, entry(0, 0)), entry(0, 1), entry(0, 2), entry(0, 3)
    ab, ac, ad = -a * a1, -a * a2, -a * a3
    b, b2, b3 = inverse(1, entry(1, 1) + ab * a1), entry(1, 2) + ab * a2, entry(1, 3) + ab * a3
    bc, bd = -b * b2, -b * b3
    c, c3 = inverse(2, entry(2, 2) + ac * a2 + bc * b2), entry(2, 3) + ac * a3 + bc * b3
    cd = -c * c3
    d = inverse(3, entry(3, 3) + ad * a3 + bd * b3 + cd * c3)
    return (a, b, c, d), (ab, ac, ad, bc, bd, cd)


@inner_kernel
def _eliminated(block: Any, links: Any) -> Any:
    (a, b, c, d), (ab, ac, ad, bc, bd, cd) = block, links
    b = multiply_add(spread(ab), a, b)
    c = multiply_add(spread(bc), b, multiply_add(spread(ac), a, c))
    d = multiply_add(spread(bd), b, multiply_add(spread(ad), a, d))
    return a, b, c, multiply_add(spread(cd), c, d)


@inner_kernel
def _scaled(block: Any, inverses: Any) -> Any:
    """The multipliers with which these rows are added to later ones."""
    (a, b, c, d), (p, q, r, s) = block, inverses
    return times(spread(-p), a), times(spread(-q), b), times(spread(-r), c), times(spread(-s), d)


@kernel
def substitute(
    start: int, stop: int, plan: Elimination, cholesky: Floats, x: Floats, up: bool
) -> None:
    """Forward or back substitution for a range of nodes, in place.

    A solve goes up the tree, which also changes the nodes above these, and then down.
    """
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
            _forward(cholesky, panels[node], count, width, local)
        else:
            _backward(cholesky, panels[node + 1], count, width, local)
        for j in range(unsigned(size if up else count)):
            x[unsigned(members[own + j])] = local[j]


@inner_kernel
def _forward(cholesky: Floats, block: int, count: int, width: int, x: Floats) -> None:
    for i in range(0, count, LANES):
        length = width - i
        one, two, three = block + length, block + 2 * length, block + 3 * length
        p = -x[i] * cholesky[block]
        x[i + 1] += p * cholesky[block + 1]
        q = -x[i + 1] * cholesky[one + 1]
        x[i + 2] += p * cholesky[block + 2] + q * cholesky[one + 2]
        r = -x[i + 2] * cholesky[two + 2]
        x[i + 3] += p * cholesky[block + 3] + q * cholesky[one + 3] + r * cholesky[two + 3]
        s = -x[i + 3] * cholesky[three + 3]
        for j in range(LANES, length, LANES):
            value = multiply_add(spread(p), load(cholesky, block + j), load(x, i + j))
            value = multiply_add(spread(q), load(cholesky, one + j), value)
            value = multiply_add(spread(r), load(cholesky, two + j), value)
            store(x, i + j, multiply_add(spread(s), load(cholesky, three + j), value))
        block += LANES * length


@inner_kernel
def _backward(cholesky: Floats, block: int, count: int, width: int, x: Floats) -> None:
    """Back substitution in one front. `block` starts at the end of the front's last block."""
    for i in range(_padded(count) - LANES, -1, -LANES):
        length = width - i
        block -= LANES * length
        one, two, three = block + length, block + 2 * length, block + 3 * length
        a = b = c = d = spread(0.0)
        for j in range(LANES, length, LANES):
            value = load(x, i + j)
            a = multiply_add(load(cholesky, block + j), value, a)
            b = multiply_add(load(cholesky, one + j), value, b)
            c = multiply_add(load(cholesky, two + j), value, c)
            d = multiply_add(load(cholesky, three + j), value, d)
        sums = total(a), total(b), total(c), total(d)
        for r in range(min(LANES, count - i) - 1, -1, -1):
            row, rest = block + r * length, x[unsigned(i + r)] - sums[r]
            for s in range(r + 1, LANES):
                rest -= cholesky[unsigned(row + s)] * x[unsigned(i + s)]
            x[unsigned(i + r)] = rest * cholesky[unsigned(row + r)]


@kernel
def inverse_entries(
    start: int, stop: int, plan: Elimination, cholesky: Floats, work: Floats, out: Floats
) -> None:
    """Takahashi's recurrence, from the root down: it needs the inverse only within the fronts.

    `out` gets the inverse wherever the matrix has an entry.
    """
    _, parent, pivots, fronts, _, places, panels, slots, entries, down, across = plan
    shares = np.zeros(LANES * _PANEL)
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
                    for r in range(LANES):
                        row = kept + r * length
                        share = cholesky[unsigned(row + top + k)] * cholesky[unsigned(row + r)]
                        shares[unsigned(LANES * k + r)] = -share
                _add_rows(work, block, width, length, block + top * width, used, shares, 0)
            for r in range(height - 1, -1, -1):
                row, target = kept + r * length, block + r * width
                scale = cholesky[row + r]
                for s in range(r + 1, height):
                    _add_row(work, target, block + s * width, length, -scale * cholesky[row + s])
                # The block's own columns were not there yet. Their rows are, by symmetry.
                for s in range(height - 1, r - 1, -1):
                    other, sums, rest = block + s * width, spread(0.0), 1.0 * (s == r)
                    for j in range(LANES, length, LANES):
                        sums = multiply_add(load(cholesky, row + j), load(work, other + j), sums)
                    for j in range(r + 1, LANES):
                        rest -= cholesky[row + j] * work[other + j]
                    work[target + s] = (rest - total(sums)) * scale
                for j in range(r + 1, length):
                    work[unsigned(block + j * width + r)] = work[unsigned(target + j)]
        for e in range(unsigned(entries[node]), unsigned(entries[node + 1])):
            out[e] = work[unsigned(front + down[e] * width + across[e])]
