"""Mehrotra's primal-dual method on ``loss + sum(P |A f|)``.

It needs no step size, and holes and wide weights cost it little. It ends at the centre of the
optimal set, so the values imputed in a hole do not depend on where it started.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._maths.basis import Coefficients, analyse
from ..._maths.compiled import EPS, Floats
from ..._model import sizes
from ..._model.penalty import Penalty
from ..._model.structure import made_monotone
from ..._model.terms import Effects
from .. import progress
from ..problem import Problem, Solution, Start
from ..sparsest import sparsest
from ..threads import available_threads, limit_threads, on_halves
from .box import Box, Ends, aim, complete, move, products, recentre

MOST_ITERATIONS = 150

# A fit with exact zeros aims at this fraction of tol, so that the zero differences stand out from
# the small ones.
_FURTHER = 1e-4
# For a warm start: the largest ratio of lambdas, and the number of earlier fits kept.
_FARTHEST, _KEPT = 5.0, 3
_MOST_FOLLOWED = 12  # the most fits between two updates of the progress bar
# The least barrier, as a fraction of the allowed gap. Without it the complementary products would
# underflow while the loss is still converging.
_LEAST_BARRIER = 1e-10
_SPOILING = 5  # making the fit sparse may multiply the gap by this much
_PATIENCE = 4  # iterations without a smaller gap, once it is within tol
_TO_BOUNDARY = 0.99  # a plain step goes this fraction of the way to the boundary
# Usually only a few differences block a step. A bold step goes `_BOLD` times as far, and stops each
# of those short of its bound, by a fraction within `_KEPT_SHARES`. Each complementary product is
# then raised to at least `_CENTRED` times the mean.
_BOLD, _KEPT_SHARES, _CENTRED = 2.0, (1e-3, 0.1), 0.5
# The most that a step takes a log or a logit beyond both its current value and its data.
_LONGEST_MOVE = 3.0
# Caps on Theta over the curvature, for a step and for df. Beyond them, the loss would be lost in
# rounding.
_STIFFEST, _STIFFEST_FOR_DF = 1e13, 1e11
# A lower cap, for a fit that stalls as its curvature vanishes, where a plane separates counts.
_SOFTER = 1e5
_RIDGE = 1e-10  # times the typical curvature: a ridge for directions that nothing determines
_BALANCE = 0.1  # the products may not fall below this share of the loss's mismatch


class _Tactics(NamedTuple):
    """The settings of one attempt: whether its steps are bold, and its cap on Theta."""

    is_bold: bool = False
    stiffest: float = _STIFFEST


class _State(NamedTuple):
    """An iterate, from which a later fit can start."""

    f: Floats
    coefficients: Floats
    """The coefficients of the terms."""
    shares: Floats
    """The dual values, over their scales."""
    theta: Floats


class Interior:
    """The interior-point engine, which keeps a few iterates for warm starts."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._known: dict[Penalty, _State] = {}
        """The latest few iterates from which a fit at a nearby penalty can start."""

    def solve(self, penalty: Penalty, start: Start | None, patience: int | None) -> Solution:
        return self._kept(penalty, *self._solved(penalty))

    def follow(self, last: Solution, others: Penalty, knots: Floats) -> list[Solution]:
        """Continue the path, two fits at a time.

        On a table, two fits side by side use two cores far better than one fit does.

        Both start from the same earlier fits, so the results are the same on one core.
        """
        if self._problem.y.size > sizes.TABLE:
            return []
        solutions: list[Solution] = []
        for first in range(0, min(len(knots) - 1, _MOST_FOLLOWED), 2):
            pair = [others.at(lam) for lam in knots[first : first + 2].tolist()]
            found: list[Any] = [None, None]
            threaded = available_threads() > 1 and self._problem.y.size > sizes.TINY
            on_halves(threaded, self._solve_half, pair, found)
            solutions += [
                self._kept(penalty, *own) for penalty, own in zip(pair, found, strict=True)
            ]
        return solutions

    def _solve_half(self, half: int, pair: list[Penalty], found: list[Any]) -> None:
        with limit_threads(1):
            found[half] = self._solved(pair[half])

    def _kept(self, penalty: Penalty, state: _State, solution: Solution) -> Solution:
        self._known = dict(list(self._known.items())[-_KEPT:]) | {penalty: state}
        return solution._replace(engine="interior")

    def _solved(self, penalty: Penalty) -> tuple[_State, Solution]:
        near = min(self._known, key=partial(_distance, penalty), default=penalty)
        warm = self._known.get(near) if _distance(penalty, near) <= _FARTHEST else None
        tried: list[tuple[_State, Solution]] = []
        for tactics in _Tactics(is_bold=True), _Tactics(), _Tactics(stiffest=_SOFTER):
            tried.append(self._attempt(penalty, None if tried else warm, tactics))
            if self._problem.certifies(tried[-1][1]):
                break
        return min(tried, key=lambda found: found[1].gap)

    def _attempt(
        self, penalty: Penalty, warm: _State | None, tactics: _Tactics
    ) -> tuple[_State, Solution]:
        """Run the method once.

        Its factorisation may take gigabytes, and is freed before the next attempt.
        """
        problem, sparse = self._problem, self._problem.accuracy.exact_zeros
        method = _Method(problem, penalty, warm, tactics)
        state, solution = _iterate(method, problem, _FURTHER if sparse else 1.0)
        state = state._replace(f=made_monotone(state.f, problem.structure.monotone))
        if not sparse:
            solution = solution._replace(coefficients=Coefficients.from_dense(analyse(state.f)))
        else:
            # Dropping a coefficient moves a whole quadrant, and spoils other zero differences.
            allowed = problem.allowed_gap(solution.objective)
            spoiled = _SPOILING * max(solution.gap, allowed * _FURTHER)
            spoiled = min(allowed / 10 if penalty.is_lasso else spoiled, allowed)
            solution = sparsest(
                problem, state.f, lambda f: method.measure(state._replace(f=f))[0], spoiled
            )
        if penalty.is_lasso and sparse and not (problem.terms or problem.structure.couples_effects):
            return state, solution  # the count of knots gives the df
        return state, method.with_df(state, solution)


