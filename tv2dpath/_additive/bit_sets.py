"""Sets of rows as bits, and the weight of the rows that two such sets share.

Rows of nearly equal weight form a *class*. Each word of 64 bits holds rows of one class, so the
weight that two sets share in it is the class's weight times a count of bits.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import intrinsic

from .._maths.compiled import Floats, Ints, Mask, inner_kernel, kernel, unsigned

TILE = 64
"""How many sets one call of `count_shared` compares with the leading ones."""
_RUN = 15  # words of one class in a run. Their sums fit four bits, so four popcounts suffice
_FEW = 4  # leftover words, of any classes, that are counted together


class Packing(NamedTuple):
    """The assignment of rows to bits. Full runs come first, and then the leftover words."""

    places: Any
    """The position of each row's bit."""
    weights: Floats
    """For each word, the weight of one of its rows."""
    n_runs: int

    @classmethod
    def of(cls, classes: Any, weights: Floats) -> "Packing":
        """`classes` has each row's class, and `weights` the weight of a row in each class."""
        runs, left = np.divmod(np.bincount(classes, minlength=len(weights)), 64 * _RUN)
        words = np.concatenate([_RUN * runs, -(-left // 64)])
        starts = 64 * (words.cumsum() - words).reshape(2, -1)
        places = _places(classes, starts, 64 * _RUN * runs)
        padding = np.zeros(-words[len(runs) :].sum() % _FEW)
        by_word = np.concatenate([np.tile(weights, 2).repeat(words), padding])
        return cls(places, by_word, int(runs.sum()))


@kernel
def _places(classes: Any, starts: Ints, n_in_runs: Ints) -> Any:
    places, seen = np.empty(len(classes), np.uint32), np.zeros(len(n_in_runs), np.int64)
    for row in range(len(classes)):
        own = classes[row]
        beyond = seen[own] - n_in_runs[own]
        places[row] = starts[0, own] + seen[own] if beyond < 0 else starts[1, own] + beyond
        seen[own] += 1
    return places


@kernel
def indicate(
    codes: Any, first_row: int, places: Any, sizes: Ints, steps: Ints, ordered: Mask, bits: Any
) -> None:
    """Write each step's indicator to its row of `bits`, for the rows from `first_row` on.

    `steps` has each step's feature and bin, in rising order. `sizes` counts each feature's bins,
    and its ordered bins. An `ordered` step is 1 in its own bin, and in the ordered bins above it.
    """
    start, n_words = 0, unsigned(bits.shape[1])
    while start < len(steps):
        feature, stop = steps[start, 0], start
        while stop < len(steps) and steps[stop, 0] == feature:
            stop += 1
        count = stop - start
        own = np.zeros((count + 1, bits.shape[1]), np.uint64)  # the last is for the other bins
        slots = np.empty(sizes[feature, 0], np.uint32)
        slots[:] = count
        for s in range(count):
            low = steps[start + s, 1]
            slots[low : sizes[feature, 1] if ordered[start + s] else low + 1] = s
        bins = codes[feature][first_row:]
        for row in range(unsigned(len(places))):
            place = unsigned(places[row])
            own[slots[bins[row]], place >> unsigned(6)] |= unsigned(1) << (place & unsigned(63))
        for s in range(count - 1, -1, -1):
            if s + 1 < count and ordered[start + s + 1]:
                for w in range(n_words):
                    own[s, w] |= own[s + 1, w]
            for w in range(n_words):
                bits[start + s, w] = own[s, w]
        start = stop


def _population_count(_: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, words: builder.ctpop(words[0])


_count_bits: Any = intrinsic(_population_count)


@inner_kernel
def _add(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """Add three words bit by bit, as a full adder does. Returns the sum bits and the carry bits."""
    return a ^ b ^ c, (a & b) | ((a ^ b) & c)


@inner_kernel
def _add_seven(mine: Any, tile: Any, at: Any) -> tuple[Any, Any, Any]:
    """Add, bit by bit, the intersections of seven words with those of one set in the tile.

    Returns the ones, twos and fours bits of the sums.
    """
    step = unsigned(TILE)
    two = at + step + step
    four = two + step + step
    ones, a = _add(mine[0] & tile[at], mine[1] & tile[at + step], mine[2] & tile[two])
    ones, b = _add(ones, mine[3] & tile[two + step], mine[4] & tile[four])
    ones, c = _add(ones, mine[5] & tile[four + step], mine[6] & tile[four + step + step])
    twos, fours = _add(a, b, c)
    return ones, twos, fours


@kernel
def count_shared(bits: Any, packing: Packing, sets: Ints, first: int, out: Floats) -> None:
    """Add to ``out[c, k]`` the weight that sets c and k share, for a tile of k from `first`.

    A set is the intersection of two rows of `bits`. Entries below the diagonal may be left out.
    """
    width, weights, w = unsigned(min(TILE, len(sets) - first)), packing.weights, 0
    tile, m = np.zeros(_RUN * TILE, np.uint64), np.zeros(_RUN, np.uint64)
    start, step = unsigned(first), unsigned(TILE)
    while w < len(weights):
        is_run = w < _RUN * packing.n_runs
        n_words, word = unsigned(_RUN if is_run else _FEW), unsigned(w)
        for k in range(width):
            p, q = unsigned(sets[start + k, 0]), unsigned(sets[start + k, 1])
            for v in range(n_words):
                tile[v * step + k] = bits[p, word + v] & bits[q, word + v]
        for c in range(min(len(out), first + TILE)):
            p, q, some = unsigned(sets[c, 0]), unsigned(sets[c, 1]), unsigned(0)
            for v in range(n_words):
                m[v] = bits[p, word + v] & bits[q, word + v]
                some |= m[v]
            if not some:
                continue
            if is_run:
                low = m[0], m[1], m[2], m[3], m[4], m[5], m[6]
                high, last, weight = (
                    (m[7], m[8], m[9], m[10], m[11], m[12], m[13]),
                    m[14],
                    weights[w],
                )
                for k in range(width):
                    a, b = _add_seven(low, tile, k), _add_seven(high, tile, k + unsigned(7 * TILE))
                    ones, carry = _add(a[0], b[0], last & tile[k + unsigned(14 * TILE)])
                    twos, carry = _add(a[1], b[1], carry)
                    fours, eights = _add(a[2], b[2], carry)
                    count = _count_bits(fours) + (_count_bits(eights) << unsigned(1))
                    count = _count_bits(twos) + (count << unsigned(1))
                    count = _count_bits(ones) + (count << unsigned(1))
                    out[c, start + k] += weight * np.int32(count)
                continue
            few, by = (
                (m[0], m[1], m[2], m[3]),
                (weights[w], weights[w + 1], weights[w + 2], weights[w + 3]),
            )
            for k in range(width):
                total = by[0] * np.int32(_count_bits(few[0] & tile[k]))
                total += by[1] * np.int32(_count_bits(few[1] & tile[k + step]))
                total += by[2] * np.int32(_count_bits(few[2] & tile[k + unsigned(2 * TILE)]))
                total += by[3] * np.int32(_count_bits(few[3] & tile[k + unsigned(3 * TILE)]))
                out[c, start + k] += total
        w += _RUN if is_run else _FEW
