"""The engine for few knots: an exact solve on a small, changing set of atoms.

Each round moves to the minimum over the active atoms with their signs fixed, scans all atoms for
violations of optimality, and admits the local maxima of the violation.
"""

from collections.abc import Sequence

import numpy as np

from ..._maths.basis import Coefficients, correlate_columns, correlate_rows
from ..._maths.compiled import Floats
from ..._model.penalty import Penalty
from ..gap import certify
from ..problem import Problem, Solution, Start
from . import cholesky, rounds
from .cholesky import ENTRANT, Active
from .rounds import ROUNDING, Record
from .scan import Bounds, Field, Review
from .stretch import Stretch

_MOST_ROUNDS = 400
_MOST_ATOMS = 4500
_MOST_ENTRANTS = 256
# A solve costs about knots * atoms^2, and row splitting a multiple of the cells. This is the
# multiple at which they took equally long on photographs, and its floor for small tables.
_WORK_PER_CELL, _LEAST_WORK = 1500.0, 3e6
_ATOMS_PER_KNOT = 20  # an atom that never leaves costs this much less than a knot
_CALL_WORK = 4e8  # multiply-adds between two chances for Ctrl-C

_NONE_AHEAD = np.zeros(0), 0


class WorkingSet:
    """The engine for few knots. It keeps its Cholesky factor, and updates it along a path."""

    follows_from_no_knots = True
    """`follow` can begin at the fit without knots, though this engine did not find it."""

    def __init__(self, problem: Problem, effort: float) -> None:
        """`effort` is in multiples of the work at which row splitting becomes quicker."""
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
        self._field = Field.of(problem)
        self._record, self._n_recorded = Record.allocate(1, self._capacity), 0

    def solve(self, penalty: Penalty, guess: Start, patience: int | None) -> Solution | None:
        """The exact solution, or None once it has too many atoms for this engine to be quick."""
        start = guess.nearest
        if penalty.knots <= self._too_many.get(penalty.others, 0.0):
            return None
        held, self._held = self._held, None
        free, bounds = (penalty.rows == 0, penalty.cols == 0), penalty.bounds
        if not (held and held[0] is start and held[1:] == free) and not self._load(start, penalty):
            return None
        peaks = idle = 0
        for _ in range(_MOST_ROUNDS):
            admitted, arrived, (found, _, stationary) = self._round(bounds, peaks)
            if arrived and found == 0 and stationary:
                break
            peaks = min(found, _MOST_ENTRANTS, self._capacity - self._size) if arrived else 0
            if found and arrived and not (peaks and self._has_room(min(found // 2, self._size))):
                self._too_many[penalty.others] = penalty.knots
                return None
            idle = 0 if admitted or not arrived else idle + 1
            if idle > 3:  # only rounding error is left
                break
        lam = np.array([penalty.knots])
        measured = Stretch(self._problem, lam, self._record) if self._n_recorded else ()
        solution = (
            measured[0] if measured else certify(self._problem, penalty, self._coefficients())
        )
        self._held = solution.coefficients, *free
        return solution

    def follow(self, last: Solution, others: Penalty, knots: Floats) -> Sequence[Solution]:
        """With equal weights, continue the path from the last solution, as far as one call gets."""
        if self._problem.weights is not None:
            return []
        if not len(last.coefficients.flat):
            self._size, self._held = 0, (last.coefficients, others.rows == 0, others.cols == 0)
        if not (held := self._held) or held[0] is not last.coefficients:
            return []
        room = int(min(self._capacity - 1, (_CALL_WORK / 8) ** (1 / 3), self._budget ** (1 / 3)))
        count = int(_CALL_WORK / 8 / self._problem.y.size)  # each takes a few scans
        ahead = knots[:count]
        if self._size > room or len(ahead) == 0:
            return []
        record = Record.allocate(len(ahead), room)
        state = (
            self._active,
            self._size,
            self._field,
            others.at(float(ahead[0])).bounds,
            self._entrants,
        )
        self._size, solved, *_ = rounds.run(*state, 0, room, ahead, room, record)
        stretch = Stretch(self._problem, ahead[:solved], record)
        self._held = (stretch or [last])[-1].coefficients, held[1], held[2]
        return stretch

    def refit(self, penalty: Penalty, fit: Solution) -> tuple[Coefficients, bool] | None:
        """Least squares on the atoms of a fit, or None if they are too many."""
        self._held = None
        if not self._load(fit.coefficients, penalty):
            return None
        self._active.signs[:] = 0.0
        for _ in range(2):  # the second step removes the first one's rounding error
            self._round(penalty.bounds, 0)
        return self._coefficients(), True

    def _coefficients(self) -> Coefficients:
        active, size = self._active, self._size
        flat = active.rows[:size] * self._problem.shape[1] + active.cols[:size]
        values = active.values[:size]
        return Coefficients.from_entries(flat, values * (np.abs(values) > ROUNDING))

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
        # The unpenalised atoms come first and never leave, so their Cholesky factor is reused.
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

    def _round(self, bounds: Bounds, peaks: int, move: bool = True) -> tuple[bool, bool, Review]:
        """Admit peaks, descend and scan.

        Returns whether any atom entered, whether the descent reached the minimum, and the review.
        """
        problem, active, field, entrants = self._problem, self._active, self._field, self._entrants
        most = _per_call(self._size) * move
        self._size, self._n_recorded, admitted, arrived, review = rounds.run(
            active, self._size, field, bounds, entrants, peaks, most, *_NONE_AHEAD, self._record
        )
        if problem.weights is not None:
            np.multiply(
                problem.weights, problem.residuals(self._coefficients()), out=field.gradient
            )
            correlate_columns(field.gradient)
            correlate_rows(field.gradient)
            review = rounds.review(active, self._size, field, bounds, entrants)
        return admitted, arrived, review


def _per_call(size: int) -> int:
    """How many atoms may enter, or leave, in one call of a kernel."""
    return int(_CALL_WORK / (size + 1) ** 2) + 1
