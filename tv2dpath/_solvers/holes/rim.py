"""What the rest of the image sees of a hole.

A *link* is the difference between a cell and the one above it, and a knot is the difference between
two links side by side. The knots at a hole's corners reach the rest of the image through few
numbers, the hole's *rim*: the ordinary links beside those knots, and for each column the *span*
from the observed cell above a gap to the one below it.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..._maths.compiled import Floats, Ints, Mask, Shape
from ..._maths.masks import corners

Box = tuple[slice, slice]

# A hole's step costs about the square of its rim's size, and a fixed amount besides.
_WORK_PER_HOLE, _WORK_PER_CELL, _LEAST_WORK = 1e5, 10.0, 1e6


class Runs(NamedTuple):
    """The links beside the hole's corners, in reading order. A run of them lies in one row.

    Atom e raises link e and the rest of its run. The first of a run is free, and the others are
    the knots at the links' left ends.
    """

    targets: npt.NDArray[np.uint32]
    """The number of the rim that each link adds to; one past the last for a link that is unseen."""
    ends: Ints
    """The end of each link's run."""
    columns: Ints
    factors: Floats
    """Each atom's penalty factor."""
    width: int
    """A number larger than every entry of `columns`."""


class Rim(NamedTuple):
    """A hole's rim, and the indices that place it in the image."""

    runs: Runs
    links: Ints
    """Flat indices of the runs' links, which are also those of their atoms."""
    inside: Mask
    """Which of those links touch a missing cell."""
    places: Ints
    """For each number of the rim, its link: for a span, the gap's first."""
    is_span: Mask
    groups: Ints
    """For each atom, its stretch of a row and of a column. The rim fixes the sum of each.

    Group 0 holds the stretches that reach the image's border, and so have none.
    """
    cells: Ints
    anchors: Ints
    """For each missing cell, the observed one below its gap, or else the one above."""

    @classmethod
    def of(
        cls, hole: Mask, box: Box, shape: Shape, row_factors: Floats, col_factors: Floats
    ) -> "Rim":
        """The rim of one hole.

        `hole` marks cells within `box`, which has a margin of one where the image allows.
        """
        flat = np.ravel_multi_index(tuple(np.mgrid[box]), shape)
        knots, inside = corners(hole), hole | np.roll(hole, 1, axis=0)
        inside[0] = False
        used = knots | np.roll(knots, -1, axis=1)
        above, below = _nearest_observed(hole), len(hole) - 1 - _nearest_observed(hole[::-1])[::-1]
        bounded = (above >= 0) & (below < len(hole))
        first = ~hole & np.roll(hole & bounded, -1, axis=0)
        places = (used & ~inside) | np.roll(first, 1, axis=0)
        numbers = np.where(places, np.cumsum(places).reshape(hole.shape) - 1, places.sum())
        across = np.arange(hole.shape[1])
        gap_start = np.roll(above, 1, axis=0) + 1
        seen = inside & (gap_start > 0)
        targets = np.where(seen, numbers[gap_start.clip(max=len(hole) - 1), across], numbers)
        starts = np.flatnonzero(~knots[used])
        ends = np.append(starts[1:], used.sum())
        factors = (knots * row_factors[box[0], None] * col_factors[box[1]])[used]
        columns = np.nonzero(used)[1].copy()
        runs = Runs(
            targets[used].astype(np.uint32),
            ends.repeat(ends - starts),
            columns,
            factors,
            len(across),
        )
        groups = np.array([_stretches(hole)[used], _stretches(hole.T).T[used]])
        anchors = flat[np.where(below < len(hole), below, above.clip(0)), across]
        parts = flat[used], inside[used], flat[places], inside[places]
        return cls(runs, *parts, groups, flat[hole], anchors[hole])


def _nearest_observed(hole: Mask) -> Ints:
    """The row of the nearest observed cell at or above each cell, or -1."""
    return np.maximum.accumulate(np.where(hole, -1, np.arange(len(hole))[:, None]), axis=0)


def _stretches(hole: Mask) -> Ints:
    """Number the corners along each row, with a new number after each link outside the hole."""
    inside = np.pad(hole | np.roll(hole, 1, axis=0), ((0, 0), (1, 0)))
    numbers = np.cumsum(~inside).reshape(inside.shape)
    return np.where((numbers == numbers[:, :1]) | (numbers == numbers[:, -1:]), 0, numbers)[:, :-1]


def rims_of(holes: Mask, row_factors: Floats, col_factors: Floats) -> list[Rim]:
    """A rim for each group of touching cells, or none if they would cost more than they save."""
    from scipy import ndimage

    shape = holes.shape[0], holes.shape[1]
    groups, count = ndimage.label(holes, np.ones((3, 3)))
    rims, work = [], count * _WORK_PER_HOLE
    for label, bounds in enumerate(ndimage.find_objects(groups), 1):
        rows, cols = (
            slice(max(at.start - 1, 0), min(at.stop + 1, n))
            for at, n in zip(bounds, shape, strict=True)
        )
        rims.append(
            Rim.of(groups[rows, cols] == label, (rows, cols), shape, row_factors, col_factors)
        )
        work += len(rims[-1].places) ** 2
        if work > max(_WORK_PER_CELL * holes.size, _LEAST_WORK):
            return []
    return rims
