"""The engine for few knots: an exact solve on a small, changing set of atoms.

Each round moves to the minimum over the active atoms with their signs fixed, scans all atoms for
violations of optimality, and admits the local maxima of the violation.
"""

import numpy as np

from ..._maths.basis import Coefficients, correlate_columns, correlate_rows
from ..._maths.compiled import Floats, Ints, kernel
from ..._model.penalty import Penalty
from ..gap import certify, residual_gap
from ..problem import Problem, Solution, penalty_at
from . import cholesky, scan
from .cholesky import ENTRANT, Active, Entrants, Weighting
from .scan import Field

_MOST_ROUNDS = 400
_MOST_ATOMS = 4500
_MOST_ENTRANTS = 256
# A solve costs about knots * atoms^2, and row splitting a multiple of the cells. This is the
# multiple at which they took equally long on photographs, and its floor for small tables.
_WORK_PER_CELL, _LEAST_WORK = 1500.0, 3e6
_ATOMS_PER_KNOT = 20  # an atom that never leaves costs this much less than a knot
_CALL_WORK = 4e8  # multiply-adds between two chances for Ctrl-C

_Bounds = tuple[float, float, float]
_Outcome = tuple[bool, bool, int, float, bool]
"""Whether any atom entered and whether the descent arrived; then the result of `_review`."""


