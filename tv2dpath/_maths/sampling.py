"""A compact part of a large or sparse table, which holds enough of its observed cells."""

import math
from typing import Any

import numpy as np

from .compiled import Ints, Mask

_EMPTIEST = 5  # the most cells in the part, per observed cell that is wanted


def compact_part(seen: Mask, wanted: int) -> Any:
    """The index of a window with about `wanted` observed cells, or of all that there are.

    Where too few of its cells would be observed, neighbouring lines are first merged in pairs.
    A merged cell is one of the cells that it stands for, and an observed one if there is any.
    """
    places = np.arange(seen.size).reshape(seen.shape)
    lines = [np.flatnonzero(seen.any(axis=1 - axis)) for axis in (0, 1)]
    places = places[lines[0][0] : lines[0][-1] + 1, lines[1][0] : lines[1][-1] + 1]
    while (part := _window(places, seen.ravel()[places], wanted)).size > _EMPTIEST * wanted:
        places = _halved(_halved(places, seen).T, seen).T
    return np.unravel_index(part, seen.shape)


def _window(places: Ints, seen: Mask, wanted: int) -> Ints:
    """The window with the most observed cells, grown until it holds `wanted`.

    Ties go to the most central window.
    """
    if seen.sum() <= wanted:
        return places
    totals, cells = np.pad(seen.cumsum(axis=0).cumsum(axis=1), (1, 0)), wanted
    while True:
        short = min(*seen.shape, math.isqrt(cells))
        long = min(max(seen.shape), -(-cells // short))
        rows, cols = (short, long) if seen.shape[0] < seen.shape[1] else (long, short)
        bands = totals[rows:] - totals[:-rows]
        counts = bands[:, cols:] - bands[:, :-cols]
        if counts.max() >= wanted:
            fullest = np.argwhere(counts == counts.max())
            top, left = fullest[np.abs(fullest - fullest.mean(axis=0)).sum(axis=1).argmin()]
            return places[top : top + rows, left : left + cols]
        cells += cells // 2 + 1


def _halved(places: Ints, seen: Mask) -> Ints:
    """The cell indices with rows merged in pairs, keeping an observed cell where there is one."""
    upper, lower = places[::2], np.vstack([places[1::2], places[-1:]])[: (len(places) + 1) // 2]
    return np.where(seen.ravel()[upper], upper, lower)
