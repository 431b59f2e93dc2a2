"""Products with ramps, at values that are dense or in a sparse matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._maths.compiled import Floats, Ints, inner_reduction_kernel, kernel, unsigned
from .ramps import Ramps

_CONSTANT = 1e-12  # a variance below this share of the mean square is rounding error


def ramps_at(ramps: Ramps, values: Any) -> "DenseRamps | SparseRamps":
    """The ramps' design at `values`, which has a row for each slot and NaN for missing values."""
    return SparseRamps(ramps, values) if sparse.issparse(values) else DenseRamps(ramps, values)


class DenseRamps:
    """Products with ramps at dense values.

    Two histograms over a feature's points give the sums against all its ramps: one of the
    residuals, and one of the residuals times the distance from the point below.
    """

    def __init__(self, ramps: Ramps, values: Floats) -> None:
        self.ramps, self._values = ramps, values

    def moments(self, weights: Floats) -> Floats:
        """The moments of each ramp, in the form that `Ramps.measured` takes."""
        return _moments(self.ramps, self._values, self._bins, weights / weights.sum())

    def multiply(self, which: Ints, coefficients: Floats, out: Floats) -> None:
        """Add these ramps, times their coefficients, to `out`."""
        _add(*self._listed(which), coefficients, self._values, out)

    def correlate(self, residuals: Floats) -> Floats:
        """The inner product of the residuals with every ramp."""
        return _correlations(self.ramps, self._values, self._bins, residuals)

    def columns(self, which: Ints, rows: slice = slice(None)) -> Floats:
        """These ramps (down) at a run of rows."""
        start, stop, _ = rows.indices(self._values.shape[1])
        return _columns(*self._listed(which), self._values, start, stop)

    def _listed(self, which: Ints) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        ramps = self.ramps
        return ramps.slot[which], *ramps.ends(which), ramps.mean[which], ramps.scale[which]

    @cached_property
    def _bins(self) -> Any:
        """For each slot that has cuts, the point below each row's value."""
        points, starts = self.ramps.points, self.ramps.starts
        cut = np.flatnonzero(np.diff(starts) > 2)
        bins = np.empty((len(cut), self._values.shape[1]), np.uint16)
        for own, slot in zip(bins, cut, strict=True):
            own[:] = points[starts[slot] + 1 : starts[slot + 1] - 1].searchsorted(
                self._values[slot]
            )
        return bins


class SparseRamps:
    """Products with ramps at sparse values, where each slot has one unbounded line.

    Centring would make the matrix dense, so it is applied to the products instead.
    """

    def __init__(self, ramps: Ramps, values: Any) -> None:
        self.ramps, self._values = ramps, values

    def moments(self, weights: Floats) -> Floats:
        values, shares = self._values, weights / weights.sum()
        mean, squares = values @ shares, values.power(2) @ shares
        variance = squares - mean**2
        return np.array([mean, variance * (variance > _CONSTANT * squares), np.ones(len(mean))])

    def multiply(self, which: Ints, coefficients: Floats, out: Floats) -> None:
        slopes = coefficients / self.ramps.scale[which]
        out += slopes @ self._values[which] - slopes @ self.ramps.mean[which]

    def correlate(self, residuals: Floats) -> Floats:
        sums = self._values @ residuals - self.ramps.mean * residuals.sum()
        return np.asarray(sums / self.ramps.scale)

    def columns(self, which: Ints, rows: slice = slice(None)) -> Floats:
        some = self._values[which][:, rows].toarray()
        return np.asarray((some - self.ramps.mean[which, None]) / self.ramps.scale[which, None])

    def products(self, which: Ints, count: int, weights: Floats) -> tuple[Floats, Floats]:
        """Inner products of the last `count` ramps (down) with all, and of all with a constant."""
        values, mean, scale = self._values[which], self.ramps.mean[which], self.ramps.scale[which]
        sums, new = values @ weights, slice(len(which) - count, None)
        centred = sums - mean * weights.sum()
        raw = (values[new].multiply(weights).tocsr() @ values.T).toarray()
        raw -= np.outer(sums[new], mean) + np.outer(mean[new], centred)
        return raw / np.outer(scale[new], scale), centred / scale


