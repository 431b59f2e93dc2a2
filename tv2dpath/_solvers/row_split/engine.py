"""The engine for many knots: ADMM split by rows, with its step sizes and its stopping rule.

The coefficients come from z and the dual point from its multiplier. They are exactly sparse and
complementary, so the gap falls with the square of the error.
"""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ..._maths.basis import Coefficients
from ..._model.penalty import Penalty
from .. import progress
from ..gap import certify
from ..problem import Problem, Solution, Start
from .hole_repair import HoleRepair
from .iterate import CYCLE, Iterate

MOST_ITERATIONS = 30_000
_FIRST_PHASE = 400  # with weights, the iterations before the step size starts to alternate
_TALL = 1.5  # an image this much taller than wide is transposed: the exact solve runs along rows
_GAP_SHARE = 0.4  # of tol, for the observed cells: the holes' part is costly to measure
_FAR, _CELLS_PER_KNOT = 0.05, 30  # far below its start in lambda, a fit is about this dense
_RHO_BAND = 0.6, 1.6  # a step size within these multiples of the suited one is not worth a restart
# Fitted to the fastest step sizes on photographs: scale * (cells / knots) ** power, up to a share
# of the rows. Holes lower it by a power of the share of cells observed.
_RHO_SCALE, _RHO_POWER, _RHO_PER_ROW, _HOLES_POWER = 2, 0.6, 0.2, 1.5
# Fitted on photographs with a missing block: the later phases' lengths, in iterations.
_PHASE_START, _PHASE_GROWTH, _PHASE_MOST = 25.0, 1.15, 1000


class RowSplit:
    def __init__(self, problem: Problem) -> None:
        self._shape = n1, n2 = problem.shape
        self._flipped = n1 > _TALL * n2
        self._problem = problem = problem.transposed() if self._flipped else problem
        self._state = Iterate(problem)
        self._repair, self._typical_weight = None, 1.0
        if problem.weights is not None:
            self._repair = HoleRepair.if_needed(problem, problem.weights)
            seen = problem.weights[problem.weights > 0]
            share = seen.size / (n1 * n2)
            self._typical_weight = np.exp(np.log(seen).mean() / 2) * share**_HOLES_POWER

    def solve(self, penalty: Penalty, start: Start, tol: float, most: int | None) -> Solution:
        penalty, start = self._oriented(penalty, start)
        most = min(most or MOST_ITERATIONS, MOST_ITERATIONS)
        problem, state = self._problem, self._state
        expected = max(
            self._count(start.nearest), (start.shrink < _FAR) * problem.y.size // _CELLS_PER_KNOT
        )
        state.begin(penalty, start, self._suited_rho(expected))
        limit = most if problem.weights is None else min(_FIRST_PHASE, most)
        spent = self._iterate(_GAP_SHARE * tol if self._repair else tol, limit, adapt=True)
        solution = self._solution(penalty, tol)
        for factor, length in self._later_phases(penalty):
            if problem.certifies(solution, tol) or spent >= most:
                break
            state.change_rho(factor * self._suited_rho(state.n_knots), factor)
            spent += self._iterate(0.0 if self._repair else tol, length)
            solution = _best_of(solution, self._solution(penalty, tol))
        dual = solution.dual.T if self._flipped and solution.dual is not None else solution.dual
        return solution._replace(coefficients=self._restored(solution.coefficients), dual=dual)

    def refit(self, penalty: Penalty, fit: Solution, tol: float) -> tuple[Coefficients, bool]:
        """Least squares on the atoms of a fit, and whether that converged."""
        penalty, start = self._oriented(penalty, Start([(1.0, fit.coefficients)], 0.0))
        self._state.begin_refit(
            penalty, start.nearest, self._suited_rho(self._count(start.nearest))
        )
        allowed = self._problem.allowed_gap(fit.objective, tol)
        for _ in range(0, MOST_ITERATIONS + 1, CYCLE):
            if converged := self._state.measure()[2] <= allowed:
                break
            self._state.cycle()
        return self._restored(self._state.coefficients()), converged

    def _iterate(self, tol: float, limit: int, adapt: bool = False) -> int:
        """Iterate until the gap, leaving the holes aside, is within `tol`. Returns the count."""
        state, review = self._state, 10
        for iteration in range(0, limit, CYCLE):
            if tol > 0:
                _, objective, gap = state.measure()
                if gap <= self._problem.allowed_gap(objective, tol):
                    return iteration
            if adapt and iteration >= review:
                review, rho = 2 * iteration, self._suited_rho(state.n_knots)
                if not _RHO_BAND[0] < rho / state.rho < _RHO_BAND[1]:
                    state.change_rho(rho)
            state.cycle()
            progress.advance(0)
        return limit

    def _suited_rho(self, knots: int) -> float:
        n1, n2 = self._problem.shape
        rho = _RHO_SCALE * (n1 * n2 / max(knots, 1)) ** _RHO_POWER
        return float(min(rho, 1 + _RHO_PER_ROW * n1) * self._typical_weight)

    def _later_phases(self, penalty: Penalty) -> Iterator[tuple[float, int]]:
        """Factors on the step size, each with a count of iterations.

        Inside a hole the problem is a linear programme. Its fill drifts at a speed of
        penalty / rho, so it wants a far smaller step size than the observed cells do. No one
        value serves both, and alternating them is many times faster than any compromise.
        """
        force = penalty.knots or max(penalty.rows, penalty.cols) / max(self._shape)
        linear = float(np.clip(2 * force / max(self._state.mean_knot, 1e-30), 1e-12, 1.0))
        length = _PHASE_START
        for factor in cycle((0.25 * linear**0.5, 0.05 * linear, 0.01 * linear, 0.1 * linear)):
            yield factor, int(length)
            length = min(_PHASE_GROWTH * length, _PHASE_MOST)

    def _solution(self, penalty: Penalty, tol: float) -> Solution:
        coefficients = self._state.coefficients()
        if self._repair is None:
            dual = None if self._problem.weights is None else self._state.dual_point()
            return Solution(coefficients, *self._state.measure(), dual)
        theta = self._state.dual_point()
        if penalty.knots > 0:
            theta = self._repair.apply(theta, penalty, coefficients, tol)
        return certify(self._problem, penalty, coefficients, theta)

    def _count(self, coefficients: Coefficients) -> int:
        return len(coefficients.knots(self._problem.shape).flat)

    def _oriented(self, penalty: Penalty, start: Start) -> tuple[Penalty, Start]:
        if not self._flipped:
            return penalty, start
        return penalty.transposed(), start.transposed(self._shape)

    def _restored(self, coefficients: Coefficients) -> Coefficients:
        return coefficients.transposed(self._problem.shape) if self._flipped else coefficients


def _best_of(*solutions: Solution) -> Solution:
    """The best fit with the best lower bound, which need not come from the same iterate."""
    best = min(solutions, key=lambda solution: solution.objective)
    bound = min(
        solutions, key=lambda solution: solution.gap - (solution.objective - best.objective)
    )
    return best._replace(
        gap=max(bound.gap - (bound.objective - best.objective), 0.0), dual=bound.dual
    )
