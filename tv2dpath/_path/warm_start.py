"""Choosing a warm start among earlier solutions."""

import heapq
from collections.abc import Iterable, Mapping

from .._maths.basis import Coefficients
from .._solvers.problem import Penalty, Start


def nearest(known: Iterable[Penalty], target: Penalty, count: int = 1) -> list[Penalty]:
    """The closest penalties on a log scale. Other main-effect penalties count as further off."""
    lam, rows, cols = target
    lam = lam or 1e-150

    def distance(penalty: Penalty) -> float:
        ratio = (penalty[0] or 1e-150) / lam
        ratio = ratio if ratio > 1 else 1 / ratio
        return ratio if penalty[1] == rows and penalty[2] == cols else 1.6 * ratio

    return heapq.nsmallest(count, known, key=distance)


def predicted(known: Mapping[Penalty, Coefficients], target: Penalty) -> tuple[Start, float]:
    """A start, and the factor for its multiplier.

    The path is piecewise linear in lambda, so the line through two close solutions is a better
    start than either.
    """
    first, *others = nearest(known, target, 2)
    if others and first[1:] == others[0][1:] == target[1:]:
        share = (target.knots - first.knots) / (others[0].knots - first.knots)
        if abs(share) <= 1 and 0.6 < target.knots / first.knots < 1.6:
            return [(1 - share, known[first]), (share, known[others[0]])], 1.0
    return [(1.0, known[first])], min(target.knots / first.knots, 10.0) if first.knots else 0.0
