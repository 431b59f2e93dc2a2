"""From rows to a tuned model: the bins, the atoms that are allowed, the path and the choice."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.codes import codes_among, in_words
from .._maths.compiled import Floats, Ints
from .._model.losses.base import Loss
from .._model.noise import ModelWarning
from .._selection.tasks import one_seed, run_tasks
from .._solvers.progress import counting
from .features import Feature
from .levels import has_many_levels, level_factors
from .model import AdditiveModel, Training, unconverged
from .path import Path, follow, held_out_deviances
from .recipe import Recipe
from .rows import Rows, as_frame, check_memory, checked_target, checked_weights, gathered
from .solver import MOST_KNOTS, State
from .steps import Steps

_FOLDS = 5
_NOT_A_NAME = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|\d{4}-\d\d-\d\d.*")


def fit_model(
    X: Any, y: Any, weights: Any, recipe: Recipe, groups: Any = None
) -> tuple[AdditiveModel, list[Warning]]:
    """Also returns what to warn of."""
    frame, loss = as_frame(X), recipe.loss
    if frame.empty:
        raise ValueError(f"X is empty: its shape is {frame.shape}")
    listed, count = recipe.listed_pairs(list(frame)), frame.shape[1]
    n_pairs = math.comb(count, 2) if listed is None else len(listed)
    check_memory(len(frame), count, n_pairs, MOST_KNOTS)
    weights = checked_weights(weights, len(frame))
    target = checked_target(y, weights, loss)
    rows = gathered(frame, target, weights)
    _check_mean(rows.y, loss, "y")
    seed = one_seed(recipe.random_state)
    folds = _folds(recipe, rows, weights, seed, (X, y, groups))
    has_names = hasattr(X, "columns") and all(isinstance(name, str) for name in frame)
    training = _training(rows, recipe, listed, has_names)

    def path_of(training: Training, last: float | None = None) -> Path:
        return follow(training.problem, recipe.tol, training.known_dispersion, seed, last)

    with counting():
        path = None
        if many := [j for j, f in enumerate(training.features, 1) if has_many_levels(f)]:
            pilot = training.without(many)
            path = path_of(pilot)
            training = _with_levels(training, many, listed, pilot, path)
            path = path if training is pilot else None
        if recipe.most_pairs:
            path = path or path_of(training)
            leading = AdditiveModel.of(training, path, path.best).leading_pairs()
            if len(training.pairs) > recipe.most_pairs:
                training, path = replace(training, pairs=leading[: recipe.most_pairs]), None
        if path is None or recipe.lam:
            path = path_of(training, recipe.lam)
        path, chosen, notes = _chosen(training, path, folds)
    notes += unconverged(path.solutions, recipe.tol) + list(_doubts(training, path, chosen))
    return AdditiveModel.of(training, path, chosen), notes


def _check_mean(y: Floats, loss: Loss, name: str) -> None:
    if not np.ptp(y) and y[0] in loss.limits:
        raise ValueError(f"{name} is always {y[0]:g}, which family={loss.name!r} cannot fit")
    if np.abs(y).max() > 1e100 or 0 < np.ptp(y) < 1e-100:
        raise ValueError(f"{name} ranges from {y.min():g} to {y.max():g}: change its unit")


def _training(rows: Rows, recipe: Recipe, listed: Ints | None, has_names: bool) -> Training:
    names = list(rows.frame)
    columns = [column for _, column in rows.frame.items()]
    asked = zip(names, columns, recipe.bins_by_feature(names), strict=True)
    features = tuple(Feature.of(str(n), column, rows.weights, bins) for n, column, bins in asked)
    directions = recipe.directions(names)
    for feature, way in zip(features, directions, strict=True):
        if way and not feature.is_ordered:
            raise ValueError(
                f"the feature {feature.name!r} is a category with no order, and cannot be monotone"
            )
    codes = np.zeros((len(features) + 1, len(rows.y)), np.uint16)
    codes[1:] = [feature.codes(column) for feature, column in zip(features, columns, strict=True)]
    steps = Steps.of(features, codes, rows.weights, directions, recipe.standardize)
    pairs = np.column_stack(np.triu_indices(len(features), 1)) + 1 if listed is None else listed
    return Training(recipe, features, steps, pairs, codes, rows.y, rows.weights, has_names)


def _with_levels(
    training: Training, many: list[int], listed: Ints | None, pilot: Training, path: Path
) -> Training:
    """With those of the categories whose levels differ, or that the user's pairs name."""
    _, atoms, values, *_ = path.solutions[path.best]
    state = State.at(pilot.problem, pilot.problem.design.predictor(atoms, values))
    if not state.slopes.any():
        return pilot
    factor, starts, alike = training.steps.factor.copy(), training.steps.starts, []
    for owner in many:
        own = factor[starts[owner] : starts[owner + 1]]
        found, differ = level_factors(pilot.codes[owner], len(own), state, pilot.known_dispersion)
        if not (differ or (listed is not None and owner in listed)):
            alike.append(owner)
        elif training.recipe.standardize:
            own[:] = found
    if alike == many:
        return pilot
    return replace(training, steps=training.steps._replace(factor=factor)).without(alike)


