"""Least squares with the paper's penalty: the choice between the engines."""

import math
from functools import cached_property
from itertools import takewhile

from .._maths.basis import Coefficients
from .._model.losses import Gaussian
from .._model.penalty import Penalty
from .interior import engine as interior
from .misfit import Misfit
from .problem import Effort, Problem, Solution, Start
from .row_split.engine import RowSplit
from .working_set.engine import WorkingSet

# The working set's budget, in multiples of the one at which row splitting becomes quicker.
_BUDGETS = {"working_set": 1e6, "row_split": 0.0}
# With holes or weights row splitting can stall. This many iterations, times the root of the shorter
# side, cost about half of what the interior-point method does.
_PATIENCE = 120


class Quadratic:
    def __init__(self, problem: Problem, solver: str, effort: Effort = Effort()) -> None:
        self._problem, self._effort, self._budget = problem, effort, _BUDGETS.get(solver, 1.0)
        free = solver == "native" and effort == Effort() and problem.weights is not None
        self._can_fall_back = free and interior.fits(problem.shape, Penalty(1.0))

    def solve(self, penalty: Penalty, start: Start, tol: float) -> Solution:
        exact = self._working_set.solve(penalty, start.nearest) if penalty.knots > 0 else None
        if exact is not None and self._problem.certifies(exact, tol):
            return exact
        if self._can_fall_back and penalty.knots > 0:
            patience = Effort(int(_PATIENCE * math.sqrt(min(self._problem.shape))))
            found = self._row_split.solve(penalty, start, tol, patience)
            if not self._problem.certifies(found, tol):
                found = self._interior(penalty, tol)
            if self._problem.certifies(found, tol):
                return found
        split = self._row_split.solve(penalty, start, tol, self._effort)
        return split if exact is None or split.gap < exact.gap else exact

    def follow(self, last: Solution, penalties: list[Penalty], tol: float) -> list[Solution]:
        """The solutions at the first few of these decreasing penalties, if they come at once."""
        found = self._working_set.follow(last, penalties)
        return list(takewhile(lambda solution: self._problem.certifies(solution, tol), found))

    def bridges(self, penalty: Penalty) -> bool:
        return self._row_split.bridges(penalty)

    def refit(self, penalty: Penalty, fit: Solution, tol: float) -> tuple[Coefficients, bool]:
        """Least squares on the atoms of a fit, and whether that converged."""
        if penalty.is_zero or len(fit.coefficients.flat) == 0:
            return fit.coefficients, True
        exact = self._working_set.refit(penalty, fit.coefficients)
        return self._row_split.refit(penalty, fit, tol) if exact is None else (exact, True)

    def _interior(self, penalty: Penalty, tol: float) -> Solution:
        problem = self._problem
        assert problem.weights is not None
        factors = problem.row_factors, problem.col_factors
        misfit = Misfit(Gaussian(), problem.y, problem.weights, *factors)
        return interior.solve(misfit, penalty, tol)

    @cached_property
    def _working_set(self) -> WorkingSet:
        return WorkingSet(self._problem, self._budget)

    @cached_property
    def _row_split(self) -> RowSplit:
        return RowSplit(self._problem)
