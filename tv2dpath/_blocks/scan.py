"""Candidates for a new rectangle: at each scale, the one where the residuals stand out most."""

import numpy as np

from .._maths.compiled import Floats, Ints, inner_kernel, kernel
from .geometry import Geometry, summed

_CLIMBS = 3  # rounds over the four edges


def candidates(geometry: Geometry, residuals: Floats) -> Ints:
    sides = [np.unique(np.minimum(2 ** np.arange(n.bit_length() + 1), n)) for n in geometry.shape]
    found = np.zeros((len(sides[0]) * len(sides[1]), 4), dtype=np.int64)
    found[:, 1], found[:, 3] = (grid.ravel() for grid in np.meshgrid(*sides))
    _scan(summed(geometry.weights * residuals), geometry.mass, geometry.effects, found)
    return np.unique(found, axis=0)


@inner_kernel
def _gain(table: Floats, mass: Floats, effects: bool, a: int, b: int, c: int, d: int) -> float:
    """A rectangle's gain if there were no others. With effects, it assumes equal weights."""
    total = table[b, d] - table[a, d] - table[b, c] + table[a, c]
    size = mass[b, d] - mass[a, d] - mass[b, c] + mass[a, c]
    if effects:
        size *= (1 - (b - a) / (len(table) - 1)) * (1 - (d - c) / (table.shape[1] - 1))
    else:
        size *= 1 - size / mass[-1, -1]
    return total * total / size if size > 1e-12 * mass[-1, -1] else 0.0


@kernel
def _scan(table: Floats, mass: Floats, effects: bool, found: Ints) -> None:
    """Slide each rectangle in steps of half its sides, and then move its edges freely."""
    n1, n2 = len(table) - 1, table.shape[1] - 1
    for box in found:
        height, width, best = box[1], box[3], 0.0
        down, across = (height + 1) // 2, (width + 1) // 2
        for j in range(0, n1 - height + down, down):
            for k in range(0, n2 - width + across, across):
                a, c = min(j, n1 - height), min(k, n2 - width)
                gain = _gain(table, mass, effects, a, a + height, c, c + width)
                if gain > best:
                    best, box[0], box[1], box[2], box[3] = gain, a, a + height, c, c + width
        for turn in range(4 * _CLIMBS):
            edge = turn % 4
            kept, limit = box[edge], n1 if edge < 2 else n2
            first, last = (box[edge - 1] + 1, limit + 1) if edge % 2 else (0, box[edge + 1])
            for place in range(first, last):
                box[edge] = place
                gain = _gain(table, mass, effects, box[0], box[1], box[2], box[3])
                if gain > best:
                    best, kept = gain, place
            box[edge] = kept
