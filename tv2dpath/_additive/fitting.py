"""From rows to a tuned model: checking them, cutting them into bins, and choosing a fit."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Ints
from .._model.losses.base import Loss
from .._model.noise import ModelWarning
from .._path.containers import as_pandas
from .._selection.tasks import one_seed
from .._solvers.progress import counting
from .basis import Basis, Binned
from .blas import one_blas_thread
from .choice import Candidate, by_method, choose, cut_short
from .doubts import doubts
from .features import Feature, masses_of
from .folds import asked_splits, can_be_fitted, default_splits, lies_at_a_limit, splits_a_group
from .model import AdditiveModel, Origin
from .path import unconverged
from .recipe import Recipe
from .robust import first_sigma
from .rows import (
    Rows,
    as_frame,
    check_memory,
    checked_groups,
    checked_offset,
    checked_target,
    checked_weights,
    gathered,
    is_clock,
    without_codes,
)
from .solver import MOST_KNOTS
from .steps import Steps
from .training import Training
from .tuning import needs_choices, tuned

_WIDEST_OFFSET = 50.0  # under a link, where it is the log of a ratio


def fit_model(
    X: Any,
    y: Any,
    weights: Any,
    recipe: Recipe,
    groups: Any = None,
    offset: Any = None,
    classes: Any = None,
) -> tuple[AdditiveModel, list[Warning]]:
    """Also returns what to warn of. A classifier's y is 1 for the second of its `classes`."""
    frame = as_frame(given := as_pandas(X, "X"))
    if frame.empty:
        raise ValueError(f"X is empty: its shape is {frame.shape}")
    listed, count = recipe.listed_pairs(list(frame)), frame.shape[1]
    check_memory(
        len(frame), count, math.comb(count, 2) if listed is None else len(listed), MOST_KNOTS
    )
    weights = checked_weights(weights, len(frame))
    target, weights, notes = without_codes(
        checked_target(y, weights, recipe.loss), weights, recipe.loss
    )
    numbers = checked_groups(groups, weights)
    if numbers is not None and not np.ptp(numbers[weights > 0]):
        notes.append(ModelWarning("all rows are in one group, so they are taken to be independent"))
        numbers = None
    rows = gathered(frame, target, weights, numbers, checked_offset(offset, weights))
    _check_range(rows.y, rows.offset, recipe.loss)
    clocks = (
        [name for name, column in given.items() if is_clock(column)]
        if checks.is_frame(given)
        else []
    )
    training, seed = _training(rows, recipe, listed, clocks), one_seed(recipe.random_state)
    if recipe.rule in ("cv", "cv_1se"):
        splits = asked_splits(training, rows, weights, seed, (X, y, groups))
        if splits_a_group(training, splits):
            text = "the folds of cv split some groups, which can hide an overfit: give cv a number"
            notes.append(ModelWarning(text))
    else:
        splits = default_splits(training, seed) if needs_choices(training) else []
    with counting(), one_blas_thread:
        if can_be_fitted(training, splits):
            choice = tuned(Candidate.of(training, splits), seed)
        else:
            choice = choose(Candidate(training, []), seed, recipe.lam or math.inf)
            if not recipe.lam and training.groups is not None:
                notes.append(ModelWarning("one group holds all the events, so no effect is fitted"))
    has_names = hasattr(X, "columns") and all(isinstance(name, str) for name in frame)
    name = None if offset is None else str(getattr(offset, "name", None) or "offset")
    (path, place), origin = by_method(choice), Origin(len(rows.y), has_names, classes, name)
    model = AdditiveModel.of(choice.candidate.training, origin, path, path.solutions[place])
    notes += [*choice.notes, *unconverged(path.solutions, recipe.tol), *cut_short(choice.trials)]
    return model, [*notes, *map(ModelWarning, doubts(model))]


def _check_range(y: Floats, offset: Floats | None, loss: Loss) -> None:
    if lies_at_a_limit(y, loss):
        raise ValueError(f"y is always {y[0]:g}, which family={loss.name!r} cannot fit")
    if np.abs(y).max() > 1e100 or 0 < np.ptp(y) < 1e-100:
        raise ValueError(f"y ranges from {y.min():g} to {y.max():g}: change its unit")
    if offset is not None and loss.has_link and np.abs(offset).max() > _WIDEST_OFFSET:
        raise ValueError(
            f"offset reaches {offset[np.abs(offset).argmax()]:g}, but it is on the scale of the "
            f"link: pass the {loss.link_name} of the current prediction"
        )


def _training(rows: Rows, recipe: Recipe, listed: Ints | None, clocks: list[Any]) -> Training:
    names, masses = list(rows.frame), masses_of(rows.weights)
    columns = [column for _, column in rows.frame.items()]
    asked = zip(
        names, columns, recipe.bins_by_feature(names), recipe.special_codes(names), strict=True
    )
    features = tuple(
        Feature.with_codes(str(name), column, masses, bins, codes)._replace(is_clock=name in clocks)
        for name, column, bins, codes in asked
    )
    directions = recipe.directions(names)
    for feature, way in zip(features, directions, strict=True):
        if way and not feature.is_ordered:
            raise ValueError(
                f"the feature {feature.name!r} is a category with no order, and cannot be monotone"
            )
    codes = np.zeros((len(features) + 1, len(rows.y)), np.uint16)
    codes[1:] = [feature.codes(column) for feature, column in zip(features, columns, strict=True)]
    basis = Basis(features, Steps.of(features, codes, rows.weights, directions, recipe.standardize))
    pairs = np.column_stack(np.triu_indices(len(features), 1)) + 1 if listed is None else listed
    binned = Binned(codes, rows.offset)
    training = Training(
        recipe, basis, pairs, binned, rows.y, rows.weights, rows.groups, rows.copies
    )
    if recipe.loss.is_robust:
        sigma = recipe.sigma * math.sqrt(rows.copies) if recipe.sigma else first_sigma(training)
        training = replace(training, robust_sigma=sigma)
    return training
