"""The paper's formulas for lambda."""

from ... import theory
from ..._model.penalty import ALONG, MAIN_EFFECTS, Penalty
from ..choice import Choice, choose_by_score
from ..descent import grid_for
from ..plan import make_plan
from ..search import held_lambdas
from ..store import Store


def choose(store: Store, method: str) -> Choice:
    lam = formula(store, method)
    if method == "universal":
        return fit_at(store, everywhere(store, lam))
    return fit_at(store, sures_main_effects(store).at(lam))


def formula(store: Store, method: str) -> float:
    n, sigma, options = store.data.n_observed, store.noise.deviation, store.options
    if method == "universal":
        return theory.universal(n, sigma)
    if method == "slow_rate":
        return theory.slow_rate(n, sigma, total_variation=options.total_variation)
    if options.knots is not None:
        lam = theory.gamma(store.data.shape, options.knots) * theory.universal(n, sigma)
    else:
        count = options.n_jumps or max(
            1, len(choose_by_score(store, "sure", "mixed").point.knots.flat)
        )
        lam = theory.scaled(n, sigma, n_jumps=count)
    return lam if method == "scaled" else lam / 4


def everywhere(store: Store, lam: float) -> Penalty:
    """One lambda for the knots, and for each main effect that was given none."""
    if store.data.is_series:
        return Penalty(0.0, rows=lam)
    sides = [side for side in MAIN_EFFECTS if getattr(store.options, f"lam_{side}") is None]
    return store.options.fixed.with_lambdas(dict.fromkeys(sides, lam)).at(lam)


def sures_main_effects(store: Store) -> Penalty:
    """The penalty with SURE's lambdas for the main effects.

    In the paper's case they do not depend on `lam`, and need no search along it.
    """
    if store.data.separable:
        return held_lambdas(store, make_plan(store, "sure", "mixed"))
    return choose_by_score(store, "sure", "mixed").point.penalty.others


def fit_at(store: Store, penalty: Penalty) -> Choice:
    """The choice of this penalty: its fit, and the path down to it."""
    grid = grid_for(store, penalty, store.settings.along)
    lam, strides = penalty.lambda_of(ALONG[grid.along]), range(0, len(grid.lambdas), grid.stride)
    above = [index for index in strides if grid.lambdas[index] > lam > 0]
    path = (*store.driver.solve_all(grid.penalties(above)), store.driver.solve(penalty))
    return Choice(path[-1], path)
