"""A path of lambdas, from the constant fit to just past the best one."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .._path.convergence import ConvergenceWarning
from .._solvers import progress
from .scores import Score, Scorer, noise_of
from .solver import MOST_KNOTS, ROUGH, RowSolution, RowSolver
from .training import Training

_RATIO = 0.7  # each lambda over the one before
_SHORTEST = 1e-9  # smallest lambda over the first: without noise, a path would never end
_FINE = 1e-6  # below this share of the first lambda, rounding can keep the gap above tol
_ROUNDING = 1e-12
_MANY_ROWS = 2**16  # from this many rows on, the search uses rough fits
_GROWTH = 1.4  # expected growth in the number of knots from one lambda to the next
_FEW_KNOTS, _MANY_KNOTS = 30, 500  # sizes of a fit at which the stopping rules change
_LEAST_EVENTS = 0.25  # the share of a typical event in `separating_lambda`
_GOOD_GAIN = 3.0  # in a large fit, new knots must lower the score by this multiple of their price
_SLIGHT_GAIN = 5e-4  # least gain, as a share of the score or, if less, of its fall along the path
_PATIENCE = 6  # stop after this many changes in the number of knots since the best fit
_ERRORS = 2.0  # standard errors above the best score, at which it has clearly risen
_SPENT = 0.01  # with less shrinkage than this many dispersions, the penalty has no effect
_INTERPOLATED = 0.01  # a fit with a deviance below this share of its score interpolates the rows
_MUCH_SHRUNK = 0.25  # where this share of the deviance is shrinkage, the score can fall again


class RowPath(NamedTuple):
    """The fits along a path, with their scores."""

    solutions: list[RowSolution]
    scores: Floats
    """Estimates of the mean deviance on new rows."""
    errors: Floats
    """Their standard errors."""

    def score_at(self, lam: float) -> float:
        """The score at `lam`, interpolated within the path and held constant beyond its ends."""
        return float(np.interp(lam, [fit.lam for fit in self.solutions[::-1]], self.scores[::-1]))

    def by_glmnet(self) -> tuple[int, int]:
        """The index of the lowest score, and of the first within one standard error of it."""
        lowest = int(np.argmin(self.scores))
        limit = self.scores[lowest] + np.nan_to_num(self.errors[lowest])
        return lowest, int(np.argmax(self.scores <= limit))


class ScoredFit(NamedTuple):
    """A fit on the path, with what a rule needs to know of it."""

    solution: RowSolution
    score: Score
    dispersion: float

    def rise_over(self, other: "ScoredFit", prices: float = 1.0) -> float:
        knots = len(self.solution.values) - len(other.solution.values)
        return self.score.value - other.score.value + prices * self.score.knot_price * knots


class ScoredPath(NamedTuple):
    """The scored fits of a path, with the best one and the reason why the path ended."""

    trials: list[ScoredFit]
    best: int
    """The index of the fit with the lowest score, including the price of its knots."""
    limit: str | None = None
    """What ended the path, if its score did not: ``"knots"`` or ``"separation"``."""
    solved: int | None = None
    """On a rough path, the index of a fit that has been solved to the tolerance."""

    @property
    def path(self) -> RowPath:
        scores = np.array([(trial.score.value, trial.score.error) for trial in self.trials])
        return RowPath([trial.solution for trial in self.trials], *scores.T.copy())


def lambdas(first: float, last: float) -> Iterator[float]:
    """Lambdas from `first` down to `last`, close enough together for warm starts."""
    count = math.ceil(math.log(last / first, _RATIO) - _ROUNDING) if first > last else 0
    yield from (first * _RATIO**step for step in range(count))
    yield last


def is_searched_roughly(training: Training) -> bool:
    """Whether there are so many rows that only the returned fit is solved to the tolerance."""
    return len(training.y) >= _MANY_ROWS


def follow(training: Training, scorer: Scorer, last: float | None = None) -> ScoredPath:
    """Follow the path down to `last`, which may be infinite, or else until the score has risen."""
    solver = RowSolver(training.problem, training.recipe.tol)
    found = _followed(training, solver, scorer, last)
    *before, final = found.trials
    is_chosen = last is not None or found.best == len(before)
    if before and is_chosen and is_searched_roughly(training):  # the solver is still at that fit
        final = final._replace(solution=solver.solve(final.solution.lam))
        return found._replace(trials=[*before, final], solved=len(before))
    return found


def _followed(
    training: Training, solver: RowSolver, scorer: Scorer, last: float | None
) -> ScoredPath:
    roughly = is_searched_roughly(training)
    tol = ROUGH if roughly else training.recipe.tol

    def trial_of(solution: RowSolution) -> ScoredFit:
        noise = noise_of(training, solver.state, len(solution.values))
        return ScoredFit(solution, scorer.score(solver, solution), noise)

    first = solver.largest_ratio
    rounding = _ROUNDING * np.abs(solver.state.slopes).sum()
    rounding += _ROUNDING * training.family.has_link * solver.state.curvatures.sum()
    left = solver.solution(first, 0.0).deviance
    # The unpenalised terms alone may fit y exactly.
    is_exact = solver.active_set.size > 1 and left <= _ROUNDING**2 * np.var(training.y)
    if is_exact or first <= rounding:
        lam = last if last and math.isfinite(last) else 0.0  # there is nothing more to fit
        constant = solver.solution(lam, 0.0 if is_exact else solver.free_gap)
        return ScoredPath([trial_of(constant)], 0)
    if last == math.inf:
        return ScoredPath([trial_of(solver.solve(first))], 0)
    trials: list[ScoredFit] = []
    best, separating = 0, separating_lambda(training)
    for lam in lambdas(first, last or _SHORTEST * first):
        if last is None and trials and lam < separating:
            return ScoredPath(trials, best, "separation")
        solution = solver.solve(lam, roughly=roughly, lazily=roughly)
        if solution.gap > tol and last is None and lam < _FINE * first:
            break
        progress.advance()
        trials.append(trial := trial_of(solution))
        if trial.rise_over(trials[best]) < 0:
            best = len(trials) - 1
        if last is not None:
            check_room(solution, last)
        elif _is_past(trials, best, solver.shrinkage, solver.waiting_ratio > _SHORTEST * first):
            break
        elif _GROWTH * len(solution.values) > MOST_KNOTS:
            return ScoredPath(trials, best, "knots")
    return ScoredPath(trials, best)


def separating_lambda(training: Training) -> float:
    """The lambda below which the fit nearly separates the rows that have no event.

    Below it, such a set of rows would have under a tenth of an expected event in total.

    At the optimum, the events expected in such a set of rows equal the penalty on its step. So
    this is the lambda at which the penalty is worth a fixed share of a typical event.
    """
    whole = 1 / training.weights.sum() if training.family.default_sigma else math.inf
    return _LEAST_EVENTS * min(max(training.loss.event_worths(), default=0.0), whole)


def _is_past(trials: list[ScoredFit], best: int, shrinkage: float, has_waiting: bool) -> bool:
    """Whether no later fit is likely to beat the best.

    Where penalties differ widely, nothing may happen for many lambdas while terms wait to enter.
    """
    trial, since = trials[-1], len(trials) - 1 - best
    size = len(trial.solution.values)
    changes = np.count_nonzero(np.diff([len(each.solution.values) for each in trials[best:]]))
    if not math.isfinite(trial.score.value) or changes >= _PATIENCE:
        return True
    is_interpolated = trial.solution.deviance < _INTERPOLATED * trial.score.value
    if is_interpolated or (0 < shrinkage < _SPENT * trial.dispersion and not has_waiting):
        return True
    is_shrunk = shrinkage > _MUCH_SHRUNK * trial.solution.deviance
    # A formula charges each knot in full on entry, so a burst of knots raises the score at first.
    if size <= _FEW_KNOTS or (trial.score.knot_price and is_shrunk):
        return False
    # With many knots, the next fit would cost as much as all before it, and gain a third as much.
    if size >= _MANY_KNOTS and len(trials) > 1 and not _has_paid(trials):
        return True
    error = trial.score.less(trials[best].score).error
    return since > 1 and trial.rise_over(trials[best]) > _ERRORS * error


def _has_paid(trials: list[ScoredFit]) -> bool:
    """Whether the last step gained well over the price of its knots, and enough to matter.

    On millions of rows, knots that change no prediction noticeably would still pay their price.
    """
    first, before, last = trials[0].score, trials[-2].score, trials[-1].score
    least = _SLIGHT_GAIN * min(last.value, first.value - last.value) if last.knot_price else 0.0
    return trials[-1].rise_over(trials[-2], _GOOD_GAIN) <= 0 and before.value - last.value >= least


def check_room(solution: RowSolution, wanted: float | None) -> None:
    if len(solution.values) > MOST_KNOTS:
        raise ValueError(
            f"lam={wanted or solution.lam:.3g} needs more than {MOST_KNOTS:,} knots, which are the "
            f"most: take one above {solution.lam / _RATIO:.3g}, or fewer pairs or bins"
        )


def unconverged(solutions: Sequence[RowSolution], tol: float, what: str = "fit") -> list[Warning]:
    missed = [solution for solution in solutions if not solution.gap <= tol]  # a gap may be NaN
    if not missed:
        return []
    worst = missed[int(np.argmax([solution.gap for solution in missed]))]
    where = f"at lam = {worst.lam:.6g} the duality gap is {worst.gap:.2g}, for tol = {tol:g}"
    return [ConvergenceWarning(f"a {what} did not converge: {where}")]
