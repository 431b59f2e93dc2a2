"""From a choice to what the user gets: a selection, and its warnings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._model.options import CRITERIA, VALIDATED
from .._path.convergence import convergence_warnings
from .._path.data import Data
from .._path.deferred import Deferred, rough_points
from .._path.fills import fill_warnings
from .._path.results import Fit, Path, deviance_column
from .results import GridWarning, Selection
from .store import Choice, Store, Trial


def selection_of(store: Store, method: str, choice: Choice) -> Selection:
    data, settings = store.data, store.settings
    on_path = {point.penalty: point for point in rough_points(choice.path)}
    if choice.point.gamma == 1:
        on_path[choice.point.penalty] = choice.point
    tried = {trial.penalty: trial for trial in choice.trials}
    first = [
        tried.pop(p) if p in tried else store.trial(choice.penalty, on_path[p]) for p in on_path
    ]
    scores = _columns(store, trials := [*first, *tried.values()])
    if choice.trials:
        scores["n_knots"] = np.array([t.n_knots if t.exact else math.nan for t in trials])
        scores |= lambda_columns(data, trials) | {"on_path": np.arange(len(trials)) < len(first)}
        if method in VALIDATED:
            scores |= {
                name: np.array([getattr(t, name) for t in trials]) for name in ("cv", "cv_se")
            }
    elif method in VALIDATED:
        errors, spread = store.validated(list(on_path.values()))
        best = np.arange(len(errors)), errors.argmin(axis=1)
        scores.update(cv=errors[best], cv_se=spread[best])
        if store.options.relax:
            scores["gamma"] = np.array(store.validation.gammas)[best[1]]
    sigma = store.noise.sigma
    if method == "sqrt":
        sigma = math.sqrt(choice.point.deviance * data.mean_weight)
    fit, path = Fit(data, settings, choice.point), Path(data, settings, choice.path)
    labels = store.validation.labels if store.validates(method) else None
    return Selection(
        method, fit, path, sigma, scores, labels, choice.penalty, store.noise, store.options
    )


def lambda_columns(data: Data, trials: Sequence[Trial]) -> dict[str, Any]:
    """The penalty's name, and every lambda but `lam`."""
    columns = {"penalty": np.array([trial.name for trial in trials])}
    for term in trials[0].penalty._fields[1:-1]:
        columns[f"lam_{term}"] = np.array([getattr(trial.penalty, term) for trial in trials])
    for place, factor in enumerate(data.terms.factors if data.terms else ()):
        columns[f"lam_factor_{factor.name}"] = np.array([t.penalty.factors[place] for t in trials])
    return columns


def _columns(store: Store, trials: Sequence[Trial]) -> dict[str, Any]:
    return {
        "lam": np.array([trial.penalty.knots for trial in trials]),
        "n_knots": np.array([trial.n_knots for trial in trials]),
        # An estimate was moved to agree with the certified fit, which can take it out of range.
        "df": np.clip([trial.df for trial in trials], 0, store.data.n_observed),
        **deviance_column(store.data, [trial.deviance for trial in trials]),
        **{name: np.array([store.criterion(t, name) for t in trials]) for name in CRITERIA},
    }


def notes_on(store: Store, choices: dict[str, Choice]) -> list[Warning]:
    """The warnings that these choices call for, by the name of their rule."""
    points = {
        (point.penalty, point.gamma): point
        for choice in choices.values()
        for point in (*(() if isinstance(choice.path, Deferred) else choice.path), choice.point)
    }
    notes = [*store.data.notes, *convergence_warnings(points.values(), store.settings.tol)]
    notes += [note for choice in choices.values() for note in choice.notes]
    notes += fill_warnings(
        store.data, [next(iter(choices.values())).point], store.options, tuned=True
    )
    if any(store.validates(method) and not choices[method].trials for method in choices):
        notes += store.validation.notes()
    if ends := [method for method, choice in choices.items() if choice.at_end]:
        lam = choices[ends[0]].point.penalty.knots
        notes.append(
            GridWarning(
                f"{', '.join(ends)} chose the smallest lambda of the grid ({lam:.6g}), and a "
                "smaller one may be better: extend the grid, or leave it to the default"
            )
        )
    return notes
