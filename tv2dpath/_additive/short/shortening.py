"""Shortening a full fit. Cross-validation chooses the size, within the limits, and the penalty."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._solvers import progress
from ..choice import Candidate, ChosenFit, by_method, rises_of
from ..cross_validation import Fold, HeldOut, fold_tolerance
from ..folds import Split, can_be_fitted
from ..scores import Score, noise_of
from ..screening import with_pairs_of
from ..solver import RowSolution, RowSolver
from ..ties import Ties
from ..training import Training
from ..tuning import tuned
from .limits import Bands
from .pool import Pool
from .refit import Refit, faint_lambda
from .search import KnotSearch

USUAL_KNOTS = 100
"""The limit on knots if other limits are given and `max_knots` is not."""
_SHARES = 1.0, 0.4  # fractions of the full fit's lambda to try, besides the unpenalised refit
_SLIGHT = 0.005  # a negligible rise in deviance, as a fraction of the gain over the constant
_SURE_GAIN = 6.0  # a knot that explains more than this many dispersions is clearly real
_SMALLER = 0.7  # the ratio between successive sizes that are tried
# The dispersions that a knot must explain to be tried, and to be kept if there are no folds.
_LEAST_GAIN, _UNCHECKED_GAIN = 0.1, 2.0


class Shortener:
    """The short fits to one set of rows."""

    def __init__(
        self, training: Training, full: RowSolution, most: int, seed: int, least_gain: float
    ) -> None:
        self._training = training
        noise = noise_of(training, training.problem.state(full), len(full.values))
        pool = Pool.of(training, full, most, seed)
        limits = Bands(training, pool), most, training.recipe.max_terms
        self.search = KnotSearch(pool, *limits, least_gain * noise, _SURE_GAIN * noise)

    def plausible(self, sizes: range) -> list[int]:
        """The sizes to try: from the largest down to `sure_size`, and then the smallest."""
        sure = min(self.search.sure_size, sizes[-1])
        return sorted({*descending(range(sure, sizes.stop), _SMALLER), sizes[0]}, reverse=True)

    def refit(self, size: int, tol: float) -> Refit:
        """The refit on the best set of at most `size` knots."""
        found, pool = self.search.best(size), self.search.pool
        own = list(chain(*found.knots))
        knots = [*found.knots, *((k,) for k in np.setdiff1d(found.used.nonzero(), own).tolist())]
        numbers = np.arange(len(knots)).repeat([len(knot) for knot in knots])
        ties = Ties(pool.atoms.only(list(chain(*knots))), numbers)
        start = np.pad(found.values, (0, len(knots) - len(found.knots)))
        progress.advance()
        return Refit(self._training, ties, start, tol)


class Sized(NamedTuple):
    """A size, with its chosen lambda and its cross-validated score."""

    size: int
    lam: float
    score: Score


class Shortening:
    """The short fits to all rows and to each fold. Each fold repeats the whole selection."""

    def __init__(
        self, training: Training, choice: ChosenFit, splits: list[Split], most: int, seed: int
    ) -> None:
        """`choice` must have been made on `training`, and any folds in it must match `splits`."""
        (path, place), chosen = by_method(choice), choice.candidate.training
        full = path.solutions[place]
        training = replace(training, robust_sigma=chosen.robust_sigma)
        folds = [Fold.of(training, split) for split in splits * can_be_fitted(training, splits)]
        self.full_fits = _full_fits(folds, choice, full.lam, seed)
        fitted = zip(folds, self.full_fits, strict=True)
        folds = [fold._replace(training=with_pairs_of(fold.training, fit)) for fold, fit in fitted]
        self.training = training = with_pairs_of(training, full)
        self._lambdas = _lambdas(training, full, path.solutions[0].lam)
        least = _LEAST_GAIN if folds else _UNCHECKED_GAIN
        self._whole = Shortener(training, full, most, seed, least)
        self._folds = [
            Shortener(fold.training, fit, most, seed, least)
            for fold, fit in zip(folds, self.full_fits, strict=True)
        ]
        self.held_out = HeldOut(training, folds) if folds else None
        self._constant = path.solutions[0].deviance
        reached = self._whole.search.sizes
        self.sizes = range(reached.start, min(reached.stop, max(most, reached.start) + 1))

    def fit(self, size: int, lam: float) -> RowSolution:
        return self._whole.refit(size, self.training.recipe.tol).solve(lam)

    def scored(self, size: int) -> Sized:
        """Cross-validate one size, and choose its lambda.

        The unpenalised refit matches every band's observed total, so it is preferred if it scores
        only slightly worse.
        """
        assert self.held_out
        refits = [fold.refit(size, fold_tolerance(self.training)) for fold in self._folds]
        scores = [
            self.held_out.score([refit.solve(lam) for refit in refits]) for lam in self._lambdas
        ]
        rises = rises_of(scores, self.training)
        if self._is_slight(rises[-1], scores[-1]):
            return Sized(size, self._lambdas[-1], scores[-1])
        best = int(np.argmin([rise.value for rise in rises]))
        return Sized(size, self._lambdas[best], scores[best])

    def best(self) -> RowSolution:
        """The smallest fit whose score is within a standard error, and `_SLIGHT`, of the best."""
        if self.held_out is None:
            return self.fit(self.sizes[-1], self._lambdas[-1])
        tried = [self.scored(size) for size in self._whole.plausible(self.sizes)]
        rises = rises_of([each.score for each in tried], self.training)
        # If cross-validation cannot decide, keep knots if any is clearly real, or else the
        # constant.
        if self._whole.search.sure_size == self.sizes[0] and _is_as_good(rises[-1]):
            return self.fit(*tried[-1][:2])
        if any(map(_is_as_good, rises[:-1])):
            tried = tried[:-1]
            rises = rises_of([each.score for each in tried], self.training)
        size, lam, _ = [
            each
            for each, rise in zip(tried, rises, strict=True)
            if _is_as_good(rise) and self._is_slight(rise, each.score)
        ][-1]
        return self.fit(size, lam)

    def _is_slight(self, rise: Score, score: Score) -> bool:
        return rise.value <= _SLIGHT * max(self._constant - score.value, 0.0)


def descending(sizes: range, ratio: float) -> Iterator[int]:
    size = sizes[-1]
    while size > sizes[0]:
        yield size
        size = min(math.ceil(ratio * size), size - 1)
    yield sizes[0]


def _is_as_good(rise: Score) -> bool:
    return bool(rise.value <= np.nan_to_num(rise.error))


def _lambdas(training: Training, full: RowSolution, first: float) -> list[float]:
    """The lambdas that `relax` allows, in decreasing order."""
    faint, relax = faint_lambda(training, first) or 1.0, training.recipe.relax
    if relax != "auto":
        return [faint if relax else max(full.lam, faint)]
    return [*(share * full.lam for share in _SHARES if share * full.lam > faint), faint]


def _full_fits(
    folds: Sequence[Fold], choice: ChosenFit, lam: float, seed: int
) -> list[RowSolution]:
    """The full fit of each fold. If `choice` was made without folds, each fold is tuned anew."""
    tol, found = fold_tolerance(choice.candidate.training), []
    if not choice.fold_fits:
        recipe = replace(choice.candidate.training.recipe, tol=tol)
        choices = (tuned(Candidate(replace(f.training, recipe=recipe), []), seed) for f in folds)
        return [path.solutions[place] for path, place in map(by_method, choices)]
    for fold, fit in zip(choice.candidate.folds, choice.fold_fits, strict=True):
        is_there = fit.lam == lam or not lam
        found.append(fit if is_there else RowSolver(fold.training.problem, tol, fit).solve(lam))
    return found
