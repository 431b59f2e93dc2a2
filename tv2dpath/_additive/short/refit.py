"""Fitting y on given knots, with the solver and the certificate of the whole path."""

import numpy as np

from ..._maths.compiled import Floats, Ints
from ..path import separating_lambda
from ..solver import Operations, Problem, Solution, Solver
from ..step_design import Peaks, Review
from ..steps import Atoms
from ..ties import TiedGram, Ties
from ..training import Training
from .pool import directions_of

_FAINT = 1e-5  # of the lambda that keeps the first fit: a penalty that only keeps the fit certified


class KnotDesign:
    """As `Design`, with a column for each of these knots. They all count as one term."""

    n_terms = n_features = 1

    def __init__(self, design: Operations, ties: Ties, directions: Floats) -> None:
        """`directions` has the sign that each atom's coefficient must have, or 0."""
        self._design, self._ties, self.n_rows = design, ties, design.n_rows
        self._directions = directions[ties.leaders]
        # A factor is the fourth root of a variance, and those of levels add up, or nearly.
        self._factors = ties.summed(design.penalties(ties.atoms) ** 4) ** 0.25
        self._scanned = np.union1d(np.arange(design.n_features), design.term_of(ties.atoms))

    def multiply(self, knots: Atoms, values: Floats) -> Floats:
        return self._design.multiply(self._ties.atoms, self.spread(knots, values))

    def spread(self, knots: Atoms, values: Floats) -> Floats:
        """From the values of some knots to those of all atoms."""
        return np.bincount(knots.first, values, len(self._factors))[self._ties.knots].astype(float)

    def correlate(self, residuals: Floats, terms: Ints, knots: Atoms, least: float) -> Review:
        review = self._design.correlate(residuals, self._scanned, self._ties.atoms, np.inf)
        every = self._ties.summed(review.correlations)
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
        return self._ties.numbered.only(self._factors == 0)


class Refit:
    """The lasso on these knots alone. With a faint penalty it is their plain refit."""

    def __init__(self, training: Training, ties: Ties, start: Floats, tol: float) -> None:
        """`start` has a value for each knot. The free ones come first."""
        self._atoms, problem = ties.atoms, training.problem
        self._design = KnotDesign(problem.design, ties, directions_of(training, ties.atoms))
        knots, design = ties.numbered, self._design
        is_active = (knots.signs == 0) | (start != 0)
        knots = knots._replace(signs=np.abs(knots.signs) * np.sign(start)).only(is_active)
        first = Solution(0.0, knots, start[is_active], 0.0, 0.0)
        self._solver = Solver(Problem(design, problem.loss), tol, first)

    def solve(self, lam: float) -> Solution:
        found = self._solver.solve(lam)
        values, atoms = self._design.spread(found.atoms, found.values), self._atoms
        is_kept = (atoms.signs == 0) | (values != 0)
        atoms = atoms._replace(signs=np.abs(atoms.signs) * np.sign(values))
        return found._replace(atoms=atoms.only(is_kept), values=values[is_kept])


def faint_lambda(training: Training, first: float) -> float:
    """For a plain refit. It still gives a band that has no event a small share of one."""
    return max(_FAINT * first, separating_lambda(training))


def relaxed(training: Training, full: Solution, first: float) -> Solution:
    """The plain refit of all the knots of a fit on the path, which starts at lambda `first`."""
    if not full.atoms.signs.any():
        return full
    ties = Ties(full.atoms, np.arange(len(full.values)))
    refit = Refit(training, ties, full.values, training.recipe.tol)
    return refit.solve(min(full.lam, faint_lambda(training, first)))
