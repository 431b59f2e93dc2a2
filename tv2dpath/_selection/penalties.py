"""Tuning `lam` together with the lambdas of edges or of trends, and choosing among the penalties.

The search scores rough fits, of tiles if the image is large. Only its best is then certified.
"""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .._model.options import CRITERIA, PENALTIES, VALIDATED, Options
from .._model.penalty import Penalty
from .._path.data import Data
from .._path.deferred import Deferred, rough_points
from .._path.driver import check_supported
from .._path.point import Point
from . import rules
from .compass import RATIO, Place, compass
from .rules.criteria import criterion
from .store import STRIDED_CELLS, Choice, Store, Trial, shared
from .tasks import run_tasks
from .tiles import tile_cells

# Where a search starts, as n lam over sigma: about the best values for a photograph.
_STARTS = {"knots": 0.25, "edges": 0.5, "smooth": 0.5}
_STRIDES, _NEAR_STRIDES = (4, 2, 1), (2, 1)  # from there, and from a nearby optimum
_GAIN = 2.0  # the least that a step must gain, in sigma^2 / n
_TWO_AXES = 128 * 128  # larger images share one lambda between the axes
_TILED = {"edges": (300 * 300, 192 * 192), "smooth": (140 * 140, 99 * 99)}  # above, and cells
_SPARSE = 0.03  # with fewer degrees of freedom to a cell, the features are too large for tiles
_PATH, _SHORT_PATH = (4.0, 2.0, 1.0, 0.5, 0.25), (2.0, 1.0, 0.5)  # multiples of the chosen lam
_TASK_COST = 20  # a search is as much work as this many fits
_CLEAN = 1e-6  # of the data's spread: the noise level that stands in for none


class _Tuned(NamedTuple):
    choice: Choice
    score: float
    provisional: bool = False
    """Whether it came from tiles that were too small for the image's features."""


def names(options: Options) -> tuple[str, ...]:
    return PENALTIES[:-1] if options.penalty == "auto" else (options.penalty,)


def refusal(store: Store, name: str) -> str | None:
    """Why this penalty cannot be fitted here, if it cannot."""
    try:
        check_supported(store.data, store.settings.solver, _Axes(store, name).at(None))
    except ValueError as error:
        return str(error)
    return None


def choose(store: Store) -> Choice:
    """By the options' method and penalty."""
    options, data = store.options, store.data
    if options.penalty == "mixed" and options.fixed.is_papers:
        return _by_rule(store, options.method)
    refused = {name: why for name in names(options) if (why := refusal(store, name))}
    if not (wanted := [name for name in names(options) if name not in refused]):
        raise ValueError(next(iter(refused.values())))
    inner = replace(options, n_jobs=1) if len(wanted) > 1 else options
    tasks = [(data, inner, options.method, name) for name in reversed(wanted)]  # longest first
    jobs = 1 if len(wanted) == 1 else options.n_jobs
    found = list(run_tasks(_task, tasks, jobs, _TASK_COST * data.y.size))[::-1]
    best = _settled(store, options.method, min(found, key=lambda tuned: tuned.score))
    others = [tuned.choice for tuned in found if tuned.choice.penalty != best.penalty]
    left_out = (UserWarning(f"penalty='auto' left out {n!r}: {why}") for n, why in refused.items())
    return best._replace(
        trials=(*best.trials, *(trial for choice in others for trial in choice.trials)),
        notes=(*left_out, *(note for choice in (best, *others) for note in choice.notes)),
    )


@shared
def by_sure(store: Store, name: str) -> Choice:
    return _settled(store, "sure", _tune(store, "sure", name))


def with_path(store: Store, choice: Choice) -> Choice:
    """A large image's path is left until it is asked for."""
    if choice.path:
        return choice
    store.driver.adopt(choice.point)
    return choice._replace(path=tuple(store.driver.solve_all(_along(store, choice.point.penalty))))


class _Axes:
    """The lambdas that a search may move, as groups of the penalty's terms."""

    def __init__(self, store: Store, name: str) -> None:
        data, options = store.data, store.options
        clean = _CLEAN * (float(np.nanstd(data.y)) or 1.0) * data.pull / data.n_observed
        self._fixed, self._unit = options.fixed, store.pull or clean
        self.groups: list[tuple[str, ...]] = [("knots",)]
        if name != "mixed" and getattr(options, f"lam_{name}") is None:
            terms = f"{name}_down", f"{name}_across"
            square = data.y.size > _TWO_AXES and max(data.shape) < 4 * min(data.shape)
            self.groups += [terms] if square else [(term,) for term in terms]

    def at(self, place: Place | None) -> Penalty:
        steps = zip(self.groups, place or [0] * len(self.groups), strict=True)
        return self._fixed._replace(
            **{
                term: self._unit * _STARTS[term.split("_")[0]] * RATIO**step
                for group, step in steps
                for term in group
            }
        )

    def place_of(self, penalty: Penalty) -> Place:
        ratios = (getattr(penalty, g[0]) / getattr(self.at(None), g[0]) for g in self.groups)
        return tuple(round(math.log(ratio or 1.0, RATIO)) for ratio in ratios)


