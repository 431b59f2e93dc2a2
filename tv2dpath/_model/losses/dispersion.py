"""The dispersion of counts, estimated from blocks of 2 x 2 cells.

Within a block the truth is nearly additive, so Pearson's statistic against the block's own additive
fit is the dispersion times a chi-square with one degree of freedom. Small whole counts fall short
of that limit, so their statistic is divided by its exact mean, given the block's margins.
"""

import numpy as np

from ..._maths.compiled import Floats
from .base import BLOCKS_PER_DF, UNKNOWN, Loss, NoiseLevel, Observations

_MOST_BLOCKS = 40_000  # enough for a standard error of 1%
_BISECTIONS = 30
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])[:, None]
# A block on an edge counts as at most this many dispersions. The second number is the mean of a
# chi-square that is capped there.
_CAP, _CAPPED_MEAN = 6.25, 0.9776
# If the count that moves between a block's diagonals has a variance below _SMALL, the statistic's
# exact mean is summed over _MOVES. Above that, the chi-square approximation is right to 2%.
_SMALL, _MOVES = 4.0, np.arange(-9, 10)


def dispersion(loss: Loss, data: Observations) -> NoiseLevel:
    ones = np.ones(data.y.shape)
    sizes = ones if data.sizes is None else np.nan_to_num(data.sizes)
    target = np.nan_to_num(data.y / np.where(sizes > 0, sizes, 1.0))
    weights = ones if data.weights is None else data.weights
    target, sizes, weights = map(two_by_two, (target, sizes, weights))
    room = np.sort([_SIGNS * (target - limit) for limit in loss.limits], axis=0)
    free = (sizes * weights > 0).all(axis=0) & (room[0].max(axis=0) < room[1].min(axis=0))
    if not free.any():
        return UNKNOWN
    target, sizes, prior = target[:, free], sizes[:, free], (sizes * weights)[:, free]
    moved, variance = _additive_fit(loss, target, prior)
    statistics = moved**2 / variance
    # Shares and rates come with their sizes as weights.
    for whole in (sizes, prior):
        if np.allclose(counts := target * whole, np.rint(counts), rtol=0, atol=1e-6):
            statistics /= _mean_statistic(loss, target, whole)
            break
    return NoiseLevel(capped_mean(statistics) ** 0.5, len(statistics) / BLOCKS_PER_DF)


def two_by_two(cells: Floats) -> Floats:
    """A column for each block, or for a sample of them in a large table."""
    blocks = np.stack([cells[:-1, :-1], cells[:-1, 1:], cells[1:, :-1], cells[1:, 1:]])
    return blocks.reshape(4, -1)[:, :: 1 + cells.size // _MOST_BLOCKS]


def capped_mean(statistics: Floats) -> float:
    """A robust mean of scaled chi-squares with 1 df, a few of which are inflated by an edge."""
    estimate = float(statistics.mean())
    for _ in range(_BISECTIONS):
        estimate = float(np.minimum(statistics, _CAP * estimate).mean()) / _CAPPED_MEAN
    return estimate


def _additive_fit(loss: Loss, target: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """The count that each block's additive fit moves between its diagonals, and its variance.

    Such a move keeps the block's margins.
    """
    ends = np.sort([_SIGNS * prior * (target - limit) for limit in loss.limits], axis=0)
    low, high = ends[0].max(axis=0), ends[1].min(axis=0)
    for _ in range(_BISECTIONS):
        moved = (low + high) / 2
        means = target - _SIGNS * moved / prior
        short = (_SIGNS * loss.link(means)).sum(axis=0) > 0
        low, high = np.where(short, moved, low), np.where(short, high, moved)
    return moved, 1 / (1 / (prior * loss.variance(means))).sum(axis=0)


def _mean_statistic(loss: Loss, target: Floats, sizes: Floats) -> Floats:
    """The exact mean of the statistic under additivity, given each block's margins.

    It is taken over the tables of whole counts with those margins.
    """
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
