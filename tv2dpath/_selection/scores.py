"""How a fit is scored: by SURE, by BIC or by cross-validation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.losses.base import Scorer
from .._model.options import VALIDATED
from .._model.penalty import Penalty
from .._path.point import Point
from .._results.changes import count_knots
from .probes import Probes
from .store import Store, shared

_SEARCH_DF = 2.0  # degrees of freedom charged for the search itself, when folds stand in for SURE


class Trial(NamedTuple):
    """What the scores need to know of a fit."""

    penalty: Penalty
    exact: bool
    """False for an estimate, from a rough fit or from tiles."""
    n_knots: int
    df: float
    deviance: float
    """The mean deviance over the cells."""
    error: float
    """The mean of the deviance by which rules judge. A robust loss discounts outliers in it."""
    effective_df: float
    """The df that a criterion charges for. They differ from `df` if the noise is not white."""
    cv: float = math.nan
    cv_se: float = math.nan
    gamma: float = 1.0
    """The blend with the refit that has the least `cv`."""


def uses_folds(store: Store, rule: str) -> bool:
    """Whether a rule uses cross-validation. `sure` does for sparse counts, where AIC is poor."""
    return rule in VALIDATED or (rule == "sure" and store.data.has_few_counts)


def trials_of(store: Store, points: Sequence[Point], rule: str) -> list[Trial]:
    """The trials of these fits, with their cross-validation errors if the rule needs them."""
    trials = [trial_of(store, point) for point in points]
    if not uses_folds(store, rule):
        return trials
    errors, spreads = store.validation.errors([point.penalty for point in points])
    blends, gammas = errors.argmin(axis=1), store.validation.gammas
    return [
        trial._replace(cv=error[blend], cv_se=spread[blend], gamma=gammas[blend])
        for trial, error, spread, blend in zip(trials, errors, spreads, blends, strict=True)
    ]


def trial_of(store: Store, point: Point, effective_df: float | None = None) -> Trial:
    """The trial of a fit, without cross-validation. A known `effective_df` saves further fits."""
    df, exact = store.driver.degrees_of_freedom(point), store.driver.accuracy.exact_zeros
    if store.noise.is_white:
        effective_df = df
    elif effective_df is None:
        effective_df = _probes(store).effective_df(point)
    error = point.deviance if _scorer(store) is None else sum(robust_errors(store, point))
    return Trial(
        point.penalty,
        exact,
        count_knots(store.data, point),
        df,
        point.deviance,
        error,
        effective_df,
    )


def score(store: Store, trial: Trial, rule: str) -> float:
    """``(deviance + price df) / n``, less sigma^2 for measurements; or the held-out error."""
    cells = store.data.n_observed
    if rule in VALIDATED:
        return trial.cv
    if uses_folds(store, rule):  # the search itself fits noise, once the fit is not constant
        return trial.cv + (price(store, rule) * _SEARCH_DF / cells if trial.df > 1.5 else 0.0)
    return trial.error - irreducible(store) + price(store, rule) * trial.effective_df / cells


def rank(store: Store, trial: Trial, rule: str) -> float:
    """The score, for comparisons. A fit that has none comes last."""
    return math.inf if math.isnan(value := score(store, trial, rule)) else value


def best_of(store: Store, trials: Sequence[Trial], rule: str) -> Trial:
    """The trial with the least score. Ties go to the first."""
    return min(trials, key=lambda trial: rank(store, trial, rule))


def price(store: Store, rule: str) -> float:
    """What a degree of freedom adds to the deviance, under SURE or BIC."""
    factor = 2.0 if rule == "sure" else math.log(store.data.n_observed)
    return factor * store.scale.variance * store.data.loss.optimism


def irreducible(store: Store) -> float:
    """What SURE subtracts to estimate the squared error. AIC, for counts, subtracts nothing."""
    return 0.0 if store.data.loss.has_link else store.noise.variance * store.noise.share


def robust_errors(store: Store, point: Point) -> tuple[float, float]:
    """Under a robust loss: the mean error on ordinary cells, and that from following outliers."""
    scorer = _scorer(store)
    assert scorer is not None
    ordinary, followed = scorer(store.data.less_offset(point.linear(store.data.shape)))
    return store.data.mean_of(ordinary), store.data.mean_of(np.asarray(followed))


def missed_error(store: Store, penalty: Penalty) -> float:
    """Under a robust loss: the mean error from cells that are no outliers, yet lie far off the fit.

    Such a region, as a small high block, is fitted all at once below some lambda.
    """
    if (scorer := _scorer(store)) is None:
        return 0.0
    data = store.data
    linear = store.driver.solve(penalty).linear(data.shape)
    ordinary = scorer(data.less_offset(linear))[0]
    return data.mean_of(ordinary * (data.loss.deviance(data.target, linear) > 2 * ordinary))


@shared
def _scorer(store: Store) -> Scorer | None:
    return store.data.noise_estimates.scorer(store.data.loss, store.scale.sigma)


@shared
def _probes(store: Store) -> Probes:
    return Probes(store.data, store.noise, store.settings, store.driver.accuracy)
