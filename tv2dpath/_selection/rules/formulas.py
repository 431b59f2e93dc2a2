"""The paper's formulas for lambda."""

from ... import theory
from ..._model.penalty import Penalty
from ..store import Choice, Store
from . import criteria


def choose(store: Store, method: str) -> Choice:
    lam = formula(store, method)
    if method == "universal":
        return fit_at(store, store.with_mains(lambda _: lam).at(lam))
    return fit_at(store, criteria.tuned_mains(store, "sure").at(lam))


def formula(store: Store, method: str) -> float:
    n, sigma, options = store.data.n_observed, store.noise.deviation, store.options
    if method == "universal":
        return theory.universal(n, sigma)
    if method == "slow_rate":
        return theory.slow_rate(n, sigma, total_variation=options.total_variation)
    if options.knots is not None:
        lam = theory.gamma(store.data.shape, options.knots) * theory.universal(n, sigma)
    else:
        count = options.n_jumps or max(1, len(criteria.choose(store, "sure").point.knots.flat))
        lam = theory.scaled(n, sigma, n_jumps=count)
    return lam if method == "scaled" else lam / 4


def fit_at(store: Store, penalty: Penalty) -> Choice:
    """The fit there, and the path down to it."""
    grid = store.grid(penalty.others)
    strides = range(0, len(grid.lambdas), grid.stride)
    above = [index for index in strides if grid.lambdas[index] > penalty.knots > 0]
    path = (*store.solve(grid, above), store.driver.solve(penalty))
    return Choice(path[-1], path)
