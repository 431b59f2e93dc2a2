"""The choices that depend on the target, in order. Each fold makes its own."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .choice import Candidate, ChosenFit, choose
from .folds import Split, can_be_fitted
from .levels import differing, has_many_levels, with_level_factors
from .robust import with_robust_sigma
from .screening import with_likely_pairs
from .shapes import with_best_shapes
from .solver import RowSolution
from .training import Training

# A label's penalty factor is its relative variance to this power, with this floor.
_LABEL_POWER, _LEAST_LABEL_FACTOR = 0.75, 0.3


def needs_choices(training: Training) -> bool:
    """Whether anything is left to choose from the target."""
    recipe = training.recipe
    is_robust = training.family.is_robust and not recipe.sigma
    return bool(
        not recipe.lam
        or recipe.most_pairs
        or is_robust
        or any(map(has_many_levels, training.features))
    )


def full_fit(training: Training, splits: list[Split], seed: int) -> ChosenFit:
    """The tuned fit. If one fold holds out all the events, nothing is tuned.

    No effect is then fitted, unless lambda is given.
    """
    if can_be_fitted(training, splits):
        return tuned(Candidate.of(training, splits), seed)
    return choose(Candidate(training, []), seed, training.recipe.lam or math.inf)


def tuned(candidate: Candidate, seed: int) -> ChosenFit:
    recipe = candidate.training.recipe
    choice: ChosenFit | None
    if (
        candidate.training.n_labels > 1
        and recipe.standardize
        and not (recipe.lam or recipe.shapes == "line")
    ):
        pilot = choose(candidate.changed(lambda own: replace(own, pairs=own.pairs[:0])), seed)
        candidate = pilot.adapted(candidate, _with_label_factors)
    last = None if needs_choices(candidate.training) else recipe.lam
    candidate = with_likely_pairs(candidate, seed, last)
    if candidate.training.family.is_robust and not recipe.sigma:
        choice = with_robust_sigma(candidate, partial(_searched, seed=seed))
    else:
        choice = _searched(candidate, seed) if needs_choices(candidate.training) else None
    if choice is None or recipe.lam:
        return choose(choice.candidate if choice else candidate, seed, recipe.lam)
    return choice


def _searched(candidate: Candidate, seed: int) -> ChosenFit:
    """Choose the shapes and the categorical features with many levels, and then the pairs."""
    training, search = candidate.training, partial(_with_many_levels, seed=seed)
    if not training.recipe.lam and any(feature.shape == "auto" for feature in training.features):
        choice = with_best_shapes(candidate, search, seed)
    else:
        choice = search(candidate)
    if 0 < (training.recipe.most_pairs or 0) < len(choice.candidate.training.pairs):
        choice = choose(choice.adapted(choice.candidate, _with_leading_pairs), seed)
    return choice


def _with_many_levels(candidate: Candidate, seed: int) -> ChosenFit:
    """Choose which categorical features with many levels to include.

    Such a feature is tried if the residuals of a fit without it differ by level. It stays unless
    cross-validation prefers that fit, and always if one of the user's pairs names it.
    """
    pairs, features = candidate.training.pairs, candidate.training.features
    if not (many := [j for j, feature in enumerate(features, 1) if has_many_levels(feature)]):
        return choose(candidate, seed)
    pilot = choose(candidate.changed(lambda own: own.without(many)), seed)
    named = [j for j in many if candidate.training.recipe.has_listed_pairs and (pairs == j).any()]
    tried = sorted({*named, *differing(pilot.candidate.training, pilot.solution, many, pairs)})
    if not tried:
        return pilot
    candidate = candidate.changed(lambda own: own.without([j for j in many if j not in tried]))
    choice = choose(pilot.adapted(candidate, partial(with_level_factors, owners=tried)), seed)
    return pilot if candidate.folds and not named and pilot.score < choice.score else choice


def _with_label_factors(training: Training, pilot: Training, fit: RowSolution) -> Training:
    """Set each label's penalty factor. An easily predicted label has less noise, so needs less."""
    variances = np.array([state.curvatures.sum() for state in pilot.states(fit)])
    factors = np.maximum((variances / variances.max()) ** _LABEL_POWER, _LEAST_LABEL_FACTOR)
    return replace(training, label_factors=tuple(factors.tolist()))


def _with_leading_pairs(training: Training, _: Training, fit: RowSolution) -> Training:
    """The training data with only this fit's most important pairs, plus unpenalised pairs."""
    spreads = training.spreads(fit)
    free = [key for key, price in training.prices.items() if len(key) == 2 and not price]
    pairs = [owners for owners in spreads if len(owners) == 2 and owners not in free]
    owners = free + sorted(pairs, key=lambda pair: -spreads[pair])[: training.recipe.most_pairs]
    return training.with_pairs(np.array(owners, np.int64).reshape(-1, 2))
