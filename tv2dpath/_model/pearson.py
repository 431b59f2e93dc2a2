"""The noise's variance from the residuals around fitted means: Pearson's statistic over its df."""

from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .losses.base import Loss

_ROUNDS, _SETTLED = 8, 1e-3  # in which the variance and the cells' shares in it settle


class Pearson(NamedTuple):
    variance: float
    """For a prior weight of 1."""
    df: float
    """Gaussian residuals with this many degrees of freedom would tell it as precisely."""
    credence: Floats
    """For each observation, from 0 for an outlier to 1."""


def pearson(loss: Loss, target: Floats, prior: Floats, mean: Floats, spare: Floats) -> Pearson:
    """Of observed cells. `spare` is the share of each one's noise that the fit has left: 1 less
    its leverage.
    """
    if not (free := (variances := loss.variance(mean)) > 0).any():
        return Pearson(0.0, 0.0, np.ones(len(target)))
    squares = prior * (target - mean) ** 2 / np.where(free, variances, np.inf)
    return pooled(loss, squares, spare * free, skewness(loss, mean, prior), step_of(target, prior))


def pooled(loss: Loss, squares: Floats, spare: Floats, skew: Floats, step: float) -> Pearson:
    """Each of the `squares` has the mean `spare` times the variance.

    It is weighted by its precision. That is low where the mean lies within the noise of a limit:
    a count of mean 0.01 is nearly always 0, whatever its dispersion. `skew` measures that.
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
    """What the data were rounded to, on the scale of a prior weight of 1."""
    steps = np.diff(np.unique(target))
    return float(steps.min() * np.sqrt(prior.mean())) if len(steps) else 0.0
