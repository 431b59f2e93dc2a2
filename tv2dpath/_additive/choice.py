"""The choice of a fit on a path, by the rules that need more than the path's own score."""

import math
from typing import Any

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats
from .._model.losses.base import Loss
from .._model.noise import ModelWarning
from .._selection.tasks import run_tasks
from .model import Training, unconverged
from .path import Path, held_out_deviances
from .recipe import Recipe
from .rows import Rows

_FOLDS = 5
_FEW_ROWS, _SMALL_SHARE = 20, 0.05  # that hold the variation of y

Folds = list[tuple[Floats, Floats]]
"""The rows' weights in each fold's fit, and in its test."""


def lies_at_a_limit(y: Floats, loss: Loss) -> bool:
    return not np.ptp(y) and y[0] in loss.limits


def folds_of(
    recipe: Recipe, rows: Rows, weights: Floats, seed: int, given: tuple[Any, Any, Any]
) -> Folds:
    """A splitter gets X, y and the groups as they were `given`, and those rows have `weights`."""
    cv: Any = _FOLDS if recipe.cv is None else recipe.cv
    if given[2] is not None and not hasattr(cv, "split"):
        raise ValueError("groups need a splitter, such as cv=GroupKFold(5)")
    if recipe.rule != "cv":
        return []
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        if (cv := checks.whole(cv, "cv", least=2)) > len(rows.y):
            raise ValueError(f"cv={cv} is more than the {len(rows.y)} different rows")
        folds = _dealt(np.random.default_rng(seed).permutation(len(rows.y)), cv, rows.weights)
    else:

        def shares(picked: Any) -> Any:
            return np.bincount(rows.sources[picked] + 1, weights[picked], len(rows.y) + 1)[1:]

        splits = cv.split(*given) if hasattr(cv, "split") else cv
        folds = [(shares(train), shares(test)) for train, test in splits]
    if not folds or not all(train.any() and test.any() for train, test in folds):
        raise ValueError("cv must give folds that each have rows to fit and rows to test")
    if any(lies_at_a_limit(rows.y[train > 0], recipe.loss) for train, _ in folds):
        raise ValueError("one of the folds tests all the events, and has none to fit")
    return folds


def _dealt(ranks: Any, count: int, weights: Floats) -> Folds:
    return [(weights * (ranks % count != k), weights * (ranks % count == k)) for k in range(count)]


def settled(training: Training, path: Path, seed: int) -> Path:
    """A score that falls again after a clear rise may follow noise. Then folds have the say."""
    if (first := path.first_turn) is None:
        return path
    ranks = np.random.default_rng(seed).permutation(len(training.y))
    folds = _dealt(ranks, min(_FOLDS, len(ranks)), training.weights)
    if any(lies_at_a_limit(training.y[train > 0], training.loss) for train, _ in folds):
        return first
    sums = _held_out(training, path, path.best + 1, folds)[0].sum(axis=0)
    return path._replace(first_turn=None) if sums[path.best] < sums[first.best] else first


def choose(training: Training, path: Path, folds: Folds) -> tuple[Path, int, list[Warning]]:
    """The path with the method's scores, the place of its choice, and what to warn of."""
    rule, solutions = training.recipe.rule, path.solutions
    if rule == "lam" or len(solutions) == 1:
        return path, len(solutions) - 1, []
    if rule == "cv":
        sums, notes = _held_out(training, path, len(solutions), folds)
        scores = sums.sum(axis=0) / sum(test.sum() for _, test in folds)
        return path._replace(scores=scores), int(np.argmin(scores)), notes
    place = path.best
    if rule == "bic":
        price = math.log(len(training.y)) * path.dispersion
        scores = np.array([each.deviance + price * len(each.values) for each in solutions])
        path, place = path._replace(scores=scores), int(np.argmin(scores))
    return path, *_confirmed(training, path, place)


def _held_out(
    training: Training, path: Path, count: int, folds: Folds
) -> tuple[Floats, list[Warning]]:
    """For each fold, its weighted deviance at the first `count` lambdas."""
    recipe, lams = training.recipe, [each.lam for each in path.solutions[:count]]
    tasks = [(training.problem, recipe.tol, lams, *fold) for fold in folds]
    found = list(run_tasks(held_out_deviances, tasks, recipe.n_jobs, len(training.y)))
    notes = unconverged([fit for _, fits in found for fit in fits], recipe.tol, "fold's fit")
    return np.array([sums for sums, _ in found]), notes


def _confirmed(training: Training, path: Path, place: int) -> tuple[int, list[Warning]]:
    """Where a few rows hold the variation, knots can single those out, and no formula sees it.

    Then the choice goes back to the simplest fit that folds cannot tell from their best.
    """
    _, loss, y, weights = training.problem
    squares = np.square(weights * (y - np.average(y, weights=weights)))
    count = 1 / np.square(squares / squares.sum()).sum()
    if count > min(_FEW_ROWS, _SMALL_SHARE * len(y)):
        return place, []
    note = ModelWarning(
        f"about {count:.0f} of the {len(y):,} rows hold most of the variation in y, so only the "
        "knots that cross-validation confirms are kept. If their values or their weights are "
        "outliers, cap those"
    )
    folds = _dealt(np.argsort(np.argsort(squares, kind="stable")), _FOLDS, training.weights)
    if place == 0 or any(lies_at_a_limit(y[train > 0], loss) for train, _ in folds):
        return 0, [note]
    sums, notes = _held_out(training, path, place + 1, folds)
    sums = sums[:, np.isfinite(sums).all(axis=0)]
    excess = sums - sums[:, [np.argmin(sums.sum(axis=0))]]
    is_near = excess.sum(axis=0) <= math.sqrt(_FOLDS) * excess.std(axis=0, ddof=1)
    return int(np.argmax(is_near)), [note, *notes]
