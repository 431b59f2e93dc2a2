"""Harrell's concordance, in time n log n."""

import math

import numpy as np

from ..._maths.compiled import Floats, Ints, kernel

_LEAVE, _CENSORED, _ASK, _EVENT = range(4)  # what happens at one time, in this order


def concordance(linear: Floats, events: Floats, times: Floats, weights: Floats) -> float:
    """Harrell's concordance, weighted.

    Over pairs of an event and a row of its stratum that outlasted it, it is the share in which the
    event had the higher predictor. Equal predictors count half.

    Time runs backwards, so a row joins the risk set at its exit, and leaves it at its entry.
    """
    (entry, exit_, strata), every = times, np.arange(len(linear))
    ended = np.flatnonzero(events)
    rows, when = np.r_[every, every, ended], np.r_[entry, exit_, exit_[ended]]
    kinds = np.r_[0 * every + _LEAVE, np.where(events > 0, _EVENT, _CENSORED), 0 * ended + _ASK]
    order, ranks = np.lexsort((kinds, -when, strata[rows])), np.unique(linear, False, True)[1]
    right, total = _count(kinds[order], ranks[rows[order]], weights[rows[order]])
    return right / total if total > 1e-9 * weights.max() ** 2 else math.nan


@kernel
def _count(kinds: Ints, ranks: Ints, weights: Floats) -> tuple[float, float]:
    """The weights of concordant and of all pairs. A Fenwick tree holds the risk set by rank."""
    tree, alone = np.zeros(len(ranks) + 1), np.zeros(len(ranks))
    right = total = present = 0.0
    for k in range(len(kinds)):
        rank, weight = ranks[k], weights[k]
        if kinds[k] == _ASK:
            below, node = alone[rank] / 2, rank
            while node > 0:
                below, node = below + tree[node], node & (node - 1)
            right, total = right + weight * below, total + weight * present
            continue
        weight = -weight if kinds[k] == _LEAVE else weight
        alone[rank], present, node = alone[rank] + weight, present + weight, rank + 1
        while node < len(tree):
            tree[node], node = tree[node] + weight, node + (node & -node)
    return right, total