def _distance(one: Penalty, other: Penalty) -> float:
    """The largest ratio of two penalties' lambdas, a little more if their ridges differ."""
    pairs = zip(one.lambdas.values(), other.lambdas.values(), strict=True)
    ratios = [max(a, b) / min(a, b) if a and b else math.inf for a, b in pairs if a or b]
    return max(ratios, default=1.0) * (1.0 if one.ridges == other.ridges else 1.1)


def _iterate(method: "_Method", problem: Problem, share: float) -> tuple[_State, Solution]:
    """Iterate until the gap is `share` times the allowed one, and return the best iterate."""
    best, stalled = None, 0
    for _ in range(MOST_ITERATIONS):
        solution, mismatch = method.measure(state := method.state())
        if best is None or solution.gap < best[1].gap:
            best, stalled = (state, solution), 0
        else:
            stalled += 1
        # The barrier goes by the deviance: a huge penalty swells the objective until the end.
        goal = barrier = problem.allowed_gap(solution.deviance / 2)
        if not problem.accuracy.smoothed:
            goal, barrier = share * problem.allowed_gap(best[1].objective), _LEAST_BARRIER * barrier
        if best[1].gap <= goal or np.isnan(solution.gap):
            break
        if stalled >= _PATIENCE * (1 if problem.certifies(best[1]) else _PATIENCE):
            break
        method.advance(state, mismatch, barrier)
        progress.advance(0)
    assert best is not None
    return best


