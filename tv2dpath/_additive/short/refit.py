"""Fitting y on given knots, with the solver and the certificate of the whole path."""

import numpy as np

from ..._maths.compiled import Floats
from ..knot_design import KnotDesign
from ..path import separating_lambda
from ..solver import RowProblem, RowSolution, RowSolver
from ..ties import Ties
from ..training import Training
from .pool import directions_of

# The fraction of the path's first lambda that a refit keeps, only so that it has a duality gap.
_FAINT = 1e-5


class Refit:
    """The lasso on given knots alone. With a tiny lambda it is in effect the unpenalised refit."""

    def __init__(self, training: Training, ties: Ties, start: Floats, tol: float) -> None:
        """`start` has a value for each knot. The free ones come first."""
        self._atoms, problem = ties.atoms, training.problem
        self._design = KnotDesign(problem.design, ties, directions_of(training, ties.atoms))
        knots, design = ties.numbered, self._design
        is_active = (knots.signs == 0) | (start != 0)
        knots = knots._replace(signs=np.abs(knots.signs) * np.sign(start)).only(is_active)
        first = RowSolution(0.0, knots, start[is_active], 0.0, 0.0)
        self._solver = RowSolver(RowProblem(design, problem.loss), tol, first)

    def solve(self, lam: float) -> RowSolution:
        found = self._solver.solve(lam)
        values, atoms = self._design.spread(found.atoms, found.values), self._atoms
        is_kept = (atoms.signs == 0) | (values != 0)
        atoms = atoms._replace(signs=np.abs(atoms.signs) * np.sign(values))
        return found._replace(atoms=atoms.only(is_kept), values=values[is_kept])


def faint_lambda(training: Training, first: float) -> float:
    """The tiny lambda of an unpenalised refit. A band with no event gets a fraction of one."""
    return max(_FAINT * first, separating_lambda(training))


def relaxed(training: Training, full: RowSolution, first: float) -> RowSolution:
    """The unpenalised refit of a fit's knots. `first` is the first lambda of its path."""
    if not full.atoms.signs.any():
        return full
    ties = Ties(full.atoms, np.arange(len(full.values)))
    refit = Refit(training, ties, full.values, training.recipe.tol)
    return refit.solve(min(full.lam, faint_lambda(training, first)))
