"""Points in the paper's case, where the knots and the main effects are solved apart."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._maths.basis import Coefficients
from .._maths.compiled import Floats
from .._model.penalty import Penalty
from .._solvers.no_knots import separate_effects
from .._solvers.problem import Solution
from .point import Point


class Units(NamedTuple):
    """The data are ``centre + scale`` times what the engines see."""

    centre: float
    scale: float
    rounding: float
    """The data's rounding error, as the engines see it."""

    def effects(self, mean: float, jumps: list[Floats], level: float = 0.0) -> Coefficients:
        """The main effects in the data's units, from the engines' mean and jumps.

        `level` is a further constant, already in the data's units.
        """
        jumps = [self.scale * steps * (np.abs(steps) > self.rounding) for steps in jumps]
        return Coefficients.from_margins(self.centre + level + self.scale * mean, *jumps)


@dataclass(frozen=True, eq=False)
class Joiner:
    """Joins a solution for the knots with the main effects, to give a point in the data's units."""

    raw_effects: tuple[Floats, Floats]
    penalty: Penalty
    """The penalty on the main effects, in the engines' units."""
    units: Units
    least_objective: float
    tol: float
    offset: Floats | None

    @cached_property
    def _main_effects(self) -> tuple[Coefficients, Solution]:
        jumps, solved = separate_effects(*self.raw_effects, self.penalty)
        return self.units.effects(0.0, jumps), solved

    def point(self, penalty: Penalty, knots: Solution) -> Point:
        (fit, deviance, objective, gap, *_), (effects, solved) = knots, self._main_effects
        scale, (rows, cols) = self.units.scale, self.raw_effects
        objective = max(objective + solved.objective, self.least_objective)
        gap = float(max(gap + solved.gap, 0.0) and (gap + solved.gap) / objective)
        deviance = float((deviance + solved.deviance) * scale**2 / (len(rows) * len(cols)))
        facts = deviance, gap, gap <= self.tol, 1.0, knots.df, knots.engine
        return Point(penalty, fit.scaled(scale), effects, *facts, offset=self.offset)


class LazyPoints(Sequence[Point]):
    """Certified fits, kept in the engines' form and converted to points when first needed."""

    def __init__(
        self, joiner: Joiner, others: Penalty, lambdas: Floats, stretches: list[Sequence[Solution]]
    ) -> None:
        self._joiner, self._others, self._lambdas = joiner, others, lambdas
        self._stretches, self._starts = stretches, [0, *accumulate(map(len, stretches))]
        self._made: dict[int, Point] = {}

    def __len__(self) -> int:
        return len(self._lambdas)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[i] for i in range(len(self))[index])
        if (index := range(len(self))[index]) not in self._made:
            which = bisect(self._starts, index) - 1
            solution = self._stretches[which][index - self._starts[which]]
            penalty = self._others.at(float(self._lambdas[index]))
            self._made[index] = self._joiner.point(penalty, solution)
        return self._made[index]

    def __reduce__(self) -> Any:
        return tuple, (self[:],)
