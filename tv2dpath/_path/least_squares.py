"""The fast route: the Gaussian loss with the paper's penalty."""

import math
from functools import cached_property

import numpy as np

from .._maths.basis import Coefficients, analyse, correlate
from .._model.penalty import Penalty
from .._solvers import progress
from .._solvers.additive import joint_effects
from .._solvers.gap import certify, largest_correlation
from .._solvers.glmnet import Glmnet
from .._solvers.problem import AT_TOP, Effort, Solution
from .._solvers.quadratic import Quadratic
from .data import Data, Settings
from .point import Point
from .scaling import Scaling
from .warm_start import ByPenalty, predicted

_LONGEST_STEP = 5.0  # with long holes, the largest ratio of lambdas that one solve bridges
_MOST_AHEAD = 64  # penalties in one call of an engine
_STEP_TOL = 1e-3  # for the solves on the way
_EFFECTS_ERROR = 1e-12  # of the weighted additive fit, for data of order one


class LeastSquares:
    """Holds the solutions found so far.

    The public methods speak in the data's units, and the private ones in the engines'.
    """

    def __init__(self, data: Data, settings: Settings, rough: bool) -> None:
        self._data, self._settings, self._rough = data, settings, rough
        self._scaling = Scaling(data, settings)
        self._problem = self._scaling.problem
        self._engines = Quadratic(self._problem, settings.solver, Effort(rough=rough))
        self._solutions: dict[Penalty, Solution] = {}
        self._starts: ByPenalty[Coefficients] = ByPenalty()
        self._tops: dict[Penalty, tuple[float, Coefficients]] = {}

    def lambda_max(self, others: Penalty) -> float:
        return self._top(self._scaling.inner(others))[0] / self._scaling.unit

    def remember(self, point: Point) -> None:
        self._starts[self._scaling.inner(point.penalty)] = self._scaling.coefficients(point)

    def solve(self, penalties: list[Penalty]) -> list[Point]:
        """By decreasing lambda."""
        inner = [self._scaling.inner(penalty) for penalty in penalties]
        if self._settings.solver == "glmnet":
            self._solve_by_glmnet(inner)
        left = [penalty for penalty in dict.fromkeys(inner) if penalty not in self._solutions]
        while left:
            found = [self._solve(left[0])._replace(dual=None)]
            if ahead := [penalty for penalty in left[1:_MOST_AHEAD] if penalty.knots > 0]:
                found += self._engines.follow(found[0], ahead, self._settings.tol)
                for penalty, solution in zip(ahead, found[1:], strict=False):
                    self._starts[penalty] = solution.coefficients
            self._solutions.update(zip(left, found, strict=False))
            progress.advance(len(found))
            del left[: len(found)]
        pairs = zip(penalties, inner, strict=True)
        return [self._scaling.point(penalty, self._solutions[scaled]) for penalty, scaled in pairs]

    def refit(self, point: Point) -> Point:
        penalty = self._scaling.inner(point.penalty)
        refit, done = self._engines.refit(penalty, self._solutions[penalty], self._settings.tol)
        return self._scaling.refitted(point, refit)._replace(converged=point.converged and done)

    @cached_property
    def _glmnet(self) -> Glmnet:
        return Glmnet(self._problem, "gaussian")

    def _top(self, penalty: Penalty) -> tuple[float, Coefficients]:
        """The least knot penalty that fits no knot, and the fit there."""
        if (others := penalty.others) not in self._tops:
            problem, noise = self._problem, self._scaling.rounding
            if problem.weights is None:
                fit, pull, correlations = Coefficients.none(), problem.y, problem.correlations
            else:
                fit = joint_effects(problem, problem.weights, penalty)
                pull = problem.weights * problem.residuals(fit)
                correlations, noise = correlate(pull), max(noise, _EFFECTS_ERROR)
            additive = max(pull.max(), -pull.min()) <= noise
            top = 0.0 if additive else largest_correlation(problem, correlations)
            self._tops[others] = top, fit
            self._starts[others.at(top)] = fit
        return self._tops[others]

    def _solve(self, penalty: Penalty) -> Solution:
        top, additive = self._top(penalty)
        if penalty.knots >= top * AT_TOP and (solution := self._without_knots(penalty)):
            return solution
        if penalty.is_zero:
            return self._interpolation(additive)
        if self._data.has_long_holes and penalty.knots > 0 and not self._rough:
            # Without a bridge, the fill of a large hole travels slowly, so it is led down the path.
            known = self._starts.nearest(penalty)[0].knots
            steps = math.ceil(math.log(max(known / penalty.knots, 1.0), _LONGEST_STEP))
            if steps > 1 and not self._engines.bridges(penalty):
                for step in range(1, steps):
                    stop = penalty.at(known * (penalty.knots / known) ** (step / steps))
                    self._run_engines(stop, max(self._settings.tol, _STEP_TOL))
        return self._run_engines(penalty, self._settings.tol)

    def _without_knots(self, penalty: Penalty) -> Solution | None:
        """The fit at or above lam_max; None if the additive fit is not accurate enough."""
        problem, (top, additive) = self._problem, self._top(penalty)
        if top == 0 and penalty.others.is_zero:
            return Solution(additive, 0.0, 0.0, 0.0)
        if problem.weights is None:
            return Solution(additive, problem.total_squares, problem.total_squares / 2, 0.0)
        solution = certify(problem, penalty.at(min(penalty.knots, 2 * top)), additive)
        certified = problem.certifies(solution, self._settings.tol)
        return solution if certified or min(problem.shape) == 1 else None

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
        solution = self._engines.solve(penalty, predicted(self._starts, penalty), tol)
        self._starts[penalty] = solution.coefficients
        return solution

    def _solve_by_glmnet(self, penalties: list[Penalty]) -> None:
        """Everything between 0 and lam_max, as one glmnet path per main-effect penalty."""
        paths: dict[Penalty, list[Penalty]] = {}
        for penalty in dict.fromkeys(penalties):
            if (
                penalty not in self._solutions
                and 0 < penalty.knots < self._top(penalty)[0] * AT_TOP
            ):
                paths.setdefault(penalty.others, []).append(penalty)
        for path in paths.values():
            fits = self._glmnet.solve(path, self._top(path[0])[0], self._settings.tol)
            for penalty, fit in zip(path, fits, strict=True):
                self._solutions[penalty] = certify(self._problem, penalty, fit)._replace(dual=None)
            progress.advance(len(path))
