"""Any loss with the paper's penalty: proximal Newton steps on the weighted least-squares engines.

A step's dual point already obeys the penalty, so it certifies the step's fit under the true loss.
The two differ by the square of the step, and so the gap falls with its fourth power.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._maths.basis import Coefficients, correlate, synthesise
from .._maths.compiled import Floats
from .._model.losses import Huber
from .._model.penalty import Penalty
from .additive import joint_effects
from .gap import certify, largest_correlation, slack
from .misfit import Misfit
from .problem import Effort, Problem, Solution, Start
from .quadratic import Quadratic
from .row_split.hole_repair import pass_to_corners

MOST_STEPS = 60
_LONGEST_RESIDUAL = 1e4  # of the working response; a cell with a longer one gets more weight
_FAINTEST = 1e-13  # working weight, over the mean one
_INNER_SHARE = 0.5  # of the allowed gap, for the least-squares problem
# A step far from the solution need not be exact. The first aims at this gap, later ones at a share
# of the gap so far, and none at less than a share of tol.
_FIRST_AIM, _AHEAD, _TIGHTEST = 1e-3, 1e-3, 1e-5
_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_STEP = 0.25, 0.01, 4.0
_HALVINGS = 30
_DIRECT_REFIT = 1000  # atoms; a refit with holes is too ill-conditioned to iterate on gladly
_SETTLED = 1e-10  # a step of the additive fit, in root mean square


class _Iterate(NamedTuple):
    coefficients: Coefficients
    image: Floats
    deviance: float
    objective: float


class _Model(NamedTuple):
    """The loss near an image, as `unit` times a least-squares problem."""

    problem: Problem
    unit: float

    def scaled(self, penalty: Penalty) -> Penalty:
        return penalty.mapped(lambda lam: lam / self.unit)


class Newton:
    def __init__(self, misfit: Misfit, solver: str, effort: Effort) -> None:
        """With a limit on the iterations of a step, it gives up as soon as a step needs more."""
        self._misfit, self._solver, self._effort = misfit, solver, effort

    def solve(self, penalty: Penalty, start: Start, tol: float) -> Solution:
        now = self._iterate(Coefficients.combined(start.terms), penalty)
        if len(start.terms) > 1:  # an extrapolation can overshoot
            now = min(now, self._iterate(start.nearest, penalty), key=lambda it: it.objective)
        best, damping = (
            Solution(now.coefficients, now.deviance, now.objective, np.inf),
            _FIRST_DAMPING,
        )
        aim = tol if len(start.terms) > 1 else max(tol, _FIRST_AIM)
        for _ in range(MOST_STEPS):
            model = self._model(now.image, damping)
            inner_tol = self._inner_tol(model, now, aim)
            engines = Quadratic(model.problem, self._solver, self._effort)
            if start.dual is not None:
                start = start._replace(dual=start.dual / model.unit)
            step = engines.solve(model.scaled(penalty), start, inner_tol)
            assert step.dual is not None
            full, theta = self._iterate(step.coefficients, penalty), model.unit * step.dual
            found = self.certified(penalty, full, theta, tol)
            if found.gap > best.gap / 2:  # what is left may be the error of the steps themselves
                following = max(aim / 10, _TIGHTEST * tol)
            else:
                reached = found.gap / self._misfit.allowed_gap(found.objective, 1.0)
                following = min(aim, max(tol, _AHEAD * reached))
            best = min(best, found, key=lambda solution: solution.gap)
            gave_up = not model.problem.certifies(step, inner_tol * max(tol / aim, 1.0))
            if gave_up or self._misfit.certifies(best, tol):
                break
            now = self._descend(now, full, penalty, self._misfit.allowed_gap(now.objective, tol))
            damping, aim = _adapted(damping, now is full), following
            start = Start([(1.0, now.coefficients)], 1.0, theta)
        return best

    def without_knots(self, others: Penalty) -> tuple[float, Solution]:
        """The least knot penalty that fits no knot, and the fit there."""
        misfit = self._misfit

        def step(model: _Model, _: _Iterate) -> Coefficients:
            assert model.problem.weights is not None
            return joint_effects(model.problem, model.problem.weights, model.scaled(others))

        def settled(_: _Model, before: _Iterate, after: _Iterate) -> bool:
            moves = misfit.curvature(after.image) * (after.image - before.image) ** 2
            return bool(moves.sum() <= _SETTLED**2 * misfit.curvature(after.image).sum())

        first = step(self._model(misfit.start, 1.0), now := self._iterate(misfit.flat(), others))
        now = min(now, self._iterate(first, others), key=lambda it: it.objective)
        now, _ = self._repeat(step, settled, now, others)
        pull = misfit.pull(now.image)
        additive = np.abs(pull).max() <= _SETTLED * misfit.curvature(now.image).max()
        top = 0.0 if additive else largest_correlation(self._misfit.atoms, correlate(pull))
        return top, self.measured(others.at(top or 1.0), now.coefficients)

    def refit(self, penalty: Penalty, fit: Coefficients, tol: float) -> tuple[Coefficients, bool]:
        """The unpenalised fit on the atoms of `fit`, and whether that converged."""
        misfit, none = self._misfit, Penalty(0.0)
        allowed = misfit.allowed_gap(self._iterate(fit, penalty).objective, tol)

        def step(model: _Model, now: _Iterate) -> Coefficients:
            size = Solution(now.coefficients, 0.0, allowed / tol / model.unit, 0.0)
            direct = self._solver == "native" and len(fit.flat) <= _DIRECT_REFIT
            engines = Quadratic(model.problem, "working_set" if direct else self._solver)
            return engines.refit(model.scaled(penalty), size, _INNER_SHARE * tol)[0]

        def settled(model: _Model, _: _Iterate, after: _Iterate) -> bool:
            theta = model.unit * model.problem.weigh(model.problem.y - after.image)
            return misfit.mismatch(after.image, theta) <= allowed

        now, done = self._repeat(step, settled, self._iterate(fit, none), none)
        return now.coefficients, done

    def measured(self, penalty: Penalty, fit: Coefficients, tol: float = 0.0) -> Solution:
        """Any coefficients, with the gap that their own residuals give."""
        now = self._iterate(fit, penalty)
        model = self._model(now.image, _LEAST_DAMPING**2)
        theta = certify(model.problem, model.scaled(penalty), fit).dual
        assert theta is not None
        return self.certified(penalty, now, model.unit * theta, tol)

    def certified(self, penalty: Penalty, now: _Iterate, theta: Floats, tol: float) -> Solution:
        misfit, atoms = self._misfit, self._misfit.atoms
        if self._effort.rough:
            gap = misfit.mismatch(now.image, misfit.possible(theta))
            return Solution(now.coefficients, now.deviance, now.objective, gap)
        if isinstance(misfit.loss, Huber) and penalty.knots > 0:
            held, wanted = misfit.held(now.image, theta)
            rest, cells = theta - wanted, np.argwhere(held)
            pass_to_corners(atoms, penalty, now.coefficients, rest, correlate(theta), cells, tol)
            theta = rest + wanted
        unspent = slack(atoms, penalty, now.coefficients, correlate(theta))
        gap = misfit.mismatch(now.image, theta) + unspent
        return Solution(now.coefficients, now.deviance, now.objective, gap)

    def _repeat(
        self,
        step: Callable[[_Model, _Iterate], Coefficients],
        settled: Callable[[_Model, _Iterate, _Iterate], bool],
        now: _Iterate,
        penalty: Penalty,
    ) -> tuple[_Iterate, bool]:
        damping = _FIRST_DAMPING
        for _ in range(MOST_STEPS):
            full = self._iterate(step(model := self._model(now.image, damping), now), penalty)
            rounding = self._misfit.allowed_gap(now.objective, _SETTLED)
            before, now = now, self._descend(now, full, penalty, rounding)
            if (now is full or now is before) and settled(model, before, now):
                return now, True
            damping = _adapted(damping, now is full)
        return now, False

    def _iterate(self, fit: Coefficients, penalty: Penalty) -> _Iterate:
        image = synthesise(fit, self._misfit.shape)
        deviance = self._misfit.deviance(image)
        cost = float((self._misfit.atoms.penalties(fit.flat, penalty) * np.abs(fit.values)).sum())
        return _Iterate(fit, image, deviance, deviance / 2 + cost)

    def _model(self, image: Floats, damping: float) -> _Model:
        misfit = self._misfit
        pull, weights = misfit.pull(image), misfit.curvature(image, damping)
        unit = float(weights.sum()) / np.count_nonzero(misfit.mass)
        np.maximum(weights, np.abs(pull) / _LONGEST_RESIDUAL + _FAINTEST * unit, out=weights)
        response = image + pull / weights
        response[misfit.holes] = weights[misfit.holes] = 0.0
        problem = Problem(response, weights / unit, misfit.row_factors, misfit.col_factors)
        return _Model(problem, unit)

    def _inner_tol(self, model: _Model, now: _Iterate, tol: float) -> float:
        """The model has an objective of its own, of which the same gap is another share."""
        residuals = model.problem.y - now.image
        squares = model.unit * float((model.problem.weigh(residuals) * residuals).sum())
        objective = now.objective + max(squares - now.deviance, 0.0) / 2
        return _INNER_SHARE * tol * (now.objective / objective if objective > 0 else 1.0)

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
