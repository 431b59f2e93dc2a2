"""Choosing among the penalties: each is tuned as a task of its own, and the best score wins."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeVar

from .._model import sizes
from .._model.options import CRITERIA, PENALTIES, VALIDATED, Options
from .._path.data import Data
from .._path.deferred import Deferred, rough_points
from .._path.term_checks import check_identified
from .._solvers.engines import check_supported
from . import rules, tuning
from .lattice import Lattice
from .rules.criteria import searches_jointly
from .store import TURNED, Choice, Store, shared
from .tasks import run_tasks
from .tuning import Tuned

_DOUBT = 0.001  # of the noise variance: how far an estimated score may be off
_TASK_COST = 20  # a search is as much work as this many fits

_Result = TypeVar("_Result")


def possible(store: Store, caller: str) -> tuple[list[str], list[Warning]]:
    """The penalties asked for that can be fitted here, and a warning for each of the others."""
    names, notes = [], []
    for name in PENALTIES[:-1] if store.options.penalty == "auto" else (store.options.penalty,):
        try:
            penalty = Lattice(store, name).origin
            check_supported(
                store.data.shape,
                store.data.loss,
                penalty,
                store.settings.solver,
                bool(store.data.terms),
            )
            check_identified(store.data, penalty)
            names.append(name)
        except ValueError as error:
            notes.append(UserWarning(f"{caller} left out {name!r}: {error}"))
    return names, list(notes)


def choose(store: Store) -> Choice:
    """By the options' method and penalty."""
    options, data = store.options, store.data
    if options.penalty == "mixed" and options.fixed.is_lasso and not data.terms:
        return _by_rule(store, options.method)
    names, left_out = possible(store, "penalty='auto'")
    if not names:
        raise ValueError(str(left_out[0]).partition(": ")[2])
    if store.noise.sigma == 0 and options.method != "cv":
        names = names[:1]  # every penalty fits clean data exactly, and a tie goes to the paper's
    found = _side_by_side(store, partial(_search, alone=len(names) == 1), names)
    # The scores are estimates, so each one that could still be the best is certified.
    margin, choices = (TURNED + _DOUBT * data.n_observed) * store.unit, dict[str, Choice]()
    least = math.inf
    for tuned in sorted(found, key=lambda tuned: store.criterion(tuned.best, options.method)):
        if not choices or store.criterion(tuned.best, options.method) < least + margin:
            choice = choices[tuned.name] = tuning.settled(store, options.method, tuned)
            own = next(trial for trial in choice.trials if trial.penalty == choice.point.penalty)
            if (score := store.criterion(own, options.method)) < least or len(choices) == 1:
                least, best = score, choice
    others = (choices.get(t.name, t).trials for t in found if t.name != best.penalty)
    return best._replace(trials=(*best.trials, *chain(*others)), notes=(*left_out, *best.notes))


@shared
def rivals(store: Store) -> tuple[dict[str, Choice], list[Warning]]:
    """SURE's choice under each penalty but the paper's, and a warning for each that is left out."""
    names, left_out = possible(store, "compare")
    names = [name for name in names if name != "mixed"]
    return dict(zip(names, _side_by_side(store, _by_sure, names), strict=True)), left_out


def _by_rule(store: Store, method: str) -> Choice:
    """Long holes make a large fit slow to certify, and a score does not need that."""
    data, options = store.data, store.options
    slow = data.y.size > sizes.TABLE and data.has_long_holes and options.solver == "native"
    if not slow or options.relax or method not in (*CRITERIA, *VALIDATED):
        return rules.choose(store, method)
    if searches_jointly(rough := store.for_scores()):  # that search makes rough fits of its own
        return rules.choose(store, method)
    choice = rules.choose(rough, method)
    path = Deferred(data, store.settings, choice.path)
    for point in choice.path:
        rough.trial("mixed", point)
    store.inherit(rough, choice.point.penalty)
    return choice._replace(point=path.certified(choice.point), path=path)


def _side_by_side(
    store: Store, work: Callable[[Store, str], _Result], names: list[str]
) -> list[_Result]:
    """Each of several is a task with its own store. The last takes longest, and starts first."""
    data, options = store.data, store.options
    if len(names) == 1:
        return [work(store, names[0])]
    tasks = [(work, data, replace(options, n_jobs=1), name) for name in names[::-1]]
    return list(run_tasks(_task, tasks, options.n_jobs, _TASK_COST * data.y.size))[::-1]


def _task(
    work: Callable[[Store, str], _Result], data: Data, options: Options, name: str
) -> _Result:
    return work(Store(data, options), name)


def _by_sure(store: Store, name: str) -> Choice:
    return tuning.tuned(store, "sure", name)


def _search(store: Store, name: str, alone: bool) -> Tuned:
    data, options, method = store.data, store.options, store.options.method
    if (
        name != "mixed"
        or not options.fixed.is_lasso
        or data.terms
        or (data.has_few_counts and method == "sure")
    ):
        return tuning.tune(store, method, name, alone)
    choice = _by_rule(store, method)
    if not choice.trials:
        fits = {point.penalty: point for point in (*rough_points(choice.path), choice.point)}
        trials = tuple(store.trial(name, point, method) for point in fits.values())
        choice = choice._replace(trials=trials, notes=tuning.fold_notes(store, method))
    own = next(trial for trial in choice.trials if trial.penalty == choice.point.penalty)
    return Tuned(name, choice.trials, own, choice)
