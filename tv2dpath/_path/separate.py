"""Points in the paper's case, where the knots and the main effects are solved apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._maths.basis import Coefficients
from .._maths.compiled import Floats
from .._model.penalty import Penalty
from .._solvers.problem import Solution
from .point import Point


class Joiner(NamedTuple):
    """All that makes a point, in the data's units, of a solution for the knots."""

    solved: Solution
    """For the main effects."""
    effects: Coefficients
    scale: float
    cells: int
    least_objective: float
    tol: float

    def point(self, penalty: Penalty, knots: Solution) -> Point:
        fit, deviance, objective, gap, *_ = knots
        objective = max(objective + self.solved.objective, self.least_objective)
        gap = float(max(gap + self.solved.gap, 0.0) and (gap + self.solved.gap) / objective)
        deviance = float((deviance + self.solved.deviance) * self.scale**2 / self.cells)
        facts = deviance, gap, gap <= self.tol, 1.0, knots.df, knots.engine
        return Point(penalty, fit.scaled(self.scale), self.effects, *facts)


class LazyPoints(Sequence[Point]):
    """A path that stays as the engines gave it, in stretches, until its fits are asked for."""

    def __init__(
        self, joiner: Joiner, others: Penalty, lambdas: Floats, stretches: list[Sequence[Solution]]
    ) -> None:
        self._joiner, self._others, self._lambdas = joiner, others, lambdas
        self._places = [(stretch, i) for stretch in stretches for i in range(len(stretch))]
        self._made: dict[int, Point] = {}

    def __len__(self) -> int:
        return len(self._lambdas)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[i] for i in range(len(self))[index])
        if (index := range(len(self))[index]) not in self._made:
            (stretch, i), penalty = (
                self._places[index],
                self._others.at(float(self._lambdas[index])),
            )
            self._made[index] = self._joiner.point(penalty, stretch[i])
        return self._made[index]

    def __reduce__(self) -> Any:
        return tuple, (self[:],)

    @property
    def ends(self) -> list[Point]:
        """The last of each stretch. The others are certified if these are."""
        return [self[k] for k, (stretch, i) in enumerate(self._places) if i == len(stretch) - 1]
