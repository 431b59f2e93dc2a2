"""Mehrotra's primal-dual method on ``loss + sum(P |A f|)``.

It needs no step size, and holes and wide weights cost it little. It ends at the centre of the
optimal set, so the fill of a hole does not depend on where it started.
"""

import numpy as np

from ..._maths.basis import Coefficients, analyse
from ..._maths.compiled import EPS, Floats
from ..._model.penalty import Penalty
from .. import progress
from ..problem import Problem, Solution, Start
from ..sparsest import sparsest
from .box import Box, aim, complete, products

MOST_ITERATIONS = 150

_FURTHER = 1e-4  # past tol, so that the zero differences stand out from the small ones
_SPOILING = 5  # times the gap, that making the fit sparse may cost
_PATIENCE = 4  # iterations without a smaller gap, once it is within tol
_TO_BOUNDARY = 0.99
_LONGEST_MOVE = 3.0  # of a log or a logit, beyond where it is and where its data are
# Theta over the curvature, beyond which rounding would hide the loss: from a step, and from df.
_STIFFEST, _STIFFEST_FOR_DF = 1e13, 1e11
_RIDGE = 1e-10  # of the typical curvature, for directions that nothing determines
_BALANCE = 0.1  # the products may not fall below this share of the loss's mismatch


class Interior:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def solve(self, penalty: Penalty, start: Start | None, patience: int | None) -> Solution:
        problem = self._problem
        method, sparse = _Method(problem, penalty), problem.accuracy.exact_zeros
        f, u, theta, gap, allowed = _iterate(method, problem, _FURTHER if sparse else 1.0)
        if not sparse:
            fit = Coefficients.from_dense(analyse(f))
            solution = method.measure(f, u)[0]._replace(coefficients=fit)
        else:
            # Dropping a coefficient moves a whole quadrant, and spoils other zero differences.
            spoiled = allowed / 10 if penalty.is_lasso else _SPOILING * max(gap, allowed * _FURTHER)
            solution = sparsest(
                problem, f, lambda image: method.measure(image, u)[0], min(spoiled, allowed)
            )
        if penalty.is_lasso and sparse:  # the count of knots then gives the df exactly
            return solution
        return solution._replace(df=method.degrees_of_freedom(f, theta))


def _iterate(
    method: "_Method", problem: Problem, share: float
) -> tuple[Floats, Floats, Floats, float, float]:
    """The best image, its dual values, Theta and gap, and the allowed gap: it aims at a share."""
    best, stalled = (method.f, method.dual(), method.stiffness(), np.inf), 0
    for _ in range(MOST_ITERATIONS):
        solution, mismatch = method.measure(method.f, u := method.dual())
        stalled = 0 if solution.gap < best[3] else stalled + 1
        if not stalled:
            best = method.f, u, method.stiffness(), solution.gap
            allowed = problem.allowed_gap(solution.objective)
        if best[3] <= allowed * share or np.isnan(solution.gap):
            break
        if stalled >= _PATIENCE * (1 if best[3] <= allowed else _PATIENCE):
            break
        method.advance(mismatch)
        progress.advance(0)
    return *best, allowed


