"""A sample of a large image, on which its lambdas are tuned."""

import math
from typing import Any

import numpy as np

from .._maths.compiled import Ints, Shape

_TILES = 3  # tiles along each side


def tile_cells(shape: Shape, cells: int) -> Any:
    """The index of about this many cells, in tiles that are spread over the image."""
    short = min(*shape, math.isqrt(cells))
    sides = (short, cells // short) if shape[0] < shape[1] else (cells // short, short)
    return np.ix_(*map(_lines, shape, sides))


def _lines(length: int, wanted: int) -> Ints:
    if wanted >= length:
        return np.arange(length)
    size = wanted // _TILES
    starts = (2 * np.arange(_TILES) + 1) * length // (2 * _TILES) - size // 2
    return np.asarray(starts[:, None] + np.arange(size)).ravel()