@kernel
def _add(
    slots: Ints,
    low: Floats,
    high: Floats,
    mean: Floats,
    scale: Floats,
    coefficients: Floats,
    values: Floats,
    out: Floats,
) -> None:
    for r in range(len(slots)):
        x, a, b, centre = values[slots[r]], low[r], high[r], mean[r]
        slope = coefficients[r] / scale[r]
        for i in range(unsigned(len(out))):
            held = a if x[i] < a else b if x[i] > b else x[i]
            out[i] += slope * (held - centre) if held == held else 0.0


@kernel
def _columns(
    slots: Ints,
    low: Floats,
    high: Floats,
    mean: Floats,
    scale: Floats,
    values: Floats,
    start: int,
    stop: int,
) -> Floats:
    out = np.empty((len(slots), stop - start))
    for r in range(len(slots)):
        x, own = values[slots[r]][start:stop], out[r]
        a, b, centre, slope = low[r], high[r], mean[r], 1 / scale[r]
        for i in range(unsigned(len(own))):
            held = a if x[i] < a else b if x[i] > b else x[i]
            own[i] = slope * (held - centre) if held == held else 0.0
    return out


@inner_reduction_kernel
def _histograms(ramps: Ramps, values: Floats, bins: Any, by: Floats) -> Floats:
    """For each point (down), sums of `by` times the powers 0, 1 and 2 of the distance above it."""
    sums, cut = np.zeros((len(ramps.points), 3)), 0
    for slot in range(len(values)):
        start, x = ramps.starts[slot], values[slot]
        if ramps.starts[slot + 1] - start == 2:
            total, first, second, least = 0.0, 0.0, 0.0, ramps.points[start]
            for i in range(unsigned(len(by))):
                mass, above = (by[i], x[i] - least) if x[i] == x[i] else (0.0, 0.0)
                total = total + mass
                first = first + mass * above
                second = second + mass * above * above
            sums[start, 0], sums[start, 1], sums[start, 2] = total, first, second
            continue
        own, points, places, cut = sums[start:], ramps.points[start:], bins[cut], cut + 1
        for i in range(unsigned(len(by))):
            if x[i] == x[i]:
                above = x[i] - points[places[i]]
                own[places[i], 0] += by[i]
                own[places[i], 1] += by[i] * above
                own[places[i], 2] += by[i] * above * above
    return sums


@kernel
def _correlations(ramps: Ramps, values: Floats, bins: Any, residuals: Floats) -> Floats:
    sums, points = _histograms(ramps, values, bins, residuals), ramps.points
    # The sums against max(x - point, 0) for each point, and against 1 for each slot.
    hinges = np.zeros(len(points))
    totals = np.zeros(len(values))
    for slot in range(len(values)):
        for p in range(ramps.starts[slot + 1] - 2, ramps.starts[slot] - 1, -1):
            hinges[p] = hinges[p + 1] + sums[p, 1] + (points[p + 1] - points[p]) * totals[slot]
            totals[slot] += sums[p, 0]
    out = np.empty(len(ramps.slot))
    for r in range(len(out)):
        level = (points[ramps.first[r]] - ramps.mean[r]) * totals[ramps.slot[r]]
        out[r] = (hinges[ramps.first[r]] - hinges[ramps.last[r]] + level) / ramps.scale[r]
    return out


@kernel
def _moments(ramps: Ramps, values: Floats, bins: Any, shares: Floats) -> Floats:
    sums, points = _histograms(ramps, values, bins, shares), ramps.points
    out = np.zeros((3, len(ramps.slot)))
    for r in range(len(ramps.slot)):
        first, last, slot = ramps.first[r], ramps.last[r], ramps.slot[r]
        total = below = above = mean = square = 0.0
        for p in range(ramps.starts[slot], ramps.starts[slot + 1] - 1):
            mass, base = sums[p, 0], points[min(max(p, first), last)] - points[first]
            total = total + mass
            below = below + mass * (p < first)
            above = above + mass * (p >= last)
            mean, square = mean + mass * base, square + mass * base * base
            if first <= p < last:
                mean, square = mean + sums[p, 1], square + 2 * base * sums[p, 1] + sums[p, 2]
        if total > 0:
            variance = square - mean * mean / total
            out[0, r], out[2, r] = points[first] + mean / total, 1 - max(below, above) / total
            out[1, r] = variance if variance > _CONSTANT * square else 0.0
    return out