class WorkingSet:
    """Keeps its factor from one solve to the next, so that a path only updates it."""

    def __init__(self, problem: Problem, effort: float = 1.0) -> None:
        self._problem = problem
        n1, n2 = problem.shape
        self._budget = effort * max(_WORK_PER_CELL * n1 * n2, _LEAST_WORK)
        affordable = (_ATOMS_PER_KNOT * self._budget) ** (1 / 3)
        self._capacity = int(min(n1 * n2 + 1, _MOST_ATOMS, affordable))
        self._active = Active.allocate(self._capacity)
        self._size = 0
        self._held: tuple[Coefficients, bool, bool] | None = None
        self._free = np.zeros(0, dtype=np.int64)
        self._too_many: dict[Penalty, float] = {}
        self._entrants = np.zeros(_MOST_ENTRANTS, ENTRANT)
        correlations = sums = np.zeros((0, 0))
        if problem.weights is None:
            correlations = problem.correlations
        else:
            sums = problem.weights[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1].copy()
        live = np.full(n1, problem.weights is not None)
        factors = problem.row_factors, problem.col_factors
        weighting = Weighting(problem.weights is None, sums)
        self._field = Field(np.empty((n1, n2)), live, *factors, correlations, weighting)

    def solve(self, penalty: Penalty, start: Coefficients) -> Solution | None:
        """The exact solution, or None once it has too many atoms for this engine to be quick."""
        if penalty.knots <= self._too_many.get(penalty.others, 0.0):
            return None
        held, self._held = self._held, None
        free, bounds = (penalty.rows == 0, penalty.cols == 0), penalty.bounds
        if not (held and held[0] is start and held[1:] == free) and not self._load(start, penalty):
            return None
        peaks = idle = 0
        for _ in range(_MOST_ROUNDS):
            admitted, arrived, found, excess, stationary = self._round(bounds, peaks)
            if arrived and found == 0 and stationary:
                break
            peaks = min(found, _MOST_ENTRANTS, self._capacity - self._size) if arrived else 0
            if found and arrived and not (peaks and self._has_room(min(found // 2, self._size))):
                self._too_many[penalty.others] = penalty.knots
                return None
            idle = 0 if admitted or not arrived else idle + 1
            if idle > 3:  # only rounding error is left
                break
        solution = self._solution(penalty, excess)
        self._held = solution.coefficients, *free
        return solution

    def refit(self, penalty: Penalty, start: Coefficients) -> Coefficients | None:
        """Least squares on the atoms of `start`, or None if they are too many."""
        self._held = None
        if not self._load(start, penalty):
            return None
        self._active.signs[:] = 0.0
        for _ in range(2):  # the second step removes the first one's rounding error
            self._round(penalty.bounds, 0)
        return self._coefficients()

    def _coefficients(self) -> Coefficients:
        return Coefficients(*_summary(self._active, self._size, self._field)[:2])

    def _has_room(self, coming: int) -> bool:
        if (self._size + coming) ** 3 <= self._budget:
            return True
        rows, cols = self._active.rows[: self._size], self._active.cols[: self._size]
        return self._affordable(int(np.count_nonzero(rows * cols)) + coming, self._size + coming)

    def _affordable(self, knots: int, size: int) -> bool:
        return size < self._capacity and (knots + size / _ATOMS_PER_KNOT) * size**2 <= self._budget

    def _load(self, start: Coefficients, penalty: Penalty) -> bool:
        """Factor the unpenalised atoms and those of `start`, if that is affordable."""
        n1, n2 = shape = self._problem.shape
        if len(start.flat) >= self._capacity:
            return False
        free = np.zeros(0, dtype=np.int64)
        if self._problem.weights is not None:
            down = np.arange(n1 if penalty.rows == 0 else 1) * n2
            free = np.concatenate([down, np.arange(1, n2 if penalty.cols == 0 else 1)])
        flat = np.concatenate([free, np.setdiff1d(start.flat, free, assume_unique=True)])
        if not self._affordable(len(start.knots(shape).flat), len(flat)):
            return False
        entrants = np.zeros(len(flat), ENTRANT)
        entrants["row"], entrants["col"] = np.divmod(flat, n2)
        _, here, there = np.intersect1d(flat, start.flat, assume_unique=True, return_indices=True)
        entrants["value"][here] = start.values[there]
        entrants["sign"][len(free) :] = np.sign(entrants["value"][len(free) :])
        entrants["least_slope"] = -np.inf
        # The unpenalised atoms come first and never leave, so their part of the factor lasts.
        self._size = len(free) if np.array_equal(free, self._free) else 0
        self._active.values[: self._size] = entrants["value"][: self._size]
        self._free, batch = free, _per_call(len(flat))
        for first in range(self._size, len(flat), batch):
            chunk = entrants[first : first + batch]
            self._size = cholesky.admit(
                self._active, self._size, chunk, n1, n2, self._field.weighting
            )
        self._round(penalty.bounds, 0, move=False)
        return True

    def _round(self, bounds: _Bounds, peaks: int, move: bool = True) -> _Outcome:
        """Admit peaks, descend and scan."""
        problem, active, field, most = (
            self._problem,
            self._active,
            self._field,
            _per_call(self._size),
        )
        self._size, outcome = _round(
            active, self._size, field, bounds, self._entrants, peaks, most * move
        )
        if problem.weights is None:
            return outcome
        np.multiply(problem.weights, problem.residuals(self._coefficients()), out=field.gradient)
        correlate_columns(field.gradient)
        correlate_rows(field.gradient)
        return *outcome[:2], *_review(active, self._size, field, bounds, self._entrants)

    def _solution(self, penalty: Penalty, excess: float) -> Solution:
        flat, values, norm, alignment, explained = _summary(self._active, self._size, self._field)
        problem, coefficients, cost = (
            self._problem,
            Coefficients(flat, values),
            penalty.knots * norm,
        )
        if problem.weights is None:
            rss = problem.total_squares - explained - alignment
            if rss > 1e-9 * problem.total_squares:  # else too much has cancelled
                return Solution(
                    coefficients, rss, rss / 2 + cost, residual_gap(rss, cost, alignment, excess)
                )
        return certify(problem, penalty, coefficients)


def _per_call(size: int) -> int:
    """How many atoms may enter, or leave, in one call of a kernel."""
    return int(_CALL_WORK / (size + 1) ** 2) + 1


@kernel
def _round(
    active: Active,
    size: int,
    field: Field,
    bounds: _Bounds,
    entrants: Entrants,
    peaks: int,
    most: int,
) -> tuple[int, _Outcome]:
    """At most `most` atoms enter, and as many leave. With weights, the caller scans."""
    rows, cols, signs, _, gradient, forward, factor = active
    n1, n2 = field.gradient.shape
    for i in range(size):
        bound = penalty_at(rows[i], cols[i], field.row_factors, field.col_factors, bounds)
        forward[i] = gradient[i] - bound * signs[i]
    cholesky.solve_forward(factor, size, forward)
    grown = cholesky.admit(active, size, entrants[: min(peaks, most)], n1, n2, field.weighting)
    left, arrived = cholesky.descend(active, grown, most)
    found, excess, stationary = 0, 1.0, False
    if field.weighting.equal:
        scan.subtract_fit(field, active, left, bounds[0])
        found, excess, stationary = _review(active, left, field, bounds, entrants)
    return left, (grown > size, arrived, found, excess, stationary)


@kernel
def _review(
    active: Active, size: int, field: Field, bounds: _Bounds, entrants: Entrants
) -> tuple[int, float, bool]:
    """The count of peaks, the largest correlation over its penalty, and if the slopes vanish."""
    for i in range(size):  # blanked, an active atom cannot enter twice
        active.gradient[i] = field.gradient[active.rows[i], active.cols[i]]
        field.gradient[active.rows[i], active.cols[i]] = 0.0
    found, excess = scan.find_peaks(field, bounds, entrants)
    stationary = True
    for i in range(size):
        bound = penalty_at(
            active.rows[i], active.cols[i], field.row_factors, field.col_factors, bounds
        )
        if bound > 0:
            excess = max(excess, abs(active.gradient[i]) / bound)
        stationary &= abs(active.gradient[i] - bound * active.signs[i]) <= scan.SLACK * bounds[0]
    return found, excess, stationary


@kernel
def _summary(active: Active, size: int, field: Field) -> tuple[Ints, Floats, float, float, float]:
    """The sorted coefficients and, for equal weights, their l1 norm, ``b'X'r`` and ``b'X'y``."""
    flat, kept, count = np.zeros(size, np.int64), np.zeros(size), 0
    norm = alignment = explained = 0.0
    for i in range(size):
        a, b, value = active.rows[i], active.cols[i], active.values[i]
        if abs(value) <= 1e-13:  # tied atoms can stay active with only rounding error
            continue
        if field.weighting.equal:
            norm += field.row_factors[a] * field.col_factors[b] * abs(value)
            alignment += value * active.gradient[i]
            explained += value * field.correlations[a, b]
        # An insertion sort costs less than one solve with the factor.
        place, slot = a * len(field.col_factors) + b, count
        while slot > 0 and flat[slot - 1] > place:
            flat[slot], kept[slot] = flat[slot - 1], kept[slot - 1]
            slot -= 1
        flat[slot], kept[slot] = place, value
        count += 1
    return flat[:count], kept[:count], norm, alignment, explained
