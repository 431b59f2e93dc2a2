"""The problem as the engines see it, and the form of their answers.

They minimise ``sum(w d(y, f)) / 2 + sum(P |B|)``, plus any penalties on edges and trends. B holds
the coefficients of f (see `basis`), and P their penalties. With terms, the loss is taken at f plus
those, and half of each factor's ridge times its squared effects is added.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._maths.anova import match_margins
from .._maths.basis import Coefficients, correlate, synthesise
from .._maths.compiled import Floats, Ints, Mask, Shape
from .._model.losses.base import Loss
from .._model.losses.measurements import Gaussian
from .._model.penalty import Penalty
from .._model.structure import PLAIN, Structure
from .._model.terms import Effects, Terms

# Floors on the objective, as fractions of the data's sum of squares.
_ROUNDING, _ROUNDING_WITH_TERMS = 1e-15, 1e-11
# A cell at a limit of the mean adds this fraction of its starting half count to the floor.
_AT_LIMIT = 0.05
# A dual value within this ratio of its limit stays fixed while others are repaired.
_NEAR_LIMIT = 1.01


class Accuracy(NamedTuple):
    """What a fit must achieve. One that only has to be scored needs the gap alone."""

    tol: float = 1e-6
    """The duality gap to reach, relative to the objective."""
    in_holes: bool = True
    """Whether the gap covers the imputed values, and not only the observed cells."""
    exact_zeros: bool = True
    """Whether the zero differences are exactly zero, and not only small."""
    df: bool = True
    """Whether its degrees of freedom are wanted."""
    smoothed: bool = False
    """Whether the interior-point method holds its barrier at `tol` times half the deviance.

    That rounds off the penalty's corners. A nearby fit then takes a few steps, and a score is
    smooth in the lambdas.
    """


class Solution(NamedTuple):
    """An engine's fit, with the duality gap that certifies it."""

    coefficients: Coefficients
    deviance: float
    objective: float
    gap: float
    """The objective less a lower bound on its minimum."""
    dual: Floats | None = None
    """With weights, the dual point behind the gap."""
    df: float | None = None
    """The degrees of freedom, if the count of coefficients does not give them."""
    engine: str = ""
    effects: Effects | None = None
    """The terms' effects, as coefficients of the design that the engines use."""


