"""Products with the design and with its transpose, term by term."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .._solvers.threads import available_threads, on_halves
from . import passes
from .passes import PEAK, Entries, Peaks, Sides
from .steps import Atoms, Steps

_PEAKS_PER_TERM = 48
_CALL_WORK = 2**27  # rows and cells, times terms, between two chances for Ctrl-C
_THREADED_WORK = 2**19


def threaded(work: float) -> bool:
    return work > _THREADED_WORK and available_threads() > 1


class Review(NamedTuple):
    """What a scan found."""

    correlations: Floats
    """With the atoms that it was given."""
    worst: Floats
    """For each term scanned, the largest ratio of a correlation to its factor."""
    peaks: Peaks


class Design:
    """Terms are numbered: first each feature's main effect, and then the pairs that are allowed."""

    def __init__(self, steps: Steps, codes: Any, pairs: Ints) -> None:
        """`codes` has the constant's bins and each feature's. `pairs` count features from 1."""
        self.steps, self.codes, self.n_rows = steps, codes, codes.shape[1]
        self.n_features = count = len(codes) - 1
        mains = np.column_stack([np.arange(1, count + 1), np.zeros(count, np.int64)])
        self.pairs = pairs = np.unique(np.sort(pairs, axis=1), axis=0)
        self.owners = np.concatenate([mains, pairs])
        self._keys = self.owners[:, 1] * (count + 1) ** 2 + self.owners[:, 0]
        self._by_key = np.argsort(self._keys)
        self._terms = np.concatenate([mains, pairs + count])
        self._starts = starts = steps.starts
        self._pair_bin = np.zeros(len(steps.owner), np.int64)
        listed = [np.arange(starts[j], starts[j + 1]) for j in range(count + 1)]
        listed += [self._coarsened(own) for own in listed[1:]]
        coarse = (self._pair_bin[own].astype(codes.dtype) for own in listed[1 : count + 1])
        self._sides = Sides(
            np.array([*codes, *(bins[own] for bins, own in zip(coarse, codes[1:], strict=True))]),
            np.cumsum([0, *map(len, listed)]),
            np.concatenate(listed),
            np.array([np.count_nonzero(steps.ordered[own]) for own in listed], np.int64),
        )
        self._most_cells = max(map(len, listed[count + 1 :])) ** 2
        self._main = np.zeros(len(steps.owner))

    def _coarsened(self, own: Ints) -> Ints:
        """A feature's steps for the pairs. Levels that have none share the placeholder's bin."""
        ordered = self.steps.ordered[own]
        kept = np.isfinite(self.steps.pair_factor[own]) | (ordered & (own == own[0]))
        self._pair_bin[own] = np.where(kept | ordered, np.cumsum(kept) - 1, kept.sum())
        return (
            own[kept] if (kept | ordered).all() else np.append(own[kept], len(self._pair_bin) - 1)
        )

    @cached_property
    def steps_by_row(self) -> Any:
        """Each row's own step in each feature. A further row has none, and serves as padding."""
        steps = np.full((self.n_rows + 1, len(self.codes)), self._starts[-1], np.uint32)
        steps[:-1] = self.codes.T + self._starts[:-1].astype(np.uint32)
        return steps

    def term_of(self, atoms: Atoms) -> Ints:
        """The intercept has none, and must not be among them."""
        owner = self.steps.owner
        keys = owner[atoms.second] * (self.n_features + 1) ** 2 + owner[atoms.first]
        return np.asarray(self._by_key[np.searchsorted(self._keys, keys, sorter=self._by_key)])

    def predictor(self, atoms: Atoms, values: Floats) -> Floats:
        """The first atom is the intercept."""
        if self.steps.direction.any():
            atoms, values = self.steps.plain(atoms, values)
        out, atoms = np.full(self.n_rows, values[0]), atoms.only(slice(1, None))
        terms = np.unique(owned := self.term_of(atoms))
        order, entries = self._entries(atoms, owned, terms)
        entries.values[:] = values[1:][order]
        tables = self._sides, self.steps.mean, self._terms[terms], entries

        def add(half: int) -> None:
            passes.add_terms(*tables, half * self.n_rows // 2, (half + 1) * self.n_rows // 2, out)

        on_halves(threaded(self.n_rows * len(terms)), add)
        return out

    def review(self, residuals: Floats, terms: Ints, atoms: Atoms, least: float) -> Review:
        """Scan `terms`, which rise and hold those of `atoms`, for ratios above `least`.

        Pairs rely on the last scan of the main effects, so those come first.
        """
        order, entries = self._entries(atoms, self.term_of(atoms), terms)
        worst, found = np.zeros(len(terms)), [np.zeros(0, PEAK)]
        n_mains = int(np.searchsorted(terms, self.n_features))
        batch = int(np.clip(_CALL_WORK // (self.n_rows + self._most_cells), 2, 4096))

        def scan(half: int, start: int, stop: int, peaks: Peaks) -> None:
            low, high = (start + (stop - start) * side // 2 for side in (half, half + 1))
            own = entries._replace(ends=entries.ends[low : high + 1])
            known = self._sides, self.steps, self._terms[terms[low:high]], residuals, self._main
            passes.scan(*known, own, least, worst[low:high], peaks[low - start : high - start])

        for first, last in ((0, n_mains), (n_mains, len(terms))):
            for start in range(first, last, batch):
                stop = min(start + batch, last)
                peaks = np.zeros((stop - start, _PEAKS_PER_TERM), PEAK)
                on_halves(threaded(self.n_rows * (stop - start)), scan, start, stop, peaks)
                found.append(peaks[peaks["ratio"] > 0])
        correlations = np.empty(len(order))
        correlations[order] = entries.values
        if self.steps.direction.any():
            left, right = self.steps.loans(atoms)
            correlations += left * self._main[atoms.first] + right * self._main[atoms.second]
        return Review(correlations, worst, np.concatenate(found))

    def _entries(self, atoms: Atoms, owned: Ints, terms: Ints) -> tuple[Ints, Entries]:
        """`owned` has each atom's term. Also returns the atoms' order."""
        order = np.argsort(owned, kind="stable")
        first, second = atoms.first[order], atoms.second[order]
        own_bin = first - self._starts[self.steps.owner[first]]
        rows = np.where(second > 0, self._pair_bin[first], own_bin)
        ends = np.append(np.searchsorted(owned[order], terms), len(order))
        return order, Entries(ends, rows, self._pair_bin[second], np.zeros(len(order)))
