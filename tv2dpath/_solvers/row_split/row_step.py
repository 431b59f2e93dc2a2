"""Row splitting's first step: a 1-D total variation solve on each row of differences.

The cumulative sum of the solution is the *taut string* through a tube around the cumulative sum
of the input, and it bends only where it touches the tube. Few of those contacts change from one
iteration to the next, so the last ones are kept and repaired.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..._maths.compiled import Floats, Ints, Shape, inner_kernel, kernel, unsigned
from ..fused_lasso import fused_lasso

_PATIENCE = 40  # passes over a row before the linear-time solve takes over


class Segments(NamedTuple):
    """Where each row of z jumps."""

    jumps: npt.NDArray[np.int32]
    """Per row, the columns of the jumps, negated for a jump down."""
    counts: Ints
    means: Floats
    """The mean of each row of z, exactly zero where the penalty removes it."""
    variation: Floats
    """The total variation of each row, times the columns' penalty factors."""

    @classmethod
    def allocate(cls, shape: Shape) -> "Segments":
        counts = np.zeros(shape[0], dtype=np.int64)
        return cls(np.zeros(shape, dtype=np.int32), counts, np.zeros(shape[0]), np.zeros(shape[0]))


class Thresholds(NamedTuple):
    """The penalties over the step size."""

    jumps: Floats
    """Per row, the threshold on its jumps."""
    means: Floats
    """Per row, the threshold on its mean."""
    factors: Floats
    """The columns' penalty factors: a row of ones, and one for the knots."""
    places: Floats
    """For each row of `factors`, the running sum of the entries' weights."""
    kinds: Ints
    """For each row of z, its row in `factors` and `places`."""
    frozen: bool
    """For a refit: the jumps keep their places, and a positive `means` pins a mean at zero."""

    @classmethod
    def allocate(cls, kinds: Ints, col_factors: Floats) -> "Thresholds":
        """Rows of kind 1 hold knots, and those of kind 0 plain jumps."""
        factors = np.zeros((2, len(col_factors) + 1))
        factors[0, :-1], factors[1, :-1] = 1.0, col_factors
        places = np.tile(np.arange(factors.shape[1], dtype=np.float64), (2, 1))
        return cls(np.zeros(len(kinds)), np.zeros(len(kinds)), factors, places, kinds, False)


