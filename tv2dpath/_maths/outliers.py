"""Finding outliers: single cells that stand out, and values far beyond all others."""

import numpy as np

from .compiled import Floats, Mask
from .noise import lagged_sizes

FAR = 100.0
"""A value this many ranges beyond the others is an outlier, whatever its neighbours."""
_FEWEST_IN_GROUP = 4  # the fewest values that count as a group at a level of its own
_STILL_APART = 10.0  # the distance left between groups, as a multiple of their summed ranges


def far_cells(y: Floats) -> Mask:
    far = ranges_beyond(y) > FAR
    return far & ~in_far_lines(y, far)


def excess_of_far_levels(y: Floats) -> Floats:
    """The amount to subtract from each value, to bring widely separated groups closer together.

    Each group moves as a whole, so its noise stays as it is. Without such groups the amount is 0.
    """
    values = np.sort(y[~np.isnan(y)])
    gaps = np.sort(steps := np.diff(values))
    narrower, gaps = np.cumsum(gaps)[:-1], gaps[1:]
    is_far = (gaps > FAR * narrower) & (np.cumsum(narrower > 0) >= _FEWEST_IN_GROUP)
    if not is_far.any():
        return np.zeros(y.shape)
    groups = np.split(values, np.flatnonzero(steps >= gaps[is_far][0]) + 1)
    centres = np.array([np.median(group) for group in groups if len(group) >= _FEWEST_IN_GROUP])
    if len(centres) < 2:
        return np.zeros(y.shape)
    nearest = centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, np.nan_to_num(y))]
    kept = _STILL_APART * narrower[is_far][0] / np.diff(centres).min()
    return np.asarray((1 - kept) * (nearest - centres[0]))


def in_far_lines(y: Floats, far: Mask) -> Mask:
    """A mask of the rows and columns whose values are mostly far, and not all the same.

    Such a line probably has a large effect of its own.
    """
    found, values = np.zeros(y.shape, dtype=bool), np.where(far, y, np.nan)
    for axis in (0, 1) if far.any() else ():
        varies = np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis)
        is_most = 2 * far.sum(axis) > np.count_nonzero(~np.isnan(y), axis)
        found |= np.expand_dims(varies & is_most & (far.sum(axis) > 2), axis)
    return found


def ranges_beyond(y: Floats) -> Floats:
    """How far each value lies outside the range of the local medians, in units of that range."""
    from scipy.ndimage import median_filter

    medians = median_filter(np.where(np.isnan(y), np.nanmedian(y), y), 3, mode="mirror")
    # A window at the border counts its inner line twice, so three outliers could set its median.
    medians = medians[tuple(slice(1, -1) if side > 2 else slice(None) for side in y.shape)]
    low, high = float(medians.min()), float(medians.max())
    distances = np.maximum(low - y, y - high)
    # Few medians, or those of a flat background, say little about the spread of ordinary cells.
    departures = np.abs(y - np.nanmedian(y))[~np.isnan(y)]
    span = max(high - low, float(np.median(departures))) or abs(high)
    return distances / span if span else np.zeros(y.shape)


def lone_cells(y: Floats, weights: Floats | None, least: float) -> Mask:
    """A mask of isolated outliers: cells that stand out by more than `least` at all corners.

    Few neighbours may do the same. This excludes a block's corner, a thin line and a noisy patch.
    """
    from scipy.ndimage import convolve

    out = least_departures(y, weights) > least
    return np.asarray(out & (convolve(out * 1, np.ones((3, 3), int), mode="constant") <= 3))


def least_departures(y: Floats, weights: Floats | None) -> Floats:
    """Each cell's smallest departure over its complete 2 x 2 blocks, or NaN if it has none."""
    sizes = np.pad(lagged_sizes(y, weights, 1, 1), 1, constant_values=np.nan)
    return 2 * np.fmin.reduce([sizes[1:, 1:], sizes[1:, :-1], sizes[:-1, 1:], sizes[:-1, :-1]])


def nearest_observed(y: Floats) -> Floats:
    """For each cell, the nearest observed values above, below, left and right, or NaN."""
    found = []
    for turns in range(4):
        turned = np.rot90(y, turns)
        lines = np.where(np.isnan(turned), 0, np.arange(len(turned))[:, None])
        latest = np.take_along_axis(turned, np.maximum.accumulate(lines), axis=0)
        found.append(np.rot90(np.vstack([np.full(len(turned.T), np.nan), latest[:-1]]), -turns))
    return np.array(found)


def local_medians(y: Floats) -> Floats:
    """The median of each observed cell and its `nearest_observed`."""
    values = np.sort(np.concatenate([nearest_observed(y), y[None]]), axis=0)
    count = np.count_nonzero(~np.isnan(values), axis=0)[None]
    low, high = (np.take_along_axis(values, at, axis=0)[0] for at in ((count - 1) // 2, count // 2))
    return np.where(np.isnan(y), np.nan, (low + high) / 2)


def neighbours_range(y: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value around each cell, or of all if none there is observed."""
    from scipy.ndimage import maximum_filter, minimum_filter

    low = minimum_filter(np.nan_to_num(y, nan=np.inf), 3)
    high = maximum_filter(np.nan_to_num(y, nan=-np.inf), 3)
    known, every = low <= high, np.nan_to_num(y, nan=0.0)
    return np.where(known, low, every.min()), np.where(known, high, every.max())
