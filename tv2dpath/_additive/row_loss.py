"""A family's loss on given rows. It owns their targets, weights and offsets."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._maths.compiled import Floats
from .._model.losses.base import Loss
from .._solvers.threads import on_halves
from .chunks import row_chunks, threaded

# Where a robust loss is straight, Newton's steps take this much of the curvature of the parabola
# that lies above it. With more than half, a step cannot raise the loss.
_FAR_CURVATURE = 0.6
_LEAST_INSIDE = 0.05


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
    offset: Floats | None = None
    """Added to every predictor that it is given."""

    @property
    def is_quadratic(self) -> bool:
        return self.family.is_quadratic

    @property
    def dispersion(self) -> float | None:
        """As `scores.dispersion` would estimate it, if the loss knows it."""
        return None

    def departures(self) -> Floats:
        """How far each row's target lies above the constant fit."""
        return self.state(np.full(len(self.y), self.constant())).slopes

    def event_worths(self) -> list[float]:
        """For each limit of the mean, how hard a typical row that is not there pulls the fit."""
        worths = []
        for limit in self.family.limits:
            if (is_event := self.y != limit).any() and not is_event.all():
                level = np.full(len(self.y), self.constant())
                eventless = replace(self, y=np.full(len(self.y), limit))
                pulls = np.abs(self.state(level).slopes - eventless.state(level).slopes)
                worths.append(float(np.median(pulls[is_event])))
        return worths

    def assumed_curvature(self, move: Floats, curvatures: Floats) -> float:
        """Along a move of the predictor, by the Gram matrix of these curvatures."""
        return float(np.einsum("i,i,i", move, move, curvatures))

    def constant(self) -> float:
        """The best predictor that is the same for all rows."""
        start = float(self.family.link(np.array([(self.weights * self.y).sum()]))[0])
        if self.offset is None and not self.family.is_robust:
            return start
        start -= 0.0 if self.offset is None else float(self.weights @ self.offset)

        def slope(level: float) -> float:
            return float(self._weighted("slope", np.full(len(self.y), level)).sum())

        reach = 1.0 if self.family.has_link else float(np.ptp(self.y)) or 1.0
        while slope(start - reach) < 0 or slope(start + reach) > 0:
            reach *= 2
        return float(
            brentq(slope, start - reach, start + reach, xtol=1e-300, maxiter=500, disp=False)
        )

    def state(self, linear: Floats) -> State:
        slopes = self._weighted("slope", linear)
        if self.is_quadratic:
            return State(linear, slopes, self.weights)
        return State(linear, slopes, self._weighted("curvature", linear, damping=_FAR_CURVATURE))

    def means(self, linear: Floats) -> Floats:
        return self.family.mean(self._shifted(linear))

    def deviances(self, linear: Floats) -> Floats:
        """Each row's part of the mean deviance."""
        return self._weighted("deviance", linear)

    def information(self, linear: Floats) -> Floats:
        """The expected curvatures. A robust loss has none beyond its cutoff."""
        information = self.weights * self.family.information(self._shifted(linear))
        if self.family.is_robust:
            information *= max(self._weighted("curvature", linear, damping=0).sum(), _LEAST_INSIDE)
        return information

    def mismatch(self, linear: Floats, slopes: Floats) -> float:
        """The loss's part of the duality gap, which is 0 if the slopes are those at `linear`."""
        return float(np.abs(self._weighted("mismatch", linear, slopes / self.weights)).sum())

    def _shifted(self, linear: Floats) -> Floats:
        return linear if self.offset is None else linear + self.offset

    def _weighted(self, method: str, linear: Floats, *arrays: Floats, **options: float) -> Floats:
        """The weights times what that method of the family gives, in chunks and on two cores."""
        out, chunks = np.empty(len(self.y)), row_chunks(len(self.y))
        arrays = self.y, self._shifted(linear), *arrays

        def evaluate(half: int) -> None:
            for rows in chunks[half::2]:
                function = getattr(self.family.of_cells(rows), method)
                with np.errstate(over="ignore", invalid="ignore"):  # a trial step may go far
                    values = function(*(array[rows] for array in arrays), **options)
                    np.multiply(self.weights[rows], values, out=out[rows])

        on_halves(threaded(8 * len(out)), evaluate)
        return out
