"""The part of the design that is made of steps. It goes through a table for each term."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .._solvers.threads import on_halves
from . import passes
from .chunks import threaded
from .gram import Gram
from .passes import PEAK, Entries, Sides
from .steps import Atoms, Steps

_PEAKS_PER_TERM = 48
_CALL_WORK = 2**27  # rows and cells, times terms, between two chances for Ctrl-C
_MOST_IN_A_CALL = 4096  # terms


class Peaks(NamedTuple):
    """Atoms whose correlation exceeds their penalty, and by more than their neighbours' does."""

    atoms: Atoms
    ratios: Floats
    """Of the correlation to the penalty factor."""

    @classmethod
    def none(cls) -> "Peaks":
        return cls(Atoms.intercept().only(slice(0)), np.zeros(0))

    def then(self, others: "Peaks") -> "Peaks":
        if not (len(self.ratios) and len(others.ratios)):
            return self if len(self.ratios) else others
        return Peaks(self.atoms.then(others.atoms), np.append(self.ratios, others.ratios))

    def highest(self, most: int, active: Atoms) -> "Peaks":
        """Of those that are not `active`."""
        if not len(self.ratios):
            return self
        taken, keys = np.sort(active.keys), self.atoms.keys
        (new,) = (taken.take(taken.searchsorted(keys), mode="clip") != keys).nonzero()
        picks = new[(-self.ratios[new]).argsort(kind="stable")[:most]]
        return Peaks(self.atoms.only(picks), self.ratios[picks])


class Review(NamedTuple):
    """What a scan found."""

    correlations: Floats
    """With the atoms that it was given. That of the intercept is taken to be 0."""
    worst: Floats
    """For each term scanned, the largest ratio of a correlation to its factor."""
    peaks: Peaks


