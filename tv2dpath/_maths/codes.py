"""Numbers that stand for a missing value, such as -9999 or 1e20."""

import re

import numpy as np

from .compiled import Floats, Mask
from .outliers import FAR, in_far_lines, ranges_beyond

HUGE = 1e19
"""1e20, netCDF's 9.97e36 and the ends of single precision are all used as codes."""

_USUAL = re.compile(r"-9{2,}(\.9+|\.0)?|9{3,}(\.9+|\.0)?|-(8{3,}|7{3,}|3276[78]|2147483648)\.0")
# Distances from the other values, in multiples of their range, at which any value counts as a code.
# At the first it dominates the objective, and so makes the gap's tolerance too loose. At the second
# its rounding error would show in the fit.
_DOMINATING, _SWAMPING = 1e4, 1e9
_OUTERMOST = 50  # distinct values at each end, among which codes are sought
_VARIED = 20  # distinct values; with fewer, a repeated one is as ordinary as the rest


def looks_like_code(value: float) -> bool:
    return abs(value) > HUGE or _USUAL.fullmatch(str(float(value))) is not None


def codes_among(observed: Floats) -> list[float]:
    """The missing-value codes far from the bulk of the values, however often they occur.

    A code is a conventional one such as -9999, or an extreme that repeats while other values vary.
    """
    values, counts = np.unique(observed, return_counts=True)
    places = np.arange(len(values))
    outer = np.flatnonzero(np.minimum(places, places[::-1]) < _OUTERMOST)
    usual = [values[i] for i in outer if looks_like_code(values[i])]
    repeated = [v for v, n in zip(values[[0, -1]], counts[[0, -1]], strict=True) if v and n > 1]
    suspects = dict.fromkeys(repeated if len(values) > _VARIED else (), _DOMINATING)
    suspects |= dict.fromkeys(usual, FAR)
    if not (suspects and len(rest := observed[~np.isin(observed, list(suspects))])):
        return []
    low, high = np.quantile(rest, [0.02, 0.98])
    low, high = (low, high) if low < high else (rest.min(), rest.max())
    return [
        float(value)
        for value, ranges in suspects.items()
        if max(low - value, value - high) > ranges * (high - low)
        and (low < high or value < 0 or value > HUGE)  # 999 among constants may be a block
    ]


def coded_cells(y: Floats, has_terms: bool) -> Mask:
    """A mask of the cells that hold a code, or an unexplained value far beyond all others.

    A far value may be explained by a term, or by the effect of a row or column that is mostly far
    and not constant. It must then be much farther to count.
    """
    coded = np.isin(y, codes_among(y[~np.isnan(y)]))
    ranges = ranges_beyond(y := np.where(coded, np.nan, y))
    explained = has_terms | in_far_lines(y, ranges > FAR)
    return np.asarray(coded | (ranges > np.where(explained, _SWAMPING, _DOMINATING)))


def in_words(codes: Floats) -> str:
    """The start of a warning that names these codes."""
    distinct = [f"{code:g}" for code in np.unique(codes)]
    if len(distinct) == 1:
        return f"{distinct[0]} looks like a missing-value code"
    return (
        f"{', '.join(distinct[:4])}{', ...' if distinct[4:] else ''} look like missing-value codes"
    )
