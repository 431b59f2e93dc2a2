"""Replacing a few touching rectangles with others built from the same row and column boundaries.

Two rectangles can have each other's edges, and then no move of one edge helps.
"""

from collections.abc import Iterator

import numpy as np

from .._maths.compiled import Ints
from .regression import Regression

_NEAR = 2  # cells between two rectangles that count as touching
# A rectangle that gains fewer than _WEAK prices may only be correcting its neighbours. A group
# takes at most _MOST_WEAK of them.
_WEAK, _MOST_WEAK = 10.0, 2
_HOPELESS = 4.0  # in prices: a replacement this much worse is not worth moving edges for
_PARALLEL = 1e-6  # two rectangles are collinear if 1 - correlation^2 is below this


def touching(some: Ints, others: Ints) -> np.ndarray:
    after = some[:, None, ::2] > others[:, 1::2] + _NEAR
    return np.asarray(~(after | (others[:, ::2] > some[:, None, 1::2] + _NEAR)).any(axis=2))


def groups(regression: Regression, price: float) -> Iterator[Ints]:
    """Each pair that touches, and that pair again with its weakest neighbours."""
    rectangles, losses = regression.rectangles, regression.losses
    near, weakest = touching(rectangles, rectangles), np.argsort(losses)
    weakest = weakest[losses[weakest] < _WEAK * price]
    for pair in np.argwhere(np.triu(near, 1)):
        yield rectangles[pair]
        if weak := [i for i in weakest if i not in pair and near[i, pair].any()][:_MOST_WEAK]:
            yield rectangles[np.union1d(pair, weak)]


def exchanged(regression: Regression, group: Ints, price: float, least: float) -> Regression:
    """The regression with the group replaced, if that gains more than `least`; else unchanged."""

    def worth(found: Regression) -> float:
        return found.explained - price * len(found)

    rest = regression
    for rectangle in group:
        rest = rest.without(rest.index(rectangle))
    spans = [np.unique(group[:, 2 * axis : 2 * axis + 2]) for axis in (0, 1)]
    down, across = (lines[np.transpose(np.triu_indices(len(lines), 1))] for lines in spans)
    pool = np.hstack([np.repeat(down, len(across), axis=0), np.tile(across, (len(down), 1))])
    gram, pulls = rest.given(pool)
    squares, outer = gram.diagonal(), np.outer(gram.diagonal(), gram.diagonal())
    pairs = np.outer(pulls**2, squares) - np.outer(pulls, pulls) * gram
    pairs = np.divide(
        pairs + pairs.T,
        outer - gram**2,
        out=np.zeros_like(gram),
        where=gram**2 < (1 - _PARALLEL) * outer,
    )
    own = (pool[:, None] == group).all(axis=2).any(axis=1)
    pairs[np.outer(own, own)] *= len(group) > 2
    best = regression
    for start in ([rest.gains(pool).argmax()], np.unravel_index(pairs.argmax(), pairs.shape)):
        found, waiting = rest, list(start)
        for _ in group:
            gains = found.gains(pool)
            if gains[index := waiting.pop() if waiting else gains.argmax()] > price * (
                len(found) >= len(rest) + len(start)
            ):
                found = found.with_added(pool[index])
        if worth(found) > worth(regression) - _HOPELESS * price:
            for rectangle in found.rectangles[len(rest) :]:
                others = found.without(found.index(rectangle))
                found = others.with_added(others.placed(rectangle, least))
            best = found if worth(found) > worth(best) + least else best
    return best