def _folds(
    recipe: Recipe, rows: Rows, weights: Floats, seed: int, given: tuple[Any, Any, Any]
) -> list[tuple[Any, Any]]:
    """The rows' weights in each fold's fit, and in its test. A splitter gets what was `given`."""
    cv: Any = _FOLDS if recipe.cv is None else recipe.cv
    if given[2] is not None and not hasattr(cv, "split"):
        raise ValueError("groups need a splitter, such as cv=GroupKFold(5)")
    if recipe.rule != "cv":
        return []
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        if (cv := checks.whole(cv, "cv", least=2)) > len(rows.y):
            raise ValueError(f"cv={cv} is more than the {len(rows.y)} different rows")
        labels = np.random.default_rng(seed).permutation(len(rows.y)) % cv
        folds = [(rows.weights * (labels != k), rows.weights * (labels == k)) for k in range(cv)]
    else:

        def shares(picked: Any) -> Any:
            return np.bincount(rows.sources[picked] + 1, weights[picked], len(rows.y) + 1)[1:]

        splits = cv.split(*given) if hasattr(cv, "split") else cv
        folds = [(shares(train), shares(test)) for train, test in splits]
    if not folds or not all(train.any() and test.any() for train, test in folds):
        raise ValueError("cv must give folds that each have rows to fit and rows to test")
    for train, _ in folds:
        _check_mean(rows.y[train > 0], recipe.loss, "in one of the folds, y")
    return folds


def _chosen(
    training: Training, path: Path, folds: list[tuple[Any, Any]]
) -> tuple[Path, int, list[Warning]]:
    """The path with the method's scores, the place of its choice, and what to warn of."""
    recipe, solutions = training.recipe, path.solutions
    if recipe.rule == "lam":
        return path, len(solutions) - 1, []
    if recipe.rule == "sure" or len(solutions) == 1:
        return path, path.best, []
    notes = []
    if recipe.rule == "bic":
        price = math.log(len(training.y)) * path.dispersion
        scores = np.array([each.deviance + price * len(each.values) for each in solutions])
    else:
        lams = [each.lam for each in solutions]
        tasks = [(training.problem, recipe.tol, lams, *fold) for fold in folds]
        scores = np.zeros(len(lams))
        for sums, fits in run_tasks(held_out_deviances, tasks, recipe.n_jobs, len(training.y)):
            scores += sums / sum(test.sum() for _, test in folds)
            notes += unconverged(fits, recipe.tol, "fold's fit")
    return path._replace(scores=scores), int(np.argmin(scores)), notes


def _doubts(training: Training, path: Path, chosen: int) -> Iterator[Warning]:
    if path.is_cut_short and chosen == len(path.solutions) - 1:
        yield ModelWarning(
            f"the score still falls where the path ends, at the limit of {MOST_KNOTS:,} knots: "
            "a better model may need fewer pairs or bins, or boosting"
        )
    if codes := codes_among(training.y):
        yield ModelWarning(f"in y, {in_words(np.array(codes))}: leave those rows out")
    for feature in filter(has_many_levels, training.features):
        values = [level for level in feature.levels if _NOT_A_NAME.fullmatch(str(level))]
        if 2 * len(values) > feature.n_values:
            yield ModelWarning(
                f"the feature {feature.name!r} is taken as a category with no order, but its "
                f"levels, such as {values[0]!r}, look like numbers or dates: convert it"
            )
