"""Choosing a warm start among earlier solutions."""

import bisect
from typing import TypeVar

from .._maths.basis import Coefficients
from .._solvers.problem import Penalty, Start

_Value = TypeVar("_Value")
_OTHER_MAINS = 1.6  # other main-effect penalties count as this much further off in lambda


class ByPenalty(dict[Penalty, _Value]):
    """A dictionary that can name the keys nearest to a penalty. Fill it by item assignment."""

    def __init__(self) -> None:
        self._paths: dict[tuple[float, float], list[Penalty]] = {}

    def __setitem__(self, penalty: Penalty, value: _Value) -> None:
        if penalty not in self:
            bisect.insort(self._paths.setdefault(penalty[1:], []), penalty)
        super().__setitem__(penalty, value)

    def nearest(self, target: Penalty, count: int = 1) -> list[Penalty]:
        """On a log scale, nearest first."""
        lam, found = target.knots or 1e-150, []
        for mains, path in self._paths.items():
            place = bisect.bisect(path, (lam,))
            handicap = 1.0 if mains == target[1:] else _OTHER_MAINS
            for penalty in path[max(place - count, 0) : place + count]:
                ratio = (penalty.knots or 1e-150) / lam
                found.append((handicap * max(ratio, 1 / ratio), penalty))
        return [penalty for _, penalty in sorted(found)[:count]]


def predicted(known: ByPenalty[Coefficients], target: Penalty) -> tuple[Start, float]:
    """A start, and the factor for its multiplier.

    The path is piecewise linear in lambda, so the line through two close solutions is a better
    start than either.
    """
    first, *others = known.nearest(target, 2)
    if first.knots == 0:
        return [(1.0, known[first])], 0.0
    ratio = target.knots / first.knots
    if others and first[1:] == others[0][1:] == target[1:]:
        share = (target.knots - first.knots) / (others[0].knots - first.knots)
        if abs(share) <= 1 and 0.6 < ratio < 1.6:
            return [(1 - share, known[first]), (share, known[others[0]])], 1.0
    return [(1.0, known[first])], min(ratio, 10.0)
