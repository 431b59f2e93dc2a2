"""The second step of a choice: the search that a plan describes."""

from typing import NamedTuple

from .._maths.compiled import Ints
from .._model import sizes
from .._model.options import VALIDATED
from .._model.penalty import Penalty
from .._path.point import Point
from . import main_effects
from .descent import descend, grid_for, pilot
from .plan import Plan, fits_for, has_no_pilot, make_plan
from .ridges import first_ridges, settled_ridges
from .scores import Trial, best_of, price, trials_of, uses_folds
from .store import Store, shared
from .tiles import tile_cells
from .tuning import tune_jointly

# The pilot's lambda for clean data, over lam_max; at 0, held-out cells would get only the additive
# fit.
_CLEAN_PILOT = 1e-3
_RIDGE_ROUNDS = 2


class Search(NamedTuple):
    """The trials of a search under one penalty."""

    plan: Plan
    trials: tuple[Trial, ...]
    """The trials on the whole table. The choice is one of these."""
    on_tiles: tuple[Trial, ...] = ()
    path: tuple[Point, ...] = ()
    """The fits of a search along one lambda."""
    folds: Ints | None = None
    notes: tuple[Warning, ...] = ()


def search(store: Store, plan: Plan, alone: bool = False) -> Search:
    """Run a plan's search. `alone` says that no other penalty competes, so it will be certified."""
    fits, rule, trials = fits_for(store, plan), plan.rule, list[Trial]()
    if not plan.jointly:
        trials = descend(fits, held_lambdas(store, plan), rule, guess(store, plan), plan.along)
        # Every path starts at the top of its grid.
        top = grid_for(fits, trials[0].penalty, plan.along).penalties([0])
        path = fits.driver.solve_all(list(dict.fromkeys(top + [t.penalty for t in trials])))
        found = Search(plan, tuple(trials), path=tuple(path))
    elif not plan.sample:
        found = Search(plan, tuple(_on_the_whole(fits, plan)))
    else:
        on_tiles = tune_jointly(fits, fits.rough(tile_cells(store.data.shape, plan.sample)), plan)
        best = best_of(fits, on_tiles, rule).penalty
        if alone and not any(best.smooth):  # a rough fit would only add to the time
            fits = fits_for(store, plan._replace(rough=False))
        whole = trials_of(fits, [fits.driver.solve(best)], rule)
        found = Search(plan, tuple(whole), tuple(on_tiles))
    if not uses_folds(store, rule):
        return found
    notes = fits.validation.notes(
        [t.penalty for t in trials or [best_of(fits, found.trials, rule)]]
    )
    return found._replace(folds=fits.validation.labels, notes=tuple(notes))


@shared
def _on_the_whole(fits: Store, plan: Plan) -> list[Trial]:
    return tune_jointly(fits, fits, plan)


@shared
def held_lambdas(store: Store, plan: Plan) -> Penalty:
    """For a search along `lam`: the fixed lambdas, and those of the main effects, tuned first."""
    fits = fits_for(store, plan)
    if plan.along != "lam":
        return _with_ridges(fits, plan)
    if not (sides := plan.main_effects):
        return plan.fixed
    if has_no_pilot(fits):
        return _joint_choice(store, plan).others
    if plan.rule in VALIDATED:
        lam = pilot(fits).penalty.knots or _CLEAN_PILOT * fits.driver.lambda_max(plan.fixed)
        pairs = fits.validation.margins(plan.fixed.at(lam))
        gammas = fits.validation.gammas
        tuned = {side: main_effects.by_targets(pairs[side], gammas) for side in sides}
    else:
        margins = main_effects.margins(fits.data, None if fits.data.separable else pilot(fits))
        prices = {
            side: price(fits, plan.rule) * fits.noise.line_costs(fits.data.shape, axis)
            for axis, side in enumerate(margins)
        }
        tuned = {side: main_effects.by_criterion(margins[side], prices[side]) for side in sides}
    return plan.fixed.with_lambdas(tuned)


def _with_ridges(fits: Store, plan: Plan) -> Penalty:
    """The fixed lambdas with tuned ridges, from alternating SURE's choice and ridge updates."""
    held = plan.fixed._replace(ridges=first_ridges(fits))
    for _ in range(_RIDGE_ROUNDS if None in fits.data.ridges(fits.options) else 0):
        best = best_of(fits, descend(fits, held, "sure", 0.0, plan.along), "sure")
        held = held._replace(ridges=settled_ridges(fits, best.penalty, roughly=True).ridges)
    return held


def guess(store: Store, plan: Plan) -> float:
    """SURE's lambda as a starting point for the search, or 0 if there is none to use."""
    fits = fits_for(store, plan)
    if plan.along != "lam":
        # The folds of a single line are so quick that they can take the whole grid.
        if plan.rule not in VALIDATED or (
            min(fits.data.shape) == 1 and fits.data.y.size <= sizes.SMALL
        ):
            return 0.0
        trials = descend(fits, held_lambdas(store, plan), "sure", 0.0, plan.along)
        return best_of(fits, trials, "sure").penalty.lambda_of(plan.moved[0])
    if plan.rule in VALIDATED:
        return (_joint_choice(store, plan) if has_no_pilot(fits) else pilot(fits).penalty).knots
    has_pilot = plan.rule == "sure" and plan.main_effects and not fits.data.separable
    return pilot(fits).penalty.knots if has_pilot else 0.0


def _joint_choice(store: Store, plan: Plan) -> Penalty:
    """SURE's choice of penalty, with all lambdas tuned at once."""
    guide = store.with_estimated_sigma if plan.rule in VALIDATED else store
    found = search(guide, make_plan(guide, "sure", plan.name))
    return best_of(guide, found.trials, "sure").penalty
