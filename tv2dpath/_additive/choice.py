"""Choosing a fit on a path. docs/rows-methods.md states the rules."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._model.noise import ModelWarning
from .cross_validation import Fold, FoldScorer
from .folds import Split
from .path import RowPath, ScoredPath, follow, unconverged
from .scores import Formula, Score
from .solver import MOST_KNOTS, RowSolution
from .training import Training

# The gain over the constant fit, in standard errors. Below the first value the constant is chosen,
# and above the second the choice is not shrunk towards it.
_EVIDENCE = 0.8, 2.0
# Steps added along the path for the fit to all rows: the best lambda falls as the square root of
# the number of rows, and a fold lacks a tenth of them.
_ALL_ROWS = 0.15
_OUTLYING = 10.0  # a deviance above this multiple of the mean counts as an outlier
_STILL_FALLING = 0.01  # the score's relative fall in the last step, above which to warn


class Candidate(NamedTuple):
    """A model specification, set up for all rows and for each fold's training rows."""

    training: Training
    folds: list[Fold]
    """If there are no folds, a formula gives the scores."""

    @classmethod
    def of(cls, training: Training, splits: list[Split]) -> "Candidate":
        return cls(training, [Fold.of(training, split) for split in splits])

    def changed(self, change: Callable[[Training], Training]) -> "Candidate":
        folds = [fold._replace(training=change(fold.training)) for fold in self.folds]
        return Candidate(change(self.training), folds)


class ChosenFit(NamedTuple):
    """A candidate's scored path, and the index (`place`) of the fit that was chosen on it."""

    candidate: Candidate
    trials: ScoredPath
    place: int
    fold_fits: list[RowSolution]
    """Each fold's fit at the chosen lambda."""
    notes: list[Warning]

    @property
    def solution(self) -> RowSolution:
        return self.trials.trials[self.place].solution

    @property
    def score(self) -> float:
        return self.trials.trials[self.place].score.value

    def adapted(
        self, candidate: Candidate, adapt: Callable[[Training, Training, RowSolution], Training]
    ) -> Candidate:
        """Apply `adapt` to `candidate`, on all rows and in each fold.

        Each fold adapts to its own fit, and so never sees the targets of its test rows. `adapt`
        takes the `Training` to change, the `Training` that was fitted here, and that fit.
        """
        folds = [
            fold._replace(training=adapt(fold.training, fitted.training, fit))
            for fold, fitted, fit in zip(
                candidate.folds, self.candidate.folds, self.fold_fits, strict=True
            )
        ]
        return Candidate(adapt(candidate.training, self.candidate.training, self.solution), folds)


def choose(candidate: Candidate, seed: int, last: float | None = None) -> ChosenFit:
    """The fit at `last`, or else the best by the score."""
    training, folds = candidate
    is_asked = training.recipe.rule in ("cv", "cv_1se")
    if last is not None or not folds:
        trials = follow(training, Formula(training, seed), last)
        place = trials.best if last is None else len(trials.trials) - 1
        return ChosenFit(candidate, trials, place, [], [])
    scorer = FoldScorer(training, folds, by_fold=is_asked)
    trials = follow(training, scorer)
    place = trials.best if is_asked else _likely_best(trials, training)
    notes = unconverged(
        [fit for fits in scorer.solutions for fit in fits], scorer.tol, "fold's fit"
    )
    notes = notes if len(trials.trials) > 1 else []  # with one fit, the folds decide nothing
    return ChosenFit(candidate, trials, place, scorer.solutions[place], notes)


def _likely_best(found: ScoredPath, training: Training) -> int:
    """The index of the fit to choose, as a weighted mean of the indices on the path.

    A fit whose score is z standard errors above the lowest has the weight exp(-z). Where the score
    is flat its minimum could be anywhere, and the mean takes the middle. If the lowest score hardly
    beats that of the constant fit, the index moves back towards the constant.
    """
    if len(found.trials) == 1:
        return 0
    rises = rises_of([trial.score for trial in found.trials], training)
    errors = np.array([rise.value / rise.error if rise.error else 0.0 for rise in rises])
    # An overfit has erratic errors, which would make even a very poor score look close.
    is_useful = [rise.value <= rises[0].value for rise in rises]
    place = np.average(np.arange(len(rises)), weights=np.nan_to_num(np.exp(-errors)) * is_useful)
    place = (place + _ALL_ROWS) * np.interp(np.nan_to_num(errors[0]), _EVIDENCE, (0, 1))
    return round(place)


def rises_of(scores: list[Score], training: Training) -> list[Score]:
    """Each score minus the lowest, with outliers damped so that they cannot hide a gain.

    Rare events are not outliers, so the limit is set by the rows that have an event or an amount.
    """
    share = np.mean(~np.isin(training.y, training.family.limits))
    if share and training.n_labels == 1:
        limit = _OUTLYING * min(score.parts.mean() for score in scores) / share
        scores = [score.softened(limit) for score in scores]
    lowest = min(scores, key=lambda score: score.value)
    return [score.less(lowest) for score in scores]


def by_method(choice: ChosenFit) -> tuple[RowPath, int]:
    """The path with the scores of the user's `method`, and the index of the fit that it picks."""
    path, place, training = choice.trials.path, choice.place, choice.candidate.training
    if training.recipe.rule == "cv_1se":
        return path, path.by_glmnet()[1]
    if training.recipe.rule == "bic":
        price = math.log(training.n_units) * choice.trials.trials[place].dispersion
        scores = np.array([each.deviance + price * len(each.values) for each in path.solutions])
        return path._replace(scores=scores), int(np.argmin(scores[: place + 1]))
    return path, place


def cut_short(found: ScoredPath) -> Iterator[Warning]:
    """A warning, if the path had to end while its score was still falling."""
    scores = found.path.scores
    if found.best < len(scores) - 1 or len(scores) < 2:
        return
    if found.limit == "knots":
        yield ModelWarning(
            f"the score still falls where the path ends, at the limit of {MOST_KNOTS:,} knots: "
            "a better model may need fewer pairs or bins, or boosting"
        )
    if found.limit == "separation" and scores[-1] < (1 - _STILL_FALLING) * scores[-2]:
        yield ModelWarning(
            "the score still falls where the path ends, because the features separate the rows "
            "with events from those without. The most extreme predictions are set by the penalty, "
            "and not by the data: check that no feature gives the target away"
        )