class StepDesign:
    """It numbers the terms, and takes atoms, as `Design` does."""

    def __init__(self, steps: Steps, codes: Any, pairs: Ints) -> None:
        """`codes` has the constant's bins and each feature's. `pairs` count features from 1."""
        self.steps, self.codes, self.n_rows = steps, codes, codes.shape[1]
        self.n_features = count = len(codes) - 1
        mains = np.column_stack([np.arange(1, count + 1), np.zeros(count, np.int64)])
        pairs = np.sort(pairs, axis=1)
        keys = np.unique(pairs[:, 0] * (count + 1) + pairs[:, 1])
        self._keys = np.concatenate([mains[:, 0], keys])
        self.pairs = np.column_stack(np.divmod(keys, count + 1))
        self._terms = np.concatenate([mains, self.pairs + count])
        self._is_monotone = bool(steps.direction.any())
        self._starts = starts = steps.starts
        self._own_bin = np.arange(len(steps.owner)) - starts[steps.owner]
        self._pair_bin = np.zeros(len(steps.owner), np.int64)
        listed = [np.arange(starts[j], starts[j + 1]) for j in range(count + 1)]
        paired = listed[1:] if len(keys) else []
        listed += [self._coarsened(own) for own in paired]
        coarse = (self._pair_bin[own].astype(codes.dtype) for own in paired)
        self._sides = Sides(
            np.array([*codes, *(bins[own] for bins, own in zip(coarse, codes[1:], strict=False))]),
            np.cumsum([0, *map(len, listed)]),
            np.concatenate(listed),
            np.array([np.count_nonzero(steps.ordered[own]) for own in listed], np.int64),
        )
        self._most_cells = max(map(len, listed[count + 1 :]), default=1) ** 2

    def multiply(self, atoms: Atoms, values: Floats) -> Floats:
        """The sum of the atoms times their values, at each row."""
        if self._is_monotone:
            atoms, values = self.steps.plain(atoms, values)
        out, owned = np.full(self.n_rows, values[0]), self.terms_of(atoms)[1:]
        terms = np.bincount(owned).nonzero()[0]
        order, entries = self._entries(atoms, owned, terms)
        entries.values[:] = values[order]
        tables = self._sides, self.steps.mean, self._terms[terms], entries
        if not threaded(self.n_rows * len(terms)):
            passes.add_terms(*tables, 0, self.n_rows, out)
            return out

        def add(half: int) -> None:
            passes.add_terms(*tables, half * self.n_rows // 2, (half + 1) * self.n_rows // 2, out)

        on_halves(True, add)
        return out

    def correlate(
        self, residuals: Floats, terms: Ints, atoms: Atoms, least: float, prices: Floats
    ) -> Review:
        """The ratios of each of the `terms` are divided by its price, which is above 0."""
        bars = least * prices
        order, entries = self._entries(atoms, self.terms_of(atoms)[1:], terms)
        worst, found, main = np.zeros(len(terms)), Peaks.none(), self._mains(residuals)
        batch = min(max(_CALL_WORK // (self.n_rows + self._most_cells), 2), _MOST_IN_A_CALL)

        def scan(low: int, high: int, peaks: Any) -> None:
            own = Entries(entries.ends[low : high + 1], *entries[1:])
            known = self._sides, self.steps, self._terms[terms[low:high]], residuals, main
            passes.scan(*known, own, bars[low:high], worst[low:high], peaks)

        def scan_half(half: int, start: int, stop: int, peaks: Any) -> None:
            low, high = (start + (stop - start) * side // 2 for side in (half, half + 1))
            scan(low, high, peaks[low - start : high - start])

        for start in range(0, len(terms), batch):
            stop = min(start + batch, len(terms))
            peaks = np.zeros((stop - start, _PEAKS_PER_TERM), PEAK)
            if threaded(self.n_rows * (stop - start)):
                on_halves(True, scan_half, start, stop, peaks)
            else:
                scan(start, stop, peaks)
            peaks["ratio"] /= prices[start:stop, None]
            kept = (peaks["ratio"] > 0).nonzero()
            first, second, signs, ratios = (peaks[name][kept] for name in PEAK.names or ())
            found = found.then(Peaks(Atoms(first, second, signs), ratios))
        correlations = np.zeros(len(order) + 1)
        correlations[order] = entries.values
        if self._is_monotone:
            left, right = self.steps.loans(atoms)
            correlations += left * main[atoms.first] + right * main[atoms.second]
        return Review(correlations, worst / prices, found)

    def gram(self, weights: Floats) -> Gram:
        return Gram(self.steps, self._steps_by_row, weights)

    def terms_of(self, atoms: Atoms) -> Ints:
        """The intercept gets the first."""
        first, second = self.steps.owner[atoms.first], self.steps.owner[atoms.second]
        keys = np.where(second > 0, first * (self.n_features + 1) + second, first)
        return np.asarray(self._keys.searchsorted(keys))

    def _mains(self, residuals: Floats) -> Floats:
        """The correlations with the steps of monotone features, which their pairs need."""
        main = np.zeros(len(self.steps.owner))
        if self._is_monotone:
            passes.correlate_monotone(self._sides, self.steps, self.n_features, residuals, main)
        return main

    def _coarsened(self, own: Ints) -> Ints:
        """A feature's steps for the pairs. Levels that have none share the placeholder's bin."""
        ordered = self.steps.ordered[own]
        kept = np.isfinite(self.steps.pair_factor[own]) | (ordered & (own == own[0]))
        self._pair_bin[own] = np.where(kept | ordered, np.cumsum(kept) - 1, kept.sum())
        return (
            own[kept] if (kept | ordered).all() else np.append(own[kept], len(self._pair_bin) - 1)
        )

    @cached_property
    def _steps_by_row(self) -> Any:
        """Each row's own step in each feature. A further row has none, and serves as padding."""
        steps = np.full((self.n_rows + 1, len(self.codes)), self._starts[-1], np.uint32)
        steps[:-1] = self.codes.T + self._starts[:-1].astype(np.uint32)
        return steps

    def _entries(self, atoms: Atoms, owned: Ints, terms: Ints) -> tuple[Ints, Entries]:
        """`owned` has each atom's term. Also returns the atoms' places, in order of term."""
        order = owned.argsort(kind="stable")
        ends = np.full(len(terms) + 1, len(order))
        ends[:-1] = owned[order].searchsorted(terms)
        order += 1
        first, second = atoms.first[order], atoms.second[order]
        rows = np.where(second > 0, self._pair_bin[first], self._own_bin[first])
        return order, Entries(ends, rows, self._pair_bin[second], np.zeros(len(order)))
