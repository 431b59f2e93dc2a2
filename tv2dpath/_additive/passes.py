"""The two passes over the rows: coefficients to predictor, and residuals to correlations.

Each goes through a table for each term. The residuals' histogram over a pair of features, summed
along both, is their correlation with all that pair's atoms. The predictor reverses these steps.
"""

from typing import Any, NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints, inner_kernel, kernel, signed, unsigned
from .steps import Steps, correction, correction_cost

PEAK = np.dtype(
    [
        ("first", np.int64),
        ("second", np.int64),
        ("sign", np.float64),
        ("ratio", np.float64),  # of the atom's correlation to its penalty factor
    ]
)
Peaks = np.ndarray[Any, Any]

# A scan works on blocks of this many rows and terms, so that the rows stay in the CPU cache.
_BLOCK_ROWS, BLOCK_TERMS = 2**14, 8


class Sides(NamedTuple):
    """The axes of the terms' tables: the constant, each feature, and each again for use in pairs.

    In a pair, a feature has fewer and wider bins.
    """

    codes: Any
    """The rows' bins: the constant's, and each feature's (down)."""
    first_steps: Ints
    """The first step of the constant and of each feature, as in `Steps.starts`."""
    pair_bins: Any
    """For each step, the wider bin that its own bin lies in."""
    starts: Ints
    """Where each side starts in the next three arrays."""
    steps: Ints
    """The step of each bin."""
    means: Floats
    scales: Floats
    """One over each step's penalty factor."""
    n_ordered: Ints
    """The number of ordered bins of each side. They come before its other bins."""


class TermCells(NamedTuple):
    """Atoms as cells of their terms' tables, in order of term.

    The table of a feature's own term is a single row.
    """

    ends: Ints
    """Term t has the atoms from ``ends[t]`` to ``ends[t + 1]``."""
    rows: Ints
    cols: Ints
    values: Floats


class Findings(NamedTuple):
    """What a scan writes for each term."""

    worst: Floats
    """The largest ratio of a correlation to its penalty factor."""
    peaks: Peaks
    """The highest local maxima of that ratio. Their neighbours are almost collinear with them."""
    n_peaks: Ints


@inner_kernel
def _bands(steps: Steps, start: int, stop: int, used: Ints) -> tuple[Any, Floats, int]:
    """A feature's bins, merged where no `used` step tells them apart.

    Returns each bin's band, the mean of the step that starts each band, and the count of ordered
    bands. The levels that have no step share one band.
    """
    bands, means = np.zeros(stop - start, np.uint32), np.zeros(len(used) + 2)
    for step in used:
        bands[step - start] = 1
    count, n_ordered, shared = 0, 0, -1
    for step in range(start, stop):
        is_ordered, is_used = steps.ordered[step], bands[step - start] > 0
        if is_used or (is_ordered and step == start):
            means[count], count = steps.mean[step] if is_used else 0.0, count + 1
            n_ordered += is_ordered
        elif not is_ordered and shared < 0:
            shared, count = count, count + 1
        bands[step - start] = count - 1 if is_used or is_ordered else shared
    return bands, means[:count], n_ordered


@inner_kernel
def _accumulate(table: Floats, means: Floats, n_ordered: int) -> Floats:
    """Turn the coefficients of centred steps (down) into their sum in each bin (across)."""
    count, width = table.shape
    out = np.empty((width, count))
    for k in range(width):
        shift = level = 0.0
        for i in range(n_ordered, count):
            shift -= means[i] * table[i, k]
        for i in range(n_ordered):
            level -= means[i] * table[i, k]
        level += shift
        for i in range(n_ordered):
            level += table[i, k]
            out[k, i] = level
        for i in range(n_ordered, count):
            out[k, i] = table[i, k] + shift
    return out


