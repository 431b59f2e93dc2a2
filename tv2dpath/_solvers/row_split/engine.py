"""The engine for many knots: ADMM split by rows, with its step sizes and its stopping rule.

The coefficients come from z and the dual point from its multiplier. They are exactly sparse and
complementary, so the gap falls with the square of the error.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import cycle

import numpy as np

from ..._maths.basis import Coefficients
from ..._model.penalty import Penalty
from .. import progress
from ..gap import certify
from ..holes.rim import Rim, rims_of
from ..problem import Problem, Solution, Start
from .bridged import Bridged
from .hole_repair import HoleRepair, large_holes
from .iterate import CYCLE, SplitIterate

MOST_ITERATIONS = 30_000
# With weights, the iterations before the step size starts to alternate.
_FIRST_PHASE, _BRIDGED_PHASE = 400, 1500
_TALL = 1.5  # an image this much taller than wide is transposed: the exact solve runs along rows
# The observed cells aim at this fraction of tol, since the holes' part is costly to measure.
_GAP_SHARE = 0.4
# A fit below this fraction of its warm start's lambda is expected to have one knot in this many
# cells.
_FAR, _CELLS_PER_KNOT = 0.05, 30
_RHO_BAND = 0.6, 1.6  # a step size within these multiples of the suited one is not worth a restart
# Fitted to the fastest step sizes on photographs: scale * (cells / knots) ** power, up to a share
# of the rows. Holes lower it by a power of the share of cells observed.
_RHO_SCALE, _RHO_POWER, _RHO_PER_ROW, _HOLES_POWER = 2, 0.6, 0.2, 1.5
# Fitted on photographs with a missing block: the later phases' lengths, in iterations.
_PHASE_START, _PHASE_GROWTH, _PHASE_MOST = 25.0, 1.15, 1000


class RowSplit:
    """The engine for many knots, under least squares."""

    def __init__(self, problem: Problem) -> None:
        self._shape = n1, n2 = problem.shape
        self._flipped = n1 > _TALL * n2
        self._problem = problem = problem.transposed() if self._flipped else problem
        self._iterates: dict[bool, tuple[SplitIterate, HoleRepair | None]] = {}
        self._accuracy, self._typical_weight = problem.accuracy, 1.0
        if problem.weights is not None:
            seen = problem.weights[problem.weights > 0]
            self._typical_weight = (
                np.exp(np.log(seen).mean() / 2) * (seen.size / (n1 * n2)) ** _HOLES_POWER
            )

    def solve(self, penalty: Penalty, start: Start, patience: int | None) -> Solution:
        penalty, start = self._oriented(penalty, start)
        most, in_holes = min(patience or MOST_ITERATIONS, MOST_ITERATIONS), self._accuracy.in_holes
        self._choose(in_holes and penalty.knots > 0 and penalty.others.is_zero and bool(self._rims))
        dense = (start.shrink < _FAR) * self._problem.y.size // _CELLS_PER_KNOT
        expected = max(self._state.count(start.nearest), dense)
        self._state.begin(penalty, start, self._suited_rho(expected))
        solution, spent = self._first_phase(penalty, most)
        if (in_holes or not self._repair) and not self._problem.certifies(solution):
            solution = self._alternate(penalty, solution, spent, most)
        dual = solution.dual.T if self._flipped and solution.dual is not None else solution.dual
        return solution._replace(coefficients=self._restored(solution.coefficients), dual=dual)

    def refit(self, penalty: Penalty, fit: Solution) -> tuple[Coefficients, bool]:
        """Least squares on the atoms of a fit, and whether that converged."""
        penalty, start = self._oriented(penalty, Start([(1.0, fit.coefficients)], 0.0))
        self._choose(bridged=False)
        self._state.begin_refit(
            penalty, start.nearest, self._suited_rho(self._state.count(start.nearest))
        )
        allowed = self._problem.allowed_gap(fit.objective)
        for _ in range(0, MOST_ITERATIONS + 1, CYCLE):
            if converged := self._state.measure()[2] <= allowed:
                break
            self._state.cycle()
        return self._restored(self._state.coefficients()), converged

    def _first_phase(self, penalty: Penalty, most: int) -> tuple[Solution, int]:
        """Iterate at the step size for the observed cells. Also returns the iteration count."""
        problem, bridged = self._problem, self._bridged
        if problem.weights is not None:
            most = min(most, _BRIDGED_PHASE if bridged and not self._repair else _FIRST_PHASE)
        aim = _GAP_SHARE if self._repair and self._accuracy.in_holes else 1.0
        spent = self._iterate(aim, most, adapt=True)
        solution = self._solution(penalty)
        # The two copies of a rim differ by a little, which only the certificate sees.
        while bridged and spent < most and not problem.certifies(solution):
            aim *= max(problem.allowed_gap(solution.objective) / solution.gap / 2, 0.01)
            self._state.cycle()
            spent += CYCLE + self._iterate(aim, most - spent)
            solution = _best_of(solution, self._solution(penalty))
        return solution, spent

    def _alternate(self, penalty: Penalty, solution: Solution, spent: int, most: int) -> Solution:
        """Go on in phases of different step sizes, up to `most` iterations in all."""
        for factor, length in self._later_phases(penalty):
            if self._problem.certifies(solution) or spent >= most:
                break
            self._state.change_rho(factor * self._suited_rho(self._state.n_knots), factor)
            spent += self._iterate(0.0 if self._has_holes else 1.0, length)
            solution = _best_of(solution, self._solution(penalty))
        return solution

    def _choose(self, bridged: bool) -> None:
        """Set the iterate, and the repair of the holes that it leaves."""
        problem = self._problem
        if bridged not in self._iterates:
            rims = self._rims if bridged else []
            state = Bridged(problem, rims) if rims else SplitIterate(problem)
            self._iterates[bridged] = state, HoleRepair.if_needed(problem, rims)
        self._bridged, (self._state, self._repair) = bridged, self._iterates[bridged]

    @property
    def _has_holes(self) -> bool:
        """Whether there are holes, whose part of the gap the iterate's own measure leaves out."""
        return self._bridged or self._repair is not None

    @cached_property
    def _rims(self) -> list[Rim]:
        problem = self._problem
        if problem.weights is None or not (large := large_holes(problem.weights == 0)).any():
            return []
        return rims_of(large, problem.row_factors, problem.col_factors)

    def _iterate(self, aim: float, limit: int, adapt: bool = False) -> int:
        """Iterate until the gap outside the holes is `aim` times the allowed one.

        Returns the number of iterations.
        """
        state, review = self._state, 10
        for iteration in range(0, limit, CYCLE):
            if aim > 0:
                _, objective, gap = state.measure()
                if gap <= aim * self._problem.allowed_gap(objective):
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
        """Multipliers on the step size, each with a count of iterations.

        Inside a hole the problem is a linear programme. Its values drift at a speed of
        penalty / rho, so it wants a far smaller step size than the observed cells do. No one
        value serves both, and alternating them is many times faster than any compromise.
        """
        force = penalty.knots or max(penalty.rows, penalty.cols) / max(self._shape)
        linear = float(np.clip(2 * force / max(self._state.mean_knot, 1e-30), 1e-12, 1.0))
        length = _PHASE_START
        for factor in cycle((0.25 * linear**0.5, 0.05 * linear, 0.01 * linear, 0.1 * linear)):
            yield factor, int(length)
            length = min(_PHASE_GROWTH * length, _PHASE_MOST)

    def _solution(self, penalty: Penalty) -> Solution:
        coefficients = self._state.coefficients()
        if not (self._accuracy.in_holes and self._has_holes):
            dual = None if self._problem.weights is None else self._state.dual_point()
            return Solution(coefficients, *self._state.measure(), dual)
        theta = self._state.dual_point()
        if self._repair is not None and penalty.knots > 0:
            theta = self._repair.apply(theta, penalty, coefficients, self._accuracy.tol)
        return certify(self._problem, penalty, coefficients, theta)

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