def _by_rule(store: Store, method: str) -> Choice:
    """Long holes make a large fit slow to certify, and a score does not need that."""
    data, options = store.data, store.options
    slow = data.y.size > STRIDED_CELLS and data.has_long_holes and options.solver == "native"
    if not slow or options.relax or method not in (*CRITERIA, *VALIDATED):
        return rules.choose(store, method)
    rough = store.rough()
    choice = rules.choose(rough, method)
    path = Deferred(data, store.settings, choice.path)
    for point in choice.path:
        rough.trial("mixed", point)
    store.inherit(rough, choice.point.penalty)
    return choice._replace(point=path.certified(choice.point), path=path)


def _task(data: Data, options: Options, method: str, name: str) -> _Tuned:
    return _tune(Store(data, options), method, name)


def _tune(store: Store, method: str, name: str, near: Penalty | None = None) -> _Tuned:
    """With `near`, the search starts there and uses the whole image."""
    if name == "mixed" and store.options.fixed.is_papers:
        choice = _by_rule(store, method)
        fits = {point.penalty: point for point in (*rough_points(choice.path), choice.point)}
        trials = tuple(_scored(store, method, name, point) for point in fits.values())
        score = _score(store, method, trials[list(fits).index(choice.point.penalty)])
        return _Tuned(choice._replace(trials=trials, notes=_fold_notes(store, method)), score)
    guide = store.blind if method == "cv" else store
    data, axes = store.data, _Axes(guide, name)
    above, cells = _TILED["smooth" if any(axes.at(None).smooth) else "edges"]
    tiled = data.y.size > above and near is None and np.ndim(store.options.folds) == 0
    sample = guide.rough(tile_cells(data.shape, cells) if tiled else None)
    share = sample.data.n_observed / data.n_observed

    @cache
    def trial(penalty: Penalty, method: str) -> Trial:
        found = _trial(sample, method, name, penalty.mapped(lambda lam: lam / share))
        return found._replace(penalty=penalty, df=found.df / share, cost=found.cost / share)

    def search(start: Place, strides: tuple[int, ...], method: str) -> Place:
        def score(place: Place) -> float:
            tried[axes.at(place)] = found = trial(axes.at(place), method)
            return _score(guide, method, found)

        tried.clear()
        strides = strides[: -1 if len(start) > 2 else None]  # a finer one would only follow noise
        return compass(score, start, strides, _GAIN * sample.unit)

    tried: dict[Penalty, Trial] = {}
    place = axes.place_of(near or axes.at(None))
    if near is None:
        place = search(place, _STRIDES, "sure" if method == "cv" else method)
    if near is not None or method == "cv":
        place = search(place, _NEAR_STRIDES, method)
    if store.options.lambdas is not None:
        tried = {p: trial(p, method) for p in _along(store, axes.at(place))}

    def least() -> Penalty:
        return min(tried, key=lambda penalty: _score(store, method, tried[penalty]))

    if tiled:
        # The tiles' scores stand for the image's, moved to agree with it at the best of them.
        rough, exact = tried[least()], _trial(store, method, name, least())
        tried = {penalty: found.moved(rough, exact) for penalty, found in tried.items()}
        best = rough.penalty
    else:
        while math.isnan(tried[best := least()].n_knots):
            tried[best] = _trial(store, method, name, best)
    choice = Choice(store.driver.solve(best), (), False, name, tuple(tried.values()))
    provisional = tiled and tried[best].df < _SPARSE * data.n_observed
    choice = choice._replace(notes=_fold_notes(store, method))
    return _Tuned(choice, _score(store, method, tried[best]), provisional)


def _settled(store: Store, method: str, tuned: _Tuned) -> Choice:
    """The winner, tuned on the whole image if tiles would not do. A table gets its path."""
    choice = tuned.choice
    if tuned.provisional:
        choice = _tune(store, method, choice.penalty, choice.point.penalty).choice
    if choice.path or store.data.y.size > _TWO_AXES:
        return choice
    choice = with_path(store, choice)
    trials = {trial.penalty: trial for trial in choice.trials}
    trials |= {p.penalty: _trial(store, method, choice.penalty, p.penalty) for p in choice.path}
    best = min(choice.path, key=lambda point: _score(store, method, trials[point.penalty]))
    return choice._replace(point=best, trials=tuple(trials.values()))


def _along(store: Store, penalty: Penalty) -> list[Penalty]:
    if store.options.lambdas is not None:
        return [penalty.at(lam) for lam in np.unique(store.options.lambdas)[::-1].tolist()]
    multiples = _PATH if store.data.y.size <= _TWO_AXES else _SHORT_PATH
    return [penalty.at(multiple * penalty.knots) for multiple in multiples]


def _trial(store: Store, method: str, name: str, penalty: Penalty) -> Trial:
    return _scored(store, method, name, store.driver.solve(penalty))


def _scored(store: Store, method: str, name: str, point: Point) -> Trial:
    trial = store.trial(name, point)
    if method != "cv":
        return trial
    errors, spread = store.validation.errors([point.penalty])
    return trial._replace(cv=errors.item(), cv_se=spread.item())


def _score(store: Store, method: str, trial: Trial) -> float:
    return trial.cv if method == "cv" else criterion(store, trial, method)


def _fold_notes(store: Store, method: str) -> tuple[Warning, ...]:
    return tuple(store.validation.notes()) if method == "cv" else ()
