"""The part of the design that is made of steps. It goes through a table for each term."""

import threading
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints, for_kernels
from .._solvers import progress
from .._solvers.threads import on_threads
from . import passes
from .chunks import slices, threads_for
from .gram import Gram
from .passes import BLOCK_TERMS, PEAK, Findings, Sides, TermCells
from .steps import Atoms, Steps

MOST_ENTRANTS = 128
"""The most atoms that enter a fit in one round. One term may supply them all."""
_CALL_WORK = 2**27  # rows and cells, times terms, between two chances for Ctrl-C
_MOST_IN_A_CALL = 2048  # terms scanned in one kernel call
_ROWS_IN_A_CALL = 2**15
_CALLS_PER_THREAD = 3  # so that no thread is left with much to do when the others have finished


class Peaks(NamedTuple):
    """Atoms whose correlation exceeds their penalty, and by more than their neighbours' does."""

    atoms: Atoms
    ratios: Floats
    """The ratio of each atom's correlation to its penalty factor."""

    @classmethod
    def none(cls) -> "Peaks":
        return cls(Atoms.intercept().only(slice(0)), np.zeros(0))

    def then(self, others: "Peaks") -> "Peaks":
        if not (len(self.ratios) and len(others.ratios)):
            return self if len(self.ratios) else others
        return Peaks(self.atoms.then(others.atoms), np.append(self.ratios, others.ratios))

    def highest(self, most: int, active: Atoms) -> "Peaks":
        """The `most` highest peaks among the atoms that are not `active`."""
        if not len(self.ratios):
            return self
        taken, keys = np.sort(active.keys), self.atoms.keys
        (new,) = (taken.take(taken.searchsorted(keys), mode="clip") != keys).nonzero()
        picks = new[(-self.ratios[new]).argsort(kind="stable")[:most]]
        return Peaks(self.atoms.only(picks), self.ratios[picks])


class Review(NamedTuple):
    """What a scan found."""

    correlations: Floats
    """The correlations with the given atoms. The intercept's is taken to be 0."""
    worst: Floats
    """For each term scanned, the largest ratio of a correlation to its penalty factor."""
    peaks: Peaks


class _Scratch(threading.local):
    """Attributes that each thread has for itself. A copy, or a pickle, starts without them."""

    def __reduce__(self) -> Any:
        return _Scratch, ()


