"""Between the data's units and the engines'."""

import math

import numpy as np

from .._maths.anova import decompose
from .._maths.basis import Coefficients, step_deviations
from .._maths.compiled import EPS
from .._model.penalty import Penalty
from .._solvers.additive import separate_effects
from .._solvers.fused_lasso import piecewise_means
from .._solvers.problem import LARGEST_PENALTY, Problem, Solution
from .data import Data, Settings
from .empty_lines import interpolate_empty_lines
from .point import Point


class Scaling:
    """The engines work on centred data divided by a power of two, which is exact.

    For separable data they see the interactions alone, so one solution serves every main-effect
    penalty. The main effects are then solved here.
    """

    def __init__(self, data: Data, settings: Settings) -> None:
        self._data, self._settings = data, settings
        weights = None if data.separable else data.relative_weights()
        if weights is None:
            self._offset, rows, cols, y = decompose(data.y)
            spread = float(max(data.y.max() - self._offset, self._offset - data.y.min()))
        else:
            self._offset = float(np.nanmean(data.y))
            y = np.where(weights > 0, data.y - self._offset, 0.0)
            spread = float(np.abs(y).max())
        self._scale = math.ldexp(1.0, math.frexp(spread)[1])
        y /= self._scale
        if weights is None:
            self._raw_effects = rows / self._scale, cols / self._scale
        factors = (step_deviations(m) if settings.standardize else np.ones(m) for m in data.shape)
        self.problem = Problem(y, weights, *factors)
        self.unit = data.n_observed / self._scale
        """The engines' penalty for a lambda of 1."""
        self.rounding = 16 * EPS * (spread + abs(self._offset)) / self._scale
        """The data's rounding error, as the engines see it."""
        self._effects: dict[tuple[float, float], tuple[Solution, Coefficients]] = {}

    def inner(self, penalty: Penalty) -> Penalty:
        """The penalty that the engines solve for."""
        if self.problem.weights is None:
            return Penalty(min(penalty.knots * self.unit, LARGEST_PENALTY))
        return self._scaled(penalty)

    def point(self, penalty: Penalty, solution: Solution) -> Point:
        fit, rss, objective, gap, _, _ = solution
        if self.problem.weights is None:
            knots = Coefficients(fit.flat, fit.values * self._scale)
            rest, effects = self._separate_effects(penalty)
            rss, objective, gap = rss + rest.deviance, objective + rest.objective, gap + rest.gap
        else:
            knots, effects = self._split(fit, penalty)
        relative = float(gap / self.problem.allowed_gap(objective, 1.0)) if gap > 0 else 0.0
        rss = float(rss * self._scale / self.unit)
        return Point(penalty, knots, effects, rss, relative, relative <= self._settings.tol)

    def refitted(self, point: Point, refit: Coefficients) -> Point:
        """A point with the coefficients of its least-squares refit."""
        knots, effects = self._split(refit, point.penalty)
        if self.problem.weights is None:
            mean, *fitted = point.effects.margins(self._data.shape)
            jumps = (
                self._scale * np.diff(piecewise_means(raw, np.ones(len(raw)), steps))
                for raw, steps in zip(self._raw_effects, fitted, strict=True)
            )
            effects = Coefficients.from_margins(mean, *jumps)
        return point._replace(knots=knots, effects=effects)

    def coefficients(self, point: Point) -> Coefficients:
        """A point as the engines would hold it."""
        fit = point.knots
        if self.problem.weights is not None:
            mean, *jumps = point.effects.margins(self._data.shape)
            fit = fit.joined(Coefficients.from_margins(mean - self._offset, *jumps))
        return Coefficients(fit.flat, fit.values / self._scale)

    def _scaled(self, penalty: Penalty) -> Penalty:
        return penalty.mapped(lambda lam: min(lam * self.unit, LARGEST_PENALTY))

    def _separate_effects(self, penalty: Penalty) -> tuple[Solution, Coefficients]:
        if (others := (penalty.rows, penalty.cols)) not in self._effects:
            solution = separate_effects(*self._raw_effects, self._scaled(penalty))
            self._effects[others] = solution, self._split(solution.coefficients, penalty)[1]
        return self._effects[others]

    def _split(self, fit: Coefficients, penalty: Penalty) -> tuple[Coefficients, Coefficients]:
        """The engines' coefficients as knots and effects, in the data's units."""
        shape, scale, weights = self._data.shape, self._scale, self.problem.weights
        if weights is not None and self._data.has_empty_lines:
            fit = interpolate_empty_lines(fit, weights, penalty, self._settings.standardize)
        knots = fit.knots(shape)
        mean, *jumps = fit.margins(shape)
        jumps = [scale * steps * (np.abs(steps) > self.rounding) for steps in jumps]
        effects = Coefficients.from_margins(self._offset + scale * mean, *jumps)
        return Coefficients(knots.flat, scale * knots.values), effects
