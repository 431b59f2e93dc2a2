"""Finding single cells that stand out, and values that lie far beyond all others."""

import numpy as np

from .compiled import Floats, Mask
from .noise import lagged_sizes

_WILD = 100.0  # times the range of the data's local medians


def tamed(y: Floats) -> Floats:
    """With values far beyond the rest, such as a fill value of 1e20, moved in. NaN stays."""
    from scipy.ndimage import median_filter

    medians = median_filter(np.where(np.isnan(y), np.nanmedian(y), y), 3, mode="mirror")
    # A window at the border counts its inner line twice, so three cells there could carry it.
    medians = medians[tuple(slice(1, -1) if side > 2 else slice(None) for side in y.shape)]
    low, high = float(medians.min()), float(medians.max())
    reach = _WILD * (high - low or abs(high) or 1.0)
    return np.clip(y, low - reach, high + reach)


def lone_cells(y: Floats, weights: Floats | None, least: float) -> Mask:
    """The cells that stand out by more than `least` at each corner, with few such around them.

    A corner of a block does not, nor does a thin line or a patch of noise.
    """
    from scipy.ndimage import convolve

    sizes = np.pad(lagged_sizes(y, weights, 1, 1), 1, constant_values=np.nan)
    corners = np.fmin.reduce([sizes[1:, 1:], sizes[1:, :-1], sizes[:-1, 1:], sizes[:-1, :-1]])
    out = 2 * corners > least
    return np.asarray(out & (convolve(out * 1, np.ones((3, 3), int), mode="constant") <= 3))


def neighbours_range(y: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value around each cell, or of all if none there is observed."""
    from scipy.ndimage import maximum_filter, minimum_filter

    low = minimum_filter(np.nan_to_num(y, nan=np.inf), 3)
    high = maximum_filter(np.nan_to_num(y, nan=-np.inf), 3)
    known, every = low <= high, np.nan_to_num(y, nan=0.0)
    return np.where(known, low, every.min()), np.where(known, high, every.max())