class Start(NamedTuple):
    """A warm start."""

    terms: list[tuple[float, Coefficients]]
    """A linear combination of earlier solutions, as (weight, solution). The nearest comes first."""
    shrink: float
    """Scales their dual point, from their penalty down to this one."""
    dual: Floats | None = None
    """Their dual point. By default it is their weighted residuals."""

    @property
    def nearest(self) -> Coefficients:
        return self.terms[0][1]

    def transposed(self, shape: Shape) -> "Start":
        terms = [(factor, known.transposed(shape)) for factor, known in self.terms]
        return Start(terms, self.shrink, None if self.dual is None else self.dual.T)


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, weights, loss and penalty factors of a fit: everything but its lambdas."""

    y: Floats
    """Zero in the holes. Under the identity link it is centred, and of order one."""
    weights: Floats | None
    """The prior weights. None is the paper's case: least squares on the interactions alone, for
    which the engines leave the first row and column of B at zero."""
    row_factors: Floats
    col_factors: Floats
    """The penalty on knot (a, b) is ``penalty.knots * row_factors[a] * col_factors[b]``."""
    accuracy: Accuracy = Accuracy()
    loss: Loss = Gaussian()
    rounding: float = 0.0
    """The data's rounding error."""
    infinity: float = np.inf
    """A linear predictor of this size stands for an infinite one."""
    terms: Terms | None = None
    structure: Structure = PLAIN
    along_edges: bool = False
    """Whether it is solved along a path in the penalty on edges."""
    offset: Floats | None = None
    """The loss is taken at f plus this. Under the identity link it is taken off y instead."""

    @cached_property
    def knot_factors(self) -> Floats:
        return np.asarray(self.structure.all_factors(self.row_factors, self.col_factors))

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

    @cached_property
    def holes(self) -> Mask:
        return self.weigh(np.ones(self.shape)) == 0

    @cached_property
    def start(self) -> Floats:
        """A starting linear predictor: close to the data, and additive in the holes."""
        f = self.loss.start(self.y, self.weigh(np.ones(self.shape)))
        f = f if self.offset is None else f - self.offset
        if not self.holes.any():
            return f
        weights, level = self.curvature(f), f[~self.holes].mean()
        weighted = weights * (f - level)
        down, across = match_margins(weights, weighted.sum(axis=1), weighted.sum(axis=0))
        return np.where(self.holes, level + down[:, None] + across, f)

    @cached_property
    def is_nearly_linear(self) -> bool:
        return self.weights is not None and self.loss.is_nearly_linear(self.y[~self.holes])

    def transposed(self) -> "Problem":
        weights = None if self.weights is None else self.weights.T.copy()
        return Problem(self.y.T.copy(), weights, self.col_factors, self.row_factors, self.accuracy)

    def without(self, cells: Mask) -> "Problem":
        return replace(self, y=self.y * ~cells, weights=self.weigh(np.where(cells, 0.0, 1.0)))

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

    def deviance(self, f: Floats) -> float:
        return float(self.weigh(self.loss.deviance(self.y, self._linear(f))).sum())

    def gradient(self, f: Floats) -> Floats:
        """The gradient of the log-likelihood: for least squares, the weighted residuals."""
        return self.weigh(self.loss.slope(self.y, self._linear(f)))

    def curvature(self, f: Floats, damping: float = 1.0) -> Floats:
        return self.weigh(self.loss.curvature(self.y, self._linear(f), damping))

    def held(self, f: Floats, theta: Floats) -> tuple[Mask, Floats]:
        """The cells in which a dual point has no freedom, and the values that it must take there.

        They are the holes, and the cells in which the loss is straight or nearly so.
        """
        if (limit := self.loss.slope_limit) is None:
            return self.holes, np.zeros(self.shape)
        straight = self.curvature(f, 0.0) == 0
        held = straight | (np.abs(theta) * _NEAR_LIMIT > self.weigh(limit))
        return held, np.where(straight, self.gradient(f), self.possible(theta))

    def possible(self, theta: Floats) -> Floats:
        """The nearest image that is the gradient at some fit. It is zero in the holes."""
        return self.weigh(self._possible_slope(theta))

    def mismatch(self, f: Floats, theta: Floats) -> float:
        """The loss's share of the duality gap, for a `theta` that the penalty allows.

        Whatever part of theta is no fit's gradient is charged as if the minimiser lay the fit's
        whole range away, in that cell and in the worse direction.
        """
        slope = self._possible_slope(theta)
        remainder = float(np.abs(theta - self.weigh(slope)).sum()) * self.reach(f)
        return (
            float(self.weigh(self.loss.mismatch(self.y, self._linear(f), slope)).sum()) + remainder
        )

    def reach(self, f: Floats) -> float:
        """The range of the fit or of the starting values, whichever is larger."""
        return float(max(np.ptp(f), np.ptp(self.start)))

    def relative_gap(self, solution: Solution) -> float:
        return max(solution.gap, 0.0) and solution.gap / max(
            solution.objective, self.least_objective
        )

    def allowed_gap(self, objective: float) -> float:
        return self.accuracy.tol * max(objective, self.least_objective)

    def certifies(self, solution: Solution, leeway: float = 1.0) -> bool:
        return solution.gap <= leeway * self.allowed_gap(solution.objective)

    @cached_property
    def least_objective(self) -> float:
        """The floor on the objective in the relative gap, which goes by the size of the data.

        A cell at a limit of the mean, such as a count of 0, is only fitted exactly at infinity.
        """
        if self.loss.is_quadratic:
            rounding = _ROUNDING_WITH_TERMS if self.terms else _ROUNDING
            return rounding * (self.total_squares + self.y.size * (self.weights is not None))
        shares = _ROUNDING * (1 + self.start**2) + _AT_LIMIT * np.isin(self.y, self.loss.limits)
        return float((self.curvature(self.start) * shares).sum())

    @cached_property
    def _divisors(self) -> Floats:
        return self.weigh(np.ones(self.shape)) + self.holes

    def _linear(self, f: Floats) -> Floats:
        return f if self.offset is None else f + self.offset

    def _possible_slope(self, theta: Floats) -> Floats:
        return self.loss.possible(self.y, theta / self._divisors)
