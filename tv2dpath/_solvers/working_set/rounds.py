"""The working set's compiled loop: admit, descend and scan, for as long as all goes plainly."""

from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Ints, kernel
from . import cholesky, scan
from .cholesky import Active, Entrants
from .scan import Bounds, Field, Review, penalty_at

_MOST_TURNS = 20  # for one penalty


class Record(NamedTuple):
    """The active atoms of several solutions, one after another."""

    flat: Ints
    values: Floats
    gradient: Floats
    ends: Ints
    excesses: Floats

    @classmethod
    def allocate(cls, solutions: int, atoms: int) -> "Record":
        flat, ends = (np.empty(count, dtype=np.int64) for count in (solutions * atoms, solutions))
        return cls(flat, np.empty(len(flat)), np.empty(len(flat)), ends, np.empty(solutions))


@kernel
def review(active: Active, size: int, field: Field, bounds: Bounds, entrants: Entrants) -> Review:
    """For a caller that has set the gradient itself."""
    return scan.review(active, size, field, bounds, entrants)


@kernel
def run(
    active: Active,
    size: int,
    field: Field,
    bounds: Bounds,
    entrants: Entrants,
    peaks: int,
    most: int,
    ahead: Floats,
    room: int,
    record: Record,
) -> tuple[int, int, bool, bool, Review]:
    """One round: at most `most` atoms enter, and as many leave. With weights, the caller scans.

    With knot penalties `ahead`, it solves for each of them instead, until a round stalls or would
    take more than `room` atoms. Returns the size, the count of solutions recorded, whether the last
    round admitted any atom and whether its descent arrived, and its review.
    """
    rows, cols, signs, values, gradient, forward, factor = active
    n1, n2 = field.gradient.shape
    solved = used = turns = 0
    while True:
        if solved < len(ahead):
            bounds = ahead[solved], bounds[1], bounds[2]
        for i in range(size):
            bound = penalty_at(rows[i], cols[i], field.row_factors, field.col_factors, bounds)
            forward[i] = gradient[i] - bound * signs[i]
        cholesky.solve_forward(factor, size, forward)
        grown = cholesky.admit(active, size, entrants[: min(peaks, most)], n1, n2, field.weighting)
        admitted, stalled = grown > size, grown == size and turns > 0
        size, arrived = cholesky.descend(active, grown, most)
        found, excess, stationary = 0, 1.0, False
        if field.weighting.equal:
            scan.subtract_fit(field, active, size, bounds[0])
            found, excess, stationary = scan.review(active, size, field, bounds, entrants)
        peaks, turns = min(found, len(entrants)), turns + 1
        if solved < len(ahead) and arrived and found == 0 and stationary:
            for i in range(size):
                record.flat[used + i] = rows[i] * n2 + cols[i]
                record.values[used + i], record.gradient[used + i] = values[i], gradient[i]
            used, turns, stalled = used + size, 0, False
            record.ends[solved], record.excesses[solved] = used, excess
            solved += 1
        if (
            solved == len(ahead)
            or stalled
            or not arrived
            or size + found > room
            or turns > _MOST_TURNS
        ):
            return size, solved, admitted, arrived, (found, excess, stationary)
