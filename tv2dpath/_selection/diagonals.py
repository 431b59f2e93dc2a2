"""Whether the data have a pattern along either diagonal, such as birth cohorts.

An effect of the diagonal gives all mixed differences on it the same mean. So their sums along the
diagonals vary more than the variance of the differences would predict.
"""

import math

import numpy as np

from .._maths.compiled import Floats

_FEW = 40  # the fewest mixed differences that the check needs
_CAP = 3.5  # differences are capped at this multiple of their median size, for edges and outliers
_LEAST_RATIO = 2.0  # a smaller ratio of variances does not matter
_RARE = 3.0  # the limit, in standard deviations of the cube root of a chi-square
_OVERLAP = 2.0  # neighbouring diagonals share cells, so this many count as one


def diagonal_pattern(f: Floats, weights: Floats) -> tuple[float, float, str]:
    """The ratio of variances, its limit and its direction. The weights are inverse variances."""
    from scipy.ndimage import uniform_filter

    variances = np.divide(1.0, weights, out=np.full(f.shape, np.nan), where=weights > 0)
    pairs = variances[1:] + variances[:-1]
    z = np.diff(np.diff(f, axis=0)) / np.sqrt(pairs[:, 1:] + pairs[:, :-1])
    seen = ~np.isnan(z)
    if (
        seen.sum() < _FEW
        or min(z.shape) < 3
        or not (size := np.median(np.abs(z[seen]))) > 1e-9 * np.abs(z[seen]).max()
    ):
        return math.nan, _LEAST_RATIO, "diagonals"
    # Subtract the local mean, so that a smooth surface or a trend in single lines does not count.
    z = np.where(seen, z, 0.0)
    z = (z - uniform_filter(z, 5) / np.maximum(uniform_filter(1.0 * seen, 5), 0.01)) * seen
    z = np.clip(z / size, -_CAP, _CAP)
    if np.abs(z).max() < 1e-9:  # the surface was smooth and clean, and only rounding is left
        return math.nan, _LEAST_RATIO, "diagonals"
    found = (*_ratio(z), "diagonals"), (*_ratio(z[::-1]), "antidiagonals")
    return max(found, key=lambda each: each[0] / each[1])


def _ratio(z: Floats) -> tuple[float, float]:
    rows, cols = np.indices(z.shape)
    diagonal = (cols - rows + len(z)).ravel()
    sums, squares = np.bincount(diagonal, z.ravel()), np.bincount(diagonal, z.ravel() ** 2)
    # Neighbours on a diagonal share a cell, which correlates them by a quarter or more.
    shared = max(float((z[1:, 1:] * z[:-1, :-1]).sum()), float(squares.sum()) / 4)
    ninth = 2 / 9 * _OVERLAP * (squares**2).sum() / squares.sum() ** 2
    limit = max(_LEAST_RATIO, (1 - ninth + _RARE * math.sqrt(ninth)) ** 3)
    return float((sums**2).sum() / (squares.sum() + 2 * shared)), float(limit)
