"""Splitting the rows for cross-validation: as the user asks, or as the default rule needs."""

from typing import Any, NamedTuple

import numpy as np

from .._maths import checks
from .._maths.compiled import Floats, Ints
from .._model.losses.base import Loss
from .rows import Rows
from .training import Training

MANY_UNITS = 10_000
"""With this many independent units a formula is reliable, and the default rule needs no folds."""
_FEW_HOLDERS = 100  # folds are still needed if this few units account for most variation in y
_FEWEST_FOLDS, _FOLDS, _DEFAULT_FOLDS = 3, 5, 10
_WANTED_TESTS, _MOST_REPEATS = 2000, 3  # few rows are split again, until so many have been tested
_COSTLY_PAIRS = 50_000  # each fold screens all pairs, so with more the rows are split only once


class Split(NamedTuple):
    """The weight of each row in a fold's fit, and in its test."""

    train: Floats
    test: Floats


def lies_at_a_limit(y: Floats, loss: Loss) -> bool:
    """Whether y is constant at a limit of the family's range, as when there are no events."""
    return not np.ptp(y) and y[0] in loss.limits


def can_be_fitted(training: Training, splits: list[Split]) -> bool:
    """Whether every fold can be fitted. One whose test rows hold all the events cannot."""
    return not any(lies_at_a_limit(training.y[train > 0], training.family) for train, _ in splits)


def holders(squares: Floats) -> float:
    """The effective number of terms in a sum of squares: ``sum(s)**2 / sum(s**2)``."""
    return float(1 / np.square(squares / squares.sum()).sum()) if squares.any() else np.inf


def default_splits(training: Training, seed: int, is_needed: bool = False) -> list[Split]:
    """The default rule's folds, stratified so that each gets its share of the high targets.

    Where a formula is reliable there are no folds, or only a few if `is_needed` is set.
    """
    y, loss, count = training.y, training.loss, training.n_units
    if count < 2 or (training.known_dispersion and training.groups is None):
        return []
    departures = training.by_unit(loss.departures())
    n_folds = min(_DEFAULT_FOLDS if len(y) < MANY_UNITS else _FOLDS, count)
    has_formula = training.groups is None or loss.dispersion is None
    if has_formula and count >= MANY_UNITS and holders(np.square(departures)) > _FEW_HOLDERS:
        if not is_needed:
            return []
        n_folds = _FEWEST_FOLDS
    may_repeat = count > n_folds and len(training.pairs) <= _COSTLY_PAIRS
    repeats = np.clip(_WANTED_TESTS // len(y), 1, _MOST_REPEATS if may_repeat else 1)
    random, splits = np.random.default_rng(seed), []
    for _ in range(repeats):
        order = _shuffled_units(training, random)
        order = order[np.argsort(departures[order], kind="stable")]
        # Each run of neighbours is spread over all folds. The short run falls in the middle.
        runs = np.tile(np.arange(n_folds), (-(-count // n_folds), 1))
        spare = runs.size // 2 // n_folds * n_folds + np.arange(runs.size - count)
        splits += _dealt(training, order, np.delete(random.permuted(runs, axis=1), spare))
    return splits


def splits_of(training: Training, seed: int, is_needed: bool = False) -> list[Split]:
    """The folds that the user asked for, or else the default ones."""
    recipe = training.recipe
    if training.splits is not None:
        splits = [Split(*each) for each in training.splits]
    elif recipe.asks_for_folds:
        cv = checks.whole(_FOLDS if recipe.cv is None else recipe.cv, "cv", least=2)
        if cv > (count := training.n_units):
            units = "different rows" if training.groups is None else "groups"
            raise ValueError(f"cv={cv} is more than the {count} {units}")
        order = _shuffled_units(training, np.random.default_rng(seed))
        splits = _dealt(training, order, np.arange(count) % cv)
    else:
        return default_splits(training, seed, is_needed)
    if not splits or not all(train.any() and test.any() for train, test in splits):
        raise ValueError("cv must give folds that each have rows to fit and rows to test")
    if not can_be_fitted(training, splits):
        raise ValueError("one of the folds tests all the events, and has none to fit")
    return splits


def given_splits(
    cv: Any, rows: Rows, weights: Floats, given: tuple[Any, Any, Any]
) -> Floats | None:
    """The folds in the form of `Training.splits` if `cv` is a splitter or a list, or else None.

    A splitter gets X, y and the groups as they were `given`, and those rows have `weights`.
    """
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        return None

    def shares(picked: Any) -> Any:
        return np.bincount(rows.sources[picked] + 1, weights[picked], len(rows.y) + 1)[1:]

    listed = cv.split(*given) if hasattr(cv, "split") else cv
    return np.array([(shares(train), shares(test)) for train, test in listed], float)


def splits_a_group(training: Training, splits: list[Split]) -> bool:
    return training.groups is not None and any(
        (training.by_unit(train) * training.by_unit(test)).any() for train, test in splits
    )


def _shuffled_units(training: Training, random: np.random.Generator) -> Ints:
    """The units in a random order that depends on their bins and targets, not their input order."""
    keys = np.unique(training.y, return_inverse=True)[1].astype(np.int64)
    for codes in training.codes[1:] if training.rows.has_bins else ():
        keys = (keys * 1_000_003 + codes) % (2**31 - 1)
    order = np.argsort(training.by_unit(keys.astype(float)), kind="stable")
    return random.permutation(order)


def _dealt(training: Training, units: Ints, folds: Ints) -> list[Split]:
    """The splits in which ``units[i]`` is tested in fold ``folds[i]``."""
    labels = np.empty(len(units), np.int64)
    labels[units] = folds
    labels = labels if training.groups is None else labels[training.groups]
    weights = training.weights
    return [Split(weights * (labels != k), weights * (labels == k)) for k in range(folds.max() + 1)]
