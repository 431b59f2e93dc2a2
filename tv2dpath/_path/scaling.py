"""Conversion between the data's units and the engines' units."""

import math
from collections.abc import Sequence

import numpy as np

from .._input.data import Data, Settings
from .._maths.anova import decompose
from .._maths.basis import Coefficients
from .._maths.compiled import EPS, Floats
from .._maths.masks import has_empty_lines
from .._model.penalty import Penalty
from .._model.terms import Effects
from .._solvers.fused_lasso import piecewise_means
from .._solvers.problem import Accuracy, Problem, Solution
from .._solvers.solver import LARGEST_PENALTY, Solver
from .empty_lines import interpolate_empty_lines
from .point import Point
from .saturated import Saturated
from .separate import Joiner, LazyPoints, Units

_NOTHING = Solution(Coefficients.none(), 0.0, 0.0, 0.0, engine="additive")


class Scaling:
    """A wrapper of a solver that takes penalties and returns points in the data's units.

    Under the identity link it works on centred data divided by a power of two, which is exact. In
    the paper's case it sees the interactions alone, so one solution serves every main-effect
    penalty, and the main effects are solved here.
    """

    def __init__(
        self, data: Data, settings: Settings, accuracy: Accuracy, free: tuple[bool, bool] | None
    ) -> None:
        """`free` says which main effects are unpenalised. It is None in the paper's case."""
        self._data, self._settings, self._separate = data, settings, free is None
        centre, scale, spread = 0.0, 1.0, 1.0
        offset, infinity = data.offset, data.infinity
        if data.loss.has_link:
            y = data.target
            infinity += 0.0 if offset is None else float(np.abs(offset).max())
        else:
            values, offset = data.less_offset(data.y), None
            if self._separate:
                centre, rows, cols, y = decompose(values)
                spread = float(max(values.max() - centre, centre - values.min()))
            else:
                centre = float(np.nanmean(values))
                spread = float(np.abs(y := np.nan_to_num(values - centre)).max())
            scale = math.ldexp(1.0, math.frexp(spread)[1])
            y /= scale
        if self._separate:
            self._raw_effects = rows / scale, cols / scale
        down, across = data.knot_factors(settings.standardize)
        weights, loss = (
            None if self._separate else data.prior_weights,
            data.loss.scaled(1 / scale),
        )
        rounding = 16 * EPS * (spread + abs(centre)) / scale
        self._units = Units(centre, scale, rounding)
        self._problem = Problem(
            y,
            weights,
            down,
            across,
            accuracy,
            loss,
            rounding,
            infinity,
            data.terms,
            data.structure,
            settings.along.startswith("lam_edges"),
            offset,
        )
        self._saturated = Saturated(self._problem, free or (False, False))
        self._solver = self._saturated.rest and Solver(self._saturated.rest, settings.solver)
        self._unit = data.n_observed / scale  # the engines' penalty for a lambda of 1
        self._joiners: dict[tuple[float, float], Joiner] = {}

    def lambda_max(self, others: Penalty) -> float:
        return self._solver.lambda_max(self._inner(others)) / self._unit if self._solver else 0.0

    def remember(self, point: Point) -> None:
        terms = [
            (1.0, point.knots),
            (1.0, point.effects),
            (-self._units.centre, Coefficients.one()),
        ]
        fit = Coefficients.combined(terms[:1] if self._separate else terms)
        if self._solver:
            self._solver.starts[self._inner(point.penalty)] = fit.scaled(1 / self._units.scale)

    def solve_all(self, penalties: list[Penalty]) -> list[Point]:
        """The points for penalties that are sorted by decreasing lambda."""
        inner = [self._inner(penalty) for penalty in penalties]
        solutions = self._solver.solve_all(inner) if self._solver else [_NOTHING] * len(inner)
        return list(map(self._point, penalties, solutions))

    def solve_along(self, others: Penalty, lambdas: Floats) -> Sequence[Point]:
        """The points at decreasing values of `lam`. In the paper's case the fits stay as arrays."""
        if not (self._separate and self._solver and lambdas[0] * self._unit < LARGEST_PENALTY):
            return tuple(self.solve_all([others.at(lam) for lam in lambdas.tolist()]))
        stretches = self._solver.solve_along(Penalty(0.0), lambdas * self._unit)
        points = LazyPoints(self._joiner(others), others, lambdas, stretches)
        # If a stretch's last fit is certified, so are its others. Free main effects are exact.
        ends = (stretch[-1] for stretch in stretches if stretch)
        if others.is_zero and all(map(self._problem.certifies, ends)):
            return points
        return tuple(points)

    def refit(self, point: Point) -> Point:
        if not self._solver:
            return point
        penalty = self._inner(point.penalty)
        refit, done = self._solver.refit(penalty, *self._solver.solve_all([penalty]))
        knots, effects = self._split(refit, point.penalty)
        if self._separate:
            mean, *fitted = point.effects.margins(self._data.shape)
            jumps = (
                self._units.scale * np.diff(piecewise_means(raw, np.ones(len(raw)), steps))
                for raw, steps in zip(self._raw_effects, fitted, strict=True)
            )
            effects = Coefficients.from_margins(mean, *jumps)
        return point._replace(knots=knots, effects=effects, converged=point.converged and done)

    def _inner(self, penalty: Penalty) -> Penalty:
        """The penalty that the solver sees, without the terms that a side is too short to have."""
        if self._separate:
            return Penalty(min(penalty.knots * self._unit, LARGEST_PENALTY))
        ridges = tuple(min(lam * self._data.n_observed, LARGEST_PENALTY) for lam in penalty.ridges)
        inner = self._scaled(penalty).within(self._data.shape)._replace(ridges=ridges)
        inner = inner.at(self._data.structure.knot_penalty(inner.knots))
        if self._problem.along_edges and min(self._data.shape) == 1 and not any(inner.smooth):
            # On a single line the edges are the jumps of its main effect, which is far quicker.
            rows, cols = inner.rows + inner.edges_down, inner.cols + inner.edges_across
            return Penalty(0.0, rows, cols, ridges=ridges)
        return inner

    def _scaled(self, penalty: Penalty) -> Penalty:
        return penalty.mapped(lambda lam: min(lam * self._unit, LARGEST_PENALTY))

    def _point(self, penalty: Penalty, solution: Solution) -> Point:
        if self._separate:
            return self._joiner(penalty).point(penalty, solution)
        fitted, level = self._terms(solution)
        knots, effects = self._split(solution.coefficients, penalty, level)
        gap = float((self._saturated.rest or self._problem).relative_gap(solution))
        deviance, converged = (
            float(solution.deviance * self._units.scale / self._unit),
            gap <= self._problem.accuracy.tol,
        )
        return Point(
            penalty,
            knots,
            effects,
            deviance,
            gap,
            converged,
            1.0,
            solution.df,
            solution.engine,
            fitted,
            self._data.structure.monotone,
            self._data.offset,
        )

    def _joiner(self, penalty: Penalty) -> Joiner:
        if (mains := (penalty.rows, penalty.cols)) not in self._joiners:
            limits = self._problem.least_objective, self._problem.accuracy.tol
            own = self._raw_effects, self._scaled(penalty), self._units
            self._joiners[mains] = Joiner(*own, *limits, self._data.offset)
        return self._joiners[mains]

    def _terms(self, solution: Solution) -> tuple[Effects | None, float]:
        """The fitted terms in the data's units, and the constant moved from them to the surface."""
        if (terms := self._data.terms) is None:
            return None, 0.0
        found = solution.effects or Effects(terms, 0 * terms.spreads, np.zeros(len(terms.factors)))
        units = terms.seen(~self._problem.holes) * self._units.scale / terms.spreads
        coefficients = found.coefficients * units
        level = -(coefficients * terms.centres).sum()
        for own in terms.complete(~self._problem.holes):  # any ridge would centre its effects
            level += (mean := coefficients[own].mean())
            coefficients[own] -= mean
        return found._replace(coefficients=coefficients), float(level)

    def _split(
        self, fit: Coefficients, penalty: Penalty, level: float = 0.0
    ) -> tuple[Coefficients, Coefficients]:
        """The engines' coefficients as knots and effects, in the data's units."""
        shape, scale, rest = self._data.shape, self._units.scale, self._saturated.rest
        is_lasso = penalty.is_lasso or (min(shape) == 1 and self._inner(penalty).is_lasso)
        if is_lasso and rest and rest.weights is not None and has_empty_lines(rest.holes):
            by_place = self._settings.standardize or rest.structure.penalty_factors is not None
            fit = interpolate_empty_lines(fit, rest.weights, penalty, by_place, rest.structure)
        mean, *jumps = (fit := self._saturated.restored(fit)).margins(shape)
        return fit.knots(shape).scaled(scale), self._units.effects(mean, jumps, level)
