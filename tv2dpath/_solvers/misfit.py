"""The problem as the engines for any loss see it: ``sum(mass * deviance) / 2`` plus the penalty."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._maths.anova import match_margins
from .._maths.basis import Coefficients
from .._maths.compiled import Floats, Mask, Shape
from .._model.losses import Huber, Loss
from .problem import ROUNDING, Problem, Solution

_AT_LIMIT = 0.05  # of the half count that a cell at a limit starts from
_NEAR_LIMIT = 1.01  # a dual value this close to its limit is held while others are mended


@dataclass(frozen=True, eq=False)
class Misfit:
    loss: Loss
    target: Floats
    """Zero in the holes. Measurements are centred, and of order one."""
    mass: Floats
    row_factors: Floats
    col_factors: Floats
    """On the knots' penalties, as in `Problem`."""

    @property
    def shape(self) -> Shape:
        return self.target.shape[0], self.target.shape[1]

    @cached_property
    def atoms(self) -> Problem:
        """For the penalties on the atoms."""
        return Problem(self.target, self.mass, self.row_factors, self.col_factors)

    @cached_property
    def holes(self) -> Mask:
        return self.mass == 0

    @cached_property
    def start(self) -> Floats:
        """Close to the data, and additive in the holes."""
        f = self.loss.start(self.target, self.mass)
        if not self.holes.any():
            return f
        weights, level = self.curvature(f), f[~self.holes].mean()
        pull = weights * (f - level)
        down, across = match_margins(weights, pull.sum(axis=1), pull.sum(axis=0))
        return np.where(self.holes, level + down[:, None] + across, f)

    @cached_property
    def _least_objective(self) -> float:
        """An objective that vanishes is measured against the data's size.

        A cell at a limit of the mean, such as a count of 0, is only fitted exactly at infinity.
        """
        at_limit = np.isin(self.target, self.loss.limits)
        shares = ROUNDING * (1 + self.start**2) + _AT_LIMIT * at_limit
        return float((self.curvature(self.start) * shares).sum())

    def without(self, cells: Mask) -> "Misfit":
        return replace(self, target=self.target * ~cells, mass=self.mass * ~cells)

    def deviance(self, f: Floats) -> float:
        return self._total(self.loss.deviance(self.target, f))

    def pull(self, f: Floats) -> Floats:
        return self.mass * self.loss.slope(self.target, f)

    def curvature(self, f: Floats, damping: float = 1.0) -> Floats:
        return self.mass * self.loss.curvature(self.target, f, damping)

    def held(self, f: Floats, theta: Floats) -> tuple[Mask, Floats]:
        """The cells in which a dual point has no freedom, and the values that it must take there.

        They are the holes, and under Huber's loss the cells beyond the cutoff or close to it.
        """
        if not isinstance(self.loss, Huber):
            return self.holes, np.zeros(self.shape)
        straight = self.curvature(f, 0.0) == 0
        held = straight | (np.abs(theta) * _NEAR_LIMIT > self.mass * self.loss.cutoff)
        return held, np.where(straight, self.pull(f), self.possible(theta))

    def possible(self, theta: Floats) -> Floats:
        """The nearest image that is the pull of some fit. It is zero in the holes."""
        return self.mass * self._possible_slope(theta)

    def mismatch(self, f: Floats, theta: Floats) -> float:
        """The loss's share of the duality gap, for a `theta` that the penalty allows.

        Whatever part of theta no fit could pull with is charged as if the minimiser lay the
        fit's whole range away, in that cell and in the worse direction.
        """
        slope = self._possible_slope(theta)
        remainder = float(np.abs(theta - self.mass * slope).sum())
        return self._total(self.loss.mismatch(self.target, f, slope)) + remainder * self.reach(f)

    def reach(self, f: Floats) -> float:
        return float(max(np.ptp(f), self._spread))

    def allowed_gap(self, objective: float, tol: float) -> float:
        return tol * max(objective, self._least_objective)

    def certifies(self, solution: Solution, tol: float) -> bool:
        return solution.gap <= self.allowed_gap(solution.objective, tol)

    def flat(self) -> Coefficients:
        """A constant image near the best one."""
        level = np.average(self.start, weights=self.curvature(self.start))
        return Coefficients.combined([(float(level), Coefficients.one())])

    @cached_property
    def _spread(self) -> float:
        return float(np.ptp(self.start))

    def _possible_slope(self, theta: Floats) -> Floats:
        return self.loss.possible(self.target, theta / (self.mass + self.holes))

    def _total(self, cells: Floats) -> float:
        return float(np.einsum("jk,jk->", self.mass, cells))
