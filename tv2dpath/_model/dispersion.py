"""The dispersion of counts, estimated from blocks of 2 x 2 cells.

Within a block the truth is nearly additive, so Pearson's statistic against the block's own additive
fit is the dispersion times a chi-square with one degree of freedom.
"""

import numpy as np

from .._maths.compiled import Floats
from .losses import Loss

_MOST_BLOCKS = 40_000  # enough for a standard error of 1%
_BISECTIONS = 30
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])[:, None]
# A block on an edge counts as at most this many dispersions. The second number is the mean of a
# chi-square that is capped there.
_CAP, _CAPPED_MEAN = 6.25, 0.9776


def dispersion(loss: Loss, target: Floats, mass: Floats) -> float:
    """For a cell of average weight. It is 1 where no block can tell."""
    step = 1 + target.size // _MOST_BLOCKS
    target, mass = (
        np.stack([x[:-1, :-1], x[:-1, 1:], x[1:, :-1], x[1:, 1:]]).reshape(4, -1)[:, ::step]
        for x in (target, mass)
    )
    # The additive fit keeps the block's margins: it takes a count t from one diagonal to the other.
    whole = (mass > 0).all(axis=0)
    target, mass = target[:, whole], mass[:, whole]
    ends = np.sort([_SIGNS * mass * (target - limit) for limit in loss.limits], axis=0)
    low, high = ends[0].max(axis=0), ends[1].min(axis=0)
    free = low < high
    if not free.any():
        return 1.0
    target, mass, low, high = target[:, free], mass[:, free], low[free], high[free]
    for _ in range(_BISECTIONS):
        t = (low + high) / 2
        means = target - _SIGNS * t / mass
        short = (_SIGNS * loss.link(means)).sum(axis=0) > 0
        low, high = np.where(short, t, low), np.where(short, high, t)
    variances = mass * loss.variance(means)
    # Given its margins, a table of N counts has a mean statistic of N / (N - 1).
    total = (variances if loss.limits[1] > 1 else mass).sum(axis=0)
    statistics = t**2 * (1 / variances).sum(axis=0) * (1 - 1 / np.maximum(total, 2.0))
    estimate = float(statistics.mean())
    for _ in range(_BISECTIONS):
        estimate = float(np.minimum(statistics, _CAP * estimate).mean()) / _CAPPED_MEAN
    return estimate
