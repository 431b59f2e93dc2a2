"""Tuning `lam` together with the other lambdas of one penalty.

The search scores rough fits, of tiles if the image is large. Only its best is then certified.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

from .._model import sizes
from .._model.penalty import Penalty
from .._path.deferred import Deferred
from .compass import Place, compass
from .lattice import Lattice
from .store import TURNED, Choice, Store, Trial, shared
from .tiles import tile_cells

_STRIDES, _NEAR_STRIDES = (1, 4), (1, 2)  # the shortest and longest; and from a nearby optimum
# The least that a step must gain, in sigma^2 / n. A score with no df in it is the smoother one.
_GAIN, _SMOOTH_GAIN = 2.0, 0.3
_MOST_ROUNDS, _MOST_RIDGE_STEPS, _RIDGE_RATIO = 3, 4, 1.3  # a ridge that moves less has settled
_SPARSE = 0.05  # with fewer degrees of freedom to a cell, the features are too large for tiles
_FAINT = 1e-3  # of a lambda; at 0, a covariate might no longer be determined
_PATH, _SHORT_PATH = (4.0, 2.0, 1.0, 0.5, 0.25), (2.0, 1.0, 0.5)  # multiples of the chosen lam


class Tuned(NamedTuple):
    """The outcome of a search. Its scores are estimates, and nothing is certified yet."""

    name: str
    trials: tuple[Trial, ...]
    best: Trial
    choice: Choice | None = None
    """If a rule has already made it."""
    provisional: bool = False
    """Whether it came from tiles that were too small for the image's features."""


def search(
    score: Callable[[Penalty], float],
    lattice: Lattice,
    start: Penalty,
    strides: tuple[int, int],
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
        strides = 2, strides[1]  # a finer one would only follow noise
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
    return settled(store, method, tune(store, method, name, alone=True))


def tune(store: Store, method: str, name: str, alone: bool = False, tiles: bool = True) -> Tuned:
    """Without `tiles`, the search uses the whole image however large it is.

    A penalty that is `alone` has no rival, so this store is sure to certify its best.
    """
    data, guide = store.data, store.with_estimated_sigma if method == "cv" else store
    lattice = Lattice(guide, name)
    smooth = any(lattice.origin.smooth)
    above, cells = (
        (sizes.TABLE, sizes.TILES["smooth"]) if smooth else (sizes.IMAGE, sizes.TILES["edges"])
    )
    # Tiles would see too little of each level of a factor, and cannot take given folds.
    plain = data.terms is None and isinstance(store.options.folds, int)
    tiled = data.y.size > above and plain and tiles
    sample = guide.for_scores(tile_cells(data.shape, cells) if tiled else None)
    estimate = cache(partial(_estimate, sample, data.n_observed, name))

    def run(rule: str, start: Penalty, strides: tuple[int, int]) -> dict[Penalty, Trial]:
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

    start, strides = lattice.origin, _STRIDES
    if method == "cv":  # SURE's choice is a quick guess
        start = _least(guide, "sure", run("sure", start, strides).values()).penalty
        strides = _NEAR_STRIDES
    trials = run(method, start, strides)
    best, before = _least(store, method, trials.values()), math.inf
    # Its path is scored too, and may hold a better point.
    while (score := store.criterion(best, method)) < before - _SMOOTH_GAIN * store.unit:
        trials |= {p: estimate(method, p) for p in _along(store, best.penalty) if p not in trials}
        best, before = _least(store, method, trials.values()), score
    if data.terms and not lattice.rivals and (eased := _eased(sample, method, best.penalty)):
        return tune(Store(data, replace(store.options, **eased)), method, name, alone, tiles)
    if not tiled:
        return Tuned(name, tuple(trials.values()), best)
    judge = guide if alone and not smooth else guide.for_scores()
    whole = _estimate(judge, data.n_observed, name, method, best.penalty)
    moved = tuple(trial.moved(best, whole) for trial in trials.values())
    return Tuned(name, moved, whole, provisional=whole.df < _SPARSE * data.n_observed)


def settled(store: Store, method: str, tuned: Tuned) -> Choice:
    """The certified fit, after tuning on the whole image if tiles would not do.

    The estimates are moved to agree with it. The rest of its path is fitted when it is asked for.
    """
    if tuned.choice is not None:
        return tuned.choice
    if tuned.provisional:
        tuned = tune(store, method, tuned.name, tiles=False)
    point = store.driver.solve(tuned.best.penalty)
    exact = store.trial(tuned.name, point, method)
    # A rough fit can miss many of a sparse fit's regions, and so win by an error in its df.
    others = tuple(trial for trial in tuned.trials if trial.penalty != point.penalty)
    doubtful = exact.df < _SPARSE * store.data.n_observed or any(trial.exact for trial in others)
    if others and doubtful:
        rival = _least(store, method, others)
        if store.criterion(exact, method) > store.criterion(rival, method) + TURNED * store.unit:
            return settled(store, method, Tuned(tuned.name, (*others, exact), rival))
    trials = tuple(trial.moved(tuned.best, exact) for trial in tuned.trials)
    scored = {trial.penalty for trial in trials}
    starts = [point._replace(penalty=p) for p in _along(store, point.penalty) if p in scored]
    path, grid = Deferred(store.data, store.settings, starts, point), store.options.lambdas
    at_end = grid is not None and 0 < grid.min() == point.penalty.knots < grid.max()
    return Choice(point, path, at_end, tuned.name, trials, fold_notes(store, method))


def _eased(store: Store, method: str, penalty: Penalty) -> dict[str, Any]:
    """Faint lambdas for the main effects, as options, if the tuned ones spoil the fill of holes."""
    tuned = [side for side in ("rows", "cols") if getattr(store.options, f"lam_{side}") is None]
    if not (tuned and store.data.has_holes):
        return {}
    faint = {side: _FAINT * getattr(penalty, side) for side in tuned}
    fits = store.driver.solve_all([penalty, penalty._replace(**faint)])
    before, after = (store.criterion(fit, method) + store.strays(fit) for fit in fits)
    return {f"lam_{side}": lam for side, lam in faint.items()} if after < before else {}


def _along(store: Store, penalty: Penalty) -> list[Penalty]:
    """The path through a penalty."""
    grid, multiples = (
        store.options.lambdas,
        _PATH if store.data.y.size <= sizes.TABLE else _SHORT_PATH,
    )
    lambdas = [m * penalty.knots for m in multiples] if grid is None else set(grid.tolist())
    return [penalty.at(lam) for lam in sorted(lambdas, reverse=True)]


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
