"""A set of absolute values, as the interior-point method sees them.

Each is ``max of u x - softness u^2 / 2`` over ``|u| <= bound``: a penalty for a softness of 0, and
otherwise Huber's loss. At the optimum, ``x - softness u = rise - fall``, and each of those two
vanishes unless u is at its bound.
"""

from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Floats, kernel, reduction_kernel

_INWARD, _SPARE = 0.3, 0.01


class Box(NamedTuple):
    """A point, or a direction in which to move one."""

    u: Floats
    above: Floats
    """``bound - u``, kept apart from u for its precision."""
    below: Floats
    rise: Floats
    fall: Floats

    @classmethod
    def centred(cls, x: Floats, bounds: Floats) -> "Box":
        spare = (float(np.mean(bounds * np.abs(x))) or 1.0) / bounds
        rise, fall = np.maximum(x, 0) + spare, np.maximum(-x, 0) + spare
        return cls(np.zeros(len(x)), bounds.copy(), bounds.copy(), rise, fall)

    @classmethod
    def near(
        cls, x: Floats, bounds: Floats, shares: Floats, softness: Floats, cold: "Box"
    ) -> "Box":
        """An earlier solution, moved off the boundary by a small part of a cold start."""
        u = (1 - _INWARD) * shares * bounds
        above, below, excess = bounds - u, bounds + u, x - softness * u
        spare = _SPARE * float(np.mean(np.minimum(cold.rise, cold.fall) * bounds))
        rise, fall = np.maximum(excess, 0) + spare / above, np.maximum(-excess, 0) + spare / below
        return cls(u, above, below, rise, fall)

    def stiffness(self, softness: Floats) -> Floats:
        """Theta: how fast u follows x."""
        return 1 / (self.rise / self.above + self.fall / self.below + softness)


@kernel
def aim(box: Box, centre: float, step: Box, second_order: float, excess: Floats) -> Floats:
    """The shifts of a Newton step towards products of `centre`, for ``excess = x - softness u``.

    `step` holds the last direction, for Mehrotra's correction, and is left half-way to the new one.
    """
    shifts = np.empty(len(excess))
    for k in range(len(excess)):
        up = (centre - second_order * step.rise[k] * step.above[k]) / box.above[k]
        down = (centre - second_order * step.fall[k] * step.below[k]) / box.below[k]
        step.rise[k], step.fall[k] = up - box.rise[k], down - box.fall[k]
        shifts[k] = up - down - excess[k]
    return shifts


@kernel
def complete(box: Box, step: Box, move: Floats) -> float:
    """Finish the direction for this move of u. Returns the longest step that stays inside."""
    fastest = 1e-300
    for k in range(len(move)):
        up, down = move[k] / box.above[k], move[k] / box.below[k]
        step.u[k], step.above[k], step.below[k] = move[k], -move[k], move[k]
        step.rise[k] += box.rise[k] * up
        step.fall[k] -= box.fall[k] * down
        fastest = max(fastest, up, -down, -step.rise[k] / box.rise[k], -step.fall[k] / box.fall[k])
    return 1 / fastest


@reduction_kernel
def products(box: Box, step: Box, length: float) -> float:
    """The sum of the complementary products after a step."""
    total = 0.0
    for k in range(len(box.u)):
        total += (box.rise[k] + length * step.rise[k]) * (box.above[k] + length * step.above[k])
        total += (box.fall[k] + length * step.fall[k]) * (box.below[k] + length * step.below[k])
    return total
