"""Any loss with the paper's penalty: proximal Newton steps on the weighted least-squares engines.

A step's dual point already obeys the penalty, so it certifies the step's fit under the true loss.
The two differ by the square of the step, and so the gap falls with its fourth power.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._maths.basis import Coefficients, correlate, synthesise
from .._maths.compiled import Floats
from .._model.penalty import Penalty
from .gap import certify, slack
from .no_knots import joint_effects
from .problem import Problem, Solution, Start
from .row_split.hole_repair import pass_to_corners

MOST_STEPS = 60
_LONGEST_RESIDUAL = 1e4  # the largest working residual; a cell with a larger one gets more weight
_FAINTEST = 1e-13  # the least working weight, relative to the mean one
_INNER_SHARE = 0.5  # the fraction of the allowed gap that the least-squares problem may use
# A step far from the solution need not be exact. The first aims at this gap, later ones at a share
# of the gap so far, and none at less than a share of tol.
_FIRST_AIM, _AHEAD, _TIGHTEST = 1e-3, 1e-3, 1e-5
_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_STEP = 0.25, 0.01, 4.0
# A refit aims at this fraction of the allowed gap, since no penalty damps its error.
_REFIT_SHARE = 0.01
_HALVINGS = 30  # the most halvings of a step in the line search
SETTLED = 1e-10
"""The additive fit has converged once the root mean square of a step is this small."""


class _Iterate(NamedTuple):
    """Coefficients, with their image, deviance and objective."""

    coefficients: Coefficients
    image: Floats
    deviance: float
    objective: float


class _Quadratic(NamedTuple):
    """The loss near an image, as `unit` times a least-squares problem."""

    problem: Problem
    unit: float

    def scaled(self, penalty: Penalty) -> Penalty:
        return penalty.mapped(lambda lam: lam / self.unit)


class Newton:
    """The engine for losses other than least squares, with the paper's penalty."""

    def __init__(self, problem: Problem, least_squares: Callable[[Problem], Any]) -> None:
        """`least_squares` makes the solver of a step."""
        self._problem, self._least_squares = problem, least_squares

    def solve(self, penalty: Penalty, start: Start, patience: int | None) -> Solution:
        """Take steps until the fit is certified, or one needs more than `patience` iterations."""
        problem, tol, damping = self._problem, self._problem.accuracy.tol, _FIRST_DAMPING
        now = self._iterate(Coefficients.combined(start.terms), penalty)
        if len(start.terms) > 1:  # an extrapolation can overshoot
            now = min(now, self._iterate(start.nearest, penalty), key=lambda it: it.objective)
        best = Solution(now.coefficients, now.deviance, now.objective, np.inf)
        aim = tol if len(start.terms) > 1 else max(tol, _FIRST_AIM)
        for _ in range(MOST_STEPS):
            model = self._model(now, damping, aim)
            if start.dual is not None:
                start = start._replace(dual=start.dual / model.unit)
            step = self._least_squares(model.problem).step(model.scaled(penalty), start, patience)
            full, theta = self._iterate(step.coefficients, penalty), model.unit * step.dual
            found = self._certified(penalty, full, theta)._replace(engine=step.engine)
            if found.gap > best.gap / 2:  # what is left may be the error of the steps themselves
                following = max(aim / 10, _TIGHTEST * tol)
            else:
                following = min(aim, max(tol, _AHEAD * problem.relative_gap(found)))
            best = min(best, found, key=lambda solution: solution.gap)
            if problem.certifies(best) or not model.problem.certifies(step, max(tol / aim, 1.0)):
                break
            now = self._descend(now, full, penalty, problem.allowed_gap(now.objective))
            damping, aim = _adapted(damping, now is full), following
            start = Start([(1.0, now.coefficients)], 1.0, theta)
        return best

    def without_knots(self, others: Penalty) -> Coefficients:
        problem = self._problem

        def step(model: _Quadratic, _: _Iterate) -> Coefficients:
            return joint_effects(model.problem, model.scaled(others))

        def settled(_: _Quadratic, before: _Iterate, after: _Iterate) -> bool:
            weights = problem.curvature(after.image)
            return bool(
                np.average((after.image - before.image) ** 2, weights=weights) <= SETTLED**2
            )

        level = np.average(problem.start, weights=problem.curvature(problem.start))
        flat = self._iterate(Coefficients.one().scaled(float(level)), others)
        first = step(self._model(flat._replace(image=problem.start), 1.0), flat)
        now = min(flat, self._iterate(first, others), key=lambda it: it.objective)
        return self._repeat(step, settled, now, others)[0].coefficients

    def refit(self, penalty: Penalty, fit: Solution) -> tuple[Coefficients, bool]:
        """The unpenalised fit on the atoms of `fit`, and whether that converged."""
        problem, none = self._problem, Penalty(0.0)

        def step(model: _Quadratic, now: _Iterate) -> Coefficients:
            size = Solution(now.coefficients, 0.0, fit.objective / model.unit, 0.0)
            return self._least_squares(model.problem).refit(model.scaled(penalty), size)[0]

        def settled(model: _Quadratic, _: _Iterate, after: _Iterate) -> bool:
            theta = model.unit * model.problem.gradient(after.image)
            allowed = _REFIT_SHARE * problem.allowed_gap(fit.objective)
            return problem.mismatch(after.image, theta) <= allowed

        now, done = self._repeat(step, settled, self._iterate(fit.coefficients, none), none)
        return now.coefficients, done

    def measured(self, penalty: Penalty, fit: Coefficients) -> Solution:
        """The solution for any coefficients, with the gap that their own residuals give."""
        model = self._model(now := self._iterate(fit, penalty), _LEAST_DAMPING**2)
        theta: Any = certify(model.problem, model.scaled(penalty), fit).dual
        return self._certified(penalty, now, model.unit * theta)

    def _certified(self, penalty: Penalty, now: _Iterate, theta: Floats) -> Solution:
        problem, fit = self._problem, now.coefficients
        if not problem.accuracy.in_holes:
            gap = problem.mismatch(now.image, problem.possible(theta))
            return Solution(fit, now.deviance, now.objective, gap)
        if problem.loss.slope_limit is not None and penalty.knots > 0:
            held, wanted = problem.held(now.image, theta)
            rest, cells, tol = theta - wanted, np.argwhere(held), problem.accuracy.tol
            pass_to_corners(problem, penalty, fit, rest, correlate(theta), cells, tol)
            theta = rest + wanted
        gap = problem.mismatch(now.image, theta) + slack(problem, penalty, fit, correlate(theta))
        return Solution(fit, now.deviance, now.objective, gap)

    def _repeat(
        self,
        step: Callable[[_Quadratic, _Iterate], Coefficients],
        settled: Callable[[_Quadratic, _Iterate, _Iterate], bool],
        now: _Iterate,
        penalty: Penalty,
    ) -> tuple[_Iterate, bool]:
        damping = _FIRST_DAMPING
        for _ in range(MOST_STEPS):
            full = self._iterate(step(model := self._model(now, damping), now), penalty)
            rounding = (
                self._problem.allowed_gap(now.objective) * SETTLED / self._problem.accuracy.tol
            )
            before, now = now, self._descend(now, full, penalty, rounding)
            if (now is full or now is before) and settled(model, before, now):
                return now, True
            damping = _adapted(damping, now is full)
        return now, False

    def _iterate(self, fit: Coefficients, penalty: Penalty) -> _Iterate:
        image = synthesise(fit, self._problem.shape)
        deviance = self._problem.deviance(image)
        cost = float((self._problem.penalties(fit.flat, penalty) * np.abs(fit.values)).sum())
        return _Iterate(fit, image, deviance, deviance / 2 + cost)

    def _model(self, now: _Iterate, damping: float, aim: float = 0.0) -> _Quadratic:
        """The quadratic model of the loss at `now`.

        Its tolerance is set so that the true problem reaches a gap of `aim`, or by default `tol`.
        """
        problem = self._problem
        gradient, weights = problem.gradient(now.image), problem.curvature(now.image, damping)
        unit = float(weights.sum()) / np.count_nonzero(~problem.holes)
        np.maximum(weights, np.abs(gradient) / _LONGEST_RESIDUAL + _FAINTEST * unit, out=weights)
        response = now.image + (residuals := gradient / weights)
        response[problem.holes] = weights[problem.holes] = 0.0
        # The model's objective differs from the true one, so the relative gap is rescaled.
        extra = max(float(np.einsum("jk,jk->", gradient, residuals)) - now.deviance, 0.0) / 2
        share = now.objective / (now.objective + extra) if now.objective > 0 else 1.0
        tol = _INNER_SHARE * share * (aim or problem.accuracy.tol)
        factors, accuracy = (problem.row_factors, problem.col_factors), problem.accuracy
        return _Quadratic(
            Problem(response, weights / unit, *factors, accuracy._replace(tol=tol)), unit
        )

    def _descend(self, now: _Iterate, full: _Iterate, penalty: Penalty, noise: float) -> _Iterate:
        """The longest of the halved steps that raises the objective by at most `noise`."""
        trial, share = full, 1.0
        for _ in range(_HALVINGS):
            if trial.objective <= now.objective + noise:
                return trial
            share /= 2
            terms = [(share, full.coefficients), (1 - share, now.coefficients)]
            trial = self._iterate(Coefficients.combined(terms), penalty)
        return now


def _adapted(damping: float, full_step: bool) -> float:
    return float(np.clip(damping * _DAMPING_STEP ** (-1 if full_step else 1), _LEAST_DAMPING, 1.0))
