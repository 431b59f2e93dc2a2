"""The penalty: a lambda for each named term."""

from collections.abc import Callable
from typing import NamedTuple

Pair = tuple[float, float]


class Penalty(NamedTuple):
    """Each term is the l1 norm of some differences of the image. Sorting goes by `knots` first."""

    knots: float
    """On the mixed differences. A path varies this one."""
    rows: float = 0.0
    """On the jumps of the row means."""
    cols: float = 0.0
    """On the jumps of the column means."""
    edges_down: float = 0.0
    edges_across: float = 0.0
    """On first differences, down the columns and along the rows."""
    smooth_down: float = 0.0
    smooth_across: float = 0.0
    """On second differences."""
    factors: tuple[float, ...] = ()
    """Not a norm of differences: on the sum of squares of each factor's effects."""

    def at(self, knots: float) -> "Penalty":
        """Another point of the same path."""
        return tuple.__new__(Penalty, (knots, *self[1:]))  # twice as quick as Penalty(...)

    @property
    def others(self) -> "Penalty":
        """The terms that stay fixed along a path, and so identify it."""
        return tuple.__new__(Penalty, (0.0, *self[1:]))

    @property
    def edges(self) -> Pair:
        return self.edges_down, self.edges_across

    @property
    def smooth(self) -> Pair:
        return self.smooth_down, self.smooth_across

    @property
    def is_zero(self) -> bool:
        return not any(self[:-1])

    @property
    def is_lasso(self) -> bool:
        """Whether it is an l1 norm of the coefficients in `basis`."""
        return not (self.edges_down or self.edges_across or self.smooth_down or self.smooth_across)

    @property
    def free_effects(self) -> tuple[bool, bool]:
        """Whether a whole row, and a whole column, can move at no cost."""
        return (
            not (self.rows or self.edges_down or self.smooth_down),
            not (self.cols or self.edges_across or self.smooth_across),
        )

    @property
    def bounds(self) -> tuple[float, float, float]:
        """The paper's three terms, for a kernel."""
        return self.knots, self.rows, self.cols

    def mapped(self, change: Callable[[float], float]) -> "Penalty":
        *norms, factors = self
        return Penalty._make([*map(change, norms), tuple(map(change, factors))])

    def within(self, shape: tuple[int, int]) -> "Penalty":
        """Without the terms that a side is too short to have."""
        n1, n2 = shape
        present = min(n1, n2) > 1, n1 > 1, n2 > 1, n1 > 1, n2 > 1, n1 > 2, n2 > 2
        return Penalty._make(
            [*(lam * has for lam, has in zip(self[:-1], present, strict=True)), self.factors]
        )

    def transposed(self) -> "Penalty":
        return Penalty(self.knots, self.cols, self.rows, *self.edges[::-1], *self.smooth[::-1])
