"""Where a table's rows and columns lie, by their labels: numbers, dates or bands."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from .._maths.compiled import Floats
from .bands import bands_of

# Steps within this share of their mean count as even, as the lengths of months and years do.
_EVEN = 0.15


def positions_of(labels: Any) -> Floats | None:
    """The position of each label, or None unless they are numbers, dates or bands.

    Dates are measured in days, and a band lies at its midpoint.
    """
    import pandas as pd

    if labels.nlevels > 1:
        return None
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist())
    if isinstance(labels, pd.IntervalIndex):
        labels = labels.mid if labels.left.dtype.kind != "f" else pd.Index(_closed(labels))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.dtype.kind == "O":
        texts = [str(label).strip() for label in labels]
        with suppress(ValueError):
            return np.array(texts, dtype=float)
        if all(re.match(r"\d{4}-(0[1-9]|1[0-2])(-\d\d|$)", text) for text in texts):
            with suppress(ValueError):
                labels = pd.to_datetime(texts, format="ISO8601", utc=True)
        if labels.dtype.kind == "O":
            return _middles(texts)
    if labels.dtype.kind in "mM":
        return np.asarray((labels - labels[0]) / pd.Timedelta(days=1), dtype=float)
    return np.asarray(labels, dtype=float) if labels.dtype.kind in "iuf" else None


def _closed(intervals: Any) -> Floats:
    """The intervals' midpoints. An infinite interval is taken to be as wide as its neighbour."""
    left, right = intervals.left.to_numpy(), intervals.right.to_numpy()
    widths = (right - left)[np.argsort(left)]
    if not len(widths := widths[np.isfinite(widths)]):
        return np.arange(len(left), dtype=np.float64)
    left = np.where(np.isinf(left), right - widths[0], left)
    return np.asarray(left + np.where(np.isinf(right), widths[-1], right - left) / 2)


def _middles(texts: list[str]) -> Floats | None:
    """The bands' midpoints. `<1` starts at 0, and `85+` is as wide as the band beside it."""
    if len(bands := bands_of(texts) or []) < 2:
        return None
    lows = np.array([0.0 if band.below else band.low for band in bands])
    highs = np.array([band.high for band in bands])
    below = np.array([band.below not in (None, "<=", "≤") for band in bands])
    order = np.argsort(lows, kind="stable")
    # Whole years leave a gap of 1 between a band's last and the next one's first.
    gaps = (lows[order[1:]] - highs[order[:-1]])[~below[order[:-1]]]
    highs[below] -= 1.0 if len(gaps) and gaps.min() == 1 else 0.0
    last, before = order[-1], order[-2]
    if bands[last].is_open_above:
        highs[last] += highs[before] - lows[before]
    return (lows + highs) / 2


def is_ordered(positions: Floats) -> bool:
    steps = np.diff(positions)
    return bool(np.isfinite(positions).all() and ((steps > 0).all() or (steps < 0).all()))


def is_uneven(positions: Floats) -> bool:
    steps = np.diff(positions)
    return len(steps) > 1 and bool(np.abs(steps / steps.mean() - 1).max() > _EVEN)
