"""Numbers that stand for a missing value, such as -9999 or 1e20."""

import re

import numpy as np

from .compiled import Floats, Mask
from .outliers import FAR, ranges_beyond

HUGE = 1e19
"""1e20, netCDF's 9.97e36 and the ends of single precision are all used as codes."""

_USUAL = re.compile(r"-9{2,}(\.9+|\.0)?|9{3,}(\.9+|\.0)?|-(8{3,}|7{3,}|3276[78]|2147483648)\.0")
# Ranges, at which any value is taken for a code. At the first it dominates the objective, and so
# makes the gap's tolerance too loose. At the second its rounding error would show in the fit.
_DOMINATING, _SWAMPING = 1e4, 1e9


def looks_like_code(value: float) -> bool:
    return abs(value) > HUGE or _USUAL.fullmatch(str(float(value))) is not None


def coded_cells(y: Floats, has_terms: bool) -> Mask:
    """Those with a usual code, and those far beyond all others with no reason to be there.

    A line of different values may have an effect of its own, and so may the level of a term.
    """
    coded = np.zeros(y.shape, dtype=bool)
    for end in (np.nanmin, np.nanmax):  # a usual code counts even if it fills whole regions
        rest = y[~np.isnan(y) & ~coded & (y != (value := float(end(y))))]
        if len(rest) and looks_like_code(value):
            span = np.ptp(rest[np.abs(rest) <= HUGE]) if np.abs(rest).min() <= HUGE else np.inf
            distance = np.abs(rest - value).min()
            if distance > FAR * span and (span > 0 or abs(value) > HUGE):
                coded |= y == value
    y = np.where(coded, np.nan, y)
    ranges = ranges_beyond(y)
    far, explained = ranges > FAR, np.full(y.shape, has_terms)
    if not far.any():
        return coded
    values = np.where(far, y, np.nan)
    for axis in (0, 1):
        varies = np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis)
        is_most = 2 * far.sum(axis) > np.count_nonzero(~np.isnan(y), axis)
        explained |= np.expand_dims(varies & is_most, axis)
    coded |= np.isin(y, [value for value in np.unique(y[far]) if looks_like_code(value)])
    return np.asarray(coded | (ranges > np.where(explained, _SWAMPING, _DOMINATING)))
