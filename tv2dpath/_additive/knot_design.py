"""A design that has a column for each of a few given knots."""

import numpy as np

from .._maths.compiled import Floats, Ints
from .solver import Operations
from .step_design import Peaks, Review
from .steps import Atoms
from .ties import TiedGram, Ties


class KnotDesign:
    """A design like `RowDesign`, with a column for each given knot. All count as one term."""

    n_terms = n_features = 1

    def __init__(self, design: Operations, ties: Ties, directions: Floats) -> None:
        """`directions` has the sign that each atom's coefficient must have, or 0."""
        self._design, self._ties, self.n_rows = design, ties, design.n_rows
        self._directions, self.knots = directions[ties.leaders], ties.numbered
        # A penalty factor is the fourth root of a variance, and levels' variances nearly add up.
        self._factors = ties.summed(design.penalties(ties.atoms) ** 4) ** 0.25
        self._scanned = np.union1d(np.arange(design.n_features), design.term_of(ties.atoms))

    def multiply(self, knots: Atoms, values: Floats) -> Floats:
        return self._design.multiply(self._ties.atoms, self.spread(knots, values))

    def spread(self, knots: Atoms, values: Floats) -> Floats:
        """The coefficients of all atoms, given those of some knots."""
        return np.bincount(knots.first, values, len(self._factors))[self._ties.knots].astype(float)

    def correlations(self, residuals: Floats) -> Floats:
        """The residuals' inner product with every knot's column."""
        review = self._design.correlate(residuals, self._scanned, self._ties.atoms, np.inf)
        return self._ties.summed(review.correlations)

    def correlate(self, residuals: Floats, terms: Ints, knots: Atoms, least: float) -> Review:
        every = self.correlations(residuals)
        is_held = (self._factors > 0) & (every * self._directions >= 0)
        ratios = np.divide(np.abs(every), self._factors, out=0 * every, where=is_held)
        (which,) = (ratios > least).nonzero()
        peaks = Peaks(Atoms(which, 0 * which, np.sign(every[which])), ratios[which])
        return Review(every[knots.first], ratios.max(keepdims=True), peaks)

    def gram(self, weights: Floats) -> TiedGram:
        return TiedGram(self._design.gram(weights), self._ties)

    def penalties(self, knots: Atoms) -> Floats:
        return self._factors[knots.first]

    def term_of(self, knots: Atoms) -> Ints:
        return np.zeros(len(knots.first) - 1, np.int64)

    def free_atoms(self) -> Atoms:
        return self.knots.only(self._factors == 0)
