"""From rows to a tuned model: checking the input, choosing a fit, and collecting warnings."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._maths.compiled import Floats
from .._model.losses.base import Loss
from .._model.noise import ModelWarning
from .._selection.tasks import one_seed
from .._solvers.progress import counting
from .bases import named_bases
from .blas import one_blas_thread
from .choice import ChosenFit, by_method, cut_short
from .doubts import doubts
from .families import COUPLED
from .folds import Split, can_be_fitted, given_splits, lies_at_a_limit, splits_a_group, splits_of
from .inputs import features_of
from .kinds import model_class
from .model import AdditiveModel
from .partitions import Partitions
from .path import is_searched_roughly, unconverged
from .preparing import training_of
from .recipe import Recipe
from .rows import (
    check_memory,
    checked_groups,
    checked_offset,
    checked_target,
    checked_weights,
    gathered,
    gathered_apart,
    without_codes,
)
from .screening import certified
from .short.limits import check_free_terms
from .short.shortening import USUAL_KNOTS, Shortening
from .solver import MOST_KNOTS
from .summary import Origin
from .survival.outcomes import Outcomes
from .training import Training
from .tuning import full_fit, needs_choices

# Bytes per row for each further label, and for each Gram matrix. Each pair of labels has one.
_BYTES_A_LABEL, _BYTES_A_GRAM = 100, 15
_USUAL_FOLDS = 5  # the folds that the memory check assumes if cv is not a number
_WIDEST_OFFSET = 50.0  # the largest absolute offset under a link, where it is the log of a ratio


def fit_model(
    X: Any,
    y: Any,
    weights: Any,
    recipe: Recipe,
    groups: Any = None,
    offset: Any = None,
    classes: Any = None,
    strata: Any = None,
) -> tuple[AdditiveModel, list[Warning]]:
    """Fit a model, and return it with its warnings. A classifier's y indexes `classes`."""
    training, origin, notes = _prepared(X, y, weights, recipe, groups, offset, classes, strata)
    with counting(), one_blas_thread:
        return _fitted(training, origin, notes), notes


def _prepared(
    X: Any,
    y: Any,
    weights: Any,
    recipe: Recipe,
    groups: Any,
    offset: Any,
    classes: Any,
    strata: Any,
) -> tuple[Training, Origin, list[Warning]]:
    """Check the input and bin the rows."""
    table = X if isinstance(X, Partitions) else features_of(X, recipe)
    if not all(shape := table.shape):
        raise ValueError(f"X is empty: its shape is {shape}")
    listed = recipe.listed_pairs(table.names)
    n_pairs = math.comb(shape[1], 2) if listed is None else len(listed)
    weights = checked_weights(weights, shape[0])
    n_labels = len(classes) if recipe.family == "multinomial" else 1
    if n_labels > 1 and offset is not None:
        raise ValueError("an offset refers to the odds of one of two labels, but y has more")
    row_bytes = table.row_bytes(recipe) + _BYTES_A_LABEL * (n_labels - 1)
    row_bytes += _BYTES_A_GRAM * (math.comb(n_labels, 2))
    n_fits = 1 + (recipe.cv if isinstance(recipe.cv, int) else _USUAL_FOLDS * recipe.asks_for_folds)
    check_memory(shape, row_bytes, n_pairs * n_labels, MOST_KNOTS // 2, min(n_fits, shape[0]))
    outcomes = Outcomes.of(y, strata, weights) if recipe.family == "cox" else None
    if outcomes and not outcomes.events[weights > 0].any():
        raise ValueError("no row has an event, so there is nothing to fit")
    target = checked_target(outcomes.events if outcomes else y, weights, recipe.loss)
    target, weights, notes = without_codes(target, weights, recipe.loss)
    numbers = checked_groups(groups, weights)
    if numbers is not None and not np.ptp(numbers[weights > 0]):
        notes.append(ModelWarning("all rows are in one group, so they are taken to be independent"))
        numbers = None
    known = table.likeness(), target, weights, numbers, checked_offset(offset, weights)
    is_coupled = recipe.family in COUPLED
    rows = gathered_apart(*known, outcomes and outcomes.times) if is_coupled else gathered(*known)
    _check_range(rows.y, rows.offset, recipe.loss)
    training = training_of(table, rows, recipe, listed, n_labels)
    named_bases(recipe, training.features)
    if recipe.is_short:
        check_free_terms(training)
    if recipe.asks_for_folds:
        training = replace(training, splits=given_splits(recipe.cv, rows, weights, (X, y, groups)))
    has_names = hasattr(X, "columns") and all(isinstance(name, str) for name in table.names)
    # A Series keeps its name under np.log, so that name may be of a column on another scale.
    name = None if offset is None else "offset" + "_" * ("offset" in table.names)
    origin = Origin(len(rows.y), has_names, classes, name, outcomes and outcomes.strata)
    return training, origin, notes


def _fitted(training: Training, origin: Origin, notes: list[Warning]) -> AdditiveModel:
    """Choose and fit the model, and append its warnings to `notes`."""
    recipe, seed = training.recipe, one_seed(training.recipe.random_state)
    splits = splits_of(training, seed) if needs_choices(training) else []
    if splits_a_group(training, splits):
        text = "the folds of cv split some groups, which can hide an overfit: give cv a number"
        notes.append(ModelWarning(text))
    if not (can_be_fitted(training, splits) or recipe.lam or training.groups is None):
        notes.append(ModelWarning("one group holds all the events, so no effect is fitted"))
    choice = full_fit(training, splits, seed)
    model = _chosen(choice, origin)
    fits = [model.solution] if is_searched_roughly(training) else model.path.solutions
    notes += [*choice.notes, *unconverged(fits, recipe.tol), *cut_short(choice.trials)]
    notes += map(ModelWarning, doubts(model))
    if not recipe.is_refitted:
        return model
    model = (
        _shortened(model, training, choice, splits, seed) if recipe.is_short else model.relaxed()
    )
    notes += unconverged([model.solution], recipe.tol, "refit")
    return model


def _chosen(choice: ChosenFit, origin: Origin) -> AdditiveModel:
    """The model at the fit that the method picks, certified over all the allowed pairs."""
    (path, place), training = by_method(choice), choice.candidate.training
    is_screened = training.allowed_pairs is not None
    if training.allowed_pairs is not None:
        training = training.with_pairs(training.allowed_pairs)
    if is_screened or place != choice.trials.solved:
        path.solutions[place] = certified(training, path.solutions[place])
    return model_class(training.recipe.family).of(training, origin, path, path.solutions[place])


def _shortened(
    model: AdditiveModel, training: Training, choice: ChosenFit, splits: list[Split], seed: int
) -> AdditiveModel:
    """The short model, which may use any atom of `training`, whatever shapes the full fit chose."""
    if not model.solution.atoms.signs.any():
        return replace(model, full_lam=model.lam_)
    most = USUAL_KNOTS if training.recipe.max_knots is None else training.recipe.max_knots
    if not splits:  # if the rows are so many that no folds were needed, one split sets the size
        splits = splits_of(training, seed, is_needed=True)
        splits = splits if splits_of(training, seed) else splits[:1]
    shortening = Shortening(training, choice, splits, most, seed)
    own = shortening.training
    return replace(
        model, basis=own.basis, training=own, solution=shortening.best(), full_lam=model.lam_
    )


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
