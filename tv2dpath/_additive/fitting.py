"""From rows to a tuned model: the bins, the atoms that are allowed, the path and the choice."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints
from .._model.losses.base import Loss
from .._model.noise import ModelWarning
from .._selection.tasks import one_seed
from .._solvers.progress import counting
from .blas import one_blas_thread
from .choice import choose, folds_of, lies_at_a_limit, settled
from .doubts import doubts
from .features import Feature, masses_of
from .levels import differ_across, has_many_levels, level_factors
from .model import AdditiveModel, Training, unconverged
from .path import Path, follow
from .recipe import Recipe
from .rows import Rows, as_frame, check_memory, checked_target, checked_weights, gathered
from .solver import MOST_KNOTS, State
from .steps import Steps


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
    _check_range(rows.y, loss)
    seed = one_seed(recipe.random_state)
    folds = folds_of(recipe, rows, weights, seed, (X, y, groups))
    has_names = hasattr(X, "columns") and all(isinstance(name, str) for name in frame)
    training = _training(rows, recipe, listed, has_names)

    def path_of(training: Training, last: float | None = None) -> Path:
        path = follow(training.problem, recipe.tol, training.known_dispersion, seed, last)
        return settled(training, path, seed)

    with counting(), one_blas_thread:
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
        path, chosen, notes = choose(training, path, folds)
    model = AdditiveModel.of(training, path, chosen)
    return model, [
        *notes,
        *unconverged(path.solutions, recipe.tol),
        *map(ModelWarning, doubts(model)),
    ]


def _check_range(y: Floats, loss: Loss) -> None:
    if lies_at_a_limit(y, loss):
        raise ValueError(f"y is always {y[0]:g}, which family={loss.name!r} cannot fit")
    if np.abs(y).max() > 1e100 or 0 < np.ptp(y) < 1e-100:
        raise ValueError(f"y ranges from {y.min():g} to {y.max():g}: change its unit")


def _training(rows: Rows, recipe: Recipe, listed: Ints | None, has_names: bool) -> Training:
    names = list(rows.frame)
    columns = [column for _, column in rows.frame.items()]
    asked = zip(names, columns, recipe.bins_by_feature(names), strict=True)
    masses = masses_of(rows.weights)
    features = tuple(Feature.of(str(n), column, masses, bins) for n, column, bins in asked)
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
        found, differ = level_factors(pilot.codes[owner], state, pilot.known_dispersion)
        partners = training.pairs[(training.pairs == owner).any(axis=1)]
        is_named = listed is not None and len(partners) > 0
        splits = (training.steps.halving(j, training.codes) for j in partners[partners != owner])
        if not (
            differ or is_named or any(differ_across(pilot.codes[owner], state, s) for s in splits)
        ):
            alike.append(owner)
        elif training.recipe.standardize:
            own[:] = found
    if alike == many:
        return pilot
    return replace(training, steps=training.steps._replace(factor=factor)).without(alike)
