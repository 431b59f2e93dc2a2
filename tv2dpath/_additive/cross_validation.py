"""Scoring a path by fits to folds of the rows, which follow it from one lambda to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._maths.compiled import Floats, Ints
from .._selection.tasks import run_tasks
from .._solvers import progress
from .basis import Binned
from .features import AUTO_PAIR_BINS
from .folds import Split
from .scores import Score, batches_of
from .solver import MOST_KNOTS, RowProblem, RowSolution, RowSolver
from .training import Training

_KEPT_CELLS = 2**22  # rows times features, up to which all folds keep their solvers in memory
_THREADED_WORK = 2**19  # rows and table cells in a scan. With fewer, threads mostly wait
_HUGE = 1e200  # a lambda that keeps a fold's first fit, used if all rows have nothing to fit
_FEWEST_FOLDS = 3  # the fewest folds whose spread can give a standard error


class Fold(NamedTuple):
    """One fold of cross-validation: its training data, and its test rows with their weights."""

    training: Training
    """The training rows, with everything that was chosen from their targets."""
    rows: Ints
    """The indices of the test rows."""
    weights: Floats

    @classmethod
    def of(cls, whole: Training, split: Split) -> "Fold":
        rows = np.flatnonzero(split.test)
        return cls(whole.reweighted(split.train), rows, split.test[rows])


@dataclass
class _Follower:
    """One fold's solver and latest fit, which is the warm start for the next lambda."""

    training: Training
    test: RowProblem
    solution: RowSolution | None = None
    solver: RowSolver | None = None

    def advanced(self, lam: float, tol: float) -> tuple["_Follower", Floats]:
        """Fit at `lam`, and return this object and the test rows' weighted deviances.

        The object is returned because the call may run on a copy in another process.
        """
        is_kept = self.training.rows.size <= _KEPT_CELLS
        training = self.training if is_kept else replace(self.training)  # a copy caches nothing
        solver = self.solver or RowSolver(training.problem, tol, self.solution)
        self.solution, self.solver = solver.solve(lam, lazily=True), solver if is_kept else None
        progress.advance()
        return self, _deviances(self.test, self.solution)


def _deviances(test: RowProblem, fit: RowSolution) -> Floats:
    if len(fit.values) > MOST_KNOTS:
        return np.full(test.design.n_rows, np.inf)
    return test.loss.deviances(test.design.multiply(fit.atoms, fit.values))


def fold_tolerance(training: Training) -> float:
    """The tolerance for a fold's fit, which only has to be accurate enough for its score."""
    return max(math.sqrt(training.recipe.tol), training.recipe.tol)


def _within_range(tested: Binned, fitted: Training, as_in_glmnet: bool) -> Binned:
    """The test rows, with values clipped to the range of the training rows, as for bends.

    One miscoded value would otherwise spoil the score of every fit that has a slope in its feature.
    A line is extrapolated only if the user asks for glmnet's rules.
    """
    if sparse.issparse(values := fitted.rows.values):
        return tested
    ramps = fitted.basis.ramps
    slots = np.unique(ramps.slot[~(ramps.is_open & as_in_glmnet)])
    for slot in slots.tolist():
        ends = np.fmin.reduce(values[slot]), np.fmax.reduce(values[slot])
        tested.values[slot] = tested.values[slot].clip(*ends)
    return tested


def _shift(whole: Training, fold: Fold, test: RowProblem) -> Any:
    """The amounts that put a fold's Cox deviances on the scale of the whole data.

    A fold's test rows form risk sets among themselves, and smaller sets give lower deviances.
    """
    if whole.rows.times is None:
        return 0.0
    among_all = whole.loss.deviances(np.zeros(len(whole.y))) / whole.loss.weights
    return among_all[fold.rows] * test.loss.weights - test.loss.deviances(np.zeros(len(fold.rows)))


class HeldOut:
    """The test rows of all folds, on which the folds' fits are scored."""

    def __init__(self, whole: Training, folds: Sequence[Fold], by_fold: bool = False) -> None:
        """Standard errors come from the spread of the units, or `by_fold` as in glmnet."""
        total = sum(fold.weights.sum() for fold in folds)
        self.tests = []
        for own, rows, weights in folds:
            tested = _within_range(whole.rows.only(rows), own, by_fold)
            loss = own.loss_at(tested, whole.y[rows], weights, total)
            self.tests.append(RowProblem(own.design_at(tested), loss))
        self._shifts = [
            _shift(whole, fold, test) for fold, test in zip(folds, self.tests, strict=True)
        ]
        if by_fold and len(folds) >= _FEWEST_FOLDS:
            batches = np.arange(len(folds)).repeat([len(fold.rows) for fold in folds])
        else:
            batches = batches_of(whole)[np.concatenate([fold.rows for fold in folds])]
        self._batches = np.unique(batches, return_inverse=True)[1]
        self._shares = self._by_batch([test.loss.weights for test in self.tests])

    def score(self, fits: Sequence[RowSolution]) -> Score:
        """The cross-validation score, given one fit from each fold."""
        return self.total(list(map(_deviances, self.tests, fits)))

    def total(self, deviances: Sequence[Floats]) -> Score:
        return Score(self._by_batch(list(map(np.add, deviances, self._shifts))), self._shares)

    def _by_batch(self, values: Sequence[Floats]) -> Floats:
        return np.asarray(np.bincount(self._batches, np.concatenate(values)), float)


class FoldScorer:
    """Scores each lambda of a path by cross-validation."""

    def __init__(self, whole: Training, folds: Sequence[Fold], by_fold: bool) -> None:
        """`by_fold` is as in `HeldOut`."""
        self._recipe, self.tol = whole.recipe, fold_tolerance(whole)
        self._work = whole.rows.size + len(whole.pairs) * (len(whole.y) + AUTO_PAIR_BINS**2)
        self.solutions: list[list[RowSolution]] = []
        """For each lambda so far, each fold's fit."""
        self._held_out = HeldOut(whole, folds, by_fold)
        tests = zip(folds, self._held_out.tests, strict=True)
        self._followers = [_Follower(fold.training, test) for fold, test in tests]

    def score(self, solver: RowSolver, solution: RowSolution) -> Score:
        tasks = [(each, solution.lam or _HUGE, self.tol) for each in self._followers]
        cells = self._work * (self._work > _THREADED_WORK)
        found = list(run_tasks(_Follower.advanced, tasks, self._recipe.n_jobs, cells))
        self._followers = [each for each, _ in found]
        self.solutions.append([each.solution for each in self._followers if each.solution])
        return self._held_out.total([deviances for _, deviances in found])