@inner_kernel
def shrink_rows(
    start: int, stop: int, v: Floats, z: Floats, segments: Segments, thresholds: Thresholds
) -> None:
    """Set z to the proximal point of v, row by row."""
    jumps, counts, means, variation = segments
    factors, places = thresholds.factors, thresholds.places
    m = v.shape[1]
    total, heights, slopes = np.zeros(m + 1), np.zeros(m + 1), np.zeros(m + 1)
    settled, pending = np.zeros(m + 1, np.int64), np.zeros(m + 1, np.int64)
    one = unsigned(1)
    for a in range(start, stop):
        width, kind = thresholds.jumps[a], thresholds.kinds[a]
        place = places[kind]
        running = largest = 0.0
        for k in range(m):
            weighted = (place[k + 1] - place[k]) * v[a, k]
            running += weighted
            total[k + 1] = running
            largest += abs(weighted)
        slack = 1e-15 * largest
        # Adding a constant to a row changes none of its jumps, so its mean shrinks on its own.
        shift = min(max(running / m, -thresholds.means[a]), thresholds.means[a])
        means[a] = running / m - shift

        # `settled` holds the exact string as far as its last contact; `pending` the contacts to
        # come, nearest last. The worst violation of a chord is always a true contact.
        pending[0] = m
        waiting = counts[a] + 1
        for i in range(1, waiting):
            pending[i] = jumps[a, waiting - 1 - i]
        top, work = 0, _PATIENCE * m if width == 0 else 0
        while waiting > 0 and work < _PATIENCE * m:
            contact = pending[unsigned(waiting - 1)]
            last = unsigned(top)
            p, q = unsigned(abs(settled[last])), unsigned(abs(contact))
            height = total[q] + np.copysign(width * factors[kind, q], contact)
            slope = (height - heights[last]) / (place[q] - place[p])
            if top > 0 and (slope - slopes[last]) * settled[last] <= 0:
                top -= 1
                continue
            origin, level = heights[last] - slope * place[p], slope - shift
            violations = 0
            z[a, p] = level
            for k in range(p + one, q):
                z[a, k] = level
                violations += (
                    abs(origin + slope * place[k] - total[k]) > width * factors[kind, k] + slack
                )
            work += np.int64(q - p)
            if violations > 0:
                worst = -np.inf
                for k in range(p + one, q):
                    offset = origin + slope * place[k] - total[k]
                    if abs(offset) - width * factors[kind, k] > worst:
                        worst = abs(offset) - width * factors[kind, k]
                        pending[waiting] = np.int64(k) if offset > 0 else -np.int64(k)
                waiting += 1
                continue
            settled[last + one], heights[last + one], slopes[last + one] = contact, height, slope
            top += 1
            waiting -= 1

        count, length = 0, 0.0
        if waiting == 0:
            for i in range(1, top):
                jumps[a, i - 1] = settled[i]
                length += abs(slopes[i + 1] - slopes[i]) * factors[kind, unsigned(abs(settled[i]))]
            count = top - 1
        else:
            if width > 0:
                for k in range(m):
                    slopes[k], total[k] = place[k + 1] - place[k], width * factors[kind, k]
                fused_lasso(v[a], slopes, total, z[a])
                total[0] = 0.0
            for k in range(m):
                z[a, k] = (z[a, k] if width > 0 else v[a, k]) - shift
                if k > 0 and z[a, k] != z[a, k - 1]:
                    jumps[a, count] = k if z[a, k] > z[a, k - 1] else -k
                    length += abs(z[a, k] - z[a, k - 1]) * factors[kind, k]
                    count += 1
        counts[a], variation[a] = count, length


@inner_kernel
def average_rows(
    start: int, stop: int, v: Floats, z: Floats, segments: Segments, thresholds: Thresholds
) -> None:
    """The step for a least-squares refit: keep the jumps in place and average between them."""
    jumps, counts, means, _ = segments
    m = v.shape[1]
    for a in range(start, stop):
        p, whole = 0, 0.0
        for i in range(counts[a] + 1):
            q = abs(jumps[a, i]) if i < counts[a] else m
            total = 0.0
            for k in range(unsigned(p), unsigned(q)):
                total += v[a, k]
            whole += total
            for k in range(unsigned(p), unsigned(q)):
                z[a, k] = total / (q - p)
            p = q
        means[a] = whole / m
        if thresholds.means[a] > 0:
            for k in range(m):
                z[a, k] -= means[a]
            means[a] = 0.0


@kernel
def place_jumps(flat: Ints, values: Floats, segments: Segments) -> None:
    """Start from the jumps of known coefficients."""
    jumps, counts, _, _ = segments
    m = jumps.shape[1]
    for a in range(len(counts)):
        counts[a] = 0
    for i in range(len(flat)):
        a = flat[i] // m
        b = flat[i] - a * m
        if b > 0:
            jumps[a, counts[a]] = b if values[i] > 0 else -b
            counts[a] += 1


@kernel
def read_coefficients(z: Floats, segments: Segments, flat: Ints, values: Floats) -> None:
    """Write each row's mean and jumps, in order."""
    jumps, counts, means, _ = segments
    n1, m = z.shape
    slot = 0
    for a in range(n1):
        flat[slot], values[slot] = a * m, means[a]
        slot += 1
        for i in range(counts[a]):
            b = abs(jumps[a, i])
            flat[slot], values[slot] = a * m + b, z[a, b] - z[a, b - 1]
            slot += 1
