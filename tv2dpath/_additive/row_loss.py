"""A family's loss on given rows. It owns their targets and weights, which the solver never sees."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .._model.losses.base import Loss
from .._solvers.threads import on_halves
from .chunks import row_chunks, threaded


class State(NamedTuple):
    """The loss at a predictor. Slopes and curvatures are of half the mean deviance, by row."""

    linear: Floats
    slopes: Floats
    curvatures: Floats


@dataclass(frozen=True, eq=False)
class RowLoss:
    family: Loss
    y: Floats
    weights: Floats
    """They sum to 1."""

    @property
    def is_quadratic(self) -> bool:
        return self.family.is_quadratic

    def constant(self) -> float:
        """The best predictor that is the same for all rows."""
        return float(self.family.link(np.array([(self.weights * self.y).sum()]))[0])

    def state(self, linear: Floats) -> State:
        slopes = self._weighted(self.family.slope, linear)
        if self.is_quadratic:
            return State(linear, slopes, self.weights)
        return State(linear, slopes, self._weighted(self.family.curvature, linear))

    def deviances(self, linear: Floats) -> Floats:
        """Each row's part of the mean deviance."""
        return self._weighted(self.family.deviance, linear)

    def information(self, linear: Floats) -> Floats:
        """The expected curvatures."""
        return self.weights * self.family.information(linear)

    def mismatch(self, linear: Floats, slopes: Floats) -> float:
        """The loss's part of the duality gap, which is 0 if the slopes are those at `linear`."""
        return float(self._weighted(self.family.mismatch, linear, slopes / self.weights).sum())

    def _weighted(self, function: Callable[..., Floats], *arrays: Floats) -> Floats:
        """The weights times ``function(y, *arrays)``, in chunks and on two cores."""
        out, chunks = np.empty(len(self.y)), row_chunks(len(self.y))

        def evaluate(half: int) -> None:
            for rows in chunks[half::2]:
                with np.errstate(over="ignore", invalid="ignore"):  # a trial step may go far
                    values = function(self.y[rows], *(array[rows] for array in arrays))
                    np.multiply(self.weights[rows], values, out=out[rows])

        on_halves(threaded(8 * len(out)), evaluate)
        return out
