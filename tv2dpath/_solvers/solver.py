"""Solving one problem at any penalties: the loop over the engines, and their warm starts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._maths.basis import Coefficients, analyse, correlate, synthesise
from .._maths.compiled import Floats
from .._model.penalty import Penalty
from . import progress
from .edges.engine import Edges
from .edges.onset import knots_below
from .engines import (
    Attempt,
    Stalls,
    engines_for,
    is_nearly_linear,
    least_squares_engines,
    needs_beside,
)
from .gap import certify, largest_correlation
from .glmnet import Glmnet
from .interior.engine import Interior
from .newton import SETTLED, Newton
from .no_knots import joint_effects
from .onset import PRECISION, vanishing_point
from .problem import Accuracy, Problem, Solution, Start
from .row_split.engine import RowSplit
from .trends import Trends
from .warm_start import ByPenalty, predicted
from .working_set.engine import WorkingSet

LARGEST_PENALTY = 1e100
"""A penalty so large that raising it changes nothing, but too small to overflow."""

_MOST_AHEAD = 64  # the most penalties in one call of an engine
_AT_MAX = 1 - 1e-12  # lambda_max comes back from the user's units with a rounding error
_EFFECTS_ERROR = 1e-12  # the numerical error of the weighted additive fit, for data of order one
_VANISHED = 1e-6  # a lambda_max below this fraction of its upper bound counts as 0
_UNLIMITED = 1e6  # the working set's `effort` when it must not give up
# A refit of up to this many atoms is solved directly, since holes make it ill-conditioned.
_DIRECT_REFIT = 1000


class Solver:
    """Holds the engines, which keep their state along a path, and the solutions so far."""

    def __init__(self, problem: Problem, solver: str) -> None:
        self._problem, self._solver = problem, solver
        self._engines: dict[str, Any] = {}
        self._additive_fits: dict[Penalty, tuple[float, Coefficients]] = {}
        self._solutions: dict[Penalty, Solution] = {}
        self._stalls = Stalls()
        self._is_interior = bool(needs_beside(problem.terms, problem.structure))
        self.starts: ByPenalty[Coefficients] = ByPenalty()

    def solve_all(self, penalties: list[Penalty]) -> list[Solution]:
        """Solve at penalties that differ only in a decreasing lambda, and cache the solutions."""
        if left := [
            penalty for penalty in dict.fromkeys(penalties) if penalty not in self._solutions
        ]:
            stretches = self.solve_along(left[0].others, np.array([p.knots for p in left]))
            for penalty, solution in zip(left, chain.from_iterable(stretches), strict=True):
                self._solutions[penalty], self.starts[penalty] = solution, solution.coefficients
        return [self._solutions[penalty] for penalty in penalties]

    def solve_along(self, others: Penalty, knots: Floats) -> list[Sequence[Solution]]:
        """Solve at these decreasing penalties on knots.

        The solutions come in stretches, each from one call of an engine.
        """
        stretches, done = list[Sequence[Solution]](), 0
        while done < len(knots):
            attempts = engines_for(
                self._problem, penalty := others.at(float(knots[done])), self._solver
            )
            first = self._first_certified(attempts, penalty, None)._replace(dual=None)
            followed = self._followed(first, others, knots[done + 1 : done + _MOST_AHEAD])
            for stretch in [first], followed:
                stretches.append(stretch)
                progress.advance(len(stretch))
                done += len(stretch)
                # The next start is on the line through the last two.
                for back in range(min(len(stretch), 2) if done < len(knots) else 0, 0, -1):
                    self.starts[others.at(float(knots[done - back]))] = stretch[-back].coefficients
        return stretches

    def step(self, penalty: Penalty, start: Start, patience: int | None) -> Solution:
        """Solve the least-squares problem of a Newton step.

        No fallback engine is tried here, since Newton's method as a whole has one.
        """
        attempts = least_squares_engines(penalty, self._solver, patience)
        return self._first_certified(attempts, penalty, start)

    def refit(self, penalty: Penalty, fit: Solution) -> tuple[Coefficients, bool]:
        """The unpenalised fit on the atoms of a solution, and whether that converged."""
        if penalty.is_zero or len(fit.coefficients.flat) == 0:
            return fit.coefficients, True
        if not self._problem.loss.is_quadratic:
            return self._engine("newton").refit(penalty, fit)
        direct = self._solver == "working_set" or len(fit.coefficients.flat) <= _DIRECT_REFIT
        exact = WorkingSet(self._problem, _UNLIMITED) if direct else self._engine("working_set")
        found = self._solver != "row_split" and exact.refit(penalty, fit)
        return found or self._engine("row_split").refit(penalty, fit)

    def lambda_max(self, others: Penalty) -> float:
        """The least knot penalty that fits no knot."""
        problem = self._problem
        if others.is_lasso and not problem.structure.couples_effects:
            largest = self._without_knots(others)[0]
            # It may come from an iterate, and then errs on the safe side.
            return largest * (1 + PRECISION) if self._is_interior else largest

        def size_at(knots: float) -> float:
            (solution,) = self.solve_all([others.at(knots)])
            flat, values = solution.coefficients.knots(problem.shape)
            rows, cols = np.divmod(flat, problem.shape[1])
            return float((problem.knot_factors[rows - 1, cols - 1] * np.abs(values)).sum())

        # The other terms resist knots too. A search finds by how much, if the first guess fails.
        bound, additive = self._without_knots(others)
        low = knots_below(self._problem, others, additive)
        guess = low * (1 + PRECISION) or bound / 4
        return vanishing_point(size_at, guess, _VANISHED * bound, bound, low)

    def _first_certified(
        self, attempts: list[Attempt], penalty: Penalty, start: Start | None
    ) -> Solution:
        found = []
        for name, patience in attempts:
            if patience and name != attempts[-1].engine and self._stalls.sits_out(name):
                continue
            if name in _DIRECT:
                solution = _DIRECT[name](self, penalty)
            else:
                start = start or (predicted(self.starts, penalty) if self.starts else None)
                solution = self._engine(name).solve(penalty, start, patience)
            if solution is not None:
                found.append(solution._replace(engine=solution.engine or name))
                self._stalls.record(name, certified := self._problem.certifies(solution))
                if certified:
                    return found[-1]
        return min(found, key=lambda solution: solution.gap)

    def _followed(self, first: Solution, others: Penalty, knots: Floats) -> Sequence[Solution]:
        """The solutions after `first` on the path, if its engine can find many in one call."""
        if not len(knots := knots[knots > 0]):
            return []
        attempts = engines_for(self._problem, others.at(float(knots[0])), self._solver)
        preferred = next(name for name, _ in attempts if name not in _DIRECT)  # not a fallback
        is_without_knots = first.engine == "additive"
        if is_without_knots and hasattr(self._engine(preferred), "follows_from_no_knots"):
            if knots[0] >= _AT_MAX * self._without_knots(others)[0]:
                return []
        elif first.engine != preferred:
            return []
        follow = getattr(self._engine(preferred), "follow", None)
        return follow(first, others, knots) if follow else []

    def _engine(self, name: str) -> Any:
        if name not in self._engines:
            effort = _UNLIMITED if self._solver == "working_set" else 1.0
            makers: dict[str, Callable[[Problem], Any]] = {
                "working_set": partial(WorkingSet, effort=effort),
                "row_split": RowSplit,
                "newton": partial(Newton, least_squares=partial(Solver, solver=self._solver)),
                "edges": Edges,
                "trends": Trends,
                "interior": Interior,
                "glmnet": partial(Glmnet, lambda_max=self.lambda_max, measure=self._measured),
            }
            self._engines[name] = makers[name](self._problem)
        return self._engines[name]

    def _measured(self, penalty: Penalty, fit: Coefficients) -> Solution:
        if self._problem.loss.is_quadratic:
            return certify(self._problem, penalty, fit)
        return self._engine("newton").measured(penalty, fit)

    def _without_knots(self, others: Penalty) -> tuple[float, Coefficients]:
        """A knot penalty large enough to give no knots, and the fit without knots.

        For the lasso it is the least such penalty.
        """
        if others in self._additive_fits:
            return self._additive_fits[others]
        problem, (n1, n2) = self._problem, self._problem.shape
        # With no knots, every column has the same first differences.
        mains = Penalty(
            0.0, others.rows + n2 * others.edges_down, others.cols + n1 * others.edges_across
        )
        is_ring = any(problem.structure.wrap) and not any(problem.structure.monotone)
        if min(n1, n2) == 1 and (problem.terms or is_ring) and others.is_zero:
            return 0.0, Coefficients.none()
        noise = max(problem.rounding, 0.0 if problem.weights is None else _EFFECTS_ERROR)
        of_terms: Any = 0.0
        if any(others.smooth) or self._is_interior:
            (solution,) = self.solve_all([others.at(LARGEST_PENALTY if min(n1, n2) > 1 else 0.0)])
            fit = solution.coefficients
            if problem.terms and solution.effects:
                of_terms = (problem.terms.design @ solution.effects.coefficients).reshape(n1, n2)
        elif self._solver == "native" and is_nearly_linear(problem) and min(n1, n2) > 1:
            # No atom's correlation with the slopes can exceed their sum, even over its deviation.
            enough = float(problem.weigh(problem.loss.slope_limit + np.zeros((n1, n2))).sum())
            exact = Interior(replace(problem, accuracy=Accuracy(df=False)))
            found = exact.solve(mains.at(enough * (n1 * n2) ** 0.5), None, None)
            fit = Coefficients.from_margins(*found.coefficients.margins((n1, n2)))
        elif problem.loss.is_quadratic:
            fit = joint_effects(problem, mains)
        else:
            fit = self._engine("newton").without_knots(mains)
            noise = SETTLED * problem.curvature(synthesise(fit, problem.shape)).max()
        if problem.weights is None:
            gradient, correlations = problem.y, problem.correlations
        else:
            gradient = problem.gradient(synthesise(fit, problem.shape) + of_terms)
            correlations = correlate(gradient)
        if (limit := problem.loss.slope_limit) is not None:  # such a slope is no rounding error
            noise = min(noise, float(np.min(limit)) / 2)
        additive = max(gradient.max(), -gradient.min()) <= noise
        largest = 0.0 if additive else largest_correlation(problem, correlations)
        self._additive_fits[others], self.starts[others.at(largest)] = (largest, fit), fit
        return largest, fit

    def _additive(self, penalty: Penalty) -> Solution | None:
        problem = self._problem
        if self.starts and penalty.others not in self._additive_fits:
            near = self.starts.nearest(penalty)[0]
            if near.knots >= penalty.knots and len(self.starts[near].knots(problem.shape).flat):
                # A fit at a lambda at least as large has knots, so this one is taken to have some
                # too. That spares each task of a fold the additive fit.
                return None
        largest, fit = self._without_knots(penalty.others)
        if penalty.knots < largest * _AT_MAX:
            return None
        if largest == 0 and penalty.others.is_zero:
            return Solution(fit, 0.0, 0.0, 0.0)
        if problem.weights is None:
            return Solution(fit, problem.total_squares, problem.total_squares / 2, 0.0)
        return self._measured(penalty.at(min(penalty.knots, 2 * largest) or 1.0), fit)

    def _data(self, penalty: Penalty) -> Solution | None:
        """With no penalty the fit is the data, and the additive fit imputes the holes."""
        if not penalty.is_zero:
            return None
        problem, additive = self._problem, self._without_knots(penalty)[1]
        own = np.nan_to_num(
            problem.loss.link(problem.y), neginf=-problem.infinity, posinf=problem.infinity
        )
        own = own if problem.offset is None else own - problem.offset
        dense = analyse(np.where(problem.holes, synthesise(additive, problem.shape), own))
        fit = Coefficients.from_dense(dense * (np.abs(dense) > problem.rounding))
        return Solution(fit.knots(problem.shape) if problem.weights is None else fit, 0.0, 0.0, 0.0)


_DIRECT = {"data": Solver._data, "additive": Solver._additive}
