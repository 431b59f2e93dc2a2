"""A design with a copy of every atom for each label."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import numpy as np

from ..._maths.compiled import Floats, Ints
from ..design import RowDesign
from ..step_design import Peaks, Review
from ..steps import Atoms
from .labels import LabelNumbering


class LabelDesign:
    """A `RowDesign` for all labels. Terms are numbered by label: main effects first, then pairs."""

    def __init__(
        self, design: RowDesign, labels: LabelNumbering, factors: Sequence[float] | None
    ) -> None:
        """The `factors` multiply each label's penalties."""
        self._factors = np.ones(labels.size) if factors is None else np.array(factors)
        self._design, self._labels, self.n_rows = design, labels, design.n_rows
        self.n_features, self.n_terms = (
            labels.size * design.n_features,
            labels.size * design.n_terms,
        )
        parts = np.split(np.arange(self.n_terms), [self.n_features])
        self._numbers = np.hstack([part.reshape(labels.size, -1) for part in parts])
        """The terms' numbers, with a row for each label."""

    def multiply(self, atoms: Atoms, values: Floats) -> Floats:
        out = np.empty((self._labels.size, self.n_rows))
        for label, row in enumerate(out):
            places, own = self._labels.own(atoms, label)
            level = values[0] + values[self._labels.intercept(atoms, label)].sum()
            row[:] = self._design.multiply(own, np.append(level, values[places]))
        return out.ravel()

    def correlate(self, residuals: Floats, terms: Ints, atoms: Atoms, least: float) -> Review:
        correlations, worst = np.zeros(len(atoms.first)), np.zeros(self.n_terms)
        is_asked, peaks = np.isin(self._numbers, terms), Peaks.none()
        for label, row in enumerate(residuals.reshape(self._labels.size, -1)):
            correlations[self._labels.intercept(atoms, label)] = row.sum()
            if len(asked := np.flatnonzero(is_asked[label])):
                places, own = self._labels.own(atoms, label)
                review = self._design.correlate(
                    row, asked, own, least * (factor := self._factors[label])
                )
                correlations[places] = review.correlations[1:]
                worst[self._numbers[label, asked]] = review.worst / factor
                entrants, ratios = review.peaks
                peaks = peaks.then(Peaks(self._labels.marked(entrants, label), ratios / factor))
        return Review(correlations, worst[terms], peaks)

    def gram(self, weights: Floats) -> "LabelGram":
        return LabelGram(self._design, self._labels, weights.reshape(self._labels.size, -1))

    def penalties(self, atoms: Atoms) -> Floats:
        factors = self._factors[self._labels.numbers(atoms)]
        return np.asarray(self._design.penalties(self._labels.bare(atoms)) * factors)

    def term_of(self, atoms: Atoms) -> Ints:
        """The term of each atom. An intercept counts with its label's first term."""
        own = self._design.term_of(self._labels.bare(atoms))
        return np.asarray(self._numbers[self._labels.numbers(atoms)[1:], own])

    def free_atoms(self) -> Atoms:
        free = self._design.free_atoms()
        copies = (self._labels.marked(free, label) for label in range(1, self._labels.size))
        return reduce(Atoms.then, copies, Atoms.intercept())


class LabelGram:
    """The Hessian of the multinomial loss.

    It is a sum over pairs of labels k and l of the Gram matrix, with weights w p_k p_l, of k's
    atoms and the negatives of l's. The loss does not depend on the shared constant, so that gets
    `total` on the diagonal.
    """

    def __init__(self, design: RowDesign, labels: LabelNumbering, expected: Floats) -> None:
        """`expected` has a row for each label: the weights times its probabilities."""
        self._labels, chances = labels, expected / expected.sum(axis=0)
        self._grams = {
            (k, m): design.gram(np.maximum(expected[k] * chances[m], 1e-200))
            for k, m in combinations(range(labels.size), 2)
        }
        self.total = sum(gram.total for gram in self._grams.values())

    def products(self, atoms: Atoms, count: int) -> Floats:
        """The inner products of the last `count` atoms (rows) with all atoms (columns)."""
        numbers, bare = self._labels.numbers(atoms), self._labels.bare(atoms)
        old, out = len(numbers) - count, np.zeros((count, len(numbers)))
        for (k, m), gram in self._grams.items():
            (own,) = ((numbers == k) | (numbers == m)).nonzero()
            if len(new := own[own >= old]):
                signs = np.where(numbers[own] == k, 1.0, -1.0)
                products = gram.products(bare.only(own), len(new))
                out[(new - old)[:, None], own] += products * signs * signs[-len(new) :, None]
        (shared,) = (numbers[old:] < 0).nonzero()
        out[shared, shared + old] = self.total
        return out
