"""The noise level, estimated from local differences."""

import numpy as np

from .basis import mixed_differences
from .compiled import EPS, Floats

_NORMAL_QUARTILE = 0.6744897501960817
_ENOUGH_BLOCKS = 20


def noise_level(y: Floats, weights: Floats | None) -> float:
    """Sigma for a cell of weight 1. Missing cells are NaN in y."""
    rounding = 16 * EPS * max(np.nanmax(y), -np.nanmin(y))
    blocks = mixed_differences(y)
    sizes = np.abs(blocks)
    sizes[sizes <= rounding] = 0.0
    if weights is None:
        variance = None
        sizes /= 2
    else:
        variance = np.divide(1.0, weights, out=np.full(y.shape, np.nan), where=weights > 0)
        pairs = variance[1:] + variance[:-1]
        sizes /= np.sqrt(pairs[:, 1:] + pairs[:, :-1])
    scattered = sizes.ravel() if weights is None else sizes[~np.isnan(sizes)]
    if len(scattered) < max(1, min(_ENOUGH_BLOCKS, blocks.size // 2)):
        scattered = _distant_differences(y, np.ones(y.shape) if variance is None else variance)
        scattered[scattered <= rounding] = 0.0
    if len(scattered) == 0:
        return 0.0
    if 2 * np.count_nonzero(scattered) > len(scattered):
        return _grouped_median(scattered) / _NORMAL_QUARTILE
    return _from_blips(np.nan_to_num(np.copysign(sizes, blocks)), len(scattered))


def _grouped_median(sizes: Floats) -> float:
    """The median, with values tied at it spread over their quantisation step."""
    half = len(sizes) // 2
    middle = float(np.partition(sizes, half)[half])
    low, high = middle * (1 - 1e-7), middle * (1 + 1e-7)
    below, up_to = np.count_nonzero(sizes < low), np.count_nonzero(sizes <= high)
    if up_to - below == 1 or below == 0 or up_to == len(sizes):
        if len(sizes) % 2 == 0 and below == half:
            return (middle + float(np.max(sizes, where=sizes < low, initial=0.0))) / 2
        return middle
    start = (middle + sizes[sizes < low].max()) / 2
    stop = (middle + sizes[sizes > high].min()) / 2
    return float(start + (stop - start) * (len(sizes) / 2 - below) / (up_to - below))


def _from_blips(scaled: Floats, count: int) -> float:
    """Sigma when most mixed differences vanish, as on clean or coarsely quantised data.

    Noise in one cell moves its four corners in the pattern +-/-+, a *blip*, which the corner of
    a rectangle or a slanted edge does not. With no blip the data are clean. Otherwise
    diagonally opposite corners, which share one cell, have covariance sigma^2 / 4.
    """
    unit = np.abs(scaled).max(initial=0.0)
    if unit == 0:
        return 0.0
    scaled = scaled / unit
    falling = scaled[:-1, :-1] * scaled[1:, 1:]
    rising = scaled[:-1, 1:] * scaled[1:, :-1]
    blips = (falling > 0) & (rising > 0) & (scaled[:-1, :-1] * scaled[:-1, 1:] < 0)
    if not blips.any():
        return 0.0
    covariance = max(min(falling.sum(), rising.sum()), np.minimum(falling, rising)[blips].sum())
    return float(2 * unit * np.sqrt(covariance / count))


def _distant_differences(y: Floats, variance: Floats) -> Floats:
    """Standardised differences for data with hardly a complete 2 x 2 block.

    Mixed differences reach across the holes where two nearby rows allow it. Failing that,
    first differences of consecutive observed cells have to do.
    """
    if y.shape[0] > y.shape[1]:
        y, variance = y.T, variance.T
    found = [
        _along_rows(y[lag:] - y[:-lag], variance[lag:] + variance[:-lag])
        for lag in range(1, min(4, len(y)))
    ]
    if sum(map(len, found)) > 0:
        return np.concatenate(found)
    return np.concatenate([_along_rows(y, variance), _along_rows(y.T, variance.T)])


def _along_rows(values: Floats, variance: Floats) -> Floats:
    rows, cols = np.nonzero(~np.isnan(values))
    seen, spread = values[rows, cols], variance[rows, cols]
    sizes: Floats = np.abs(np.diff(seen)) / np.sqrt(spread[1:] + spread[:-1])
    return sizes[rows[1:] == rows[:-1]]
