"""The noise's variance from the residuals around fitted means: Pearson's statistic over its df."""

from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .losses.base import Loss

# The most rounds of reweighting, and the relative change in the variance at which they stop.
_ROUNDS, _SETTLED = 8, 1e-3


class Pearson(NamedTuple):
    """An estimate of the noise variance from Pearson residuals."""

    variance: float
    """The variance at a prior weight of 1."""
    df: float
    """The degrees of freedom of Gaussian residuals that would give an equally precise estimate."""
    credence: Floats
    """A robustness weight for each observation, from 0 for an outlier to 1."""


def pearson(loss: Loss, target: Floats, prior: Floats, mean: Floats, spare: Floats) -> Pearson:
    """Pearson's estimate of the variance, from observed cells.

    `spare` is 1 minus each cell's leverage: the share of its noise that stays in its residual.
    """
    if not (free := (variances := loss.variance(mean)) > 0).any():
        return Pearson(0.0, 0.0, np.ones(len(target)))
    squares = prior * (target - mean) ** 2 / np.where(free, variances, np.inf)
    return pooled(loss, squares, spare * free, skewness(loss, mean, prior), step_of(target, prior))


def pooled(loss: Loss, squares: Floats, spare: Floats, skew: Floats, step: float) -> Pearson:
    """The variance pooled from `squares`, each with expectation `spare` times the variance.

    Each square is weighted by its precision, which is low where the mean lies within the noise of a
    limit: a count of mean 0.01 is nearly always 0, whatever its dispersion. `skew` measures that.
    """
    studentised = squares / np.maximum(spare, 1e-9)
    variance, credence = np.inf, np.ones(len(squares))
    shares = credence
    for _ in range(_ROUNDS):
        if not (df := float((shares * spare).sum())) > 0:
            return Pearson(0.0, 0.0, credence)
        before, variance = variance, float((shares * squares).sum()) / df
        if variance == 0 or abs(variance - before) < _SETTLED * variance:
            break
        credence = loss.credence(studentised, variance, step)
        shares = credence / (1 + variance * skew / 2)
    return Pearson(variance, df, credence)


def skewness(loss: Loss, mean: Floats, prior: Floats) -> Floats:
    """The variance at a sigma of 1, over the squared distance to the nearer limit of the mean."""
    room = np.maximum(np.minimum(mean - loss.limits[0], loss.limits[1] - mean), 1e-100)
    return np.asarray(loss.variance(mean) / room / room / prior)


def step_of(target: Floats, prior: Floats) -> float:
    """The step to which the data were rounded, on the scale of a prior weight of 1."""
    steps = np.diff(np.unique(target))
    return float(steps.min() * np.sqrt(prior.mean())) if len(steps) else 0.0
