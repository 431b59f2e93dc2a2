"""The working set's scan: which atoms violate optimality, and where the violation peaks."""

from typing import Any, NamedTuple

import numpy as np

from ..._maths.compiled import Floats, Mask, inner_kernel
from ..._maths.lanes import (
    LANES,
    larger,
    load,
    magnitude,
    multiply_add,
    spread,
    store,
    times,
    total,
    zeros_with_room,
)
from ..problem import Problem
from .cholesky import Active, Entrants, Weighting

SLACK = 1e-10
"""A correlation counts as a violation once it exceeds its penalty by this fraction."""
_NEVER = np.full(LANES, np.inf)  # the penalty factors past the last column

Bounds = tuple[float, float, float]
Review = tuple[int, float, bool]
"""The count of peaks, the largest correlation over its penalty, and whether the slopes vanish."""


class Field(NamedTuple):
    """The correlations of the residuals with every atom, and the penalties on them."""

    gradient: Floats
    live: Mask
    """Rows of `gradient` that are up to date. The others hold no violation."""
    row_factors: Floats
    col_factors: Floats
    correlations: Floats
    """``X'y``, for equal weights."""
    weighting: Weighting

    @classmethod
    def of(cls, problem: Problem) -> "Field":
        """Allocate the field. Its arrays are padded, since SIMD loads run past their ends."""
        weights, gradient = problem.weights, zeros_with_room(problem.shape)
        correlations = sums = np.zeros((0, 0))
        if weights is None:
            correlations = problem.correlations
        else:
            sums = weights[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1].copy()
        factors = problem.row_factors, np.concatenate([problem.col_factors, _NEVER])
        live = np.full(len(gradient), weights is not None)
        return cls(gradient, live, *factors, correlations, Weighting(weights is None, sums))


@inner_kernel
def penalty_at(a: int, b: int, row_factors: Floats, col_factors: Floats, penalty: Bounds) -> float:
    if a > 0 and b > 0:
        return penalty[0] * row_factors[a] * col_factors[b]
    return penalty[1] if a > 0 else penalty[2] if b > 0 else 0.0


@inner_kernel
def _worse(excess: Any, gradients: Any, limit: float, col_factors: Any) -> Any:
    """By SIMD lane, the larger of `excess` and how far the gradients exceed their penalties."""
    return larger(multiply_add(spread(-limit), col_factors, magnitude(gradients)), excess)


@inner_kernel
def subtract_fit(field: Field, active: Active, size: int, penalty: float) -> None:
    """For equal weights, set ``gradient = X'y - X'X b`` without building an image.

    Down a column, ``X'X b`` is linear between the rows that hold knots. Only rows with a knot or
    a violation are written.
    """
    gradient, live, row_factors, col_factors, correlations, _ = field
    rows, cols, values = active.rows, active.cols, active.values
    n1, n2 = gradient.shape
    base, slope, place = np.zeros(n2 + LANES), np.zeros(n2 + LANES), np.zeros(n2 + LANES)
    head, following = np.zeros(n1, np.int64), np.zeros(size + 1, np.int64)
    # A column of the 1-D Gram matrix is a tent, so a sum of them is a double cumulative sum. Both
    # `base` and `slope` are of the negative fit.
    rise, per_row, per_col = 0.0, 1 / n1, 1 / n2
    for i in range(size):
        height = values[i] * (n1 - rows[i]) * per_row
        base[cols[i]] += height
        rise += height * (n2 - cols[i]) * per_col
        following[i + 1], head[rows[i]] = head[rows[i]], i + 1
    for b in range(1, n2):
        slope[b], place[b] = slope[b - 1] - rise, b
        rise -= base[b]
        base[b] = 0.0
    one, zero = spread(1.0), spread(0.0)
    for a in range(1, n1):
        link, row = head[a], spread(a)
        live[a] = link > 0
        while link > 0:
            apex, value = cols[link - 1], values[link - 1]
            left, right = spread((apex - n2) * per_col), spread(apex * per_col)
            for b in range(0, n2, LANES):
                x = load(place, b)
                sunken = larger(times(left, x), multiply_add(right, x, spread(-apex)))
                store(base, b, multiply_add(spread(a * value), sunken, load(base, b)))
                store(slope, b, multiply_add(spread(-value), sunken, load(slope, b)))
            link = following[link]
        if not live[a]:
            limit, excess = penalty * row_factors[a], zero
            for b in range(0, n2, LANES):
                fit = multiply_add(row, load(slope, b), load(base, b))
                left_over = multiply_add(one, fit, load(correlations, a * n2 + b))
                excess = _worse(excess, left_over, limit, load(col_factors, b))
            live[a] = total(excess) > 0
        for b in range(0, n2 if live[a] else 0, LANES):
            fit = multiply_add(row, load(slope, b), load(base, b))
            store(gradient, a * n2 + b, multiply_add(one, fit, load(correlations, a * n2 + b)))


