"""Inner products of atoms, by counting rows in bit sets.

An atom is a combination of a few *corners*: the rows on which two indicators are both 1. The
product of two corners is the weight of the rows that they share. Weights are rounded into classes
for that. So the matrix is exact for equal weights, and otherwise within a tenth, which is enough
for Newton steps.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints, kernel, unsigned
from .._solvers.threads import on_threads
from .bit_sets import TILE, Packing, count_shared, indicate
from .chunks import by_chunk, slices, threads_for
from .steps import Atoms, Steps

_CLASSES_PER_DOUBLING, _DOUBLINGS = 4, 40  # lighter rows are raised to the last class
_N_CLASSES = _CLASSES_PER_DOUBLING * _DOUBLINGS + 1
_SLAB = 2**18  # rows whose bits are in memory at one time


@kernel
def _corners(
    base: Ints, mean: Floats, first: Ints, second: Ints, left: Floats, right: Floats
) -> tuple[Ints, Floats]:
    """Each atom's corners as integer keys, and their coefficients. An unused key is -1."""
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
def _combined(counted: Floats, n_slots: int, places: Ints, shares: Floats, count: int) -> Floats:
    """The products of the last `count` atoms with all atoms, from the products of their corners."""
    out, row = np.zeros((count, len(places))), np.empty(n_slots)
    for i in range(count):
        row[:], own = 0.0, len(places) - count + i
        for c in range(places.shape[1]):
            if places[own, c] >= 0:
                source, share = counted[places[own, c]], shares[own, c]
                for k in range(unsigned(n_slots)):
                    row[k] += share * source[k]
        for k in range(len(places)):
            for c in range(places.shape[1]):
                if places[k, c] >= 0:
                    out[i, k] += shares[k, c] * row[places[k, c]]
    return out


@kernel
def _store(new: Floats, slots: Ints, counted: Floats) -> None:
    """Copy `new`, the upper triangle of the new corners' products with all, into `counted`."""
    for c in range(len(new)):
        for k in range(c, len(slots)):
            counted[slots[c], slots[k]] = counted[slots[k], slots[c]] = new[c, k]


class Gram:
    """The weighted Gram matrix of step atoms, computed on demand.

    It caches the products of the last call's corners, most of which the next call needs again.
    """

    def __init__(self, steps: Steps, first_steps: Ints, codes: Any, weights: Floats) -> None:
        """`codes` has the rows' bins, and `first_steps` is `steps.starts`."""
        self._steps, self._first_steps, self._codes = steps, first_steps, codes
        self._corners, self._slots = np.zeros((2, 0), np.int64)
        self._counted = np.zeros((0, 0))
        self._given, heaviest = weights, weights.max()
        self._lightest = heaviest * 2.0**-_DOUBLINGS
        self._classes = classes = np.empty(len(weights), np.uint8)

        def classify(rows: slice) -> Floats:
            floored = np.maximum(weights[rows], self._lightest)
            classes[rows] = own = np.rint(np.log2(heaviest / floored) * _CLASSES_PER_DOUBLING)
            own = own.astype(np.int64)
            return np.array([np.bincount(own, by, _N_CLASSES) for by in (floored, None)])

        sums, counts = np.sum(by_chunk(classify, len(weights)), axis=0)
        self.total, self._class_weights = float(sums.sum()), sums / np.maximum(counts, 1)
        self._slabs = slices(len(weights), _SLAB)
        self._packings = on_threads(
            threads_for(len(weights)),
            lambda rows: Packing.of(classes[rows], self._class_weights),
            self._slabs,
        )

    def has_weights(self, weights: Floats) -> bool:
        return np.array_equal(weights, self._given)

    @property
    def weights(self) -> Floats:
        """The weights as given, raised to a tiny floor so that none is 0."""
        return np.maximum(self._given, self._lightest)

    @property
    def rounded_weights(self) -> Floats:
        """For each row, the weight that it shares with the others of its class."""
        return np.asarray(self._class_weights[self._classes])

    def products(self, atoms: Atoms, count: int) -> Floats:
        """The inner products of the last `count` atoms with all, of shape (count, atoms)."""
        steps = self._steps
        keys, shares = _corners(steps.base, steps.mean, *atoms[:2], *steps.corrections(atoms))
        corners, places = np.unique(np.append(-1, keys), return_inverse=True)
        self._keep(corners[1:])
        places = np.append(-1, self._slots)[places[1:]].reshape(keys.shape)
        return _combined(self._counted, int(self._slots.max()) + 1, places, shares, count)

    def _keep(self, corners: Ints) -> None:
        """Give each of these corners a slot in `_counted`, and count the products of new ones."""
        found = self._corners.searchsorted(corners)
        is_new = np.append(self._corners, -1)[found] != corners
        slots, is_free = np.append(self._slots, -1)[found], np.ones(len(corners), bool)
        is_free[slots[~is_new & (slots < len(corners))]] = False
        slots[is_new] = np.flatnonzero(is_free)[: (n_new := np.count_nonzero(is_new))]
        if (missing := len(corners) - len(self._counted)) > 0:
            self._counted = np.pad(self._counted, (0, missing + len(corners) // 4))
        order = np.argsort(~is_new, kind="stable")
        both = np.column_stack(np.divmod(corners[order], len(self._steps.owner)))
        (used, sets), new = np.unique(both, return_inverse=True), np.zeros((n_new, len(corners)))
        for rows, packing in zip(self._slabs, self._packings, strict=True) if n_new else ():
            self._count(self._bits(used, rows, packing), packing, sets.reshape(-1, 2), new)
        _store(new, slots[order], self._counted)
        self._corners, self._slots = corners, slots

    @cached_property
    def _sizes(self) -> Ints:
        """For each feature, the count of its bins and of its ordered bins."""
        n_ordered = np.add.reduceat(self._steps.ordered, self._first_steps[:-1], dtype=np.int64)
        return np.column_stack([np.diff(self._first_steps), n_ordered])

    def _bits(self, used: Ints, rows: slice, packing: Packing) -> Any:
        """The indicators of the `used` steps, as bit sets. Each thread takes whole features."""
        owners, ordered = self._steps.owner[used], self._steps.ordered[used]
        listed = np.column_stack([owners, used - self._first_steps[owners]])
        bits = np.empty((len(used), len(packing.weights)), np.uint64)
        starts = np.append(np.flatnonzero(np.diff(owners, prepend=-1)), len(used))
        threads = threads_for(len(packing.places) * len(starts))

        def fill(features: slice) -> None:
            own = slice(starts[features.start], starts[features.stop])
            known = self._codes, rows.start, packing.places, self._sizes
            indicate(*known, listed[own], ordered[own], bits[own])

        on_threads(threads, fill, slices(len(starts) - 1, -(-len(starts) // threads**2)))
        return bits

    def _count(self, bits: Any, packing: Packing, sets: Ints, out: Floats) -> None:
        """Add the sets' shared weights to `out`. The last tiles are the most work, and go first."""
        on_threads(
            threads_for(out.size * len(packing.weights) / 4),
            lambda first: count_shared(bits, packing, sets, first, out),
            range(0, len(sets), TILE)[::-1],
        )
