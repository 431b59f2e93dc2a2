"""The sparsest fit whose held-out error is within a standard error of the least."""

from dataclasses import replace

from ..certify import certified
from ..choice import Choice, choice_of, choose_by_score, searched
from ..descent import grid_for
from ..plan import fits_for
from ..scores import best_of, trials_of
from ..search import Search
from ..store import Store


def choose(store: Store, penalty: str) -> Choice:
    if min(store.data.shape) == 1 < store.data.y.size and store.settings.along == "lam":
        side = "lam_rows" if store.data.shape[1] == 1 else "lam_cols"
        if getattr(store.options, side) is None:
            return _on_a_line(store, side)
    name = choose_by_score(store, "cv", penalty).penalty if penalty == "auto" else penalty
    return _along_its_path(store, searched(store, name, "cv", alone=True))


def _on_a_line(store: Store, side: str) -> Choice:
    """A table of one line has no knots, so the rule applies to the lambda of its jumps.

    The path in `lam` is the chosen fit alone.
    """
    other = Store(store.data, replace(store.options, along=side, lambdas=None))
    other.validation = store.validation
    choice = _along_its_path(other, searched(other, "mixed", "cv", alone=True))
    (found,) = choice.searches
    found = found._replace(plan=found.plan._replace(along="lam"))
    return Choice(choice.point, (other.driver.solve(choice.point.penalty),), (found,))


def _along_its_path(store: Store, found: Search) -> Choice:
    fits, trials = fits_for(store, found.plan), {trial.penalty: trial for trial in found.trials}
    least = best_of(fits, found.trials, "cv")
    limit = least.cv + least.cv_se
    chosen = next((trial for trial in found.trials if trial.cv <= limit), least)
    grid = grid_for(fits, least.penalty, found.plan.along)
    larger = grid.lambdas[grid.lambdas > chosen.penalty.lambda_of(found.plan.moved[0])]
    for lam in larger[::-1].tolist():
        if (penalty := grid.at(lam)) not in trials:  # a stride passed over it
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
