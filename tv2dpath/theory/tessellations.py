"""Rectangular tessellations: a rectangle around each knot, together covering the grid."""

import itertools
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Ints, Shape

_Box = tuple[int, int, int, int]
_MOST_CANDIDATES = 200_000  # candidate rectangles in the integer programme


def checked_knots(shape: Shape, knots: Any) -> Ints:
    """Distinct ``(row, col)`` pairs on the grid, as an array."""
    if checks.is_frame(knots):
        knots = knots[["row", "col"]]
    places = checks.real_array(knots if hasattr(knots, "shape") else list(knots), "knots")
    if places.size == 0:
        return np.zeros((0, 2), dtype=np.int64)
    if places.ndim != 2 or places.shape[1] != 2 or (places != np.round(places)).any():
        raise ValueError("knots must be a sequence of (row, col) pairs of integers")
    for place in places[((places < 1) | (places >= shape)).any(axis=1)]:
        raise ValueError(
            f"knot ({place[0]:g}, {place[1]:g}) is off the grid: rows run from 1 to "
            f"{shape[0] - 1}, and columns from 1 to {shape[1] - 1}"
        )
    if len(np.unique(places, axis=0)) < len(places):
        raise ValueError("knots holds the same place twice")
    return places.astype(np.int64)


def tessellation(shape: Shape, knots: Any) -> Ints:
    """A row ``(top, bottom, left, right)`` per knot, with the edges included.

    The rectangles cover the knot grid [1, n1 - 1] x [1, n2 - 1]. They share no interior point,
    and each has its knot strictly inside. They come from cuts half-way between knots. Where
    no straight cut separates the knots, an integer programme finds the rectangles.

    Parameters
    ----------
    shape
        The image's rows and columns.
    knots
        ``(row, col)`` pairs, or the table from `Fit.knots`.

    Returns
    -------
    ndarray
        Of shape (knots, 4).

    Examples
    --------
    >>> tessellation((12, 9), [(3, 4), (9, 4)]).tolist()
    [[1, 6, 1, 8], [6, 11, 1, 8]]
    """
    n1, n2 = shape = checks.image_shape(shape)
    places = checked_knots(shape, knots)
    none = "no rectangular tessellation exists:"
    if len(places) == 0:
        raise ValueError(f"{none} the knot set is empty")
    taken = set(map(tuple, places.tolist()))
    for row, col in places.tolist():
        if row in (1, n1 - 1) or col in (1, n2 - 1):
            raise ValueError(f"{none} knot ({row}, {col}) lies on the border of the knot grid")
        for other in ((row, col + 1), (row + 1, col - 1), (row + 1, col), (row + 1, col + 1)):
            if other in taken:
                raise ValueError(f"{none} knots ({row}, {col}) and {other} are neighbours")
    boxes = np.zeros((len(places), 4), dtype=np.int64)
    regions = [(np.arange(len(places)), (1, n1 - 1, 1, n2 - 1))]
    while regions:
        members, box = regions.pop()
        if len(members) == 1:
            boxes[members] = box
        elif (cut := _cut(places[members], box)) is None:
            boxes[members] = _interlocked(places[members], box)
        else:
            axis, line = cut
            before = places[members, axis] < line
            for side, edge in ((before, 2 * axis + 1), (~before, 2 * axis)):
                top, bottom, left, right = (line if i == edge else box[i] for i in range(4))
                regions.append((members[side], (top, bottom, left, right)))
    return boxes


def _cut(places: Ints, box: _Box) -> tuple[int, int] | None:
    """The axis and the line that halve the widest gap between knots, if any gap has room."""
    options = []
    for axis in (0, 1):
        lines = np.unique(places[:, axis])
        middle = (box[2 * axis] + box[2 * axis + 1]) / 2
        for low, high in itertools.pairwise(lines.tolist()):
            if high - low >= 2:
                options.append(
                    (high - low, -abs((low + high) / 2 - middle), axis, (low + high) // 2)
                )
    return max(options)[2:] if options else None


def _interlocked(places: Ints, box: _Box) -> Ints:
    """Rectangles for knots that no straight cut separates, by an integer programme.

    It chooses among all rectangles that hold just one knot. With no cut, the knots are dense.
    """
    from scipy import optimize, sparse

    lines = [
        np.union1d(places[:, axis, None] + [-1, 0, 1], box[2 * axis : 2 * axis + 2])
        for axis in (0, 1)
    ]
    cores = np.column_stack(
        [places[:, 0] - 1, places[:, 0] + 1, places[:, 1] - 1, places[:, 1] + 1]
    )
    owners, candidates = [], []
    for owner, (row, col) in enumerate(places):
        others = np.delete(cores, owner, axis=0)
        for top, bottom in itertools.product(lines[0][lines[0] < row], lines[0][lines[0] > row]):
            beside = others[(others[:, 0] < bottom) & (others[:, 1] > top)]
            leftmost = beside[beside[:, 2] < col, 3].max(initial=box[2])
            rightmost = beside[beside[:, 3] > col, 2].min(initial=box[3])
            for left in lines[1][(leftmost <= lines[1]) & (lines[1] < col)]:
                for right in lines[1][(col < lines[1]) & (lines[1] <= rightmost)]:
                    owners.append(owner)
                    candidates.append((top, bottom, left, right))
        if len(candidates) > _MOST_CANDIDATES:
            raise ValueError(f"{len(places)} interlocking knots are too many to tessellate")
    edges = np.array(candidates)

    def incidence(down: Any, across: Any) -> Any:
        rows = (edges[:, 0] <= down[:, None]) & (down[:, None] <= edges[:, 1])
        cols = (edges[:, 2] <= across[:, None]) & (across[:, None] <= edges[:, 3])
        return sparse.vstack([sparse.csr_array(row & cols, dtype=float) for row in rows])

    points = [np.union1d(line, line[:-1] + 1) for line in lines]
    ownership = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    result = optimize.milp(
        np.zeros(len(edges)),
        integrality=1,
        bounds=optimize.Bounds(0, 1),
        constraints=[
            optimize.LinearConstraint(ownership, 1, 1),
            optimize.LinearConstraint(incidence(*(line[:-1] + 0.5 for line in lines)), 0, 1),
            optimize.LinearConstraint(incidence(*points), 1, np.inf),
        ],
    )
    if result.x is None:
        raise ValueError(
            f"no rectangular tessellation was found around the knots {places.tolist()}"
        )
    chosen: Ints = edges[result.x > 0.5]
    return chosen
