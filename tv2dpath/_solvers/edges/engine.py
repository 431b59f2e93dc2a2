"""The edges engine's step sizes, its stopping rule, and its quadratic model of the loss.

Any loss other than least squares is modelled afresh at every check, without a restart.
"""

import numpy as np

from ..._maths.basis import Coefficients, analyse, synthesise
from ..._maths.compiled import Floats
from ..._model.penalty import Penalty
from .. import progress
from ..problem import Problem, Solution, Start
from ..sparsest import sparsest
from .iterate import CYCLE, Iterate
from .regions import Regions
from .repair import pass_to_neighbours

MOST_ITERATIONS = 20_000
_CHECK_SHARE = 0.15  # of the iterations so far, until the next check of the gap
# Fitted to the fastest step sizes on photographs and blocks: these multiples of the cells to a
# jump, up to a share of the side.
_RHO_Z, _RHO_G, _RHO_PER_LINE = 2.0, 1.0, 0.1
_RHO_BAND = 0.6, 1.6  # a step size within these multiples of the suited one is not worth a restart
_TIE_WORK, _FINAL_TIE_WORK = 30, 300  # steps on the ties, times their count, over the cells
_TIES_MET, _ROUNDING = 0.1, 1e-13  # of tol, at a check; and at the end, for data of order one
# Where knots cost this many times what edges do, the image is built on z, whose knots are exact.
# Its regions are then worth levelling only within this multiple of tol, with this work.
_STIFF, _NEAR, _NEAR_TIE_WORK = 10, 20, 100
_DAMPING = 0.1  # of Huber's curvature beyond the cutoff
_LONGEST_MOVE = 1.0  # of a log or a logit, from one model to the next
_FAINT = 1e-2  # of the typical weight: the least with which a cell sets its region's level


class Edges:
    """Keeps its iterate from one solve to the next, which then starts from there."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._centre = problem, problem.start
        self._state: Iterate | None = None
        self._weights = problem.curvature(problem.start)
        self._typical = float(np.exp(np.log(self._weights[~problem.holes]).mean()))
        self._rhos = _RHO_Z * self._typical, 2 * _RHO_G * self._typical

    def solve(self, penalty: Penalty, start: Start | None, patience: int | None) -> Solution:
        problem, tol = self._problem, self._problem.accuracy.tol
        if self._state is None:
            self._centre = synthesise(start.nearest, problem.shape) if start else problem.start
            self._state = Iterate(self._centre, problem.row_factors, problem.col_factors)
        state, spent, review = self._state, 0, 0
        stiff = penalty.knots > _STIFF * max(penalty.edges)
        self._pose(state, penalty)
        while True:
            for _ in range(max(2, int(_CHECK_SHARE * spent / CYCLE))):
                state.cycle()
                spent += CYCLE
                progress.advance(0)
            present = penalty.edges_down > 0, penalty.edges_across > 0, penalty.knots > 0
            regions = Regions.of(state.z, state.g, *present)
            guess = state.integrated(self._tie_weights) if stiff else state.g
            image = guess if stiff else self._image(guess, regions, _TIE_WORK, _TIES_MET * tol)
            theta = self._dual_point(state, penalty, image, tol)
            solution = self._measure(penalty, image, theta)
            near = problem.certifies(solution, _NEAR) and not problem.certifies(solution)
            if stiff and near:
                met = _TIES_MET * tol / max(penalty.knots, 1.0)
                image = self._image(guess, regions, _NEAR_TIE_WORK, met)
                solution = self._measure(penalty, image, theta)
            if problem.certifies(solution) or spent >= min(patience or np.inf, MOST_ITERATIONS):
                break
            rhos, changed = self._suited_rhos(state), False
            if spent >= review:
                ratios = np.divide(rhos, self._rhos)
                review, changed = (
                    2 * spent,
                    ratios.min() < _RHO_BAND[0] or ratios.max() > _RHO_BAND[1],
                )
                self._rhos = rhos if changed else self._rhos
            if changed or not problem.loss.is_quadratic:
                self._pose(state, penalty)
        if not problem.accuracy.exact_zeros:
            solution = solution._replace(coefficients=Coefficients.from_dense(analyse(image)))
        else:
            tied = self._image(guess, regions, _FINAL_TIE_WORK, _ROUNDING)
            allowed = max(problem.allowed_gap(solution.objective), solution.gap)
            image = tied if self._measure(penalty, tied, theta).gap <= allowed else image
            solution = sparsest(problem, image, lambda f: self._measure(penalty, f, theta), allowed)
        return solution._replace(
            df=regions.dimension(problem.holes) if problem.accuracy.df else 0.0
        )

    def _pose(self, state: Iterate, penalty: Penalty) -> None:
        problem, move = self._problem, state.g - self._centre
        if problem.loss.has_link:
            np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE, out=move)
        self._centre = centre = self._centre + move
        self._weights = weights = problem.curvature(centre, _DAMPING)
        equal = problem.loss.is_quadratic and np.ptp(weights) == 0
        weighted_y = weights * centre + problem.gradient(centre)
        state.pose(penalty, weighted_y, weights[:, :1] if equal else weights, self._rhos)

    def _suited_rhos(self, state: Iterate) -> tuple[float, float]:
        (n1, n2), (mixed, across) = self._problem.shape, state.counts
        mixed = min(mixed, 2 * int(np.count_nonzero(state.z)))
        most = 2 + _RHO_PER_LINE * max(n1, n2)
        rho_z, rho_g = _RHO_Z * n1 * n2 / (mixed + n1), _RHO_G * n1 * n2 / (across + n1)
        return min(rho_z, 2 * most) * self._typical, min(rho_g, most) * self._typical

    @property
    def _tie_weights(self) -> Floats:
        return self._weights + _FAINT * self._typical

    def _image(self, guess: Floats, regions: Regions, work: int, met: float) -> Floats:
        weights = self._tie_weights
        steps = work * weights.size // (len(regions.ties) + 1)
        return regions.image(weights * guess, weights, min(steps, 10 * work), met)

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
