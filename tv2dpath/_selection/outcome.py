"""From a choice to what the user gets: a selection, and its warnings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._input.data import Data
from .._model.options import CRITERIA, VALIDATED
from .._model.penalty import ALONG, TERMS, Penalty
from .._path.convergence import convergence_warnings
from .._path.deferred import Deferred, rough_points
from .._path.onset import differences_of, lambda_max_along
from .._results.fits import Fit, Path, deviance_column
from .._results.imputation import imputation_warnings
from .._results.separation import separation_warnings
from .._results.structure_warnings import structure_warnings
from .choice import Choice
from .descent import grid_for
from .results import GridWarning, Selection
from .scores import Trial, score, trial_of
from .search import Search
from .store import Store

_MEASURES = "df", "deviance", "error", "effective_df", "cv", "cv_se"


def selection_of(store: Store, method: str, choice: Choice) -> Selection:
    data, sigma = store.data, store.noise.sigma
    settings = store.settings._replace(along=choice.along(store))
    if method == "sqrt":
        sigma = math.sqrt(choice.point.deviance * data.mean_weight)
    fit, path = Fit(data, settings, choice.point), Path(data, settings, choice.path)
    scores = _scores(store, method, choice)
    return Selection(
        method, fit, path, sigma, scores, choice.folds, choice.penalty, store.noise, store.options
    )


def _scores(store: Store, method: str, choice: Choice) -> dict[str, Any]:
    """A row for each fit of the path. A search over more than `lam` lists all its other trials."""
    tried = {(s.plan.name, t.penalty): t for s in choice.searches for t in _listed(s)}
    on_path = [(choice.penalty, point.penalty) for point in rough_points(choice.path)]
    rows = {
        key: tried.get(key) or trial_of(store, point)
        for key, point in zip(on_path, rough_points(choice.path), strict=True)
    }
    lists_all = any(found.plan.jointly for found in choice.searches) or (
        store.options.penalty == "auto" and store.options.method == method
    )
    trials = list((rows := rows | tried if lists_all else rows).values())
    scores = {
        **path_columns(store.data, [trial.penalty for trial in trials], choice.along(store)),
        "n_knots": np.array([trial.n_knots for trial in trials]),
        "df": np.array([trial.df for trial in trials]),
        **deviance_column(store.data, [trial.deviance for trial in trials]),
        **{rule: np.array([score(store, trial, rule) for trial in trials]) for rule in CRITERIA},
    }
    if lists_all:
        scores["n_knots"] = np.array([t.n_knots if t.exact else math.nan for t in trials])
        scores |= lambda_columns(store.data, list(rows))
        scores["on_path"] = np.arange(len(trials)) < len(on_path)
    if method in VALIDATED:
        names = ("cv", "cv_se", "gamma") if store.options.relax else ("cv", "cv_se")
        scores |= {name: np.array([getattr(trial, name) for trial in trials]) for name in names}
    return scores


def _listed(found: Search) -> list[Trial]:
    """The trials of a search, with scores from tiles shifted to match the fit to the whole table.

    Tiles estimate only the differences between scores.
    """
    if not found.on_tiles:
        return list(found.trials)
    (whole,) = found.trials
    own = next(trial for trial in found.on_tiles if trial.penalty == whole.penalty)
    offsets = {name: getattr(whole, name) - getattr(own, name) for name in _MEASURES}
    return [
        whole if t is own else t._replace(**{n: getattr(t, n) + by for n, by in offsets.items()})
        for t in found.on_tiles
    ]


def path_columns(data: Data, penalties: Sequence[Penalty], along: str) -> dict[str, Any]:
    """The lambda of the path, and then `lam` if that is another."""
    own = np.array([penalty.lambda_of(ALONG[along]) for penalty in penalties])
    lam = np.array([data.shown_penalty(penalty).knots for penalty in penalties])
    return {data.shown_name(along): own, "lam": lam}


def lambda_columns(data: Data, rows: Sequence[tuple[str, Penalty]]) -> dict[str, Any]:
    """The name of each row's penalty, and every lambda but `lam`."""
    columns = {"penalty": np.array([name for name, _ in rows])}
    for term in (name for name in TERMS if name != "knots"):
        columns[f"lam_{term}"] = np.array([getattr(data.shown_penalty(p), term) for _, p in rows])
    for place, factor in enumerate(data.terms.factors if data.terms else ()):
        columns[f"lam_factor_{factor.name}"] = np.array([p.ridges[place] for _, p in rows])
    return columns


def notes_on(store: Store, choices: dict[str, Choice]) -> list[Warning]:
    """The warnings that these choices call for, by the name of their rule."""
    points = {
        (point.penalty, point.gamma): point
        for choice in choices.values()
        for point in (*(() if isinstance(choice.path, Deferred) else choice.path), choice.point)
    }
    notes = [*store.data.notes, *convergence_warnings(points.values(), store.settings.tol)]
    for choice in choices.values():
        notes += [*choice.notes, *(note for found in choice.searches[:1] for note in found.notes)]
    first = next(iter(choices.values())).point
    notes += separation_warnings(store.data, first)
    notes += imputation_warnings(store.data, [first], store.options, tuned=True)
    for choice in choices.values():
        notes += structure_warnings(store.data, choice.point, store.options)
    ends = {method: _end_of_grid(store, choice) for method, choice in choices.items()}
    for end, beyond in (("smallest", "smaller"), ("largest", "larger")):
        if methods := [method for method in choices if ends[method] == end]:
            choice = choices[methods[0]]
            lam = choice.point.penalty.lambda_of(ALONG[choice.along(store)])
            notes.append(
                GridWarning(
                    f"{', '.join(methods)} chose the {end} lambda of the grid ({lam:.6g}), and a "
                    f"{beyond} one may be better: extend the grid, or leave it to the default"
                )
            )
    notes += _grid_above_lambda_max(store, next(iter(choices.values())))
    return list({str(note): note for note in notes}.values())


def _grid_above_lambda_max(store: Store, choice: Choice) -> list[Warning]:
    lambdas, along = store.options.lambdas, ALONG[choice.along(store)]
    if lambdas is None or len(lambdas) < 2 or not choice.searches:
        return []
    if differences_of(store.data, choice.point, along).any():
        return []
    others = choice.point.penalty.along(along, 0.0)
    if (
        not 0
        < (largest := lambda_max_along(store.driver, store.data, others, along))
        <= min(lambdas)
    ):
        return []
    text = f"the whole grid lies above lambda_max ({largest:.6g}), so all its fits are the same"
    return [GridWarning(f"{text}: give smaller lambdas, or leave the grid to the default")]


def _end_of_grid(store: Store, choice: Choice) -> str | None:
    """The end of the user's grid at which a search stopped, if the fit would change beyond it."""
    options, point, along = store.options, choice.point, choice.along(store)
    if not choice.searches or (options.lambdas is None and options.lambda_min_ratio is None):
        return None
    if options.lambdas is None and choice.searches[0].plan.jointly:
        return None
    if along == "lam" and min(store.data.shape) == 1:  # another warning says that lam has no effect
        return None
    lambdas = grid_for(store, point.penalty, along).lambdas
    lam = point.penalty.lambda_of(ALONG[along])
    if 0 < lam <= lambdas[-1] * (1 + 1e-9) < lambdas[0]:
        return "smallest"
    is_top = options.lambdas is not None and lam == lambdas[0] > lambdas[-1]
    return "largest" if is_top and differences_of(store.data, point, ALONG[along]).any() else None
