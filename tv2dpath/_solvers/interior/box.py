"""A set of absolute values, as the interior-point method sees them.

Each is ``max of u x - softness u^2 / 2`` over ``|u| <= bound``: a penalty for a softness of 0, and
otherwise Huber's loss. At the optimum, ``x - softness u = rise - fall``, and each of those two
vanishes unless u is at its bound. A constraint on the sign of x lifts one of the bounds.
"""

from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Floats, kernel, reduction_kernel

# A warm start moves u this fraction of the way to its centre, and adds this fraction of a cold
# start's complementary products.
_INWARD, _SPARE = 0.3, 0.01


class Ends(NamedTuple):
    """The range of each u. Where x must have a sign, the other end is too far to be reached."""

    low: Floats
    high: Floats
    centre: Floats
    scale: Floats
    """The distance from the centre to the nearer end."""
    signs: Floats

    @classmethod
    def of(cls, bounds: Floats, signs: Floats, near: float, far: float) -> "Ends":
        """The ranges for `bounds`. A one-sided range is centred at least `near` from its end."""
        scale = np.where(signs == 0, bounds, np.maximum(bounds, near))
        low, high = np.where(signs > 0, -far, -bounds), np.where(signs < 0, far, bounds)
        return cls(low, high, signs * (bounds - scale), scale, signs)

    def parts(self, x: Floats) -> tuple[Floats, Floats]:
        """The rise and the fall that x would be, if it had an allowed sign."""
        x = np.where(self.signs == 0, x, self.signs * np.abs(x))
        return np.maximum(x, 0), np.maximum(-x, 0)


class Box(NamedTuple):
    """A point, or a direction in which to move one."""

    u: Floats
    above: Floats
    """The distance of u from its upper end, kept apart from u for its precision."""
    below: Floats
    rise: Floats
    fall: Floats

    @classmethod
    def centred(cls, x: Floats, ends: Ends) -> "Box":
        """A cold start, with each u at the centre of its range.

        An x of a forbidden sign is left to Newton's steps, like any other infeasibility.
        """
        above, below = ends.high - ends.centre, ends.centre - ends.low
        spare = _mean(ends.scale * np.abs(x)) or 1.0
        rise, fall = ends.parts(x)
        return cls(ends.centre.copy(), above, below, rise + spare / above, fall + spare / below)

    @classmethod
    def near(cls, x: Floats, ends: Ends, shares: Floats, softness: Floats, cold: "Box") -> "Box":
        """An earlier solution, moved off the boundary by a small part of a cold start."""
        earlier = np.clip(shares * ends.scale, ends.low, ends.high)
        u = (1 - _INWARD) * earlier + _INWARD * ends.centre
        above, below, (rise, fall) = ends.high - u, u - ends.low, ends.parts(x - softness * u)
        spare = _SPARE * _mean(np.minimum(cold.rise * cold.above, cold.fall * cold.below))
        return cls(u, above, below, rise + spare / above, fall + spare / below)

    def stiffness(self, softness: Floats) -> Floats:
        """Theta: how fast u follows x."""
        return 1 / (self.rise / self.above + self.fall / self.below + softness)


def _mean(values: Floats) -> float:
    """The mean, or 0 if there are no values, as when every knot is unpenalised."""
    return float(values.mean()) if len(values) else 0.0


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
def complete(box: Box, step: Box, dual: Floats) -> float:
    """Finish the direction for this move of u. Returns the longest step that stays inside."""
    _, above, below, rise, fall = box
    for k in range(len(dual)):  # few arrays to a loop, so that it vectorises
        step.rise[k] += rise[k] * dual[k] / above[k]
    for k in range(len(dual)):
        step.fall[k] -= fall[k] * dual[k] / below[k]
    longest = 1e300
    for k in range(len(dual)):
        step.u[k], step.above[k], step.below[k] = dual[k], -dual[k], dual[k]
        to_an_end = min(above[k] - longest * dual[k], below[k] + longest * dual[k])
        to_zero = min(rise[k] + longest * step.rise[k], fall[k] + longest * step.fall[k])
        if min(to_an_end, to_zero) < 0:
            longest = 1 / max(
                dual[k] / above[k],
                -dual[k] / below[k],
                -step.rise[k] / rise[k],
                -step.fall[k] / fall[k],
            )
    return longest


@kernel
def move(box: Box, step: Box, length: float, kept: float) -> None:
    """A value that the step would take below the share `kept` of itself stops there."""
    for k in range(len(box.u)):
        change = min(max(length * step.u[k], (kept - 1) * box.below[k]), (1 - kept) * box.above[k])
        box.u[k] += change
        box.above[k] -= change
        box.below[k] += change
    for k in range(len(box.u)):
        box.rise[k] = max(box.rise[k] + length * step.rise[k], kept * box.rise[k])
        box.fall[k] = max(box.fall[k] + length * step.fall[k], kept * box.fall[k])


@kernel
def recentre(box: Box, least: float) -> None:
    """Raise each product to `least`. Far below the others, it would block the next step."""
    for k in range(len(box.u)):
        box.rise[k] = max(box.rise[k], least / box.above[k])
        box.fall[k] = max(box.fall[k], least / box.below[k])


@reduction_kernel
def products(box: Box, step: Box, length: float) -> float:
    """The sum of the complementary products after a step."""
    total = 0.0
    for k in range(len(box.u)):
        total += (box.rise[k] + length * step.rise[k]) * (box.above[k] + length * step.above[k])
        total += (box.fall[k] + length * step.fall[k]) * (box.below[k] + length * step.below[k])
    return total
