"""The two passes over the rows: from coefficients to the predictor, and back from its residuals.

Each goes through a table for each term. The residuals' histogram over a pair of features, summed
along both, is their correlation with all that pair's atoms. The predictor takes the same way back.
"""

from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints, inner_kernel, kernel, unsigned
from .steps import Steps, loan, loan_cost

PEAK = np.dtype(
    [
        ("first", np.int64),
        ("second", np.int64),
        ("sign", np.float64),
        ("ratio", np.float64),  # of the atom's correlation to its factor
    ]
)
Peaks = np.ndarray[Any, Any]


class Sides(NamedTuple):
    """What a term's table runs over: the constant, each feature, and each again for the pairs."""

    codes: Any
    """For each side, the rows' bins."""
    starts: Ints
    """Of each side's part of `steps`."""
    steps: Ints
    """The step of each bin."""
    n_ordered: Ints
    """The ordered bins come first."""


class Entries(NamedTuple):
    """Atoms as cells of their terms' tables, in order of term."""

    ends: Ints
    """Term t has those from ``ends[t]`` to ``ends[t + 1]``."""
    rows: Ints
    cols: Ints
    values: Floats


@inner_kernel
def _correlate(table: Floats, steps: Ints, n_ordered: int, mean: Floats) -> None:
    """Replace sums by bin, down the table, with sums against each bin's centred step."""
    count, width = table.shape
    for i in range(n_ordered - 2, -1, -1):
        for k in range(width):
            table[i, k] += table[i + 1, k]
    total = np.zeros(width)
    for i in range(count):
        if i == 0 or i >= n_ordered:
            for k in range(width):
                total[k] += table[i, k]
    for i in range(1, n_ordered):
        for k in range(width):
            table[i, k] -= mean[steps[i]] * table[0, k]
    for i in range(n_ordered, count):
        for k in range(width):
            table[i, k] -= mean[steps[i]] * total[k]


@inner_kernel
def _accumulate(table: Floats, steps: Ints, n_ordered: int, mean: Floats) -> None:
    """The transpose of `_correlate`: from the steps' coefficients to their sum in each bin."""
    count, width = table.shape
    shift = np.zeros(width)
    for i in range(n_ordered, count):
        for k in range(width):
            shift[k] -= mean[steps[i]] * table[i, k]
    for i in range(1, n_ordered):
        for k in range(width):
            table[0, k] -= mean[steps[i]] * table[i, k]
    for i in range(count):
        for k in range(width):
            table[i, k] += table[i - 1, k] if 0 < i < n_ordered else shift[k]


@inner_kernel
def _transposed(table: Floats) -> Floats:
    out = np.empty((table.shape[1], table.shape[0]))
    for i in range(table.shape[0]):
        for k in range(table.shape[1]):
            out[k, i] = table[i, k]
    return out


@kernel
def add_terms(
    sides: Sides, mean: Floats, terms: Ints, entries: Entries, start: int, stop: int, out: Floats
) -> None:
    """Add the terms to these rows of the predictor."""
    for t in range(len(terms)):
        a, b = terms[t, 0], terms[t, 1]
        down = sides.steps[sides.starts[a] : sides.starts[a + 1]]
        across = sides.steps[sides.starts[b] : sides.starts[b + 1]]
        turned = np.zeros((len(across), len(down)))
        for e in range(entries.ends[t], entries.ends[t + 1]):
            turned[entries.cols[e], entries.rows[e]] += entries.values[e]
        _accumulate(turned, across, sides.n_ordered[b], mean)
        table = _transposed(turned)
        _accumulate(table, down, sides.n_ordered[a], mean)
        rows, cols = sides.codes[a], sides.codes[b]
        for i in range(unsigned(start), unsigned(stop)):
            out[i] += table[rows[i], cols[i]]


@kernel
def scan(
    sides: Sides,
    steps: Steps,
    terms: Ints,
    residuals: Floats,
    main: Floats,
    entries: Entries,
    least: Floats,
    worst: Floats,
    peaks: Peaks,
) -> None:
    """Correlate the residuals with every atom of these terms.

    It writes the correlations at `entries`. `main` has those with the steps of monotone features.
    For each term, `worst` gets the largest ratio of a correlation to its factor, and a row of
    `peaks` the highest local maxima above its `least`: neighbours are almost collinear.
    """
    for t in range(len(terms)):
        a, b = terms[t, 0], terms[t, 1]
        down = sides.steps[sides.starts[a] : sides.starts[a + 1]]
        across = sides.steps[sides.starts[b] : sides.starts[b + 1]]
        turned, rows, cols = np.zeros((len(across), len(down))), sides.codes[a], sides.codes[b]
        for i in range(unsigned(len(residuals))):
            turned[cols[i], rows[i]] += residuals[i]
        _correlate(turned, across, sides.n_ordered[b], steps.mean)
        table = _transposed(turned)
        _correlate(table, down, sides.n_ordered[a], steps.mean)
        for e in range(entries.ends[t], entries.ends[t + 1]):
            entries.values[e] = table[entries.rows[e], entries.cols[e]]
        if b == 0:
            _main_ratios(table, down, steps)
        else:
            _pair_ratios(table, down, across, steps, main)
        limits = sides.n_ordered[a], sides.n_ordered[b]
        worst[t] = _find_peaks(table, down, across, limits, least[t], peaks[t])


