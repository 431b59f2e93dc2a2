"""Tuning `lam` together with the other lambdas of one penalty.

The search scores rough fits, of tiles if the image is large. Only its best is then certified.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import NamedTuple

from .._model import sizes
from .._model.penalty import Penalty
from .compass import Place, compass
from .lattice import Lattice
from .store import Choice, Store, Trial, shared
from .tiles import tile_cells

_STRIDES, _NEAR_STRIDES = (4, 2, 1), (2, 1)  # from the origin, and from a nearby optimum
# The least that a step must gain, in sigma^2 / n. A score with no df in it is the smoother one.
_GAIN, _SMOOTH_GAIN = 2.0, 0.3
_MOST_ROUNDS, _MOST_RIDGE_STEPS, _RIDGE_RATIO = 3, 4, 1.3  # a ridge that moves less has settled
_SPARSE = 0.03  # with fewer degrees of freedom to a cell, the features are too large for tiles
_PATH, _SHORT_PATH = (4.0, 2.0, 1.0, 0.5, 0.25), (2.0, 1.0, 0.5)  # multiples of the chosen lam


class Tuned(NamedTuple):
    choice: Choice
    score: float
    provisional: bool = False
    """Whether it came from tiles that were too small for the image's features."""


def search(
    score: Callable[[Penalty], float],
    lattice: Lattice,
    start: Penalty,
    strides: tuple[int, ...],
    gain: float,
) -> dict[Penalty, float]:
    """Every point tried, with its score. One that has no score is passed over."""
    scores: dict[Penalty, float] = {}

    def score_at(place: Place) -> float:
        if (penalty := lattice.at(place)) not in scores:
            scores[penalty] = math.inf if math.isnan(value := score(penalty)) else value
        return scores[penalty]

    place = lattice.place_of(start)
    if len(place) > 2 and lattice.rivals:
        strides = strides[:-1]  # a finer one would only follow noise
    while True:
        best = compass(score_at, place, strides, gain, lattice.rivals)
        if lattice.grid is None:
            return scores
        # A user's grid is tried in full, and the others are tuned again if it has a better lam.
        place = min(((index, *best[1:]) for index in range(len(lattice.grid))), key=score_at)
        if not score_at(place) < score_at(best):
            return scores


@shared
def tuned(store: Store, method: str, name: str) -> Choice:
    return settled(store, method, tune(store, method, name))


def tune(store: Store, method: str, name: str, near: Penalty | None = None) -> Tuned:
    """With `near`, the search starts there and uses the whole image."""
    data, guide = store.data, store.with_estimated_sigma if method == "cv" else store
    lattice = Lattice(guide, name)
    smooth = any(lattice.origin.smooth)
    above, cells = (
        (sizes.TABLE, sizes.TILES["smooth"]) if smooth else (sizes.IMAGE, sizes.TILES["edges"])
    )
    # Tiles would see too little of each level of a factor, and cannot take given folds.
    whole = near is not None or data.terms or not isinstance(store.options.folds, int)
    tiled = data.y.size > above and not whole
    sample = guide.for_scores(tile_cells(data.shape, cells) if tiled else None)
    estimate = cache(partial(_estimate, sample, data.n_observed, name))

    def run(rule: str, start: Penalty, strides: tuple[int, ...]) -> dict[Penalty, Trial]:
        """The factors' ridges settle at the start, and again wherever the search ends."""

        def score(penalty: Penalty) -> float:
            return guide.criterion(trials.setdefault(penalty, estimate(rule, penalty)), rule)

        trials: dict[Penalty, Trial] = {}
        gain = _SMOOTH_GAIN if data.has_few_counts and rule != "bic" else _GAIN
        lattice.with_ridges(start.factors)
        start = _with_settled_ridges(partial(estimate, "bic"), lattice.at(lattice.place_of(start)))
        for _ in range(_MOST_ROUNDS):
            lattice.with_ridges(start.factors)
            trials.clear()
            search(score, lattice, start, strides, gain * sample.unit)
            best = _least(guide, rule, trials.values()).penalty
            if (start := _with_settled_ridges(partial(estimate, "bic"), best)) == best:
                break
            strides = _NEAR_STRIDES
        return trials

    if near is None and method == "cv":  # SURE's choice is a quick guess
        near = _least(guide, "sure", run("sure", lattice.origin, _STRIDES).values()).penalty
    trials = run(method, near or lattice.origin, _NEAR_STRIDES if near else _STRIDES)
    while not (best := _least(store, method, trials.values())).exact:
        exact = store.trial(name, store.driver.solve(best.penalty), method)
        if tiled:  # their scores stand for the image's, moved to agree with it at the best of them
            trials = {penalty: trial.moved(best, exact) for penalty, trial in trials.items()}
            best = exact
            break
        trials[best.penalty] = exact
    point, notes = store.driver.solve(best.penalty), fold_notes(store, method)
    choice = Choice(point, (), False, name, tuple(trials.values()), notes)
    provisional = tiled and best.df < _SPARSE * data.n_observed
    return Tuned(choice, store.criterion(best, method), provisional)


