"""The working set's compiled loop: admit, descend and scan, for as long as it makes progress."""

from typing import NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Ints, inner_kernel, kernel, outer_kernel, signed
from . import cholesky, scan
from .cholesky import Active, Entrants
from .scan import Bounds, Field, Review, penalty_at

ROUNDING = 1e-13
"""A coefficient this small counts as zero. Tied atoms can stay active with such a value."""

_MOST_TURNS = 20  # the most rounds for one penalty


class Record(NamedTuple):
    """The active atoms of several solutions, one after another."""

    flat: Ints
    values: Floats
    ends: Ints
    """Where each solution's atoms end, after a leading 0."""
    sums: Floats
    """A column for each solution: the penalty's norm, the coefficients' products with the gradient
    and with the data's correlations, and the largest correlation over its penalty."""

    @classmethod
    def allocate(cls, solutions: int, atoms: int) -> "Record":
        flat, ends = np.empty(solutions * atoms, np.int64), np.zeros(solutions + 1, np.int64)
        return cls(flat, np.empty(len(flat)), ends, np.empty((4, solutions)))


@inner_kernel
def _write(active: Active, size: int, field: Field, excess: float, record: Record, at: int) -> None:
    norm = alignment = explained = 0.0
    for i in range(size):
        a, b, value = active.rows[i], active.cols[i], active.values[i]
        value *= abs(value) > ROUNDING
        record.flat[record.ends[at] + i] = a * field.gradient.shape[1] + b
        record.values[record.ends[at] + i] = value
        norm += field.row_factors[a] * field.col_factors[b] * abs(value)
        alignment += active.gradient[i] * value
        explained += field.correlations[a, b] * value
    record.ends[at + 1], sums = record.ends[at] + size, record.sums
    sums[0, at], sums[1, at], sums[2, at], sums[3, at] = norm, alignment, explained, excess


@kernel
def review(active: Active, size: int, field: Field, bounds: Bounds, entrants: Entrants) -> Review:
    """`scan.review`, for a Python caller that has set the gradient itself."""
    return scan.review(active, size, field, bounds, entrants)


@outer_kernel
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
    Without, a round that ends at the solution records it.

    With knot penalties `ahead`, it solves for each of them instead, until a round stalls or would
    take more than `room` atoms. Returns the size, the count of solutions recorded, whether the last
    round admitted any atom and whether its descent reached the minimum, and its review.
    """
    rows, cols, signs, _, gradient, forward, upper = active
    n1, n2 = field.gradient.shape
    solved = turns = signed(0)
    while True:
        if solved < len(ahead):
            bounds = ahead[solved], bounds[1], bounds[2]
        for i in range(size):
            bound = penalty_at(rows[i], cols[i], field.row_factors, field.col_factors, bounds)
            forward[i] = gradient[i] - bound * signs[i]
        cholesky.solve_forward(upper, size, forward)
        grown = cholesky.admit(active, size, entrants[: min(peaks, most)], n1, n2, field.weighting)
        admitted, stalled = grown > size, grown == size and turns > 0
        size, arrived = cholesky.descend(active, grown, most)
        found, excess, stationary = 0, 1.0, False
        if field.weighting.equal:
            scan.subtract_fit(field, active, size, bounds[0])
            found, excess, stationary = scan.review(active, size, field, bounds, entrants)
        peaks, turns = min(found, len(entrants)), turns + 1
        if arrived and found == 0 and stationary:
            _write(active, size, field, excess, record, solved)
            solved, turns, stalled = solved + 1, 0, False
        if (
            solved >= len(ahead)
            or stalled
            or not arrived
            or size + found > room
            or turns > _MOST_TURNS
        ):
            return size, solved, admitted, arrived, (found, excess, stationary)
