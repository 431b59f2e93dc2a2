"""The engine for many knots: ADMM split by rows, with its step sizes and its stopping rule.

The coefficients come from z and the dual point from its multiplier. They are exactly sparse and
complementary, so the gap falls with the square of the error.
"""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ..._maths.basis import Coefficients, analyse, correlate, from_correlations, synthesise
from ..._model.penalty import Penalty
from .. import progress
from ..gap import certify
from ..problem import Effort, Problem, Solution, Start
from . import hole_window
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
_SMALL = 128 * 128  # cells; up to here those phases are quick enough for any hole
# A window over less of the image is solved at once, from this gap. A wider one waits for this many
# iterations times its share, which is about a third of its own cost.
_SMALL_WINDOW, _BEFORE_WINDOW, _WINDOW_COST = 0.25, 1e-4, 700
_MARGIN, _MARGIN_SPACINGS = 12, 3.5  # cells, and distances between knots, for an error to fade
_WIDENINGS, _AFTER_WINDOW = (1, 2, 4), (30, 60)
_WINDOW_SHARE = 0.03  # of tol
_PATH_STEP = 0.6  # a lambda above this share of its start's is the next of a path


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

    def solve(self, penalty: Penalty, start: Start, tol: float, effort: Effort) -> Solution:
        penalty, start = self._oriented(penalty, start)
        most = min(effort.iterations or MOST_ITERATIONS, MOST_ITERATIONS)
        problem, state = self._problem, self._state
        expected = max(
            self._count(start.nearest), (start.shrink < _FAR) * problem.y.size // _CELLS_PER_KNOT
        )
        state.begin(penalty, start, self._suited_rho(expected))
        limit = most if problem.weights is None else min(_FIRST_PHASE, most)
        # An engine with a limit of its own has the interior-point method to fall back on.
        # Along a path the fill starts nearly right, and iterating is quicker than a window.
        along_path = len(start.terms) > 1 or _PATH_STEP < start.shrink < 1
        without = effort.iterations or effort.rough or along_path
        share = None if without else self._window_share(penalty)
        aim = _GAP_SHARE * tol if self._repair and not effort.rough else tol
        direct = share is not None and share < _SMALL_WINDOW
        spent = self._iterate(max(aim, _BEFORE_WINDOW * direct), limit, adapt=True)
        solution = self._solution(penalty, tol, effort.rough or direct)
        if share is not None:
            if not direct:
                solution, spent = self._alternate(
                    penalty, solution, tol, spent, int(_WINDOW_COST * share)
                )
            if direct or not problem.certifies(solution, tol):
                solution = self._by_windows(penalty, tol)
        if not (effort.rough and self._repair):
            solution = self._alternate(penalty, solution, tol, spent, most)[0]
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

    def _alternate(
        self, penalty: Penalty, solution: Solution, tol: float, spent: int, most: int
    ) -> tuple[Solution, int]:
        """Go on in phases of different step sizes, up to `most` iterations in all."""
        for factor, length in self._later_phases(penalty):
            if self._problem.certifies(solution, tol) or spent >= most:
                break
            self._state.change_rho(factor * self._suited_rho(self._state.n_knots), factor)
            spent += self._iterate(0.0 if self._repair else tol, length)
            solution = _best_of(solution, self._solution(penalty, tol))
        return solution, spent

    def _window_share(self, penalty: Penalty) -> float | None:
        """Of the image, that its slow holes span. None where a window is of no use."""
        problem, local = self._problem, penalty.knots > 0 and penalty.others.is_zero
        if (
            not local
            or problem.y.size <= _SMALL
            or self._repair is None
            or self._repair.slow is None
        ):
            return None
        window = hole_window.window_around(self._repair.slow, _MARGIN)
        return (
            problem.y[window].size / problem.y.size if hole_window.fits(window, problem) else None
        )

    def _by_windows(self, penalty: Penalty, tol: float) -> Solution:
        """Solve ever wider windows around the slow holes, and iterate a little after each."""
        problem, state, repair = self._problem, self._state, self._repair
        assert repair is not None and repair.slow is not None
        margin = _MARGIN + _MARGIN_SPACINGS * (problem.y.size / (state.n_knots + 1)) ** 0.5
        found: list[Solution] = []
        for growth in _WIDENINGS:
            window = hole_window.window_around(repair.slow, int(growth * margin))
            if not hole_window.fits(window, problem):
                break
            image, exact = (
                synthesise(state.coefficients(), problem.shape),
                correlate(state.dual_point()),
            )
            gap = problem.allowed_gap(state.measure()[1], _WINDOW_SHARE * tol)
            hole_window.solve_window(problem, penalty, image, exact, window, gap)
            start = Start(
                [(1.0, Coefficients.from_dense(analyse(image)))], 1.0, from_correlations(exact)
            )
            state.begin(penalty, start, self._suited_rho(state.n_knots))
            for length in _AFTER_WINDOW:
                self._iterate(_WINDOW_SHARE * tol, length)
                fit = state.coefficients()
                theta = repair.with_exact(state.dual_point(), penalty, fit, tol, exact)
                found = [_best_of(*found, certify(problem, penalty, fit, theta))]
                if problem.certifies(found[0], tol):
                    return found[0]
        return found[0] if found else self._solution(penalty, tol)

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

    def _solution(self, penalty: Penalty, tol: float, rough: bool = False) -> Solution:
        coefficients = self._state.coefficients()
        if self._repair is None or rough:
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
