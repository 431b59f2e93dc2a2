"""A family's loss on given rows. It owns their targets, weights and offsets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._maths.compiled import Floats
from .._model.losses.base import Loss
from .chunks import by_chunk

# Where a robust loss is linear, Newton's steps use this share of the curvature of the parabola
# that lies above it. With more than half, a step cannot raise the loss.
_FAR_CURVATURE = 0.6
_LEAST_INSIDE = 0.05  # a floor on the share of the weight inside a robust loss's cutoff
_ROUNDING = 1e-12  # a smaller change in a log or a logit is rounding error


class State(NamedTuple):
    """A linear predictor, with each row's slope and curvature there.

    `slopes` is the negative gradient of half the mean deviance, and `curvatures` its second
    derivative.
    """

    linear: Floats
    slopes: Floats
    curvatures: Floats


@dataclass(frozen=True, eq=False)
class RowLoss:
    """Half the mean deviance of a family on given rows, as a function of the linear predictor."""

    family: Loss
    y: Floats
    weights: Floats
    """The rows' weights, which sum to 1."""
    offset: Floats | None = None
    """Added to the linear predictor before the loss is evaluated."""

    @property
    def is_quadratic(self) -> bool:
        return self.family.is_quadratic

    @property
    def dispersion(self) -> float | None:
        """The dispersion on the scale of `scores.dispersion`, or None if it must be estimated."""
        return None

    def departures(self) -> Floats:
        """How far each row's target lies above the constant fit."""
        return self.state(np.full(len(self.y), self.constant())).slopes

    def event_worths(self) -> list[float]:
        """For each limit of the mean, the median gradient that one event contributes.

        An event is a row whose target is not at that limit.
        """
        worths = []
        for limit in self.family.limits:
            if (is_event := self.y != limit).any() and not is_event.all():
                level = np.full(len(self.y), self.constant())
                eventless = replace(self, y=np.full(len(self.y), limit))
                pulls = np.abs(self.state(level).slopes - eventless.state(level).slopes)
                worths.append(float(np.median(pulls[is_event])))
        return worths

    def assumed_curvature(self, move: Floats, curvatures: Floats) -> float:
        """The curvature along a move of the predictor that these rows' curvatures imply."""
        return float(np.einsum("i,i,i", move, move, curvatures))

    def curvature_ratio(self, before: State, after: State, curvatures: Floats) -> float:
        """The mean curvature along a step, over the one that these `curvatures` predict."""
        sums = np.array(self._over_rows(partial(self._along, before, after, curvatures)))
        return float(sums[:, 1].sum() / sums[:, 2].sum()) if sums[:, 0].max() > _ROUNDING else 1.0

    def constant(self) -> float:
        """The best predictor that is the same for all rows."""
        start = float(self.family.link(np.array([(self.weights * self.y).sum()]))[0])
        if self.offset is None and not self.family.is_robust:
            return start
        start -= 0.0 if self.offset is None else float(self.weights @ self.offset)

        def slope(level: float) -> float:
            return float(self._weighted(type(self.family).slope, np.full(len(self.y), level)).sum())

        reach = 1.0 if self.family.has_link else float(np.ptp(self.y)) or 1.0
        while slope(start - reach) < 0 or slope(start + reach) > 0:
            reach *= 2
        return float(
            brentq(slope, start - reach, start + reach, xtol=1e-300, maxiter=500, disp=False)
        )

    def state(self, linear: Floats) -> State:
        if self.is_quadratic:
            return State(linear, self._weighted(type(self.family).slope, linear), self.weights)
        derivatives = partial(type(self.family).derivatives, damping=_FAR_CURVATURE)
        return State(linear, *self._all_weighted(derivatives, 2, linear))

    def means(self, linear: Floats) -> Floats:
        return self.family.mean(self._shifted(linear))

    def deviances(self, linear: Floats) -> Floats:
        """Each row's part of the mean deviance."""
        return self._weighted(type(self.family).deviance, linear)

    def information(self, linear: Floats) -> Floats:
        """Each row's Fisher information. A robust loss has none beyond its cutoff."""
        information = self._weighted(lambda family, _, f: family.information(f), linear)
        if self.family.is_robust:
            inside = self._weighted(partial(type(self.family).curvature, damping=0.0), linear)
            information *= max(inside.sum(), _LEAST_INSIDE)
        return information

    def mismatch(self, linear: Floats, slopes: Floats) -> float:
        """The loss's part of the duality gap, which is 0 if the slopes are those at `linear`."""

        def size(family: Loss, y: Floats, f: Floats, slopes: Floats, weights: Floats) -> Floats:
            return np.abs(family.mismatch(y, f, slopes / weights))

        return float(self._weighted(size, linear, slopes, self.weights).sum())

    def _shifted(self, linear: Floats) -> Floats:
        return linear if self.offset is None else linear + self.offset

    def _along(
        self, before: State, after: State, curvatures: Floats, rows: slice
    ) -> tuple[float, float, float]:
        """For these rows: their largest move, its real curvature, and the assumed one."""
        move = after.linear[rows] - before.linear[rows]
        real = np.einsum("i,i", move, before.slopes[rows] - after.slopes[rows])
        largest = np.nan_to_num(np.abs(move).max(), nan=np.inf)
        return largest, real, self.assumed_curvature(move, curvatures[rows])

    def _over_rows(self, function: Callable[[slice], Any]) -> list[Any]:
        return by_chunk(function, len(self.y))

    def _weighted(self, function: Callable[..., Floats], linear: Floats, *arrays: Floats) -> Floats:
        """The weights times ``function(family, y, predictor, *arrays)``."""
        return self._all_weighted(lambda *known: [function(*known)], 1, linear, *arrays)[0]

    def _all_weighted(
        self, function: Callable[..., Any], count: int, linear: Floats, *arrays: Floats
    ) -> list[Floats]:
        """As `_weighted`, for a function that returns `count` arrays."""
        outs = [np.empty(len(self.y)) for _ in range(count)]

        def evaluate(rows: slice) -> None:
            f = linear[rows] if self.offset is None else linear[rows] + self.offset[rows]
            with np.errstate(over="ignore", invalid="ignore"):  # a trial step may go far
                others = (array[rows] for array in arrays)
                found = function(self.family.of_cells(rows), self.y[rows], f, *others)
                for values, out in zip(found, outs, strict=True):
                    np.multiply(self.weights[rows], values, out=out[rows])

        by_chunk(evaluate, len(self.y))
        return outs
