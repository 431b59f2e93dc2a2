"""The penalty: a lambda for each named term."""

from collections.abc import Callable
from typing import NamedTuple


class Penalty(NamedTuple):
    """Each term is the l1 norm of some differences of the image. Sorting goes by `knots` first."""

    knots: float
    """On the mixed differences. A path varies this one."""
    rows: float = 0.0
    """On the jumps of the row means."""
    cols: float = 0.0
    """On the jumps of the column means."""

    def at(self, knots: float) -> "Penalty":
        """Another point of the same path."""
        return Penalty(knots, *self[1:])

    @property
    def others(self) -> "Penalty":
        """The terms that stay fixed along a path, and so identify it."""
        return self.at(0.0)

    @property
    def is_zero(self) -> bool:
        return not any(self)

    @property
    def bounds(self) -> tuple[float, float, float]:
        """The paper's three terms, for a kernel."""
        return self.knots, self.rows, self.cols

    def mapped(self, change: Callable[[float], float]) -> "Penalty":
        return Penalty(*map(change, self))

    def transposed(self) -> "Penalty":
        return Penalty(self.knots, self.cols, self.rows)