@inner_kernel
def review(active: Active, size: int, field: Field, penalties: Bounds, out: Entrants) -> Review:
    """Read the active atoms' gradient, and write the violation's peaks to `out`, worst first.

    Neighbouring atoms are almost collinear, so one of them can stand for the rest. The count of
    peaks may exceed the room in `out`.
    """
    gradient, live, row_factors, col_factors, _, _ = field
    n1, n2 = gradient.shape
    ratios = np.zeros(len(out))
    count, worst, stationary = 0, 1.0, True
    for i in range(size):  # zero each active atom's gradient, so that it cannot enter twice
        a, b = active.rows[i], active.cols[i]
        active.gradient[i] = slope = gradient[a, b]
        gradient[a, b], bound = 0.0, penalty_at(a, b, row_factors, col_factors, penalties)
        if bound > 0:
            worst = max(worst, abs(slope) / bound)
        stationary &= abs(slope - bound * active.signs[i]) <= SLACK * penalties[0]
    for a in range(n1):
        if not live[a]:
            continue
        limit, first, last = penalties[0] * row_factors[a], n2, 0
        excess = spread(0.0)
        for b in range(0, n2, LANES):
            excess = _worse(excess, load(gradient, a * n2 + b), limit, load(col_factors, b))
        for b in range(n2 if total(excess) > 0 else 0):
            violates = abs(gradient[a, b]) > limit * col_factors[b]
            first, last = min(first, b if violates else n2), max(last, b if violates else 0)
        first, last = (1, n2 - 1) if a == 0 else (max(min(first, last), 1), last)
        for turn in range(first - 1, last + 1):
            b = turn if turn >= first else 0  # the main effect has a penalty of its own
            height = abs(gradient[a, b])
            bound = limit * col_factors[b]
            if a == 0 or b == 0:
                bound = penalties[1] if a > 0 else penalties[2] if b > 0 else 0.0
            if height <= bound or bound == 0:
                continue
            # Knots compete with knots, and each main effect's jumps with one another.
            sign, peak = np.sign(gradient[a, b]), True
            for k in range(max(b - 1, min(b, 1)), min(b + 2, n2) if b > 0 else 1):
                for j in range(max(a - 1, min(a, 1)), min(a + 2, n1) if a > 0 else 1):
                    ours, theirs = height, sign * gradient[j, k]
                    if a > 0 and b > 0:
                        ours *= row_factors[j] * col_factors[k]
                        theirs *= row_factors[a] * col_factors[b]
                    if live[j] and (theirs > ours or (theirs == ours and j * n2 + k < a * n2 + b)):
                        peak = False
                if not peak:
                    break
            ratio = height / bound
            worst = max(worst, ratio)
            if not peak or ratio <= 1 + SLACK:
                continue
            count += 1
            slot = min(count, len(out)) - 1
            if count > len(out) and ratio <= ratios[slot]:
                continue
            while slot > 0 and ratios[slot - 1] < ratio:
                ratios[slot] = ratios[slot - 1]
                out[slot] = out[slot - 1]
                slot -= 1
            ratios[slot] = ratio
            entrant = out[slot]
            entrant.row, entrant.col, entrant.sign, entrant.value = a, b, sign, 0.0
            entrant.slope, entrant.least_slope = sign * (height - bound), SLACK * bound / 2
    return count, worst, stationary
