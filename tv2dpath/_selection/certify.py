"""The last step of a choice: from estimated scores to a certified fit."""

from collections.abc import Sequence

from .._model import sizes
from .scale import CLEARLY
from .scores import Trial, rank, trial_of
from .search import Search, search
from .store import Store

_SPARSE = 0.05  # with fewer degrees of freedom per cell, the features are too large for tiles
# How far an estimated score may be off, beyond `CLEARLY`, in its units.
_FOR_A_CELL, _FOR_A_DF = 0.001, 0.1


def certify(store: Store, searches: Sequence[Search]) -> tuple[list[Search], Trial]:
    """Refine the best estimated score, until the best score belongs to a certified fit.

    Returns the searches, that of the winner first, with the exact trials in place of estimates.
    """
    searches = list(searches)
    while True:
        places = ((i, j) for i, found in enumerate(searches) for j in range(len(found.trials)))
        i, j = min(places, key=lambda at: _standing(store, searches[at[0]], at[1]))
        found, trial = searches[i], searches[i].trials[j]
        if found.plan.sample and trial.df < _SPARSE * store.data.n_observed:
            searches[i] = search(store, found.plan._replace(sample=0))
        elif not trial.exact:
            trials = *found.trials[:j], certified(store, found, trial), *found.trials[j + 1 :]
            searches[i] = found._replace(trials=trials)
        else:
            return [searches.pop(i), *searches], trial


def certified(store: Store, found: Search, trial: Trial) -> Trial:
    """The trial with a certified fit. Results from folds and probes, which fit anew, are kept."""
    if found.plan.smoothed:  # a cold start gives exactly the fit that these lambdas give alone
        store.driver.forget_starts()
    store.driver.remember(point for point in found.path if point.penalty == trial.penalty)
    exact = trial_of(store, store.driver.solve(trial.penalty), trial.effective_df)
    return exact._replace(cv=trial.cv, cv_se=trial.cv_se, gamma=trial.gamma)


def _standing(store: Store, found: Search, place: int) -> float:
    """A trial's score for ranking, adjusted if it is only an estimate.

    An estimate is favoured until its search has a certified fit. After that, on any but a tiny
    table, it must be clearly better to be worth certifying.
    """
    trial = found.trials[place]
    value = rank(store, trial, found.plan.rule)
    if trial.exact:
        return value
    if not any(other.exact for other in found.trials):
        return value - (CLEARLY + _FOR_A_CELL * store.data.n_observed) * store.scale.unit
    if store.data.y.size <= sizes.TINY:
        return value
    return value + (CLEARLY + _FOR_A_DF * trial.df) * store.scale.unit
