"""The sparsest fit whose held-out error is within a standard error of the least."""

from ..certify import certified
from ..choice import Choice, choice_of, searched
from ..descent import grid_for
from ..plan import fits_for
from ..scores import best_of, trials_of
from ..store import Store


def choose(store: Store, method: str) -> Choice:
    found = searched(store, "mixed", "cv", alone=True)
    fits, trials = fits_for(store, found.plan), {trial.penalty: trial for trial in found.trials}
    least = best_of(fits, found.trials, "cv")
    limit = least.cv + least.cv_se
    chosen = next((trial for trial in found.trials if trial.cv <= limit), least)
    grid = grid_for(fits, least.penalty.others)
    for lam in grid.lambdas[grid.lambdas > chosen.penalty.knots][::-1].tolist():
        if (penalty := grid.others.at(lam)) not in trials:  # a stride passed over it
            (trials[penalty],) = trials_of(fits, [fits.driver.solve(penalty)], "cv")
        if not trials[penalty].cv <= limit:
            break
        chosen = trials[penalty]
    trials[chosen.penalty] = chosen = chosen if chosen.exact else certified(store, found, chosen)
    order = sorted(trials, reverse=True)
    path = tuple(fits.driver.solve_all(order))
    found = found._replace(trials=tuple(trials[penalty] for penalty in order), path=path)
    (errors,), _ = fits.validation.errors([chosen.penalty])
    gamma = fits.validation.gammas[int((errors <= limit).argmax())]
    return choice_of(store, [found], chosen._replace(gamma=gamma))
