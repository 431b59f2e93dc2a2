"""The dispersion of counts, estimated from blocks of 2 x 2 cells.

Within a block the truth is nearly additive, so Pearson's statistic against the block's own additive
fit is the dispersion times a chi-square with one degree of freedom. Small whole counts fall short
of that limit, so their statistic is divided by its exact mean, given the block's margins.
"""

from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .losses import Loss

_MOST_BLOCKS = 40_000  # enough for a standard error of 1%
_BISECTIONS = 30
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])[:, None]
# A block on an edge counts as at most this many dispersions. The second number is the mean of a
# chi-square that is capped there.
_CAP, _CAPPED_MEAN = 6.25, 0.9776
# Up to this variance of the count that moves between a block's diagonals, its mean is summed over
# these moves. Beyond it the chi-square is right to 2%.
_SMALL, _MOVES = 4.0, np.arange(-9, 10)


class Dispersion(NamedTuple):
    estimate: float
    """For a cell of weight 1. It is 1 where no block can tell."""
    blocks: int
    """That could tell."""


def dispersion(loss: Loss, target: Floats, sizes: Floats, weights: Floats) -> Dispersion:
    step = 1 + target.size // _MOST_BLOCKS
    target, sizes, weights = (
        np.stack([x[:-1, :-1], x[:-1, 1:], x[1:, :-1], x[1:, 1:]]).reshape(4, -1)[:, ::step]
        for x in (target, sizes, weights)
    )
    room = np.sort([_SIGNS * (target - limit) for limit in loss.limits], axis=0)
    free = (sizes * weights > 0).all(axis=0) & (room[0].max(axis=0) < room[1].min(axis=0))
    if not free.any():
        return Dispersion(1.0, 0)
    target, sizes, mass = target[:, free], sizes[:, free], (sizes * weights)[:, free]
    moved, variance = _additive_fit(loss, target, mass)
    statistics = moved**2 / variance
    # Shares and rates come with their sizes as weights.
    for whole in (sizes, mass):
        if np.allclose(counts := target * whole, np.rint(counts), rtol=0, atol=1e-6):
            statistics /= _mean_statistic(loss, target, whole)
            break
    estimate = float(statistics.mean())
    for _ in range(_BISECTIONS):
        estimate = float(np.minimum(statistics, _CAP * estimate).mean()) / _CAPPED_MEAN
    return Dispersion(estimate, len(statistics))


def _additive_fit(loss: Loss, target: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """It keeps the margins, and moves a count from one diagonal to the other. Also its variance."""
    ends = np.sort([_SIGNS * mass * (target - limit) for limit in loss.limits], axis=0)
    low, high = ends[0].max(axis=0), ends[1].min(axis=0)
    for _ in range(_BISECTIONS):
        moved = (low + high) / 2
        means = target - _SIGNS * moved / mass
        short = (_SIGNS * loss.link(means)).sum(axis=0) > 0
        low, high = np.where(short, moved, low), np.where(short, high, moved)
    return moved, 1 / (1 / (mass * loss.variance(means))).sum(axis=0)


def _mean_statistic(loss: Loss, target: Floats, sizes: Floats) -> Floats:
    """Over all whole tables with each block's margins, by their chances if it is additive."""
    from scipy.special import gammaln, softmax

    moved, variance = _additive_fit(loss, target, sizes)
    means, small = np.ones(len(moved)), variance < _SMALL
    moves = np.rint(moved[small]) + _MOVES[:, None]
    tables = np.rint(target * sizes)[:, small] - _SIGNS * moves[:, None]
    if np.isfinite(loss.limits[1]):  # the failures are cells of the table too
        logs = -gammaln(tables + 1) - gammaln(np.rint(sizes[:, small]) - tables + 1)
    else:
        logs = tables * np.log(sizes[:, small]) - gammaln(tables + 1)
    chances = softmax(logs.sum(axis=1), axis=0)
    means[small] = (chances * (moves - moved[small]) ** 2).sum(axis=0) / variance[small]
    return means
