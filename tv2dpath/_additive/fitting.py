"""From rows to a tuned model: the bins, the atoms that are allowed, the path and the choice."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._maths.compiled import Floats, Ints
from .._model.losses.base import Loss
from .._model.noise import ModelWarning
from .._selection.tasks import one_seed
from .._solvers.progress import counting
from .blas import one_blas_thread
from .choice import Candidate, Choice, by_method, choose, cut_short
from .doubts import doubts
from .features import Feature, masses_of
from .folds import asked_splits, can_be_fitted, default_splits, lies_at_a_limit
from .levels import differing, has_many_levels, with_level_factors
from .model import AdditiveModel
from .path import unconverged
from .recipe import Recipe
from .rows import (
    Rows,
    as_frame,
    check_memory,
    checked_groups,
    checked_target,
    checked_weights,
    gathered,
)
from .solver import MOST_KNOTS, Solution
from .steps import Steps
from .terms import spread_of, terms_of
from .training import Training


def fit_model(
    X: Any, y: Any, weights: Any, recipe: Recipe, groups: Any = None, classes: Any = None
) -> tuple[AdditiveModel, list[Warning]]:
    """Also returns what to warn of."""
    frame, loss = as_frame(X), recipe.loss
    if frame.empty:
        raise ValueError(f"X is empty: its shape is {frame.shape}")
    listed, count = recipe.listed_pairs(list(frame)), frame.shape[1]
    n_pairs = math.comb(count, 2) if listed is None else len(listed)
    check_memory(len(frame), count, n_pairs, MOST_KNOTS)
    weights, notes = checked_weights(weights, len(frame)), []
    target, numbers = checked_target(y, weights, loss), checked_groups(groups, weights)
    if numbers is not None and not np.ptp(numbers[weights > 0]):
        notes.append("all rows are in one group, so they are taken to be independent")
        numbers = None
    rows = gathered(frame, target, weights, numbers)
    _check_range(rows.y, loss)
    has_names = hasattr(X, "columns") and all(isinstance(name, str) for name in frame)
    training, seed = _training(rows, recipe, listed, has_names), one_seed(recipe.random_state)
    if recipe.rule in ("cv", "cv_1se"):
        splits = asked_splits(training, rows, weights, seed, (X, y, groups))
    else:
        is_needed = (
            not recipe.lam or recipe.most_pairs or any(map(has_many_levels, training.features))
        )
        splits = default_splits(training, seed) if is_needed else []
    with counting(), one_blas_thread:
        if can_be_fitted(training, splits):
            choice = _tuned(Candidate.of(training, splits), seed, listed is not None)
        else:
            choice = choose(Candidate(training, []), seed, recipe.lam or math.inf)
            if not recipe.lam and training.groups is not None:
                notes.append("one group holds all the events, so no effect can be confirmed")
    path, place = by_method(choice)
    model = AdditiveModel(choice.candidate.training, path, path.solutions[place], classes)
    return model, [
        *choice.notes,
        *unconverged(path.solutions, recipe.tol),
        *cut_short(choice.trials),
        *map(ModelWarning, (*notes, *doubts(model))),
    ]


def _tuned(candidate: Candidate, seed: int, are_pairs_listed: bool) -> Choice:
    """First whether categories of many levels join, then which pairs stay, and then lambda."""
    recipe, choice = candidate.training.recipe, None
    if many := [j for j, f in enumerate(candidate.training.features, 1) if has_many_levels(f)]:
        choice = _with_many_levels(candidate, many, seed, are_pairs_listed)
        candidate = choice.candidate
    if recipe.most_pairs and len(candidate.training.pairs) > recipe.most_pairs:
        candidate = (choice or choose(candidate, seed)).adapted(candidate, _with_leading_pairs)
        choice = None
    return choose(candidate, seed, recipe.lam) if choice is None or recipe.lam else choice


def _with_many_levels(
    candidate: Candidate, many: list[int], seed: int, are_pairs_listed: bool
) -> Choice:
    """Such a category is tried if the residuals of a fit without it differ between its levels.

    It stays if folds find that better, or if one of the user's pairs names it.
    """
    pairs = candidate.training.pairs
    pilot = choose(candidate.changed(lambda own: own.without(many)), seed)
    named = [j for j in many if are_pairs_listed and (pairs == j).any()]
    tried = sorted({*named, *differing(pilot.candidate.training, pilot.solution, many, pairs)})
    if not tried:
        return pilot
    candidate = candidate.changed(lambda own: own.without([j for j in many if j not in tried]))
    choice = choose(pilot.adapted(candidate, partial(with_level_factors, owners=tried)), seed)
    return pilot if candidate.folds and not named and pilot.score < choice.score else choice


def _with_leading_pairs(training: Training, _: Training, fit: Solution) -> Training:
    """With only the most important pairs of this fit."""
    terms = terms_of(training.features, training.steps, *training.steps.plain(*fit[1:3]))
    pairs = [term for term in terms if len(term.owners) == 2]
    pairs.sort(key=lambda term: -spread_of(term, training.codes, training.weights))
    owners = [term.owners for term in pairs[: training.recipe.most_pairs]]
    return replace(training, pairs=np.array(owners, np.int64).reshape(-1, 2))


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
    facts = has_names, rows.groups, rows.copies
    return Training(recipe, features, steps, pairs, codes, rows.y, rows.weights, *facts)