@kernel
def correlate_monotone(
    sides: Sides, steps: Steps, n_features: int, residuals: Floats, main: Floats
) -> None:
    for j in range(1, n_features + 1):
        own, bins = sides.steps[sides.starts[j] : sides.starts[j + 1]], sides.codes[j]
        if steps.direction[own[0]] != 0:
            table = np.zeros((len(own), 1))
            for i in range(unsigned(len(residuals))):
                table[bins[i], 0] += residuals[i]
            _correlate(table, own, sides.n_ordered[j], steps.mean)
            for i in range(len(own)):
                main[own[i]] = table[i, 0]


@inner_kernel
def _main_ratios(table: Floats, down: Ints, steps: Steps) -> None:
    for i in range(len(down)):
        value = table[i, 0]
        allowed = value * steps.direction[down[i]] >= 0
        table[i, 0] = value / steps.factor[down[i]] if allowed else 0.0


@inner_kernel
def _pair_ratios(table: Floats, down: Ints, across: Ints, steps: Steps, main: Floats) -> None:
    """Signed, for the better sign. The loans are those of `Steps.loans`."""
    inverse, is_free = np.empty(len(across)), True
    for k in range(len(across)):
        inverse[k] = 1 / steps.pair_factor[across[k]]
        is_free &= steps.direction[across[k]] == 0
    for i in range(len(down)):
        p = down[i]
        scale = 1 / steps.pair_factor[p]
        if (is_free and steps.direction[p] == 0) or scale == 0:
            for k in range(len(across)):
                table[i, k] *= scale * inverse[k]
            continue
        for k in range(len(across)):
            q, value, best = across[k], table[i, k], 0.0
            for sign in range(-1, 2 if inverse[k] > 0 else -1, 2):
                left = loan(sign * steps.direction[p], steps.mean[q])
                right = loan(sign * steps.direction[q], steps.mean[p])
                factor = steps.pair_factor[p] * steps.pair_factor[q]
                factor += loan_cost(left, steps.factor[p]) + loan_cost(right, steps.factor[q])
                ratio = (value + left * main[p] + right * main[q]) / factor
                if sign * ratio > abs(best):
                    best = ratio
            table[i, k] = best


@inner_kernel
def _largest(row: Floats) -> float:
    """The largest absolute value. Four at a time, so that no comparison waits for the last."""
    a = b = c = d = 0.0
    whole = len(row) - len(row) % 4
    for k in range(unsigned(0), unsigned(whole), unsigned(4)):
        p, q = abs(row[k]), abs(row[k + unsigned(1)])
        r, s = abs(row[k + unsigned(2)]), abs(row[k + unsigned(3)])
        a, b, c, d = p if p > a else a, q if q > b else b, r if r > c else c, s if s > d else d
    for k in range(whole, len(row)):
        a = max(a, abs(row[k]))
    return max(max(a, b), max(c, d))


@inner_kernel
def _find_peaks(
    ratios: Floats, down: Ints, across: Ints, limits: tuple[int, int], least: float, out: Peaks
) -> float:
    """Only ordered bins, which end at `limits`, have neighbours. Returns the largest ratio."""
    count, worst = 0, 0.0
    for i in range(len(down)):
        highest = _largest(ratios[i])
        worst = max(worst, highest)
        if highest <= least:
            continue
        top, bottom = (max(i - 1, 0), min(i + 2, limits[0])) if i < limits[0] else (i, i + 1)
        for k in range(len(across)):
            height = abs(ratios[i, k])
            if height <= least:
                continue
            left, right = (max(k - 1, 0), min(k + 2, limits[1])) if k < limits[1] else (k, k + 1)
            sign, is_peak = 1.0 if ratios[i, k] > 0 else -1.0, True
            for u in range(top, bottom):
                for v in range(left, right):
                    earlier = u < i or (u == i and v < k)
                    theirs = sign * ratios[u, v]
                    is_peak &= theirs < height or (theirs == height and not earlier)
            if not is_peak or (count == len(out) and height <= out[count - 1].ratio):
                continue
            count = min(count + 1, len(out))
            slot = count - 1
            while slot > 0 and out[slot - 1].ratio < height:
                out[slot] = out[slot - 1]
                slot -= 1
            peak = out[slot]
            peak.first, peak.second, peak.sign, peak.ratio = down[i], across[k], sign, height
    return worst
