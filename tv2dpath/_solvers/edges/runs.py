"""An image with a fit's pattern of zeros, where the knots are few.

The regions are then thin strips with a tie at nearly every cell, and slow to level. But between
two knots a first difference is constant: the vertical one along a row, and the horizontal one down
a column. These *runs* are few, and only the knots tie them, so their levels are solved instead.
"""

from typing import NamedTuple

import numpy as np

from ..._maths.basis import integrate_columns
from ..._maths.compiled import Floats, Ints, Mask
from .regions import meet_ties

_MOST_STEPS = 2000


class _Runs(NamedTuple):
    """The runs along the rows of an array of first differences, in reading order."""

    lines: Ints
    places: Ints
    """The row and the column of each run's first entry."""
    lengths: Ints
    give: Floats
    """Each run's inverse length, or 0 if it has a zero entry, which fixes its level."""

    @classmethod
    def between(cls, knots: Mask, zero: Mask) -> "_Runs":
        starts = np.flatnonzero(np.pad(knots, ((0, 0), (1, 0)), constant_values=True))
        lengths = np.diff(starts, append=zero.size)
        free = ~np.logical_or.reduceat(zero.ravel(), starts)
        return cls(*np.divmod(starts, zero.shape[1]), lengths, free / lengths)


def levelled(z: Floats, g: Floats, down: bool, across: bool, weights: Floats, met: float) -> Floats:
    """The image with the knots and zeros of z and the zeros of g whose differences are nearest.

    The flags say which first differences are penalised. Others are zero only by chance.
    """
    guess = _integrated(np.zeros(g.shape[1]), z)
    guess += np.einsum("jk,jk->k", weights, g - guess) / weights.sum(axis=0)
    knots = z[:, 1:] != z[:, :-1]
    rows = _Runs.between(knots, (z == 0) & down)
    cols = _Runs.between(knots.T, (g[:, 1:] == g[:, :-1]).T & across)
    steps = guess[cols.places, cols.lines + 1] - guess[cols.places, cols.lines]
    give, count = np.append(rows.give, cols.give), len(rows.give)
    levels = np.append(z[rows.lines, rows.places], steps) * (give > 0)

    # At a knot, the vertical difference jumps by as much as the horizontal one.
    right, below = np.flatnonzero(rows.places), np.flatnonzero(cols.places)
    below = count + below[np.argsort(cols.places[below], kind="stable")]
    meet_ties(levels, give, np.stack([right, right - 1, below, below - 1], 1), _MOST_STEPS, met)

    top = np.cumsum(np.append(0.0, levels[count:][cols.places == 0]))
    image = _integrated(top, np.repeat(levels[:count], rows.lengths).reshape(z.shape))
    return image + np.einsum("jk,jk->", weights, guess - image) / weights.sum()


def _integrated(top: Floats, z: Floats) -> Floats:
    """The image with this first row and these vertical differences."""
    integrate_columns(image := np.vstack([top, z]))
    image += top - image[0]
    return image
