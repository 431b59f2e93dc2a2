"""The path driver: solves at any lambdas, with a warm start and the engine that suits each."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._maths.anova import decompose
from .._maths.basis import Coefficients, analyse, correlate, step_deviations
from .._maths.compiled import EPS
from .._solvers import progress
from .._solvers.additive import joint_effects, separate_effects
from .._solvers.gap import certify, largest_correlation
from .._solvers.glmnet import Glmnet
from .._solvers.problem import Penalty, Problem, Solution
from .._solvers.row_split import RowSplit
from .._solvers.working_set import WorkingSet
from .data import Data, Settings
from .empty_lines import interpolate_empty_lines
from .point import Point
from .warm_start import nearest, predicted

_NOTHING = Coefficients(np.zeros(0, dtype=np.int64), np.zeros(0))
_LONGEST_STEP = 5.0  # with holes, the largest ratio of lambdas that one solve bridges


class Driver:
    """Holds the solutions found so far. Lambdas and points are in the data's units.

    The engines work on centred data divided by a power of two, which is exact. For separable
    data they see the interactions alone, so one solution serves every main-effect penalty.
    """

    def __init__(self, data: Data, settings: Settings) -> None:
        self.data, self.settings = data, settings
        n1, n2 = data.shape
        weights = None if data.separable else data.relative_weights()
        if weights is None:
            parts = decompose(data.y)
            self._offset, y = parts.mean, parts.interactions
            spread = float(max(data.y.max() - parts.mean, parts.mean - data.y.min()))
        else:
            self._offset = float(np.nanmean(data.y))
            y = np.where(weights > 0, data.y - self._offset, 0.0)
            spread = float(np.abs(y).max())
        self._scale = math.ldexp(1.0, math.frexp(spread)[1])
        self._rounding = 16 * EPS * (spread + abs(self._offset)) / self._scale
        y /= self._scale
        if weights is None:
            self._raw_effects = parts.row_effects / self._scale, parts.col_effects / self._scale
        factors = [step_deviations(m) if settings.standardize else np.ones(m) for m in (n1, n2)]
        self._problem = Problem(y, weights, *factors)
        self._unit = data.n_observed / self._scale  # the engines' penalty for a lambda of 1
        self._points: dict[Penalty, Point] = {}
        self._solutions: dict[Penalty, Solution] = {}
        self._starts: dict[Penalty, Coefficients] = {}
        self._tops: dict[Penalty, tuple[float, Coefficients]] = {}
        self._effects: dict[Penalty, tuple[Solution, Coefficients]] = {}

    def lambda_max(self, lam_rows: float = 0.0, lam_cols: float = 0.0) -> float:
        return self._top(self._inner(Penalty(0.0, lam_rows, lam_cols)))[0] / self._unit

    def remember(self, points: Iterable[Point]) -> None:
        """Take earlier points for the same data as warm starts."""
        for point in points:
            self._starts[self._inner(point.penalty)] = self._coefficients(point)

    def solve(self, penalty: Penalty) -> Point:
        return self.solve_all([penalty])[0]

    def solve_all(self, penalties: list[Penalty]) -> list[Point]:
        """Solve from the largest lambda down, and answer in the order asked."""
        fresh = sorted(set(penalties) - self._points.keys(), reverse=True)
        inner = [self._inner(penalty) for penalty in fresh]
        if self.settings.solver == "glmnet":
            self._solve_by_glmnet(inner)
        for penalty, scaled in zip(fresh, inner, strict=True):
            if scaled not in self._solutions:
                self._solutions[scaled] = self._solve(scaled)
                progress.advance()
            self._points[penalty] = self._point(penalty, self._solutions[scaled])
        return [self._points[penalty] for penalty in penalties]

    def refit(self, point: Point) -> Point:
        """Least squares on the knots and the main effects' jumps of a point solved here."""
        if not any(point.penalty):
            return point
        penalty = self._inner(point.penalty)
        fit = self._solutions[penalty]
        refit: Coefficients | None = fit.coefficients
        converged = True
        if any(penalty) and len(fit.coefficients.flat):
            refit = self._working_set.refit(penalty, fit.coefficients)
        if refit is None:
            refit, converged = self._row_split.refit(penalty, fit, self.settings.tol)
        knots, effects = self._split(refit, penalty)
        if self._problem.weights is None:
            effects = self._refitted_effects(point.effects)
        return point._replace(knots=knots, effects=effects, converged=point.converged and converged)

    @cached_property
    def _working_set(self) -> WorkingSet:
        effort = {"working_set": 1e6, "row_split": 0.0}.get(self.settings.solver, 1.0)
        return WorkingSet(self._problem, effort)

    @cached_property
    def _row_split(self) -> RowSplit:
        return RowSplit(self._problem)

    @cached_property
    def _glmnet(self) -> Glmnet:
        return Glmnet(self._problem)

    def _scaled(self, penalty: Penalty) -> Penalty:
        unit, most = self._unit, 1e100
        return Penalty(
            min(penalty[0] * unit, most), min(penalty[1] * unit, most), min(penalty[2] * unit, most)
        )

    def _inner(self, penalty: Penalty) -> Penalty:
        """The penalty that the engines solve for."""
        return self._scaled(Penalty(penalty.knots) if self.data.separable else penalty)

    def _top(self, penalty: Penalty) -> tuple[float, Coefficients]:
        """The least knot penalty that fits no knot, and the fit there."""
        key, problem = Penalty(0.0, penalty.rows, penalty.cols), self._problem
        if key not in self._tops:
            if problem.weights is None:
                fit, pull, correlations = _NOTHING, problem.y, problem.correlations
            else:
                fit = joint_effects(problem, problem.weights, key)
                pull = problem.weights * problem.residuals(fit)
                correlations = correlate(pull)
            noise = self._rounding if problem.weights is None else max(self._rounding, 1e-12)
            additive = max(pull.max(), -pull.min()) <= noise
            top = 0.0 if additive else largest_correlation(problem, correlations)
            self._tops[key] = top, fit
            if top > 0:
                self._starts[key._replace(knots=top)] = fit
        return self._tops[key]

    def _solve(self, penalty: Penalty) -> Solution:
        problem, (top, additive) = self._problem, self._top(penalty)
        if penalty.knots >= top * (1 - 1e-12):
            if problem.weights is None:
                rss = problem.total_squares if top > 0 else 0.0
                return Solution(additive, rss, rss / 2, 0.0)
            if top == 0 and not any(penalty[1:]):
                return Solution(additive, 0.0, 0.0, 0.0)
            solution = certify(
                problem, penalty._replace(knots=min(penalty.knots, 2 * top)), additive
            )
            if self._converged(solution) or min(problem.shape) == 1:
                return solution
            self._starts.setdefault(penalty, additive)
        if not any(penalty):
            return self._interpolation(additive)
        if self.data.has_holes and penalty.knots > 0:
            # The fill of a large hole travels slowly, so it is led down the path.
            while (
                known := nearest(self._starts, penalty)[0].knots
            ) > _LONGEST_STEP * penalty.knots:
                steps = math.ceil(math.log(known / penalty.knots) / math.log(_LONGEST_STEP))
                stop = penalty._replace(knots=known * (penalty.knots / known) ** (1 / steps))
                if steps == 1 or stop in self._starts:
                    break
                self._run_engines(stop, max(self.settings.tol, 1e-3))
        return self._run_engines(penalty, self.settings.tol)

    def _run_engines(self, penalty: Penalty, tol: float) -> Solution:
        solution = None
        if penalty.knots > 0:
            start = self._starts[nearest(self._starts, penalty)[0]]
            solution = self._working_set.solve(penalty, start)
        if solution is None or not self._converged(solution):
            split = self._row_split.solve(penalty, *predicted(self._starts, penalty), tol)
            solution = split if solution is None or split.gap < solution.gap else solution
        if penalty.knots > 0:
            self._starts[penalty] = solution.coefficients
        return solution

    def _solve_by_glmnet(self, penalties: list[Penalty]) -> None:
        """Everything between 0 and lam_max, as one glmnet path per main-effect penalty."""
        paths: dict[tuple[float, float], list[Penalty]] = {}
        for penalty in dict.fromkeys(penalties):
            if penalty not in self._solutions and 0 < penalty.knots < self._top(penalty)[0] * (
                1 - 1e-12
            ):
                paths.setdefault(penalty[1:], []).append(penalty)
        for path in paths.values():
            solutions = self._glmnet.solve(path, self._top(path[0])[0], self.settings.tol)
            self._solutions.update(zip(path, solutions, strict=True))
            progress.advance(len(path))

    def _interpolation(self, additive: Coefficients) -> Solution:
        """With no penalty the fit is the data, and the additive fit fills the holes."""
        problem = self._problem
        image = problem.y
        if problem.weights is not None:
            image = np.where(problem.weights > 0, image, image - problem.residuals(additive))
        dense = analyse(image)
        dense[np.abs(dense) <= self._rounding] = 0.0
        fit = Coefficients.from_dense(dense)
        return Solution(fit.knots(problem.shape) if problem.weights is None else fit, 0.0, 0.0, 0.0)

    def _converged(self, solution: Solution) -> bool:
        return solution.gap <= self._problem.allowed_gap(solution.objective, self.settings.tol)

    def _point(self, penalty: Penalty, solution: Solution) -> Point:
        _, rss, objective, gap = solution
        if self._problem.weights is None:
            knots = Coefficients(
                solution.coefficients.flat, solution.coefficients.values * self._scale
            )
            rest, effects = self._separate_effects(Penalty(0.0, penalty.rows, penalty.cols))
            rss, objective, gap = rss + rest.rss, objective + rest.objective, gap + rest.gap
        else:
            knots, effects = self._split(solution.coefficients, penalty)
        relative = float(gap / self._problem.allowed_gap(objective, 1.0)) if gap > 0 else 0.0
        rss *= self._scale / self._unit
        return Point(penalty, knots, effects, float(rss), relative, relative <= self.settings.tol)

    def _separate_effects(self, penalty: Penalty) -> tuple[Solution, Coefficients]:
        if penalty not in self._effects:
            solution = separate_effects(*self._raw_effects, self._scaled(penalty))
            self._effects[penalty] = solution, self._split(solution.coefficients, penalty)[1]
        return self._effects[penalty]

    def _refitted_effects(self, effects: Coefficients) -> Coefficients:
        """For separable data, the means of the main effects between their fitted jumps."""
        mean, *fitted = effects.margins(self.data.shape)
        jumps = []
        for raw, steps in zip(self._raw_effects, fitted, strict=True):
            pieces = np.concatenate([[0], np.cumsum(steps != 0)])
            jumps.append(
                self._scale * np.diff((np.bincount(pieces, raw) / np.bincount(pieces))[pieces])
            )
        return Coefficients.from_margins(mean, *jumps)

    def _split(self, fit: Coefficients, penalty: Penalty) -> tuple[Coefficients, Coefficients]:
        """The engines' coefficients as knots and effects, in the data's units."""
        shape, scale, weights = self.data.shape, self._scale, self._problem.weights
        if weights is not None and self.data.has_empty_lines:
            fit = interpolate_empty_lines(fit, weights, penalty, self.settings.standardize)
        knots = fit.knots(shape)
        mean, *jumps = fit.margins(shape)
        jumps = [scale * steps * (np.abs(steps) > self._rounding) for steps in jumps]
        effects = Coefficients.from_margins(self._offset + scale * mean, *jumps)
        return Coefficients(knots.flat, scale * knots.values), effects

    def _coefficients(self, point: Point) -> Coefficients:
        """The inverse of `_split`."""
        fit = point.knots
        if self._problem.weights is not None:
            mean, *jumps = point.effects.margins(self.data.shape)
            fit = fit.joined(Coefficients.from_margins(mean - self._offset, *jumps))
        return Coefficients(fit.flat, fit.values / self._scale)