class _Method:
    """Under Huber's loss, each observed cell is one more absolute value, after the penalty's."""

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        from .system import System, differences

        self._problem, self.f = problem, problem.start
        self._differences = found = differences(problem.shape, penalty)
        self._system, self._count = System(found), found.matrix.shape[0]
        self._true = found.bounds(
            penalty, np.outer(problem.row_factors[1:], problem.col_factors[1:])
        )
        curvature = problem.curvature(self.f)
        self._typical = float(np.median(curvature[~problem.holes]))
        # No dual value exceeds the sum of all gradients, times a side for second differences.
        idle = float(curvature.sum()) * max(problem.reach(self.f), 1.0) * max(problem.shape)
        bounds = self._bounds = np.minimum(self._true, idle)
        self._softness, self._robust = np.zeros(self._count), np.zeros(0, dtype=np.int64)
        if (limit := problem.loss.slope_limit) is not None:
            self._robust = np.flatnonzero(~problem.holes)
            bounds = np.append(bounds, problem.weigh(limit).ravel()[self._robust])
            weights = problem.weigh(np.ones(problem.shape)).ravel()[self._robust]
            self._softness = np.append(self._softness, 1 / weights)
        self._box = Box.centred(self._arguments(), bounds)
        self._step = Box(*np.zeros((len(self._box), len(bounds))))

    def dual(self) -> Floats:
        return np.clip(self._box.u[: self._count], -self._bounds, self._bounds)

    def theta(self, u: Floats) -> Floats:
        return np.asarray(self._differences.transposed @ u).reshape(self.f.shape)

    def measure(self, f: Floats, u: Floats) -> tuple[Solution, float]:
        """The solution, without its coefficients, and the loss's share of its gap."""
        problem, found = self._problem, self._differences
        steps = found.matrix @ f.ravel()
        steps[np.abs(steps) <= 16 * EPS * np.abs(f).max()] = 0.0
        costs, deviance = self._true * np.abs(steps), problem.deviance(f)
        mismatch = problem.mismatch(f, self.theta(u))
        gap = mismatch + float((costs - u * steps).sum())
        objective = deviance / 2 + float(costs.sum())
        return Solution(Coefficients.none(), deviance, objective, gap), mismatch

    def advance(self, mismatch: float) -> None:
        box, step, count, cells = self._box, self._step, self._count, self._robust
        theta, curvature = self.stiffness(), self._problem.curvature(self.f).ravel()
        curvature[cells] = theta[count:]
        self._factorise(curvature, theta, _STIFFEST)
        gradient = self._problem.gradient(self.f).ravel() * (len(cells) == 0)
        gradient -= self._differences.transposed @ box.u[:count]
        gradient[cells] -= box.u[count:]
        excess = self._arguments() - self._softness * box.u

        def direction(centre: float, second_order: float) -> tuple[Floats, float]:
            shifts, forces = aim(box, centre, step, second_order, excess), gradient.copy()
            forces[cells] += theta[count:] * shifts[count:]
            move, dual = self._system.solve(forces, shifts[:count])
            dual = np.concatenate([dual, theta[count:] * (move[cells] - shifts[count:])])
            return move.reshape(self.f.shape), complete(box, step, dual)

        total, (move, room) = products(box, step, 0.0), direction(0.0, 0.0)
        length = min(room, self._safe_length(move))
        wanted = total * (products(box, step, length) / total) ** 3
        wanted = max(wanted, min(_BALANCE * (1 - length) * mismatch, total))
        move, room = direction(wanted / (2 * len(excess)), length)
        length = min(_TO_BOUNDARY * room, self._safe_length(move))
        self.f = self.f + length * move
        for part, change in zip(box, step, strict=True):
            part += length * change

    def stiffness(self) -> Floats:
        return self._box.stiffness(self._softness)

    def degrees_of_freedom(self, f: Floats, theta: Floats) -> float:
        """``trace(H (H + A' Theta A)^-1)``. Theta is huge on a zero difference, and else tiny.

        Each term is a cell's leverage, from 0 to 1. An outlier counts like any other cell.
        """
        curvature = self._problem.curvature(f).ravel()
        curvature[self._robust] = self._typical
        leverages = self._factorise(curvature, theta, _STIFFEST_FOR_DF)
        leverages *= self._system.inverse_diagonal()
        return float(leverages.clip(0.0, 1.0)[~self._problem.holes.ravel()].sum())

    def _arguments(self) -> Floats:
        residuals = (self.f - self._problem.y).ravel()[self._robust]
        return np.concatenate([self._differences.matrix @ self.f.ravel(), residuals])

    def _factorise(self, curvature: Floats, theta: Floats, stiffest: float) -> Floats:
        capped = 1 / (1 / theta[: self._count] + 1 / (stiffest * self._typical))
        return self._system.factorise(curvature + _RIDGE * self._typical, capped)

    def _safe_length(self, move: Floats) -> float:
        """At most 1. The quadratic model of an exponential holds only nearby."""
        problem = self._problem
        if not problem.loss.has_link:
            return 1.0
        room = _LONGEST_MOVE + np.maximum((problem.start - self.f) * np.sign(move), 0.0)
        return 1 / max(float((np.abs(move) / room)[~problem.holes].max()), 1.0)