@kernel
def add_terms(
    codes: Any,
    steps: Steps,
    first_steps: Ints,
    atoms: TermCells,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    """Add the atoms to these rows of the predictor. Their `rows` and `cols` hold their steps."""
    for t in range(len(atoms.ends) - 1):
        own = slice(atoms.ends[t], atoms.ends[t + 1])
        firsts, seconds, values = atoms.rows[own], atoms.cols[own], atoms.values[own]
        a, b = steps.owner[firsts[0]], steps.owner[seconds[0]]
        down, means_a, ordered_a = _bands(steps, first_steps[a], first_steps[a + 1], firsts)
        across, means_b, ordered_b = _bands(steps, first_steps[b], first_steps[b + 1], seconds)
        table = np.zeros((len(means_a), len(means_b)))
        for e in range(len(values)):
            i, k = down[firsts[e] - first_steps[a]], across[seconds[e] - first_steps[b]]
            table[i, k] += values[e]
        table = _accumulate(_accumulate(table, means_a, ordered_a), means_b, ordered_b)
        rows, cols, cells = codes[a], codes[b], table.ravel()
        if b == 0:
            effects = np.empty(len(down))
            for i in range(len(down)):
                effects[i] = cells[down[i]]
            for r in range(unsigned(start), unsigned(stop)):
                out[r] += effects[rows[r]]
            continue
        for i in range(len(down)):
            down[i] *= len(means_b)
        for r in range(unsigned(start), unsigned(stop)):
            out[r] += cells[down[rows[r]] + across[cols[r]]]


@inner_kernel
def _add_to_histogram(
    sides: Sides, a: int, b: int, residuals: Floats, start: int, stop: int, cells: Floats
) -> None:
    """Add these rows' residuals to the histogram of the term with sides a (down) and b."""
    if a == 0:
        bins = sides.codes[b]
        for r in range(unsigned(start), unsigned(stop)):
            cells[bins[r]] += residuals[r]
        return
    width, count = unsigned(sides.starts[b + 1] - sides.starts[b]), len(sides.codes) - 1
    rows, down = sides.codes[a - count], sides.pair_bins[sides.first_steps[a - count] :]
    cols, across = sides.codes[b - count], sides.pair_bins[sides.first_steps[b - count] :]
    for r in range(unsigned(start), unsigned(stop)):
        cells[down[rows[r]] * width + across[cols[r]]] += residuals[r]


@inner_kernel
def _correlate_across(table: Floats, means: Floats, n_ordered: int) -> None:
    """In each row, replace the sums by bin with sums against each bin's centred step."""
    height, width = table.shape
    last, whole = unsigned(n_ordered - 1), height - height % 4
    for i in range(0, whole, 4):  # four rows at a time, so that no addition waits for the last
        a = b = c = d = 0.0
        for back in range(unsigned(n_ordered)):
            k = last - back
            a, b = a + table[i, k], b + table[i + 1, k]
            c, d = c + table[i + 2, k], d + table[i + 3, k]
            table[i, k], table[i + 1, k], table[i + 2, k], table[i + 3, k] = a, b, c, d
    for i in range(whole, height):
        a = 0.0
        for back in range(unsigned(n_ordered)):
            table[i, last - back] = a = a + table[i, last - back]
    for i in range(height):
        total = observed = table[i, 0] if n_ordered else 0.0
        for k in range(unsigned(n_ordered), unsigned(width)):
            total += table[i, k]
        for k in range(unsigned(n_ordered)):
            table[i, k] -= means[k] * observed
        for k in range(unsigned(n_ordered), unsigned(width)):
            table[i, k] -= means[k] * total


@inner_kernel
def _sum_down(table: Floats, n_ordered: int, bases: Floats) -> None:
    """Sum the ordered rows from the last. `bases` gets their total, and that of all rows."""
    height, width = table.shape[0], unsigned(table.shape[1])
    for k in range(width):
        bases[0, k] = 0.0
    for back in range(n_ordered):
        i = (2 * n_ordered - 1 - back) % n_ordered  # under a plain falling index, LLVM uses no SIMD
        for k in range(width):
            table[i, k] = bases[0, k] = bases[0, k] + table[i, k]
    for k in range(width):
        bases[1, k] = bases[0, k]
    for i in range(n_ordered, height):
        for k in range(width):
            bases[1, k] += table[i, k]


@kernel
def scan(
    sides: Sides,
    steps: Steps,
    terms: Ints,
    residuals: Floats,
    main: Floats,
    entries: TermCells,
    least: Floats,
    found: Findings,
) -> None:
    """Correlate the residuals with every atom of these terms, which are given by their sides.

    The correlations with the atoms in `entries` are written there. `main` holds the correlations
    with the steps of monotone features. A term's peaks are kept only if they exceed its `least`.
    """
    sizes, most_cells, widest = sides.starts, 1, 1
    for t in range(len(terms)):
        width = sizes[terms[t, 1] + 1] - sizes[terms[t, 1]]
        most_cells = max(most_cells, width * (sizes[terms[t, 0] + 1] - sizes[terms[t, 0]]))
        widest = max(widest, width)
    together = BLOCK_TERMS if len(residuals) > _BLOCK_ROWS else 1
    space, bases, highest = (
        np.empty((together, most_cells)),
        np.empty((2, widest)),
        np.empty(widest),
    )
    for first in range(0, len(terms), together):
        last = min(first + together, len(terms))
        for start in range(0, len(residuals), _BLOCK_ROWS):
            stop = min(start + _BLOCK_ROWS, len(residuals))
            for t in range(first, last):
                a, b, cells = terms[t, 0], terms[t, 1], space[t - first]
                if start == 0:
                    for k in range(unsigned((sizes[a + 1] - sizes[a]) * (sizes[b + 1] - sizes[b]))):
                        cells[k] = 0.0
                _add_to_histogram(sides, a, b, residuals, start, stop, cells)
        for t in range(first, last):
            a, b = terms[t, 0], terms[t, 1]
            height, width = sizes[a + 1] - sizes[a], sizes[b + 1] - sizes[b]
            table = space[t - first][: height * width].reshape((height, width))
            _correlate_across(table, sides.means[sizes[b] :], sides.n_ordered[b])
            _sum_down(table, sides.n_ordered[a], bases)
            for e in range(entries.ends[t], entries.ends[t + 1]):
                i, k = entries.rows[e], entries.cols[e]
                base = bases[np.int64(i >= sides.n_ordered[a]), k]
                entries.values[e] = table[i, k] - sides.means[sizes[a] + i] * base
            found.worst[t] = _to_ratios(table, bases, sides, a, b, steps, main, highest)
            if found.worst[t] > least[t]:
                found.n_peaks[t] = _find_peaks(
                    table, highest, sides, a, b, least[t], found.peaks[t]
                )


@inner_kernel
def _to_ratios(
    table: Floats,
    bases: Floats,
    sides: Sides,
    a: int,
    b: int,
    steps: Steps,
    main: Floats,
    highest: Floats,
) -> float:
    """Centre the rows, and divide by the penalty factors. Returns the largest size of a ratio.

    `highest` gets the largest in each column.
    """
    width, across = unsigned(table.shape[1]), sides.steps[sides.starts[b] :]
    scales, is_monotone = sides.scales[sides.starts[b] :], steps.direction[across[0]] != 0
    for k in range(width):
        highest[k] = 0.0
    for i in range(len(table)):
        place, kind = sides.starts[a] + i, np.int64(i >= sides.n_ordered[a])
        p, mean, scale = sides.steps[place], sides.means[place], sides.scales[place]
        if scale and (is_monotone or steps.direction[p] != 0):
            for k in range(width):
                value = table[i, k] - mean * bases[kind, k]
                ratio = _monotone_ratio(value, p, across[k], steps, main) if scales[k] else 0.0
                table[i, k], highest[k] = ratio, max(highest[k], abs(ratio))
            continue
        for k in range(width):
            ratio, old = (table[i, k] - mean * bases[kind, k]) * (scale * scales[k]), highest[k]
            table[i, k], highest[k] = ratio, abs(ratio) if abs(ratio) > old else old
    worst = 0.0
    for k in range(width):
        worst = highest[k] if highest[k] > worst else worst
    return worst


@inner_kernel
def _monotone_ratio(value: float, p: int, q: int, steps: Steps, main: Floats) -> float:
    """The ratio of correlation to penalty factor for the atom of steps p and q, at its best sign.

    Both include the corrections that keep a feature monotone: see `Steps.corrections`.
    """
    if p == 0:
        return value / steps.penalty_factor[q] if value * steps.direction[q] >= 0 else 0.0
    best = 0.0
    for sign in range(-1, 2, 2):
        left = correction(sign * steps.direction[p], steps.mean[q])
        right = correction(sign * steps.direction[q], steps.mean[p])
        factor = steps.pair_factor[p] * steps.pair_factor[q]
        factor += correction_cost(left, steps.penalty_factor[p]) + correction_cost(
            right, steps.penalty_factor[q]
        )
        ratio = (value + left * main[p] + right * main[q]) / factor
        if sign * ratio > abs(best):
            best = ratio
    return best


@kernel
def correlate_monotone(sides: Sides, steps: Steps, residuals: Floats, main: Floats) -> None:
    """Write the correlations with the steps of the monotone features."""
    for j in range(1, len(sides.codes)):
        start, stop = sides.first_steps[j], sides.first_steps[j + 1]
        if steps.direction[start] != 0:
            cells = main[start:stop]
            _add_to_histogram(sides, signed(0), j, residuals, signed(0), len(residuals), cells)
            _correlate_across(
                cells.reshape((1, len(cells))), steps.mean[start:], sides.n_ordered[j]
            )


@inner_kernel
def _find_peaks(
    ratios: Floats, highest: Floats, sides: Sides, a: int, b: int, least: float, out: Peaks
) -> int:
    """Write the local maxima above `least` to `out`, highest first, and return their number.

    Only ordered bins have neighbours.
    """
    count, ordered_a, ordered_b = 0, sides.n_ordered[a], sides.n_ordered[b]
    for k in range(ratios.shape[1]):
        if highest[k] <= least:
            continue
        left, right = (max(k - 1, 0), min(k + 2, ordered_b)) if k < ordered_b else (k, k + 1)
        for i in range(len(ratios)):
            height = abs(ratios[i, k])
            if height <= least:
                continue
            top, bottom = (max(i - 1, 0), min(i + 2, ordered_a)) if i < ordered_a else (i, i + 1)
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
            p, q = sides.steps[sides.starts[a] + i], sides.steps[sides.starts[b] + k]
            peak = out[slot]
            peak.first, peak.second = (p, q) if a else (q, p)
            peak.sign, peak.ratio = sign, height
    return count
