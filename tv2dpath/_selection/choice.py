"""Choosing the lambdas by a score: plan, search, compare with free effects, and certify."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from .._input.data import Data
from .._input.term_checks import check_identified
from .._maths.compiled import Ints
from .._model.options import PENALTIES, Options
from .._path.deferred import Deferred
from .._path.point import Point
from .._solvers.engines import check_supported
from .certify import certify
from .free_effects import against_free_effects
from .plan import make_plan, moved_terms
from .ridges import first_ridges
from .scores import Trial
from .search import Search, search
from .store import Store, shared
from .tasks import one_seed, run_tasks
from .tuning import path_through

_SEARCH_COST = 20  # a search is as much work as this many fits

_Result = TypeVar("_Result")


class Choice(NamedTuple):
    """The fit that a rule chose, with the path and the searches behind it."""

    point: Point
    path: Sequence[Point] = ()
    """The fits along one lambda that the rule looked at, from the largest down."""
    searches: tuple[Search, ...] = ()
    """The searches that were run, that of the chosen penalty first. A formula has none."""
    notes: tuple[Warning, ...] = ()

    @property
    def penalty(self) -> str:
        return self.searches[0].plan.name if self.searches else "mixed"

    def along(self, store: Store) -> str:
        """The name of the lambda that varies along the path."""
        return self.searches[0].plan.along if self.searches else store.settings.along

    @property
    def folds(self) -> Ints | None:
        return self.searches[0].folds if self.searches else None


@shared
def choose_by_score(store: Store, rule: str, penalty: str) -> Choice:
    """Choose by ``"sure"``, ``"bic"`` or ``"cv"``, under one penalty or under ``"auto"``."""
    names, left_out = possible_penalties(store, penalty, "penalty='auto'")
    if not names:
        raise ValueError(str(left_out[0]).partition(": ")[2])
    if store.noise.sigma == 0 and rule != "cv":
        names = names[:1]  # every penalty fits clean data exactly, and a tie goes to the paper's
    searches = side_by_side(store, partial(searched, rule=rule, alone=len(names) == 1), names)
    return choice_of(store, *certify(store, searches))._replace(notes=tuple(left_out))


def searched(store: Store, name: str, rule: str, alone: bool) -> Search:
    """Plan, search, and compare with free main effects, for one penalty."""
    return against_free_effects(store, search(store, make_plan(store, rule, name), alone))


def possible_penalties(store: Store, penalty: str, caller: str) -> tuple[list[str], list[Warning]]:
    """The requested penalties that can be fitted here, and a warning for each of the others."""
    data, names, notes = store.data, [], list[Warning]()
    # For a series, the edges penalty is the same as the mixed one.
    every = ("mixed", "smooth") if data.is_series else PENALTIES[:-1]
    for name in every if penalty == "auto" else (penalty,):
        tuned = {term: 1.0 for group in moved_terms(store, name) for term in group}
        present = data.fixed_penalty(store.options).with_lambdas(tuned)
        present = present._replace(ridges=first_ridges(store))
        try:
            check_supported(data.shape, data.loss, present, store.settings.solver, data.needs)
            check_identified(data, present)
            names.append(name)
        except ValueError as error:
            notes.append(UserWarning(f"{caller} left out {name!r}: {error}"))
    return names, notes


def side_by_side(
    store: Store, work: Callable[[Store, str], _Result], names: Sequence[str]
) -> list[_Result]:
    """Run `work` for each penalty, as parallel tasks that each have their own store.

    The last takes longest, so it starts first.
    """
    if len(names) == 1:
        return [work(store, names[0])]
    data, options = store.data, store.options
    alike = replace(options, n_jobs=1, random_state=one_seed(options.random_state))
    tasks = [(work, data, alike, name) for name in names[::-1]]
    return list(run_tasks(_task, tasks, options.n_jobs, _SEARCH_COST * data.y.size))[::-1]


def _task(
    work: Callable[[Store, str], _Result], data: Data, options: Options, name: str
) -> _Result:
    return work(Store(data, options), name)


def choice_of(store: Store, searches: Sequence[Search], best: Trial) -> Choice:
    """The choice at the best trial. A path of rough fits is certified only when it is read."""
    data, found, driver = store.data, searches[0], store.driver
    if not found.plan.rough:
        point = next(point for point in found.path if point.penalty == best.penalty)
        path: Sequence[Point] = found.path
    else:
        point = driver.solve(best.penalty)
        scored = {trial.penalty for trial in (*found.trials, *found.on_tiles)}
        near = [point._replace(penalty=p) for p in path_through(store, best.penalty) if p in scored]
        path = Deferred(data, store.settings, found.path or near, point)
    if best.gamma != 1:
        point = point.blended(driver.refit(point), best.gamma, data)
    return Choice(point, path, tuple(searches))
