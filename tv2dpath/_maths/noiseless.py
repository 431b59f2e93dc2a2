"""Finding the cells that have no noise: padding, saturation and structural zeros."""

import math

import numpy as np

from .compiled import Floats, Mask
from .masks import grown, windows

_LEAST_SHARE = 0.02  # the least share of noiseless cells; fewer hardly change the estimate of sigma
_SAMPLE = 20_000  # about the most cells to search for spikes in the histogram
# A value is a spike in the histogram, and not a measurement, if there are more than _MANY_VALUES
# other distinct values and it is _SPIKE times as frequent as the next ones above and below.
_MANY_VALUES, _SPIKE = 25, 12
_ENOUGH = 12  # differences inside a noisy region, to tell how often one is zero there
_BY_CHANCE = 0.01  # the expected count of flat windows in an image that is noisy throughout


def noiseless_cells(y: Floats, sizes: Floats) -> Mask | None:
    """A mask of the noiseless cells, or None if there are too few of them or of the others.

    `sizes` are the absolute mixed differences, with rounding errors set to zero.
    """
    cells = (
        _flat_regions(sizes) if np.count_nonzero(sizes == 0) > _LEAST_SHARE * y.size / 2 else None
    )
    if len(spikes := _spikes(y)):
        cells = np.isin(y, spikes) | (False if cells is None else cells)
    if cells is None or cells.sum() < _LEAST_SHARE * y.size:
        return None
    return cells if np.count_nonzero(~cells & ~np.isnan(y)) > _ENOUGH else None


def _spikes(y: Floats) -> Floats:
    sample = y.ravel()[:: 1 + y.size // _SAMPLE | 1]
    values, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
    beside = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    common = (counts > _SPIKE * beside) & (counts > _LEAST_SHARE * len(sample) / 2)
    return values[common & (len(values) > _MANY_VALUES + common.sum())]


def _flat_regions(sizes: Floats) -> Mask | None:
    """The cells of windows that are too large to be flat by the chance of quantised noise."""
    zero, moving = sizes == 0, sizes > 0
    # Differences two apart share no cell, so these tell nothing about the one in their middle,
    # except that it lies in a noisy region.
    inside = flat = 0
    for line, still in ((moving, zero), (moving.T, zero.T)):
        between = line[:-6] & line[1:-5] & line[5:-1] & line[6:]
        inside, flat = inside + between.sum(), flat + (between & still[3:-3]).sum()
    if inside < _ENOUGH:
        return None
    area = 4 * math.log(_BY_CHANCE / sizes.size) / math.log((flat + 0.5) / (inside + 1))
    side, strip = math.ceil(math.sqrt(area)), max(math.ceil(area / 2), 2)
    cells = np.zeros(np.add(sizes.shape, 1), dtype=bool)
    for rows, cols in ((side, side), (2, strip), (strip, 2)):
        if rows <= len(cells) and cols <= len(cells.T):
            cells |= grown(windows(zero, rows - 1, cols - 1), rows, cols)
    return cells
