"""The edges engine's step sizes, its stopping rule, and its quadratic model of the loss.

Any loss other than least squares is modelled afresh at every check, without a restart.
"""

import math

import numpy as np

from ..._maths.basis import Coefficients, analyse, synthesise
from ..._maths.compiled import Floats
from ..._model.penalty import Penalty
from .. import progress
from ..problem import Problem, Solution, Start
from ..sparsest import sparsest
from .iterate import Iterate
from .regions import Regions
from .repair import pass_to_neighbours
from .runs import levelled

MOST_ITERATIONS = 20_000
_CHECK_SHARE = 0.15  # the next check of the gap comes after this fraction of the iterations so far
_PER_DIGIT = 4.0  # a digit of the gap takes at least this many iterations, times the root of rho
_FARTHEST = 1.5  # a path is extrapolated by at most this multiple of its last step
# The step sizes are these multiples of the number of cells per jump, capped at a fraction of the
# longer side. They are fitted to the fastest step sizes on photographs and blocks.
_RHO_Z, _RHO_G, _RHO_PER_LINE = 2.0, 1.0, 0.1
_RHO_BAND = 0.6, 1.6  # a step size within these multiples of the suited one is not worth a restart
# A row of z that is zero, or constant, mostly stays so. It takes these multiples of the step size.
_ZERO_ROW, _CONSTANT_ROW = 10.0, 2.0
_CYCLE, _STIFF_CYCLE = 5, 9  # iterations between two extrapolations
# The conjugate gradient steps on the ties, at a check and at the end, are these multiples of the
# number of cells per tie.
_TIE_WORK, _FINAL_TIE_WORK = 30, 300
# The tolerance on the ties: at a check as a fraction of tol, and at the end for data of order one.
_TIES_MET, _ROUNDING = 0.01, 1e-13
_STIFF = 10  # where knots cost this many times what edges do, they are few: see `runs`
_DAMPING = 0.1  # the fraction of Huber's curvature that is kept beyond the cutoff
_LONGEST_MOVE = 1.0  # the largest change of a log or a logit from one model to the next
# A cell counts towards its region's level with at least this fraction of the typical weight.
_FAINT = 1e-2


