"""The proximal point of a hole's penalty: a small lasso from its knots to its rim.

The knots move amounts between rows and columns, as in a transport problem, so the answer has no
more of them than the rim has numbers. An active set finds it exactly, and changes little from one
call to the next.
"""

import numpy as np

from ..._maths.compiled import Floats, Ints, inner_kernel, kernel, reduction_kernel, unsigned
from ..working_set import cholesky
from ..working_set.cholesky import Active
from .rim import Runs

# While the target still changes a lot, an exact answer is wasted. So a call has few rounds, and one
# more each time that they were too few. A round admits this many violators, or this fraction of the
# rim.
_ROUNDS, _MOST_ROUNDS, _ENTRANTS, _ENTRANT_SHARE = 5, 200, 10, 0.02
_MOST_REMOVALS = 200  # the most atoms that leave in one round
# The tolerance on a correlation: a fraction of the penalty, plus rounding error for data of order
# one.
_SLACK, _ROUNDING = 1e-10, 1e-13
_SAME_RIM = 1e-7  # two rims are equal if within this fraction of the knots' total size
# An atom depends linearly on the others if its pivot is below this fraction of its squared norm.
_LEAST_PIVOT = 1e-10


class Lasso:
    """Minimises ``|target - X b|^2 / 2 + penalty * sum(factors |b|)``, for the atoms X of `runs`.

    The numbers of the rim are multiplied by `scales`.
    """

    def __init__(self, runs: Runs, scales: Floats) -> None:
        self._runs, self._scales = runs, np.append(scales, 0.0)
        self._entrants = max(_ENTRANTS, int(_ENTRANT_SHARE * len(scales)))
        self._active = Active.allocate(len(scales) + self._entrants + 1)
        self._fit, self.correlations = np.zeros(len(scales)), np.zeros(len(runs.ends))
        self._size, self._rounds, self.exact = 0, _ROUNDS, False
        for atom in np.flatnonzero(runs.factors == 0).tolist():
            self._size = _admit(self._active, self._size, runs, self._scales, atom, 0.0, 0.0, 0.0)

    @property
    def atoms(self) -> Ints:
        return self._active.rows[: self._size]

    @property
    def values(self) -> Floats:
        return self._active.values[: self._size]

    def solve(self, target: Floats, penalty: float) -> Floats:
        """``X b``, after a few rounds. `exact` says whether they were enough."""
        state = self._runs, self._scales, target, self._fit, self.correlations
        for turn in range(self._rounds):
            most = self._entrants if turn else 0
            self._size, self.exact = _round(self._active, self._size, *state, penalty, most)
            if self.exact:
                break
        self._rounds = _ROUNDS if self.exact else min(self._rounds + 1, _MOST_ROUNDS)
        return self._fit

    def equivalent(self, atoms: Ints, values: Floats) -> Floats | None:
        """The values of the active atoms that give the same rim, if any do."""
        rim, out = np.empty_like(self._fit), np.zeros(self._size)
        correlations, both = np.empty_like(self.correlations), np.concatenate([atoms, self.atoms])
        for _ in range(3):  # a solve, one for its rounding error, and a check
            _combine(self._runs, self._scales, both, np.concatenate([values, -out]), rim)
            _correlate(self._runs, self._scales, rim, correlations)
            out += _solve(self._active.upper, correlations[self.atoms])
        return out if np.abs(rim).max() <= _SAME_RIM * np.abs(values).sum() else None


@kernel
def _combine(runs: Runs, scales: Floats, atoms: Ints, values: Floats, out: Floats) -> None:
    """``out = X b``."""
    targets, ends = runs.targets, runs.ends
    jumps, sums = np.zeros(len(targets)), np.zeros(len(scales))
    for i in range(len(atoms)):
        jumps[atoms[i]] += values[i]
    start = 0
    while start < len(targets):
        level = 0.0
        for e in range(unsigned(start), unsigned(ends[start])):
            level += jumps[e]
            sums[targets[e]] += level
        start = ends[start]
    for i in range(len(out)):
        out[i] = scales[i] * sums[i]


@kernel
def _correlate(runs: Runs, scales: Floats, rim: Floats, out: Floats) -> None:
    """``out = X' rim``."""
    targets, ends = runs.targets, runs.ends
    scaled, start = np.zeros(len(scales)), 0
    for i in range(len(rim)):
        scaled[i] = scales[i] * rim[i]
    while start < len(targets):
        total, last = 0.0, unsigned(ends[start] - 1)
        for i in range(unsigned(ends[start] - start)):
            total += scaled[targets[last - i]]
            out[last - i] = total
        start = ends[start]


@reduction_kernel
def _solve(upper: Floats, x: Floats) -> Floats:
    """``(R'R)^-1 x``, in place."""
    cholesky.solve_forward(upper, len(x), x)
    for i in range(len(x) - 1, -1, -1):
        total = 0.0
        for k in range(unsigned(i + 1), unsigned(len(x))):
            total += upper[i, k] * x[k]
        x[i] = (x[i] - total) / upper[i, i]
    return x


