"""Inner products of atoms, by counting rows in bit sets.

An atom is a combination of a few *corners*: the rows on which two indicators are both 1. Rows of
nearly equal weight are put in groups, where the product of two corners is a count of bits. So the
matrix is exact for equal weights, and otherwise within a tenth, which will do for Newton's steps.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic
from scipy import sparse

from .._maths.compiled import Floats, Ints, Mask, kernel, unsigned
from .._solvers.threads import on_halves
from .design import Design, threaded
from .steps import Atoms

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


class Gram:
    def __init__(self, design: Design, weights: Floats) -> None:
        self._steps = design.steps
        floored = np.maximum(weights, _LIGHTEST * weights.max())
        classes = np.rint(np.log2(weights.max() / floored) * _CLASSES_PER_DOUBLING).astype(np.uint8)
        order, counts = np.argsort(classes, kind="stable"), np.bincount(classes)
        groups = -(-counts // _GROUP)
        self._weights = (np.bincount(classes, floored) / np.maximum(counts, 1)).repeat(groups)
        spare = groups * _GROUP - counts
        rows = np.insert(order, counts.cumsum().repeat(spare), design.n_rows)
        self._bins = design.steps_by_row.take(rows, axis=0)
        self.total = float(floored.sum())

    def products(self, atoms: Atoms, count: int) -> Floats:
        """Of the last `count` atoms (down) with all."""
        keys, shares = self._corners(atoms)
        wanted = shares != 0
        owners = np.nonzero(wanted)[0]
        corners, which = np.unique(keys[wanted], return_inverse=True)
        is_old = np.ones(len(corners), bool)
        is_old[which[owners >= len(keys) - count]] = False
        order, leading = np.argsort(is_old, kind="stable"), int((~is_old).sum())
        entries = shares[wanted], (owners, np.argsort(order)[which])
        mixing = sparse.csr_array(entries, shape=(len(keys), len(corners)))
        counted = mixing[-count:, :leading] @ self._counted(corners[order], leading)
        return np.asarray(mixing @ counted.T).T

    def _corners(self, atoms: Atoms) -> tuple[Ints, Floats]:
        """For each atom, its corners as numbers, and their coefficients."""
        steps, none = self._steps, np.zeros_like(atoms.first)
        (a, b), (left, right) = atoms[:2], steps.loans(atoms)
        under_a, under_b, p, q = steps.base[a], steps.base[b], steps.mean[a], steps.mean[b]
        ones = np.column_stack([a, a, under_a, under_a, a, under_a, b, under_b])
        others = np.column_stack([b, under_b, b, under_b, none, none, none, none])
        shares = np.column_stack([none + 1.0, -q, -p, p * q, left, -left * p, right, -right * q])
        return np.minimum(ones, others) * len(steps.owner) + np.maximum(ones, others), shares

    def _counted(self, keys: Ints, leading: int) -> Floats:
        steps = self._steps
        used, corners = np.unique(np.divmod(keys, len(steps.owner)), return_inverse=True)
        every = np.arange(len(steps.owner))
        slots = np.maximum(np.searchsorted(used, every, side="right") - 1, 0)
        below = used[slots]
        within = steps.ordered & (steps.owner == steps.owner[below]) & (below <= every)
        slots = np.where((below == every) | within, slots, len(used))
        joined = np.append((np.diff(steps.owner[used]) == 0) & steps.ordered[used[1:]], False)
        layout = slots, joined, np.ascontiguousarray(corners.reshape(2, -1).T)
        halves, groups = np.zeros((2, leading, len(keys))), len(self._weights)

        def count(half: int) -> None:
            start, stop = half * groups // 2, (half + 1) * groups // 2
            bins = self._bins[start * _GROUP : stop * _GROUP]
            _count(bins, self._weights[start:stop], *layout, halves[half])

        on_halves(threaded(self._bins.size + groups * halves[0].size), count)
        out = halves[0] + halves[1]
        out[:, :leading] += np.triu(out[:, :leading], 1).T
        return np.asarray(out)
