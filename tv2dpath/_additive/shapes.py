"""What ``shapes="auto"`` tries beside the fit in which steps, lines and hinges all compete."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._maths.compiled import Mask
from .._selection.tasks import run_tasks
from .choice import Candidate, ChosenFit, choose, rises_of
from .solver import RowSolution
from .training import Training

# The first of these fits that is within this many standard errors of the lowest score is chosen.
_AS_WELL = {"steps": 0.0, "lines": 0.5, "mixed": 1.0, "reweighted": 0.0}


def with_best_shapes(
    candidate: Candidate, search: Callable[[Candidate], ChosenFit], seed: int
) -> ChosenFit:
    """Choose among fits with steps only, lines only, all shapes, and reweighted penalties.

    The lines-only and reweighted fits are tried only with cross-validation. They gain little on
    large data, and a formula would not see that the weights were chosen from the target.
    """
    training, has_folds = candidate.training, bool(candidate.folds)
    changes = [_steps_alone, _lines_alone][: 1 + has_folds]
    tasks = [(candidate,), *((candidate.changed(change),) for change in changes)]
    mixed, steps, *lines = run_tasks(search, tasks, training.recipe.n_jobs, training.rows.size)
    tried = {"steps": steps, **dict(zip(["lines"], lines, strict=False)), "mixed": mixed}
    spreads = mixed.candidate.training.spreads(mixed.solution).values() if has_folds else ()
    if unit := max(spreads, default=0):
        reweighted = mixed.adapted(mixed.candidate, partial(_reweighted, unit=unit))
        tried["reweighted"] = choose(reweighted, seed)
    rises = rises_of(
        [choice.trials.trials[choice.place].score for choice in tried.values()], training
    )
    for (name, choice), rise in zip(tried.items(), rises, strict=True):
        if rise.value <= _AS_WELL[name] * np.nan_to_num(rise.error):
            return choice
    return steps


def _is_auto(training: Training) -> Mask:
    """Which features have the shape "auto", from 1. The first and last entries are False."""
    return np.array([False, *(feature.shape == "auto" for feature in training.features), False])


def _steps_alone(training: Training) -> Training:
    ramps = training.basis.ramps
    factor = np.where(_is_auto(training)[ramps.owner], np.inf, ramps.penalty_factor)
    return replace(
        training, basis=training.basis._replace(ramps=ramps._replace(penalty_factor=factor))
    )


def _lines_alone(training: Training) -> Training:
    """The training data with lines for "auto" features, and only listed or unpenalised pairs."""
    (_, _, steps, ramps), is_auto = training.basis, _is_auto(training)
    is_kept = [
        training.recipe.has_listed_pairs or training.prices.get(tuple(sorted(pair))) == 0
        for pair in training.pairs.tolist()
    ]
    pairs = training.pairs[np.array(is_kept, bool)]
    # A monotone feature's pairs need its steps for their corrections.
    is_needed = np.isin(steps.owner, pairs) & (steps.direction != 0)
    steps = steps._replace(
        penalty_factor=np.where(
            is_auto[steps.owner] & steps.ordered & ~is_needed, np.inf, steps.penalty_factor
        )
    )
    ramps = ramps._replace(
        penalty_factor=np.where(
            is_auto[ramps.owner] & (ramps.n_bends > 0), np.inf, ramps.penalty_factor
        )
    )
    return replace(
        training.with_pairs(pairs), basis=training.basis._replace(steps=steps, ramps=ramps)
    )


def _reweighted(training: Training, _: Training, fit: RowSolution, unit: float) -> Training:
    """Divide each term's penalty by sqrt(importance / unit), with importances from this fit."""
    spreads, given = training.spreads(fit), training.prices
    prices: dict[tuple[int, ...], float]
    prices = {(j,): math.inf for j in range(1, len(training.features) + 1)}
    prices |= {
        key: given.get(key, 1.0) * math.sqrt(unit / spread)
        for key, spread in spreads.items()
        if spread
    }
    prices |= {key: 0.0 for key, price in given.items() if not price}
    pairs = np.array([key for key in prices if len(key) == 2], np.int64).reshape(-1, 2)
    return replace(training.with_pairs(pairs), prices=prices)