class Edges:
    """The engine for penalties on edges. Each solve starts from the iterate of the last."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._centre = problem, problem.start
        self._state: Iterate | None = None
        self._weights = problem.curvature(problem.start)
        self._typical = float(np.exp(np.log(self._weights[~problem.holes]).mean()))
        self._rhos = _RHO_Z * self._typical, 2 * _RHO_G * self._typical
        self._firmness = np.ones(problem.shape[0] - 1)
        self._solved: list[Penalty] = []

    def solve(self, penalty: Penalty, start: Start | None, patience: int | None) -> Solution:
        problem, tol = self._problem, self._problem.accuracy.tol
        if self._state is None:
            self._centre = synthesise(start.nearest, problem.shape) if start else problem.start
            self._state = Iterate(self._centre, problem.row_factors, problem.col_factors)
        state, spent, review, needed = self._state, 0, 0, 0.0
        state.carry_on(self._share_of_last_step(penalty))
        self._solved = [*self._solved[-1:], penalty]
        self._firmness, cycle = _firmness(state.z), _STIFF_CYCLE if _is_stiff(penalty) else _CYCLE
        self._pose(state, penalty)
        while True:
            for _ in range(max(2, int(max(_CHECK_SHARE * spent, needed) / cycle))):
                state.cycle(cycle)
                spent += cycle
                progress.advance(0)
            image = self._image(state, penalty, _TIE_WORK, _TIES_MET * tol)
            theta = self._dual_point(state, penalty, image, tol)
            solution = self._measure(penalty, image, theta)
            if problem.certifies(solution) or spent >= min(patience or np.inf, MOST_ITERATIONS):
                break
            changed = False
            if spent >= review:
                review, changed = 2 * spent, self._review_steps(state)
            if changed or not problem.loss.is_quadratic:
                self._pose(state, penalty)
            needed = self._least_iterations(solution)
        if not problem.accuracy.exact_zeros:
            solution = solution._replace(coefficients=Coefficients.from_dense(analyse(image)))
        else:
            tied = self._image(state, penalty, _FINAL_TIE_WORK, _ROUNDING)
            allowed = max(problem.allowed_gap(solution.objective), solution.gap)
            image = tied if self._measure(penalty, tied, theta).gap <= allowed else image
            solution = sparsest(problem, image, lambda f: self._measure(penalty, f, theta), allowed)
        return solution._replace(
            df=_regions(state, penalty).dimension(problem.holes) if problem.accuracy.df else 0.0
        )

    def _share_of_last_step(self, penalty: Penalty) -> float:
        """The step to this penalty as a multiple of the last step, or 0 if they are not in line.

        A path is piecewise linear, so the iterate can be extrapolated by that multiple.
        """
        if len(self._solved) < 2:
            return 0.0
        first, last, now = (np.array([*p.lambdas.values()]) for p in (*self._solved, penalty))
        moved = np.flatnonzero(last != first)
        share = (now - last)[moved[0]] / (last - first)[moved[0]] if len(moved) else 0.0
        is_on_line = np.allclose(now, last + share * (last - first), 1e-9, 0)
        return float(share) if is_on_line and abs(share) <= _FARTHEST else 0.0

    def _least_iterations(self, solution: Solution) -> float:
        """The iterations to run before another check of the gap is worth its cost.

        It is 0 for losses other than least squares, whose quadratic model is renewed at each check.
        """
        if not self._problem.loss.is_quadratic:
            return 0.0
        digits = math.log10(
            min(self._problem.relative_gap(solution), 1.0) / self._problem.accuracy.tol
        )
        return _PER_DIGIT * digits * math.sqrt(self._rhos[0] / self._typical)

    def _pose(self, state: Iterate, penalty: Penalty) -> None:
        problem, move = self._problem, state.g - self._centre
        if problem.loss.has_link:
            np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE, out=move)
        self._centre = centre = self._centre + move
        self._weights = weights = problem.curvature(centre, _DAMPING)
        equal = problem.loss.is_quadratic and np.ptp(weights) == 0
        weighted_y = weights * centre + problem.gradient(centre)
        rhos = self._rhos[0] * self._firmness, self._rhos[1]
        state.pose(penalty, weighted_y, weights[:, :1] if equal else weights, *rhos)

    def _review_steps(self, state: Iterate) -> bool:
        """Suit the step sizes to the iterate's zeros, and say whether any changed."""
        rhos, firmness = self._suited_rhos(state), _firmness(state.z)
        ratios = np.divide(rhos, self._rhos)
        suited = _RHO_BAND[0] <= ratios.min() and ratios.max() <= _RHO_BAND[1]
        if changed := not (suited and np.array_equal(firmness, self._firmness)):
            self._rhos, self._firmness = rhos, firmness
        return changed

    def _suited_rhos(self, state: Iterate) -> tuple[float, float]:
        (n1, n2), (mixed, across) = self._problem.shape, state.counts
        mixed = min(mixed, 2 * int(np.count_nonzero(state.z)))
        most = 2 + _RHO_PER_LINE * max(n1, n2)
        rho_z, rho_g = _RHO_Z * n1 * n2 / (mixed + n1), _RHO_G * n1 * n2 / (across + n1)
        return min(rho_z, 2 * most) * self._typical, min(rho_g, most) * self._typical

    def _image(self, state: Iterate, penalty: Penalty, work: int, met: float) -> Floats:
        """An image that has all the zero differences of the iterate."""
        weights = self._weights + _FAINT * self._typical
        if _is_stiff(penalty):
            present = penalty.edges_down > 0, penalty.edges_across > 0
            return levelled(state.z, state.g, *present, weights, met)
        regions = _regions(state, penalty)
        steps = work * weights.size // (len(regions.ties) + 1)
        return regions.image(weights * state.g, weights, min(steps, 10 * work), met)

    def _dual_point(self, state: Iterate, penalty: Penalty, image: Floats, tol: float) -> Floats:
        theta = state.dual_point()
        held, wanted = self._problem.held(image, theta)
        if not held.any():
            return theta
        rest, negligible = theta - wanted, 0.01 * tol * max(penalty.edges)
        cells = np.ascontiguousarray(np.argwhere(held))
        duals = tuple(map(np.ascontiguousarray, state.edge_duals()))
        pass_to_neighbours(rest, image, (duals[0], duals[1]), penalty.edges, cells, negligible)
        return rest + wanted

    def _measure(self, penalty: Penalty, f: Floats, theta: Floats) -> Solution:
        problem, down = self._problem, np.diff(f, axis=0)
        knots = np.einsum(
            "j,jk,k->", problem.row_factors[1:], np.abs(np.diff(down)), problem.col_factors[1:]
        )
        cost = (
            penalty.edges_down * np.abs(down).sum()
            + penalty.edges_across * np.abs(np.diff(f)).sum()
        )
        cost, deviance = float(cost + penalty.knots * knots), problem.deviance(f)
        unspent = max(cost - float(np.einsum("jk,jk->", theta, f)), 0.0)
        gap = problem.mismatch(f, theta) + unspent
        return Solution(Coefficients.none(), deviance, deviance / 2 + cost, gap)


def _regions(state: Iterate, penalty: Penalty) -> Regions:
    present = penalty.edges_down > 0, penalty.edges_across > 0, penalty.knots > 0
    return Regions.of(state.z, state.g, *present)


def _is_stiff(penalty: Penalty) -> bool:
    return penalty.knots > _STIFF * max(penalty.edges)


def _firmness(z: Floats) -> Floats:
    """The multiplier on the step size of each row of z."""
    return np.where(z.any(axis=1), np.where(np.ptp(z, axis=1) == 0, _CONSTANT_ROW, 1.0), _ZERO_ROW)
