"""A path of lambdas, from the constant fit to just past the best one."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats, Mask
from .._solvers import progress
from .design import Design
from .scores import LeaveOneOut, dispersion
from .solver import MOST_KNOTS, Problem, Solution, Solver

_RATIO = 0.7
_SHORTEST = 1e-9  # of the first lambda: data without noise would go on for ever
_FINE = 1e-6  # of the first lambda: below it, rounding can keep a fit from its certificate
_ROUNDING = 1e-12
_GROWTH = 1.4  # of the knots, from one lambda to the next
_FEW_KNOTS, _MANY_KNOTS = 30, 500
# In the deviance that a degree of freedom takes from noise:
_KNOT_PRICE = 0.4  # what a knot must take off the score, which leaves out the search for it
_GOOD_GAIN = 3 * _KNOT_PRICE
_SPENT = 1e-4  # the shrinkage of a penalty that no longer holds anything back
_CLEAR_RISE = 10.0  # above the best fit, that ends the path
_ERRORS = 2.5  # standard errors, that the rise must exceed too
_MUCH_SHRUNK = 0.25  # where this share of the deviance is shrinkage, the score can fall again


class Path(NamedTuple):
    solutions: list[Solution]
    scores: Floats
    """Estimates of the mean deviance on new rows."""
    best: int
    dispersion: float
    """At the best fit."""
    is_cut_short: bool = False
    """Whether it ended for lack of room for more knots."""
    first_turn: "Path | None" = None
    """The path as far as its score first turned, if the best fit lies beyond that."""


class _Trial(NamedTuple):
    place: int
    size: int
    score: float
    dispersion: float

    def rise_over(self, other: "_Trial", price: float = _KNOT_PRICE) -> float:
        return self.score - other.score + price * self.dispersion * (self.size - other.size)


def lambdas(first: float, last: float) -> Iterator[float]:
    """From `first`, in steps that a warm start can bridge."""
    count = math.ceil(math.log(last / first, _RATIO) - _ROUNDING) if first > last else 0
    yield from (first * _RATIO**step for step in range(count))
    yield last


def follow(
    problem: Problem, tol: float, known: float | None, seed: int, last: float | None
) -> Path:
    """Down to `last`, or else until the score has risen.

    A `known` dispersion makes the score Stein's estimate, or AIC. That of binary data is known
    too, but their AIC only bounds the score from below: alone, it would let them be separated.
    """
    solver, (_, loss, y, weights) = Solver(problem, tol), problem
    first = solver.largest_ratio
    if not np.ptp(y) or first <= _ROUNDING * np.abs(solver.state.slopes).sum():  # nothing to fit
        constant = solver.solution(last or 0.0, 0.0)
        spread = known or dispersion(solver.state, solver.state.curvatures, 1)
        return Path([constant], np.array([constant.deviance]), 0, spread)
    binary = np.square(weights).sum() if loss.limits[1] == 1 and np.isin(y, (0, 1)).all() else 0.0
    solutions, trials, best, leave_one_out = [], [], None, LeaveOneOut(solver, seed)
    first_turn, is_cut_short = None, False
    for place, lam in enumerate(lambdas(first, last or _SHORTEST * first)):
        if (solution := solver.solve(lam)).gap > tol and last is None and lam < _FINE * first:
            break
        solutions.append(solution)
        progress.advance()
        size, information = len(solution.values), weights * loss.information(solver.state.linear)
        spread = known or binary or dispersion(solver.state, information, size)
        parts = np.zeros(1) if known else leave_one_out.deviances()
        score = max(parts.sum(), solution.deviance + 2 * (known or binary) * size)
        trials.append(trial := _Trial(place, size, score, spread))
        if best is None or trial.rise_over(best) < 0:
            best, best_parts = trial, parts
        if last is not None:
            check_room(solution, last)
            continue
        if not np.isfinite(score) or 0 < (shrinkage := solver.shrinkage) < _SPENT * spread:
            break
        if _is_past(trials, best, parts - best_parts):
            # Knots that enter together raise the score at first: each costs in full as it enters.
            if size > _FEW_KNOTS and shrinkage < _MUCH_SHRUNK * solution.deviance:
                break
            first_turn = first_turn or _path(solutions, trials, best)
        if is_cut_short := _GROWTH * size > MOST_KNOTS:
            break
    assert best is not None
    if first_turn and first_turn.best == best.place:
        return first_turn
    return _path(solutions, trials, best)._replace(is_cut_short=is_cut_short, first_turn=first_turn)


def _path(solutions: list[Solution], trials: list[_Trial], best: _Trial) -> Path:
    scores = np.array([trial.score for trial in trials])
    return Path(solutions.copy(), scores, best.place, best.dispersion)


def _is_past(trials: list[_Trial], best: _Trial, differences: Floats) -> bool:
    """Whether no later fit is likely to beat the best. `differences` from that are by row.

    With many knots the next fit would cost as much as all before it, and gain a third as much.
    """
    trial = trials[-1]
    if trial.size >= _MANY_KNOTS and trial.rise_over(trials[-2], _GOOD_GAIN) > 0:
        return True
    error = math.sqrt(np.var(differences) * len(differences))
    has_risen = trial.rise_over(best) > max(_CLEAR_RISE * best.dispersion, _ERRORS * error)
    return has_risen and trial.place > best.place + 1


def check_room(solution: Solution, wanted: float | None) -> None:
    if len(solution.values) > MOST_KNOTS:
        raise ValueError(
            f"lam={wanted or solution.lam:.3g} needs more than {MOST_KNOTS:,} knots, which are the "
            f"most: take one above {solution.lam / _RATIO:.3g}, or fewer pairs or bins"
        )


def held_out_deviances(
    problem: Problem, tol: float, lams: Sequence[float], train: Floats, test: Floats
) -> tuple[Floats, list[Solution]]:
    """Sums with the weights `test`, for fits with the weights `train`. Also those fits."""
    design, loss, y, _ = problem

    def part(rows: Mask) -> Design:
        return Design(design.steps, design.codes[:, rows], design.pairs)

    fitted, held = train > 0, test > 0
    own = Problem(part(fitted), loss, y[fitted], train[fitted] / train.sum())
    solver, unseen = Solver(own, tol), part(held)
    sums, solutions = np.full(len(lams), np.inf), []
    for place, lam in enumerate(lams):
        if len((solution := solver.solve(lam)).values) > MOST_KNOTS:
            break
        progress.advance()
        linear = unseen.predictor(solution.atoms, solution.values)
        sums[place] = (test[held] * loss.deviance(y[held], linear)).sum()
        solutions.append(solution)
    return sums, solutions
