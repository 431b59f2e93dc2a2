"""Choosing a warm start among earlier solutions."""

import bisect
from typing import TypeVar

from .._maths.basis import Coefficients
from .._model.penalty import Penalty
from .problem import Start

_Value = TypeVar("_Value")
_OTHER_PATH = 1.6  # a point of another path counts as this many times further off in lambda
_CLOSE = 0.6, 1.6  # within these ratios of lambda, the path is near enough to a straight line
_MOST_GROWTH = 10.0  # the most that a dual point is scaled up, for a start from a smaller lambda


class ByPenalty(dict[Penalty, _Value]):
    """A dictionary that can name the keys nearest to a penalty. Fill it by item assignment."""

    def __init__(self) -> None:
        self._paths: dict[Penalty, list[Penalty]] = {}  # by all terms but the knots

    def __setitem__(self, penalty: Penalty, value: _Value) -> None:
        if penalty not in self:
            bisect.insort(self._paths.setdefault(penalty.others, []), penalty)
        super().__setitem__(penalty, value)

    def nearest(self, target: Penalty, count: int = 1) -> list[Penalty]:
        """The `count` keys nearest to the target on a log scale, nearest first."""
        lam, own, found = target.knots or 1e-150, target.others, []
        for others, path in self._paths.items():
            place = bisect.bisect(path, (lam,))
            handicap = 1.0 if others == own else _OTHER_PATH
            for penalty in path[max(place - count, 0) : place + count]:
                ratio = (penalty.knots or 1e-150) / lam
                found.append((handicap * max(ratio, 1 / ratio), penalty))
        return [penalty for _, penalty in sorted(found)[:count]]


def predicted(known: ByPenalty[Coefficients], target: Penalty) -> Start:
    """A warm start for the target, from the known solutions.

    The path is piecewise linear in lambda, so the line through two close solutions is a better
    start than either.
    """
    first, *second = known.nearest(target, 2)
    if first.knots == 0:
        return Start([(1.0, known[first])], 0.0)
    ratio = target.knots / first.knots
    if second and first.others == second[0].others == target.others:
        share = (target.knots - first.knots) / (second[0].knots - first.knots)
        if abs(share) <= 1 and _CLOSE[0] < ratio < _CLOSE[1]:
            return Start([(1 - share, known[first]), (share, known[second[0]])], 1.0)
    return Start([(1.0, known[first])], min(ratio, _MOST_GROWTH))