class _Method:
    """One run of Mehrotra's method.

    Under Huber's loss, each observed cell is one more absolute value, after the penalty's.
    """

    def __init__(
        self, problem: Problem, penalty: Penalty, warm: _State | None, tactics: _Tactics
    ) -> None:
        from .system import System, differences

        self._problem, self._f, self._tactics = problem, problem.start, tactics
        self._differences = found = differences(
            problem.shape, penalty, problem.terms, problem.structure
        )
        self._system, self._count = System(found), found.matrix.shape[0]
        self._ridge = problem.terms.ridge(penalty.ridges) if problem.terms else np.zeros(0)
        self._coefficients = np.zeros(len(self._ridge))
        true, curvature = found.bounds(penalty, problem.knot_factors), problem.curvature(self._f)
        self._typical = float(np.median(curvature[~problem.holes]))
        # No dual value exceeds the sum of all gradients, times a side for second differences.
        idle = float(curvature.sum()) * max(problem.reach(self._f), 1.0) * max(problem.shape)
        self._true, bounds = np.where(np.isinf(true), idle, true), np.minimum(true, idle)
        self._softness, self._robust = np.zeros(self._count), np.zeros(0, dtype=np.int64)
        if (limit := problem.loss.slope_limit) is not None:
            self._robust = np.flatnonzero(~problem.holes)
            bounds = np.append(bounds, problem.weigh(limit).ravel()[self._robust])
            weights = problem.weigh(np.ones(problem.shape)).ravel()[self._robust]
            self._softness = np.append(self._softness, 1 / weights)
        arguments = self._arguments(self._f, self._f)
        signs = np.append(found.signs, np.zeros(len(self._robust)))
        near = self._typical * (float(np.abs(arguments).sum()) / max(len(arguments), 1) or 1.0)
        self._ends = Ends.of(bounds, signs, near, 2 * idle + near)
        self._box = Box.centred(arguments, self._ends)
        if warm is not None:
            self._f, self._coefficients = warm.f, warm.coefficients
            arguments = self._arguments(warm.f, self._linear(warm.f, warm.coefficients))
            self._box = Box.near(arguments, self._ends, warm.shares, self._softness, self._box)
        self._step = Box(*np.zeros((len(self._box), len(bounds))))

    def state(self) -> _State:
        shares = np.clip(self._box.u, self._ends.low, self._ends.high) / self._ends.scale
        return _State(self._f, self._coefficients, shares, self._box.stiffness(self._softness))

    def measure(self, state: _State) -> tuple[Solution, float]:
        """The solution, without its coefficients, and the loss's share of its gap."""
        problem, found, (f, coefficients, shares, _) = self._problem, self._differences, state
        u = (shares * self._ends.scale)[: self._count]
        f = made_monotone(f, problem.structure.monotone)  # only a feasible fit bounds the minimum
        steps, linear = found.matrix @ f.ravel(), self._linear(f, coefficients)
        steps[np.abs(steps) <= 16 * EPS * np.abs(f).max()] = 0.0
        costs, deviance = self._true * np.abs(steps), problem.deviance(linear)
        dual = found.transposed @ u
        mismatch = problem.mismatch(linear, dual.reshape(f.shape))
        objective = deviance / 2 + float(costs.sum())
        if problem.terms:
            # Without a ridge to bound it, what is left is charged as it is in a hole.
            left = np.abs(found.design_t @ dual - self._ridge * coefficients)
            moves = np.minimum(left / (2 * self._ridge + 1e-300), problem.reach(linear))
            mismatch += float((left * moves).sum())
            objective += float((self._ridge * coefficients**2).sum()) / 2
        gap = mismatch + float((costs - u * steps).sum())
        return Solution(Coefficients.none(), deviance, objective, gap), mismatch

    def advance(self, state: _State, mismatch: float, barrier: float) -> None:
        """Take a predictor-corrector step.

        The target for the sum of the complementary products is at least `barrier`.
        """
        problem, found, theta = self._problem, self._differences, state.theta
        box, step, count, cells = self._box, self._step, self._count, self._robust
        linear = self._linear(self._f, self._coefficients)
        curvature, gradient = problem.curvature(linear).ravel(), problem.gradient(linear).ravel()
        curvature[cells], gradient[cells] = theta[count:], -box.u[count:]
        self._factorise(curvature, theta, self._tactics.stiffest)
        resisting = found.transposed @ box.u[:count]
        excess = self._arguments(self._f, linear) - self._softness * box.u

        def direction(centre: float, second_order: float) -> tuple[Floats, Floats, float, float]:
            """The moves of the surface and the terms, and how far the box and the loss allow."""
            shifts, forces = aim(box, centre, step, second_order, excess), gradient.copy()
            forces[cells] += theta[count:] * shifts[count:]
            on_terms = (
                found.design_t @ forces - self._ridge * self._coefficients if problem.terms else ()
            )
            change, dual, changes = self._system.solve(forces - resisting, shifts[:count], on_terms)
            whole = self._linear(change := change.reshape(linear.shape), changes)
            if len(cells):
                dual = np.append(dual, theta[count:] * (whole.ravel()[cells] - shifts[count:]))
            return change, changes, complete(box, step, dual), self._safe_length(linear, whole)

        # If every knot is free there are no products, and this is Newton's method.
        total, pairs = products(box, step, 0.0) or 1.0, 2 * len(excess) or 1
        is_bold = self._tactics.is_bold
        room, safe = direction(0.0, 0.0)[2:]
        length = min(_BOLD * room if is_bold else room, safe)
        wanted = total * max(products(box, step, length) / total, 0.0) ** 3
        wanted = max(wanted, min(_BALANCE * (1 - length) * mismatch, total), barrier)
        change, changes, room, safe = direction(wanted / pairs, length)
        length = min((_BOLD if is_bold else _TO_BOUNDARY) * room, safe)
        self._f = self._f + length * change
        self._coefficients = self._coefficients + length * changes
        kept = min(max(wanted / total, _KEPT_SHARES[0]), _KEPT_SHARES[1])
        move(box, step, length, kept if is_bold else 0.0)
        if is_bold:
            recentre(box, _CENTRED * max(products(box, step, 0.0), barrier) / pairs)

    def with_df(self, state: _State, solution: Solution) -> Solution:
        """The solution with its degrees of freedom, and with the terms' effects.

        df is the sum of the cells' leverages, each from 0 to 1. An outlier counts like the rest.

        Without terms that is ``trace(H (H + A' Theta A)^-1)``, in which Theta is huge on a zero
        difference and else tiny.
        """
        problem, terms = self._problem, self._problem.terms
        if not problem.accuracy.df:
            if terms:
                unknown = np.zeros(len(terms.factors))
                solution = solution._replace(effects=Effects(terms, state.coefficients, unknown))
            return solution._replace(df=0.0)
        curvature = problem.curvature(self._linear(state.f, state.coefficients)).ravel()
        curvature[self._robust] = 1 / self._softness[self._count :]
        added = self._factorise(curvature, state.theta, _STIFFEST_FOR_DF) + _RIDGE * self._typical
        variances = self._system.variances()
        leverages = (curvature + added) * variances.linear
        solution = solution._replace(df=float(leverages.clip(0, 1)[~problem.holes.ravel()].sum()))
        if problem.terms is None:
            return solution
        df = problem.terms.by_factor((1 - self._ridge * variances.terms).clip(0, 1))
        return solution._replace(effects=Effects(problem.terms, state.coefficients, df))

    def _linear(self, f: Floats, coefficients: Floats) -> Floats:
        return (
            f + (self._differences.design @ coefficients).reshape(f.shape)
            if len(coefficients)
            else f
        )

    def _arguments(self, f: Floats, linear: Floats) -> Floats:
        steps = self._differences.matrix @ f.ravel()
        if len(self._robust) == 0:
            return np.asarray(steps)
        return np.append(steps, (linear - self._problem.y).ravel()[self._robust])

    def _factorise(self, curvature: Floats, theta: Floats, stiffest: float) -> Floats:
        capped, faint = (
            1 / (1 / theta[: self._count] + 1 / (stiffest * self._typical)),
            _RIDGE * self._typical,
        )
        return self._system.factorise(curvature + faint, capped, self._ridge + faint)

    def _safe_length(self, linear: Floats, move: Floats) -> float:
        """The longest step, at most 1, over which the quadratic model of an exponential holds."""
        problem = self._problem
        if not problem.loss.has_link or np.abs(move).max() <= _LONGEST_MOVE:
            return 1.0
        room = _LONGEST_MOVE + np.maximum((problem.start - linear) * np.sign(move), 0.0)
        return 1 / max(float((np.abs(move) / room)[~problem.holes].max()), 1.0)
