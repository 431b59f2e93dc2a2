"""The engine for many knots: ADMM split by rows, with its step sizes and its stopping rule.

The coefficients come from z and the dual point from its multiplier. They are exactly sparse and
complementary, so the gap falls with the square of the error.
"""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from .._maths.basis import Coefficients
from . import progress
from .gap import certify
from .hole_repair import HoleRepair
from .problem import Penalty, Problem, Solution, Start
from .splitting import CYCLE, Splitting

MOST_ITERATIONS = 30_000
_FIRST_PHASE = 400  # with weights, the iterations before the step size starts to alternate


class RowSplit:
    def __init__(self, problem: Problem) -> None:
        self._shape = n1, n2 = problem.shape
        # The exact 1-D solve should run along the longer side.
        self._flipped = n1 > 1.5 * n2
        self._problem = problem = problem.transposed() if self._flipped else problem
        self._state = Splitting(problem)
        self._repair, self._typical_weight = None, 1.0
        if problem.weights is not None:
            self._repair = HoleRepair.if_needed(problem, problem.weights)
            seen = problem.weights[problem.weights > 0]
            self._typical_weight = np.exp(np.log(seen).mean() / 2) * (seen.size / (n1 * n2)) ** 1.5

    def solve(self, penalty: Penalty, start: Start, shrink: float, tol: float) -> Solution:
        """`shrink` scales the start's multiplier, from its penalty down to this one."""
        penalty, start = self._oriented(penalty, start)
        problem, state = self._problem, self._state
        # Far below its start, a solution has many more knots than the start shows.
        expected = max(self._count(start[0][1]), problem.y.size // 30 if shrink < 0.05 else 0)
        state.begin(penalty, start, shrink, self._suited_rho(expected))
        limit = MOST_ITERATIONS if problem.weights is None else min(_FIRST_PHASE, MOST_ITERATIONS)
        # The holes' share of the gap is costly to measure, so leave room for it.
        spent = self._iterate(0.4 * tol if self._repair else tol, limit, adapt=True)
        solution = self._solution(penalty, tol)
        for factor, length in self._later_phases(penalty):
            allowed = problem.allowed_gap(solution.objective, tol)
            if solution.gap <= allowed or spent >= MOST_ITERATIONS:
                break
            state.change_rho(factor * self._suited_rho(state.n_knots), factor)
            spent += self._iterate(0.0 if self._repair else tol, length)
            solution = _best_of(solution, self._solution(penalty, tol))
        return solution._replace(coefficients=self._restored(solution.coefficients))

    def refit(self, penalty: Penalty, fit: Solution, tol: float) -> tuple[Coefficients, bool]:
        """Least squares on the atoms of a fit, and whether that converged."""
        penalty, ((_, start),) = self._oriented(penalty, [(1.0, fit.coefficients)])
        self._state.begin_refit(penalty, start, self._suited_rho(self._count(start)))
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
                if not 0.6 < rho / state.rho < 1.6:
                    state.change_rho(rho)
            state.cycle()
            progress.advance(0)
        return limit

    def _suited_rho(self, knots: int) -> float:
        """Fitted to the fastest step sizes on photographs: it grows with the knots' spacing."""
        n1, n2 = self._problem.shape
        return float(min(2 * (n1 * n2 / max(knots, 1)) ** 0.6, 1 + n1 / 5) * self._typical_weight)

    def _later_phases(self, penalty: Penalty) -> Iterator[tuple[float, int]]:
        """Factors on the step size, each with a count of iterations.

        Inside a hole the problem is a linear programme. Its fill drifts at a speed of
        penalty / rho, so it wants a far smaller step size than the observed cells do. No one
        value serves both, and alternating them is many times faster than any compromise.
        """
        force = penalty.knots or max(penalty[1:]) / max(self._shape)
        linear = float(np.clip(2 * force / max(self._state.mean_knot, 1e-30), 1e-12, 1.0))
        length = 25.0
        for factor in cycle((0.25 * linear**0.5, 0.05 * linear, 0.01 * linear, 0.1 * linear)):
            yield factor, int(length)
            length = min(1.15 * length, 1000)

    def _solution(self, penalty: Penalty, tol: float) -> Solution:
        coefficients = self._state.coefficients()
        if self._repair is None:
            return Solution(coefficients, *self._state.measure())
        theta = self._state.dual_point()
        if penalty.knots > 0:
            theta = self._repair.apply(theta, penalty, coefficients, tol)
        return certify(self._problem, penalty, coefficients, theta)

    def _count(self, coefficients: Coefficients) -> int:
        return len(coefficients.knots(self._problem.shape).flat)

    def _oriented(self, penalty: Penalty, start: Start) -> tuple[Penalty, Start]:
        if not self._flipped:
            return penalty, start
        start = [(factor, known.transposed(self._shape)) for factor, known in start]
        return Penalty(penalty.knots, penalty.cols, penalty.rows), start

    def _restored(self, coefficients: Coefficients) -> Coefficients:
        return coefficients.transposed(self._problem.shape) if self._flipped else coefficients


def _best_of(*solutions: Solution) -> Solution:
    """The best fit with the best lower bound, which need not come from the same iterate."""
    best = min(solutions, key=lambda solution: solution.objective)
    gap = min(solution.gap - (solution.objective - best.objective) for solution in solutions)
    return best._replace(gap=max(gap, 0.0))