class StepDesign:
    """Products with steps and pairs of steps. Terms and atoms are numbered as in `RowDesign`."""

    def __init__(self, steps: Steps, codes: Any, pairs: Ints) -> None:
        """`codes` has the constant's bins and each feature's. `pairs` count features from 1."""
        self.steps, self.n_rows = steps, codes.shape[1]
        self.n_features = count = len(codes) - 1
        mains = np.arange(1, count + 1)
        self.pairs = in_order(pairs, count)
        keys = self.pairs[:, 0] * (count + 1) + self.pairs[:, 1]
        self._keys = np.concatenate([mains, keys])
        self._terms = np.concatenate([np.column_stack([0 * mains, mains]), self.pairs + count])
        self._is_monotone = bool(steps.direction.any())
        self._sides = _sides_of(steps, for_kernels(codes), len(keys) > 0)
        widths = np.diff(self._sides.starts)
        self._mean_cells = widths[count + 1 :].mean() ** 2 if len(keys) else 0.0
        self._of_thread = _Scratch()

    def multiply(self, atoms: Atoms, values: Floats) -> Floats:
        """The sum of the atoms times their values, at each row."""
        if self._is_monotone:
            atoms, values = self.steps.plain(atoms, values)
        out, owned = np.full(self.n_rows, values[0]), self.terms_of(atoms)[1:]
        order, ends = _by_term(owned, np.unique(owned))
        listed = TermCells(ends, atoms.first[order], atoms.second[order], values[order])
        known = self._sides.codes, self.steps, self._sides.first_steps, listed
        threads = threads_for(self.n_rows * (len(ends) - 1))
        on_threads(
            threads,
            lambda rows: passes.add_terms(*known, rows.start, rows.stop, out),
            slices(self.n_rows, min(-(-self.n_rows // threads), _ROWS_IN_A_CALL)),
        )
        return out

    def correlate(
        self, residuals: Floats, terms: Ints, atoms: Atoms, least: float, prices: Floats
    ) -> Review:
        """Scan the `terms`. Each term's ratios are divided by its price, which is above 0."""
        order, entries = self._entries(atoms, terms)
        bars, worst, main = least * prices, np.zeros(len(terms)), self._mains(residuals)

        def scan(part: slice) -> Any:
            own = TermCells(entries.ends[part.start : part.stop + 1], *entries[1:])
            count = part.stop - part.start
            peaks, n_peaks = np.empty((count, MOST_ENTRANTS), PEAK), np.zeros(count, np.int64)
            known = self._sides, self.steps, self._terms[terms[part]], residuals, main
            passes.scan(*known, own, bars[part], Findings(worst[part], peaks, n_peaks))
            progress.advance(0)
            (some,) = n_peaks.nonzero()
            peaks = peaks[some][np.arange(MOST_ENTRANTS) < n_peaks[some, None]]
            peaks["ratio"] /= prices[part].repeat(n_peaks)
            return peaks

        work = self.n_rows + self._mean_cells
        threads = threads_for(work * len(terms))
        size = len(terms) if threads == 1 else -(-len(terms) // (_CALLS_PER_THREAD * threads))
        size = min(size, max(int(_CALL_WORK // work), BLOCK_TERMS), _MOST_IN_A_CALL)
        parts = on_threads(threads, scan, slices(len(terms), size or 1)) or [np.zeros(0, PEAK)]
        first, second, signs, ratios = (
            np.concatenate([part[name] for part in parts]) for name in PEAK.names or ()
        )
        correlations = np.zeros(len(order) + 1)
        correlations[order] = entries.values
        if self._is_monotone:
            left, right = self.steps.corrections(atoms)
            correlations += left * main[atoms.first] + right * main[atoms.second]
        return Review(correlations, worst / prices, Peaks(Atoms(first, second, signs), ratios))

    def gram(self, weights: Floats) -> Gram:
        """The Gram matrix at these weights. If a thread repeats them, its counts are reused."""
        last = getattr(self._of_thread, "gram", None)
        if last is None or not last.has_weights(weights):
            last = Gram(self.steps, self._sides.first_steps, self._sides.codes, weights)
            self._of_thread.gram = last
        return last

    def terms_of(self, atoms: Atoms) -> Ints:
        """The index of each atom's term. The intercept is assigned to the first term."""
        first, second = self.steps.owner[atoms.first], self.steps.owner[atoms.second]
        keys = np.where(second > 0, first * (self.n_features + 1) + second, first)
        return np.asarray(self._keys.searchsorted(keys))

    def _mains(self, residuals: Floats) -> Floats:
        """The correlations with the steps of monotone features, which their pairs need."""
        main = np.zeros(len(self.steps.owner))
        if self._is_monotone:
            passes.correlate_monotone(self._sides, self.steps, residuals, main)
        return main

    def _entries(self, atoms: Atoms, terms: Ints) -> tuple[Ints, TermCells]:
        """The atoms' indices in order of term, and those atoms as cells of their terms' tables."""
        order, ends = _by_term(self.terms_of(atoms)[1:], terms)
        first, second = atoms.first[order], atoms.second[order]
        own_bins = first - self._sides.first_steps[self.steps.owner[first]]
        rows, cols = self._sides.pair_bins[[first, second]].astype(np.int64)
        rows, cols = rows * (second > 0), np.where(second > 0, cols, own_bins)
        return order, TermCells(ends, rows, cols, np.zeros(len(order)))


def in_order(pairs: Ints, n_features: int) -> Ints:
    """Each pair once, with its lower feature first, and sorted."""
    first, second = pairs.T
    keys = np.minimum(first, second) * (n_features + 1) + np.maximum(first, second)
    if (first < second).all() and (keys[1:] > keys[:-1]).all():
        return pairs
    return np.column_stack(np.divmod(np.unique(keys), n_features + 1))


def _by_term(owned: Ints, terms: Ints) -> tuple[Ints, Ints]:
    """The places of the atoms after the intercept, in order of term, and the `ends` of `TermCells`.

    `owned` has the term of each of those atoms.
    """
    order = owned.argsort(kind="stable")
    return order + 1, np.append(owned[order].searchsorted(terms), len(order))


def _sides_of(steps: Steps, codes: Any, has_pairs: bool) -> Sides:
    """The axes of the terms' tables. In a pair, levels with no step share the placeholder's bin."""
    first_steps, placeholder = steps.starts, len(steps.owner) - 1
    listed, starts, factors = np.arange(placeholder), first_steps, steps.penalty_factor[:-1]
    pair_bins = np.zeros(len(steps.owner), np.uint16)
    if has_pairs:
        owner, ordered = steps.owner[1:-1], steps.ordered[1:-1]
        is_first = first_steps[owner] == listed[1:]
        is_kept = np.isfinite(steps.pair_factor[1:-1]) | (ordered & is_first)
        counts = np.bincount(owner, is_kept).astype(np.int64)
        ranks = is_kept.cumsum() - (counts.cumsum() - counts)[owner]
        pair_bins[1:-1] = np.where(is_kept | ordered, ranks - 1, counts[owner])
        has_others = np.bincount(owner, ~(is_kept | ordered)) > 0
        paired = np.insert(listed[1:][is_kept], counts.cumsum()[has_others], placeholder)
        starts = np.append(starts, placeholder + (counts + has_others).cumsum()[1:])
        listed, factors = np.append(listed, paired), np.append(factors, steps.pair_factor[paired])
    n_ordered = np.add.reduceat(steps.ordered[listed], starts[:-1], dtype=np.int64)
    known = starts, listed, steps.mean[listed], 1 / factors, n_ordered
    return Sides(codes, first_steps, pair_bins, *known)
