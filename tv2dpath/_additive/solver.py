"""The lasso over all atoms, solved on a small and changing set of them.

Each round takes a Newton step on the active atoms, scans for violations of optimality, and admits
their peaks. The Gram matrix is kept for as long as it predicts the curvature along the steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats, Ints
from .._model.losses.base import Loss
from .._solvers import progress
from .._solvers.threads import on_halves
from .design import Design, threaded
from .factor import Factor
from .gram import Gram
from .passes import PEAK, Peaks
from .steps import Atoms

MOST_KNOTS = 4000
_MOST_ROUNDS = 300
_FEWEST_ENTRANTS, _MOST_ENTRANTS = 24, 128
_STALE = 1.3  # the factor by which a step's curvature may differ from the Gram matrix's
_OVERSHOOT = 1.8  # at twice the curvature, a step would gain nothing
_ROUNDING = 1e-12  # in a log or a logit
_CHUNK_ROWS, _CHUNK_CELLS = 2**15, 2**19


def row_chunks(n_rows: int, width: int = 1) -> list[slice]:
    """So few rows at a time that temporary arrays of this width stay in the cache."""
    size = int(np.clip(_CHUNK_CELLS // width, 1, _CHUNK_ROWS))
    return [slice(start, start + size) for start in range(0, n_rows, size)]


class Problem(NamedTuple):
    design: Design
    loss: Loss
    y: Floats
    weights: Floats
    """They sum to 1."""

    def by_row(self, function: Callable[..., Floats], *arrays: Floats) -> Floats:
        """The weights times ``function(y, *arrays)``, in chunks and on two cores."""
        out = np.empty(len(self.y))

        def evaluate(half: int) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # a trial step may go far
                for rows in row_chunks(len(out))[half::2]:
                    values = function(self.y[rows], *(array[rows] for array in arrays))
                    np.multiply(self.weights[rows], values, out=out[rows])

        on_halves(threaded(8 * len(out)), evaluate)
        return out

    def deviances(self, linear: Floats) -> Floats:
        return self.by_row(self.loss.deviance, linear)


class Solution(NamedTuple):
    lam: float
    atoms: Atoms
    """The intercept comes first."""
    values: Floats
    deviance: float
    """Its weighted mean."""
    gap: float
    """The duality gap over the objective."""


class State(NamedTuple):
    """The loss at a predictor. Slopes and curvatures are of half the mean deviance, by row."""

    linear: Floats
    slopes: Floats
    curvatures: Floats

    @classmethod
    def at(cls, problem: Problem, linear: Floats) -> "State":
        loss = problem.loss
        return cls(
            linear, problem.by_row(loss.slope, linear), problem.by_row(loss.curvature, linear)
        )


class Solver:
    """It keeps its factor from one lambda to the next."""

    def __init__(self, problem: Problem, tol: float, start: Solution | None = None) -> None:
        self.problem, self._tol = problem, tol
        self._design, self._steps = problem.design, problem.design.steps
        mean = np.array([(problem.weights * problem.y).sum()])
        atoms, values = start[1:3] if start else (Atoms.intercept(), problem.loss.link(mean))
        self.state = State.at(problem, self._design.predictor(atoms, values))
        self._load(atoms, values)
        self._deviance = float(problem.deviances(self.state.linear).sum())
        """As of the last duality gap."""
        self._worst = np.zeros(len(self._design.owners))
        self._scan(np.arange(len(self._worst)), np.inf)

    @property
    def largest_ratio(self) -> float:
        """At the constant fit, the least lambda that keeps it."""
        return float(self._worst.max())

    @property
    def shrinkage(self) -> float:
        """The deviance that the active atoms would take off if they had no penalty."""
        return float(np.square(self.factor.whitened(np.append(0.0, self._correlations))).sum())

    def solve(self, lam: float) -> Solution:
        """Its gap is above the tolerance if the rounds, or the room for knots, ran out."""
        is_watched = self._worst > lam
        is_watched[: self._design.n_features] = True
        is_watched[self._design.term_of(self._knots())] = True
        peaks, damping = np.zeros(0, PEAK), 1.0
        for _ in range(_MOST_ROUNDS):
            damping = 1.0 if self._step(lam, peaks, damping) else 4 * damping
            peaks = self._scan(np.flatnonzero(is_watched), lam)
            progress.advance(0)
            if self.factor.size > MOST_KNOTS:
                break
            if self._gap_of_penalty(lam, self._worst[is_watched].max()) > self._tol:
                continue
            peaks = np.concatenate([peaks, self._scan_others(np.flatnonzero(~is_watched), lam)])
            is_watched |= self._worst > lam
            if (gap := self._gap(lam)) <= self._tol:
                return self.solution(lam, gap)
        self._scan_others(np.flatnonzero(~is_watched), lam)
        return self.solution(lam, self._gap(lam))

    def solution(self, lam: float, gap: float) -> Solution:
        return Solution(lam, self.factor.atoms, self.factor.values, self._deviance, gap)

    def _knots(self) -> Atoms:
        return self.factor.atoms.only(slice(1, None))

    def _load(self, atoms: Atoms, values: Floats) -> None:
        self._curvatures = self.state.curvatures
        self.factor = Factor(Gram(self._design, self._curvatures), atoms, values)

    def _step(self, lam: float, peaks: Peaks, damping: float) -> bool:
        """False if it overshoots. Then the fit stays, with a fresh Gram matrix."""
        atoms, values, before = self.factor.atoms, self.factor.values, self.state
        slopes = np.append(0.0, self._correlations) - lam * self._steps.factors(atoms) * atoms.signs
        entrants, ratios = self._entrants(atoms, peaks)
        their_slopes = (ratios - lam) * self._steps.factors(entrants) * entrants.signs
        self.factor.move_intercept(self._shift)
        self.factor.step(slopes / damping, entrants, their_slopes / damping)
        linear = self._design.predictor(self.factor.atoms, self.factor.values)
        after, move = State.at(self.problem, linear), linear - before.linear
        ratio = 1.0  # of the mean curvature along the step, to the one assumed
        if not self.problem.loss.is_quadratic and np.abs(move).max() > _ROUNDING:
            real = np.einsum("i,i", move, before.slopes - after.slopes)
            ratio = real / np.einsum("i,i,i", move, move, self._curvatures)
        if not ratio < _OVERSHOOT * damping:
            self._load(atoms, values)
            return False
        self.state = after
        if not 1 / _STALE < ratio < _STALE:
            self._load(self.factor.atoms, self.factor.values)
        return True

    def _entrants(self, active: Atoms, peaks: Peaks) -> tuple[Atoms, Floats]:
        """The highest peaks that are not active, and their ratios."""

        def keys(first: Ints, second: Ints, signs: Floats) -> Ints:
            return 2 * (first * len(self._steps.owner) + second) + (signs > 0)

        peaks = peaks[~np.isin(keys(peaks["first"], peaks["second"], peaks["sign"]), keys(*active))]
        most = int(np.clip(self.factor.size // 3, _FEWEST_ENTRANTS, _MOST_ENTRANTS))
        peaks = peaks[np.argsort(-peaks["ratio"], kind="stable")[:most]]
        return Atoms(peaks["first"], peaks["second"], peaks["sign"].copy()), peaks["ratio"]

    def _scan(self, terms: Ints, lam: float) -> Peaks:
        """The dual point must sum to 0: take the slopes as after a Newton step of the intercept."""
        _, slopes, curvatures = self.state
        self._shift = float(slopes.sum() / curvatures.sum())
        self._dual = slopes - self._shift * curvatures
        review = self._design.review(self._dual, terms, self._knots(), lam)
        self._correlations, self._worst[terms] = review.correlations, review.worst
        return review.peaks

    def _scan_others(self, terms: Ints, lam: float) -> Peaks:
        review = self._design.review(self._dual, terms, Atoms.intercept().only(slice(0)), lam)
        self._worst[terms] = review.worst
        return review.peaks

    def _gap_of_penalty(self, lam: float, worst: float, mismatch: float = 0.0) -> float:
        """Without the loss's `mismatch`, it needs no pass over the rows."""
        atoms, values = self.factor.atoms, self.factor.values
        penalty = lam * float(self._steps.factors(atoms) @ np.abs(values))
        aligned = float(self._correlations @ values[1:]) * lam / max(worst, lam)
        return max(mismatch + penalty - aligned, 0.0) / (self._deviance / 2 + penalty or 1.0)

    def _gap(self, lam: float) -> float:
        """The dual point is shrunk until no atom's correlation exceeds its penalty."""
        problem, worst, linear = self.problem, self.largest_ratio, self.state.linear
        dual = self._dual * (lam / max(worst, lam)) / problem.weights
        self._deviance = float(problem.deviances(linear).sum())
        mismatch = float(problem.by_row(problem.loss.mismatch, linear, dual).sum())
        return self._gap_of_penalty(lam, worst, mismatch)
