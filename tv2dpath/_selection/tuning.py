"""The search over several lambdas at once, on rough fits."""

import math
from collections.abc import Callable

from .._model import sizes
from .._model.penalty import Penalty
from .compass import Place, compass
from .lattice import Lattice
from .plan import Plan
from .ridges import settled_ridges
from .scores import Trial, best_of, rank, trials_of
from .store import Store

# The shortest and longest strides: from the origin, and from a nearby optimum.
_STRIDES, _NEAR_STRIDES = (1, 4), (1, 2)
# The least that a step must gain, in sigma^2 / n. A score with no df term is smoother, and uses the
# second.
_GAIN, _SMOOTH_GAIN = 2.0, 0.3
_MOST_ROUNDS = 3
_PATH, _SHORT_PATH = (4.0, 2.0, 1.0, 0.5, 0.25), (2.0, 1.0, 0.5)  # multiples of the chosen lam


def tune_jointly(store: Store, sample: Store, plan: Plan) -> list[Trial]:
    """Every point tried, as the fits of `sample` estimate it for the whole table."""
    lattice, share = Lattice(store, plan), sample.data.n_observed / store.data.n_observed
    trials: dict[Penalty, Trial] = {}

    def scored(penalty: Penalty, rule: str) -> float:
        if penalty not in trials:
            point = sample.driver.solve(penalty.mapped(lambda lam: lam / share))
            (trial,) = trials_of(sample, [point], rule)
            trials[penalty] = trial._replace(
                penalty=penalty, df=trial.df / share, effective_df=trial.effective_df / share
            )
        return rank(store, trials[penalty], rule)

    def best(rule: str) -> Penalty:
        return best_of(store, list(trials.values()), rule).penalty

    def run(rule: str, start: Penalty, strides: tuple[int, int]) -> Penalty:
        """The factors' ridges settle at the start, and again wherever the search ends."""
        gain = _SMOOTH_GAIN if store.data.has_few_counts and rule != "bic" else _GAIN
        start = settled_ridges(sample, lattice.nearest(start))
        for _ in range(_MOST_ROUNDS):
            trials.clear()
            explore(lambda p: scored(p, rule), lattice, start, strides, gain * sample.scale.unit)
            if (start := settled_ridges(sample, best(rule), roughly=True)) == best(rule):
                break
            strides = _NEAR_STRIDES
        return best(rule)

    if plan.rule == "cv":  # SURE's choice is a quick guess
        chosen = run("cv", run("sure", lattice.origin, _STRIDES), _NEAR_STRIDES)
    else:
        chosen = run(plan.rule, lattice.origin, _STRIDES)
    # The path through it is scored too, and may hold a better point.
    before = math.inf
    while (now := scored(chosen, plan.rule)) < before - _SMOOTH_GAIN * store.scale.unit:
        for penalty in path_through(store, chosen):
            scored(penalty, plan.rule)
        chosen, before = best(plan.rule), now
    return list(trials.values())


def explore(
    score: Callable[[Penalty], float],
    lattice: Lattice,
    start: Penalty,
    strides: tuple[int, int],
    gain: float,
) -> None:
    """Walk the lattice downhill from `start`, keeping its ridges. `score` should cache."""

    def score_at(place: Place) -> float:
        return score(lattice.at(place, start.ridges))

    place = lattice.place_of(start)
    if len(place) > 2 and lattice.rivals:
        strides = 2, strides[1]  # a finer one would only follow noise
    while True:
        best = compass(score_at, place, strides, gain, lattice.rivals, lattice.is_smooth)
        if lattice.grid is None:
            return
        # A user's grid is tried in full, and the others are tuned again if it has a better lam.
        place = min(((index, *best[1:]) for index in range(len(lattice.grid))), key=score_at)
        if not score_at(place) < score_at(best):
            return


def path_through(store: Store, penalty: Penalty) -> list[Penalty]:
    """The penalties by decreasing `lam`: a few multiples of this one's, or the user's grid."""
    if (grid := store.options.lambdas) is not None:
        return [penalty.at(lam) for lam in sorted(set(grid.tolist()), reverse=True)]
    multiples = _PATH if store.data.y.size <= sizes.TABLE else _SHORT_PATH
    return [penalty.at(multiple * penalty.knots) for multiple in multiples]
