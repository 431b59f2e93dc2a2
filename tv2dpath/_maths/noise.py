"""The noise level, estimated from local differences."""

import math
from typing import NamedTuple

import numpy as np

from .basis import mixed_differences
from .compiled import EPS, Floats, Mask
from .masks import grown, windows
from .noiseless import noiseless_cells

_NORMAL_QUARTILE = 0.6744897501960817
# Complete 2 x 2 blocks needed to estimate sigma (unless the table is tiny), and those that must
# remain for the neighbours of noiseless cells to be left out too.
_ENOUGH_BLOCKS, _PLENTY = 20, 500
_BAND = 16_000  # cells at a time, so that intermediate arrays stay in the CPU cache


class LocalNoise(NamedTuple):
    """An estimate of sigma, the noiseless cells left out, and the count of 2 x 2 blocks used."""

    sigma: float
    """The noise level of a cell of weight 1, or NaN if too few 2 x 2 blocks are complete."""
    noiseless: Mask | None
    blocks: int


def noise_level(y: Floats, weights: Floats | None) -> LocalNoise:
    """Estimate sigma, leaving out noiseless cells if the rest is noisy. Missing cells are NaN."""
    sizes = lagged_sizes(y, weights, 1, 1)
    if (quiet := noiseless_cells(y, sizes)) is not None:
        # Beside a saturated region the noise is partly cut off too.
        near = grown(quiet, 3, 3)[1:-1, 1:-1]
        aside = near if np.count_nonzero(windows(~near, 2, 2)) > _PLENTY else quiet
        rest, mass = (
            np.where(aside, np.nan, y),
            np.where(aside, 0.0, 1.0 if weights is None else weights),
        )
        if not np.isnan(rest).all():
            found = _level(rest, mass, lagged_sizes(rest, mass, 1, 1))
            if found.sigma != 0:
                return found._replace(noiseless=quiet)
    return _level(y, weights, sizes)


def count_blips(y: Floats, weights: Floats | None) -> int:
    """The number of single cells that differ from their surroundings. See `_from_blips`."""
    return int(_blips(_signed(y, lagged_sizes(y, weights, 1, 1)))[2].sum())


def lagged_sizes(y: Floats, weights: Floats | None, down: int, across: int) -> Floats:
    """The absolute mixed differences at these lags, scaled as the noise of a cell of weight 1."""
    sizes, rounding = np.empty(y[down:, across:].shape), _rounding(y)
    step = 1 + _BAND // y.shape[1]
    for top in range(0, len(sizes), step):
        band, part = sizes[top : top + step], y[top : top + step + down]
        rows = part[down:] - part[:-down]
        np.abs(np.subtract(rows[:, across:], rows[:, :-across], out=band), out=band)
        band[band <= rounding] = 0.0
        band /= 2 if weights is None else 1
    if weights is None:
        return sizes
    variance = _variances(weights)
    pairs = variance[down:] + variance[:-down]
    return np.divide(sizes, np.sqrt(pairs[:, across:] + pairs[:, :-across]), out=sizes)


def line_sizes(y: Floats, weights: Floats | None, lag: int) -> Floats:
    """The absolute second differences of a single line at this lag, scaled as in `lagged_sizes`.

    They vanish on straight stretches, as mixed differences do on flat regions.
    """
    variance = np.ones(y.size) if weights is None else _variances(weights).ravel()
    left, middle, right = (slice(k * lag, max(y.size - (2 - k) * lag, 0)) for k in range(3))
    sizes = np.abs(y.ravel()[left] - 2 * y.ravel()[middle] + y.ravel()[right])
    sizes[sizes <= _rounding(y)] = 0.0
    return np.asarray(sizes / np.sqrt(variance[left] + 4 * variance[middle] + variance[right]))


def lagged_variance(y: Floats, weights: Floats | None, down: int, across: int) -> float:
    """A robust estimate of the variance from `lagged_sizes`."""
    return robust_variance(lagged_sizes(y, weights, down, across))


def robust_variance(sizes: Floats) -> float:
    """The variance of centred Gaussian values, from the median of their absolute values."""
    seen = sizes[~np.isnan(sizes)]
    return (_grouped_median(seen) / _NORMAL_QUARTILE) ** 2 if len(seen) else 0.0


def serial_correlation(residuals: Floats) -> float:
    """The largest absolute autocorrelation, down or across, at lags of 1 to 3 observed cells."""
    total, largest = float(np.nansum(residuals**2)), 0.0
    for table in (residuals, residuals.T):
        lines, places = np.nonzero(~np.isnan(table))
        values = table[lines, places]
        for lag in (1, 2, 3):
            products = (values[lag:] * values[:-lag])[lines[lag:] == lines[:-lag]]
            largest = max(largest, abs(float(products.sum())))
    return largest / total if total else 0.0


def _rounding(y: Floats) -> float:
    return float(16 * EPS * max(np.fmax.reduce(y, None), -np.fmin.reduce(y, None)))


def _variances(weights: Floats) -> Floats:
    return np.divide(1.0, weights, out=np.full(weights.shape, np.nan), where=weights > 0)


def _level(y: Floats, weights: Floats | None, sizes: Floats) -> LocalNoise:
    scattered = sizes.ravel() if weights is None else sizes[~np.isnan(sizes)]
    if (blocks := len(scattered)) < max(1, min(_ENOUGH_BLOCKS, sizes.size // 2)):
        return LocalNoise(math.nan, None, 0)
    if 2 * np.count_nonzero(scattered) > blocks:
        return LocalNoise(_grouped_median(scattered) / _NORMAL_QUARTILE, None, blocks)
    return LocalNoise(_from_blips(_signed(y, sizes), blocks), None, blocks)


def _signed(y: Floats, sizes: Floats) -> Floats:
    return np.nan_to_num(np.copysign(sizes, mixed_differences(y)))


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
    falling, rising, blips = _blips(scaled / unit)
    if not blips.any():
        return 0.0
    covariance = max(min(falling.sum(), rising.sum()), np.minimum(falling, rising)[blips].sum())
    return float(2 * unit * np.sqrt(covariance / count))


def _blips(scaled: Floats) -> tuple[Floats, Floats, Mask]:
    """For each inner cell, the products of its opposite corners, and whether it is a blip."""
    falling = scaled[:-1, :-1] * scaled[1:, 1:]
    rising = scaled[:-1, 1:] * scaled[1:, :-1]
    alternating = scaled[:-1, :-1] * scaled[:-1, 1:] < 0
    return falling, rising, (falling > 0) & (rising > 0) & alternating
