"""The correlation of noise along an axis, and its estimate.

For noise whose correlation is a product over the two axes, a mixed difference at lags a and b has
the variance ``4 sigma^2 (1 - rho_down(a)) (1 - rho_across(b))``. A robust estimate of that variance
is hardly affected by a signal made of edges, least of all if one lag is 1.
"""

from typing import NamedTuple

import numpy as np

from .._maths.compiled import Floats
from .._maths.noise import lagged_variance, line_sizes, robust_variance

_LAGS = np.arange(1, 5)
_FIRSTS = np.linspace(0.0, 0.9, 91)
_POWERS = np.linspace(1.0, 2.0, 11)
_NEGLIGIBLE = 0.1  # a correlation at which two cells count as independent
_LONGEST = 100  # only lags below this count towards a correlation's reach


class Correlation(NamedTuple):
    """A correlation of ``first ** (lag ** power)`` along one axis.

    A power of 1 is autoregressive, and a power of 2 is a Gaussian blur.
    """

    first: float = 0.0
    power: float = 1.0

    def at(self, lags: Floats) -> Floats:
        return np.asarray(self.first ** (np.abs(lags) ** self.power))

    @property
    def reach(self) -> int:
        """The longest lag at which the correlation is not negligible."""
        return int(np.count_nonzero(self.at(np.arange(1.0, _LONGEST)) > _NEGLIGIBLE))

    def inflation(self, length: int) -> Floats:
        """The variance inflation of a mean of 1, 2, ... `length` cells in a line."""
        sums = np.cumsum(2 * np.cumsum(self.at(np.arange(float(length)))) - 1)
        return np.asarray(sums / np.arange(1, length + 1))

    def colour(self, white: Floats, axis: int) -> Floats:
        """Filter white noise to this correlation.

        The filter wraps, which affects only the border.
        """
        length = white.shape[axis]
        lags = np.minimum(np.arange(length), length - np.arange(length)).astype(float)
        gain = np.sqrt(np.maximum(np.fft.rfft(self.at(lags)).real, 0.0))
        spectrum = np.fft.rfft(white, axis=axis) * np.expand_dims(gain, 1 - axis)
        return np.fft.irfft(spectrum, length, axis=axis)


def estimate(y: Floats, weights: Floats | None) -> tuple[float, tuple[Correlation, Correlation]]:
    """Sigma, and the correlations down and across. Missing cells are NaN."""
    if min(y.shape) == 1:
        sigma, own = _of_line(y, weights)
        return sigma, (own, Correlation()) if y.shape[1] == 1 else (Correlation(), own)
    found, base = [], lagged_variance(y, weights, 1, 1)
    for axis in (0, 1):
        lags = _LAGS[y.shape[axis] / 2 > _LAGS]
        pairs = [(lag, 1) if axis == 0 else (1, lag) for lag in lags[1:]]
        variances = np.array([base, *(lagged_variance(y, weights, *pair) for pair in pairs)])
        if len(lags) < 2 or not (variances > 0).all():
            found.append(Correlation())
            continue
        shapes = 1 - _FIRSTS[:, None, None] ** (lags ** _POWERS[:, None])
        first, power = np.unravel_index(
            np.log(variances / shapes).var(axis=2).argmin(), shapes.shape[:2]
        )
        found.append(Correlation(float(_FIRSTS[first]), float(_POWERS[power])))
    down, across = found
    return float(np.sqrt(base / (1 - down.first) / (1 - across.first))), (down, across)


def _of_line(y: Floats, weights: Floats | None) -> tuple[float, Correlation]:
    """Sigma and the correlation of a single row or column.

    A second difference at lag a has the variance ``sigma^2 (6 - 8 rho(a) + 2 rho(2 a))``.
    """
    variances = np.array([robust_variance(line_sizes(y, weights, lag)) for lag in _LAGS.tolist()])
    if not (variances > 0).all():
        return 0.0, Correlation()
    near, far = (_FIRSTS[:, None] ** (lags * 1.0) for lags in (_LAGS, 2 * _LAGS))
    logs = np.log(variances / (1 - 4 * near / 3 + far / 3))
    best = int(logs.var(axis=1).argmin())
    return float(np.exp(logs[best].mean() / 2)), Correlation(float(_FIRSTS[best]))
