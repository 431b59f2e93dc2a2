"""The problem as the engines see it, and the form of their answers.

The engines minimise ``sum(w (y - f)^2) / 2 + sum(P |B|)``, where B holds the coefficients of f
(see `basis`) and P their penalties. With complete data and equal weights, y holds the
interactions alone and the engines leave the first row and column of B at zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._maths.basis import Coefficients, correlate, synthesise
from .._maths.compiled import Floats, Ints, Shape, inner_kernel
from .._model.penalty import Penalty

ROUNDING = 1e-15
"""Of the data's sum of squares."""
LARGEST_PENALTY = 1e100
"""Far past any effect, and short of overflow."""
AT_TOP = 1 - 1e-12
"""lam_max comes back from the user's units with a rounding error."""


class Solution(NamedTuple):
    coefficients: Coefficients
    deviance: float
    objective: float
    gap: float
    """The objective less a lower bound on its minimum."""
    dual: Floats | None = None
    """With weights, the dual point behind the gap."""
    df: float | None = None
    """Where the count of coefficients does not give it."""


class Effort(NamedTuple):
    iterations: int | None = None
    """A limit below row splitting's own."""
    rough: bool = False
    """Whether the observed cells are all that matter: the gap then leaves the holes aside."""


class Start(NamedTuple):
    """A warm start."""

    terms: list[tuple[float, Coefficients]]
    """A sum of earlier solutions, each with a factor. The nearest comes first."""
    shrink: float
    """Scales their dual point, from their penalty down to this one."""
    dual: Floats | None = None
    """By default, their weighted residuals."""

    @property
    def nearest(self) -> Coefficients:
        return self.terms[0][1]

    def transposed(self, shape: Shape) -> "Start":
        terms = [(factor, known.transposed(shape)) for factor, known in self.terms]
        return Start(terms, self.shrink, None if self.dual is None else self.dual.T)


@dataclass(frozen=True, eq=False)
class Problem:
    y: Floats
    """Centred, of order one, and zero in the holes."""
    weights: Floats | None
    """Of mean one over the observed cells."""
    row_factors: Floats
    col_factors: Floats
    """The penalty on knot (a, b) is ``penalty.knots * row_factors[a] * col_factors[b]``."""

    @property
    def shape(self) -> Shape:
        return self.y.shape[0], self.y.shape[1]

    @cached_property
    def weighted_y(self) -> Floats:
        return self.y if self.weights is None else self.weights * self.y

    @cached_property
    def total_squares(self) -> float:
        return float(np.einsum("jk,jk->", self.weighted_y, self.y))

    @cached_property
    def correlations(self) -> Floats:
        return correlate(self.weighted_y)

    def transposed(self) -> "Problem":
        weights = None if self.weights is None else self.weights.T.copy()
        return Problem(self.y.T.copy(), weights, self.col_factors, self.row_factors)

    def residuals(self, coefficients: Coefficients) -> Floats:
        image = synthesise(coefficients, self.shape)
        return np.subtract(self.y, image, out=image)

    def weigh(self, image: Floats) -> Floats:
        return image if self.weights is None else self.weights * image

    def penalties(self, flat: Ints, penalty: Penalty) -> Floats:
        """P at the given flat indices."""
        rows, cols = np.divmod(flat, self.shape[1])
        knots = penalty.knots * self.row_factors[rows] * self.col_factors[cols]
        return np.where(
            rows > 0, np.where(cols > 0, knots, penalty.rows), penalty.cols * (cols > 0)
        )

    def allowed_gap(self, objective: float, tol: float) -> float:
        """An objective that is all rounding error is measured against the data's size."""
        return tol * max(objective, ROUNDING * self.total_squares)

    def certifies(self, solution: Solution, tol: float) -> bool:
        return solution.gap <= self.allowed_gap(solution.objective, tol)


@inner_kernel
def penalty_at(
    a: int, b: int, row_factors: Floats, col_factors: Floats, penalty: tuple[float, float, float]
) -> float:
    if a > 0 and b > 0:
        return penalty[0] * row_factors[a] * col_factors[b]
    return penalty[1] if a > 0 else penalty[2] if b > 0 else 0.0
