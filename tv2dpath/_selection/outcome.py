"""From a rule's choice to what the user gets: a selection, and its warnings."""

import math
from typing import Any

import numpy as np

from .._model.options import CRITERIA, VALIDATED
from .._path.results import Fit, Path, convergence_warnings, deviance_column
from . import rules
from .results import GridWarning, Selection
from .rules.criteria import criterion
from .store import Choice, Store


def selection_of(store: Store, method: str) -> Selection:
    choice, data, settings = rules.choose(store, method), store.data, store.settings
    points = choice.path
    path = Path(data, settings, points)
    scores: dict[str, Any] = {
        "lam": path.lambdas,
        "n_knots": path.n_knots,
        "df": np.array([store.degrees(point) for point in points]),
        **deviance_column(data, points),
        **{name: np.array([criterion(store, p, name) for p in points]) for name in CRITERIA},
    }
    labels = None
    if method in VALIDATED:
        errors, spread = store.validation.errors([point.penalty for point in points])
        best = np.arange(len(points)), errors.argmin(axis=1)
        scores.update(cv=errors[best], cv_se=spread[best])
        if store.options.relax:
            scores["gamma"] = np.array(store.validation.gammas)[best[1]]
        labels = store.validation.labels
    sigma = store.noise.sigma
    if method == "sqrt":
        sigma = math.sqrt(choice.point.deviance * data.mean_weight)
    return Selection(method, Fit(data, settings, choice.point), path, sigma, scores, labels)


def notes_on(store: Store, choices: dict[str, Choice]) -> list[Warning]:
    """The warnings that these choices call for."""
    tol = store.settings.tol
    points = {
        (point.penalty, point.gamma): point
        for choice in choices.values()
        for point in (*choice.path, choice.point)
    }
    notes = [*store.data.notes, *convergence_warnings(points.values(), tol)]
    if any(method in VALIDATED for method in choices):
        notes += convergence_warnings(store.validation.points(), tol, "cross-validation fit")
    if ends := [method for method, choice in choices.items() if choice.at_end]:
        lam = choices[ends[0]].point.penalty.knots
        notes.append(
            GridWarning(
                f"{', '.join(ends)} chose the smallest lambda of the grid ({lam:.6g}), and a "
                "smaller one may be better: extend the grid, or leave it to the default"
            )
        )
    return notes
