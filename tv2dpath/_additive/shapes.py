"""What ``shapes="auto"`` tries beside the fit in which steps, lines and hinges all compete."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._maths.compiled import Mask
from .choice import Choice, choose
from .solver import Solution
from .terms import spread_of, terms_of
from .training import Training

_AS_WELL = 0.5  # standard errors


def with_best_shapes(mixed: Choice, seed: int) -> Choice:
    tried = [
        choose(mixed.candidate.changed(change), seed) for change in (_steps_alone, _lines_alone)
    ]
    tried.append(mixed)
    if mixed.candidate.folds and (
        unit := max(_spreads(mixed.candidate.training, mixed.solution).values(), default=0)
    ):
        tried.append(choose(mixed.adapted(mixed.candidate, partial(_reweighted, unit=unit)), seed))
    return _best(tried)


def _best(tried: list[Choice]) -> Choice:
    return min(tried, key=lambda choice: choice.score)


def _is_auto(training: Training) -> Mask:
    """By feature from 1, with an entry at each end for the steps that belong to none."""
    return np.array([False, *(feature.shape == "auto" for feature in training.features), False])


def _steps_alone(training: Training) -> Training:
    ramps = training.basis.ramps
    factor = np.where(_is_auto(training)[ramps.owner], np.inf, ramps.factor)
    return replace(training, basis=training.basis._replace(ramps=ramps._replace(factor=factor)))


def _lines_alone(training: Training) -> Training:
    """With no pairs, but for those that the user lists or frees."""
    (_, _, steps, ramps), is_auto = training.basis, _is_auto(training)
    is_kept = [
        training.recipe.has_listed_pairs or training.prices.get(tuple(sorted(pair))) == 0
        for pair in training.pairs.tolist()
    ]
    pairs = training.pairs[np.array(is_kept, bool)]
    # A monotone feature's pairs borrow its steps.
    is_lent = np.isin(steps.owner, pairs) & (steps.direction != 0)
    steps = steps._replace(
        factor=np.where(is_auto[steps.owner] & steps.ordered & ~is_lent, np.inf, steps.factor)
    )
    ramps = ramps._replace(
        factor=np.where(is_auto[ramps.owner] & (ramps.n_bends > 0), np.inf, ramps.factor)
    )
    return replace(training, basis=training.basis._replace(steps=steps, ramps=ramps), pairs=pairs)


def _spreads(training: Training, fit: Solution) -> dict[tuple[int, ...], float]:
    terms = terms_of(training.basis, *training.basis.plain(fit.atoms, fit.values))
    return {term.owners: spread_of(term, training.rows, training.weights) for term in terms}


def _reweighted(training: Training, _: Training, fit: Solution, unit: float) -> Training:
    """Each term's penalty is divided by the root of its importance in this fit, in this unit."""
    spreads, given = _spreads(training, fit), training.prices
    prices = {(j,): math.inf for j in range(1, len(training.features) + 1)}
    prices |= {
        key: given.get(key, 1.0) * math.sqrt(unit / spread)
        for key, spread in spreads.items()
        if spread
    }
    prices |= {key: 0.0 for key, price in given.items() if not price}
    pairs = np.array([key for key in prices if len(key) == 2], np.int64).reshape(-1, 2)
    return replace(training, pairs=pairs, prices=prices)
