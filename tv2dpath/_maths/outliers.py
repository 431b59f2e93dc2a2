"""Finding outliers: single cells that stand out, and values far beyond all others."""

import numpy as np

from .compiled import Floats, Mask
from .noise import lagged_sizes

FAR = 100.0
"""A value this many ranges beyond the others is an outlier, whatever its neighbours."""
_FEWEST_IN_GROUP = 4
_STILL_APART = 10.0  # times the groups' own ranges together


def far_cells(y: Floats) -> Mask:
    far = ranges_beyond(y) > FAR
    return far & ~in_far_lines(y, far)


def excess_of_far_levels(y: Floats) -> Floats:
    """What to take off each value, to bring groups of values that lie very far apart closer.

    Each group moves as a whole, so its noise stays as it is. Without such groups it is 0.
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
    """The rows and columns that are mostly far and vary there, as one with its own effect does."""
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
    # A window at the border counts its inner line twice, so three cells there could carry it.
    medians = medians[tuple(slice(1, -1) if side > 2 else slice(None) for side in y.shape)]
    low, high = float(medians.min()), float(medians.max())
    distances = np.maximum(low - y, y - high)
    # Few medians, or those of a plain ground, say little of the spread of ordinary cells.
    departures = np.abs(y - np.nanmedian(y))[~np.isnan(y)]
    span = max(high - low, float(np.median(departures))) or abs(high)
    return distances / span if span else np.zeros(y.shape)


def lone_cells(y: Floats, weights: Floats | None, least: float) -> Mask:
    """The cells that stand out by more than `least` at each corner, with few such around them.

    A corner of a block does not, nor does a thin line or a patch of noise.
    """
    from scipy.ndimage import convolve

    out = least_departures(y, weights) > least
    return np.asarray(out & (convolve(out * 1, np.ones((3, 3), int), mode="constant") <= 3))


def least_departures(y: Floats, weights: Floats | None) -> Floats:
    """How far each cell stands out in the quietest of its complete 2 x 2 blocks. NaN is none."""
    sizes = np.pad(lagged_sizes(y, weights, 1, 1), 1, constant_values=np.nan)
    return 2 * np.fmin.reduce([sizes[1:, 1:], sizes[1:, :-1], sizes[:-1, 1:], sizes[:-1, :-1]])


def nearest_observed(y: Floats) -> Floats:
    """For each cell, the nearest observed values above, below, left and right. NaN is none."""
    found = []
    for turns in range(4):
        turned = np.rot90(y, turns)
        lines = np.where(np.isnan(turned), 0, np.arange(len(turned))[:, None])
        latest = np.take_along_axis(turned, np.maximum.accumulate(lines), axis=0)
        found.append(np.rot90(np.vstack([np.full(len(turned.T), np.nan), latest[:-1]]), -turns))
    return np.array(found)


def local_medians(y: Floats) -> Floats:
    """Of each observed cell and its `nearest_observed`."""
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