def settled(store: Store, method: str, tuned: Tuned) -> Choice:
    """The winner, tuned on the whole image if tiles would not do. A table gets its path."""
    choice = tuned.choice
    if tuned.provisional:
        choice = tune(store, method, choice.penalty, choice.point.penalty).choice
    if choice.path:
        return choice
    if store.data.y.size <= sizes.TABLE:
        choice = with_path(store, choice)
        on_path = {p.penalty: store.trial(choice.penalty, p, method) for p in choice.path}
        best = store.driver.solve(_least(store, method, on_path.values()).penalty)
        trials = {trial.penalty: trial for trial in choice.trials} | on_path
        choice = choice._replace(point=best, trials=tuple(trials.values()))
    grid = store.options.lambdas
    at_end = grid is not None and 0 < grid.min() == choice.point.penalty.knots < grid.max()
    return choice._replace(at_end=at_end)


def with_path(store: Store, choice: Choice) -> Choice:
    """A large image's path is left until it is asked for."""
    if choice.path:
        return choice
    store.driver.adopt(choice.point)
    penalty, grid = choice.point.penalty, store.options.lambdas
    multiples = _PATH if store.data.y.size <= sizes.TABLE else _SHORT_PATH
    lambdas = [m * penalty.knots for m in multiples] if grid is None else set(grid.tolist())
    path = store.driver.solve_all([penalty.at(lam) for lam in sorted(lambdas, reverse=True)])
    return choice._replace(path=tuple(path))


def fold_notes(store: Store, method: str) -> tuple[Warning, ...]:
    return tuple(store.validation.notes()) if store.validates(method) else ()


def _with_settled_ridges(estimate: Callable[[Penalty], Trial], penalty: Penalty) -> Penalty:
    for _ in range(_MOST_RIDGE_STEPS if penalty.factors else 0):
        ridges = estimate(penalty).ridges
        if all(
            max(a, b) <= _RIDGE_RATIO * min(a, b)
            for a, b in zip(ridges, penalty.factors, strict=True)
        ):
            break
        penalty = penalty._replace(factors=ridges)
    return penalty


def _estimate(sample: Store, cells: int, name: str, method: str, penalty: Penalty) -> Trial:
    """What a sample says of the fit to an image of this many observed cells."""
    share = sample.data.n_observed / cells
    point = sample.driver.solve(penalty.mapped(lambda lam: lam / share))
    trial = sample.trial(name, point, method)
    return trial._replace(penalty=penalty, df=trial.df / share, cost=trial.cost / share)


def _least(store: Store, method: str, trials: Iterable[Trial]) -> Trial:
    scores = ((store.criterion(trial, method), trial) for trial in trials)
    return min(scores, key=lambda pair: (math.isnan(pair[0]), pair[0]))[1]