@reduction_kernel
def _admit(
    active: Active,
    size: int,
    runs: Runs,
    scales: Floats,
    atom: int,
    sign: float,
    slope: float,
    least: float,
) -> int:
    """Append an atom, unless it is free and adds nothing, or the others take up its slope."""
    targets, ends = runs.targets, runs.ends
    atoms, _, signs, values, _, forward, upper = active
    marked, column = np.zeros(len(scales)), np.zeros(size + 1)
    for e in range(atom, ends[atom]):
        marked[targets[e]] = scales[targets[e]] * scales[targets[e]]
    atoms[size] = atom
    for i in range(size + 1):
        total = 0.0
        for e in range(unsigned(atoms[i]), unsigned(ends[atoms[i]])):
            total += marked[targets[e]]
        column[i] = total
    cholesky.solve_forward(upper, size, column)
    pivot, floor = column[size], _LEAST_PIVOT * max(column[size], 1.0)
    for i in range(size):
        pivot -= column[i] * column[i]
        slope -= column[i] * forward[i]
    if (sign == 0 and pivot <= floor) or slope * sign < least:
        return size
    column[size] = np.sqrt(max(pivot, floor))
    for i in range(size + 1):
        upper[i, size] = column[i]
    signs[size], values[size], forward[size] = sign, 0.0, slope / column[size]
    return size + 1


@inner_kernel
def _nominees(runs: Runs, correlations: Floats, penalty: float, slack: float, active: Ints) -> Ints:
    """The atoms to admit, in order of their violation of optimality.

    Each is the worst violator of both its run and its column, or of one that has no knot.
    """
    _, ends, columns, factors, width = runs
    count = len(ends)
    # These arrays are indexed by the end of each run, and after those by column.
    worst, best = np.zeros(count + 1 + width), np.zeros(count + 1 + width, np.int64)
    taken, barred = np.zeros(count + 1 + width, np.bool_), np.zeros(count, np.bool_)
    for atom in active:
        barred[atom] = True
        if factors[atom] > 0:
            taken[ends[atom]] = taken[count + 1 + columns[atom]] = True
    lines, used = np.zeros(count + width, np.int64), 0
    for e in range(count):
        excess = abs(correlations[e]) - penalty * factors[e] - slack
        if excess > 0 and factors[e] > 0 and not barred[e]:
            for line in (ends[e], count + 1 + columns[e]):
                if worst[line] == 0:
                    lines[used], used = line, used + 1
                if excess > worst[line]:
                    worst[line], best[line] = excess, e
    out, sizes, found = np.zeros(used, np.int64), np.zeros(used), 0
    for line in lines[:used]:
        e = best[line]
        mutual = best[ends[e]] == best[count + 1 + columns[e]]
        if line <= count:
            keep = mutual or not taken[line]
        else:
            peak = worst[line] >= max(worst[line - 1], worst[min(line + 1, count + width)])
            keep = peak and not (mutual or taken[line])
        if keep:
            slot, found = found, found + 1
            while slot > 0 and sizes[slot - 1] < worst[line]:
                out[slot], sizes[slot], slot = out[slot - 1], sizes[slot - 1], slot - 1
            out[slot], sizes[slot] = e, worst[line]
    return out[:found]


@kernel
def _round(
    active: Active,
    size: int,
    runs: Runs,
    scales: Floats,
    target: Floats,
    fit: Floats,
    correlations: Floats,
    penalty: float,
    most: int,
) -> tuple[int, bool]:
    """Admit at most `most` violators, and descend. Also says whether nothing was left to do."""
    atoms, _, signs, values, _, forward, upper = active
    residuals = np.zeros(len(fit))
    for i in range(len(fit)):
        residuals[i] = target[i] - fit[i]
    _correlate(runs, scales, residuals, correlations)
    slack, settled = _SLACK * penalty + _ROUNDING, True
    for i in range(size):
        forward[i] = correlations[atoms[i]] - penalty * runs.factors[atoms[i]] * signs[i]
        settled &= abs(forward[i]) <= slack
    entrants = atoms[:0]
    if settled or most:
        entrants = _nominees(runs, correlations, penalty, 2 * slack, atoms[:size])
    if settled and len(entrants) == 0:
        return size, True
    cholesky.solve_forward(upper, size, forward)
    grown = size
    for atom in entrants[: min(most, len(atoms) - 1 - size)]:
        sign = np.sign(correlations[atom])
        slope = correlations[atom] - penalty * runs.factors[atom] * sign
        grown = _admit(active, grown, runs, scales, atom, sign, slope, slack)
    left, _ = cholesky.descend(active, grown, _MOST_REMOVALS)
    _combine(runs, scales, atoms[:left], values[:left], fit)
    return left, settled and most > 0 and grown == size
