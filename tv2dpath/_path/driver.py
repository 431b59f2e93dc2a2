"""The path driver: solves at any lambdas, with a warm start and the engine that suits each."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._maths.basis import Coefficients, analyse, correlate
from .._solvers import progress
from .._solvers.additive import joint_effects
from .._solvers.gap import certify, largest_correlation
from .._solvers.glmnet import Glmnet
from .._solvers.problem import Penalty, Solution
from .._solvers.row_split import RowSplit
from .._solvers.working_set import WorkingSet
from .data import Data, Settings
from .point import Point
from .scaling import Scaling
from .warm_start import ByPenalty, predicted

_NOTHING = Coefficients(np.zeros(0, dtype=np.int64), np.zeros(0))
_LONGEST_STEP = 5.0  # with long holes, the largest ratio of lambdas that one solve bridges
_AT_TOP = 1 - 1e-12  # lam_max comes back from the user's units with a rounding error


class Driver:
    """Holds the solutions found so far.

    The public methods speak in the data's units, and the private ones in the engines'.
    """

    def __init__(self, data: Data, settings: Settings) -> None:
        self._data, self._settings = data, settings
        self._scaling = Scaling(data, settings)
        self._problem = self._scaling.problem
        self._points: dict[Penalty, Point] = {}
        self._solutions: dict[Penalty, Solution] = {}
        self._starts: ByPenalty[Coefficients] = ByPenalty()
        self._tops: dict[tuple[float, float], tuple[float, Coefficients]] = {}

    def lambda_max(self, lam_rows: float = 0.0, lam_cols: float = 0.0) -> float:
        top, _ = self._top(self._scaling.inner(Penalty(0.0, lam_rows, lam_cols)))
        return top / self._scaling.unit

    def remember(self, points: Iterable[Point]) -> None:
        """Take earlier points for the same data as warm starts."""
        for point in points:
            self._starts[self._scaling.inner(point.penalty)] = self._scaling.coefficients(point)

    def solve(self, penalty: Penalty) -> Point:
        return self.solve_all([penalty])[0]

    def solve_all(self, penalties: list[Penalty]) -> list[Point]:
        """Solve from the largest lambda down, and answer in the order asked."""
        fresh = sorted({p for p in penalties if p not in self._points}, reverse=True)
        inner = [self._scaling.inner(penalty) for penalty in fresh]
        if self._settings.solver == "glmnet":
            self._solve_by_glmnet(inner)
        for penalty, scaled in zip(fresh, inner, strict=True):
            if (solution := self._solutions.get(scaled)) is None:
                solution = self._solutions[scaled] = self._solve(scaled)
                progress.advance()
            self._points[penalty] = self._scaling.point(penalty, solution)
        return [self._points[penalty] for penalty in penalties]

    def refit(self, point: Point) -> Point:
        """Least squares on the knots and the main effects' jumps of a point solved here."""
        if not any(point.penalty):
            return point
        penalty = self._scaling.inner(point.penalty)
        fit = self._solutions[penalty]
        refit: Coefficients | None = fit.coefficients
        converged = True
        if any(penalty) and len(fit.coefficients.flat):
            refit = self._working_set.refit(penalty, fit.coefficients)
        if refit is None:
            refit, converged = self._row_split.refit(penalty, fit, self._settings.tol)
        return self._scaling.refitted(point, refit)._replace(
            converged=point.converged and converged
        )

    @cached_property
    def _working_set(self) -> WorkingSet:
        effort = {"working_set": 1e6, "row_split": 0.0}.get(self._settings.solver, 1.0)
        return WorkingSet(self._problem, effort)

    @cached_property
    def _row_split(self) -> RowSplit:
        return RowSplit(self._problem)

    @cached_property
    def _glmnet(self) -> Glmnet:
        return Glmnet(self._problem)

    def _top(self, penalty: Penalty) -> tuple[float, Coefficients]:
        """The least knot penalty that fits no knot, and the fit there."""
        if (mains := penalty[1:]) not in self._tops:
            problem, noise = self._problem, self._scaling.rounding
            if problem.weights is None:
                fit, pull, correlations = _NOTHING, problem.y, problem.correlations
            else:
                fit = joint_effects(problem, problem.weights, penalty)
                pull = problem.weights * problem.residuals(fit)
                correlations, noise = correlate(pull), max(noise, 1e-12)
            additive = max(pull.max(), -pull.min()) <= noise
            top = 0.0 if additive else largest_correlation(problem, correlations)
            self._tops[mains] = top, fit
            self._starts[Penalty(top, *mains)] = fit
        return self._tops[mains]

    def _solve(self, penalty: Penalty) -> Solution:
        top, additive = self._top(penalty)
        if penalty.knots >= top * _AT_TOP and (solution := self._without_knots(penalty)):
            return solution
        if not any(penalty):
            return self._interpolation(additive)
        if self._data.has_long_holes and penalty.knots > 0:
            # The fill of a large hole travels slowly, so it is led down the path.
            known = self._starts.nearest(penalty)[0].knots
            steps = math.ceil(math.log(max(known / penalty.knots, 1.0), _LONGEST_STEP))
            for step in range(1, steps):
                stop = penalty._replace(knots=known * (penalty.knots / known) ** (step / steps))
                self._run_engines(stop, max(self._settings.tol, 1e-3))
        return self._run_engines(penalty, self._settings.tol)

    def _without_knots(self, penalty: Penalty) -> Solution | None:
        """The fit at or above lam_max; None if the additive fit is not accurate enough."""
        problem, (top, additive) = self._problem, self._top(penalty)
        if top == 0 and not any(penalty[1:]):
            return Solution(additive, 0.0, 0.0, 0.0)
        if problem.weights is None:
            return Solution(additive, problem.total_squares, problem.total_squares / 2, 0.0)
        solution = certify(problem, penalty._replace(knots=min(penalty.knots, 2 * top)), additive)
        return solution if self._converged(solution) or min(problem.shape) == 1 else None

    def _interpolation(self, additive: Coefficients) -> Solution:
        """With no penalty the fit is the data, and the additive fit fills the holes."""
        problem = self._problem
        image = problem.y
        if problem.weights is not None:
            image = np.where(problem.weights > 0, image, image - problem.residuals(additive))
        dense = analyse(image)
        dense[np.abs(dense) <= self._scaling.rounding] = 0.0
        fit = Coefficients.from_dense(dense)
        return Solution(fit.knots(problem.shape) if problem.weights is None else fit, 0.0, 0.0, 0.0)

    def _run_engines(self, penalty: Penalty, tol: float) -> Solution:
        solution, starts = None, self._starts
        if penalty.knots > 0:
            solution = self._working_set.solve(penalty, starts[starts.nearest(penalty)[0]])
        if solution is None or not self._converged(solution):
            split = self._row_split.solve(penalty, *predicted(starts, penalty), tol)
            solution = split if solution is None or split.gap < solution.gap else solution
        starts[penalty] = solution.coefficients
        return solution

    def _solve_by_glmnet(self, penalties: list[Penalty]) -> None:
        """Everything between 0 and lam_max, as one glmnet path per main-effect penalty."""
        paths: dict[tuple[float, float], list[Penalty]] = {}
        for penalty in dict.fromkeys(penalties):
            if (
                penalty not in self._solutions
                and 0 < penalty.knots < self._top(penalty)[0] * _AT_TOP
            ):
                paths.setdefault(penalty[1:], []).append(penalty)
        for path in paths.values():
            solutions = self._glmnet.solve(path, self._top(path[0])[0], self._settings.tol)
            self._solutions.update(zip(path, solutions, strict=True))
            progress.advance(len(path))

    def _converged(self, solution: Solution) -> bool:
        return solution.gap <= self._problem.allowed_gap(solution.objective, self._settings.tol)
