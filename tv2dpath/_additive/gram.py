"""Inner products of atoms, by counting rows in bit sets.

An atom is a combination of a few *corners*: the rows on which two indicators are both 1. Rows of
nearly equal weight are put in groups, where the product of two corners is a count of bits. So the
matrix is exact for equal weights, and otherwise within a tenth, which will do for Newton's steps.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from .._maths.compiled import Floats, Ints, Mask, kernel, unsigned
from .._solvers.threads import on_halves
from .chunks import threaded
from .steps import Atoms, Steps

_WORDS = 4  # of 64 rows, in a group
_GROUP = 64 * _WORDS
_CLASSES_PER_DOUBLING = 4
_LIGHTEST = 2.0**-40  # of the heaviest weight


def _population_count(_: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, words: builder.ctpop(words[0])


_count_bits: Any = intrinsic(_population_count)


@kernel
def _count(
    bins: Any, weights: Floats, slots: Ints, joined: Mask, corners: Ints, out: Floats
) -> None:
    """Add, to the upper triangle of `out`, the products of its first corners with all.

    `bins` has a step for each row and feature, and `slots` the indicator that it sets. One that is
    `joined` to the next holds that one's rows too.
    """
    bits = np.zeros((_WORDS, len(joined) + 1), np.uint64)
    sets = np.zeros((_WORDS, len(corners)), np.uint64)
    for group in range(len(weights)):
        for w in range(_WORDS):
            word = bits[w]
            word[:] = 0
            for r in range(64):
                row, bit = unsigned(group * _GROUP + 64 * w + r), unsigned(1) << unsigned(r)
                for j in range(unsigned(bins.shape[1])):
                    word[unsigned(slots[bins[row, j]])] |= bit
            for s in range(len(joined) - 2, -1, -1):
                if joined[s]:
                    word[s] |= word[s + 1]
            for c in range(len(corners)):
                sets[w, c] = word[unsigned(corners[c, 0])] & word[unsigned(corners[c, 1])]
        weight = weights[group]
        for c in range(len(out)):
            p, q, r, s = sets[0, c], sets[1, c], sets[2, c], sets[3, c]
            if p | q | r | s == 0:
                continue
            for k in range(unsigned(c), unsigned(len(corners))):
                both = _count_bits(p & sets[0, k]) + _count_bits(q & sets[1, k])
                both += _count_bits(r & sets[2, k]) + _count_bits(s & sets[3, k])
                out[c, k] += weight * np.int32(both)


@kernel
def _corners(
    base: Ints, mean: Floats, first: Ints, second: Ints, left: Floats, right: Floats
) -> tuple[Ints, Floats]:
    """For each atom, its corners as numbers, and their coefficients. An unused one is -1."""
    keys, shares = np.empty((len(first), 8), np.int64), np.empty((len(first), 8))
    for k in range(len(first)):
        a, b = first[k], second[k]
        under_a, under_b, p, q = base[a], base[b], mean[a], mean[b]
        ones = a, a, under_a, under_a, a, under_a, b, under_b
        others = b, under_b, b, under_b
        own = 1.0, -q, -p, p * q, left[k], -left[k] * p, right[k], -right[k] * q
        for c in range(8):
            one, other = ones[c], others[c] if c < 4 else 0
            keys[k, c] = min(one, other) * len(base) + max(one, other) if own[c] != 0 else -1
            shares[k, c] = own[c]
    return keys, shares


@kernel
def _numbered(keys: Ints, order: Ints, n_old: int) -> tuple[Ints, Ints, int]:
    """The different corners, with those of the atoms after `n_old` first.

    `order` sorts the flat keys. Also returns each key's place, and how many corners lead.
    """
    flat, width = keys.ravel(), keys.shape[1]
    corners, places = np.empty(len(flat), np.int64), np.full(len(flat), -1)
    count = leading = 0
    for wants_new in (True, False):
        leading, start = count, 0
        while start < len(order):
            key, stop, is_new = flat[order[start]], start, False
            while stop < len(order) and flat[order[stop]] == key:
                is_new |= order[stop] >= n_old * width
                stop += 1
            if key >= 0 and is_new == wants_new:
                for i in range(start, stop):
                    places[order[i]] = count
                corners[count], count = key, count + 1
            start = stop
    return corners[:count], places.reshape(keys.shape), leading


@kernel
def _layout(owner: Ints, ordered: Mask, keys: Ints) -> tuple[Ints, Mask, Ints]:
    """The `slots`, `joined` and `corners` that `_count` takes. Only steps in use get a slot."""
    total = len(owner)
    is_used, slots = np.zeros(total, np.bool_), np.empty(total, np.int64)
    for key in keys:
        is_used[key // total] = is_used[key % total] = True
    joined, count, last = np.zeros(total, np.bool_), 0, -1
    for step in range(total):
        follows = last >= 0 and ordered[step] and owner[step] == owner[last]
        if is_used[step]:
            joined[max(count - 1, 0)] = follows
            count, last = count + 1, step
        slots[step] = count - 1 if is_used[step] or follows else -1
    for step in range(total):
        slots[step] = count if slots[step] < 0 else slots[step]
    corners = np.empty((len(keys), 2), np.int64)
    for c in range(len(keys)):
        corners[c, 0], corners[c, 1] = slots[keys[c] // total], slots[keys[c] % total]
    return slots, joined[:count], corners


@kernel
def _combined(counted: Floats, places: Ints, shares: Floats, count: int) -> Floats:
    """From the corners' products, of which `_count` gave the upper triangle, to the atoms'."""
    for c in range(len(counted)):
        for k in range(c):
            counted[c, k] = counted[k, c]
    out, row = np.zeros((count, len(places))), np.empty(counted.shape[1])
    for i in range(count):
        row[:], own = 0.0, len(places) - count + i
        for c in range(places.shape[1]):
            if places[own, c] >= 0:
                source, share = counted[places[own, c]], shares[own, c]
                for k in range(unsigned(len(row))):
                    row[k] += share * source[k]
        for k in range(len(places)):
            for c in range(places.shape[1]):
                if places[k, c] >= 0:
                    out[i, k] += shares[k, c] * row[places[k, c]]
    return out


class Gram:
    def __init__(self, steps: Steps, steps_by_row: Any, weights: Floats) -> None:
        """`steps_by_row` has each row's own step in each feature, and a last row for padding."""
        self._steps = steps
        floored = np.maximum(weights, _LIGHTEST * weights.max())
        classes = np.rint(np.log2(weights.max() / floored) * _CLASSES_PER_DOUBLING).astype(np.uint8)
        order, counts = np.argsort(classes, kind="stable"), np.bincount(classes)
        groups = -(-counts // _GROUP)
        self._weights = (np.bincount(classes, floored) / np.maximum(counts, 1)).repeat(groups)
        spare = groups * _GROUP - counts
        rows = np.insert(order, counts.cumsum().repeat(spare), len(weights))
        self._bins = steps_by_row.take(rows, axis=0)
        self.weights, self._classes, self.total = floored, classes, float(floored.sum())

    @property
    def rounded_weights(self) -> Floats:
        """For each row, the weight that it shares with the others of its class."""
        sums, counts = (np.bincount(self._classes, x) for x in (self.weights, None))
        return np.asarray((sums / np.maximum(counts, 1))[self._classes])

    def products(self, atoms: Atoms, count: int) -> Floats:
        """Of the last `count` atoms (down) with all."""
        steps = self._steps
        keys, shares = _corners(steps.base, steps.mean, *atoms[:2], *steps.loans(atoms))
        corners, places, leading = _numbered(keys, keys.ravel().argsort(), len(keys) - count)
        layout = _layout(steps.owner, steps.ordered, corners)
        halves, groups = np.zeros((2, leading, len(corners))), len(self._weights)

        def count_half(half: int) -> None:
            start, stop = half * groups // 2, (half + 1) * groups // 2
            bins = self._bins[start * _GROUP : stop * _GROUP]
            _count(bins, self._weights[start:stop], *layout, halves[half])

        on_halves(threaded(self._bins.size + groups * halves[0].size), count_half)
        return _combined(halves[0] + halves[1], places, shares, count)
