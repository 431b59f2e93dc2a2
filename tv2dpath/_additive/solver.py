"""The lasso over all atoms, solved by an active-set method.

Each round takes a Newton step on the active atoms, scans for violations of optimality, and admits
their peaks. The Gram matrix is kept for as long as it predicts the curvature along the steps.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._maths.compiled import Floats, Ints
from .._solvers import progress
from .active_set import ActiveSet
from .chunks import by_chunk
from .row_loss import RowLoss, State
from .step_design import MOST_ENTRANTS, Peaks, Review
from .steps import Atoms

MOST_KNOTS = 4000
_MOST_ROUNDS = 300
_MOST_FREE_ROUNDS, _CLOSER = 60, 0.01  # for the unpenalised fit: most rounds, and share of tol
_FEWEST_ENTRANTS = 24  # a round may admit at least this many atoms
_STALE = 1.3  # the factor by which a step's curvature may differ from the Gram matrix's
_OVERSHOOT = 1.8  # at twice the curvature, a step would gain nothing
# Steps grow when the curvature falls below this share of the assumed one, down to this damping.
_STRAIGHT, _LEAST_DAMPING = 0.1, 4.0**-8
_ROUNDING = 1e-12
ROUGH = 0.05
"""The share of lambda by which a rough fit may miss the conditions of optimality."""
# A lazy fit skips a term whose ratio was below this share of lambda, and could not have risen above
# it at this rate as lambda fell. That is a sequential strong rule.
_NEAR, _DRIFT = 0.8, 0.05


class RowSolution(NamedTuple):
    """The fit at one lambda: its atoms, their coefficients, its deviance and its duality gap."""

    lam: float
    atoms: Atoms
    """The intercept comes first."""
    values: Floats
    deviance: float
    """The weighted mean deviance."""
    gap: float
    """The duality gap over the objective."""


class Operations(Protocol):
    """All that the solver needs of a design. `RowDesign` says what each one does."""

    n_rows: int
    n_features: int
    n_terms: int

    def multiply(self, atoms: Atoms, values: Floats) -> Floats: ...
    def correlate(self, residuals: Floats, terms: Ints, atoms: Atoms, least: float) -> Review: ...
    def gram(self, weights: Floats) -> Any: ...
    def penalties(self, atoms: Atoms) -> Floats: ...
    def term_of(self, atoms: Atoms) -> Ints: ...
    def free_atoms(self) -> Atoms: ...


class RowProblem(NamedTuple):
    """A design and a loss, which together define the lasso problem."""

    design: Operations
    loss: RowLoss

    def state(self, fit: RowSolution) -> State:
        return self.loss.state(self.design.multiply(fit.atoms, fit.values))


class RowSolver:
    """An active-set solver that keeps its Cholesky factor from one lambda to the next."""

    def __init__(self, problem: RowProblem, tol: float, start: RowSolution | None = None) -> None:
        self.problem, self._tol = problem, tol
        self._design, self._loss = design, loss = problem
        if start:
            atoms, values = start.atoms, start.values
        else:
            atoms = design.free_atoms()
            values = np.append(loss.constant(), np.zeros(len(atoms.first) - 1))
        self._n_free = np.count_nonzero(atoms.signs == 0)
        """The atoms without a penalty come first, and never leave."""
        self.state = loss.state(design.multiply(atoms, values))
        self._load(atoms, values)
        self._measure()
        self._worst = np.zeros(design.n_terms)
        self._atoms: Atoms
        self._correlations: Floats
        self._penalties: Floats
        if start is None and self._n_free > 1:
            self._fit_free_atoms()
        self._scan(np.arange(design.n_terms), np.inf)
        self._scanned_at = np.full(design.n_terms, start.lam if start else self.largest_ratio)
        """For each term, the lambda at which its entry of `_worst` was found."""

    @property
    def largest_ratio(self) -> float:
        """The largest ratio of a correlation to its penalty factor.

        At the first fit, which has only unpenalised atoms, it is the least lambda that admits no
        other.
        """
        return float(self._worst.max())

    @property
    def shrinkage(self) -> float:
        """The deviance that the active atoms would remove if they had no penalty."""
        pulls = self._correlations * (self._atoms.signs != 0)
        return float(np.square(self.active_set.whitened(pulls)).sum())

    @property
    def waiting_ratio(self) -> float:
        """The lambda below which a term that has no knot would enter the current fit."""
        return float(np.delete(self._worst, self._design.term_of(self._atoms)).max(initial=0.0))

    @property
    def free_gap(self) -> float:
        """The gap at the first fit, where no atom has a penalty."""
        return self._free_slack(self._deviance / 2) / (self._deviance / 2 or 1.0)

    def solve(self, lam: float, *, roughly: bool = False, lazily: bool = False) -> RowSolution:
        """Solve at `lam`. The gap exceeds the tolerance if a limit on rounds or knots is hit.

        A fit that only needs a score can be solved `roughly`, as `ROUGH` says. If it is solved
        `lazily`, its gap leaves out the terms that were far from entering.
        """
        is_watched = self._worst > lam
        is_watched[: self._design.n_features] = True
        is_watched[self._design.term_of(self._atoms)] = True
        peaks, damping = Peaks.none(), 1.0
        for _ in range(_MOST_ROUNDS):
            damping = self._step(lam, peaks, damping)
            peaks = self._scan(np.flatnonzero(is_watched), lam)
            progress.advance(0)
            if self.active_set.size > MOST_KNOTS:
                break
            if not self._is_close(lam, self._worst[is_watched].max(), roughly):
                continue
            self._scanned_at[is_watched] = lam
            is_near = self._worst + _DRIFT * (self._scanned_at - lam) > _NEAR * lam
            others = np.flatnonzero(~is_watched & (is_near | (not lazily)))
            peaks = peaks.then(self._scan_others(others, lam))
            is_watched |= self._worst > lam
            if not self._is_close(lam, self.largest_ratio, roughly):
                continue
            gap = self.gap(lam)
            if gap <= self._tol or (roughly and self.largest_ratio <= (1 + ROUGH) * lam):
                return self.solution(lam, gap)
        self._scan_others(np.flatnonzero(~is_watched), lam)
        return self.solution(lam, self.gap(lam))

    def solution(self, lam: float, gap: float) -> RowSolution:
        return RowSolution(lam, self.active_set.atoms, self.active_set.values, self._deviance, gap)

    def _fit_free_atoms(self) -> None:
        """Fit the unpenalised atoms far within the tolerance: this fit sets the first lambda."""
        terms = np.union1d(
            np.arange(self._design.n_features), self._design.term_of(self.active_set.atoms)
        )
        damping = 1.0
        first = self._deviance
        for _ in range(_MOST_FREE_ROUNDS):
            self._scan(terms, np.inf)
            self._measure()
            if self.free_gap <= _CLOSER * self._tol or self._deviance <= _ROUNDING**2 * first:
                break
            damping = self._step(0.0, Peaks.none(), damping)
        self._measure()

    def _measure(self) -> None:
        """Compute the rows' `deviances`, which stay valid until the next step."""
        self.deviances = self._loss.deviances(self.state.linear)
        self._deviance = float(self.deviances.sum())

    def _load(self, atoms: Atoms, values: Floats) -> None:
        self._curvatures = self.state.curvatures
        self.active_set = ActiveSet(self._design.gram(self._curvatures), atoms, values)

    def _step(self, lam: float, peaks: Peaks, damping: float) -> float:
        """Take Newton's step divided by `damping`, and return the damping for the next one.

        A step that overshoots is undone, and the Gram matrix is recomputed. If the loss has far
        less curvature than that matrix, steps grow, but a grown one must not pass the minimum.
        """
        atoms, values, before = self._atoms, self.active_set.values, self.state
        slopes = self._correlations - lam * self._penalties * atoms.signs
        most = min(max(self.active_set.size // 3, _FEWEST_ENTRANTS), MOST_ENTRANTS)
        entrants, ratios = peaks.highest(most, atoms)
        their_slopes = (ratios - lam) * self._design.penalties(entrants) * entrants.signs
        self._dual = self.deviances = np.zeros(0)  # on many rows, the step needs their memory
        self.active_set.move_intercept(self._shift)
        self.active_set.step(slopes / damping, entrants, their_slopes / damping)
        after = self._loss.state(
            self._design.multiply(self.active_set.atoms, self.active_set.values)
        )
        ratio = 1.0
        if not self._loss.is_quadratic:
            ratio = self._loss.curvature_ratio(before, after, self._curvatures)
        if not ratio < (_OVERSHOOT if damping >= 1 else 1.0) * damping:
            self._load(atoms, values)
            return 4 * damping
        self.state = after
        if not 1 / _STALE < ratio < _STALE:
            self._load(self.active_set.atoms, self.active_set.values)
        damping = min(damping, 1.0)
        return max(damping / 4, _LEAST_DAMPING) if ratio < _STRAIGHT * damping else 1.0

    def _scan(self, terms: Ints, lam: float) -> Peaks:
        """Correlate the dual point with these terms' atoms, and return the peaks above `lam`.

        The dual point must sum to 0, so it is the gradient after a Newton step of the intercept.
        """
        _, slopes, curvatures = self.state
        self._shift = float(slopes.sum() / curvatures.sum())
        self._dual = dual = np.empty(len(slopes))
        by_chunk(
            lambda rows: np.subtract(slopes[rows], self._shift * curvatures[rows], out=dual[rows]),
            len(dual),
        )
        self._atoms = self.active_set.atoms
        self._penalties = self._design.penalties(self._atoms)
        review = self._design.correlate(self._dual, terms, self._atoms, lam)
        self._correlations, self._worst[terms] = review.correlations, review.worst
        return review.peaks

    def _scan_others(self, terms: Ints, lam: float) -> Peaks:
        if not len(terms):
            return Peaks.none()
        review = self._design.correlate(self._dual, terms, Atoms.intercept(), lam)
        self._worst[terms], self._scanned_at[terms] = review.worst, lam
        return review.peaks

    def _is_close(self, lam: float, worst: float, roughly: bool) -> bool:
        gap = self._gap_of_penalty(lam, worst)
        if roughly and worst <= (1 + ROUGH) * lam:
            penalty = lam * float(self._penalties @ np.abs(self.active_set.values))
            return gap <= max(self._tol, ROUGH * penalty / (self._deviance / 2 + penalty or 1.0))
        return gap <= self._tol

    def _gap_of_penalty(self, lam: float, worst: float, mismatch: float = 0.0) -> float:
        """The relative duality gap. Without the loss's `mismatch`, it needs no pass over rows."""
        values = self.active_set.values
        penalty = lam * float(self._penalties @ np.abs(values))
        held, objective = slice(self._n_free, None), self._deviance / 2 + penalty
        aligned = float(self._correlations[held] @ values[held]) * lam / max(worst, lam)
        return (max(mismatch + penalty - aligned, 0.0) + self._free_slack(objective)) / (
            objective or 1.0
        )

    def _free_slack(self, objective: float) -> float:
        """What the gap must add because the free atoms' correlations are not quite 0.

        It bounds their product with those atoms' distance from the optimum, by Cauchy-Schwarz.
        """
        if self._n_free == 1:
            return 0.0
        whitened = self.active_set.whitened(self._correlations)[: self._n_free]
        return math.sqrt(2 * objective * (whitened @ whitened))

    def gap(self, lam: float) -> float:
        """The relative duality gap, with the dual point scaled down until it is feasible."""
        worst, linear = self.largest_ratio, self.state.linear
        self._measure()
        mismatch = self._loss.mismatch(linear, self._dual * (lam / max(worst, lam)))
        return self._gap_of_penalty(lam, worst, mismatch)
