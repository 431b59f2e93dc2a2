"""Rows and columns of counts that are all zero, or all successes.

If such a line's effect is free, the best effect is infinite, and in that limit the line costs
nothing whatever its interactions are. So it is solved as a hole, and then moved to the limit.
"""

from typing import NamedTuple

import numpy as np

from .._maths.basis import Coefficients, synthesise
from .._maths.compiled import Floats, Mask
from .._solvers.problem import Problem


class _Lines(NamedTuple):
    """Some rows or columns whose cells all lie at the same limit of the mean."""

    axis: int
    """0 for rows, and 1 for columns."""
    which: Mask
    sign: int
    """-1 for lines at the lower limit, and 1 for those at the upper limit."""


class Saturated:
    """Sets aside the lines at a limit of the mean before solving, and restores them afterwards."""

    def __init__(self, problem: Problem, free: tuple[bool, bool]) -> None:
        self._infinity, self._shape = problem.infinity, problem.shape
        self._lines: list[_Lines] = []
        self.whole = 0
        """The sign of the limit, if every cell lies at it."""
        self.rest: Problem | None = problem
        """What is left to solve, if anything."""
        if not problem.loss.has_link:
            return
        left = ~problem.holes
        sides = [
            (sign, problem.y == limit)
            for sign, limit in zip((-1, 1), problem.loss.limits, strict=True)
        ]
        for sign, at_limit in sides:
            self.whole += sign * bool(at_limit[left].all())
        found = not self.whole
        while found:  # setting a row aside can leave a column with successes only
            found = False
            for axis in np.flatnonzero(free).tolist():
                for sign, at_limit in sides:
                    which = left.any(axis=1 - axis) & (at_limit | ~left).all(axis=1 - axis)
                    if which.any():
                        self._lines.append(_Lines(axis, which, sign))
                        left, found = left & ~np.expand_dims(which, 1 - axis), True
        if self.whole or not left.any():
            self.rest = None
        elif self._lines:
            self.rest = problem.without(~left)

    def restored(self, fit: Coefficients) -> Coefficients:
        if self.whole:
            return Coefficients.one().scaled(self.whole * self._infinity)
        if not self._lines:
            return fit
        image = synthesise(fit, self._shape)
        shifts: list[Floats] = [np.zeros(length) for length in self._shape]
        for axis, which, sign in reversed(self._lines):
            now = image + shifts[0][:, None] + shifts[1]
            shifts[axis][which] += sign * (self._infinity - (sign * now).min(axis=1 - axis)[which])
        level = shifts[0].mean() + shifts[1].mean()
        moves = Coefficients.from_margins(level, np.diff(shifts[0]), np.diff(shifts[1]))
        return Coefficients.combined([(1.0, fit), (1.0, moves)])
